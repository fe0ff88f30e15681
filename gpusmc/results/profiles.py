"""A profile likelihood, and an interval that allows for Monte Carlo error (Ionides and others, 2017)."""

from typing import Any

import numpy as np

from gpusmc.errors import warn
from gpusmc.results.base import Named, Result, beside, elements
from gpusmc.results.fits import FitResult

FEWEST_VALUES = 7
SPAN = 0.75  # the share of the points that each local fit uses
DEEPEST = 25  # points further below the top would bend the fit, and say nothing of the interval


def _local_quadratics(x: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """About each centre: the matrix that takes heights to the coefficients of 1, x - centre and its square; and the
    points' tricube weights."""
    gaps = x - centres[:, None]
    reach = 1.001 * np.sort(np.abs(gaps))[:, [max(int(SPAN * len(x)), FEWEST_VALUES - 2)]]
    roots = np.maximum(1 - np.abs(gaps / reach) ** 3, 0)[..., None] ** 1.5
    return np.linalg.pinv(gaps[..., None] ** np.arange(3) * roots) * roots.swapaxes(1, 2), roots[..., 0] ** 2


def _noise(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The variance of the heights about the smoothed curve, where the weights lie; and its degrees of freedom."""
    leftover = (np.eye(len(x)) - _local_quadratics(x, x)[0][:, 0]) * np.sqrt(weights)[:, None]
    shares = np.linalg.svd(leftover, compute_uv=False) ** 2
    return float(((leftover @ y) ** 2).sum() / shares.sum()), float(shares.sum() ** 2 / (shares**2).sum())


class ProfileResult(Result):
    """The highest `log_evidence` that the searches found at each of the `values` of one `parameter`.

    `estimate` is the top of the smoothed `curve`, and `interval` is where that lies within `cutoff` of its top. The
    cutoff is widened for Monte Carlo error, whose share of the estimate's error is `monte_carlo_se`, beside
    `statistical_se`. `others[name]` has the other estimates at each value, and `searches` is the fit of all searches.
    """

    def __init__(self, searches: FitResult, parameter: str, values: np.ndarray, confidence: float) -> None:
        super().__init__(dict(searches.description), searches.profile)
        self.searches, self.parameter, self.values, self.confidence = searches, parameter, values, confidence
        found = searches.log_evidence.reshape(len(values), -1)
        best = found.argmax(axis=1) + found.shape[1] * np.arange(len(values))
        self.log_evidence, self.log_evidence_se = searches.log_evidence[best], searches.log_evidence_se[best]
        self.others = {name: part[best] for name, part in searches.estimate.items() if name != parameter}
        said = self._find_interval()
        self.description["warnings"] = self.warnings + said
        for message in said:
            warn(message)

    def _find_interval(self) -> list[str]:
        from scipy import special

        values, heights = self.values, self.log_evidence
        # Values that were spaced by ratios are smoothed as logarithms.
        by_ratios = (
            values[0] > 0
            and np.ptp(gaps := np.diff(np.log(values))) / gaps.mean() < np.ptp(np.diff(values)) / np.diff(values).mean()
        )
        kept = np.isfinite(heights) & (heights >= min(heights.max() - DEEPEST, np.sort(heights)[-FEWEST_VALUES]))
        self.estimate = self.cutoff = self.monte_carlo_se = self.statistical_se = np.nan
        self.interval, self.curve = (np.nan, np.nan), (values, heights)
        if kept.sum() < FEWEST_VALUES:
            return [f"the profile has no interval: only {kept.sum()} of its values have a finite likelihood"]
        ends = (np.log(values) if by_ratios else values)[kept]
        x, y, grid = (ends - ends[0]) / np.ptp(ends), heights[kept] - heights.max(), np.linspace(0, 1, 1001)
        solvers, weights = _local_quadratics(x, grid)
        smooth, _, bends = (solvers @ y).T
        own = np.exp(ends[0] + grid * np.ptp(ends)) if by_ratios else ends[0] + grid * np.ptp(ends)
        top = smooth.argmax()
        self.estimate, self.curve, bend, variance = float(own[top]), (own, smooth + heights.max()), bends[top], 0.0
        noise, freedom = _noise(x, y, weights[top])
        if bend < 0:
            # The top moves with the error in the curve's slope, taken over one standard error to each side.
            error, stretch = (-2 * bend) ** -0.5, np.gradient(own, grid)[top]
            left, right = np.clip(top + np.array([-1, 1]) * (1 + int(error / grid[1])), 0, len(grid) - 1)
            slope = (solvers[right, 0] - solvers[left, 0]) / (grid[right] - grid[left])
            variance = noise * (slope @ slope) / (2 * bend) ** 2
            self.monte_carlo_se, self.statistical_se = float(stretch * variance**0.5), float(stretch * error)
        # The noise is itself estimated, so its part takes Student's quantile.
        quantiles = special.stdtrit([np.inf, freedom], (1 + self.confidence) / 2) ** 2
        self.cutoff = float(quantiles @ [0.5, -bend * variance])
        inside = np.flatnonzero(smooth >= smooth[top] - self.cutoff)
        self.interval = low, high = float(own[inside[0]]), float(own[inside[-1]])
        if inside[0] == 0 or inside[-1] == len(grid) - 1:
            edge = low if inside[0] == 0 else high
            return [
                f"the interval is cut short: the profile of {self.parameter} is still high at {edge:.4g}; widen "
                "the values"
            ]
        if bend >= 0 or ((values >= low) & (values <= high)).sum() < 3:
            return [
                "the interval is rough: too few values lie in it. Profile again from about "
                f"{2 * low - self.estimate:.4g} to {2 * high - self.estimate:.4g}"
            ]
        return []

    def table(self) -> Named:
        columns = {self.parameter: self.values} | elements(self.others, 1) | {self.parameter: self.values}
        return beside({"log_evidence": self.log_evidence, "log_evidence_se": self.log_evidence_se}, columns)

    def _scalars(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("estimate", "interval", "cutoff", "monte_carlo_se", "statistical_se")
        }

    def _facts(self) -> dict[str, str]:
        return {
            "profile": (
                f"{self.parameter} at {len(self.values)} values; highest log-likelihood {self.log_evidence.max():.3f}"
            ),
            "estimate": (
                f"{self.estimate:.5g} (errors: statistical {self.statistical_se:.2g}, Monte Carlo "
                f"{self.monte_carlo_se:.2g})"
            ),
            f"{self.confidence:.0%} interval": f"{self.interval[0]:.5g} to {self.interval[1]:.5g}",
        }
