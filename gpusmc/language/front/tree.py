"""The typed tree: names are bound and every conversion is written out."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from gpusmc.language.front.types import Type
from gpusmc.language.tokens import Token

RUNNING, RETURNING = 0, 1  # a function's jumps; its labels, cases and loops number theirs from 2


@dataclass(slots=True, eq=False)
class Node:
    """An expression or a statement. middle/expressions.py and middle/statements.py have a method for each `kind`."""

    kind: str
    type: Any
    at: Token
    parts: tuple[Any, ...] = ()
    data: Any = None
    const: bool = False  # of a place in memory
    labels: frozenset[int] = frozenset()  # the jumps from outside that may land within


@dataclass(eq=False)
class Variable:
    name: str
    type: Type
    at: Token
    const: bool = False
    shared: bool = False  # whether it is outside every function, or static
    initial: dict[int, Node] | None = None  # by the first slot that each value fills
    tables: dict[Any, Any] = field(default_factory=dict)  # its values, once they have been worked out


class Jumps(NamedTuple):
    """A loop's or a switch's own targets."""

    stop: int
    proceed: int
    tests_first: bool = True


@dataclass
class Body:
    block: Node
    parameters: list[Variable]
    variables: list[Variable]
    callees: Counter[str]
    falls_through: bool  # whether it may end without returning its value


@dataclass(eq=False)
class Function:
    """`marker` is the library's word on how to compile it: see kernels/library/intrinsics.cl."""

    name: str
    returns: Type
    parameters: list[Type]
    at: Token
    marker: str = ""
    check: Callable[[], Body] | None = None

    @cached_property
    def body(self) -> Body:
        if self.check is None:
            raise self.at.error(f"{self.name} is declared but never defined")
        return self.check()


class TypeName(NamedTuple):
    type: Type
    const: bool = False


class Scope:
    """Names, and in `tags` those of structs. `fallback` finds the library's."""

    def __init__(self, parent: "Scope | None" = None, fallback: Callable[[str], Any] | None = None) -> None:
        self.parent, self.fallback = parent, fallback
        self.names: dict[str, Any] = {}

    def find(self, name: str) -> Any:
        if name in self.names:
            return self.names[name]
        return self.parent.find(name) if self.parent else self.fallback(name) if self.fallback else None

    def visible(self) -> list[str]:
        return [name for name in self.names if name.isidentifier()] + (self.parent.visible() if self.parent else [])
