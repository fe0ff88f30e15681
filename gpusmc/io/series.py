"""Observations, their times and covariates, checked against a model."""

import contextlib
import copy
import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import DataError, OptionError, warn
from gpusmc.io import clocks, shapes
from gpusmc.io.clocks import Clock
from gpusmc.io.columns import Columns, cell_text, in_memory, spellings
from gpusmc.io.detections import grouped_by_time, has_a_line_for_each_detection, with_padding
from gpusmc.io.files import open_table
from gpusmc.io.reading import Reading
from gpusmc.io.rows import PanelRows, Rows
from gpusmc.io.sources import Panel, Series, Simulated, Timing
from gpusmc.language.model import Definition
from gpusmc.language.structs import Field, Struct


def _with_own_timing(model: Definition, series: Series, timing: Timing, previous: Rows | None) -> Series:
    """What the caller has not set comes from the simulation."""
    suited = model.covariates and model.covariates.named.keys() <= timing.covariates.keys()
    known: dict[str, Any] = {"time": timing.time, "max_step": timing.max_step, "read_at": timing.read_at}
    if series.time is None:  # other times would not fit these
        known |= {"start": None if previous else timing.start, "covariates": timing.covariates if suited else None}
    return dataclasses.replace(series, **{name: known[name] for name in known if getattr(series, name) is None})


def reading_of(model: Definition, series: Series, *more: str) -> Reading:
    fields = (model.data + model.covariates).fields
    return Reading.of(
        series, [*(name for field in fields for form in [[field.name], *spellings(field)] for name in form[:8]), *more]
    )


def _complete(table: Columns, model: Definition, places: list[list[int]]) -> np.ndarray:
    values = table.read(model.covariates.fields, places)
    if np.isnan(values).any():
        row, word = np.argwhere(np.isnan(values))[0]
        field = list(model.covariates.named).index(model.covariates.words[word].field)
        raise DataError(f"{table.where(places[field][0])(row)}: a covariate cannot be missing")
    return values


