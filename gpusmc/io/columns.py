"""Columns from any source, and matching them to a model's fields."""

import dataclasses
import datetime
import functools
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import DataError, warn
from gpusmc.io import cells, codes
from gpusmc.io.reading import Reading, plain_name
from gpusmc.language.structs import Field, Struct

Choice = str | int | Sequence[str | int]


@functools.lru_cache(maxsize=64)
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
    """A table. A column is a list of text cells or an array, which may have further axes.

    A row's place in its source is `line_word` and its entry in `lines`. `codes` are the numbers that the file's notes
    call missing, and `headings` the lines of its header, if it has several.
    """

    origin: str
    values: list[Any]
    names: list[str] | None = None
    lines: Sequence[Any] | None = None
    delimiter: str | None = None
    empty_lines: list[int] = field(default_factory=list)
    reading: Reading = field(default_factory=Reading)
    codes: tuple[float, ...] = ()
    headings: Sequence[Sequence[str]] = ()
    other_names: dict[int, list[str]] = field(default_factory=dict)
    line_word: str = "line"
    is_file: bool = False
    is_stream: bool = False

    @property
    def count(self) -> int:
        return len(self.values[0]) if self.values else 0

    def named(self, names: Sequence[str] | None, lines: Sequence[Sequence[str]]) -> "Columns":
        """Under a header of several lines, columns that share a name are told apart by the rest."""
        if names is None:
            return self
        table = dataclasses.replace(self, names=list(names[: len(self.values)]), headings=lines)
        assert table.names is not None
        counts = Counter(table.names)
        for place, name in enumerate(table.names if len(lines) > 1 else ()):
            if counts[name] > 1 or not name:
                table.names[place] = " ".join(line[place] for line in lines if place < len(line) and line[place])
        return table

    def spellings(self, place: int) -> list[str]:
        """A column also answers to each line of its heading, to two of them joined, and to its name with no unit."""
        if self.names is None:
            return []
        parts = [line[place] for line in self.headings[-6:] if place < len(line) and line[place]]
        joined = [" ".join(pair) for pair in itertools.permutations(parts, 2)]
        bracketed = re.fullmatch(r"(.*\S)\s+[(\[]([^()\[\]]+)[)\]]", self.names[place][:300])
        return [
            self.names[place],
            *parts,
            *joined,
            *(bracketed.groups() if bracketed else ()),
            *self.other_names.get(place, ()),
        ]

    @functools.cached_property
    def _places(self) -> dict[tuple[str, bool], list[int]]:
        """By each name as it is spelt, and as a plain name."""
        places = defaultdict(list)
        for place, name in enumerate(self.names or ()):
            places[name, True].append(place)
            places[plain_name(name), False].append(place)
        return dict(places)

    @functools.cached_property
    def _other_places(self) -> dict[str, list[int]]:
        places = defaultdict(list)
        for place in range(len(self.names or ())):
            for name in set(map(plain_name, self.spellings(place))):
                places[name].append(place)
        return dict(places)

    def where(self, column: int) -> cells.Where:
        label = repr(self.names[column]) if self.names else column + 1
        lines, word = self.lines, self.line_word
        return lambda row: f"{self.origin}, {f'{word} {lines[row]}' if lines else f'row {row}'}, column {label}"

    def text(self, place: int, most: int | None = None) -> list[str]:
        """The first cells of a column."""
        column = self.values[place][:most]
        return column if isinstance(column, list) else [cell_text(value) for value in column]

    def taken(self, rows: Sequence[int]) -> "Columns":
        rows, count = list(rows), self.count
        if len({len(column) for column in self.values}) > 1:
            count = Counter(map(len, self.values)).most_common(1)[0][0]
        values = [
            column
            if len(column) != count
            else [column[row] for row in rows]
            if isinstance(column, list)
            else column[rows]
            for column in self.values
        ]
        lines = [self.lines[row] for row in rows] if self.lines else rows
        empty = sorted(set(self.empty_lines) & set(lines)) if self.empty_lines else []
        return dataclasses.replace(
            self, values=values, lines=lines, empty_lines=empty, line_word=self.line_word if self.lines else "row"
        )

    def find(self, name: str | int) -> int | None:
        if isinstance(name, int):
            return name if 0 <= name < len(self.values) else None
        plain = plain_name(name)
        found = self._places.get((name, True)) or self._places.get((plain, False)) or self._other_places.get(plain, [])
        if any(self.text(place) != self.text(found[0]) for place in found[1:]):
            whole = dict.fromkeys((self.names or [])[place] for place in found[:8])
            choices = f"; choose from {', '.join(map(repr, whole))}" * (len(whole) > 1)
            raise DataError(f"{self.origin} has {len(found)} columns named {name!r}{choices}")
        return found[0] if found else None

    def has(self, wanted: Field) -> bool:
        return any(self.find(form[0]) is not None for form in [[wanted.name], *spellings(wanted)])

    def require(self, name: str | int, purpose: str) -> int:
        if (found := self.find(name)) is None:
            has = checks.suggestion(name, self.names) if self.names else f"it has {len(self.values)}, with no names"
            raise DataError(f"{self.origin} has no column {name!r} for {purpose}; {has}")
        return found

    def _match(self, wanted: Field, chosen: Choice | None) -> list[int]:
        if chosen is not None:
            return [self.require(name, wanted.name) for name in ([chosen] if isinstance(chosen, str | int) else chosen)]
        for form in [[wanted.name], *spellings(wanted)]:
            if self.find(form[0]) is not None and None not in (found := [self.find(name) for name in form]):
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
        return [free[span] for span in Struct(tuple(fields)).spans.values()]

    def read(self, fields: Sequence[Field], places: Sequence[Sequence[int]], *, has_codes: bool = True) -> np.ndarray:
        """The fields' values as (rows, words), with NaN for missing."""
        used = [place for group in places for place in group]
        texts = {
            place: cells.without_percent(text, self.where(place), self.reading.marks)
            for place in used
            if (text := _as_text(self.values[place])) is not None
        }
        placed = [(text, self.where(place)) for place, text in texts.items()]
        others = (
            (text, self.where(k)) for k, text in enumerate(self.values) if k not in texts and isinstance(text, list)
        )
        decimal = self.reading.decimal or (cells.decimal_mark(placed, others, self.delimiter) if texts else ".")
        parts = []
        for wanted, group in zip(fields, places, strict=True):
            blocks = [self._block(place, texts.get(place), decimal, wanted, has_codes) for place in group]
            if (width := sum(block.shape[1] for block in blocks)) != wanted.size:
                raise DataError(
                    f"{self.origin} gives {width} numbers a row for {wanted.declaration}, not {wanted.size}"
                )
            parts += blocks
        lengths = {len(part) for part in parts} or {len(self.values[0]) if self.values else 0}
        if len(lengths) > 1:
            raise DataError(f"the columns of {self.origin} differ in length: {sorted(lengths)}")
        return np.concatenate(parts, axis=1) if parts else np.zeros((lengths.pop(), 0))

    def _block(self, place: int, text: list[str] | None, decimal: str, wanted: Field, has_codes: bool) -> np.ndarray:
        given, where = self.values[place], self.where(place)
        if is_ragged(given):
            raise DataError(f"the rows of {self.origin} differ in length")
        if text is None and given.dtype.kind not in "biuf":
            raise DataError(f"{where(0)}: values of type {given.dtype} are not real numbers")
        width = 1 if isinstance(given, list) else math.prod(given.shape[1:])
        if text is None:
            block = np.ma.filled(given.astype(np.float64), np.nan)
        else:
            block = cells.numbers(text, decimal, lambda cell: where(cell // width), self.reading.marks)
        block = block.reshape(len(given), width)
        if has_codes and block.size:
            self._blank_codes(block, decimal, where)
        bad = np.isinf(block)
        if wanted.integer:
            bad |= (np.abs(block) >= 2**31) | (np.floor(block) < block)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            kind = "a 32-bit integer" if wanted.integer else "a finite number"
            raise DataError(f"{where(row)}: {block[row, column]:.15g} is not {kind}, as {wanted.name} must be")
        return block

    def _blank_codes(self, block: np.ndarray, decimal: str, where: cells.Where) -> None:
        missing = self.reading.missing
        for mark in missing or ():
            if (code := cells.number(mark, decimal) if isinstance(mark, str) else mark) is not None:
                block[codes.matches(block, code)] = np.nan
        if self.codes and missing != ():
            codes.blank_declared(block, self.codes, where)
        if missing is None and len(block) > 2:
            codes.warn_of_undeclared(block, where)

    def warn_if_empty(self, fields: Sequence[Field], places: Sequence[Sequence[int]], values: np.ndarray) -> None:
        for (name, span), group in zip(Struct(tuple(fields)).spans.items(), places, strict=True):
            empty = np.isnan(values[:, span]).all(axis=0)
            if empty.all() or (self.is_file and len(group) == len(empty) and empty.any()):
                column = self.where(group[int(empty.argmax())])(0).rpartition(", column ")[2]
                warn(
                    f"{self.origin} has no values in column {column}, so {name} is missing in every row; choose "
                    "another with columns= (--column)"
                )


def cell_text(value: Any) -> str:
    if value is None or value is np.ma.masked or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return cells.tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def _as_text(column: Any) -> list[str] | None:
    if isinstance(column, list):
        return column
    return [cell_text(value) for value in column.ravel()] if column.dtype.kind in "OUST" else None


def is_ragged(column: Any) -> bool:
    """Whether each row holds a list of its own length."""
    return getattr(column, "dtype", None) == np.dtype(object) and column.ndim == 1 and any(map(_is_list, column))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def _array(values: Any, origin: str) -> np.ndarray:
    try:
        array: np.ndarray = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
        if is_ragged(array):
            array = np.array(list(array))  # a data frame's column of vectors
    except (ValueError, TypeError):
        if not all(value is None or _is_list(value) for value in values):
            raise DataError(f"the rows of {origin} differ in length") from None
        return np.fromiter(values, object, len(values))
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
