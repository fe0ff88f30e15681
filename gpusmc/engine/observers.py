"""Estimates that a filter makes as it goes. Each queues its kernels after a row, and is read with the reports."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc.engine.arrays import Array
from gpusmc.engine.filtering import Filters
from gpusmc.engine.population import Population
from gpusmc.engine.records import DRAWN_BEFORE, MOMENTS
from gpusmc.engine.toolbox import Toolbox

ADDITIVE_EPOCH = 0xFFFFFFFD  # gives PaRIS random numbers of its own


class Observer(ABC):
    def __init__(self, filters: Filters) -> None:
        self.filters, self.population, self.context = filters, filters.population, filters.context
        self.words = len(filters.model.state.words)
        self.first = 0  # the first row of the piece being run
        self.carried: list[Array] = []  # what a checkpoint must keep

    @abstractmethod
    def observe(self, row: int) -> None: ...

    @abstractmethod
    def collect(self, rows: int) -> np.ndarray:
        """The piece's estimates, as (rows, members, ...)."""

    def _look_back(self, row: int, lag: int, **values: Any) -> None:
        population, kernel = self.population, self.filters.lineage["look_back"]
        kernel.take(population.arguments)
        kernel(population.members * population.own_tiles, row=row, lag=min(lag, row), **values)


class Quantiles(Observer):
    def __init__(self, filters: Filters, probabilities: Sequence[float]) -> None:
        super().__init__(filters)
        self.probabilities = self.context.upload(probabilities)
        self.found = self.context.empty(
            self.population.report_rows, self.population.members, self.words, len(probabilities)
        )

    def observe(self, row: int) -> None:
        self.filters.tools.turn_to(row)
        self.filters.tools.queue_quantiles(self.found, row - self.first, self.probabilities)

    def collect(self, rows: int) -> np.ndarray:
        return self.found.get(0, count=rows)


class _Averaged(Observer):
    """Planes of its own, averaged with the filter's weights."""

    def __init__(self, filters: Filters, integers: Sequence[bool]) -> None:
        super().__init__(filters)
        population, size = self.population, len(integers)
        reports = self.context.empty(population.report_rows, population.members, MOMENTS + 2 * size)
        borrowed = {"log_weights": population.log_weights, "reports": reports}
        self.own = Population(
            self.context, population.n, size, members=population.members, columns=size, borrowed=borrowed
        )
        self.tools = Toolbox(self.own, integers)

    def _average(self, row: int, side: int) -> None:
        self.tools.queue_report(row - self.first, side=side, weight_side=row % self.population.weight_slots)

    def collect(self, rows: int) -> np.ndarray:
        return self.own.reports.get(0, count=rows)[..., MOMENTS:]


class FixedLag(_Averaged):
    """At row t, the moments of the state at t - lag."""

    def __init__(self, filters: Filters, lag: int) -> None:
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

    def __init__(self, filters: Filters, name: str, size: int, method: str) -> None:
        super().__init__(filters, [False] * size)
        model, self.method, self.carried = filters.model, method, [self.own.states]
        model.call(name, out="out", previous=True)
        if method != "naive":
            model.require(f"smoothing by the {method} method", "log_transition")
        program = self.context.program(
            "smoothing/additive.cl", model=model, name=name, size=size, method=method, kind=filters.recipe.kind
        )
        self.kernel, population = program["extend_sums"], self.population
        self.kernel.take(population.arguments, filters.values)
        self.kernel.bind(resampled=population.reports, resampled_pitch=population.reports.shape[-1])
        self.kernel.bind(sums=self.own.states, epoch=ADDITIVE_EPOCH, first_team=0)

    def observe(self, row: int) -> None:
        population, rows, own = self.population, self.filters.rows, self.own
        record, teams = row - rows.first, population.n if self.method == "quadratic" else population.own_tiles
        self.kernel.take(rows.arguments)
        self.kernel(
            population.members * teams,
            row=row,
            record=record,
            observed=int(rows.observed[record]),
            resampled_offset=(row - self.first) * population.members * population.reports.shape[-1] + DRAWN_BEFORE,
            offset=population.offset(row - 1, population.planes),
            current_offset=population.offset(row, population.planes),
            weight_offset=population.offset(row - 1, 1),
            ancestor_offset=population.offset(row, 1),
            sums_offset=own.offset(row - 1, own.planes),
            next_sums_offset=own.offset(row, own.planes),
        )
        self._average(row, row % 2)


class Families(Observer):
    """Sums over the families that descend from row 0, or from `lag` rows back, for single-run variance estimates."""

    def __init__(self, filters: Filters, lag: int | None) -> None:
        super().__init__(filters)
        population, self.lag = self.population, lag
        self.carried = [self.context.zeros(population.members, population.stride, dtype=np.int32) for _ in range(2)]
        population.report_rows = min(
            population.report_rows, max(1, 2**18 // (population.members * population.own_tiles))
        )
        self.sums = self.context.empty(population.report_rows, population.members, population.own_tiles, self.words + 2)

    def observe(self, row: int) -> None:
        population, labels, entry = self.population, self.carried[row % 2], row - self.first
        earlier = {"previous_labels": self.carried[1 - row % 2], "founders": self.lag is None}
        self._look_back(row, self.lag or 1, found=self.sums, labels=labels, words=0, **earlier)
        kernel, size = self.filters.lineage["family_sums"], population.reports.shape[-1]
        teams = population.members * population.own_tiles
        kernel.take(population.arguments)
        kernel.bind(sums=self.sums, report_size=size, words=self.words, integers=self.filters.tools.integers)
        kernel(
            teams,
            labels=labels,
            offset=population.offset(row, population.planes),
            weight_offset=population.offset(row, 1),
            report_offset=entry * population.members * size,
            sums_offset=entry * teams * (self.words + 2),
        )

    def collect(self, rows: int) -> np.ndarray:
        return np.asarray(self.sums.get(0, count=rows).sum(axis=2, dtype=np.float64))
