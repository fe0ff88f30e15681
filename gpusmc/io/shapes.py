"""Choosing a table's rows, and turning one whose series lie across it."""

import dataclasses
import datetime
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import DataError, warn
from gpusmc.io import cells, dates
from gpusmc.io.columns import Choice, Columns, cell_text
from gpusmc.io.headings import dates_across
from gpusmc.io.reading import listed, plain_name
from gpusmc.language.structs import Field

TIME_NAMES = ["time", "date", "year", "period", "time_period", "month", "quarter", "week", "day"]


def with_keys_apart(table: Columns) -> Columns:
    """Eurostat joins a series' keys in one column, `unit,geo\\TIME_PERIOD`, and writes flags after the values."""
    if not table.names or not isinstance(table.values[0], list) or not re.fullmatch(r"[\w,]+\\\w+", table.names[0]):
        return table
    names, keys = table.names[0].partition("\\")[0].split(","), [cell.split(",") for cell in table.values[0]]
    if any(len(key) != len(names) for key in keys):
        return table
    values = [[re.sub(r"\s*[ @][A-Za-z@]+$", "", cell) for cell in column] for column in table.values[1:]]
    parts = [[key[k] for key in keys] for k in range(len(names))]
    return dataclasses.replace(table, values=parts + values, names=names + table.names[1:], headings=())


def without_empty_lines(table: Columns, all_used: bool) -> Columns:
    """A line of bare delimiters is an empty row, unless it could only have held observations."""
    if not table.empty_lines or table.lines is None:
        return table
    if all_used:
        if len(table.values) > 1:
            warn(f"{table.origin}, line {table.empty_lines[0]}: taking a row of empty cells as missing observations")
        return table
    empty = set(table.empty_lines)
    if not (kept := [k for k, number in enumerate(table.lines) if number not in empty]):
        raise DataError(f"{table.origin} has no rows")
    return table.taken(kept)


def _key(value: Any) -> str | float:
    """1 and 1.0 are alike, and so are a date and its midnight."""
    text = cell_text(value)
    if isinstance(value, datetime.date | np.datetime64) or dates.is_date(text):
        return re.sub(r"[T ]00:00(:00(\.0+)?)?$", "", text)
    number = cells.number(text, ".")
    return text.casefold() if number is None or number != number else number


def groups(table: Columns, place: int) -> dict[str, list[int]]:
    """The rows of each label in a column."""
    found = defaultdict(list)
    for row, label in enumerate(table.text(place)):
        found[label].append(row)
    return found


def _with_columns_chosen(table: Columns, name: Any, value: Any) -> Columns | None:
    """A line of the header, such as yfinance's `Ticker`, may label the columns."""
    for line in table.headings if len(table.headings) > 1 and isinstance(value, str) else ():
        if plain_name(line[0]) == plain_name(name) and value in line[1:]:
            kept = [0, *(k for k, label in enumerate(line[: len(table.values)]) if k and label == value)]
            lines = [
                [other[k] if k < len(other) else "" for k in kept] for other in table.headings if other is not line
            ]
            return dataclasses.replace(table, values=[table.values[k] for k in kept]).named(lines[0], lines)
    return None


def selected(table: Columns, where: Mapping[Any, Any], *, may_be_empty: bool = False) -> Columns:
    for name, values in where.items():
        if narrowed := _with_columns_chosen(table, name, values):
            table = narrowed
            continue
        labels, rows = groups(table, table.require(name, "where")), set[int]()
        for value in listed(values):
            key = _key(value)
            found = [label for label in labels if label == value] or [label for label in labels if _key(label) == key]
            # Offices write a code with its meaning: "DE:Germany".
            found = found or [label for label in labels if key in map(_key, label.split(":", 1))]
            if not found and not may_be_empty:
                close = checks.suggestion(value, list(labels)[:2000]).partition("(choose")[0].partition("choose")[0]
                raise DataError(
                    f"{table.origin} has no row where {name} is {value!r}; {close}it has {_listing(list(labels))}"
                )
            rows.update(*(labels[label] for label in found))
        table = table.taken(sorted(rows))
    return table


def _listing(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:8])) + f" and {len(names) - 8:,} more" * (len(names) > 8)


