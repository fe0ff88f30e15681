"""The declared structs. One declaration gives both the C members and the layout of words on a device."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpusmc.language.supports import Support

MOST_WORDS, MOST_ROW_WORDS = 1024, 65_536  # in what a particle carries, and in a row
UNBOUNDED = Support()
MISSING = -(2**31)
STRUCTS = ("State", "Params", "Data", "Covariates", "Accumulators")


@dataclass(frozen=True)
class Field:
    name: str
    integer: bool = False
    shape: tuple[int, ...] = ()
    default: tuple[float, ...] | None = None
    support: Support = UNBOUNDED

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def declaration(self) -> str:
        kind = self.support.shape or f"{'int' if self.integer else 'real'}{self.support}"
        return f"{kind} {self.name}" + "".join(f"[{n}]" for n in self.shape)


class Word(NamedTuple):
    field: str
    label: str  # as users and C see it: position[0]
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
            Word(field.name, field.name + index, field.integer)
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

    def misfits(self, values: np.ndarray) -> bool:
        """Whether any int, with words along the last axis, is neither missing nor a whole number of 32 bits."""
        if not self._integers:
            return False
        chosen = values[..., self._integers]
        return bool(((np.abs(chosen) >= 2**31) | (np.floor(chosen) < chosen)).any())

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
        if len(self._integers) == 1 == values.size // values.shape[-1]:  # a live row, whose one int is `t`
            whole = MISSING if (value := values.item(place := self._integers[0])) != value else int(value)
            words.view(np.int32 if words.itemsize == 4 else dtype).flat[place] = whole
        elif self._integers:
            chosen = values[..., self._integers]
            ints = np.where(np.isnan(chosen), MISSING, chosen).astype(np.int32)
            words[..., self._integers] = ints.view(np.float32) if words.dtype == np.float32 else ints
        return words

    def values(self, words: np.ndarray) -> np.ndarray:
        """Stored words as float64 values."""
        with np.errstate(invalid="ignore"):
            values = words.astype(np.float64)
        if words.dtype == np.float32:
            values[..., self._integers] = words[..., self._integers].view(np.int32)
        return values


def clock_beside(row: Struct) -> Struct:
    """The fields that the library adds to a row. The model's own take precedence."""
    return Struct(
        tuple(field for field in (Field("t", integer=True), Field("time"), Field("dt")) if field.name not in row.named)
    )
