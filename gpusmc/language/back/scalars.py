"""C for one particle at a time. With the dialects' preludes, one text serves OpenCL C, CUDA C++ and the host."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from gpusmc.language.middle.ir import Block, Loop, Memory, Value, shared_block
from gpusmc.language.middle.schedule import FREE, Gate, Schedule

TYPES = {"bool": "bool", "i32": "int", "u32": "u32", "i64": "i64", "u64": "u64", "f32": "float", "f64": "double"}
SIGNS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "remainder": "%",
    "and": "&",
    "or": "|",
    "xor": "^",
}
SIGNS |= {"left": "<<", "right": ">>", "less": "<", "at_most": "<=", "equal": "=="}
# A larger array goes in the function's `scratch` buffer, if it has one.
MOST_PRIVATE = 1024


def literal(kind: str, number: Any) -> str:
    if kind == "bool":
        return "true" if number else "false"
    if kind[0] == "f":
        special = "NAN" if math.isnan(number) else f"({'-' * (number < 0)}INFINITY)" if math.isinf(number) else ""
        return f"(({TYPES[kind]}){special})" if special else f"({float(number)!r}{'f' * (kind == 'f32')})"
    if kind == "i32":
        return f"({number + 1} - 1)" if number < 0 else str(number)
    return f"{number}u" if kind == "u32" else f"(({kind}){number % 2**64}ul)"


def quoted(text: str) -> str:
    """As a C string of ASCII, whatever it holds."""
    return (
        '"'
        + "".join(char if " " <= char <= "~" and char not in '"\\?' else f"\\{ord(char):03o}" for char in text)
        + '"'
    )


class ScalarWriter:
    """Writes one function's body. `name_table` declares an array of constants, and returns its name."""

    worth_a_branch = 8.0

    def __init__(self, root: Block, name_table: Callable[[Memory], str], *, has_scratch: bool = False) -> None:
        self.root, self.schedule, self.name_table, self.has_scratch = root, Schedule(root), name_table, has_scratch
        self.lines: list[str] = []
        self.names: dict[Any, str] = {}
        self.scratch_words = 0  # of 8 bytes, for each particle
        self._braced: dict[Block, bool] = {}

    def write(self) -> list[str]:
        # A value that is read outside the braces that it is computed in is declared further out.
        self.early: dict[Block, list[Value]] = defaultdict(list)
        self.declared: set[Value] = set()
        for value, block in self.schedule.block_of.items():
            outer = block = self._scope(block)
            for use in self.schedule.uses[value]:
                outer = shared_block(outer, use)
            if self._scope(outer) is not block:
                self.early[self._scope(outer)].append(value)
                self.declared.add(value)
        self.depth = 0
        self._declare_arrays()
        self.block(self.root)
        return self.lines

    def line(self, text: str) -> None:
        self.depth -= text.startswith("}")
        self.lines.append("    " * (self.depth + 1) + text)
        self.depth += text.endswith("{")

    def is_braced(self, block: Block) -> bool:
        """An arm that is cheap and has no effects is simply computed."""
        if block not in self._braced:
            self._braced[block] = bool(
                not block.condition or block.owner or self.schedule.cost(block) > self.worth_a_branch
            )
        return self._braced[block]

    def _scope(self, block: Block) -> Block:
        return next(each for each in block.outward() if self.is_braced(each))

    # Names

    def label(self, thing: Any, letter: str = "v") -> str:
        return self.names.setdefault((thing, letter), f"{letter}{len(self.names)}")

    def type_of(self, value: Value | Memory) -> str:
        return TYPES[value.kind]

    def name(self, value: Value) -> str:
        if value.operation in FREE:
            return str(value.data) if value.operation == "argument" else literal(value.kind, value.data)
        return f"({self.expression(value)})" if self._is_fused(value) else self.label(value)

    def _is_fused(self, value: Value) -> bool:
        """A product that is written within its one use can become a fused multiply-add."""
        uses = self.schedule.uses[value]
        return (
            value.operation == "multiply"
            and value.floating
            and value in self._addends
            and uses == [self.schedule.block_of[value]]
        )

    @property
    def _addends(self) -> set[Value]:
        if not hasattr(self, "_found_addends"):
            self._found_addends = {
                each
                for value in self.schedule.live
                if value.operation in ("add", "subtract")
                for each in value.operands
            }
        return self._found_addends

    def given_to(self, target: Value, value: Value) -> str:
        """The name of a value, in the form that `target` has."""
        return self.name(value)

    def array(self, memory: Memory) -> str:
        return memory.name or (self.label(memory, "a") if memory.is_local else self.name_table(memory))

    def _declare_arrays(self) -> None:
        for memory in self.schedule.arrays:
            if memory.is_local and self.has_scratch and memory.length > MOST_PRIVATE:
                pointer = f"GLOBAL {self.type_of(memory)} *"
                self.line(f"{pointer}{self.array(memory)} = ({pointer})SCRATCH({self.scratch_words}, {memory.length});")
                self.scratch_words += memory.length
            elif memory.is_local:
                self.line(f"{self.type_of(memory)} {self.array(memory)}[{max(memory.length, 1)}];")

    # Values

    def expression(self, value: Value) -> str:
        operation, kind, names = (
            value.operation,
            value.kind,
            [self.name(each) for each in value.operands[: 1 if value.operation == "ruled" else None]],
        )
        if operation in ("add", "subtract", "multiply", "left") and kind in ("i32", "i64"):
            # Unsigned, so that an overflow wraps and no compiler reasons a check away.
            return f"({TYPES[kind]})((u{kind[1:]}){names[0]} {SIGNS[operation]} (u{kind[1:]}){names[1]})"
        if operation in SIGNS:
            return f"{names[0]} {SIGNS[operation]} {names[1]}"
        if operation in ("min", "max"):
            return f"{names[0]} {'<' if operation == 'min' else '>'} {names[1]} ? {names[0]} : {names[1]}"
        if operation in ("fetch", "load"):
            return f"{self.array(value.data)}[{names[0]}]"
        if operation == "call":
            return f"{value.data}({', '.join(names)})"
        if operation == "reinterpret":
            return (
                f"smc_{kind}_of_bits({names[0]})"
                if value.floating
                else f"({TYPES[kind]})smc_bits_of_{value.operands[0].kind}({names[0]})"
            )
        forms = {"select": "{0} ? {1} : {2}", "not": "!{0}", "negate": "-{0}", "convert": f"({TYPES[kind]}){{0}}"}
        return forms.get(operation, "{0}").format(*names)

    def define(self, value: Value, text: str) -> None:
        self.line(f"{'' if value in self.declared else self.type_of(value) + ' '}{self.label(value)} = {text};")

    def statement(self, value: Value) -> None:
        operation, names = value.operation, [self.name(each) for each in value.operands if value.kind == ""]
        if operation in ("store", "accumulate"):
            self.line(f"{self.array(value.data)}[{names[0]}] {'=' if operation == 'store' else '+='} {names[1]};")
        elif operation == "fault":
            self.line(f"smc_report(int_tables, {value.data}, {', '.join(names)});")
        elif operation == "print":
            self.line(f"printf({', '.join([quoted(value.data), *names])});")
        elif operation == "keep":
            self.line(f"return {self.given_to(value, value.operands[0])};")
        elif not self._is_fused(value):
            self.define(value, "index" if operation == "lane" else self.expression(value))

    # Control

    def block(self, block: Block) -> None:
        for value in self.early[block]:
            self.line(f"{self.type_of(value)} {self.label(value)} = {self.zero(value)};")
        for item in self.schedule.items[block]:
            if isinstance(item, Gate) or item.operation == "if":
                for arm in item.arms if isinstance(item, Gate) else item.data:
                    if self.schedule.items[arm]:
                        self.arm(arm)
            elif item.operation == "loop":
                self.loop(item.data)
            elif item.operation == "each":
                self.each(item.data[0], self.name(item.operands[0]))
            else:
                self.statement(item)

    def zero(self, value: Value) -> str:
        return "0"

    def arm(self, block: Block) -> None:
        assert block.condition
        if self.is_braced(block):
            self.line(f"if ({'' if block.sense else '!'}{self.name(block.condition)}) {{")
        self.block(block)
        if self.is_braced(block):
            self.line("}")

    def each(self, body: Block, count: str) -> None:
        self.line(f"EACH(index, {count}) {{")
        self.block(body)
        self.line("}")

    def loop(self, loop: Loop) -> None:
        assert loop.again
        carried, results = (
            [value for value in values if value in self.schedule.live] for values in (loop.carried, loop.results)
        )
        for value in (*carried, *results):
            self.define(value, self.given_to(value, value.operands[0]))
        self.open_loop(loop)
        self.block(loop.body)
        for value in results:
            self.line(f"{self.label(value)} = {self.last(loop, value)};")
        self.test_loop(loop)
        for value in carried:
            self.line(f"{self.type_of(value)} {self.label(value, 'n')} = {self.given_to(value, value.operands[1])};")
        for value in carried:
            self.line(f"{self.label(value)} = {self.label(value, 'n')};")
        self.line("}")

    def open_loop(self, loop: Loop) -> None:
        self.line(
            f"ROLLED for (bool {self.label(loop, 'go')} = {self.name(loop.enters)}; {self.label(loop, 'go')};) {{"
        )

    def test_loop(self, loop: Loop) -> None:
        assert loop.again
        self.line(f"{self.label(loop, 'go')} = {self.name(loop.again)};")

    def last(self, loop: Loop, result: Value) -> str:
        return self.given_to(result, result.operands[1])
