"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010)."""

from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.algorithms.base import ModelLike
from gpusmc.algorithms.chains import ChainOptions, Chains
from gpusmc.algorithms.particle_filter import ParticleFilter
from gpusmc.engine.context import Array
from gpusmc.engine.filtering import KINDS, Recipe
from gpusmc.engine.population import scheme_name
from gpusmc.engine.scoring import ScoringFilters, trace_paths
from gpusmc.errors import NumericalError, OptionError, quietly
from gpusmc.io.series import Rows


class PMMH(Chains):
    """Sample a state-space model's parameters, scoring each proposal with a filter of `n` particles.

    A chain's likelihood estimate is never refreshed, which keeps the posterior exact. With `paths`, each kept draw
    comes with a path of states.
    """

    _wanted_acceptance = 0.18

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        kind: str = "bootstrap",
        qmc: bool = False,
        resampling: str = "systematic",
        ess_threshold: float = 0.5,
        paths: bool = False,
        **options: Unpack[ChainOptions],
    ) -> None:
        filtering: dict[str, Any] = {
            "kind": checks.choice("kind", kind, KINDS),
            "resampling": scheme_name(resampling, fixed_size=True),
            "ess_threshold": checks.number("ess_threshold", ess_threshold, 0, 1),
            "qmc": bool(qmc),
        }
        super().__init__(model, {"n": checks.count("n", n), **filtering, "paths": bool(paths)}, **options)
        if paths and self._ranks:
            raise OptionError("paths=True needs every chain on one process")
        self._recipe = Recipe(self._model, kind, filtering["resampling"], ess_threshold, bool(qmc), history=bool(paths))

    def _use(self, rows: Rows) -> None:
        super()._use(rows)
        slots = max(2, len(rows) * self._settings["paths"])
        self._bank = ScoringFilters(self._mover, self._recipe, self._settings["n"], self._uploaded, self._ranks, slots)
        self._path = self._context.empty(
            len(rows) * self._settings["paths"], self._cloud.n, len(self._model.state.words)
        )

    def _score(self) -> None:
        self._mover.kernel("refresh_prior")(self._mover.teams())
        self._bank.run(0, len(self._uploaded.observed), self._cloud.next_step())
        self._bank.take_evidence()

    def _start(self) -> None:
        super()._start()
        # The best of many noisy estimates is too high, and would hold the chain where it starts.
        chosen = self._cloud.all_words()
        self._score()
        fresh = self._cloud.all_words()
        self._cloud.population.set_words(
            0, np.where(np.isfinite(fresh[:, [self._cloud.likelihood]]), fresh, chosen)[None]
        )
        if self._settings["paths"]:
            trace_paths(self._bank.filters, self._path, self._bank.origins, self._cloud.steps)

    def _walk(self, steps: int, trace: Array) -> None:
        keeping = self._settings["paths"] and len(self._trace) >= self._notes["warmup"]
        for step in range(steps):
            self._bank.metropolis_step(len(self._uploaded.observed), trace, step)
            if self._settings["paths"]:
                trace_paths(self._bank.filters, self._path, self._bank.origins, self._cloud.steps)
            if keeping:
                self._paths.extend(self._model.state.values(self._path.get())[None])

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"path": self._path.get()}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._path.set(state["path"])


def choose_particles(
    model: ModelLike, data: Any, *, variance: float = 1.0, replicates: int = 128, most: int = 2**20, **options: Any
) -> int:
    """The number of particles that gives the log-likelihood about this variance; near 1 suits PMMH.

    `options` go to `ParticleFilter`, and should include `params` near the posterior mode.
    """
    variance, n = checks.number("variance", variance, 0, strict=True), 16
    replicates, most = checks.count("replicates", replicates, 8), checks.count("most", most, n)
    while True:
        with quietly():
            estimates = ParticleFilter(model, n, replicates=replicates, **options).run(data).log_evidence
        if np.isnan(estimates).any():
            raise NumericalError("a weight is NaN or +inf at these parameters; run one filter to see where")
        ratio = estimates.var(ddof=1) / variance if np.isfinite(estimates).all() else np.inf
        # The variance falls as 1/n only once it is small, so approach from below.
        if ratio < 1.3:
            return max(2, int(np.ceil(n * ratio)))
        if n >= most:
            raise NumericalError(
                f"with {most:,} particles the variance is still {ratio * variance:.3g}; try other parameters "
                "or a guided filter"
            )
        n = min(most, int(n * min(max(ratio**0.7, 1.3), 4)))
