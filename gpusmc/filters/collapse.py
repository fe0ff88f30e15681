"""Noticing that a filter's weight has rested on a handful of particles."""

from collections.abc import Callable

import numpy as np

from gpusmc.population.records import ESS

# A row adds about 1 / ESS to the variance of the log-evidence. With an ESS this low, that understates it without limit.
LOW_ESS, LOW_SHARE = 20, 0.02
TOO_MUCH = 0.7
MEMORY = 0.99  # from row to row, so that a long run's rare outliers do not add up to a collapse


class Collapse:
    """Adds up 1 / ESS over the rows where the ESS is low, for each member, since the last warning."""

    def __init__(self, n: int) -> None:
        self.n, self.limit, self.sums, self.row = n, min(LOW_ESS, LOW_SHARE * n), np.zeros(1), 0

    def doubts(self, reports: np.ndarray, first: int, judged: Callable[[], np.ndarray], advice: str) -> list[str]:
        """`reports` are (members, rows from `first`, ...). Only the `judged` members can give cause."""
        ess = reports[..., ESS]
        if not (ess.item() if ess.size == 1 else np.fmin.reduce(ess, None)) < self.limit:
            return []
        low = (ess > 0) & (ess < self.limit)
        highest = np.zeros(len(ess))
        for row in np.flatnonzero(low.any(axis=0)).tolist():
            self.sums = self.sums * MEMORY ** (first + row - self.row) + low[:, row] / np.fmax(ess[:, row], 1)
            self.row, highest = first + row, np.maximum(highest, self.sums * low[:, row])
        members = judged()
        if not len(collapsed := members[highest[members] >= TOO_MUCH]):
            return []
        member, self.sums = int(collapsed[0]), np.zeros(1)
        row = int(np.where(low[member], ess[member], np.inf).argmin())
        more = f", and below {self.limit:.3g} at {low[member].sum() - 1} other rows" * bool(low[member].sum() > 1)
        return [
            f"the filter collapsed: {f'in member {member} ' * (len(ess) > 1)}its ESS was {ess[member, row]:.1f} of "
            f"{self.n:,} at row {first + row}{more}. The log-evidence may be far too low, and the estimates there "
            f"wrong. {advice}"
        ]
