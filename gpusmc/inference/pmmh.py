"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010)."""

from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.errors import NumericalError, OptionError, quietly
from gpusmc.filters.particle_filter import ParticleFilter
from gpusmc.filters.recipe import KINDS, Recipe
from gpusmc.inference.particle_chains import ParticleChains
from gpusmc.population.schemes import scheme_name
from gpusmc.runs.algorithm import ModelLike
from gpusmc.samplers.chains import ChainOptions


class PMMH(ParticleChains):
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
        checks.unused("qmc=True, which resamples at every row", ess_threshold=qmc and ess_threshold not in (0.5, 1))
        if paths and self._ranks:
            raise OptionError("paths=True needs every chain on one process")
        self._recipe = Recipe(self._model, kind, filtering["resampling"], ess_threshold, bool(qmc), history=bool(paths))

    def _start(self) -> None:
        super()._start()
        # The best of many noisy estimates is too high, and would hold the chain where it starts.
        cloud, chosen = self._cloud, self._cloud.all_words()
        self._score()
        fresh = cloud.all_words()
        cloud.population.set_words(0, np.where(np.isfinite(fresh[:, [cloud.likelihood]]), fresh, chosen)[None])
        self._draw_paths()

    def _walk(self, steps: int, trace: Array) -> None:
        for step in range(steps):
            self._bank.metropolis_step(self._uploaded.count, trace, step)
            self._draw_paths()
            self._keep_paths(step)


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
