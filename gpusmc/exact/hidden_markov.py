"""Exact filtering, smoothing and sampling of a finite chain, by the forward and backward recursions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import DataError, OptionError
from gpusmc.exact.inputs import checked_matrix, observations
from gpusmc.language.model import Model
from gpusmc.language.structs import Field


@dataclass
class FiniteEstimates:
    log_evidence: float
    probabilities: np.ndarray  # (rows, states)


class HiddenMarkov:
    """A chain over finitely many states, with its exact filter and smoother.

    Args:
        initial: each state's chance at the first row.
        transition: entry [i, j] is the chance of j after i.
        means, sds: of the normal observations in each state. Without them, the data is each row's log-likelihood under
            each state, as (rows, states).
    """

    def __init__(self, *, initial: Any, transition: Any, means: Any = None, sds: Any = None) -> None:
        size = np.size(initial)
        self.params = {
            "initial": checked_matrix("initial", initial, size),
            "transition": checked_matrix("transition", transition, size, size),
        }
        for name, chances in self.params.items():
            if (chances < 0).any() or not np.allclose(chances.sum(axis=-1), 1):
                raise OptionError(f"{name} must hold probabilities that sum to 1")
        if means is not None or sds is not None:
            self.params |= {"means": checked_matrix("means", means, size), "sds": checked_matrix("sds", sds, size)}
            checks.number("the least of sds", self.params["sds"].min(), 0, strict=True)

    @property
    def model(self) -> Model:
        """With `means` and `sds`: the same model, for a particle method. Give it `params` too."""
        return Model("hidden_markov", states=len(self.params["initial"]))

    def _scores(self, data: Any) -> np.ndarray:
        if "means" in self.params:
            gaps = (observations(data, Field("y")) - self.params["means"]) / self.params["sds"]
            return np.asarray(np.nan_to_num(-(gaps**2) / 2 - np.log(self.params["sds"] * np.sqrt(2 * np.pi))))
        scores = np.asarray(data, np.float64)
        if scores.shape[1:] != self.params["initial"].shape or not len(scores) or not (scores < np.inf).all():
            raise DataError("without means and sds, the data must be log-likelihoods of shape (rows, states)")
        return scores

    def filter(self, data: Any) -> FiniteEstimates:
        """Each row's `probabilities` of the states given the rows up to it, and the `log_evidence`."""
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
        """Each row's `probabilities` of the states given all the rows."""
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
