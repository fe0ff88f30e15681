"""Lowering expressions. Each method is named for a kind of node, and returns that node's slots."""

import math
from abc import abstractmethod

from gpusmc.language.faults import MESSAGES, Fault
from gpusmc.language.front.tree import Node
from gpusmc.language.front.types import Number, bytes_of, size_of
from gpusmc.language.middle.builder import Builder
from gpusmc.language.middle.facts import Facts
from gpusmc.language.middle.ir import Value
from gpusmc.language.middle.places import Places
from gpusmc.language.structs import MISSING

MOST_STEPS = 1_000_000  # nodes, once every call is inlined and short loops are unrolled
TOO_LONG = f"with its calls written out, this is more than {MOST_STEPS:,} operations"


class Expressions(Places):
    def __init__(self, facts: Facts, build: Builder, *, double: bool) -> None:
        super().__init__(facts, build, double=double)
        self.held: dict[Node, list[Value]] = {}
        self.steps = 0

    @abstractmethod
    def run(self, node: Node) -> None: ...

    def values(self, node: Node) -> list[Value]:
        self.steps += 1
        if self.steps > MOST_STEPS:
            raise self.site(node.at).error(TOO_LONG)
        found: list[Value] = getattr(self, f"_{node.kind}")(node)
        return found

    def _constant(self, node: Node) -> list[Value]:
        return [self.build.constant(node.type.kind(self.double), node.data)]

    def _sizeof(self, node: Node) -> list[Value]:
        return [self.whole(bytes_of(node.data, self.double)[0], "u64")]

    def _null(self, node: Node) -> list[Value]:
        return [self.zero, self.zero]

    def _same(self, node: Node) -> list[Value]:
        return self.values(node.parts[0])

    def _discard(self, node: Node) -> list[Value]:
        self.values(node.parts[0])
        return []

    def _comma(self, node: Node) -> list[Value]:
        return [self.values(part) for part in node.parts][-1]

    def _after(self, node: Node) -> list[Value]:
        self.run(node.parts[0])
        return self.values(node.parts[1])

    def _held(self, node: Node) -> list[Value]:
        whole, first = node.data
        return self.held[whole][first : first + size_of(node.type)]

    def _compose(self, node: Node) -> list[Value]:
        self.held |= {whole: self.values(whole) for whole in node.data}
        return [self.value(part) for part in node.parts]

    def _choose(self, node: Node) -> list[Value]:
        condition, first, second = node.parts
        return self.storage.branch(self.value(condition), lambda: self.values(first), lambda: self.values(second))

    # Memory

    def _address(self, node: Node) -> list[Value]:
        return list(self.address(node.parts[0], checked=False))

    def _decay(self, node: Node) -> list[Value]:
        return list(self.address(node.parts[0]))

    def _advance(self, node: Node) -> list[Value]:
        region, offset = self.values(node.parts[0])
        return [region, self.shifted(offset, self.value(node.parts[1]), node.data)]

    def _distance(self, node: Node) -> list[Value]:
        left, right = (self.values(part)[1] for part in node.parts)
        gap = self.build.convert(self.shifted(left, right, -1), "i32")
        return [self.build.binary("divide", gap, self.whole(node.data))]

    def _is_set(self, node: Node) -> list[Value]:
        return [self.build.compare("!=", self.value(node.parts[0]), self.zero)]

    def _compare_pointers(self, node: Node) -> list[Value]:
        build, regions, (left, right) = self.build, self.storage.regions, map(self.values, node.parts)
        offsets = [
            build.convert(side[1], "i64" if left[1].kind != right[1].kind else side[1].kind) for side in (left, right)
        ]
        if node.data not in ("==", "!="):
            return [build.compare(node.data, *offsets)]
        alike = build.false
        for number in sorted(left[0].choices or ()):
            target = regions[number].object if number in regions else None
            others = [
                other
                for other in right[0].choices or ()
                if (regions[other].object if other in regions else None) is target
            ]
            alike = build.binary(
                "or", alike, build.both(build.one_of(left[0], [number]), build.one_of(right[0], others))
            )
        equal = build.both(alike, build.compare("==", *offsets))
        return [equal if node.data == "==" else build.negation(equal)]

    def _set(self, values: list[Value], place: Node, *, updating: bool = False) -> list[Value]:
        """Note the use of a number that has not been set."""
        value = values[0] if isinstance(place.type, Number) else self.zero
        first_trip = (
            value.operation == "carried" and value.home is self.build.block and value.operands[0].operation == "unset"
        )
        if place.at.number < 0 or not (value.operation == "unset" or first_trip):
            return values
        use = self.build.pure("copy", value.kind, value, data=place.at.number)
        self.note(
            place.at, f"{self._name(place)} is used before it is set", fatal=updating or not first_trip, value=use
        )
        return [use]

    def _read(self, node: Node) -> list[Value]:
        place = node.parts[0]
        if (
            place.kind == "variable"
            and isinstance(node.type, Number)
            and not (target := self.object_of(place.data)).arrays
        ):
            return self._set([self.storage.get((target, 0))], place)
        return self._set(self.read(self.address(place), node.type, node.at), place)

    def _assign(self, node: Node) -> list[Value]:
        values = self.values(node.parts[1])
        self.write(self.address(node.parts[0]), node.type, values, node.parts[0].at)
        return values

    def _update(self, node: Node) -> list[Value]:
        place, result = node.parts
        address = self.address(place)
        old = self.held[place] = self._set(self.read(address, node.type, place.at), place, updating=True)
        self.write(address, node.type, new := self.values(result), place.at)
        return old if node.data else new

    # Arithmetic

    def _spoilt(self, result: Value, operands: list[Value], node: Node) -> list[Value]:
        """What the user's code computes from a missing int is missing too, or NaN."""
        build, suspects = self.build, [value for value in operands if value.may_be_missing and value.kind == "i32"]
        if node.at.number < 0 or result in operands or not (result.floating or result.kind == "i32"):
            return [result]
        for suspect in suspects:
            lost = build.constant(result.kind, math.nan if result.floating else MISSING)
            result = build.select(build.compare("==", suspect, self.whole(MISSING)), lost, result)
            result.may_be_missing = not result.floating
        return [result]

    def _convert(self, node: Node) -> list[Value]:
        build, value, wanted = self.build, self.value(node.parts[0]), node.type
        result = build.convert(value, wanted.kind(self.double))
        if 1 < wanted.bits < 32:
            shift = self.whole(32 - wanted.bits)
            signed = build.binary("right", build.binary("left", result, shift), shift)
            result = signed if wanted.signed else build.binary("and", result, self.whole(2**wanted.bits - 1))
        return self._spoilt(result if result.floating else self.stepping(result, [value], node.at), [value], node)

    def _reinterpret(self, node: Node) -> list[Value]:
        value, kind = self.value(node.parts[0]), node.type.kind(self.double)
        value = self.build.convert(value, f"f{kind[1:]}") if value.floating else value
        if value.kind[1:] != kind[1:]:
            raise node.at.error(f"{node.parts[0].type} and {node.type} differ in size")
        return [self.stepping(self.build.reinterpret(value, kind), [value], node.at)]

    def _not(self, node: Node) -> list[Value]:
        return [self.build.negation(self.value(node.parts[0]))]

    def _negate(self, node: Node) -> list[Value]:
        value = self.value(node.parts[0])
        return self._spoilt(self.build.negative(value), [value], node)

    def _compare(self, node: Node) -> list[Value]:
        left, right = self.value(node.parts[0]), self.value(node.parts[1])
        return [self.stepping(self.build.compare(node.data, left, right), [left, right], node.at)]

    def _extreme(self, node: Node) -> list[Value]:
        build, operands = self.build, [self.value(part) for part in node.parts]
        first, second = operands[0], operands[1] if operands[1:] else build.negative(operands[0])
        if not first.floating:
            return self._spoilt(build.binary("min" if node.data == "min" else "max", first, second), operands, node)
        if node.data == "abs":
            return [build.select(build.compare("<", first, build.constant(first.kind, 0)), second, first)]
        return [build.select(build.compare("<" if node.data == "min" else ">", second, first), second, first)]

    def _binary(self, node: Node) -> list[Value]:
        left, right = self.value(node.parts[0]), self.value(node.parts[1])
        divides = node.data in ("divide", "remainder") and not left.floating
        result = self._divided(node, left, right) if divides else self.build.binary(node.data, left, right)
        return self._spoilt(result, [left, right], node)

    def _divided(self, node: Node, left: Value, right: Value) -> Value:
        """A processor traps on a divisor of 0, and on the most negative number over -1."""
        build, at = self.build, node.parts[1].at
        zero, one = (self.whole(number, left.kind) for number in (0, 1))
        if right is zero:
            self.note(at, MESSAGES[Fault.DIVISION], fatal=True)
        by_zero = build.compare("==", right, zero)
        reverses = build.compare("==", right, self.whole(-1, left.kind)) if right.low < 0 else build.false
        self.require(build.negation(by_zero), Fault.DIVISION, at)
        result = build.binary(node.data, left, build.select(build.binary("or", by_zero, reverses), one, right))
        return build.select(reverses, build.negative(result), result)

    def _assert(self, node: Node) -> list[Value]:
        self.require(self.value(node.parts[0]), Fault.ASSERTION, node.at)
        return []

    def _print(self, node: Node) -> list[Value]:
        self.build.effect("print", "", *(self.value(part) for part in node.parts), data=node.data)
        return []
