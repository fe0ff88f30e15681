"""Simulating a model: from its start, or onward from a filter's particles."""

import dataclasses
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.backends.context import Context
from gpusmc.backends.streams import Epoch, HostUse, on_host
from gpusmc.errors import DataError, NumericalError, OptionError, held_warnings
from gpusmc.io.rows import Rows
from gpusmc.io.series import read_rows, read_rows_without
from gpusmc.io.sources import Panel, Series, Timing
from gpusmc.language.model import Definition
from gpusmc.language.structs import MISSING
from gpusmc.population.failures import warn_of_nan
from gpusmc.population.operations import Operations
from gpusmc.population.population import Population, padded
from gpusmc.results.paths import Paths
from gpusmc.runs.algorithm import describe
from gpusmc.runs.pacing import Pace, running
from gpusmc.runs.parameters import batch_size, copied, panel_values, parameter_values
from gpusmc.runs.rows import DeviceRows

# The bits of a NaN that no arithmetic makes, which marks an observation that `observe` left missing.
UNSET = {"single": 0x7FC0_5E70, "double": 0x7FF8_0000_0000_5E70}


def _without_observations(model: Definition, series: Series, previous: Rows | None) -> Rows:
    """Data's own times and covariates. What `observe` sets is blanked, and the data need not have it."""
    drawn = model.functions["observe"].writes["Data"] if "observe" in model.functions else model.data.named
    try:
        with held_warnings():  # of values that are not used
            rows = read_rows(model, series, previous)
    except DataError as error:
        try:
            return read_rows_without(model, series, drawn, previous)
        except DataError:
            raise error from None
    return dataclasses.replace(
        rows, values=np.where([word.field in drawn for word in model.data.words], np.nan, rows.values)
    )


def blank_rows(model: Definition, rows: Any, previous: Rows | None = None) -> Rows:
    """Rows with no observations: a number of them, a Series whose data is that number, or data whose rows to take."""
    series = rows if isinstance(rows, Series) else Series(rows)
    if not isinstance(series.data, Real | None):
        return _without_observations(model, series, previous)
    count = checks.count("rows", series.data, 1, 50_000_000)
    blank = {field.name: np.broadcast_to(np.nan, (count, *field.shape)) for field in model.data.fields} or {
        "row": np.zeros(count)
    }
    if model.covariates and series.covariates is None:
        raise OptionError("this model has covariates; pass gpusmc.Series(rows, covariates=...)")
    covariates = series.covariates
    if series.where and covariates is not None and not isinstance(covariates, Series):
        covariates = dataclasses.replace(series, data=covariates, sheet=None)
    if previous and previous.timed and series.time is None and previous.first and previous.gaps[-1] > 0:
        series = dataclasses.replace(series, time=previous.times[-1] + previous.gaps[-1] * np.arange(1, count + 1))
    return read_rows(model, dataclasses.replace(series, data=blank, covariates=covariates, where=None), previous)


def _with_gaps(values: np.ndarray) -> np.ndarray:
    """Ints of which some are missing become reals, with NaN there."""
    missing = values.dtype.kind == "i" and (values == MISSING).any()
    return np.where(values == MISSING, np.nan, values) if missing else values


