"""Exact answers for linear Gaussian and finite models, to use directly or to check a particle method against."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import DataError, OptionError
from gpusmc.io.columns import plain_name, spellings
from gpusmc.io.files import open_table
from gpusmc.model.model import Model
from gpusmc.model.structs import Field


def _matrix(name: str, values: Any, *shape: int) -> np.ndarray:
    try:
        array = np.array(values, np.float64, ndmin=len(shape))
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        raise OptionError(f"{name} must be finite numbers of shape {shape}")
    return array


def _covariance(name: str, values: Any, size: int) -> np.ndarray:
    matrix = _matrix(name, values, size, size)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] < -1e-10 * np.abs(matrix).max():
        raise OptionError(f"{name} must be symmetric and positive semi-definite")
    return matrix


def _factor(covariance: np.ndarray) -> np.ndarray:
    """Lower triangular, even for a singular covariance."""
    values, vectors = np.linalg.eigh(covariance)
    upper: Any = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T, mode="r")
    return np.asarray(upper.T * np.where(np.diag(upper) < 0, -1, 1))


def _observations(data: Any, field: Field) -> np.ndarray:
    table = open_table(data, {plain_name(name) for form in [["y"], *spellings(field)] for name in form})
    values = table.read([field], table.places([field], {}))
    if not len(values):
        raise DataError("the data has no rows")
    return values


@dataclass
class GaussianEstimates:
    log_evidence: float
    mean: np.ndarray
    covariance: np.ndarray


class LinearGaussian:
    """x[0] ~ N(initial_mean, initial_covariance); x[t] = transition x[t-1] + noise; y[t] = observation x[t] + noise.

    `model` and `params` give the same model to a particle method.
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
        self._mean, self._transition = (
            _matrix("initial_mean", initial_mean, states),
            _matrix("transition", transition, states, states),
        )
        self._observation = _matrix("observation", observation, seen, states)
        self._covariances = {
            "initial": _covariance("initial_covariance", initial_covariance, states),
            "transition": _covariance("transition_covariance", transition_covariance, states),
            "observation": _covariance("observation_covariance", observation_covariance, seen),
        }

    @property
    def model(self) -> Model:
        return Model("linear_gaussian", states=len(self._mean), observations=len(self._observation))

    @property
    def params(self) -> dict[str, np.ndarray]:
        factors = {f"{name}_factor": _factor(matrix) for name, matrix in self._covariances.items()}
        return {"transition": self._transition, "observation": self._observation, "initial_mean": self._mean, **factors}

    def _predict(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._transition @ mean, self._transition @ covariance @ self._transition.T + self._covariances[
            "transition"
        ]

    def filter(self, data: Any) -> GaussianEstimates:
        """The Kalman filter. Missing elements of a row are left out."""
        mean, covariance, total, means, covariances = self._mean, self._covariances["initial"], 0.0, [], []
        for row, y in enumerate(_observations(data, Field("y", shape=(len(self._observation),)))):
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


@dataclass
class FiniteEstimates:
    log_evidence: float
    probabilities: np.ndarray  # (rows, states)


class HiddenMarkov:
    """A finite chain, where `transition[i, j]` is the chance of j after i.

    With `means` and `sds` the observations are normal, and `model` and `params` give the same model to a particle
    method. Without them, the data is each row's log-likelihood under each state, as (rows, states).
    """

    def __init__(self, *, initial: Any, transition: Any, means: Any = None, sds: Any = None) -> None:
        size = np.size(initial)
        self.params = {
            "initial": _matrix("initial", initial, size),
            "transition": _matrix("transition", transition, size, size),
        }
        for name, chances in self.params.items():
            if (chances < 0).any() or not np.allclose(chances.sum(axis=-1), 1):
                raise OptionError(f"{name} must hold probabilities that sum to 1")
        if means is not None or sds is not None:
            self.params |= {"means": _matrix("means", means, size), "sds": _matrix("sds", sds, size)}
            checks.number("the least of sds", self.params["sds"].min(), 0, strict=True)

    @property
    def model(self) -> Model:
        return Model("hidden_markov", states=len(self.params["initial"]))

    def _scores(self, data: Any) -> np.ndarray:
        if "means" in self.params:
            gaps = (_observations(data, Field("y")) - self.params["means"]) / self.params["sds"]
            return np.asarray(np.nan_to_num(-(gaps**2) / 2 - np.log(self.params["sds"] * np.sqrt(2 * np.pi))))
        scores = np.asarray(data, np.float64)
        if scores.shape[1:] != self.params["initial"].shape or not len(scores) or not (scores < np.inf).all():
            raise DataError("without means and sds, the data must be log-likelihoods of shape (rows, states)")
        return scores

    def filter(self, data: Any) -> FiniteEstimates:
        chances, total, found = self.params["initial"], 0.0, []
        for row, scores in enumerate(self._scores(data)):
            with np.errstate(divide="ignore"):
                joint = np.log(chances) + scores
            if (step := np.logaddexp.reduce(joint)) == -np.inf:
                raise DataError(f"row {row} is impossible under this model")
            total += step
            found.append(np.exp(joint - step))
            chances = found[-1] @ self.params["transition"]
        return FiniteEstimates(float(total), np.array(found))

    def _backward(self, filtered: np.ndarray) -> np.ndarray:
        """Entry (j, i) is the chance of i now, given j next."""
        joint = self.params["transition"].T * filtered
        return np.asarray(joint / np.maximum(joint.sum(axis=1, keepdims=True), np.finfo(float).tiny))

    def smooth(self, data: Any) -> FiniteEstimates:
        found = self.filter(data)
        for row in reversed(range(len(found.probabilities) - 1)):
            found.probabilities[row] = found.probabilities[row + 1] @ self._backward(found.probabilities[row])
        return found

    def sample(self, data: Any, n: int = 1000, *, seed: int | None = None) -> np.ndarray:
        """Paths of states given all the data, as (paths, rows)."""
        filtered, generator = self.filter(data).probabilities, np.random.default_rng(seed)
        paths = np.zeros((checks.count("n", n), len(filtered)), int)
        for row in reversed(range(len(filtered))):
            chances = filtered[[row]] if row == len(filtered) - 1 else self._backward(filtered[row])[paths[:, row + 1]]
            ends = chances.cumsum(axis=1)
            paths[:, row] = (ends <= generator.random((len(paths), 1)) * ends[:, -1:]).sum(axis=1)
        return paths
