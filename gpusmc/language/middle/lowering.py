"""From a function's typed tree to IR, with every call inlined."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from gpusmc.language.faults import Fault
from gpusmc.language.front.tree import RUNNING, Function, Node
from gpusmc.language.front.types import INT, REGION, Number, Pointer, layout_of
from gpusmc.language.middle.builder import Builder
from gpusmc.language.middle.differentiate import differentiate
from gpusmc.language.middle.facts import Facts
from gpusmc.language.middle.ir import Memory, Value
from gpusmc.language.middle.places import Frame, NotConstant
from gpusmc.language.middle.statements import Statements
from gpusmc.language.middle.storage import Object
from gpusmc.language.middle.tangents import TangentBuilder

MOST_CALL_DEPTH = 100
MOST_ATTEMPTS = 60
# The library's functions that jump, and the arguments that they jump in.
_STEPS: dict[str, tuple[int, ...]] = dict.fromkeys(
    ("floor", "ceil", "rint", "round", "trunc", "lround", "lrint", "sign", "fract"), (0,)
)
_STEPS |= {"fmod": (0, 1), "step": (0, 1), "uniform_lpdf": (0, 1, 2), "pareto_lpdf": (0, 1)}
_STEPS |= {"exponential_lpdf": (0,), "truncated_normal_lpdf": (0, 3, 4)}


@dataclass(frozen=True)
class Conditions:
    """What a lowering depends on besides the function. `library` finds a function by name."""

    library: Callable[[str], Any]
    double: bool
    vectors: bool = False
    open_trips: int = 1024
    tangents: bool = False


class Lowering(Statements):
    def __init__(self, facts: Facts, conditions: Conditions) -> None:
        super().__init__(facts, TangentBuilder() if conditions.tangents else Builder(), double=conditions.double)
        self.conditions, self.differentiated, self.sloping = conditions, False, False
        self.calling: list[Function] = []
        self.callbacks: list[tuple[Function, list[list[Value]]]] = []  # each with its further arguments

    def buffer(self, name: str, slot: Number) -> Object:
        return self.storage.create(name, name, (slot,), buffer=Memory(slot.kind(self.double), name=name))

    def enter(self, function: Function) -> list[Value]:
        """Lower a function whose arguments come from outside."""
        arguments = []
        for parameter in function.body.parameters:
            kind = parameter.type
            if isinstance(kind, Number):
                arguments.append([self.build.pure("argument", kind.kind(self.double), data=parameter.name)])
            elif isinstance(kind, Pointer) and isinstance(kind.target, Number):
                arguments.append([self.storage.region(self.buffer(parameter.name, kind.target), 0, None), self.zero])
            else:
                arguments.append([self.zero, self.zero])
        return self.inline(function, arguments, None)

    def _call(self, node: Node) -> list[Value]:
        function = node.data
        if function.marker == "INTRINSIC":
            found: list[Value] = getattr(self, f"_{function.name}")(node)
            return found
        return self.invoke(function, [self.values(part) for part in node.parts], node)

    def invoke(self, function: Function, arguments: list[list[Value]], node: Node) -> list[Value]:
        build, conditions = self.build, self.conditions
        # The tree names the library's functions, and each target has its own versions of them.
        function = conditions.library(function.name) if function.marker else function
        flat = [
            slots[0] for slots, kind in zip(arguments, function.parameters, strict=True) if isinstance(kind, Number)
        ]
        if function.marker == "PRIMITIVE":
            results = [build.call(function.name, layout_of(function.returns)[0].kind(self.double), *flat)]
        elif function.marker == "SEPARATE" and conditions.vectors:
            results = [
                build.effect("draw", layout_of(function.returns)[0].kind(self.double), *flat, data=function.name)
            ]
        else:
            results = self.inline(function, arguments, node)
        if (
            self.open_trips
            and function.marker
            and conditions.library(f"{function.name}_slope0")
            and not results[0].is_constant
        ):
            return [build.pure("ruled", results[0].kind, results[0], *flat, data=(function.name, node))]
        if isinstance(build, TangentBuilder) and function.marker and len(results) == 1:
            return [self._by_rule(build, function.name, results[0], flat, node)]
        return results

    def _by_rule(self, build: TangentBuilder, name: str, result: Value, arguments: list[Value], node: Node) -> Value:
        """The result of one of the library's functions, with the tangent that its rules give it, if it has any."""
        self.stepping(result, [arguments[place] for place in _STEPS.get(name, ())], node.at)
        if result.is_constant or not self.conditions.library(f"{name}_slope0") or self.sloping:
            return result
        change, given = None, [[value] for value in (*arguments, result)]
        self.sloping = True  # a slope's own tangent is never needed
        for place, argument in enumerate(arguments):
            if rule := self.conditions.library(f"{name}_slope{place}"):
                change = build.sum(change, build.scaled(argument, partial(self._slope, rule, given, node)))
        self.sloping = False
        return self._with_tangent(result, change)

    def _slope(self, rule: Function, given: list[list[Value]], node: Node) -> Value:
        return self.inline(rule, given, node)[0]

    def _with_tangent(self, value: Value, tangent: Value | None) -> Value:
        """A copy, since equal values are one object and may have come by another way."""
        if not isinstance(self.build, TangentBuilder):
            return value
        copy = self.build.pure("held", value.kind, value, data=tangent)
        self.build.tangents[copy] = tangent or self.build.constant(value.kind, 0)
        return copy

    def _calling_back(self, node: Node) -> list[Value]:
        call, *further = node.parts
        self.callbacks.append((node.data, [self.values(part) for part in further]))
        found = self.values(call)
        self.callbacks.pop()
        return found

    def inline(self, function: Function, arguments: list[list[Value]], node: Node | None) -> list[Value]:
        at, outer, storage = node.at if node else function.at, self.frame, self.storage
        if function in self.calling or len(self.calling) > MOST_CALL_DEPTH:
            cause = (
                "calls itself, which a GPU cannot do; use a loop"
                if function in self.calling
                else f"is over {MOST_CALL_DEPTH} calls deep"
            )
            raise self.site(at).error(f"{function.name} {cause}")
        body, path = function.body, self.facts.number(outer.path, node, function)
        frame = Frame(function, path, at if at.number >= 0 else outer.site)
        frame.jump = (storage.create((path, "jump"), "", (REGION,)), 0)
        frame.result = storage.create(
            (path, "result"),
            "",
            layout_of(function.returns),
            source=lambda slot, kind: self.build.pure("any_value", kind, data=0),
        )
        self.frame = frame
        self.calling.append(function)
        for parameter, values in zip(body.parameters, arguments, strict=True):
            made = self.create(parameter)
            region = storage.regions[storage.region(made).data]
            for slot, value in enumerate(values):
                storage.store(region, self.whole(slot), value, made.layout[slot])
        self.run(body.block)
        if body.falls_through and node is not self.dropped:
            self.require(self.build.negation(self.build.one_of(self._jump, [RUNNING])), Fault.NO_RETURN, function.at)
        results = [storage.get((frame.result, slot)) for slot in range(len(frame.result.layout))]
        for each in (*frame.objects.values(), frame.jump[0], frame.result):
            each.alive = False
        self.frame = outer
        self.calling.pop()
        return results

    dropped: Node | None = None  # a call whose value nothing uses

    def _run_evaluate(self, node: Node) -> None:
        outer, self.dropped = self.dropped, node.parts[0]
        self.values(node.parts[0])
        self.dropped = outer

    # The intrinsics, which kernels/library/intrinsics.cl declares and explains

    def _target(self, node: Node) -> tuple[Object, Value]:
        region, offset = self.values(node)
        return self.storage.regions[region.data].object, offset

    def view(
        self, target: Object, words: Memory, start: Value, pitch: Value, count: int, *, observed: bool = False
    ) -> None:
        def lookup(slot: Value, own: Number) -> Value:
            index = self.shifted(start, self.build.binary("multiply", self.build.convert(slot, pitch.kind), pitch))
            word = self.build.pure("fetch", words.kind, index, data=words)
            if own is not INT:
                return word
            value = self.build.call("word_to_int", "i32", word)
            value.may_be_missing = observed
            return value

        def source(slot: int, kind: str) -> Value:
            return lookup(self.whole(slot), target.layout[slot]) if slot < count else self.build.constant(kind, 0)

        target.source, target.lookup = source, lookup
        last = self.whole(max(count - 1, 0))
        self.storage.fill(
            target, lambda slot, own: lookup(slot if slot.high < count else self.build.binary("min", slot, last), own)
        )

    def _smc_view(self, node: Node) -> list[Value]:
        (target, _), (words, start) = self._target(node.parts[0]), self._target(node.parts[1])
        pitch, count, observed = (self.value(part) for part in node.parts[2:])
        assert words.buffer
        self.view(target, words.buffer, start, pitch, count.data, observed=observed.data)
        return []

    def _smc_pin(self, node: Node) -> list[Value]:
        first, count = (self.value(part).data for part in node.parts[1:])
        self._target(node.parts[0])[0].pinned |= dict.fromkeys(range(first, first + count), self.build.block.loops)
        return []

    def _smc_table(self, node: Node) -> list[Value]:
        (whole, _), first, size = (
            self._target(node.parts[0]),
            self.value(node.parts[1]).data,
            self.value(node.parts[2]).data,
        )
        table = self.storage.objects.get(key := (whole.key, first)) or self.storage.create(
            key, "the table", whole.layout, buffer=whole.buffer, is_shared=True
        )
        return [self.storage.region(table, first, first + size), self.whole(first)]

    def _smc_where(self, node: Node) -> list[Value]:
        for slot, part in enumerate(node.parts):
            self.storage.put((self.where, slot), self.value(part))
        return []

    def _smc_any(self, node: Node) -> list[Value]:
        value = self.value(node.parts[0])
        return [self.build.effect("any", "bool", value) if self.conditions.vectors and not value.is_constant else value]

    def _smc_accumulate(self, node: Node) -> list[Value]:
        target, offset = self._target(node.parts[0])
        self.build.effect("accumulate", "", offset, self.value(node.parts[1]), data=target.buffer)
        return []

    def _smc_pooled_word(self, node: Node) -> list[Value]:
        return [
            self.build.effect("pooled", node.type.kind(self.double), data=node.data.name.removeprefix("smc_pooled_"))
        ]

    _smc_pooled_normal = _smc_pooled_word

    def _smc_stream_key(self, node: Node) -> list[Value]:
        return [
            self.build.pure(
                "argument", node.type.kind(self.double), data=node.data.name.replace("smc_stream_", "stream->")
            )
        ]

    _smc_stream_first = _smc_stream_step = _smc_stream_purpose = _smc_stream_key

    def _to_bits(self, node: Node) -> list[Value]:
        return [self.build.reinterpret(self.value(node.parts[0]), node.type.kind(self.double))]

    _from_bits = _to_bits

    def _smc_callback(self, node: Node) -> list[Value]:
        function, further = self.callbacks[-1]
        return self.inline(function, [*(self.values(part) for part in node.parts), *further], node)

    def _smc_dual(self, node: Node) -> list[Value]:
        value, tangent = (self.value(part) for part in node.parts)
        # Marked, so that what depends on it can be found.
        return [
            self._with_tangent(
                value,
                tangent
                if tangent.is_constant and not tangent.data
                else self.build.pure("given", tangent.kind, tangent),
            )
        ]

    def _smc_tangent(self, node: Node) -> list[Value]:
        build = self.build
        if not isinstance(build, TangentBuilder):
            return [build.constant(node.type.kind(self.double), 0)]
        return [build.tangent(self.value(node.parts[0]))]

    def _smc_held(self, node: Node) -> list[Value]:
        value = self.value(node.parts[0])
        return [value if value.is_constant else self.build.pure("held", value.kind, value)]

    def _smc_differentiate(self, node: Node) -> list[Value]:
        (words, _), (gradient, _) = self._target(node.parts[1]), self._target(node.parts[2])
        assert words.buffer and gradient.buffer
        earlier = len(self.build.block.effects)
        self.open_trips, self.differentiated = self.conditions.open_trips, True
        result = self.value(node.parts[0])
        self.open_trips = 0

        def slope(name: str, call: Node, place: int, arguments: list[Value]) -> Value | None:
            rule = self.conditions.library(f"{name}_slope{place}")
            return rule and self.inline(rule, [[value] for value in arguments], call)[0]

        differentiate(self, result, self.build.block.effects[earlier:], words.buffer, gradient.buffer, slope)
        return [result]


Kind = TypeVar("Kind", bound=Lowering)
Found = TypeVar("Found")


def settle(start: Callable[[Facts], Kind], lower: Callable[[Kind], Found]) -> tuple[Kind, Found]:
    """Lower again and again, until every assumption holds."""
    facts = Facts()
    for _ in range(MOST_ATTEMPTS):
        found = lower(lowering := start(facts))
        lowering.storage.finish()
        if facts.settled(wants_ranges=bool(lowering.checks or lowering.differentiated)):
            return lowering, found
    raise NotConstant


def evaluate(node: Node, library: Callable[[str], Any]) -> Any:
    """The value of a constant expression in double precision, or None if it is not one."""
    if node.kind == "constant":
        return Lowering(Facts(), Conditions(library, True)).value(node).data if node.type.bits == 32 else node.data
    try:
        lowering, values = settle(
            lambda facts: Lowering(facts, Conditions(library, True)), lambda each: each.values(node)
        )
    except NotConstant:
        return None
    return values[0].data if len(values) == 1 and values[0].is_constant and not lowering.checks else None
