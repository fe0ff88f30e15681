"""Lowering the places that values are read from and written to, with the checks that keep them in bounds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpusmc.language.faults import MESSAGES, Fault, site_of
from gpusmc.language.front.tree import Function, Node, Variable
from gpusmc.language.front.types import BOOL, INT, REGION, Array, Number, Type, layout_of, size_of
from gpusmc.language.middle.builder import Builder
from gpusmc.language.middle.facts import Facts
from gpusmc.language.middle.ir import Memory, Value
from gpusmc.language.middle.storage import Misread, Object, Region, Storage
from gpusmc.language.middle.tangents import TangentBuilder
from gpusmc.language.tokens import Token


class NotConstant(Exception):
    """An expression that was wanted as a constant needs a running model."""


class Address(NamedTuple):
    region: Value
    offset: Value


class Finding(NamedTuple):
    """A mistake, which is fatal if it is sure to happen and `value`, if there is one, reaches a result."""

    at: Token
    message: str
    certain: bool = False
    value: Value | None = None


@dataclass
class Frame:
    """One inlined call. `path` tells it from the function's other calls, and `site` is the user's nearest token."""

    function: Function | None
    path: Hashable
    site: Token | None
    objects: dict[Variable, Object] = field(default_factory=dict)
    jump: Any = None
    result: Any = None


class Places(ABC):
    def __init__(self, facts: Facts, build: Builder, *, double: bool) -> None:
        self.build, self.facts, self.double = build, facts, double
        self.storage = Storage(self.build, facts, double)
        self.frame = Frame(None, (), None)
        self.findings: list[Finding] = []
        self.zero, self.checks = self.whole(0), 0
        # The row and particle that a fault is reported for, and whether it counts.
        self.where = self.storage.create(
            "where", "", (INT, INT, BOOL), source=lambda slot, kind: self.build.constant(kind, -1)
        )
        self._constants: dict[Variable, Object] = {}

    @abstractmethod
    def values(self, node: Node) -> list[Value]: ...

    def value(self, node: Node) -> Value:
        return self.values(node)[0]

    def whole(self, number: int, kind: str = "i32") -> Value:
        return self.build.constant(kind, number)

    def site(self, at: Token) -> Token:
        return at if at.number >= 0 else self.frame.site or at

    def note(self, at: Token, message: str, *, fatal: bool = False, value: Value | None = None) -> None:
        certain = fatal and not any(block.condition for block in self.build.block.outward())
        self.findings.append(Finding(self.site(at), message, certain, value))

    def stepping(self, result: Value, causes: list[Value], at: Token) -> Value:
        """Note a result of the model's own code that jumps as its causes change."""
        if isinstance(self.build, TangentBuilder) and at.number >= 0:
            self.build.note_jump(at.number, result, causes)
        return result

    def require(self, holds: Value, fault: Fault, at: Token, *details: Value) -> None:
        build = self.build
        if holds is not build.true:
            row, particle, counts = (self.storage.get((self.where, slot)) for slot in range(3))
            operands = [build.convert(each, "i32") for each in (row, particle, *details, self.zero, self.zero)][:4]
            site, self.checks = site_of(self.site(at).number, fault), self.checks + 1
            build.when(
                build.negation(holds),
                lambda: build.when(counts, lambda: build.effect("fault", "", *operands, data=site)),
            )

    def guarded(self, index: Value, size: int, at: Token, name: str) -> Value:
        """An index from 0 to size - 1. Any other is reported, and 0 stands in for it."""
        build, unsigned = self.build, f"u{index.kind[1:]}"
        if index.low >= 0 and index.high < size:
            return build.convert(index, "i32")
        inside = build.compare("<", build.convert(index, unsigned), self.whole(size, unsigned))
        self.require(inside, Fault.INDEX, at, index, self.whole(size))
        if index.is_constant:
            if at.kind == "number" or not any(block.condition for block in build.block.outward()):
                self.note(at, f"{MESSAGES[Fault.INDEX].format(value=index.data, size=size)} of {name}", fatal=True)
            return self.zero
        safe = build.pure("copy", "i32", build.convert(build.select(inside, index, self.whole(0, index.kind)), "i32"))
        safe.low, safe.high = 0, max(0, min(index.high, size - 1))
        return safe

    def shifted(self, offset: Value, index: Value, step: int = 1) -> Value:
        kind = "i64" if "64" in offset.kind + index.kind else "i32"
        scaled = self.build.binary("multiply", self.build.convert(index, kind), self.whole(step, kind))
        return self.build.binary("add", self.build.convert(offset, kind), scaled)

    # Variables

    def create(self, variable: Variable, kind: Type | None = None) -> Object:
        made = self.storage.create((self.frame.path, variable), variable.name, layout_of(kind or variable.type))
        self.frame.objects[variable] = made
        return made

    def initialise(self, target: Object, variable: Variable) -> None:
        build, storage, initial = self.build, self.storage, variable.initial
        if initial is None:
            if variable.at.number >= 0:
                storage.fill(target, lambda _, slot: storage.unset(slot.kind(self.double)))
            return
        if sum(size_of(node.type) for node in initial.values()) < len(target.layout):
            target.source = lambda slot, kind: build.constant(kind, 0)
            storage.fill(target, lambda _, slot: build.constant(slot.kind(self.double), 0))
        region = storage.region(target)
        for offset, node in initial.items():
            self.write(Address(region, self.whole(offset)), node.type, self.values(node), node.at)

    def _shared_object(self, variable: Variable) -> Object:
        """Its values are worked out only when they are read, since a table may be long."""
        layout, initial, build = layout_of(variable.type), variable.initial or {}, self.build
        starts = {first + k: first for first, node in initial.items() for k in range(size_of(node.type))}

        def source(slot: int, kind: str) -> Value:
            if slot not in starts:
                return build.constant(kind, 0)
            value = self.values(initial[starts[slot]])[slot - starts[slot]]
            if not value.is_constant and variable.shared and value.home is not build.root:
                raise variable.at.error(f"the value of {variable.name} must be a constant")
            if layout[slot] is REGION:
                self.facts.learn(("pointers", variable), [value.data])
            return value

        def lookup(offset: Value, own: Number) -> Value:
            key, kind = (own, self.double, REGION in layout and self.build), own.kind(self.double)
            if key not in variable.tables:
                found = [
                    source(slot, kind) if each is own else build.constant(kind, 0) for slot, each in enumerate(layout)
                ]
                if not all(value.is_constant for value in found):
                    raise variable.at.error(f"the values of {variable.name} must be constants")
                variable.tables[key] = Memory(kind, len(found), constants=tuple(value.data for value in found))
            return build.pure("fetch", kind, offset, data=variable.tables[key])

        return self.storage.create(variable, variable.name, layout, source=source, lookup=lookup, is_shared=True)

    def object_of(self, variable: Variable) -> Object:
        if variable in self.frame.objects:
            return self.frame.objects[variable]
        if variable.shared or (self.frame.function is None and variable.const and variable.initial):
            if variable not in self._constants:
                self._constants[variable] = self._shared_object(variable)
            return self._constants[variable]
        if self.frame.function is None:
            raise NotConstant
        return self.create(variable)  # a jump has passed over its declaration

    # Addresses

    def address(self, node: Node, *, checked: bool = True) -> Address:
        """An address that is not `checked` may lie one past the end."""
        if node.kind == "variable":
            return Address(self.storage.region(self.object_of(node.data)), self.zero)
        if node.kind == "temporary":
            self.initialise(made := self.create(node.data), node.data)
            return Address(self.storage.region(made), self.zero)
        if node.kind == "follow":
            return Address(*self.values(node.parts[0]))
        region, offset = self.address(node.parts[0])
        if node.kind == "member":
            return self._narrowed(Address(region, self.shifted(offset, self.whole(node.data))), node)
        whole, index = node.parts[0], self.value(node.parts[1])
        index = self.build.convert(index, "i32") if index.kind == "bool" else index
        # Row 0 of a matrix is often run through as the whole of it.
        flat = whole.kind == "element" and whole.parts[1].kind == "constant" and whole.parts[1].data == 0
        if checked and not flat:
            index = self.guarded(index, whole.type.length, node.at, self._name(whole))
        return Address(region, self.shifted(offset, index, size_of(node.type)))

    def _name(self, node: Node) -> str:
        return self._name(node.parts[0]) if node.kind == "element" else node.at.text

    def _narrowed(self, address: Address, node: Node) -> Address:
        """A pointer into an array in a struct may not leave that array."""
        region = self.storage.regions.get(address.region.data) if address.region.is_constant else None
        if isinstance(node.type, Array) and region and address.offset.is_constant and not region.object.buffer:
            low, high = address.offset.data, address.offset.data + size_of(node.type)
            if region.low <= low and high <= (region.high or 0):
                return Address(self.storage.region(region.object, low, high, node.at.text), address.offset)
        return address

    def _through(
        self, address: Address, kind: Type, at: Token, act: Callable[[Region, list[Value]], Any]
    ) -> list[Value]:
        """Act on the offset of each slot, in whichever region the address points into."""
        build, regions, size = self.build, self.storage.regions, size_of(kind)

        def within(region: Region) -> Any:
            offset = address.offset
            if region.high is not None:
                if region.high - region.low < size:
                    raise self.site(at).error(f"{region.name} is too small to be read as {kind}")
                index = build.binary("subtract", offset, self.whole(region.low, offset.kind))
                offset = self.shifted(
                    self.whole(region.low), self.guarded(index, region.high - region.low - size + 1, at, region.name)
                )
            try:
                return act(region, [self.shifted(offset, self.whole(k)) if k else offset for k in range(size)])
            except Misread as error:
                raise self.site(at).error(str(error)) from None

        def among(numbers: list[int]) -> Any:
            if len(numbers) == 1:
                return within(regions[numbers[0]])
            return self.storage.branch(
                build.one_of(address.region, numbers[:1]), lambda: among(numbers[:1]), lambda: among(numbers[1:])
            )

        numbers = [
            number
            for number in sorted(address.region.choices or ())
            if number in regions and regions[number].object.alive
        ]
        if len(numbers) != len(address.region.choices or ()) or not numbers:
            self.require(build.one_of(address.region, numbers), Fault.NO_TARGET, at)
        if not numbers:
            self.note(at, MESSAGES[Fault.NO_TARGET], fatal=True)
            return [self.storage.unset(slot.kind(self.double)) for slot in layout_of(kind)]
        found: list[Value] = among(numbers)
        return found

    def read(self, address: Address, kind: Type, at: Token) -> list[Value]:
        def load(region: Region, offsets: list[Value]) -> list[Value]:
            return [
                self.storage.load(region, offset, slot) for offset, slot in zip(offsets, layout_of(kind), strict=True)
            ]

        return self._through(address, kind, at, load)

    def write(self, address: Address, kind: Type, values: list[Value], at: Token) -> None:
        def store(region: Region, offsets: list[Value]) -> None:
            if region.object.is_shared:
                raise self.site(at).error(f"{region.name} is the same for every particle, and cannot be changed")
            for offset, value, slot in zip(offsets, values, layout_of(kind), strict=True):
                self.storage.store(region, offset, value, slot)
            self.changed(region.object, at)

        self._through(address, kind, at, store)

    def changed(self, target: Object, at: Token) -> None:  # noqa: B027
        """For a subclass that watches what a function writes."""
