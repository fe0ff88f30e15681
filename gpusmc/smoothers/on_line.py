"""Smoothing as the filter goes: at a fixed lag, and of sums over rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc.population.operations import Operations
from gpusmc.population.population import Population
from gpusmc.population.records import DRAWN_BEFORE, MOMENTS
from gpusmc.smoothers.observer import Observer, RunningFilters


class _Averaged(Observer):
    """Planes of its own, averaged with the filter's weights."""

    def __init__(self, filters: RunningFilters, integers: Sequence[bool]) -> None:
        super().__init__(filters)
        population, size = self.population, len(integers)
        layout: dict[str, Any] = {"members": population.members, "columns": size, "report_rows": population.report_rows}
        self.own = Population(
            self.context, population.n, size, borrowed={"log_weights": population.log_weights}, **layout
        )
        self.operations = Operations(self.own, integers)

    def _average(self, row: int, side: int) -> None:
        self.operations.queue_report(row - self.first, side=side, weight_side=row % self.population.weight_slots)

    def collect(self, rows: int) -> np.ndarray:
        return self.own.read_reports(rows)[..., MOMENTS:]


class FixedLag(_Averaged):
    """At row t, the moments of the state at t - lag."""

    def __init__(self, filters: RunningFilters, lag: int) -> None:
        super().__init__(filters, [word.integer for word in filters.model.state.words])
        self.lag = lag

    def observe(self, row: int, lag: int | None = None) -> None:
        unused = {"labels": self.own["ends"], "previous_labels": self.own["ends"], "founders": 0}
        self._look_back(row, self.lag if lag is None else lag, found=self.own.states, words=self.words, **unused)
        self._average(row, 0)

    def last_rows(self, row: int) -> np.ndarray:
        """The moments of the last `lag` rows, given all the data so far."""
        self.first, found = row, []
        for lag in reversed(range(min(self.lag, row + 1))):
            self.observe(row, lag)
            found.append(self.collect(1))
        return np.concatenate(found)


class Additive(_Averaged):
    """At row t, the expectation of a function's sum over rows 0 to t."""

    def __init__(
        self, filters: RunningFilters, size: int, method: str, name: str = "", scored: Sequence[int] = ()
    ) -> None:
        """The function is the model's own `name`, or else the gradient of its log-density in the `scored` words."""
        super().__init__(filters, [False] * size)
        model, self.method, self.carried = filters.model, method, [self.own.states]
        if name:
            model.call(name, out="out", previous=True)
            model.refuse_argument(name, "Rng", "an additive function")
        if method != "naive":
            model.require(f"smoothing by the {method} method", "log_transition")
        variables = {"name": name, "size": size, "method": method, "scored": scored, "tangents": not name}
        self.program = program = self.context.program(
            "smoothers/additive.cl", model=model, kind=filters.kind, **variables
        )
        self.kernel, population = program["extend_sums"], self.population
        self.kernel.take(population.arguments)
        self.kernel.bind(resampled=population.reports, resampled_pitch=population.reports.shape[-1])
        self.kernel.bind(sums=self.own.states, first_team=0, units=1, unit_pitch=0, unit_rows=0)

    def observe(self, row: int) -> None:
        population, rows, own = self.population, self.filters.rows, self.own
        record, teams = row - rows.first, population.n if self.method == "quadratic" else population.own_tiles
        self.kernel.take(self.filters.values)
        self.kernel(
            population.members * teams,
            row=row,
            record=record,
            resampled_offset=(row - self.first) * population.members * population.reports.shape[-1] + DRAWN_BEFORE,
            offset=population.offset(row - 1, population.planes),
            current_offset=population.offset(row, population.planes),
            weight_offset=population.offset(row - 1, 1),
            ancestor_offset=population.offset(row, 1),
            sums_offset=own.offset(row - 1, own.planes),
            next_sums_offset=own.offset(row, own.planes),
        )
        self._average(row, row % 2)