def run_paths(
    context: Context,
    model: Definition,
    rows: Rows,
    params: np.ndarray,
    count: int,
    starts: Array | None = None,
    stream: int = 0,
) -> dict[str, np.ndarray]:
    """Each field as (paths, rows, ...). `starts` holds the states before the first row, as planes."""
    both = len(model.state.words) + len(model.data.words)
    context.check_fits(f"{count:,} paths of {len(rows):,} rows", [len(rows) * both * count * context.real.itemsize])
    uploaded = DeviceRows(context, model, rows)
    variables = {"model": model, "substeps": uploaded.substeps, "batched": params.ndim > 1}
    kernel, pitch = context.program("filters/simulate.cl", **variables)["simulate"], padded(count)
    paths, invalid = context.empty(len(rows), both, pitch), context.upload(np.full(pitch, -1), np.int32)
    packed = model.params.pack(np.atleast_2d(params), context.real).T
    words = context.upload(np.pad(packed, [(0, 0), (0, (pitch - count) * (params.ndim > 1))]))
    kernel.bind(
        paths=paths, first_invalid=invalid, starts=starts or context.zeros(len(model.state.words), pitch), pitch=pitch
    )
    kernel.bind(params=words, params_pitch=words.shape[1], seed=context.seed, n=count, member=stream)
    kernel.bind(**uploaded.arguments, **context.tables(model), epoch=Epoch.FORECAST if starts else Epoch.SIMULATION)
    with running(context, len(rows), "row") as advance:
        for first, last in Pace(count * uploaded.work).pieces(uploaded.first, uploaded.last):
            kernel(context.tiles(count), first_row=first, last_row=last)
            context.finish()
            advance(last - first)
    if len(failed := np.flatnonzero(invalid.get()[:count] >= 0)):
        raise NumericalError(
            f"row {invalid.get(int(failed[0]))}: path {failed[0]} drew from a distribution with impossible parameters"
        )
    values, split = paths.get()[..., :count].transpose(2, 0, 1), len(model.state.words)
    observed = model.data.unpack(values[..., split:]) if "observe" in model.functions else {}
    states, unset = model.state.unpack(values[..., :split]), UNSET[context.precision]
    written = {name: np.where(part.view(f"u{part.itemsize}") == unset, 0, part) for name, part in observed.items()}
    states = {name: _with_gaps(part) for name, part in states.items()}
    observed = {name: _with_gaps(part) for name, part in observed.items()}
    labelled = {f"the state's {name}": part for name, part in states.items()}
    warn_of_nan(labelled | {f"the observed {name}": part for name, part in written.items()}, axis=1, first=rows.first)
    return {f"state_{name}" if name in observed else name: part for name, part in states.items()} | observed


def forecast_paths(
    context: Context,
    model: Definition,
    future: Rows,
    params: np.ndarray,
    particles: np.ndarray,
    weights: np.ndarray,
    n: int,
    stream: int = 0,
) -> dict[str, np.ndarray]:
    """Each field as (members, n, rows, ...), from each member's parameters, particles and their weights."""
    members, size = weights.shape
    checks.count("the paths of all members", members * n)
    last = Population(context, size, 1, members=members, draws=n, epoch=Epoch.FORECAST)
    with np.errstate(divide="ignore"):
        last.set_log_weights(0, np.log(weights))
    operations = Operations(last, [])
    operations.phases.bind(first_member=stream * members)
    operations.count_offspring(future.first, n)
    # Children come in their parents' order, and any few of the paths should be a fair sample.
    parents = on_host(context.seed, HostUse.FORECAST_ORDER, stream).permuted(operations.parents(n).get(), axis=1)
    chosen = model.state.pack(
        np.take_along_axis(particles, parents[..., None], 1).reshape(members * n, -1), context.real
    )
    starts = context.upload(np.pad(chosen.T, [(0, 0), (0, padded(len(chosen)) - len(chosen))], "edge"))
    each = np.repeat(params, n, axis=0) if members > 1 else params[0]
    fields = run_paths(context, model, future, each, members * n, starts, stream)
    return {name: part.reshape(members, n, *part.shape[1:]) for name, part in fields.items()}


def simulate_panel(
    context: Context, definition: Definition, panel: Panel, params: Mapping[str, Any] | None, replicates: int | None
) -> Panel:
    values = panel_values(definition, params, len(panel), replicates)
    return Panel(
        {
            name: simulate_states(
                context, definition, rows, definition.params.unpack(values[..., place, :].copy()), None, place
            )
            for place, (name, rows) in enumerate(panel.items())
        }
    )


def simulate_states(
    context: Context,
    definition: Definition,
    rows: Any,
    params: Mapping[str, Any] | None,
    replicates: int | None,
    stream: int = 0,
) -> Paths:
    definition.require("simulating", "init", "transition", "observe")
    values, blank = parameter_values(definition, params), blank_rows(definition, rows)
    count = batch_size(values, replicates)
    fields = run_paths(context, definition, blank, values, count or 1, stream=stream)
    if count is None:
        fields = {name: part[0] for name, part in fields.items()} | definition.covariates.split(blank.covariates)
    settings = {"params": copied(params), "replicates": replicates, "start": blank.start, "max_step": blank.max_step}
    about = describe("simulate", definition, context, settings)
    return Paths(about, fields, blank.times, int(count is not None), timing=Timing.of(blank, definition))
