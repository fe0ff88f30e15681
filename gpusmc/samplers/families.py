"""The variance of a sampler's log-evidence, from one run.

Particles are dealt into families, which their descendants keep. Each weighing moves the log-evidence by the sum over
families of their share of the weight less their share of the particles. Families evolve nearly independently, so the
squares of their totals estimate the variance, and take in what poor mixing carries from one stage to the next.
"""

from typing import Any

import numpy as np

from gpusmc.population.operations import Operations

FAMILIES = 64
FEWEST_FAMILIES = 6  # effective; with fewer, the particles are dealt out afresh


class Families:
    """`independent` is what the variance would be with perfect mixing, and `closed` comes from earlier deals."""

    def __init__(self, plane: int) -> None:
        self.plane, self.totals, self.closed, self.independent = plane, np.zeros(FAMILIES), 0.0, 0.0

    def restart(self, operations: Operations) -> None:
        operations.family_shares(self.plane, FAMILIES, deal=True)
        self.totals, self.closed, self.independent = np.zeros(FAMILIES), 0.0, 0.0

    def forget(self, operations: Operations) -> None:
        """For when moves have made new particles, which have no families."""
        operations.family_shares(self.plane, FAMILIES, deal=True)
        self.totals = np.zeros(FAMILIES)

    def _with_weights(self, operations: Operations, ess: float) -> tuple[np.ndarray, float, float]:
        weights, sizes = operations.family_shares(self.plane, FAMILIES)
        added = max(1 / max(ess, 1) - 1 / operations.population.n, 0)
        return self.totals + weights - sizes, self.independent + added, float(weights @ weights)

    def before_resampling(self, operations: Operations, ess: float) -> None:
        self.totals, self.independent, crowding = self._with_weights(operations, ess)
        if crowding * FEWEST_FAMILIES > 1:
            self.closed += _spread(self.totals, crowding)
            self.totals = np.zeros(FAMILIES)
            operations.family_shares(self.plane, FAMILIES, deal=True)

    def variance(self, operations: Operations, ess: float) -> float:
        totals, independent, crowding = self._with_weights(operations, ess)
        return max(self.closed + _spread(totals, crowding), independent)

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("totals", "closed", "independent")}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self.state()})


def _spread(totals: np.ndarray, crowding: float) -> float:
    """The totals sum to zero, which hides the share `crowding` of their variance."""
    return float(totals @ totals / (1 - min(crowding, 0.5)))
