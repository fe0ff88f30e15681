"""Making IR, simplifying it on the way."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from typing import Any

from gpusmc.language.middle import folding
from gpusmc.language.middle.ir import LIMITS, Block, Loop, Value, fitted, shared_block

MOST_CHOICES = 1024
_COMMUTING = ("add", "multiply", "and", "or", "xor", "min", "max", "equal")


class Builder:
    def __init__(self) -> None:
        self.root = self.block = Block()
        self.count = 0
        self._known: dict[Any, Value] = {}
        self.true, self.false = self.constant("bool", True), self.constant("bool", False)

    def _new(self, operation: str, kind: str, operands: tuple[Value, ...], data: Any, home: Block) -> Value:
        self.count += 1
        return Value(operation, kind, operands, data, home, self.count)

    def constant(self, kind: str, number: Any) -> Value:
        key = (kind, repr(number) if isinstance(number, float) else number)
        if key not in self._known:
            exact = fitted(kind, number)
            value = self._new("constant", kind, (), exact, self.root)
            if not value.floating:
                value.low, value.high, value.choices = int(exact), int(exact), frozenset([exact])
            self._known[key] = self._known.setdefault((kind, repr(exact) if value.floating else exact), value)
        return self._known[key]

    def pure(self, operation: str, kind: str, *operands: Value, data: Any = None, group: int = 0) -> Value:
        key = (operation, kind, operands, data)
        if (value := self._known.get(key)) is None:
            home = self.root
            for operand in operands:
                if (
                    operand.home.depth > home.depth
                    and (shared := shared_block(operand.home, self.block)).depth > home.depth
                ):
                    home = shared
            value = self._known[key] = self._new(operation, kind, operands, group or data, home)
        return value

    def effect(
        self, operation: str, kind: str, *operands: Value, data: Any = None, block: Block | None = None
    ) -> Value:
        value = self._new(operation, kind, operands, data, block or self.block)
        value.pinned = True
        value.home.effects.append(value)
        return value

    # Arithmetic

    def binary(self, operation: str, left: Value, right: Value) -> Value:
        kind = left.kind
        if operation in ("left", "right"):  # as OpenCL defines a shift that is too long
            mask = self.constant(kind, int(kind[1:]) - 1)
            right = right if 0 <= right.low <= right.high <= mask.data else self.binary("and", right, mask)
        if left.is_constant and right.is_constant:
            return self.constant(kind, folding.folded(operation, left, right))
        if left.is_constant and operation in _COMMUTING:
            left, right = right, left
        if simpler := (self._logic if kind == "bool" else self._identity)(operation, left, right):
            return simpler
        value = self.pure(operation, kind, left, right)
        if not left.floating:
            value.low, value.high = folding.range_of(operation, left, right)
        return value

    def _identity(self, operation: str, left: Value, right: Value) -> Value | None:
        if not right.is_constant:
            return None
        if right.data == (1 if operation in ("multiply", "divide") else 0) and operation not in (
            "and",
            "remainder",
            "min",
            "max",
        ):
            return left
        if left.floating:
            return None
        if right.data == 0 and operation in ("multiply", "and"):
            return right
        if operation == "subtract":
            return self.binary("add", left, self.constant(left.kind, -right.data))
        if operation == "add" == left.operation and left.operands[1].is_constant:
            return self.binary("add", left.operands[0], self.binary("add", left.operands[1], right))
        return None

    def _logic(self, operation: str, left: Value, right: Value) -> Value | None:
        if operation == "xor":
            return (self.negation(left) if right.data else left) if right.is_constant else None
        absorbing = self.true if operation == "or" else self.false
        if right.is_constant or left is right:
            return right if right is absorbing else left
        opposed = any(a.operation == "not" and a.operands[0] is b for a, b in ((left, right), (right, left)))
        if opposed:
            return absorbing
        return next(
            (a for a, b in ((left, right), (right, left)) if a.operation == operation and b in a.operands), None
        )

    def both(self, left: Value, right: Value) -> Value:
        return self.binary("and", left, right)

    def negation(self, value: Value) -> Value:
        if value.is_constant:
            return self.constant("bool", not value.data)
        return value.operands[0] if value.operation == "not" else self.pure("not", "bool", value)

    def negative(self, value: Value) -> Value:
        if not value.floating:
            return self.binary("subtract", self.constant(value.kind, 0), value)
        if value.is_constant:
            return self.constant(value.kind, -value.data)
        return value.operands[0] if value.operation == "negate" else self.pure("negate", value.kind, value)

    def compare(self, sign: str, left: Value, right: Value) -> Value:
        if sign == "!=":
            return self.negation(self.compare("==", left, right))
        if sign in (">", ">=") or (sign == "==" and left.is_constant):
            left, right = right, left
        operation = "equal" if sign == "==" else "at_most" if "=" in sign else "less"
        if left.is_constant and right.is_constant:
            return self.constant("bool", folding.folded(operation, left, right))
        if not left.floating:
            if operation == "equal" and right.is_constant and (known := self._equality(left, right)):
                return known
            if left.low >= right.high + (operation != "less") or (operation == "equal" and left.high < right.low):
                return self.false
            if operation != "equal" and left.high <= right.low - (operation == "less"):
                return self.true
        return self.pure(operation, "bool", left, right)

    def _equality(self, value: Value, wanted: Value) -> Value | None:
        if value.choices and (wanted.data not in value.choices or len(value.choices) == 1):
            return self.constant("bool", wanted.data in value.choices)
        if value.operation == "convert" and value.operands[0].kind == "bool" and wanted.data in (0, 1):
            return value.operands[0] if wanted.data else self.negation(value.operands[0])
        if value.operation == "select" and value.choices and len(value.choices) <= 8:
            key = ("is", value, wanted)
            if key not in self._known:
                first, second = (self.compare("==", arm, wanted) for arm in value.operands[1:])
                self._known[key] = self.select(value.operands[0], first, second)
            return self._known[key]
        return None

    def one_of(self, value: Value, wanted: Collection[int]) -> Value:
        if value.choices and value.choices <= {*wanted}:
            return self.true
        found = self.false
        for each in sorted(wanted):
            found = self.binary("or", found, self.compare("==", value, self.constant(value.kind, each)))
        return found

    def zeroed(self, value: Value, target: int) -> Value:
        """0 where a value with choices is `target`."""
        assert value.choices
        zero, key = self.constant(value.kind, 0), ("zeroed", value, target)
        if target not in value.choices or value.choices <= {0, target}:
            return zero if target in value.choices else value
        if key not in self._known:
            if value.operation == "select":
                first, second = (self.zeroed(arm, target) for arm in value.operands[1:])
                result = self.select(value.operands[0], first, second)
            else:
                result = self.pure("copy", value.kind, self.select(self.one_of(value, [target]), zero, value))
                result.choices = value.choices - {target} | {0}
            self._known[key] = result
        return self._known[key]

    def select(self, condition: Value, first: Value, second: Value, group: int = 0) -> Value:
        """Selections of one `group` come from one branch, and may share a test."""
        if condition.operation == "not":
            condition, first, second = condition.operands[0], second, first
        if condition.is_constant:
            return first if condition.data else second
        first, second = self.assuming(condition, first), self.assuming(self.negation(condition), second)
        if first is second or "any_value" in (first.operation, second.operation):
            return second if first.operation == "any_value" else first
        if first.kind != second.kind:  # offsets of two widths
            first, second = self.convert(first, "i64"), self.convert(second, "i64")
        if first.kind == "bool" and (first.is_constant or second.is_constant):
            known, other, when = (
                (first, second, condition) if first.is_constant else (second, first, self.negation(condition))
            )
            return self.binary("or", when, other) if known.data else self.both(self.negation(when), other)
        value = self.pure("select", first.kind, condition, first, second, group=group or self.count)
        value.low, value.high = min(first.low, second.low), max(first.high, second.high)
        value.may_be_missing |= first.may_be_missing or second.may_be_missing
        if first.choices and second.choices and len(first.choices | second.choices) <= MOST_CHOICES:
            value.choices = first.choices | second.choices
        return value

    def assuming(self, condition: Value, value: Value) -> Value:
        """What a value is wherever the condition holds."""
        negated = condition.operation == "not"
        if value.operation == "select" and value.operands[0] is (condition.operands[0] if negated else condition):
            return value.operands[1 + negated]
        return value

    def convert(self, value: Value, kind: str) -> Value:
        if value.kind == kind:
            return value
        if kind == "bool":
            return self.compare("!=", value, self.constant(value.kind, 0))
        if value.is_constant:
            return self.constant(kind, value.data)
        fits = kind in LIMITS and not value.floating and LIMITS[kind][0] <= value.low and value.high <= LIMITS[kind][1]
        if value.operation == "convert":
            source = value.operands[0]
            # There and back loses nothing if the way was through a wider kind.
            wider = source.kind == kind and source.floating == value.floating and value.kind[1:] >= kind[1:]
            if source.kind == "bool" or wider:
                return self.convert(source, kind)
        result = self.pure("convert", kind, value)
        if fits:
            result.low, result.high, result.choices = (
                value.low,
                value.high,
                None if value.kind == "bool" else value.choices,
            )
        return result

    def reinterpret(self, value: Value, kind: str) -> Value:
        if not value.floating and kind in LIMITS:
            return self.convert(value, kind)
        if value.is_constant and value.data == value.data:
            number = folding.reinterpreted(value, kind)
            if number == number:  # a NaN's own bits would be lost
                return self.constant(kind, number)
        value = value.operands[0] if value.operation == "reinterpret" else value
        return value if value.kind == kind else self.pure("reinterpret", kind, value)

    def call(self, name: str, kind: str, *arguments: Value) -> Value:
        known = kind[0] == "f" and all(argument.is_constant for argument in arguments)
        if known and (number := folding.called(name, [argument.data for argument in arguments])) is not None:
            return self.constant(kind, number)
        return self.pure("call", kind, *arguments, data=name)

    # Control

    @contextlib.contextmanager
    def inside(self, block: Block) -> Iterator[None]:
        outer, self.block = self.block, block
        yield
        self.block = outer

    def arms(self, condition: Value) -> tuple[Block, Block]:
        return Block(self.block, condition=condition), Block(self.block, condition=condition, sense=False)

    def close(self, operation: str, operands: tuple[Value, ...], blocks: tuple[Block, ...], data: Any = None) -> None:
        """End a branch or a loop. A branch with no effects leaves only its selections."""
        if operation != "if" or any(block.effects for block in blocks):
            owner = self.effect(operation, "", *operands, data=data or blocks)
            for block in blocks:
                block.owner = owner

    def when(self, condition: Value, act: Callable[[], Any]) -> None:
        """For effects that change no variable."""
        if condition is self.true:
            act()
        elif condition is not self.false:
            blocks = self.arms(condition)
            with self.inside(blocks[0]):
                act()
            self.close("if", (condition,), blocks)

    def open_loop(self, enters: Value) -> Loop:
        return Loop(Block(self.block, repeats=True), enters)

    def carried(self, loop: Loop, first: Value) -> Value:
        """Its next value is set by `carry`."""
        loop.carried.append(value := self._new("carried", first.kind, (first, first), loop, loop.body))
        value.pinned = True
        return value

    def carry(self, carried: Value, following: Value) -> None:
        carried.operands = (carried.operands[0], following)

    def close_loop(self, loop: Loop, again: Value) -> None:
        loop.again = again
        self.close("loop", (), (loop.body,), loop)

    def result(self, carried: Value, last: Value | None = None) -> Value:
        """After `close_loop`."""
        first, following = carried.operands
        value = self._new("result", carried.kind, (first, last or following), carried, self.block)
        value.pinned = True
        carried.data.results.append(value)
        return value

    def repeat(self, count: int, act: Callable[[Value], Any]) -> None:
        """A loop over 0 to count - 1, for effects that change no variable."""
        loop = self.open_loop(self.true)
        with self.inside(loop.body):
            index = self.carried(loop, self.constant("i32", 0))
            index.low, index.high = 0, count - 1
            act(index)
            self.carry(index, following := self.binary("add", index, self.constant("i32", 1)))
            again = self.compare("<", following, self.constant("i32", count))
        self.close_loop(loop, again)
        loop.trips, loop.most_trips = self.constant("i32", count), count