def _own_knots(model: Definition, series: Series, rows: Rows, observed: Clock | None) -> np.ndarray:
    """Covariates from a table of their own."""
    if isinstance(own := series.covariates, Series):
        own = dataclasses.replace(
            own, columns=own.columns or series.columns, time=series.time if own.time is None else own.time
        )
    else:
        own = dataclasses.replace(series, data=own, sheet=None)
    name, mapping = own.time if isinstance(own.time, str) else "time", own.columns or {}
    table = shapes.with_keys_apart(open_table(own.data, reading_of(model, own, name), "the covariates"))
    table = shapes.selected(
        table,
        {
            key: value
            for key, value in (own.where or {}).items()
            if isinstance(key, str) and table.find(key) is not None
        },
    )
    table = shapes.without_empty_lines(shapes.upright(table, model.covariates.fields, mapping), False)
    clock = clocks.oldest_first(
        table, table.require("time" if table.find(name) is None else name, "the covariates' times"), may_repeat=False
    )
    times, values = clock.times, _complete(clock.table, model, table.places(model.covariates.fields, mapping))
    if len(values) != len(times) or not len(times):
        raise DataError(f"{table.origin} has {len(times)} times and {len(values)} rows")
    begins = rows.times - rows.gaps * ((rows.first + np.arange(len(rows)) > 0) | (rows.start is not None))
    slack = 4 * np.spacing(np.abs(rows.times))
    if len(outside := np.flatnonzero((begins + slack < times[0]) | (rows.times > times[-1]))):
        row, ours = int(outside[0]), observed or clock
        raise DataError(
            f"row {rows.first + row} spans times {ours.like(begins[row])} to {ours.like(rows.times[row])}, "
            f"outside the covariates' range of {clock.spelt(0)} to {clock.spelt(-1)}"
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


def _open(model: Definition, series: Series, fields: Sequence[Field], continuing: bool) -> Columns:
    table, size = open_table(series.data, reading_of(model, series)), sum(field.size for field in fields)
    one_column = table.names is None and table.lines is None and len(table.values) == 1
    if continuing and one_column and size > 1 and np.shape(series.data) == (size,):
        table = open_table(np.asanyarray(series.data)[None], table.reading)  # one new row
    if not table.count:
        raise DataError(f"{table.origin} has no rows")
    table = shapes.selected(shapes.with_keys_apart(table), series.where or {})
    return shapes.upright(table, fields, series.columns or {})


def _given_clock(series: Series, name: str, times: Any, after: float = -np.inf) -> Clock:
    table = in_memory(times, name)
    if series.date_format is not None:
        table.reading = Reading(date_format=series.date_format)
    return clocks.checked(clocks.clock_of(table, 0, after), after)


def _start(series: Series, clock: Clock | None) -> float:
    """It is spelt as the times are, or else as any date or number."""
    if clock and clock.is_dates:
        table = Columns("start", [[cell_text(series.start)]], ["date"], reading=clock.table.reading)
        with contextlib.suppress(DataError):
            return float(clocks.checked(clocks.clock_of(table, 0)).times[0])
    is_text = isinstance(series.start, str) or not np.isreal(series.start)
    plain = Series(None, date_format=None if is_text else "")
    return float(_given_clock(plain, "start", np.array([series.start])).times[0])


def _timing(series: Series, clock: Clock | None, count: int, previous: Rows | None) -> dict[str, Any]:
    """The fields of `Rows` that say when they are. `clock` is the column of times, if the table has one."""
    first, before = (previous.first + len(previous), previous.times[-1]) if previous else (0, -np.inf)
    if clock is None and series.time is not None:
        clock = _given_clock(series, "time", series.time, before)
    if previous and (clock is not None) != previous.timed:
        raise DataError(f"the earlier rows had {'times' if previous.timed else 'no times'}, and these must match")
    times = clock.times if clock else np.arange(first, first + count, dtype=np.float64)
    if len(times) != count:
        raise DataError(f"there are {len(times)} times for {count} rows")
    start, max_step = (previous.start, previous.max_step) if previous else (None, None)
    if series.max_step is not None:
        max_step = checks.number("max_step", series.max_step, 0, strict=True)
    if series.start is not None:
        given = _start(series, clock)
        if previous and given not in (start, before):
            warn(f"these rows go on from the last at time {before:.15g}, so start={given:.15g} has no effect")
        start = start if previous else given
    if not previous:
        before = times[0] - (clock is None) if start is None else start
        if before > times[0]:
            raise DataError(f"row 0 is at time {clock.spelt(0) if clock else 0}, before the start at {series.start}")
    read_at = previous.read_at if previous else "end"
    if series.read_at is not None and checks.choice("read_at", series.read_at, ("start", "end")) != read_at:
        if previous:
            raise OptionError(f"the earlier rows had read_at={read_at!r}, and these must match")
        read_at = series.read_at
    gaps = times - np.concatenate([[before], times[:-1]]) if count > 1 else times - before
    stepping = {"start": start, "max_step": max_step, "read_at": read_at}
    return {"first": first, "times": times, "gaps": gaps, "timed": clock is not None, **stepping}


def _gathered(
    fields: Sequence[Field], series: Series, table: Columns, place: int | None, before: float
) -> tuple[Columns, Clock]:
    """From a table with a line for each detection, one with a row for each time."""
    if series.time is not None and place is None:
        clock = _given_clock(series, "time", series.time)
    else:
        place = table.require("time", "gathering each time's detections into a row") if place is None else place
        clock = clocks.oldest_first(shapes.without_empty_lines(table, False), place, before)
        table = clock.table
    if clock.times[0] == before:
        raise DataError(f"{table.where(0)(0)}: all the detections of one time must come in one update")
    starts = np.flatnonzero(np.diff(clock.times, prepend=-np.inf)).tolist()
    return grouped_by_time(fields, table, series.columns or {}, clock.times), clocks.checked(
        clock.taken(starts), before
    )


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


def _plain_values(model: Definition, series: Series, continuing: bool) -> np.ndarray | None:
    """An array that holds just the model's numbers needs no search for its columns."""
    source, size = series.data, len(model.data.words)
    if type(source) is list and source and type(source[0]) is float and all(type(item) is float for item in source):
        source = np.array(source)
    if type(source) is not np.ndarray or source.dtype.kind not in "biuf" or not source.size or not source.ndim:
        return None
    if series.columns or series.covariates is not None or model.covariates or isinstance(series.time, str | int):
        return None
    if series.missing is not None or series.where:
        return None
    if source.size != size * len(source) and not (continuing and source.shape == (size,)):
        return None
    values = source.reshape(-1, size).astype(np.float64)
    is_infinite = not np.vdot(values, values) < np.inf and np.isinf(values).any()
    may_hold_code = len(values) > 2 and np.fmin.reduce(values, None) <= -99
    return None if is_infinite or may_hold_code or model.data.misfits(values) else values


def read_units(model: Definition, data: Any) -> Rows | PanelRows:
    """For the algorithms that also take a Panel."""
    if not isinstance(data, Panel):
        return data if isinstance(data, PanelRows) else read_rows(model, data)
    units = []
    for name, unit in data.items():
        try:
            units.append(read_rows(model, unit))
        except DataError as error:
            raise DataError(f"unit {name}: {error}") from None
    return PanelRows(list(data), units)


def read_rows(model: Definition, data: Any, previous: Rows | None = None) -> Rows:
    """Read data for a model. `previous` holds the rows just before, when a run goes on."""
    if isinstance(data, Rows):
        return data
    series = data if isinstance(data, Series) else Series(data)
    if isinstance(series.data, Panel | PanelRows):
        raise OptionError(
            "a Panel goes to the run() of ParticleFilter, IF2, GradientAscent, ProfileLikelihood or PMMH, and each of "
            "its units has its own Series"
        )
    if (plain := _plain_values(model, series, previous is not None)) is not None:
        timing = _timing(series, None, len(plain), previous)
        return Rows(values=plain, covariates=plain[:, :0], knots=timing["times"][:, None], held=[], **timing)
    if isinstance(series.data, Simulated) and series.data._timing:
        series = _with_own_timing(model, series, series.data._timing, previous)
    fields, mapping = model.data.fields + (model.covariates.fields if series.covariates is None else ()), series.columns
    for name in mapping or ():
        checks.choice("field", name, (model.data + model.covariates).named)
    table, before = _open(model, series, fields, previous is not None), previous.times[-1] if previous else -np.inf
    place, clock = _clock_column(model, series, table, previous), None
    if has_a_line_for_each_detection(model.data, table, mapping or {}):
        (table, clock), place, mapping = _gathered(fields, series, table, place, before), None, None
    padded = with_padding(model.data, table, mapping or {})
    places, is_whole = padded.places(fields, mapping or {}, place), padded is table and clock is None
    used = {column for group in places for column in group}
    used |= {found for name in series.where or () if (found := table.find(name)) is not None}
    table = shapes.without_empty_lines(padded, place is None and sum(map(len, places)) == len(table.values))
    if place is not None:
        table = (clock := clocks.oldest_first(table, place, before, used=used)).table
    elif model.state and clock is None and series.time is None and not isinstance(series.data, Simulated):
        table = clocks.in_likely_order(table, used)
    values = table.read(model.data.fields, places[: len(model.data.fields)])
    if is_whole and not previous and len(values) > 1 and (table.is_file or hasattr(series.data, "columns")):
        table.warn_if_empty(model.data.fields, places[: len(model.data.fields)], values)
    timing = _timing(series, clock, len(values), previous)
    held = [k for k, word in enumerate(model.covariates.words) if word.integer]
    rows = Rows(values=values, covariates=values[:, :0], knots=timing["times"][:, None], held=held, **timing)
    if series.covariates is not None:
        rows.knots = _own_knots(model, series, rows, clock)
        rows.covariates = rows.covariates_at(rows.times)
    elif model.covariates:
        rows.covariates = _complete(table, model, places[len(model.data.fields) :])
        rows.knots = _inline_knots(rows, table.origin, previous)
    return rows


def read_rows_without(model: Definition, series: Series, fields: Collection[str], previous: Rows | None = None) -> Rows:
    """For data that need not have these fields, which are left missing."""
    rest = copy.copy(model)
    rest.data = Struct(tuple(field for field in model.data.fields if field.name not in fields))
    columns = {name: chosen for name, chosen in (series.columns or {}).items() if name not in fields}
    rows = read_rows(rest, dataclasses.replace(series, columns=columns), previous)
    values = np.full((len(rows), len(model.data.words)), np.nan)
    values[:, [word.field not in fields for word in model.data.words]] = rows.values
    return dataclasses.replace(rows, values=values)
