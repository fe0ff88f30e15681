"""The IR: values that are set once, and blocks of effects.

A pure value belongs to no block until it is scheduled, and equal ones are the same object. That one rule removes
repeated work and lets each value be computed at its own level.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

LIMITS = {
    "bool": (0, 1),
    "i32": (-(2**31), 2**31 - 1),
    "u32": (0, 2**32 - 1),
    "i64": (-(2**63), 2**63 - 1),
    "u64": (0, 2**64 - 1),
}
CONTROL = ("if", "loop", "each")


class Value:
    """`home` is the outermost block where its operands exist. `number` orders values after those that they need."""

    __slots__ = (
        "choices",
        "data",
        "high",
        "home",
        "kind",
        "low",
        "may_be_missing",
        "number",
        "operands",
        "operation",
        "pinned",
    )

    def __init__(
        self, operation: str, kind: str, operands: tuple["Value", ...], data: Any, home: "Block", number: int
    ) -> None:
        self.operation, self.kind, self.operands, self.data = operation, kind, operands, data
        self.home, self.number, self.pinned = home, number, False
        self.low, self.high = LIMITS.get(kind, (0, 0))  # what is known of a whole number
        self.choices: frozenset[int] | None = None  # its possible values, if those are a few constants
        self.may_be_missing = False  # whether it comes from an int of the data

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    @property
    def floating(self) -> bool:
        return self.kind[:1] == "f"


class Block:
    """The body of a function or loop, or an arm of a branch, which runs when `condition` equals `sense`."""

    def __init__(
        self,
        parent: "Block | None" = None,
        *,
        repeats: bool = False,
        condition: Value | None = None,
        sense: bool = True,
    ) -> None:
        self.parent, self.repeats, self.condition, self.sense = parent, repeats, condition, sense
        self.depth: int = parent.depth + 1 if parent else 0
        self.loops: int = (parent.loops if parent else 0) + repeats
        self.effects: list[Value] = []
        self.owner: Value | None = None

    def outward(self) -> Iterator["Block"]:
        block: Block | None = self
        while block:
            yield block
            block = block.parent


def shared_block(first: Any, second: Any) -> Block:
    """The innermost block that holds both."""
    while first is not second:
        first, second = (first.parent, second) if first.depth > second.depth else (first, second.parent)
    block: Block = first
    return block


@dataclass(eq=False)
class Loop:
    """Runs while `again`, if `enters`. `carried` values have operands (first, next); results, (first, last)."""

    body: Block
    enters: Value
    again: Value | None = None
    carried: list[Value] = field(default_factory=list)
    results: list[Value] = field(default_factory=list)
    counts: bool = False  # whether it is sure to end
    # For gradients: this trip's place on a tape, the number of trips made, and the most that a tape holds.
    place: Value | None = None
    trips: Value | None = None
    most_trips: int = 0
    site: Any = None  # its token, if it may make more trips than that


@dataclass(eq=False)
class Memory:
    """A kernel's buffer, which has a `name`; an array of constants; or else an array of a particle's own."""

    kind: str
    length: int = 0
    name: str = ""
    constants: tuple[Any, ...] | None = None

    @property
    def is_local(self) -> bool:
        return not self.name and self.constants is None


def fitted(kind: str, value: Any) -> Any:
    """A number as this kind holds it."""
    if kind == "f32":
        with np.errstate(over="ignore"):
            return float(np.float32(value))
    if kind in ("f64", "bool"):
        return float(value) if kind == "f64" else bool(value)
    low, high = LIMITS[kind]
    if isinstance(value, float):
        return (
            int(value)
            if math.isfinite(value) and low - 1 < value < high + 1
            else low
            if low or not math.isfinite(value)
            else int(value) % (high + 1)
        )
    return (int(value) - low) % (high - low + 1) + low


def needs(value: Value) -> tuple[Value, ...]:
    """Its operands, and for a loop its conditions."""
    return (value.data.enters, value.data.again) if value.operation == "loop" else value.operands


def blocks_of(value: Value) -> tuple[Block, ...]:
    if value.operation not in CONTROL:
        return ()
    return (value.data.body,) if value.operation == "loop" else value.data


def effects_in(block: Block) -> Iterator[Value]:
    for effect in block.effects:
        yield effect
        for inner in blocks_of(effect):
            yield from effects_in(inner)
