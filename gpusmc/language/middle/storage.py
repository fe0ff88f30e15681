"""Variables and pointers. A slot is held as a value wherever possible, and in an array if it is indexed at run time."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpusmc.language.front.types import RAW, REGION, Number
from gpusmc.language.middle.builder import Builder
from gpusmc.language.middle.facts import Facts
from gpusmc.language.middle.folding import possible_values
from gpusmc.language.middle.ir import Memory, Value
from gpusmc.language.structs import MISSING

MOST_SELECTED = 8  # slots that an index may choose between without an array


class Misread(Exception):
    """Memory is read as a type that it does not hold."""


@dataclass(eq=False)
class Object:
    """A variable, or a kernel's buffer.

    `source` gives the slots that have not been set, by a constant number. `lookup` gives them by any number.
    """

    key: Hashable
    name: str
    layout: Sequence[Number]
    source: Callable[[int, str], Value] | None = None
    lookup: Callable[[Value, Number], Value] | None = None
    buffer: Memory | None = None
    arrays: dict[tuple[int, int], dict[str, Memory]] = field(default_factory=dict)  # by their first and last slots
    written: set[int] = field(default_factory=set)
    looked_up: set[tuple[int, int]] = field(default_factory=set)
    born: int = 0
    alive: bool = True
    is_shared: bool = False  # a table or a constant, which nothing may change
    pinned: dict[int, int] = field(
        default_factory=dict
    )  # slots that ignore stores, and the depth in loops that said so


class Region(NamedTuple):
    """The slots that a pointer may reach; `high` is None for the kernels' own, unchecked buffers."""

    object: Object
    low: int
    high: int | None
    name: str = ""


Cell = tuple[Object, int]


