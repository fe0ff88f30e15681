"""A static model's log-density and its gradient, at given parameters."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from gpusmc.backends.context import Context, DeviceOptions
from gpusmc.backends.programs import Program
from gpusmc.backends.watch import TapeFull
from gpusmc.errors import ModelError
from gpusmc.io.series import read_rows
from gpusmc.language.assembly import assemble
from gpusmc.language.model import Definition, definition_of
from gpusmc.population.failures import warn_of_nan
from gpusmc.population.population import padded
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.pacing import Pace
from gpusmc.runs.parameters import parameter_values
from gpusmc.runs.rows import DeviceRows

FIRST_OPEN_TRIPS = 256  # that a tape holds of a loop whose length is not known; more if a loop turns out longer
SCRATCH_BYTES = 2**28
LONGEST_FIRST_TAPE = 2**17  # words


def taped_program(context: Context, template: str, trips: int | None, **variables: Any) -> tuple[Program, int]:
    """With no `trips` given, a first guess at them. Open loops within each other multiply, so they start shorter."""
    if trips is None:
        guess = assemble(template, context.target, **variables, open_trips=FIRST_OPEN_TRIPS)
        trips = FIRST_OPEN_TRIPS if guess.scratch <= LONGEST_FIRST_TAPE else 8
    return context.program(template, **variables, open_trips=trips), trips


class LogDensity:
    """`log_prior` and `log_likelihood`, and as `gradient[name]` the derivative of their sum in each real parameter.

    A batch adds a leading axis to all three. The gradient is compiled and computed when it is first read.
    """

    def __init__(self, context: Context, model: Definition, rows: DeviceRows, values: np.ndarray) -> None:
        self._context, self._model, self._rows, self._pick = context, model, rows, slice(None) if values.ndim > 1 else 0
        words = model.params.pack(np.atleast_2d(values), context.real).T
        self._n = words.shape[1]
        self._words = context.upload(np.pad(words, [(0, 0), (0, padded(self._n) - self._n)], mode="edge"))
        self._tables = context.tables(model)
        scores = self._run(0)[0]
        self.log_prior, self.log_likelihood = scores[0, self._pick], (scores[1] + scores[2])[self._pick]
        warn_of_nan({"log_prior": scores[0], "log_likelihood": scores[1]}, "member")

    def _run(self, open_trips: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The prior, the likelihood and its rounding error; and, unless `open_trips` is 0, the gradient."""
        context, (size, stride), batch = self._context, self._words.shape, self._context.target.batch
        program, open_trips = taped_program(context, "samplers/density.cl", open_trips, model=self._model)
        kernel, teams = program["density"], -(-self._n // batch)
        each = program.assembled.scratch * max(context.lanes, context.target.width)
        most = max(1, min(teams, SCRATCH_BYTES // (8 * each + 1)))
        scores, sums = context.empty(3, stride), context.empty(3, size * bool(open_trips), stride)
        kernel.take(self._rows.arguments, self._tables)
        kernel.bind(words=self._words, scores=scores, sums=sums, scratch=context.empty(most, each, dtype=np.uint64))
        kernel.bind(scratch_pitch=each, stride=stride, n=self._n, rows=self._rows.count)
        group = min(most, 8 * context.units)
        for first, last in Pace(group * batch * self._rows.count).pieces(0, -(-teams // group), most // group):
            kernel(min(last * group, teams) - first * group, first_team=first * group)
            context.finish()
        return scores.get()[:, : self._n].astype(np.float64), sums.get(1, count=2)[..., : self._n].sum(0, np.float64)

    @cached_property
    def gradient(self) -> dict[str, np.ndarray]:
        trips: int | None = None
        while True:
            try:
                named = self._model.params.split(self._run(trips)[1].T)
                break
            except TapeFull as full:
                trips = 2 ** full.trips.bit_length()
        return {
            name: values[self._pick] for name, values in named.items() if not self._model.params.named[name].integer
        }

    def __repr__(self) -> str:
        return f"LogDensity(log_prior={self.log_prior}, log_likelihood={self.log_likelihood})"


def log_density(
    model: ModelLike, data: Any = None, params: Mapping[str, Any] | None = None, **options: Unpack[DeviceOptions]
) -> LogDensity:
    """A static model's `log_prior` and `log_likelihood`, and the `gradient` of their sum, on the parameters' own
    scale.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name. One with no prior has a flat one.
        data: an array, a table, a file or a `Series`; or none, if the model has no struct Data.
        params: where to evaluate it. An extra leading axis on any makes a batch.
        **options: `seed`, `precision`, `device`, `progress`, `profile` and `generator`; see `ParticleFilter`.
    """
    definition = definition_of(model)
    if definition.state:
        raise ModelError(
            f"log_density needs a static model, and {definition.path} has a struct State; try ParticleFilter"
        )
    definition.require("log_density", "log_likelihood", *({"log_prior"} & definition.functions.keys()))
    values, context = parameter_values(definition, params), Context(**options)
    rows = read_rows(definition, np.zeros(1) if data is None and not definition.reads_data else data)
    return LogDensity(context, definition, DeviceRows(context, definition, rows), values)