def _as_one_series(
    table: Columns, values: Sequence[Any], clock: list[str] | None, field: str, places: list[Any]
) -> Columns:
    """`places` say where each new row came from."""
    columns, names = [*values, *[clock] * bool(clock)], [field, *["time"] * bool(clock)]
    turned = dataclasses.replace(
        table, values=columns, names=names, headings=(), empty_lines=[], lines=places, line_word="at"
    )
    turned.other_names = {len(columns) - 1: TIME_NAMES} if clock else {}
    return turned


def _joined(table: Columns, places: Sequence[int], rows: Sequence[int]) -> Any:
    """The cells of these columns, along each row in turn."""
    if isinstance(table.values[places[0]], list):
        return [table.values[k][row] for row in rows for k in places]
    return np.stack([table.values[k][list(rows)] for k in places], axis=1).ravel()


def _turned(table: Columns, places: list[int], fields: Sequence[Field], mapping: Mapping[str, Choice]) -> Columns:
    """Each row becomes a column, which any of its labels names."""
    assert table.names
    keys = [k for k in range(len(table.values)) if (k not in places and table.names[k]) or k == 0 != places[0]]
    texts = {k: table.text(k) for k in keys}
    labels = [[texts[k][row] for k in keys if texts[k][row]] for row in range(table.count)]
    clock = [table.names[k] for k in places]
    rows = [row for row in range(table.count) if table.reading.count_wanted([*labels[row], " ".join(labels[row])])]
    chosen = [name for field in fields for name in listed(mapping.get(field.name, field.name))]
    is_named = bool(mapping) or any(plain_name(name) in map(plain_name, labels[row]) for name in chosen for row in rows)
    if not is_named and table.count != sum(field.size for field in fields):
        varying = [
            k
            for k in keys
            if len(set(texts[k])) > 1 and table.names[k] and not all(map(cells.looks_like_data, texts[k]))
        ]
        varying.sort(key=lambda k: not all(texts[k]))
        example = {table.names[k]: texts[k][0] for k in varying[:3]}
        advice = f"where={example} (--where)" if example else f"columns={{{fields[0].name!r}: LABEL}} (--column)"
        raise DataError(
            f"{table.origin} has dates across the top, and a series in each of {table.count:,} rows; choose "
            f"with {advice}"
        )
    rows = rows if is_named and rows else list(range(table.count))
    turned = _as_one_series(
        table, [_joined(table, places, [row]) for row in rows], clock, "", [repr(name) for name in clock]
    )
    if is_named:
        turned.names = [
            *(" ".join(label for label in labels[row] if not cells.looks_like_data(label)) for row in rows),
            "time",
        ]
        turned.other_names |= {k: labels[row] for k, row in enumerate(rows)}
    else:
        turned.names = [
            *(f"{field.name}{f'_{k}' * bool(field.shape)}" for field in fields for k in range(field.size)),
            "time",
        ]
    return turned


def _month_places(table: Columns) -> list[int]:
    """In a grid with a row for each year."""
    if len(table.values) < 13 or not all(year.isdecimal() and len(year) == 4 for year in table.text(0)):
        return []
    if table.names is None:
        is_yearly = len(table.values) == 13 and table.is_file and (np.diff(np.array(table.text(0), int)) == 1).all()
        return list(range(1, 13)) if is_yearly else []
    places = [k for k, name in enumerate(table.names) if name.lower() in dates.MONTHS]
    return places if [dates.MONTHS[table.names[k].lower()] for k in places] == list(range(1, 13)) else []


def upright(table: Columns, fields: Sequence[Field], mapping: Mapping[str, Choice]) -> Columns:
    """With a row for each time. A table that has the fields' columns is left as it is."""
    if not fields or not table.count:
        return table
    chosen = listed(mapping.get(fields[0].name, []))
    if table.has(fields[0]) if not chosen else table.find(chosen[0]) is not None:
        return table
    is_single = sum(field.size for field in fields) == 1 and not mapping
    if is_single and (places := _month_places(table)):
        months = [(year, month) for year in table.text(0) for month in range(1, 13)]
        clock = [f"{year}-{month:02}" for year, month in months]
        return _as_one_series(table, [_joined(table, places, range(table.count))], clock, fields[0].name, list(clock))
    if table.names and (places := dates_across([name.removesuffix(" 00:00:00") for name in table.names])):
        return _turned(table, places, fields, mapping)
    if is_single and table.names is None and table.is_file and table.count == 1 and len(table.values) > 2:
        everything = range(len(table.values))
        return _as_one_series(
            table, [_joined(table, everything, [0])], None, fields[0].name, [f"cell {k + 1}" for k in everything]
        )
    return table
