"""Rows that hold a varying number of detections.

An array field has room for the most, and the rest of it is missing.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from gpusmc.errors import DataError
from gpusmc.io.columns import Choice, Columns, is_ragged
from gpusmc.io.reading import Reading
from gpusmc.language.structs import Field, Struct


def _counter(data: Struct, field: Field) -> str | None:
    """The int field that says how much of an array is filled."""
    named = (data.named.get(name) for name in (f"{field.name}_count", "count"))
    return next((found.name for found in named if found and found.integer and not found.shape), None)


def _own_column(table: Columns, field: Field, mapping: Mapping[str, Choice]) -> int | None:
    chosen = mapping.get(field.name, field.name)
    listed = [chosen] if isinstance(chosen, str | int) else list(chosen)
    return table.find(listed[0]) if len(listed) == 1 else None


def has_a_line_for_each_detection(data: Struct, table: Columns, mapping: Mapping[str, Choice]) -> bool:
    """So it is when a counted array has a column of single numbers, and its count has none."""
    for field in data.fields:
        if (
            field.size > 1
            and (counter := _counter(data, field))
            and _own_column(table, data.named[counter], mapping) is None
        ):
            place = _own_column(table, field, mapping)
            if place is not None and not is_ragged(column := table.values[place]):
                return isinstance(column, list) or column.ndim == 1
    return False


def grouped_by_time(
    fields: Sequence[Field], table: Columns, mapping: Mapping[str, Choice], times: np.ndarray
) -> Columns:
    """A table with a row for each time. A line with no values is a scan that saw nothing."""
    data = Struct(tuple(fields))
    counters = {_counter(data, field) for field in fields if field.shape}
    each = [dataclasses.replace(field, shape=field.shape[1:]) for field in fields if field.name not in counters]
    values = Struct(tuple(each)).split(table.read(each, table.places(each, mapping)))
    if len(times) != len(next(iter(values.values()))):
        raise DataError(f"there are {len(times)} times for {len(table.values[0])} detections")
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    arrays = [name for name in values if data.named[name].shape]
    seen = ~np.all([np.isnan(values[name]).reshape(len(times), -1).all(axis=1) for name in arrays], axis=0)
    columns = {name: part[starts] for name, part in values.items()}
    for name in arrays:
        columns[name] = np.empty(len(starts), object)
        for row, lines in enumerate(np.split(np.arange(len(times)), starts[1:])):
            columns[name][row] = values[name][lines[seen[lines]]]
    numbers = table.lines and [table.lines[start] for start in starts.tolist()]
    return Columns(table.origin, list(columns.values()), list(columns), numbers, reading=Reading(missing=()))


def _padded(table: Columns, place: int, field: Field) -> tuple[np.ndarray, np.ndarray]:
    column, width = table.values[place], math.prod(field.shape[1:])
    values, counts = np.full((len(column), field.size), np.nan), np.zeros(len(column))
    for row, found in enumerate(column):
        try:
            flat = np.ma.filled(np.ma.asarray([] if found is None else found, np.float64), np.nan).ravel()
        except (TypeError, ValueError):
            raise DataError(f"{table.where(place)(row)}: the detections are not all numbers") from None
        if flat.size % width or flat.size > field.size:
            raise DataError(f"{table.where(place)(row)}: {flat.size} numbers do not fit in {field.declaration}")
        values[row, : flat.size], counts[row] = flat, np.nan if found is None else flat.size // width
    return values, counts


def with_padding(data: Struct, table: Columns, mapping: Mapping[str, Choice]) -> Columns:
    """Fill out each short array, and give the table any count that it lacks."""
    arrays = [field for field in data.fields if field.shape]
    if table.names is None and len(arrays) == 1 and len(table.values) == 1 and is_ragged(table.values[0]):
        if not _counter(data, arrays[0]):
            raise DataError(f"the rows of {table.origin} differ in length; if they should, give Data an `int count`")
        table = dataclasses.replace(table, names=[arrays[0].name])
    for field in arrays if table.names else ():
        place, counter = _own_column(table, field, mapping), _counter(data, field)
        if place is None or isinstance(column := table.values[place], list):
            continue
        counted = _own_column(table, data.named[counter], mapping) if counter else None
        is_short = column.ndim > 1 and math.prod(column.shape[1:]) < field.size
        if not (is_ragged(column) or (counter and column.ndim > 1 and (is_short or counted is None))):
            continue
        values, counts = _padded(table, place, field)
        columns, names = list(table.values), list(table.names or ())
        columns[place] = values
        if counter and counted is None:
            if not is_ragged(column) and np.isnan(values[:, : column[0].size]).any():
                raise DataError(f"{table.origin} has gaps in {field.name}, so it needs a column for {counter} too")
            columns, names = [*columns, counts], [*names, counter]
        elif counter and counted is not None and len(table.values[counted]) == len(counts):
            stated = table.read([data.named[counter]], [[counted]])[:, 0]
            for row in np.flatnonzero((stated > counts) | ((stated < counts) & is_ragged(column))).tolist():
                found = f"there are {counts[row]:g} detections, but {counter} is {stated[row]:g}"
                raise DataError(f"{table.where(place)(row)}: {found}")
        table = dataclasses.replace(table, values=columns, names=names)
    return table