class Storage:
    def __init__(self, builder: Builder, facts: Facts, double: bool) -> None:
        self.build, self.facts, self.double = builder, facts, double
        self.cells: dict[Cell, Value] = {}
        self.journals: list[dict[Cell, Value | None]] = []  # for each open branch or loop, what the cells held before
        self.objects: dict[Hashable, Object] = {}
        self.regions: dict[int, Region] = {}
        self.created: list[Object] = []

    def create(self, key: Hashable, name: str, layout: Sequence[Number], **options: Any) -> Object:
        made = self.objects[key] = Object(key, name, layout, born=self.build.count, **options)
        self.created.append(made)
        spans: list[tuple[int, int]] = []
        for low, high in sorted(self.facts.known("array", key)):
            if spans and low < spans[-1][1]:
                low, high = spans[-1][0], max(high, spans.pop()[1])
            spans.append((low, min(high, len(layout))))
        for low, high in spans:
            kinds = dict.fromkeys(slot.kind(self.double) for slot in layout[low:high])
            made.arrays[low, high] = {kind: Memory(kind, high - low) for kind in kinds}
        return made

    def region(self, target: Object, low: int = 0, high: int | None = -1, name: str = "") -> Value:
        high = len(target.layout) if high == -1 else high
        number = self.facts.number(target.key, low, high)
        self.regions[number] = Region(target, low, high, name or target.name)
        return self.build.constant("i32", number)

    def unset(self, kind: str) -> Value:
        """NaN or missing, so that reading it cannot pass unnoticed."""
        return self.build.pure("unset", kind, data=math.nan if kind[0] == "f" else MISSING * (kind == "i32"))

    def fill(self, target: Object, make: Callable[[Value, Number], Value]) -> None:
        """Set the slots that are in arrays. `make` is given a slot's number and type."""
        for (low, high), arrays in target.arrays.items():
            for slot in dict.fromkeys(target.layout[low:high]):
                memory = arrays[slot.kind(self.double)]

                def one(index: Value, low: int = low, slot: Number = slot, memory: Memory = memory) -> None:
                    value = make(self.build.binary("add", index, self.build.constant("i32", low)), slot)
                    self.build.effect("store", "", index, value, data=memory)

                self.build.repeat(high - low, one)

    # Cells

    def get(self, cell: Cell) -> Value:
        if (value := self.cells.get(cell)) is not None:
            return value
        target, slot = cell
        kind = target.layout[slot].kind(self.double)
        if target.source:
            return target.source(slot, kind)
        return self.build.constant("i32", 0) if target.layout[slot] is REGION else self.unset(kind)

    def put(self, cell: Cell, value: Value) -> None:
        if self.journals:
            self.journals[-1].setdefault(cell, self.cells.get(cell))
        self.cells[cell] = value

    def undo(self) -> dict[Cell, Value]:
        """End the innermost journal, and return what was set during it."""
        changed = {}
        for cell, before in self.journals.pop().items():
            if cell[0].alive:
                changed[cell] = self.cells[cell]
            if before is None:
                del self.cells[cell]
            else:
                self.cells[cell] = before
        return changed

    def branch(self, condition: Value, first: Callable[[], Any], second: Callable[[], Any] = list) -> list[Value]:
        """Lower both arms, and merge their changes and the values that they return."""
        build = self.build
        if condition.is_constant:
            return (first if condition.data else second)() or []
        blocks, changes, results = build.arms(condition), [], []
        for block, arm in zip(blocks, (first, second), strict=True):
            self.journals.append({})
            with build.inside(block):
                results.append(arm() or [])
            changes.append(self.undo())
        build.close("if", (condition,), blocks)
        pairs = {cell: [each.get(cell) or self.get(cell) for each in changes] for cell in changes[0] | changes[1]}
        group = build.count
        for cell, (left, right) in pairs.items():
            self.put(cell, build.select(condition, left, right, group))
        return [build.select(condition, left, right, group) for left, right in zip(*results, strict=True)]

    # Slots

    def _as(self, value: Value, have: Number, wanted: Number) -> Value:
        """Reals convert, so that a `double *` to a real is right in both precisions. Other mixtures keep their bits."""
        kind, build = wanted.kind(self.double), self.build
        if have is wanted or (have.floating == wanted.floating and RAW not in (have, wanted)):
            return value if have is wanted else build.convert(value, kind)
        if "bool" in (kind, value.kind):
            return build.convert(value, kind)
        if RAW not in (have, wanted) and value.kind[1:] != kind[1:]:
            raise Misread(f"this reads {have} as {wanted}")
        return build.reinterpret(build.convert(build.reinterpret(value, f"u{value.kind[1:]}"), f"u{kind[1:]}"), kind)

    def _own_type(self, region: Region, wanted: Number) -> Number:
        present = dict.fromkeys(region.object.layout[region.low : region.high])
        return (
            wanted
            if wanted in present
            else next((slot for slot in present if slot.floating == wanted.floating), next(iter(present)))
        )

    def _array(self, region: Region, offset: Value, wanted: Number) -> tuple[Memory, Value, Number] | None:
        target = region.object
        for (low, high), arrays in target.arrays.items():
            if low <= offset.low and offset.high < high:
                own = target.layout[offset.data] if offset.is_constant else self._own_type(region, wanted)
                return (
                    arrays[own.kind(self.double)],
                    self.build.binary("subtract", offset, self.build.constant(offset.kind, low)),
                    own,
                )
        return None

    def _few(self, region: Region, offset: Value, wanted: Number) -> list[int] | None:
        """The slots that an offset may name, if they are few enough to choose between and none is in an array."""
        target, slots = region.object, possible_values(offset, MOST_SELECTED)
        if not slots or any(low <= slot < high for low, high in target.arrays for slot in slots):
            return None
        own = self._own_type(region, wanted)
        return [slot for slot in slots if 0 <= slot < len(target.layout) and target.layout[slot] is own] or None

    def load(self, region: Region, offset: Value, wanted: Number) -> Value:
        build, target = self.build, region.object
        if target.buffer:
            value = (
                build.pure("fetch", target.buffer.kind, offset, data=target.buffer)
                if target.is_shared
                else build.effect("load", target.buffer.kind, offset, data=target.buffer)
            )
            return self._as(value, target.layout[0], wanted)
        if found := self._array(region, offset, wanted):
            value = self._as(build.effect("load", found[0].kind, found[1], data=found[0]), found[2], wanted)
        elif offset.is_constant:
            return self._as(self.get((target, offset.data)), target.layout[offset.data], wanted)
        elif slots := self._few(region, offset, wanted):
            value = self.load(region, build.constant("i32", slots[-1]), wanted)
            for slot in (build.constant(offset.kind, slot) for slot in reversed(slots[:-1])):
                value = build.select(build.compare("==", offset, slot), self.load(region, slot, wanted), value)
            return value
        elif target.lookup:
            target.looked_up.add((region.low, region.high or 0))
            own = self._own_type(region, wanted)
            value = self._as(target.lookup(offset, own), own, wanted)
        else:
            self.facts.learn(("array", target.key), [(region.low, region.high)])
            value = build.effect("load", wanted.kind(self.double), offset, data=Memory(wanted.kind(self.double)))
        if wanted is REGION:
            self.facts.learn(("read pointers", target.key))
            value.choices = frozenset([0, *self.facts.known("pointers", target.key)])
        return value

    def store(self, region: Region, offset: Value, value: Value, given: Number) -> None:
        build, target = self.build, region.object
        if given is REGION:
            self.facts.learn(
                ("pointers", target.key),
                sorted(value.choices or ()),
                matters=bool(self.facts.known("read pointers", target.key)),
            )
        if target.buffer:
            build.effect("store", "", offset, self._as(value, given, target.layout[0]), data=target.buffer)
            return
        reached = (
            [offset.data]
            if offset.is_constant
            else range(max(offset.low, region.low), min(offset.high + 1, region.high or 0))
        )
        # A further loop that sets one slot again and again may be waiting for it to change.
        if target.pinned and all(
            slot in target.pinned and (len(reached) > 1 or build.block.loops <= target.pinned[slot]) for slot in reached
        ):
            return
        target.written.update(reached)
        if found := self._array(region, offset, given):
            build.effect("store", "", found[1], self._as(value, given, found[2]), data=found[0])
        elif offset.is_constant:
            self.put((target, offset.data), self._as(value, given, target.layout[offset.data]))
        elif slots := self._few(region, offset, given):
            for slot in slots:
                here = build.compare("==", offset, build.constant(offset.kind, slot))
                self.put(
                    (target, slot),
                    build.select(here, self._as(value, given, target.layout[slot]), self.get((target, slot))),
                )
        else:
            self.facts.learn(("array", target.key), [(region.low, region.high)])

    def finish(self) -> None:
        """A slot cannot be looked up at its source if it is also changed."""
        for target in self.created:
            stale = [
                span for span in sorted(target.looked_up) if any(span[0] <= slot < span[1] for slot in target.written)
            ]
            self.facts.learn(("array", target.key), stale)
