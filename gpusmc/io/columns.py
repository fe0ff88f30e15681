"""Columns from any source, and matching them to a model's fields."""

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import DataError
from gpusmc.io import cells
from gpusmc.language.structs import Field

Choice = str | int | Sequence[str | int]


def plain_name(name: object) -> str:
    """Letter case, and spaces for underscores, do not count."""
    return re.sub(r"[\s_]+", "_", cells.tidy(str(name))).casefold()


def spellings(wanted: Field) -> list[list[str]]:
    """The ways in which a table may name a field's elements."""
    if not wanted.shape:
        return [[wanted.name]]
    places = list(np.ndindex(wanted.shape))
    forms = [[wanted.name + "".join(f"[{k}]" for k in place) for place in places]]
    forms += [
        [f"{wanted.name}{joint}{k + base}" for k in range(wanted.size)] for base in (0, 1) for joint in ("_", "", ".")
    ]
    return forms


@dataclass
class Columns:
    """A table. A column is a list of text cells or an array, which may have further axes."""

    origin: str
    values: list[Any]
    names: list[str] | None = None
    lines: Sequence[int] | None = None
    delimiter: str | None = None
    empty_lines: list[int] = field(default_factory=list)

    def where(self, column: int) -> cells.Where:
        label = repr(self.names[column]) if self.names else column + 1
        lines = self.lines
        return lambda row: f"{self.origin}, {f'line {lines[row]}' if lines else f'row {row}'}, column {label}"

    def find(self, name: str | int) -> int | None:
        if isinstance(name, int):
            return name if 0 <= name < len(self.values) else None
        names = self.names or []
        found = [k for k, own in enumerate(names) if own == name]
        found = found or [k for k, own in enumerate(names) if plain_name(own) == plain_name(name)]
        if len(found) > 1:
            raise DataError(f"{self.origin} has {len(found)} columns named {name!r}")
        return found[0] if found else None

    def require(self, name: str | int, purpose: str) -> int:
        if (found := self.find(name)) is None:
            has = checks.suggestion(name, self.names) if self.names else f"it has {len(self.values)}, with no names"
            raise DataError(f"{self.origin} has no column {name!r} for {purpose}; {has}")
        return found

    def _match(self, wanted: Field, chosen: Choice | None) -> list[int]:
        if chosen is not None:
            return [self.require(name, wanted.name) for name in ([chosen] if isinstance(chosen, str | int) else chosen)]
        for form in [[wanted.name], *spellings(wanted)]:
            found = [self.find(name) for name in form]
            if None not in found:
                if form[0].endswith("0") and wanted.shape and self.find(f"{form[0][:-1]}{wanted.size}") is not None:
                    raise DataError(
                        f"{self.origin} has more columns like {form[0]!r} than the {wanted.size} of {wanted.name}"
                    )
                return [place for place in found if place is not None]
        raise DataError(
            f"{self.origin} has no column for the field {wanted.declaration}; its columns are "
            f"{', '.join(map(repr, (self.names or [])[:30]))}. Rename one, or choose it with "
            f"gpusmc.Series(data, columns={{{wanted.name!r}: ...}}) or --column {wanted.name}=..."
        )

    def places(
        self, fields: Sequence[Field], mapping: Mapping[str, Choice], skip: int | None = None
    ) -> list[list[int]]:
        """The columns of each field: by name, or in order if the table has no names."""
        if self.names is not None:
            return [self._match(wanted, mapping.get(wanted.name)) for wanted in fields]
        if mapping:
            if unmapped := [wanted.name for wanted in fields if wanted.name not in mapping]:
                raise DataError(f"{self.origin} has no header, so {unmapped[0]} needs a column number too")
            return [self._match(wanted, mapping[wanted.name]) for wanted in fields]
        free, size = [k for k in range(len(self.values)) if k != skip], sum(wanted.size for wanted in fields)
        if len(free) != size and fields:
            listing = "; ".join(wanted.declaration for wanted in fields)
            raise DataError(f"{self.origin} has {len(free)} unnamed columns, but the model reads {size}: {listing}")
        return [[free.pop(0) for _ in range(wanted.size)] for wanted in fields]

    def read(self, fields: Sequence[Field], places: Sequence[Sequence[int]]) -> np.ndarray:
        """The fields' values as (rows, words), with NaN for missing."""
        used = [place for group in places for place in group]
        texts = {place: text for place in used if (text := _as_text(self.values[place])) is not None}
        placed = [(text, self.where(place)) for place, text in texts.items()]
        decimal = cells.decimal_mark(placed, self.delimiter) if texts else "."
        parts = []
        for wanted, group in zip(fields, places, strict=True):
            blocks = [self._block(place, texts.get(place), decimal, wanted) for place in group]
            if (width := sum(block.shape[1] for block in blocks)) != wanted.size:
                raise DataError(
                    f"{self.origin} gives {width} numbers a row for {wanted.declaration}, not {wanted.size}"
                )
            parts += blocks
        lengths = {len(part) for part in parts} or {len(self.values[0]) if self.values else 0}
        if len(lengths) > 1:
            raise DataError(f"the columns of {self.origin} differ in length: {sorted(lengths)}")
        return np.concatenate(parts, axis=1) if parts else np.zeros((lengths.pop(), 0))

    def _block(self, place: int, text: list[str] | None, decimal: str, wanted: Field) -> np.ndarray:
        given, where = self.values[place], self.where(place)
        if text is None and given.dtype.kind not in "biuf":
            raise DataError(f"{where(0)}: values of type {given.dtype} are not real numbers")
        width = 1 if isinstance(given, list) else math.prod(given.shape[1:])
        if text is None:
            block = np.ma.filled(given.astype(np.float64), np.nan)
        else:
            block = cells.numbers(text, decimal, lambda cell: where(cell // width))
        block = block.reshape(len(given), width)
        bad = np.isinf(block)
        if wanted.integer:
            bad |= (np.abs(block) >= 2**31) | (np.floor(block) < block)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            kind = "a 32-bit integer" if wanted.integer else "a finite number"
            raise DataError(f"{where(row)}: {block[row, column]:.15g} is not {kind}, as {wanted.name} must be")
        return block

    def times(self, place: int) -> np.ndarray:
        """A column as a time axis; dates become days since 1970."""
        given = self.values[place]
        if not isinstance(given, list) and given.dtype.kind in "mM":
            since = given - np.datetime64(0, "D") if given.dtype.kind == "M" else given
            return np.asarray(since / np.timedelta64(1, "D"))
        text = _as_text(given)
        if text and cells.is_date(text[0]):
            return cells.dates(text, self.where(place))
        return self.read([Field("time")], [[place]])[:, 0]


def cell_text(value: Any) -> str:
    if value is None or value is np.ma.masked:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return cells.tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def _as_text(column: Any) -> list[str] | None:
    if isinstance(column, list):
        return column
    return [cell_text(value) for value in column.ravel()] if column.dtype.kind in "OUST" else None


def _array(values: Any, origin: str) -> np.ndarray:
    try:
        array: np.ndarray = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
        if array.dtype == object and array.ndim == 1 and len(array) and np.ndim(array[0]):
            array = np.array(list(array))  # a data frame's column of vectors
    except (ValueError, TypeError):
        raise DataError(f"the rows of {origin} differ in length") from None
    if array.ndim == 0 and array.dtype.kind == "O":
        raise DataError(
            f"{origin} must be an array, a mapping of columns, a data frame or a path, not {type(values).__name__}"
        )
    return array.reshape(1) if array.ndim == 0 else array


def in_memory(data: Any, origin: str = "the data") -> Columns:
    """An array, a mapping of columns, or a pandas or Polars frame."""
    if hasattr(data, "columns") and not isinstance(data, Mapping):
        names = list(data.columns)
        if names == list(range(len(names))):
            return in_memory(data.to_numpy(), origin)
        parts = [data.iloc[:, k] if hasattr(data, "iloc") else data[name] for k, name in enumerate(names)]
        if (index := getattr(getattr(data, "index", None), "name", None)) and index not in names:
            names, parts = [*names, index], [*parts, data.index]
        return Columns(origin, [_array(part.to_numpy(), origin) for part in parts], list(map(str, names)))
    if isinstance(data, Mapping):
        return Columns(
            origin, [_array(values, f"column {name!r}") for name, values in data.items()], list(map(str, data))
        )
    array = _array(data, origin)
    if array.dtype.names:
        return in_memory({name: array[name] for name in array.dtype.names}, origin)
    return Columns(origin, list(array.reshape(len(array), math.prod(array.shape[1:])).T))
