"""Observations, their times and covariates, checked against a model."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpusmc import checks
from gpusmc.errors import DataError, warn
from gpusmc.io.columns import Choice, Columns, in_memory, plain_name, spellings
from gpusmc.io.files import open_table
from gpusmc.language.model import Definition


@dataclass(frozen=True)
class Series:
    """Data, with how to read it. Every algorithm takes one wherever it takes data.

    `columns` maps fields to column names or numbers. `time` is a column or an array of times or dates; dates count
    in days. `start` is the time of `init`, if that is before the first row. `max_step` cuts each interval into equal
    sub-steps. `covariates` is a table with its own time column, interpolated linearly.
    """

    data: Any
    _: dataclasses.KW_ONLY
    columns: Mapping[str, Choice] | None = None
    time: Any = None
    start: Any = None
    max_step: float | None = None
    covariates: Any = None


@dataclass
class Rows:
    """Consecutive rows, from row number `first` on."""

    first: int
    values: np.ndarray
    times: np.ndarray
    gaps: np.ndarray
    covariates: np.ndarray
    knots: np.ndarray  # the covariates' own times, then their values
    held: list[int]  # integer covariates, which keep their last value instead of being interpolated
    timed: bool = False
    start: float | None = None
    max_step: float | None = None  # that of the latest rows

    def __len__(self) -> int:
        return len(self.values)

    def covariates_at(self, times: np.ndarray) -> np.ndarray:
        knots, values = self.knots[:, 0], self.knots[:, 1:]
        if not values.shape[1]:
            return np.zeros((len(times), 0))
        before = np.maximum(np.searchsorted(knots, times + 4 * np.spacing(np.abs(times)), "right") - 1, 0)
        return np.column_stack(
            [column[before] if k in self.held else np.interp(times, knots, column) for k, column in enumerate(values.T)]
        )

    def after(self, count: int) -> "Rows":
        rest = {name: getattr(self, name)[count:] for name in ("values", "times", "gaps", "covariates")}
        return dataclasses.replace(self, first=self.first + count, **rest)

    def tail(self) -> "Rows":
        """The last row, which is all that the rows after it depend on."""
        return dataclasses.replace(self.after(len(self) - 1), knots=self.knots[-1:])

    def followed_by(self, later: "Rows") -> "Rows":
        names = ("values", "times", "gaps", "covariates")
        joined: dict[str, Any] = {name: np.concatenate([getattr(self, name), getattr(later, name)]) for name in names}
        knots = np.vstack([self.knots[self.knots[:, 0] < later.knots[0, 0]], later.knots])
        return dataclasses.replace(self, knots=knots, max_step=later.max_step, **joined)


class Timing(NamedTuple):
    """The keywords of a `Series` that a simulation ran with."""

    time: np.ndarray | None
    start: float | None
    max_step: float | None
    covariates: dict[str, np.ndarray]

    @classmethod
    def of(cls, rows: Rows, model: Definition) -> "Timing":
        covariates = {"time": rows.knots[:, 0]} | model.covariates.split(rows.knots[:, 1:])
        return cls(rows.times if rows.timed else None, rows.start, rows.max_step, covariates)


class Simulated:
    """Data that knows when it happened."""

    _timing: Timing | None = None


def _with_own_timing(model: Definition, series: Series, timing: Timing, previous: Rows | None) -> Series:
    """What the caller has not set comes from the simulation."""
    suited = model.covariates and model.covariates.named.keys() <= timing.covariates.keys()
    known: dict[str, Any] = {"time": timing.time, "max_step": timing.max_step}
    if series.time is None:  # other times would not fit these
        known |= {"start": None if previous else timing.start, "covariates": timing.covariates if suited else None}
    return dataclasses.replace(series, **{name: known[name] for name in known if getattr(series, name) is None})


def header_names(model: Definition, series: Series) -> set[str]:
    """Plain names that show a line to be the header."""
    fields = (model.data + model.covariates).fields
    names: list[Any] = [name for field in fields for form in [[field.name], *spellings(field)] for name in form]
    for chosen in (series.columns or {}).values():
        names += [chosen] if isinstance(chosen, str | int) else list(chosen)
    return {plain_name(name) for name in [*names, series.time] if isinstance(name, str)}


def _ordered_times(table: Columns, place: int, after: float = -np.inf) -> np.ndarray:
    times = table.times(place)
    earlier = np.concatenate([[after], times[:-1]])
    if len(wrong := np.flatnonzero(~(times > earlier))):
        row = int(wrong[0])
        fault = "is missing" if np.isnan(times[row]) else f"{times[row]:.15g} is not after {earlier[row]:.15g}"
        raise DataError(f"{table.where(place)(row)}: {f'in row {row} ' * bool(table.lines)}the time {fault}")
    return times


def _without_empty_lines(table: Columns, all_used: bool) -> Columns:
    """A line of bare delimiters is an empty row, unless it could only have held observations."""
    if not table.empty_lines or table.lines is None:
        return table
    if all_used:
        if len(table.values) > 1:
            warn(f"{table.origin}, line {table.empty_lines[0]}: taking a row of empty cells as missing observations")
        return table
    empty = set(table.empty_lines)
    kept = [k for k, number in enumerate(table.lines) if number not in empty]
    values = [[column[k] for k in kept] for column in table.values]
    return dataclasses.replace(table, values=values, lines=[table.lines[k] for k in kept], empty_lines=[])


def _complete(table: Columns, model: Definition, places: list[list[int]]) -> np.ndarray:
    values = table.read(model.covariates.fields, places)
    if np.isnan(values).any():
        row, word = np.argwhere(np.isnan(values))[0]
        field = list(model.covariates.named).index(model.covariates.words[word].field)
        raise DataError(f"{table.where(places[field][0])(row)}: a covariate cannot be missing")
    return values


def _own_knots(model: Definition, series: Series, rows: Rows) -> np.ndarray:
    """Covariates from a table of their own."""
    name = series.time if isinstance(series.time, str) else "time"
    table = open_table(series.covariates, header_names(model, series) | {plain_name(name)}, "the covariates")
    table = _without_empty_lines(table, False)
    clock = table.require("time" if table.find(name) is None else name, "the covariates' times")
    times = _ordered_times(table, clock)
    values = _complete(table, model, table.places(model.covariates.fields, series.columns or {}))
    if len(values) != len(times) or not len(times):
        raise DataError(f"{table.origin} has {len(times)} times and {len(values)} rows")
    begins = rows.times - rows.gaps * ((rows.first + np.arange(len(rows)) > 0) | (rows.start is not None))
    slack = 4 * np.spacing(np.abs(rows.times))
    if len(outside := np.flatnonzero((begins + slack < times[0]) | (rows.times > times[-1]))):
        row = outside[0]
        raise DataError(
            f"row {rows.first + row} spans times {begins[row]:.15g} to {rows.times[row]:.15g}, "
            f"outside the covariates' range of {times[0]:.15g} to {times[-1]:.15g}"
        )
    return np.column_stack([times, values])


def _clock_column(model: Definition, series: Series, table: Columns, previous: Rows | None) -> int | None:
    if isinstance(series.time, str | int):
        return table.require(series.time, "the time")
    if (previous is not None and not previous.timed) or series.time is not None:
        return None
    if isinstance(series.data, Simulated):
        return None
    asked = any(option is not None for option in (series.start, series.max_step, series.covariates, previous))
    return table.find("time") if asked or model.reads_clock else None


def _open(model: Definition, series: Series, size: int, continuing: bool) -> Columns:
    source = series.data
    if isinstance(source, str | os.PathLike):
        table = open_table(source, header_names(model, series))
    else:
        table = source if isinstance(source, Columns) else in_memory(source)
    one_column = table.names is None and table.lines is None and len(table.values) == 1
    if continuing and one_column and size > 1 and np.shape(source) == (size,):
        table = in_memory(np.asanyarray(source)[None])  # one new row
    if not table.values or not len(table.values[0]):
        raise DataError(f"{table.origin} has no rows")
    return table


def _timing(series: Series, clock: tuple[Columns, int] | None, count: int, previous: Rows | None) -> dict[str, Any]:
    """The fields of `Rows` that say when they are. `clock` is the column of times, if the table has one."""
    first, before = (previous.first + len(previous), previous.times[-1]) if previous else (0, -np.inf)
    if clock is None and series.time is not None:
        clock = in_memory(series.time, "time"), 0
    if previous and (clock is not None) != previous.timed:
        raise DataError(f"the earlier rows had {'times' if previous.timed else 'no times'}, and these must match")
    times = _ordered_times(*clock, before) if clock else np.arange(first, first + count, dtype=np.float64)
    if len(times) != count:
        raise DataError(f"there are {len(times)} times for {count} rows")
    start, max_step = (previous.start, previous.max_step) if previous else (None, None)
    if series.max_step is not None:
        max_step = checks.number("max_step", series.max_step, 0, strict=True)
    if series.start is not None:
        given = float(_ordered_times(in_memory(np.array([series.start]), "start"), 0)[0])
        if previous and given not in (start, before):
            warn(f"these rows go on from the last at time {before:.15g}, so start={given:.15g} has no effect")
        start = start if previous else given
    if not previous:
        before = times[0] - (clock is None) if start is None else start
        if before > times[0]:
            raise DataError(f"row 0 is at time {times[0]:.15g}, before the start at {start:.15g}")
    gaps = times - np.concatenate([[before], times[:-1]])
    return {"first": first, "times": times, "gaps": gaps, "timed": bool(clock), "start": start, "max_step": max_step}


def _inline_knots(rows: Rows, origin: str, previous: Rows | None) -> np.ndarray:
    """Covariates that came in the same table as the observations."""
    if len(rows.covariates) != len(rows):
        raise DataError(f"{origin} has {len(rows)} observations and {len(rows.covariates)} covariates")
    if rows.first == 0 and rows.start is not None and rows.start < rows.times[0]:
        raise DataError(
            f"row 0 begins at the start, {rows.start:.15g}, before the covariates do; give them as covariates="
        )
    earlier = [np.append(previous.times[-1], previous.covariates[-1])] if previous else []
    return np.vstack([*earlier, np.column_stack([rows.times, rows.covariates])])


def read_rows(model: Definition, data: Any, previous: Rows | None = None) -> Rows:
    """Read data for a model. `previous` holds the rows just before, when a run goes on."""
    if isinstance(data, Rows):
        return data
    series = data if isinstance(data, Series) else Series(data)
    if isinstance(series.data, Simulated) and series.data._timing:
        series = _with_own_timing(model, series, series.data._timing, previous)
    fields, mapping = model.data.fields + (model.covariates.fields if series.covariates is None else ()), series.columns
    for name in mapping or ():
        checks.choice("field", name, (model.data + model.covariates).named)
    table = _open(model, series, sum(field.size for field in fields), previous is not None)
    clock = _clock_column(model, series, table, previous)
    places = table.places(fields, mapping or {}, clock)
    table = _without_empty_lines(table, clock is None and sum(map(len, places)) == len(table.values))
    values = table.read(model.data.fields, places[: len(model.data.fields)])
    timing = _timing(series, None if clock is None else (table, clock), len(values), previous)
    held = [k for k, word in enumerate(model.covariates.words) if word.integer]
    rows = Rows(values=values, covariates=values[:, :0], knots=timing["times"][:, None], held=held, **timing)
    if series.covariates is not None:
        rows.knots = _own_knots(model, series, rows)
        rows.covariates = rows.covariates_at(rows.times)
    elif model.covariates:
        rows.covariates = _complete(table, model, places[len(model.data.fields) :])
        rows.knots = _inline_knots(rows, table.origin, previous)
    return rows
