"""Maximum likelihood by iterated filtering, IF2 (Ionides, Nguyen, Atchadé, Stoev and King, 2015)."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError, warn
from gpusmc.filters.recipe import Recipe
from gpusmc.inference.search import Search, checked_names
from gpusmc.inference.swarm import Swarm
from gpusmc.io.rows import PanelRows, Rows, units_of
from gpusmc.population import storing
from gpusmc.population.failures import require_healthy, warn_of_nan
from gpusmc.results.base import Named
from gpusmc.results.fits import FitResult
from gpusmc.runs.algorithm import ModelLike, Options, checked_monitors
from gpusmc.runs.coordinates import groups_of, unconstrained, word_supports
from gpusmc.runs.parameters import copied, parameter_values

RANGES = {"natural": (-np.inf, np.inf), "log": (0, np.inf), "logit": (0, 1)}


class IF2(Search):
    """Maximise the likelihood by filtering again and again, with parameters that take a random step at each row.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the particles in each search.
        steps: the estimated parameters, each with its first step's standard deviation. One with a declared support
            steps in its unconstrained coordinates.
        scales: puts a parameter's steps on the "natural", "log" or "logit" scale instead.
        cooling: the last iteration's steps, as a share of the first's.
        params: the start, and the values of the parameters that have no step. An extra axis runs several searches.
        replicates: runs this many searches.
        monitors: names of the model's functions to average after each iteration.
        initial: parameters that set only the first state, and so step only at the first row.
        specific: on a `Panel`, the parameters that have a value for each unit.
        evaluations: the ordinary filters that judge each search's end.
        **options: those of every algorithm, such as `seed`, `precision` and `device`; see `ParticleFilter`.

    Example:
        fit = gpusmc.IF2("ar1", 1000, steps={"rho": 0.02}, replicates=4).run(y, iterations=50)
        print(fit.params, fit.log_evidence, fit.log_evidence_se)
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
        initial: Sequence[str] = (),
        specific: Sequence[str] = (),
        evaluations: int = 8,
        **options: Unpack[Options],
    ) -> None:
        settings: dict[str, Any] = {
            "n": n,
            "steps": steps,
            "scales": dict(scales or {}),
            "params": params,
            "replicates": replicates,
            "cooling": checks.number("cooling", cooling, 1e-12, 1),
            "monitors": checked_monitors(monitors),
            "specific": specific,
            "evaluations": evaluations,
        }
        super().__init__(model, settings, **options)
        struct = self._model.params
        given = parameter_values(self._model, steps, struct.named, supported=False)
        settings |= {"steps": copied(steps), "initial": checked_names("initial", initial, steps or ())}
        self._steps = self._own_steps(np.where([word.field in (steps or ()) for word in struct.words], given, 0))
        scales_of_words = self._scales(self._estimate(steps or ()))
        self._recipe = Recipe(self._model, threshold=1, perturbed=scales_of_words, monitors=settings["monitors"])
        for name in self._model.reads("Params", "transition", "log_likelihood") & {*settings["initial"]}:
            warn(f"{name} is read after init, so stepping only at the first row will search it slowly")

    def _own_steps(self, steps: np.ndarray) -> np.ndarray:
        return steps

    def _scales(self, starts: np.ndarray) -> tuple[str, ...]:
        """The scale on which each parameter word takes its steps."""
        struct, steps, scales = self._model.params, self._settings["steps"], self._settings["scales"]
        unfit = any(struct.named[name].integer or (step < 0).any() for name, step in (steps or {}).items())
        if not steps or self._steps.ndim > 1 or unfit:
            raise OptionError("steps must give one standard deviation to each of some real parameters")
        for name, scale in scales.items():
            start = starts[..., struct.spans[checks.choice("estimated parameter", name, steps)]]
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
        for word in np.nonzero(~np.isfinite(unconstrained(groups, starts)))[-1]:
            if found[word] == "support":
                raise OptionError(
                    f"{struct.words[word].field} starts on the edge of its support, which no step can leave"
                )
        return tuple(found)

    def run(self, data: Any, iterations: int = 100) -> FitResult:
        """Search from the start. `resume(iterations=)` goes on from there, and the steps go on shrinking as before."""
        fit: FitResult = self._run(data, iterations)
        return fit

    def _use(self, rows: Rows | PanelRows) -> None:
        super()._use(rows)
        units, specific = units_of(rows), self._settings["specific"]
        self._own = [k for k, word in enumerate(self._model.params.words) if word.field in specific and len(units) > 1]
        is_spread = self._ranks is not None and len(self._start) == 1
        recipe, n = dataclasses.replace(self._recipe, distributed=is_spread), self._settings["n"]
        self._swarm = Swarm(self._context, recipe, n, units, self._start, self._own, self._ranks)

    def _begin(self) -> None:
        self._swarm.begin()

    def _iterate(self, iteration: int) -> None:
        """A line has each search's log-likelihood, every plane's last mean, and then each unit's own words' means."""
        model, swarm, lines = self._model, self._swarm, []
        first = self._steps * self._settings["cooling"] ** (iteration / max(self._planned - 1, 1))
        later = np.where([word.field in self._settings["initial"] for word in model.params.words], 0, first)
        swarm.filters.bind(perturbations=self._context.upload([first, later]))
        for unit in range(len(swarm.units)):
            swarm.filter(unit, epoch := iteration * len(swarm.units) + unit)
            if len(self._start) == 1:
                where = f"iteration {iteration}" + f", unit {unit}" * (len(swarm.units) > 1)
                require_healthy(
                    swarm.population, model.state + model.params, where, "use more particles or another start"
                )
            failed = swarm.population.status.get()["failure"] > 0
            lines.append(np.where(failed[:, None], np.nan, swarm.pass_on(unit, epoch)))
        found = swarm.joined(np.stack(lines, axis=1))
        params = found[..., 1 + swarm.first_word :][..., : len(model.params.words)]
        if iteration == 0:
            self._require_movement(params[:, 0])
        line = np.column_stack(
            [found[..., 0].sum(axis=1), found[:, -1, 1:], params[..., self._own].reshape(len(found), -1)]
        )
        line[np.isnan(line[:, 0] + (self._log.values[-1, :, 0] if iteration else 0))] = np.nan
        if np.isnan(line[:, 0]).all():
            require_healthy(
                swarm.population,
                model.state + model.params,
                f"iteration {iteration}",
                "use more particles or other starts",
            )
        self._log.extend(line[None])

    def _require_movement(self, means: np.ndarray) -> None:
        """Steps off the prior's support are undone, so from a start outside it every step is."""
        struct, moving = self._model.params, np.array(self._recipe.perturbed) != "fixed"
        start = struct.values(struct.pack(self._start[:, 0], self._context.real))
        if (
            moving.any()
            and len(self._rows) * self._settings["n"] >= 100
            and (means == start)[:, moving].all(axis=1).any()
        ):
            raise OptionError(
                "no step has moved the parameters: log_prior must be finite at the start, and the steps not tiny"
            )

    def _course(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Named]:
        model, found, sizes = self._model, self._log.values.swapaxes(0, 1), self._settings["monitors"]
        cuts = np.cumsum([1 + len(model.state.words), len(model.params.words), sum(sizes.values())])
        _, params, monitors, own = np.split(found, cuts, axis=-1)
        stepping = np.array(self._recipe.perturbed) != "fixed"
        course = np.where(stepping, params[:, :, None], self._start[:, None])
        course[..., self._own] = own.reshape(*course.shape[:-1], len(self._own))
        course[np.isnan(found[..., 0])] = np.nan
        monitored = storing.split_monitors(sizes, monitors)
        healthy = ~np.isnan(found[:, -1, 0])
        warn_of_nan({f"the monitor {name}": values[healthy] for name, values in monitored.items()}, "iteration", 1)
        return found[..., 0], course, course[:, -1], monitored

    def _state(self) -> dict[str, Any]:
        return super()._state() | self._swarm.state()

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._swarm.restore(state)
