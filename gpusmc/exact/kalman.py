"""Exact filtering and smoothing of a linear Gaussian model (Kalman, 1960)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusmc.errors import OptionError
from gpusmc.exact.inputs import checked_matrix, observations
from gpusmc.language.model import Model
from gpusmc.language.structs import Field


def _covariance(name: str, values: Any, size: int) -> np.ndarray:
    matrix = checked_matrix(name, values, size, size)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] < -1e-10 * np.abs(matrix).max():
        raise OptionError(f"{name} must be symmetric and positive semi-definite")
    return matrix


def _factor(covariance: np.ndarray) -> np.ndarray:
    """Lower triangular, even for a singular covariance."""
    values, vectors = np.linalg.eigh(covariance)
    upper: Any = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T, mode="r")
    return np.asarray(upper.T * np.where(np.diag(upper) < 0, -1, 1))


@dataclass
class GaussianEstimates:
    log_evidence: float
    mean: np.ndarray
    covariance: np.ndarray


class LinearGaussian:
    """A linear Gaussian model, with its exact Kalman filter and smoother.

    x[0] is normal with `initial_mean` and `initial_covariance`. Then x[t] is `transition` times x[t-1], plus noise of
    `transition_covariance`; and y[t] is `observation` times x[t], plus noise of `observation_covariance`. Each is a
    matrix, or a number in one dimension.

    Example:
        gpusmc.ParticleFilter(exact.model, 10_000, params=exact.params).run(y).log_evidence -
            exact.filter(y).log_evidence
    """

    def __init__(
        self,
        *,
        transition: Any,
        transition_covariance: Any,
        observation: Any,
        observation_covariance: Any,
        initial_mean: Any,
        initial_covariance: Any,
    ) -> None:
        states, seen = np.size(initial_mean), len(np.atleast_2d(observation))
        self._mean = checked_matrix("initial_mean", initial_mean, states)
        self._transition = checked_matrix("transition", transition, states, states)
        self._observation = checked_matrix("observation", observation, seen, states)
        self._covariances = {
            "initial": _covariance("initial_covariance", initial_covariance, states),
            "transition": _covariance("transition_covariance", transition_covariance, states),
            "observation": _covariance("observation_covariance", observation_covariance, seen),
        }

    @property
    def model(self) -> Model:
        """The same model, for a particle method. Give it `params` too."""
        return Model("linear_gaussian", states=len(self._mean), observations=len(self._observation))

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The values for `model`."""
        factors = {f"{name}_factor": _factor(matrix) for name, matrix in self._covariances.items()}
        return {"transition": self._transition, "observation": self._observation, "initial_mean": self._mean, **factors}

    def _predict(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        matrix = self._transition
        return matrix @ mean, matrix @ covariance @ matrix.T + self._covariances["transition"]

    def filter(self, data: Any) -> GaussianEstimates:
        """The Kalman filter. Missing elements of a row are left out."""
        mean, covariance, total, means, covariances = self._mean, self._covariances["initial"], 0.0, [], []
        for row, y in enumerate(observations(data, Field("y", shape=(len(self._observation),)))):
            if row:
                mean, covariance = self._predict(mean, covariance)
            seen = ~np.isnan(y)
            matrix, noise = self._observation[seen], self._covariances["observation"][np.ix_(seen, seen)]
            surprise, spread = y[seen] - matrix @ mean, matrix @ covariance @ matrix.T + noise
            sign, log_size = np.linalg.slogdet(2 * np.pi * spread)
            if sign <= 0:
                raise OptionError(f"row {row}: the observation's covariance is singular")
            total -= (log_size + surprise @ np.linalg.solve(spread, surprise)) / 2
            gain = np.linalg.solve(spread, matrix @ covariance).T
            kept = np.eye(len(mean)) - gain @ matrix
            # Joseph's form stays positive under rounding.
            mean, covariance = mean + gain @ surprise, kept @ covariance @ kept.T + gain @ noise @ gain.T
            means.append(mean)
            covariances.append(covariance)
        return GaussianEstimates(float(total), np.array(means), np.array(covariances))

    def smooth(self, data: Any) -> GaussianEstimates:
        """The smoother of Rauch, Tung and Striebel."""
        found = self.filter(data)
        for row in reversed(range(len(found.mean) - 1)):
            mean, covariance = self._predict(found.mean[row], found.covariance[row])
            gain = found.covariance[row] @ self._transition.T @ np.linalg.pinv(covariance, hermitian=True)
            found.mean[row] += gain @ (found.mean[row + 1] - mean)
            found.covariance[row] += gain @ (found.covariance[row + 1] - covariance) @ gain.T
        return found
