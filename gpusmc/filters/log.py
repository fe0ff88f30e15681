"""What a filter has been given and has found, on the host. Adding a row costs the same however many came before."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from gpusmc.io.series import Rows
from gpusmc.population.records import INCREMENT
from gpusmc.runs.log import Log


@dataclass(frozen=True)
class RowChain:
    """Rows in a few pieces of falling length, which are joined only when they are needed whole."""

    pieces: tuple[Rows, ...]

    @property
    def end(self) -> int:
        return self.pieces[-1].first + len(self.pieces[-1])

    @cached_property
    def whole(self) -> Rows:
        return reduce(Rows.followed_by, self.pieces)

    def tail(self) -> Rows:
        return self.pieces[-1].tail()

    def followed_by(self, rows: Rows) -> "RowChain":
        pieces = list(self.pieces)
        while pieces and len(pieces[-1]) < 2 * len(rows):
            rows = pieces.pop().followed_by(rows)
        return RowChain((*pieces, rows))


class FilterLog:
    """The reports and each observer's estimates, as (rows, members, ...), less the first `forgotten` rows."""

    def __init__(self) -> None:
        self.logs: dict[str, Log] = {}
        self.forgotten = 0
        self.evidence = np.zeros(1)

    @property
    def done(self) -> int:
        return self.forgotten + len(self.logs.get("reports", ()))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.logs[name].values

    def extend(self, found: Mapping[str, np.ndarray]) -> None:
        for name, values in found.items():
            self.logs.setdefault(name, Log()).extend(values)
        steps = found["reports"][..., INCREMENT].astype(np.float64)
        steps[0] += self.evidence
        # In order, so that the total does not depend on how the rows were cut.
        self.evidence = steps.cumsum(axis=0)[-1]

    def forget(self) -> None:
        """Keep only the last row, which takes on the evidence of all."""
        self.logs, self.forgotten = {name: Log(self[name][-1:].copy()) for name in self.logs}, self.done - 1
        self["reports"][0, :, INCREMENT] = self.evidence
