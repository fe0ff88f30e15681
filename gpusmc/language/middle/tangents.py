"""Forward-mode differentiation, as the IR is made.

A value's tangent is worked out when it is asked for. Arrays and loops get twins that hold tangents, and liveness later
drops those that nothing needs.
"""

from collections.abc import Callable

from gpusmc.language.middle.builder import Builder
from gpusmc.language.middle.ir import Block, Loop, Memory, Value
from gpusmc.language.middle.liveness import live_values


class TangentBuilder(Builder):
    def __init__(self) -> None:
        self.tangents: dict[Value, Value] = {}
        self._shadows: dict[Memory, Memory] = {}
        self._jumps: list[tuple[int, Value, list[Value]]] = []
        super().__init__()

    def tangent(self, value: Value) -> Value:
        if value not in self.tangents:
            self.tangents[value] = self._derived(value) or self.constant(value.kind, 0)
        return self.tangents[value]

    def moving(self, value: Value) -> Value | None:
        """Its tangent, unless that is known to be zero."""
        found = self.tangent(value) if value.floating else None
        return None if found is None or (found.is_constant and not found.data) else found

    def sum(self, first: Value | None, second: Value | None) -> Value | None:
        return self.binary("add", first, second) if first and second else first or second

    def scaled(self, value: Value, slope: Callable[[], Value]) -> Value | None:
        """A slope may be infinite where nothing moves, as that of a square root is at zero."""
        if not (moved := self.moving(value)):
            return None
        zero = self.constant(moved.kind, 0)
        return self.select(self.compare("==", moved, zero), zero, self.binary("multiply", moved, slope()))

    def _derived(self, value: Value) -> Value | None:
        operation, operands = value.operation, value.operands
        if operation not in ("add", "subtract", "negate", "multiply", "divide", "select", "convert", "copy"):
            return None
        first, last = self.moving(operands[-2]) if operands[1:] else None, self.moving(operands[-1])
        if not first and not last:
            return None
        if operation == "select":
            return self.select(operands[0], self.tangent(operands[1]), self.tangent(operands[2]), value.data)
        if operation in ("add", "convert", "copy"):
            return self.sum(first, last and self.convert(last, value.kind))
        if operation in ("subtract", "negate"):
            return self.sum(first, last and self.negative(last))
        along = last and self.binary("multiply", last, operands[0] if operation == "multiply" else value)
        if operation == "multiply":
            return self.sum(first and self.binary("multiply", first, operands[1]), along)
        change = self.sum(first, along and self.negative(along))
        return change and self.binary("divide", change, operands[1])

    def effect(
        self, operation: str, kind: str, *operands: Value, data: object = None, block: Block | None = None
    ) -> Value:
        made = super().effect(operation, kind, *operands, data=data, block=block)
        if isinstance(data, Memory) and data.is_local and data.kind[0] == "f":
            shadow = self._shadows.setdefault(data, Memory(data.kind, data.length))
            stored = [self.tangent(each) for each in operands[1:]]
            self.tangents[made] = super().effect(operation, kind, operands[0], *stored, data=shadow, block=block)
        return made

    def carried(self, loop: Loop, first: Value) -> Value:
        made = super().carried(loop, first)
        if first.floating:
            self.tangents[made] = super().carried(loop, self.tangent(first))
        return made

    def carry(self, carried: Value, following: Value) -> None:
        super().carry(carried, following)
        if carried.floating:
            super().carry(self.tangents[carried], self.tangent(following))

    def result(self, carried: Value, last: Value | None = None) -> Value:
        made = super().result(carried, last)
        if carried.floating:
            self.tangents[made] = super().result(self.tangents[carried])
        return made

    def note_jump(self, token: int, result: Value, causes: list[Value]) -> None:
        """`result` is a step function of the `causes`, which its tangent cannot show."""
        self._jumps.append((token, result, [found for cause in causes if (found := self.moving(cause))]))

    def live_jumps(self) -> set[int]:
        """The tokens of the steps that reach a result, and whose causes do depend on a given tangent."""
        live = live_values(self.root)
        return {
            token
            for token, result, tangents in self._jumps
            if (result.operands[0] if result.operation == "not" else result) in live
            and any(each.operation == "given" for each in live_values(self.root, tangents))
        }
