"""The matrices that shape proposals, from estimated covariances."""

from typing import NamedTuple

import numpy as np


def _standardised(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spreads = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(spreads > 0, spreads, 1)
    return spreads, covariance / safe[:, None] / safe


def rank_of(covariance: np.ndarray) -> int:
    values = np.linalg.eigvalsh(_standardised(covariance)[1])
    return int((values > 1e-10 / len(values)).sum())


def _doubt(dimensions: int, draws: float) -> float:
    """How far correlations are shrunk. Shrinking hides the narrow directions, so with enough draws there is none."""
    return max(0, 1 - draws / (3 * dimensions)) ** 2


def factor_of(covariance: np.ndarray, draws: float = np.inf) -> np.ndarray:
    """A lower Cholesky factor. A lost direction keeps a small step, and a constant coordinate none."""
    (spreads, correlation), doubt = _standardised(covariance), _doubt(len(covariance), draws)
    correlation = (1 - doubt) * correlation
    np.fill_diagonal(correlation, 1)
    for ridge in (1e-12, 1e-7, 1e-5, 1e-3, 0.1):
        try:
            return np.asarray(spreads[:, None] * np.linalg.cholesky(correlation + ridge * np.eye(len(spreads))))
        except np.linalg.LinAlgError:
            continue
    return np.diag(spreads)


def inverse_of(factor: np.ndarray) -> np.ndarray:
    from scipy.linalg import lapack

    return np.asarray(lapack.dtrtri(factor, lower=1)[0])


class Metric(NamedTuple):
    """`factor` whitens. `reach` is the largest standard deviation that is left, which is 1 for a Gaussian."""

    centre: np.ndarray
    factor: np.ndarray
    reach: float

    def matrices(self) -> list[np.ndarray]:
        return [self.centre, self.factor, inverse_of(self.factor), self.factor.T]


def fisher_metric(
    mean: np.ndarray, covariance: np.ndarray, slope: np.ndarray, slopes: np.ndarray, draws: float
) -> Metric:
    """The Gaussian nearest to some draws in Fisher divergence, given the mean and covariance of their gradients too.

    Its covariance S solves S slopes S = covariance. Sampling noise cancels between the two, so it needs few draws.
    """
    size, variances = len(mean), np.maximum(np.diag(covariance), 1e-300)
    with np.errstate(all="ignore"):
        # Gradients say nothing of a direction that only walls confine.
        curvatures = np.clip(np.diag(slopes) * variances, 0.25, 1e30)
        units = np.sqrt(variances / np.sqrt(curvatures))
        spread, steepness = covariance / units[:, None] / units, slopes * units[:, None] * units
    np.fill_diagonal(spread, np.sqrt(curvatures))
    ridge = (0.3 * _doubt(size, 3 * draws) + 0.003 * _doubt(size, draws) + 1e-12) * np.diag(np.sqrt(curvatures))
    root = factor_of(np.nan_to_num(spread + ridge, posinf=0, neginf=0))
    values, vectors = np.linalg.eigh(np.nan_to_num(root.T @ (steepness + ridge) @ root, posinf=0, neginf=0))
    noise = np.sqrt(size / max(draws, size))
    values = np.maximum(values, max(0.25 * (1 - noise) ** 4, 1e-3))
    axes = root @ vectors / values**0.25
    factor = units[:, None] * factor_of(axes @ axes.T)
    shift = np.nan_to_num(factor.T @ slope, posinf=0, neginf=0)
    # More than noise would explain is a wall's doing, or a far tail's.
    shift *= min(1, 3 * noise / max(np.linalg.norm(shift), 1e-300)) if np.linalg.norm(shift) < 6 * noise else 0
    return Metric(mean + factor @ shift, factor, float(max(1, values[-1] ** 0.25 / (1 + noise))))
