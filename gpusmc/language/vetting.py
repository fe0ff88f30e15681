"""Running through each of a model's functions, to find its mistakes and what it reads and writes."""

from collections.abc import Callable, Collection
from functools import partial
from itertools import pairwise

from gpusmc.language.front.tree import Function, Node
from gpusmc.language.front.types import REAL, Number, Pointer, Type, layout_of
from gpusmc.language.middle.expressions import MOST_STEPS, TOO_LONG
from gpusmc.language.middle.facts import Facts
from gpusmc.language.middle.ir import Memory, Value, effects_in
from gpusmc.language.middle.liveness import live_values
from gpusmc.language.middle.lowering import Conditions, Lowering, settle
from gpusmc.language.middle.storage import Object
from gpusmc.language.program import Program
from gpusmc.language.structs import Struct, clock_beside
from gpusmc.language.summary import FunctionSummary, Summary
from gpusmc.language.tokens import Token

# The one shared struct that each of these functions is there to fill. Other functions of the library's may fill none.
_FILLS = {"sample_prior": "Params", "observe": "Data"}


def _spelt(kind: Type) -> str:
    return (
        f"{_spelt(kind.target)}*"
        if isinstance(kind, Pointer)
        else "real"
        if getattr(kind, "floating", False)
        else str(kind)
    )


class _Trial(Lowering):
    """Takes the library's functions of numbers on trust."""

    first_writes: dict[str, Token]

    def invoke(self, function: Function, arguments: list[list[Value]], node: Node) -> list[Value]:
        plain = all(isinstance(kind, Number) or _spelt(kind) == "Rng*" for kind in function.parameters)
        if function.marker and plain and isinstance(function.returns, Number):
            return [self.build.effect("draw", function.returns.kind(True), *(slots[0] for slots in arguments))]
        return super().invoke(function, arguments, node)

    def changed(self, target: Object, at: Token) -> None:
        if isinstance(target.key, tuple) and target.key[0] == "given":
            self.first_writes.setdefault(target.name, self.site(at))

    def try_out(
        self, function: Function, program: Program, words: dict[str, Struct]
    ) -> tuple[list[Object], list[Value]]:
        self.first_writes, given, arguments = {}, [], []
        for place, kind in enumerate(function.parameters):
            assert isinstance(kind, Pointer)
            name = str(kind.target)
            if isinstance(kind.target, Number):
                arguments.append([self.storage.region(self.buffer(f"out{place}", REAL), 0, None), self.zero])
                continue
            given.append(made := self.storage.create(("given", place), name, layout_of(kind.target)))
            self.view(
                made, Memory("f64", name=name), self.zero, self.whole(1), len(words[name].words) if name in words else 0
            )
            for member, (inner, offset) in kind.target.members.items() if name == "Params" else ():  # type: ignore[union-attr]
                if isinstance(inner, Pointer):
                    table = self.storage.create(
                        member,
                        member,
                        layout_of(inner.target),
                        buffer=Memory(layout_of(inner.target)[0].kind(True), name=member),
                        is_shared=True,
                    )
                    self.storage.put((made, offset), self.storage.region(table, 0, None))
                elif offset >= len(words[name].words):
                    self.storage.put(
                        (made, offset), self.build.pure("argument", layout_of(inner)[0].kind(True), data=member)
                    )
            arguments.append([self.storage.region(made), self.zero])
        return given, self.inline(function, arguments, None)


def _fields(struct: Struct, low: int, high: int) -> set[str]:
    return {word.field for word in struct.words[max(low, 0) : high + 1]}


def _called(function: Function, program: Program) -> set[str]:
    reached, waiting = set(), [function.name]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += program.functions[name].body.callees if name in program.functions else ()
    return reached - program.functions.keys()


def _size(function: Function, program: Program, sizes: dict[str, int]) -> int:
    """Its nodes with the model's own calls written out: quick to count, where lowering them is slow."""
    if function.name not in sizes:
        sizes[function.name] = count = 0  # recursion is reported when it is lowered
        waiting = [function.body.block]
        while waiting:
            count += 1
            waiting += (part for part in waiting.pop().parts if isinstance(part, Node))
        for name, times in function.body.callees.items():
            count += times * _size(program.functions[name], program, sizes) if name in program.functions else 0
        sizes[function.name] = count
    return sizes[function.name]


def _vet(
    function: Function, program: Program, words: dict[str, Struct], is_standard: bool, warnings: list[str]
) -> FunctionSummary:
    listed = [_spelt(kind) for kind in function.parameters]
    summary = FunctionSummary(function.at, _spelt(function.returns), listed, _called(function, program))
    # Any other function is a helper, and is seen through those that call it.
    if not {*listed} <= {"State*", "Params*", "Data*", "Rng*", "real*"} or function.name.startswith("replaced_"):
        return summary
    if _size(function, program, {}) > MOST_STEPS:
        raise function.at.error(TOO_LONG)
    conditions = Conditions(program.library.find, double=True)
    start: Callable[[Facts], _Trial] = partial(_Trial, conditions=conditions)
    trial, tried = settle(start, lambda each: each.try_out(function, program, words))
    given, results = tried
    outcomes = [value for (target, _), value in trial.storage.cells.items() if target in given]
    live = live_values(
        trial.build.root, [*results, *outcomes, *(each for each in effects_in(trial.build.root) if not each.kind)]
    )
    for value in live:
        if value.operation == "fetch" and value.data.name in words:
            index = value.operands[0]
            summary.reads.setdefault(value.data.name, set()).update(
                _fields(words[value.data.name], index.low, index.high)
            )
    for target in (each for each in given if each.name in words):
        summary.writes.setdefault(target.name, set()).update(
            *(_fields(words[target.name], slot, slot) for slot in target.written)
        )
    for finding in trial.findings:
        if finding.certain and (finding.value is None or finding.value in live):
            summary.mistake = summary.mistake or finding.at.describe(finding.message)
        else:
            warnings.append(finding.at.describe(finding.message))
    for name, at in trial.first_writes.items():
        if is_standard and name in ("Params", "Data") and _FILLS.get(function.name) != name:
            warnings.append(
                at.describe(
                    f"{function.name} changes {name}, which the particles share. Each gets a copy of its own, "
                    "and the change lasts only for this step; put what changes in State"
                )
            )
    return summary


def summarise(program: Program, standard: Collection[str]) -> Summary:
    """`standard` names the functions that the library itself calls."""
    structs, warnings = program.structs, list(program.setting.warnings)
    row = structs["Data"] + structs["Covariates"]
    words = {
        "State": structs["State"] + structs["Accumulators"],
        "Params": structs["Params"],
        "Data": row + clock_beside(row),
    }
    functions = {
        name: _vet(function, program, words, name in standard, warnings) for name, function in program.functions.items()
    }
    spelt = [token.text for token in program.tokens]
    # Asking whether an int is negative is the other way to find that it is missing.
    tests = any(
        word in ("is_missing", "MISSING") or (word in ("<", ">=") and after == "0") for word, after in pairwise(spelt)
    )
    return Summary(structs, functions, list(dict.fromkeys(warnings)), tests)
