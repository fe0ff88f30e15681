"""C for a vector of particles at a time, in the types of kernels/dialects/vectors.cl.

What is the same for all of them stays scalar. A branch or loop on which they differ runs under a mask.
"""

from collections.abc import Callable

from gpusmc.language.back.scalars import SIGNS, TYPES, ScalarWriter, quoted
from gpusmc.language.middle.ir import Block, Loop, Memory, Value
from gpusmc.language.middle.variation import diverges, varying_values

# In additions. A test of a mask is often mispredicted, so it must save more than a scalar test does.
WORTH_A_TEST = 45


class VectorWriter(ScalarWriter):
    """`name_function` declares the vector form of a library function, and returns its name."""

    def __init__(
        self,
        root: Block,
        name_table: Callable[[Memory], str],
        name_function: Callable[[str], str],
        *,
        has_scratch: bool = False,
        is_helper: bool = False,
    ) -> None:
        super().__init__(root, name_table, has_scratch=has_scratch)
        self.name_function, self.varying = name_function, varying_values(self.schedule.live, arguments_vary=is_helper)
        self.mask, self.partial = "mask", False  # the particles at work, and whether any real ones may not be
        self.position = "position" if is_helper else "index"

    def is_braced(self, block: Block) -> bool:
        if block.condition in self.varying and block not in self._braced:
            self._braced[block] = self.schedule.cost(block) > WORTH_A_TEST
        return super().is_braced(block)

    def type_of(self, value: Value | Memory) -> str:
        return f"vector_{value.kind}" if value in self.varying else TYPES[value.kind]

    def zero(self, value: Value) -> str:
        return f"spread_{value.kind}(0)" if value in self.varying else "0"

    def vector(self, value: Value) -> str:
        return self.name(value) if value in self.varying else f"spread_{value.kind}({self.name(value)})"

    def given_to(self, target: Value, value: Value) -> str:
        return self.vector(value) if target in self.varying or target.operation == "keep" else self.name(value)

    def _in_lane(self, value: Value) -> str:
        return f"{self.name(value)}[lane]" if value in self.varying else self.name(value)

    # Memory

    def _split(self, index: Value) -> tuple[str, Value]:
        """An index into a kernel's buffer, as what all particles share plus what they do not."""
        if index.operation == "convert" and index.operands[0].kind in ("i32", "i64", "u64") and index.kind != "i32":
            return self._split(index.operands[0])
        shared = [operand for operand in index.operands if operand not in self.varying]
        if index.operation == "add" and shared:
            rest, own = self._split(index.operands[index.operands[0] is shared[0]])
            return f" + {self.name(shared[0])}{rest}", own
        return "", index

    def _address(self, memory: Memory, index: Value) -> tuple[str, Value]:
        shared, own = self._split(index) if memory.name and not memory.name.endswith("_tables") else ("", index)
        return f"({self.array(memory)}{shared})", own

    def _load(self, value: Value) -> str:
        memory, index, kind = value.data, value.operands[0], value.kind
        if index not in self.varying:
            return f"{self.array(memory)}[{self.name(index)}]"
        base, own = self._address(memory, index)
        if own.operation == "lane":
            return f"LOAD({kind}, {base} + index)"
        # A particle that is not at work may hold any index.
        self.line(f"vector_{own.kind} {self.label(value, 'i')} = {self.name(own)} & CONVERT({own.kind}, {self.mask});")
        return f"{'GATHER_OWN' if memory in self.varying else 'GATHER'}({kind}, {base}, {self.label(value, 'i')})"

    def _store(self, memory: Memory, index: Value, value: Value) -> None:
        kind = memory.kind
        if index not in self.varying:
            place = f"{self.array(memory)}[{self.name(index)}]"
        elif (found := self._address(memory, index))[1].operation == "lane" and memory.name:
            old = f"LOAD({kind}, {found[0]} + index)"
            new = f"choose_{kind}({self.mask}, {self.vector(value)}, {old})" if self.partial else self.vector(value)
            self.line(f"STORE({kind}, {found[0]} + index, {new});")
            return
        else:
            own = "[lane]" * (memory in self.varying)
            element = f"{self.array(memory)}[{self.name(index)}[lane]]{own}"
            self.line(f"EACH_ACTIVE({self.mask}) {element} = {self._in_lane(value)};")
            return
        new = self.vector(value)
        self.line(f"{place} = choose_{kind}({self.mask}, {new}, {place});" if self.partial else f"{place} = {new};")

    # Values

    def expression(self, value: Value) -> str:
        operation, kind, operands = value.operation, value.kind, value.operands
        if operation == "any":
            return f"any_of({self.mask} & {self.vector(operands[0])})"
        if value not in self.varying:
            return super().expression(value)
        if operation in ("fetch", "load"):
            return self._load(value)
        if operation == "pooled":
            return f"pooled_{value.data}(stream, {self.position})"
        if operation == "select" and operands[0] not in self.varying:
            return f"{self.name(operands[0])} ? {self.vector(operands[1])} : {self.vector(operands[2])}"
        names = [self.vector(operand) for operand in operands[: 1 if operation == "ruled" else None]]
        if operation in ("less", "at_most", "equal"):
            return f"CONVERT(bool, {names[0]} {SIGNS[operation]} {names[1]})"
        if operation in ("add", "subtract", "multiply", "left") and kind in ("i32", "i64"):
            return f"(vector_{kind})((vector_u{kind[1:]}){names[0]} {SIGNS[operation]} (vector_u{kind[1:]}){names[1]})"
        if operation in SIGNS:
            return f"{names[0]} {SIGNS[operation]} {names[1]}"
        if operation == "convert":
            return f"CONVERT({kind}, {'-' * (operands[0].kind == 'bool')}{names[0]})"
        if operation in ("call", "draw"):
            given = [*(["stream", self.position, self.mask] if operation == "draw" else []), *names]
            return f"{self.name_function(value.data)}({', '.join(given)})"
        if operation in ("select", "min", "max"):
            return f"{'choose' if operation == 'select' else operation}_{kind}({', '.join(names)})"
        return {"not": "~{0}", "negate": "-{0}", "reinterpret": f"(vector_{kind}){{0}}"}.get(operation, "{0}").format(
            *names
        )

    def statement(self, value: Value) -> None:
        operation, operands = value.operation, value.operands
        if operation == "store" and (value.data in self.varying or operands[0] in self.varying):
            self._store(value.data, *operands)
        elif operation == "accumulate":
            element = f"{self.array(value.data)}[{self.name(operands[0])}]"
            self.line(f"{element} += sum_of({self.mask}, {self.vector(operands[1])});")
        elif operation in ("fault", "print"):
            head = f"smc_report(int_tables, {value.data}" if operation == "fault" else f"printf({quoted(value.data)}"
            self.line(f"EACH_ACTIVE({self.mask}) {', '.join([head, *map(self._in_lane, operands)])});")
        elif operation == "lane":
            self.define(value, "LANE_NUMBERS + spread_i32(index)")
        else:
            super().statement(value)

    # Control

    def arm(self, block: Block) -> None:
        assert block.condition
        if block.condition not in self.varying:
            return super().arm(block)
        outer, mask = (self.mask, self.partial), self.label(block, "m")
        self.line(f"vector_bool {mask} = {self.mask} & {'' if block.sense else '~'}{self.name(block.condition)};")
        self.mask, self.partial = mask, True
        if self.is_braced(block):
            self.line(f"if (any_of({mask})) {{")
        self.block(block)
        if self.is_braced(block):
            self.line("}")
        self.mask, self.partial = outer
        return None

    def each(self, body: Block, count: str) -> None:
        self.line(f"ROLLED for (int index = 0; index < {count}; index += VECTOR_LANES) {{")
        self.line(f"vector_bool mask = lanes_below({count} - index);")
        self.block(body)
        self.line("}")

    def loop(self, loop: Loop) -> None:
        outer = self.mask, self.partial
        super().loop(loop)
        self.mask, self.partial = outer

    def open_loop(self, loop: Loop) -> None:
        if not diverges(loop.body, self.varying):
            return super().open_loop(loop)
        mask = self.label(loop, "m")
        self.line(f"ROLLED for (vector_bool {mask} = {self.mask} & {self.vector(loop.enters)}; any_of({mask});) {{")
        self.mask, self.partial = mask, True
        return None

    def test_loop(self, loop: Loop) -> None:
        assert loop.again
        if not diverges(loop.body, self.varying):
            return super().test_loop(loop)
        return self.line(f"{self.mask} &= {self.vector(loop.again)};")

    def last(self, loop: Loop, result: Value) -> str:
        found = super().last(loop, result)
        return (
            f"choose_{result.kind}({self.mask}, {found}, {self.label(result)})"
            if diverges(loop.body, self.varying)
            else found
        )
