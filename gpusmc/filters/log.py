"""What a filter has been given and has found, on the host. Adding a row costs the same however many came before."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc.io.rows import PanelRows, Rows, joined
from gpusmc.population.records import INCREMENT
from gpusmc.runs.log import Log

MOST_LOOSE = 64


class RowChain:
    """Rows in a few pieces of falling length, and then some `loose` ones. They are joined only when needed whole."""

    def __init__(self, latest: Any, loose: tuple[Rows, ...] = (), pieces: tuple[Rows, ...] = ()) -> None:
        self.latest, self.loose, self.pieces = latest, loose, pieces
        self.end, self.is_panel = latest.first + len(latest), type(latest) is PanelRows

    @cached_property
    def whole(self) -> Any:
        return self.latest if self.is_panel else joined([*self.pieces, *self.loose, self.latest])

    def tail(self) -> Rows:
        last: Rows = self.latest if len(self.latest) == 1 else self.latest.tail()
        return last

    def followed_by(self, rows: Rows) -> "RowChain":
        if len(loose := (*self.loose, self.latest)) < MOST_LOOSE:
            return RowChain(rows, loose, self.pieces)
        pieces, last = list(self.pieces), joined(loose)
        while pieces and len(pieces[-1]) < 2 * len(last):
            last = joined([pieces.pop(), last])
        return RowChain(rows, (), (*pieces, last))


class FilterLog:
    """The reports and each observer's estimates, as (rows, members, ...), less the first `forgotten` rows."""

    def __init__(self) -> None:
        self.logs: dict[str, Log] = {}
        self.forgotten = self.done = 0
        self.evidence = np.zeros(1)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.logs[name].values

    def extend(self, found: Mapping[str, np.ndarray]) -> None:
        for name, values in found.items():
            if name not in self.logs:
                self.logs[name] = Log()
            self.logs[name].extend(values)
        steps = found["reports"][..., INCREMENT]
        self.done += len(steps)
        # In order, so that the total does not depend on how the rows were cut.
        first = self.evidence + steps[0]
        self.evidence = first if len(steps) == 1 else np.vstack([first, steps[1:]]).cumsum(axis=0)[-1]

    def forget(self) -> None:
        """Keep only the last row, which takes on the evidence of all."""
        self.logs, self.forgotten = {name: Log(self[name][-1:].copy()) for name in self.logs}, self.done - 1
        self["reports"][0, :, INCREMENT] = self.evidence
