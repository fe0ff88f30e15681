"""Lowering statements. Every jump sets its function's `jump` cell, and what it passes over is put under a branch."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

from gpusmc.language.front.tree import RETURNING, RUNNING, Node, Variable
from gpusmc.language.front.types import REGION, Array, layout_of, size_of
from gpusmc.language.middle import induction
from gpusmc.language.middle.expressions import Expressions
from gpusmc.language.middle.ir import Block, Loop, Value
from gpusmc.language.middle.storage import Cell

# A short loop is unrolled, so that its arrays stay in registers and its unchanging parts can be hoisted.
MOST_UNROLLED_TRIPS, MOST_UNROLLED_VALUES = 32, 800
MOST_ALLOCATED = 4096


class Statements(Expressions):
    open_trips = 0  # when differentiating, the trips that a tape holds of a loop whose length is not known
    tape_place: Value | None = None

    def run(self, node: Node) -> None:
        getattr(self, f"_run_{node.kind}")(node)

    @property
    def _jump(self) -> Value:
        return self.storage.get(self.frame.jump)

    def _land(self, target: int) -> None:
        if (landed := self.build.zeroed(self._jump, target)) is not self._jump:
            self.storage.put(self.frame.jump, landed)

    def _if_running(
        self, act: Callable[[], list[Value] | None], otherwise: Callable[[], list[Value]] = list
    ) -> list[Value]:
        def running() -> list[Value] | None:
            if not self._jump.is_constant:
                self.storage.put(self.frame.jump, self.zero)
            return act()

        return self.storage.branch(self.build.one_of(self._jump, [RUNNING]), running, otherwise)

    def _sequence(self, items: Sequence[Node]) -> None:
        index = 0
        while index < len(items):
            item, end = items[index], index + 1
            if item.kind == "label":
                self._land(item.data)
            elif self._jump is self.zero:
                self.run(item)
            elif item.labels & (self._jump.choices or set()):
                self.storage.branch(self.build.one_of(self._jump, {RUNNING, *item.labels}), partial(self.run, item))
            else:
                end = next((k for k in range(end, len(items)) if items[k].labels), len(items))
                self._if_running(lambda rest=items[index:end]: self._sequence(rest))  # type: ignore[misc]
            index = end

    def _run_sequence(self, node: Node) -> None:
        self._sequence(node.parts)

    def _run_block(self, node: Node) -> None:
        before = len(self.frame.objects)
        self._sequence(node.parts)
        for variable in list(self.frame.objects)[before:]:
            self.frame.objects.pop(variable).alive = False

    def _run_declare(self, node: Node) -> None:
        kept = self.frame.objects.get(node.data)  # in a function that jumps back
        self.initialise(kept or self.create(node.data), node.data)

    def _run_allocate(self, node: Node) -> None:
        length, variable = self.value(node.parts[0]), node.data
        most = length.high if length.high <= MOST_ALLOCATED else MOST_ALLOCATED // size_of(variable.type.target)
        self.guarded(self.build.binary("max", length, self.zero), max(most, 0) + 1, node.at, variable.name)
        holder = Variable(variable.name, Array(variable.type.target, max(most, 1)), variable.at)
        array = self.storage.create((self.frame.path, node, most), variable.name, layout_of(holder.type))
        self.frame.objects[holder] = array
        self.initialise(array, holder)
        pointer = self.create(variable)
        for slot, value in enumerate((self.storage.region(array), self.zero)):
            self.storage.put((pointer, slot), value)

    def _run_jump(self, node: Node) -> None:
        if node.data == RETURNING and node.parts:
            for slot, value in enumerate(self.values(node.parts[0])):
                self.storage.put((self.frame.result, slot), value)
        self.storage.put(self.frame.jump, self.whole(node.data))

    def _run_if(self, node: Node) -> None:
        test, first, second = node.parts
        (condition,) = self._if_running(
            lambda: self.values(test), lambda: [self.build.one_of(self._jump, first.labels)]
        )
        self.storage.branch(condition, lambda: self.run(first), lambda: self.run(second))

    def _run_switch(self, node: Node) -> None:
        build, (cases, stop) = self.build, node.data

        def choose() -> None:
            chooser, target = self.value(node.parts[0]), self.whole(cases.get(None, stop))
            for value, case in cases.items():
                if value is not None:
                    target = build.select(
                        build.compare("==", chooser, self.whole(value, chooser.kind)), self.whole(case), target
                    )
            self.storage.put(self.frame.jump, target)

        self._if_running(choose)
        self.run(node.parts[1])
        for target in (stop, *cases.values()):
            self._land(target)

    def _run_each(self, node: Node) -> None:
        count, body = self.value(node.parts[0]), Block(self.build.block, repeats=True)
        self.storage.journals.append({})
        with self.build.inside(body):
            self.storage.put((self.create(node.data), 0), self.build.effect("lane", "i32"))
            self.run(node.parts[1])
        self.storage.undo()
        self.build.close("each", (count,), (body,))

    # Loops

    def _run_again(self, node: Node) -> None:
        """A function that jumps back runs once more for each such jump."""
        assert self.frame.function
        for variable in self.frame.function.body.variables:
            self.create(variable)

        def trip() -> tuple[Value, Value]:
            self.run(node.parts[0])
            return self.build.one_of(self._jump, node.labels), self.build.true

        self._rolled(node, self.build.true, trip)

    def _run_loop(self, node: Node) -> None:
        build, (test, body, step), jumps = self.build, node.parts, node.data

        def onward() -> list[Value]:
            self.run(step)
            return self.values(test)

        def trip() -> tuple[Value, Value]:
            self.run(body)
            self._land(jumps.proceed)
            running = build.one_of(self._jump, [RUNNING])
            return self._if_running(onward, lambda: [build.false])[0], running

        (goes,) = self._if_running(
            lambda: self.values(test) if jumps.tests_first else [build.true], lambda: [build.true]
        )
        key, start, trips = ("rolled", self.frame.path, node), build.count, 0
        unrolls = not self.facts.known(*key)
        while (
            unrolls
            and goes is build.true
            and trips < MOST_UNROLLED_TRIPS
            and build.count - start < MOST_UNROLLED_VALUES
        ):
            goes, trips = trip()[0], trips + 1
        if goes is not build.false:
            self.facts.learn(key, matters=trips > 0)
            self._rolled(node, goes, trip)
        self._land(jumps.stop)

    def _rolled(self, node: Node, enters: Value, trip: Callable[[], tuple[Value, Value]]) -> None:
        """`trip` lowers the body, and returns whether to go again and whether the body ran to its end."""
        build, storage, facts, key = self.build, self.storage, self.facts, (self.frame.path, node)
        known = [(storage.objects.get(name), slot) for name, slot in facts.known("changed", key)]
        firsts = {
            (each, slot): storage.get((each, slot))
            for each, slot in known
            if each and each.alive and slot < len(each.layout)
        }
        build.count += 1
        loop, opened, outer_place = build.open_loop(enters), build.count, self.tape_place
        storage.journals.append({})
        with build.inside(loop.body):
            carried = {cell: self._carried(loop, key, cell, first) for cell, first in firsts.items()}
            if self.frame.jump in carried and not node.labels:
                storage.put(self.frame.jump, self.zero)
            counter = self._open_tape(loop, key, node) if self.open_trips else None
            again, running = trip()
            lasts = {cell: value for cell, value in storage.undo().items() if cell[0].born < opened}
            facts.learn(("changed", key), [(each.key, slot) for each, slot in lasts])
            for cell, value in carried.items():
                last = lasts[cell] = build.convert(lasts[cell], value.kind)
                # Only a trip that ran to its end is followed by another, and a counter then stays a counter.
                build.carry(value, last if last.floating else build.assuming(running, last))
        build.close_loop(loop, again)
        self.tape_place, trips = outer_place, induction.most_trips(loop)
        loop.counts = trips is not None and trips < 2**24
        for cell, last in lasts.items():
            storage.put(cell, self._result(loop, key, cell, carried[cell], last, trips) if cell in carried else last)
        if counter:
            loop.trips = build.result(counter)
            facts.found_range(("trips", key), (1, trips) if trips and loop.counts else None)

    def _has_choices(self, cell: Cell) -> bool:
        return cell[0].layout[cell[1]] is REGION

    def _carried(self, loop: Loop, key: Hashable, cell: Cell, first: Value) -> Value:
        name = (key, cell[0].key, cell[1])
        value = self.build.carried(
            loop, self.build.constant(first.kind, 0) if first.operation == "any_value" else first
        )
        value.low, value.high = self.facts.assumed_range(*name) or (value.low, value.high)
        value.may_be_missing = first.may_be_missing or bool(self.facts.known("missing", name))
        if self._has_choices(cell):
            value.choices = (first.choices or frozenset()) | {*self.facts.known("choices", name)} or frozenset([0])
        self.storage.put(cell, value)
        return value

    def _result(self, loop: Loop, key: Hashable, cell: Cell, carried: Value, last: Value, trips: int | None) -> Value:
        name, result = (key, cell[0].key, cell[1]), self.build.result(carried, last)
        self.facts.found_range(name, induction.range_within(loop, carried, trips))
        if last.may_be_missing or carried.may_be_missing:
            self.facts.learn(("missing", name), matters=not carried.may_be_missing)
            result.may_be_missing = True
        if carried.choices:
            self.facts.learn(("choices", name), sorted((last.choices or frozenset()) - carried.choices))
            result.choices = carried.choices | (last.choices or set())
        return result

    def _open_tape(self, loop: Loop, key: Hashable, node: Node) -> Value:
        """Count the trips, for the gradient's way back."""
        build, bound = self.build, self.facts.assumed_range("trips", key)
        counter = build.carried(loop, self.zero)
        build.carry(counter, build.binary("add", counter, self.whole(1)))
        loop.most_trips, loop.site = bound[1] if bound else self.open_trips, None if bound else self.site(node.at)
        place = counter if bound else build.binary("min", counter, self.whole(loop.most_trips - 1))
        outer = build.binary("multiply", self.tape_place or self.zero, self.whole(loop.most_trips))
        loop.place = self.tape_place = build.binary("add", outer, place)
        return counter
