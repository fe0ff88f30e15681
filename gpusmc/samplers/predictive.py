"""A static model's rows under given parameters: each one's log-likelihood, and draws of its observations."""

import dataclasses
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.backends.context import Context
from gpusmc.backends.streams import Epoch
from gpusmc.errors import NumericalError, OptionError
from gpusmc.io.rows import Rows
from gpusmc.io.series import read_rows_without
from gpusmc.io.sources import Series
from gpusmc.language.model import Definition
from gpusmc.language.structs import MISSING
from gpusmc.population.failures import warn_of_nan
from gpusmc.population.population import padded
from gpusmc.results.base import Named
from gpusmc.results.paths import Paths
from gpusmc.runs.algorithm import describe
from gpusmc.runs.pacing import Pace
from gpusmc.runs.parameters import batch_size, copied, parameter_values
from gpusmc.runs.rows import DeviceRows
from gpusmc.samplers.cloud import Cloud


def rows_to_fill(model: Definition, data: Any) -> Rows:
    """From a number of rows, or from data that need not have the fields that `observe` sets."""
    if isinstance(data, Rows):
        return data
    series, drawn = data if isinstance(data, Series) else Series(data), model.functions["observe"].writes["Data"]
    if isinstance(series.data, Real):
        needed = [field for field in model.data.fields if field.name not in drawn]
        if needed := [*needed, *model.covariates.fields * (series.covariates is None)]:
            raise OptionError(f"this model reads {needed[0].name}; pass a table that has it, not a number of rows")
        series = dataclasses.replace(series, data={"row": np.zeros(checks.count("rows", series.data, 1, 50_000_000))})
    return read_rows_without(model, series, drawn)


class RowScorer:
    """What a result needs to go back to its model and data. `pinned` has a value for every word."""

    def __init__(self, context: Context, model: Definition, rows: Rows, pinned: np.ndarray) -> None:
        self.model, self.rows, self.pinned, self.device = model, rows, pinned, context.device
        self.options: dict[str, Any] = {name: getattr(context, name) for name in ("seed", "precision", "generator")}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"device": None}

    @property
    def can_predict(self) -> bool:
        return "observe" in self.model.functions

    def tables(self) -> tuple[Named, Named]:
        """The observations; and the covariates and constant tables."""
        constants = {name: table.values for name, table in self.model.tables.items()}
        return self.model.data.split(self.rows.values), self.model.covariates.split(self.rows.covariates) | constants

    def _each_row(self, draws: Named, rows: Rows, *, observing: bool) -> tuple[np.ndarray, Array]:
        """`draws` have one leading axis. Returns stored words as (draws, rows, words), and who drew impossibly."""
        model, context, count = self.model, Context(device=self.device, **self.options), len(next(iter(draws.values())))
        values, pitch, words = (
            np.tile(self.pinned, (count, 1)),
            padded(count),
            len(model.data.words) if observing else 1,
        )
        for name, part in draws.items():
            values[:, model.params.spans[name]] = part.reshape(count, -1)
        size = len(rows) * words * pitch * context.real.itemsize
        context.check_fits(f"{len(rows):,} rows for each of {count:,} draws", [size], "Use fewer draws.")
        found, invalid = context.empty(len(rows), words, pitch), context.upload(np.full(pitch, -1), np.int32)
        kernel = context.program("samplers/rows.cl", model=model, observing=observing)["each_row"]
        kernel.take(DeviceRows(context, model, rows).arguments, context.tables(model))
        packed = np.pad(model.params.pack(values, context.real).T, [(0, 0), (0, pitch - count)], mode="edge")
        kernel.bind(found=found, first_invalid=invalid, words=context.upload(packed), stride=pitch, n=count)
        for first, last in Pace(count).pieces(0, len(rows)):
            kernel(
                -(-count // context.target.batch),
                first_row=first,
                last_row=last,
                seed=context.seed,
                epoch=Epoch.SIMULATION,
            )
            context.finish()
        return found.get()[..., :count].transpose(2, 0, 1), invalid

    def log_likelihoods(self, draws: Named) -> np.ndarray:
        return self._each_row(draws, self.rows, observing=False)[0][..., 0].astype(np.float64)

    def observations(self, draws: Named, data: Any = None) -> tuple[Named, Rows]:
        model = self.model
        model.require("drawing observations", "observe")
        if not (drawn := model.functions["observe"].writes["Data"] & model.data.named.keys()):
            raise OptionError(f"observe sets no field of Data in {model.path}")
        rows = self.rows if data is None else rows_to_fill(model, data)
        # So that what observe leaves unset is missing, and not the data's own value.
        blank = np.where([word.field in drawn for word in model.data.words], np.nan, rows.values)
        words, invalid = self._each_row(draws, dataclasses.replace(rows, values=blank), observing=True)
        if len(failed := np.flatnonzero(invalid.get()[: len(words)] >= 0)):
            row = invalid.get(int(failed[0]))
            raise NumericalError(f"row {row}: draw {failed[0]} drew from a distribution with impossible parameters")
        named = {name: part for name, part in model.data.unpack(words).items() if name in drawn}
        warn_of_nan({f"the observed {name}": part for name, part in named.items()}, axis=1)
        for name, part in named.items():
            if part.dtype.kind == "i" and (part == MISSING).any():
                named[name] = np.where(part == MISSING, np.nan, part)
        return named, rows


def simulate_static(
    context: Context, model: Definition, data: Any, params: Mapping[str, Any] | None, replicates: int | None
) -> Paths:
    """A parameter that has neither a value nor a default is drawn from the prior."""
    model.require("simulating", "observe")
    unset = {name for name, field in model.params.named.items() if field.default is None and name not in (params or ())}
    drawn = unset & model.functions["sample_prior"].writes["Params"] if "sample_prior" in model.functions else set()
    values = parameter_values(model, params, drawn)
    batch, struct = batch_size(values, replicates), model.params
    values = np.broadcast_to(values, (batch or 1, len(struct.words)))
    if drawn:
        model.require("simulating", "sample_prior")
        fixed = [place for place, word in enumerate(struct.words) if word.field not in drawn]
        cloud = Cloud(context, model, struct, len(values), pinned=fixed)
        cloud.clear()
        padding = [(0, 0), (0, cloud.population.planes - cloud.words)]
        cloud.population.set_words(0, struct.pack(np.pad(values, padding), context.real)[None])
        cloud.apply("sample_prior")
        cloud.weigh_by("drawing from the prior", cloud.result)
        values = struct.values(cloud.all_words())[:, : cloud.words]
    rows, used = rows_to_fill(model, data), struct.unpack(values.copy())
    fields = RowScorer(context, model, rows, values[0]).observations(used, rows)[0]
    if batch is None:
        given = model.data.split(rows.values) | model.covariates.split(rows.covariates)
        fields, used = (
            given | {name: part[0] for name, part in fields.items()},
            {name: part[0] for name, part in used.items()},
        )
    about = describe("simulate", model, context, {"params": copied(params), "replicates": replicates})
    return Paths(about, fields, rows.times, int(batch is not None), params=used)
