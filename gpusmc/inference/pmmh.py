"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010)."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.errors import NumericalError, OptionError, quietly
from gpusmc.filters.particle_filter import ParticleFilter
from gpusmc.filters.recipe import KINDS, Recipe
from gpusmc.inference.filter_bank import FilterBank
from gpusmc.inference.lookahead import Lookahead, steps_ahead
from gpusmc.inference.panel_chains import PanelChains
from gpusmc.inference.renewal import Renewal
from gpusmc.io.sources import Panel
from gpusmc.population.schemes import scheme_name
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.coordinates import slopes_of_values, unconstrained
from gpusmc.samplers.chains import ChainOptions
from gpusmc.samplers.walks import walk_reach


def _checked_covariance(given: Any, labels: Sequence[str]) -> np.ndarray:
    try:
        matrix = np.array(given, np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise OptionError(f"covariance must be a matrix of numbers, not {given!r}") from None
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (len(labels),) * 2:
        raise OptionError(
            f"covariance has shape {matrix.shape}, and needs a row and a column for each of {', '.join(labels)}"
        )
    spreads = np.sqrt(np.abs(np.diag(matrix)))
    with np.errstate(all="ignore"):
        correlations = matrix / np.outer(spreads, spreads)
    if not np.allclose(correlations, correlations.T) or np.linalg.eigvalsh(correlations)[0] < -1e-6:
        raise OptionError("covariance must be symmetric and positive definite")
    return matrix


class PMMH(PanelChains):
    """Sample a state-space model's parameters, scoring each proposal with a particle filter.

    A chain's likelihood estimate is never refreshed, which keeps the posterior exact.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the particles in each filter; `choose_particles` suggests a number.
        kind, qmc, resampling, ess_threshold: the filter's.
        paths: give each kept draw a path of states.
        covariance: that of the first proposals, over the estimated numbers in the order of `Params` and on their own
            scale. The warm-up goes on from it.
        correlation: the share, such as 0.99, of a filter's random numbers that the next keeps. Far fewer particles will
            then do.
        specific: on a `Panel`, the parameters that have a value for each unit. Each value has the model's prior.
        **options: `chains`, `params`, `start`, `monitors` and the rest, as for `MCMC`.

    Example:
        chains = gpusmc.PMMH("ar1", 256).run(y, draws=2000, warmup=1000)
        print(chains.draws["rho"].mean(), chains.r_hat["rho"])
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
        covariance: Any = None,
        correlation: float = 0.0,
        specific: Sequence[str] = (),
        **options: Unpack[ChainOptions],
    ) -> None:
        filtering: dict[str, Any] = {
            "kind": checks.choice("kind", kind, KINDS),
            "resampling": scheme_name(resampling, fixed_size=True),
            "ess_threshold": checks.number("ess_threshold", ess_threshold, 0, 1),
            "qmc": bool(qmc),
        }
        settings = {
            "n": checks.count("n", n),
            **filtering,
            "paths": bool(paths),
            "covariance": None,
            "specific": specific,
        }
        settings["correlation"] = checks.number("correlation", correlation, 0, 1 - 1e-6)
        super().__init__(model, settings, **options)
        sorts = "qmc=True" if qmc else "a correlation" if correlation else ""
        checks.unused(
            f"{sorts}, which resamples at every row", ess_threshold=bool(sorts) and ess_threshold not in (0.5, 1)
        )
        if covariance is not None:
            settings["covariance"] = _checked_covariance(
                covariance, [self._model.params.words[k].label for k in self._free]
            )
        self._recipe = Recipe(
            self._model,
            kind,
            filtering["resampling"],
            ess_threshold,
            bool(qmc),
            history=bool(paths),
            coupled=correlation > 0,
        )

    def _use(self, rows: Any) -> None:
        super()._use(rows)
        if self._recipe.coupled and not self._panel:
            self._bank.renewal = Renewal(self._bank.filters, self._settings["correlation"])

    def _filters(self, recipe: Recipe, n: int) -> FilterBank:
        is_alone = self._cloud.n == 1 and not (self._ranks or recipe.history or recipe.coupled)
        recipe = dataclasses.replace(recipe, ahead=is_alone)
        bank = super()._filters(recipe, n)
        ahead = steps_ahead(bank) if is_alone else 1
        self._lookahead = Lookahead(self._mover, recipe, n, self._uploaded, copies=ahead) if ahead > 1 else None
        return bank

    def _first_covariance(self, own: np.ndarray) -> np.ndarray:
        """The caller's, taken into the coordinates that the chains move in, at the middle of their starts."""
        if (given := self._settings["covariance"]) is None:
            return own
        mover, starts = self._mover, self._cloud.struct.values(self._cloud.all_words())[:, : self._cloud.words]
        middle = np.median(unconstrained(mover.groups, starts), axis=0)
        inverse = np.linalg.pinv(slopes_of_values(mover.groups, middle, mover.moving)[self._free], rcond=0)
        return np.asarray(inverse @ given @ inverse.T / walk_reach(len(mover.moving)) ** 2)

    def _start(self) -> None:
        super()._start()
        if self._panel:
            return
        # The best of many noisy estimates is too high, and would hold the chain where it starts.
        cloud, chosen = self._cloud, self._cloud.all_words()
        self._score()
        fresh = cloud.all_words()
        cloud.population.set_words(0, np.where(np.isfinite(fresh[:, [cloud.likelihood]]), fresh, chosen)[None])
        self._draw_paths()

    def _walk(self, steps: int, trace: Array) -> None:
        if self._lookahead:
            self._lookahead.walk(steps, trace)
            return
        take_step = self._bank.stepper(self._uploaded.count, trace)
        for step in range(steps):
            take_step(step)
            self._draw_paths()
            self._keep_paths(step)

    def _renewal(self) -> tuple[Renewal | None, slice]:
        runner = self._panel or self._bank
        return runner.renewal, runner.members

    def _state(self) -> dict[str, Any]:
        state, (renewal, _) = super()._state(), self._renewal()
        if renewal:
            state["epochs"] = self._ranks.joined(renewal.kept.get()) if self._ranks else renewal.kept.get()
        return state

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        renewal, members = self._renewal()
        if renewal:
            renewal.kept.set(state["epochs"][members])


def choose_particles(
    model: ModelLike, data: Any, *, variance: float = 1.0, replicates: int = 128, most: int = 2**20, **options: Any
) -> int:
    """The number of particles that gives the log-likelihood about a certain variance.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        data: an array, a table, a file or a `Series`.
        variance: near 1 suits `PMMH`.
        replicates: the filters that measure it.
        most: the largest number to try.
        **options: `ParticleFilter`'s, which should include `params` near the posterior mode.
    """
    variance, n = checks.number("variance", variance, 0, strict=True), 16
    replicates, most = checks.count("replicates", replicates, 8), checks.count("most", most, n)
    while True:
        with quietly():
            estimates = ParticleFilter(model, n, replicates=replicates, **options).run(data).log_evidence
        estimates = estimates.sum(axis=-1) if isinstance(data, Panel) else estimates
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
