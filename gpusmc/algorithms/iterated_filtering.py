"""Maximum likelihood by iterated filtering, IF2 (Ionides, Nguyen, Atchadé, Stoev and King, 2015)."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.algorithms.base import ModelLike, checked_monitors, describe
from gpusmc.algorithms.simulation import batch_size
from gpusmc.engine import storing
from gpusmc.engine.context import Context, DeviceOptions
from gpusmc.engine.filtering import Filters, Recipe
from gpusmc.engine.pacing import Pace, running
from gpusmc.engine.parameters import parameter_values
from gpusmc.engine.population import INVALID, MOMENTS, invalid_weight
from gpusmc.engine.profile import Profile
from gpusmc.engine.rows import DeviceRows
from gpusmc.errors import NumericalError, OptionError
from gpusmc.io.series import read_rows
from gpusmc.model.model import definition_of
from gpusmc.results.base import Result, elements, long_table


class FitResult(Result):
    """`estimate[name]` is the last swarm's mean, and `mean[name]` that after each iteration.

    `log_likelihood` is each iteration's, for the perturbed model; filter at the estimate to get the model's own.
    """

    def __init__(
        self,
        description: dict[str, Any],
        profile: Profile | None,
        mean: dict[str, np.ndarray],
        monitors: dict[str, np.ndarray],
        log_likelihood: np.ndarray,
    ) -> None:
        super().__init__(description, profile)
        self.mean, self.monitors, self.log_likelihood = mean, monitors, log_likelihood
        self.estimate = {name: values.take(-1, log_likelihood.ndim - 1) for name, values in mean.items()}

    def table(self) -> dict[str, np.ndarray]:
        lead = self.log_likelihood.ndim
        columns = (
            {"log_likelihood": self.log_likelihood}
            | elements(self.mean, lead)
            | elements(self.monitors, lead, "monitor_")
        )
        return long_table(columns, "member", "iteration")

    def _facts(self) -> dict[str, str]:
        return {
            "iterations": f"{self.log_likelihood.shape[-1]:,}",
            "log-likelihood": f"{self.log_likelihood[..., -1].mean():.3f}",
        }

    def _estimates(self) -> dict[str, dict[str, float]]:
        return {
            name: {"estimate": values.mean()}
            for name, values in elements(self.estimate, self.log_likelihood.ndim - 1).items()
        }


class IF2:
    """Filter again and again with parameters that take a random step at each row.

    `steps` maps each estimated parameter to its first step's standard deviation; the steps shrink to `cooling` of that
    by the last iteration. `scales` puts a step on the "log" or "logit" scale. `params` gives starting values, and fixes
    the parameters that have no step; an extra axis, or `replicates`, runs several searches at once.
    """

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        steps: Mapping[str, Any],
        scales: Mapping[str, str] | None = None,
        cooling: float = 0.05,
        params: Mapping[str, Any] | None = None,
        replicates: int | None = None,
        monitors: str | Sequence[str] | Mapping[str, int] | None = None,
        **options: Unpack[DeviceOptions],
    ) -> None:
        self._model = definition = definition_of(model)
        struct, scales = definition.params, dict(scales or {})
        self._start, self._steps = (
            parameter_values(definition, params),
            parameter_values(definition, steps, struct.named),
        )
        if (
            not steps
            or self._steps.ndim > 1
            or any(struct.named[name].integer or np.any(np.less(step, 0)) for name, step in steps.items())
        ):
            raise OptionError("steps must give one standard deviation to each of some real parameters")
        for name, scale in scales.items():
            start = self._start[..., struct.spans[checks.choice("estimated parameter", name, steps)]]
            if (
                checks.choice("scale", scale, ("natural", "log", "logit")) != "natural"
                and ((start <= 0) | (start >= 1) & (scale == "logit")).any()
            ):
                raise OptionError(f"{name} starts outside the range of the {scale} scale")
        perturbed = tuple(
            scales.get(word.field, "natural") if word.field in steps else "fixed" for word in struct.words
        )
        self._batch, self._context = batch_size(self._start, replicates), Context(**options)
        self._settings: dict[str, Any] = {
            "n": checks.count("n", n),
            "steps": steps,
            "scales": scales,
            "params": params,
            "replicates": replicates,
        }
        self._settings |= {
            "cooling": checks.number("cooling", cooling, 1e-12, 1),
            "monitors": checked_monitors(monitors),
        }
        recipe = Recipe(definition, threshold=1, perturbed=perturbed, monitors=self._settings["monitors"])
        self._filters = Filters(self._context, recipe, self._settings["n"], self._batch or 1, moments=False)
        self._filters.set_params(self._start)

    def run(self, data: Any, iterations: int = 100) -> FitResult:
        context, model, filters, iterations = (
            self._context,
            self._model,
            self._filters,
            checks.count("iterations", iterations),
        )
        rows, population, first = read_rows(model, data), filters.population, len(model.state.words)
        words = np.zeros((population.members, 1, population.planes), context.real)
        words[:, 0, first : first + len(model.params.words)] = model.params.pack(self._start, context.real)
        population.set_words(0, np.broadcast_to(words, (population.members, population.n, population.planes)))
        means, evidence, averaging = [], [], filters.averaging_tools
        with running(context, iterations, "iteration") as advance:
            filters.set_rows(DeviceRows(context, model, rows))
            pace = Pace(filters.work)
            for iteration in range(iterations):
                size = self._settings["cooling"] ** (iteration / max(iterations - 1, 1))
                filters.bind(perturbations=context.upload(self._steps * size), epoch=iteration)
                for piece in pace.pieces(0, len(rows)):
                    filters.queue(*piece)
                    context.device._finish()
                self._check(iteration)
                evidence.append(filters.log_evidence())
                # The last swarm, resampled, starts the next iteration.
                averaging.turn_to(len(rows) - 1)
                means.append(averaging.weigh()[:, MOMENTS::2])
                averaging.phases.bind(epoch=iteration)
                averaging.count_offspring(len(rows))
                averaging.gather()
                if averaging.side:
                    population.states.copy_from(population.states, 1, 0, 1)
                advance(1)
        found, logs = (np.swapaxes(values, 0, 1)[slice(None) if self._batch else 0] for values in (means, evidence))
        last = first + len(model.params.words)
        mean = {
            name: values
            for name, values in model.params.split(found[..., first:last]).items()
            if name in self._settings["steps"]
        }
        monitors = storing.split_monitors(self._settings["monitors"], found[..., last:])
        return FitResult(describe("IF2", model, context, self._settings), context.profile, mean, monitors, logs)

    def _check(self, iteration: int) -> None:
        population = self._filters.population
        status = population.status.get()
        for member in np.flatnonzero(status["failure"]).tolist():
            where = f"iteration {iteration}, row {status['failed_row'][member]}"
            if status["failure"][member] == INVALID:
                raise invalid_weight(
                    where, population, status["failed_row"][member], self._model.state + self._model.params, member
                )
            raise NumericalError(f"{where}: every weight is zero; use more particles or another start")
