"""The declared structs. One declaration gives both the C members and the layout of words on a device."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpusmc.model.tokens import Token, closing, constant, split

MOST_WORDS = 1024
MISSING = -(2**31)
# Ordinary words in a model that one of the three dialects reserves.
_RESERVED_WORDS = """global local private constant kernel half generic pipe read_only write_only uniform new
    delete class this template operator public protected friend virtual using namespace try catch throw export
    complex imaginary linux unix"""
RESERVED = frozenset(_RESERVED_WORDS.split())


def c_name(name: str) -> str:
    return f"{name}_" if name in RESERVED else name


@dataclass(frozen=True)
class Field:
    name: str
    integer: bool = False
    shape: tuple[int, ...] = ()
    default: tuple[float, ...] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def declaration(self) -> str:
        return f"{'int' if self.integer else 'real'} {c_name(self.name)}" + "".join(f"[{n}]" for n in self.shape)


class Word(NamedTuple):
    field: str
    label: str  # as users see it: position[0]
    path: str  # as C sees it
    integer: bool


@dataclass(frozen=True)
class Struct:
    fields: tuple[Field, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.fields)

    def __add__(self, other: "Struct") -> "Struct":
        return Struct(self.fields + other.fields)

    @cached_property
    def named(self) -> dict[str, Field]:
        return {field.name: field for field in self.fields}

    @cached_property
    def words(self) -> list[Word]:
        return [
            Word(field.name, field.name + index, c_name(field.name) + index, field.integer)
            for field in self.fields
            for index in ("".join(f"[{k}]" for k in place) for place in np.ndindex(field.shape))
        ]

    @cached_property
    def _integers(self) -> list[int]:
        return [number for number, word in enumerate(self.words) if word.integer]

    @cached_property
    def spans(self) -> dict[str, slice]:
        ends = np.cumsum([field.size for field in self.fields], dtype=int).tolist()
        return {field.name: slice(end - field.size, end) for field, end in zip(self.fields, ends, strict=True)}

    def split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Name the last axis, which runs over words."""
        lead = values.shape[:-1]
        return {field.name: values[..., self.spans[field.name]].reshape(lead + field.shape) for field in self.fields}

    def unpack(self, words: np.ndarray) -> dict[str, np.ndarray]:
        """As `split`, for stored words: an int keeps its bits in a float, and its value in a double."""
        named = self.split(words)
        for name, values in named.items():
            if self.named[name].integer:
                named[name] = values.copy().view(np.int32) if words.dtype == np.float32 else values.astype(np.int32)
        return named

    def pack(self, values: np.ndarray, dtype: Any) -> np.ndarray:
        """Turn float64 values, with words along the last axis and NaN for missing, into stored words."""
        words = values.astype(dtype)
        if self._integers:
            chosen = values[..., self._integers]
            whole = np.where(np.isnan(chosen), MISSING, chosen).astype(np.int32)
            words[..., self._integers] = whole.view(np.float32) if words.dtype == np.float32 else whole
        return words

    def values(self, words: np.ndarray) -> np.ndarray:
        """Stored words as float64 values."""
        with np.errstate(invalid="ignore"):
            values = words.astype(np.float64)
        if words.dtype == np.float32:
            values[..., self._integers] = words[..., self._integers].view(np.int32)
        return values


def _default(tokens: list[Token], field: Field, names: Mapping[str, float], at: Token) -> tuple[float, ...]:
    values = []
    for part in split([token for token in tokens if token.text not in ("{", "}")], ","):
        if part:
            value = constant(part, names)
            if (
                value is None
                or abs(value) > (2**31 - 1 if field.integer else math.inf)
                or (value % 1 and field.integer)
            ):
                raise part[0].error(
                    f"the default of {field.name} is not a constant {'int' if field.integer else 'number'}"
                )
            values.append(float(value) if abs(value) < 1e308 else math.inf if value > 0 else -math.inf)
    if values == [0]:
        values *= field.size
    if len(values) != field.size:
        raise at.error(f"{field.name} has {field.size} elements but {len(values)} defaults")
    return tuple(values)


def _field(tokens: list[Token], integer: bool, struct: str, names: Mapping[str, float], at: Token) -> Field:
    if not tokens or tokens[0].kind != "name":
        raise at.error(f"expected a field's name in struct {struct}; fields are real, int or arrays of them")
    name, index = tokens[0], 1
    shape: list[int] = []
    while index < len(tokens) and tokens[index].text == "[":
        end = closing(tokens, index)
        length = constant(tokens[index + 1 : end], names)
        if not isinstance(length, int) or length < 1:
            raise name.error(f"the length of {name.text} must be a positive whole constant")
        shape.append(length)
        index = end + 1
    field = Field(name.text, integer, tuple(shape))
    if field.size > MOST_WORDS or len(shape) > 8:
        raise name.error(f"{name.text} has more than {MOST_WORDS} elements or 8 axes; pass large arrays as tables")
    if index == len(tokens):
        return field
    if tokens[index].text != "=":
        raise tokens[index - 1].error(f"expected ';' after field {name.text}, found {tokens[index].text!r}")
    if struct != "Params":
        raise name.error(f"only fields of Params may have defaults, and {name.text} is in {struct}")
    return Field(name.text, integer, field.shape, _default(tokens[index + 1 :], field, names, name))


def parse_struct(name: Token, body: Sequence[Token], names: Mapping[str, float]) -> Struct:
    fields: dict[str, Field] = {}
    *statements, rest = split(body, ";")
    if rest:
        raise rest[-1].error(f"expected ';' at the end of struct {name.text}")
    for kind, *declarators in filter(None, statements):
        if kind.text not in ("real", "int"):
            raise kind.error(f"a field of {name.text} must be real or int, not {kind.text!r}")
        for tokens in split(declarators, ","):
            field = _field(tokens, kind.text == "int", name.text, names, kind)
            if field.name in fields:
                raise tokens[0].error(f"struct {name.text} has two fields named {field.name}")
            fields[field.name] = field
    if sum(field.size for field in fields.values()) > MOST_WORDS:
        raise name.error(f"struct {name.text} has more than {MOST_WORDS} numbers; pass large arrays as tables")
    return Struct(tuple(fields.values()))
