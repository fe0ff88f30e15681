"""The result of Markov chains, with the diagnostics of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021)."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc.backends.profile import Profile
from gpusmc.results.base import Named, beside, elements, long_table
from gpusmc.results.posteriors import Posterior


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Each chain cut in two, and every draw replaced by the normal quantile of its rank."""
    from scipy import special, stats

    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    return np.asarray(special.ndtri((stats.rankdata(halves).reshape(halves.shape) - 3 / 8) / (halves.size + 1 / 4)))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Within the chains, and pooled."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def r_hat(draws: np.ndarray) -> float:
    """The worse of the rank-normalised split R-hats for location and for spread."""
    if draws.shape[1] < 4 or draws.min() == draws.max():
        return np.nan
    pairs = [_variances(_normal_scores(values)) for values in (draws, np.abs(draws - np.median(draws)))]
    return max(
        float(np.sqrt(pooled / within)) if within > 1e-20 else np.inf if pooled > 1e-20 else 1
        for within, pooled in pairs
    )


def effective_size(draws: np.ndarray) -> float:
    """The bulk effective sample size, with Geyer's initial monotone sequence."""
    if draws.shape[1] < 4 or draws.min() == draws.max():
        return np.nan
    chains = _normal_scores(draws)
    length, (within, pooled) = chains.shape[1], _variances(chains)
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectrum.mean(axis=0))[:length] / length) / pooled
    pairs = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(chains.size / max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(chains.size)))


class ChainResult(Posterior):
    """`draws[name]`, `log_likelihood` and `monitors[name]` are (chains, draws); `paths[name]` adds an axis of rows."""

    draws: dict[str, np.ndarray]
    log_likelihood: np.ndarray
    acceptance: np.ndarray  # for each chain
    diverging: np.ndarray | None  # for each draw of Hamiltonian chains
    monitors: dict[str, np.ndarray]
    paths: dict[str, np.ndarray] | None

    def __init__(
        self, description: dict[str, Any], profile: Profile | None, log_prior: np.ndarray, **values: Any
    ) -> None:
        super().__init__(description, profile)
        self._log_prior = log_prior
        vars(self).update(values)

    def _each(self, statistic: Callable[[np.ndarray], float]) -> dict[str, Any]:
        return {
            name: np.reshape([statistic(part) for part in elements({name: values}, 2).values()], values.shape[2:])[()]
            for name, values in self.draws.items()
        }

    @cached_property
    def r_hat(self) -> dict[str, Any]:
        """Each parameter's rank-normalised R-hat, which is near 1 if the chains agree."""
        return self._each(r_hat)

    @cached_property
    def ess(self) -> dict[str, Any]:
        """Each parameter's bulk effective sample size, over all the chains."""
        return self._each(effective_size)

    def _draws(self) -> tuple[Named, np.ndarray]:
        return self.draws, np.full(self.log_likelihood.shape, 1 / self.log_likelihood.size)

    def _sample_stats(self) -> Named:
        return {"lp": self._log_prior + self.log_likelihood} | (
            {} if self.diverging is None else {"diverging": self.diverging}
        )

    def table(self) -> dict[str, np.ndarray]:
        columns = elements(self.draws, 2) | elements(self.monitors, 2, "monitor_")
        columns |= beside({"log_likelihood": self.log_likelihood}, columns)
        return long_table(columns, "chain", "draw")

    def _facts(self) -> dict[str, str]:
        chains, draws = self.log_likelihood.shape
        return {
            "chains": f"{chains:,} of {draws:,} draws",
            "acceptance": f"{self.acceptance.mean():.2f}, least {self.acceptance.min():.2f}",
        }

    def _estimates(self) -> dict[str, dict[str, float]]:
        estimates = {}
        for name, values in elements(self.draws, 2).items():
            low, high = np.quantile(values, [0.05, 0.95])
            spread = {"mean": values.mean(), "sd": values.std(), "5%": low, "95%": high}
            estimates[name] = spread | {"R-hat": round(r_hat(values), 3), "ESS": np.round(effective_size(values))}
        return estimates

    def _posterior(self) -> dict[str, np.ndarray]:
        return (self.paths or {}) | self.draws

    def _flat_posterior(self) -> dict[str, np.ndarray]:
        return elements(self.draws, 2)
