"""Simulating a model: from its start, or onward from a filter's particles."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.backends.context import Context
from gpusmc.backends.streams import Epoch
from gpusmc.errors import NumericalError, OptionError
from gpusmc.io.series import Rows, Series, Timing, read_rows
from gpusmc.language.model import Definition
from gpusmc.language.structs import MISSING
from gpusmc.population.failures import warn_of_nan
from gpusmc.population.population import padded
from gpusmc.results.paths import Paths
from gpusmc.runs.algorithm import describe
from gpusmc.runs.pacing import Pace, running
from gpusmc.runs.parameters import batch_size, copied, parameter_values
from gpusmc.runs.rows import DeviceRows

# The bits of a NaN that no arithmetic makes, which marks an observation that `observe` left missing.
UNSET = {"single": 0x7FC0_5E70, "double": 0x7FF8_0000_0000_5E70}


def blank_rows(model: Definition, rows: Any, previous: Rows | None = None) -> Rows:
    """Rows with no observations: a number of them, or a Series whose data is that number."""
    series = rows if isinstance(rows, Series) else Series(rows)
    count = checks.count("rows", series.data, 1, 50_000_000)
    blank = {field.name: np.full((count, *field.shape), np.nan) for field in model.data.fields} or {
        "row": np.zeros(count)
    }
    if model.covariates and series.covariates is None:
        raise OptionError("this model has covariates; pass gpusmc.Series(rows, covariates=...)")
    return read_rows(model, dataclasses.replace(series, data=blank), previous)


def _with_gaps(values: np.ndarray) -> np.ndarray:
    """Ints of which some are missing become reals, with NaN there."""
    missing = values.dtype.kind == "i" and (values == MISSING).any()
    return np.where(values == MISSING, np.nan, values) if missing else values


def run_paths(
    context: Context, model: Definition, rows: Rows, params: np.ndarray, count: int, starts: Array | None = None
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
    kernel.bind(params=words, params_pitch=words.shape[1], seed=context.seed, n=count)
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


def simulate_states(
    context: Context, definition: Definition, rows: Any, params: Mapping[str, Any] | None, replicates: int | None
) -> Paths:
    definition.require("simulating", "init", "transition", "observe")
    values, blank = parameter_values(definition, params), blank_rows(definition, rows)
    count = batch_size(values, replicates)
    fields = run_paths(context, definition, blank, values, count or 1)
    if count is None:
        fields = {name: part[0] for name, part in fields.items()} | definition.covariates.split(blank.covariates)
    settings = {"params": copied(params), "replicates": replicates, "start": blank.start, "max_step": blank.max_step}
    about = describe("simulate", definition, context, settings)
    return Paths(about, fields, blank.times, int(count is not None), timing=Timing.of(blank, definition))
