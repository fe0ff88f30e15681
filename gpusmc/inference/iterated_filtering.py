"""Maximum likelihood by iterated filtering, IF2 (Ionides, Nguyen, Atchadé, Stoev and King, 2015)."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.filters.batch import Filters
from gpusmc.filters.recipe import Recipe
from gpusmc.io.series import Rows, read_rows
from gpusmc.population import storing
from gpusmc.population.failures import require_healthy, warn_of_nan
from gpusmc.population.records import MOMENTS
from gpusmc.results.fits import FitResult
from gpusmc.runs.algorithm import Algorithm, ModelLike, Options, checked_monitors
from gpusmc.runs.coordinates import groups_of, unconstrained, word_supports
from gpusmc.runs.log import Log
from gpusmc.runs.pacing import Pace
from gpusmc.runs.parameters import batch_size, copied, parameter_values
from gpusmc.runs.rows import DeviceRows

RANGES = {"natural": (-np.inf, np.inf), "log": (0, np.inf), "logit": (0, 1)}


class IF2(Algorithm):
    """Filter again and again with parameters that take a random step at each row.

    `steps` maps each estimated parameter to its first step's standard deviation; the steps shrink to `cooling` of that
    by the last iteration. A parameter with a declared support steps in its unconstrained coordinates, and `scales` puts
    a step on the "natural", "log" or "logit" scale instead. `params` gives starting values, and fixes
    the parameters that have no step; an extra axis, or `replicates`, runs several searches at once.
    """

    _spreads = False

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
        **options: Unpack[Options],
    ) -> None:
        settings: dict[str, Any] = {
            "n": checks.count("n", n),
            "steps": steps,
            "scales": dict(scales or {}),
            "params": params,
            "replicates": replicates,
            "cooling": checks.number("cooling", cooling, 1e-12, 1),
            "monitors": checked_monitors(monitors),
        }
        super().__init__(model, settings, **options)
        self._start = parameter_values(self._model, params)
        self._steps = parameter_values(self._model, steps, self._model.params.named, supported=False)
        settings |= {"params": copied(params), "steps": copied(steps)}
        self._batch = batch_size(self._start, replicates)
        recipe = Recipe(
            self._model,
            threshold=1,
            perturbed=self._scales(),
            monitors=settings["monitors"],
        )
        self._filters = Filters(self._context, recipe, settings["n"], self._batch or 1, moments=False)
        self._filters.set_params(self._start)

    def _scales(self) -> tuple[str, ...]:
        """The scale on which each parameter word takes its steps."""
        struct, steps, scales = self._model.params, self._settings["steps"], self._settings["scales"]
        unfit = any(struct.named[name].integer or (step < 0).any() for name, step in (steps or {}).items())
        if not steps or self._steps.ndim > 1 or unfit:
            raise OptionError("steps must give one standard deviation to each of some real parameters")
        for name, scale in scales.items():
            start = self._start[..., struct.spans[checks.choice("estimated parameter", name, steps)]]
            low, high = RANGES[checks.choice("scale", scale, RANGES)]
            if ((start <= low) | (start >= high)).any():
                raise OptionError(f"{name} starts outside the range of the {scale} scale")
        moving = [word.field in steps and step > 0 for word, step in zip(struct.words, self._steps, strict=True)]
        supports = word_supports(self._model, implied=False)
        found = [
            scales.get(word.field, "support" if support else "natural")
            if moves or (support.shape and word.field in steps)
            else "fixed"
            for word, moves, support in zip(struct.words, moving, supports, strict=True)
        ]
        groups = groups_of(self._model, {k: support for k, support in enumerate(supports) if found[k] == "support"})
        for word in np.nonzero(~np.isfinite(unconstrained(groups, self._start)))[-1]:
            if found[word] == "support":
                raise OptionError(
                    f"{struct.words[word].field} starts on the edge of its support, which no step can leave"
                )
        return tuple(found)

    def run(self, data: Any, iterations: int = 100) -> FitResult:
        """Search from the start."""
        model, population, real = self._model, self._filters.population, self._context.real
        self._iterations, self._rows = checks.count("iterations", iterations), read_rows(model, data)
        words, first = np.zeros((population.members, 1, population.planes), real), len(model.state.words)
        words[:, 0, first : first + len(model.params.words)] = model.params.pack(self._start, real)
        population.set_words(0, np.broadcast_to(words, (population.members, population.n, population.planes)))
        # For each iteration and member: the log-likelihood, then every plane's mean.
        self._log, self._whole = Log(), True
        return self.resume()

    def resume(self) -> FitResult:
        """Finish a search that was interrupted or loaded."""
        if self._rows is None:
            raise OptionError("there is nothing to resume; call run()")
        self._require_whole()
        with self._running(self._iterations - len(self._log), "iteration") as reached:
            self._filters.set_rows(DeviceRows(self._context, self._model, self._rows))
            pace = Pace(self._filters.work)
            while len(self._log) < self._iterations:
                with self._step():
                    self._iterate(len(self._log), pace)
                reached(1)
        return self._result()

    def _iterate(self, iteration: int, pace: Pace) -> None:
        context, model, filters = self._context, self._model, self._filters
        population, operations, rows = filters.population, filters.averaging, filters.rows.count
        size = self._settings["cooling"] ** (iteration / max(self._iterations - 1, 1))
        filters.bind(perturbations=context.upload(self._steps * size), epoch=iteration)
        for piece in pace.pieces(0, rows):
            filters.queue(*piece)
            context.finish()
        require_healthy(
            population, model.state + model.params, f"iteration {iteration}", "use more particles or another start"
        )
        operations.turn_to(rows - 1)
        means = operations.weigh()[:, MOMENTS::2]
        if iteration == 0:
            self._require_movement(means[:, len(model.state.words) :][:, : len(model.params.words)])
        self._log.extend(np.column_stack([filters.log_evidence(), means])[None])
        # The last swarm, resampled, starts the next iteration from the first slot.
        operations.phases.bind(epoch=iteration)
        operations.count_offspring(rows)
        operations.gather()
        if operations.side:
            population.states.copy_from(population.states, 1, 0, 1)

    def _require_movement(self, means: np.ndarray) -> None:
        """Steps off the prior's support are undone, so from a start outside it every step is."""
        struct, moving = self._model.params, np.array(self._filters.recipe.perturbed) != "fixed"
        start = struct.values(struct.pack(np.atleast_2d(self._start), self._context.real))
        if (
            moving.any()
            and self._rows
            and len(self._rows) * self._settings["n"] >= 100
            and (means == start)[:, moving].all(axis=1).any()
        ):
            raise OptionError(
                "no step has moved the parameters: log_prior must be finite at the start, and the steps not tiny"
            )

    def _result(self) -> FitResult:
        model, found = self._model, self._log.values.swapaxes(0, 1)[slice(None) if self._batch else 0]
        params, monitors = np.split(found[..., 1 + len(model.state.words) :], [len(model.params.words)], axis=-1)
        mean = {name: values for name, values in model.params.split(params).items() if name in self._settings["steps"]}
        monitored = storing.split_monitors(self._settings["monitors"], monitors)
        warn_of_nan({f"the monitor {name}": values for name, values in monitored.items()}, "iteration", found.ndim - 2)
        return FitResult(self._description(), self._context.profile, mean, monitored, found[..., 0])

    def _state(self) -> dict[str, Any]:
        if self._rows is None:
            raise OptionError("there is nothing to save; call run() first")
        swarm = storing.dump(self._filters.population, 0)
        return {"rows": vars(self._rows), "iterations": self._iterations, "log": self._log.values, "population": swarm}

    def _restore(self, state: dict[str, Any]) -> None:
        self._rows, self._iterations, self._log = Rows(**state["rows"]), state["iterations"], Log(state["log"])
        storing.restore(self._filters.population, 0, state["population"])
