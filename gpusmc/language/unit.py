"""Compiling the parts of a kernel template that call a model or the library."""

import re
from collections.abc import Callable
from typing import Any

from gpusmc.language.back.scalars import TYPES, ScalarWriter, literal
from gpusmc.language.back.vectors import VectorWriter
from gpusmc.language.front.parse import parse
from gpusmc.language.front.statements import Checker
from gpusmc.language.front.tree import Function, Scope, TypeName
from gpusmc.language.front.types import Number, layout_of
from gpusmc.language.library import Variant, library_for, own_tokens
from gpusmc.language.middle.ir import Block, Memory
from gpusmc.language.middle.lowering import Conditions, Lowering, settle
from gpusmc.language.middle.schedule import hoist_loops
from gpusmc.language.middle.tangents import TangentBuilder
from gpusmc.language.program import Program
from gpusmc.templates import Target

# With more words than this in a particle's own arrays, a vector of particles might not fit on a thread's stack.
MOST_VECTOR_WORDS = 2**14
# kernels/dialects/vectors.cl has the vector forms of these.
_HAND_WRITTEN = {f"smc_{name}" for name in ("sqrt", "fabs", "floor", "ceil", "rint", "trunc", "fma", "copysign")}


class Unit:
    """One program's worth. `notes` tells the host what the compiled code needs of it."""

    def __init__(self, program: Program | None, target: Target, variant: Variant, *, open_trips: int) -> None:
        self.program, self.target, self.variant, self.open_trips = program, target, variant, open_trips
        self.library = library_for(target, variant)
        self.scope = Scope(fallback=self._find)
        self.notes: dict[str, Any] = {"checks": 0, "scratch": 0, "scalar": [], "jumps": []}
        self._names: dict[Any, str] = {}
        self._written: list[str] = []

    def _find(self, name: str) -> Any:
        if self.program and name.startswith("user_"):
            return self.program.functions[name.removeprefix("user_")]
        if self.program and name in self.program.records:
            return self.program.scope.find(name)
        return self.library.find(name)

    def compile(self, text: str) -> str:
        """C for each ENTRY function in the text. Its other functions are kept for later entries to call."""
        headers = dict(re.findall(r"^ENTRY void (\w+)(\([^)]*\))", text, re.MULTILINE))
        # The checker knows a `for` with no test as the loop over particles.
        spelt = re.sub(r"\bEACH\((\w+), (\w+)\)", r"for (int \1 = \2;;)", text.replace("ENTRY ", ""))
        declared = [name for name, found in self.scope.names.items() if isinstance(found, TypeName)]
        parsed = parse(own_tokens(spelt, "a kernel"), {*self.library.type_names, "State", "Params", "Data", *declared})
        for item in parsed.items:
            Checker(self.library.setting(parsed.tokens), self.scope).item(item)
        if called := sorted({*re.findall(r"\buser_\w+", text)}):
            self._written.append(f"// Compiled from {', '.join(called)}")
        for name, header in headers.items():
            lines = self._entry(self.scope.names[name], has_scratch="*scratch" in header)
            if any("printf(" in line for line in lines):
                # PoCL loses what is printed below the kernel's own function, or crashes.
                self._written.append("#undef APART\n#define APART INLINE")
            self._written.append("\n".join([f"APART void {name}{header} {{", *lines, "}"]))
        written, self._written = self._written, []
        return "\n".join(written)

    def _lowered(self, lower: Callable[[Lowering], Any], *, vectors: bool) -> Block:
        target = self.target if vectors == self.target.vectors else self.target._replace(sanitized=True)
        library, double = library_for(target, self.variant).find, target.precision == "double"
        conditions = Conditions(library, double, vectors, self.open_trips, self.variant.tangents)
        build = settle(lambda facts: Lowering(facts, conditions), lower)[0].build
        root = build.root
        if isinstance(build, TangentBuilder):
            self.notes["jumps"] = sorted({*self.notes["jumps"], *build.live_jumps()})
        hoist_loops(root)
        return root

    def _entry(self, function: Function, *, has_scratch: bool) -> list[str]:
        writer: ScalarWriter | None = None
        if self.target.vectors:
            root = self._lowered(lambda each: each.enter(function), vectors=True)
            writer = VectorWriter(root, self._table, self._vector_form, has_scratch=has_scratch)
            if (
                not has_scratch
                and sum(each.length for each in writer.schedule.arrays if each.is_local) > MOST_VECTOR_WORDS
            ):
                writer = None
                self.notes["scalar"].append(function.name)
        opening = ["    vector_bool mask = lanes_below(1);", "    int index = 0;"] * bool(writer)
        writer = writer or ScalarWriter(
            self._lowered(lambda each: each.enter(function), vectors=False), self._table, has_scratch=has_scratch
        )
        lines = writer.write()
        self.notes["checks"] += sum(value.operation == "fault" for value in writer.schedule.live)
        self.notes["scratch"] = max(self.notes["scratch"], writer.scratch_words)
        return opening + lines

    def _table(self, memory: Memory) -> str:
        if (key := (memory.kind, memory.constants)) not in self._names:
            self._names[key] = f"smc_table{len(self._names)}"
            values = ", ".join(literal(memory.kind, value) for value in memory.constants or ())
            values = values.replace("INFINITY", "(1.0f / 0.0f)").replace("NAN", "(0.0f / 0.0f)")
            self._written.append(f"CONSTANT const {TYPES[memory.kind]} {self._names[key]}[] = {{{values}}};")
        return self._names[key]

    def _vector_form(self, name: str) -> str:
        """A draw is written once, as a function of its own. Maths is left for the device's compiler to inline."""
        if name not in self._names and name not in _HAND_WRITTEN:
            self._names[name], function, double = name, self.library.find(name), self.target.precision == "double"
            draws = function.marker == "SEPARATE"

            def lower(lowering: Lowering) -> None:
                lowering.build.effect("keep", "", *lowering.enter(function))

            lines = VectorWriter(
                self._lowered(lower, vectors=True), self._table, self._vector_form, is_helper=True
            ).write()
            listed = [
                f"vector_{each.type.kind(double)} {each.name}"
                for each in function.body.parameters
                if isinstance(each.type, Number)
            ]
            listed = ["Stream *stream", "int position", "vector_bool mask"] * draws + listed
            returns = layout_of(function.returns)[0].kind(double)
            head = f"{'APART' if draws else 'INLINE'} vector_{returns} {name}_lanes({', '.join(listed)}) {{"
            self._written.append(
                "\n".join([head, *["    vector_bool mask = spread_bool(true);"] * (not draws), *lines, "}"])
            )
        return f"{name}_lanes"
