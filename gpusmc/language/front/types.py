"""C's types. A value is a row of slots, one for each number in it and two for each pointer."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Number:
    name: str
    rank: int
    bits: int  # 0 for `real`, which follows the precision
    signed: bool = True
    floating: bool = False

    def __str__(self) -> str:
        return self.name

    def kind(self, double: bool) -> str:
        """How the IR holds it."""
        if self.floating:
            return f"f{self.bits or (64 if double else 32)}"
        return "bool" if self.bits == 1 else f"{'i' if self.signed or self.bits < 32 else 'u'}{max(self.bits, 32)}"


@dataclass(frozen=True)
class Pointer:
    target: "Type"
    const: bool = False

    def __str__(self) -> str:
        return f"{'const ' * self.const}{self.target} *"


@dataclass(frozen=True)
class Array:
    element: "Type"
    length: int | None

    def __str__(self) -> str:
        inner = str(self.element).partition("[")
        return f"{inner[0]}[{self.length or ''}]{''.join(inner[1:])}"


class Member(NamedTuple):
    type: "Type"
    offset: int


class Record:
    """A struct, a union, or one of OpenCL's vectors. `complete` supplies the members when they are first needed."""

    def __init__(self, name: str, *, union: bool = False, element: Number | None = None) -> None:
        self.name, self.union, self.element = name, union, element
        self.complete: Callable[[], list[tuple[str, Type]]] | None = None

    def __str__(self) -> str:
        return self.name

    @functools.cached_property
    def members(self) -> dict[str, Member]:
        members, end = {}, 0
        for name, kind in self.complete() if self.complete else ():
            members[name] = Member(kind, 0 if self.union else end)
            end += size_of(kind)
        return members

    def find(self, name: str) -> Member | None:
        """A member, perhaps of one that has no name."""
        for key, (kind, offset) in self.members.items():
            if key == name:
                return self.members[key]
            if key.startswith(" ") and isinstance(kind, Record) and (inner := kind.find(name)):
                return Member(inner.type, offset + inner.offset)
        return None


Type = Number | Pointer | Array | Record

BOOL = Number("bool", 0, 1, signed=False)
CHAR, UCHAR = Number("char", 1, 8), Number("unsigned char", 2, 8, signed=False)
SHORT, USHORT = Number("short", 3, 16), Number("unsigned short", 4, 16, signed=False)
INT, UINT = Number("int", 5, 32), Number("unsigned", 6, 32, signed=False)
LONG, ULONG = Number("long", 7, 64), Number("unsigned long", 8, 64, signed=False)
FLOAT, REAL, DOUBLE = (
    Number(name, 9 + k, (32, 0, 64)[k], floating=True) for k, name in enumerate(("float", "real", "double"))
)
# A pointer's first slot names what it points into, and its second is an offset there.
REGION = Number("region", 5, 32)
# A slot that a union's members use in different ways holds bits.
RAW = Number("raw", 8, 64, signed=False)
VOID = Record("void")


@functools.cache
def vector_of(element: Number, count: int) -> Record:
    record = Record(f"{element}{count}", element=element)
    record.complete = lambda: [(f"s{k:x}", element) for k in range(count)]
    return record


NAMED: dict[str, Type] = {
    **dict.fromkeys(("uchar", "uint8_t"), UCHAR),
    **dict.fromkeys(("ushort", "uint16_t"), USHORT),
    **dict.fromkeys(("uint", "u32", "uint32_t"), UINT),
    **dict.fromkeys(("ulong", "u64", "uint64_t", "size_t"), ULONG),
    **dict.fromkeys(("i64", "int64_t", "ptrdiff_t"), LONG),
    **{"real": REAL, "bool": BOOL, "int8_t": CHAR, "int16_t": SHORT, "int32_t": INT},
    **{
        f"{name}{count}": vector_of(element, count)
        for name, element in {"float": FLOAT, "double": DOUBLE, "int": INT, "uint": UINT, "long": LONG}.items()
        for count in (2, 3, 4, 8, 16)
    },
}


def size_of(kind: Type) -> int:
    """In slots."""
    if isinstance(kind, Array):
        return (kind.length or 0) * size_of(kind.element)
    if isinstance(kind, Record):
        return max((member.offset + size_of(member.type) for member in kind.members.values()), default=0)
    return 2 if isinstance(kind, Pointer) else 1


@functools.lru_cache(maxsize=512)
def layout_of(kind: Type) -> tuple[Number, ...]:
    if isinstance(kind, Array):
        return layout_of(kind.element) * (kind.length or 0)
    if isinstance(kind, Record):
        slots: dict[int, Number] = {}
        for member in kind.members.values():
            for place, slot in enumerate(layout_of(member.type), member.offset):
                slots[place] = slot if slots.get(place, slot) == slot else RAW
        return tuple(slots.values())
    return (REGION, INT) if isinstance(kind, Pointer) else (kind,)


def bytes_of(kind: Type, double: bool) -> tuple[int, int]:
    """C's size and alignment."""
    if isinstance(kind, Array):
        size, alignment = bytes_of(kind.element, double)
        return size * (kind.length or 0), alignment
    if isinstance(kind, Record):
        end, widest = 0, 1
        for size, alignment in (bytes_of(member.type, double) for member in kind.members.values()):
            end, widest = max(end, size) if kind.union else end + -end % alignment + size, max(widest, alignment)
        return end + -end % widest, widest
    size = 8 if isinstance(kind, Pointer) else max((kind.bits or (64 if double else 32)) // 8, 1)
    return size, size


def promoted(kind: Number) -> Number:
    return INT if kind.rank < INT.rank else kind


def common(left: Number, right: Number) -> Number:
    """C's usual arithmetic conversions, with `real` between float and double."""
    return promoted(left if left.rank > right.rank else right)


def innermost(kind: Type) -> Type:
    return innermost(kind.element) if isinstance(kind, Array) else kind
