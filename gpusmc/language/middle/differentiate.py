"""Reverse-mode differentiation of the IR.

Pure values are computed again on the way back. Only what a loop carries or loads goes on a tape, and only if needed.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from gpusmc.errors import ModelError
from gpusmc.language.faults import Fault
from gpusmc.language.front.tree import Node
from gpusmc.language.middle.induction import step_of
from gpusmc.language.middle.ir import CONTROL, Block, Loop, Memory, Value, blocks_of
from gpusmc.language.middle.liveness import live_values
from gpusmc.language.middle.places import Places

# The derivative of a named function in one argument, given all its arguments and then its value.
Slope = Callable[[str, Node, int, list[Value]], Value | None]


class Adjoint(NamedTuple):
    """It counts as zero unless `counts`, whatever `amount` holds. An arm that was not taken may well hold NaN."""

    amount: Value
    counts: Value


@dataclass
class Trip:
    """A loop that is being run backwards."""

    loop: Loop
    index: Value
    place: Value
    length: int  # of its tapes
    recalled: dict[Value, Value] = field(default_factory=dict)
    taped: bool = False


def _active(live: set[Value], inputs: Memory) -> set[Value | Memory]:
    """The real values and arrays that depend on the inputs."""
    active: set[Value | Memory] = {inputs}
    ordered, size = sorted(live, key=lambda value: value.number), 0
    while size < len(active):
        size = len(active)
        for value in ordered:
            sources = [value.data] if value.operation in ("fetch", "load") else value.operands
            if any(source in active for source in sources):
                if value.operation == "store":
                    active.add(value.data)
                elif value.floating:
                    active.add(value)
    return active


class _Reverse:
    def __init__(
        self, lowering: Places, result: Value, effects: list[Value], inputs: Memory, outputs: Memory, slope: Slope
    ) -> None:
        self.lowering, self.build = lowering, lowering.build
        self.inputs, self.outputs, self.slope = inputs, outputs, slope
        self.top, self.live = self.build.block, live_values(self.build.block, [result], thoroughly=True)
        self.active = _active(self.live, inputs)
        if any(value.operation == "reinterpret" and value.operands[0] in self.active for value in self.live):
            raise ModelError("there is no gradient through the bits of a real, as in a union or as_int")
        self.adjoints: dict[Value, Adjoint] = {result: Adjoint(self.build.constant(result.kind, 1), self.build.true)}
        self.trips: dict[Block, Trip] = {}
        self.mirrors = {self.top: self.top}  # the open blocks of the way back, by their forward twins
        self.shadows = {
            each: Memory(each.kind, each.length)
            for each in self.active
            if isinstance(each, Memory) and each is not inputs
        }
        inner = self._blocks_under(effects)
        self.members: dict[Block, list[Value]] = defaultdict(list)
        for value in sorted(self.live, key=lambda value: -value.number):
            control = value.operation in CONTROL and blocks_of(value)[0] in inner
            if (
                control
                or (value in self.active and value.operation not in ("carried", "result"))
                or (value.operation == "store" and value.data in self.active)
            ):
                self.members[self._level(value.home, inner)].append(value)

    def _blocks_under(self, effects: list[Value]) -> set[Block]:
        return {
            each
            for effect in effects
            for block in blocks_of(effect)
            for each in {block} | self._blocks_under(block.effects)
        }

    def _level(self, home: Block, inner: set[Block]) -> Block:
        return next((block for block in home.outward() if block in inner), self.top)

    def run(self) -> None:
        for shadow in self.shadows.values():
            self._clear(shadow)
        self._block(self.top)

    def _clear(self, shadow: Memory) -> None:
        zero = self.build.constant(shadow.kind, 0)
        self.build.repeat(shadow.length, lambda index: self.build.effect("store", "", index, zero, data=shadow))

    # Forward values, as seen on the way back

    def _recall(self, value: Value) -> Value:
        trip = next((self.trips[block] for block in value.home.outward() if block in self.trips), None)
        if trip is None:
            return value
        if value not in trip.recalled:
            trip.recalled[value] = self._from_tape(value, trip) if value.pinned else self._again(value)
        return trip.recalled[value]

    def _again(self, value: Value) -> Value:
        operands = [self._recall(operand) for operand in value.operands]
        if value.operation == "select":
            return self.build.select(operands[0], operands[1], operands[2])
        return self.build.pure(value.operation, value.kind, *operands, data=value.data)

    def _from_tape(self, value: Value, trip: Trip) -> Value:
        build = self.build
        if value.operation == "carried" and (step := step_of(value)):
            steps = build.binary("multiply", build.convert(trip.index, value.kind), build.constant(value.kind, step))
            return build.binary("add", self._recall(value.operands[0]), steps)
        assert trip.loop.place
        tape, trip.taped = Memory(value.kind, trip.length), True
        build.effect("store", "", trip.loop.place, value, data=tape, block=value.home)
        mirror = next(self.mirrors[block] for block in value.home.outward() if block in self.mirrors)
        return build.effect("load", value.kind, trip.place, data=tape, block=mirror)

    # Adjoints

    def _plain(self, adjoint: Adjoint | None, kind: str) -> Value:
        zero = self.build.constant(kind, 0)
        return self.build.select(adjoint.counts, adjoint.amount, zero) if adjoint else zero

    def _add(self, value: Value, amount: Value, counts: Value) -> None:
        build = self.build
        if value not in self.active or counts is build.false:
            return
        new, old = Adjoint(build.convert(amount, value.kind), counts), self.adjoints.get(value)
        if old and old.counts is counts:
            new = Adjoint(build.binary("add", old.amount, new.amount), counts)
        elif old:
            total = build.binary("add", self._plain(old, value.kind), self._plain(new, value.kind))
            new = Adjoint(total, build.binary("or", old.counts, counts))
        self.adjoints[value] = new

    def _add_sum(self, value: Value, amount: Value) -> None:
        """For a sum that has passed through memory or a loop, where only a zero shows that it does not count."""
        self._add(value, amount, self.build.compare("!=", amount, self.build.constant(amount.kind, 0)))

    def _block(self, block: Block) -> None:
        for value in self.members[block]:
            if value.operation == "if":
                self._branch(value)
            elif value.operation == "loop":
                self._loop(value.data)
            elif value.operation == "store":
                shadow, index = self.shadows[value.data], self._recall(value.operands[0])
                self._add_sum(value.operands[1], self.build.effect("load", shadow.kind, index, data=shadow))
                self.build.effect("store", "", index, self.build.constant(shadow.kind, 0), data=shadow)
            elif adjoint := self.adjoints.pop(value, None):
                self._pass_back(value, adjoint)

    def _pass_back(self, value: Value, adjoint: Adjoint) -> None:
        build, (amount, counts) = self.build, adjoint
        if value.operation in ("fetch", "load"):
            memory, index = self.shadows.get(value.data, self.outputs), self._recall(value.operands[0])
            total = build.binary(
                "add", build.effect("load", memory.kind, index, data=memory), self._plain(adjoint, memory.kind)
            )
            build.effect("store", "", index, total, data=memory)
        elif value.operation == "select":
            condition = self._recall(value.operands[0])
            self._add(value.operands[1], amount, build.both(counts, condition))
            self._add(value.operands[2], amount, build.both(counts, build.negation(condition)))
        else:
            for place, operand in enumerate(value.operands):
                if operand in self.active and (part := self._part(value, place, amount)):
                    self._add(operand, part, counts)

    def _part(self, value: Value, place: int, amount: Value) -> Value | None:
        build, operation = self.build, value.operation
        if operation in ("add", "convert", "copy") or (operation == "subtract" and place == 0):
            return amount
        if operation in ("subtract", "negate"):
            return build.negative(amount)
        if operation == "multiply":
            return build.binary("multiply", amount, self._recall(value.operands[1 - place]))
        if operation == "divide":
            share = build.binary(
                "multiply",
                amount,
                build.binary("divide", build.constant(value.kind, 1), self._recall(value.operands[1])),
            )
            return build.negative(build.binary("multiply", share, self._recall(value))) if place else share
        if operation == "ruled" and place:
            rule, call = value.data
            slope = self.slope(rule, call, place - 1, [self._recall(each) for each in (*value.operands[1:], value)])
            return slope and build.binary("multiply", amount, slope)
        return None  # a step function, or the inside of one that has a rule

    def _branch(self, value: Value) -> None:
        """What an arm adds exists only where it ran, so the arms' adjoints are merged like variables."""
        build, condition, before = self.build, self._recall(value.operands[0]), self.adjoints
        mirrors, found, used = build.arms(condition), [], set()
        for block, mirror in zip(value.data, mirrors, strict=True):
            self.mirrors[block], self.adjoints = mirror, dict(before)
            with build.inside(mirror):
                self._block(block)
            del self.mirrors[block]
            found.append(self.adjoints)
            used |= before.keys() - self.adjoints.keys()
        build.close("if", (condition,), mirrors)
        self.adjoints, group = {}, build.count
        for each in (each for each in found[0] | found[1] if each not in used):
            nothing = Adjoint(build.constant(each.kind, 0), build.false)
            pairs = zip(found[0].get(each, nothing), found[1].get(each, nothing), strict=True)
            self.adjoints[each] = Adjoint(*(build.select(condition, first, second, group) for first, second in pairs))

    def _loop(self, loop: Loop) -> None:
        build, whole = self.build, self.lowering.whole
        assert loop.trips
        seeds = {result.data: self._plain(self.adjoints.pop(result, None), result.kind) for result in loop.results}
        carried = [
            value
            for value in loop.carried
            if value in self.active or any(r.data is value and r in self.active for r in loop.results)
        ]
        if not carried and not self.members[loop.body]:
            return
        outer = next((self.trips[block] for block in loop.body.outward() if block in self.trips), None)
        trips, waiting = self._recall(loop.trips), self.adjoints
        back = build.open_loop(build.compare(">", trips, whole(0)))
        last = build.binary("subtract", trips, whole(1))
        with build.inside(back.body):
            index = build.carried(back, last)
            build.carry(index, build.binary("subtract", index, whole(1)))
            place = build.binary("min", index, whole(loop.most_trips - 1))
            place = build.binary(
                "add", build.binary("multiply", outer.place if outer else whole(0), whole(loop.most_trips)), place
            )
            trip = self.trips[loop.body] = Trip(loop, index, place, (outer.length if outer else 1) * loop.most_trips)
            self.mirrors[loop.body], self.adjoints = back.body, {}
            running = {
                value: build.carried(back, seeds.get(value) or build.constant(value.kind, 0)) for value in carried
            }
            for value, adjoint in running.items():
                self._add_sum(value.operands[1], adjoint)
            self._block(loop.body)
            for value, adjoint in running.items():
                build.carry(adjoint, self._plain(self.adjoints.pop(value, None), value.kind))
            # What is left belongs to values from outside the loop, and is summed over its trips.
            sums = {value: build.carried(back, build.constant(value.kind, 0)) for value in self.adjoints}
            for value, total in sums.items():
                build.carry(total, build.binary("add", total, self._plain(self.adjoints[value], value.kind)))
            again = build.compare(">", index, whole(0))
        build.close_loop(back, again)
        del self.trips[loop.body], self.mirrors[loop.body]
        self.adjoints = waiting
        for value, total in (*((value.operands[0], each) for value, each in running.items()), *sums.items()):
            self._add_sum(value, build.result(total))
        if outer:
            outer.taped |= trip.taped
        if trip.taped and loop.site is not None:
            self.lowering.require(
                build.compare("<=", trips, whole(loop.most_trips)), Fault.TAPE, loop.site, trips, whole(loop.most_trips)
            )


def differentiate(
    lowering: Places, result: Value, effects: list[Value], inputs: Memory, outputs: Memory, slope: Slope
) -> None:
    """Add the derivative of `result` in each word fetched from `inputs` to the same place in `outputs`.

    `effects` are those of the current block that computing the result added.
    """
    _Reverse(lowering, result, effects, inputs, outputs, slope).run()
