"""Random numbers that are part of a chain's state, for the correlated pseudo-marginal method.

Deligiannidis, Doucet and Pitt (2018) nudge every normal a little. Ours come from counters, so a proposal instead renews
all those of a few rows (Tran, Kohn, Quiroz and Villani, 2016). The estimates are as closely correlated, nothing is
stored but one number a row, and draws of any kind take part.
"""

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.filters.batch import Filters


class Renewal:
    def __init__(self, filters: Filters, correlation: float) -> None:
        context, self.members, rows = filters.context, filters.population.members, filters.rows.count
        self.share, self.program = 1 - correlation, context.program("inference/renewal.cl")
        self.epochs, self.kept = (context.zeros(self.members, rows, dtype=np.uint32) for _ in range(2))
        for name in ("renew", "keep"):
            self.program[name].bind(
                epochs=self.epochs, kept=self.kept, rows=rows, first_member=filters.values["first_member"]
            )
        self.program["renew"].bind(seed=context.seed)
        filters.bind(epochs=self.epochs, epoch_pitch=rows)

    def propose(self, epoch: int) -> None:
        self.program["renew"](self.members, epoch=epoch, share=self.share)

    def keep(self, origins: Array) -> None:
        """For the members, of all ranks, whose origin is not negative."""
        self.program["keep"](self.members, origins=origins)

    def restart(self, epoch: int) -> None:
        for epochs in (self.epochs, self.kept):
            epochs.set(np.full(epochs.shape, epoch))
