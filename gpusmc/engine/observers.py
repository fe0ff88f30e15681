"""Estimates that a filter makes as it goes. Each queues its kernels after a row, and is read with the reports."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc.engine.context import Array
from gpusmc.engine.filtering import Filters
from gpusmc.engine.population import DRAWN_BEFORE, MOMENTS, Population
from gpusmc.engine.toolbox import Toolbox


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
        population = self.population
        sizes = {name: population.arguments[name] for name in ("states", "slots", "members", "n", "planes", "stride")}
        teams = population.members * population.own_tiles
        self.filters.lineage["look_back"](
            teams, ancestors=population.ancestors, row=row, lag=min(lag, row), **sizes, **values
        )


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
        self.own = Population(self.context, population.n, size, members=population.members, columns=size)
        self.own.arguments |= {"log_weights": population.log_weights, "weight_slots": population.weight_slots}
        self.own.reports = self.own.arguments["reports"] = self.context.empty(
            population.report_rows, *self.own.reports.shape[1:]
        )
        self.tools = Toolbox(self.own, integers)

    def _average(self, row: int, side: int) -> None:
        phases = self.tools.phases
        phases.bind(side=side, weight_side=row % self.population.weight_slots, first_report=self.first)
        phases.launch(phases.place("weigh"), row)
        phases.launch(phases.place("end_stage"), row)

    def collect(self, rows: int) -> np.ndarray:
        return self.own.reports.get(0, count=rows)[..., MOMENTS:]


class FixedLag(_Averaged):
    """At row t, the moments of the state at t - lag."""

    def __init__(self, filters: Filters, lag: int) -> None:
        super().__init__(filters, [word.integer for word in filters.model.state.words])
        self.lag = lag

    def observe(self, row: int, lag: int | None = None) -> None:
        labels = self.own["ends"]
        self._look_back(
            row,
            self.lag if lag is None else lag,
            found=self.own.states,
            labels=labels,
            previous_labels=labels,
            founders=0,
            words=self.words,
        )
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
        self.kernel = program["extend_sums"]

    def observe(self, row: int) -> None:
        population, filters, own = self.population, self.filters, self.own
        shared = ("params", "params_pitch", "records", "record_pitch", "real_tables", "int_tables")
        self.kernel.bind(**{name: filters.values[name] for name in shared}, first_member=filters.values["first_member"])
        self.kernel.bind(
            **{name: population.arguments[name] for name in ("states", "log_weights", "seed", "n", "stride", "planes")}
        )
        size = population.reports.shape[-1]
        flag = (row - self.first) * population.members * size + DRAWN_BEFORE
        side = own.members * own.planes * own.stride
        self.kernel.bind(
            ancestors=population.ancestors, resampled=population.reports, resampled_offset=flag, resampled_pitch=size
        )
        self.kernel.bind(
            offset=population.offset(row - 1, population.planes),
            current_offset=population.offset(row, population.planes),
        )
        self.kernel.bind(
            weight_offset=population.offset(row - 1, 1), ancestor_offset=population.offset(row, 1), epoch=0xFFFFFFFD
        )
        self.kernel.bind(
            sums=own.states, sums_offset=(row + 1) % 2 * side, next_sums_offset=row % 2 * side, first_team=0
        )
        record = row - filters.rows.first
        teams = population.members * (population.n if self.method == "quadratic" else population.own_tiles)
        self.kernel(teams, row=row, record=record, observed=int(filters.rows.observed[record]))
        self._average(row, row % 2)


class Families(Observer):
    """Sums over the families that descend from row 0, or from `lag` rows back, for single-run variance estimates."""

    def __init__(self, filters: Filters, lag: int | None) -> None:
        super().__init__(filters)
        population, self.lag = self.population, lag
        self.carried = [
            self.context.upload(np.zeros((population.members, population.stride)), np.int32) for _ in range(2)
        ]
        population.report_rows = min(
            population.report_rows, max(1, 2**18 // (population.members * population.own_tiles))
        )
        self.sums = self.context.empty(population.report_rows, population.members, population.own_tiles, self.words + 2)

    def observe(self, row: int) -> None:
        population, labels, entry = self.population, self.carried[row % 2], row - self.first
        earlier = {"previous_labels": self.carried[1 - row % 2], "founders": self.lag is None}
        self._look_back(row, self.lag or 1, found=self.sums, labels=labels, words=0, **earlier)
        kernel, size = self.filters.lineage["family_sums"], population.reports.shape[-1]
        kernel.bind(
            **{
                name: population.arguments[name]
                for name in ("states", "log_weights", "reports", "n", "planes", "stride")
            }
        )
        kernel.bind(
            offset=population.offset(row, population.planes), weight_offset=population.offset(row, 1), words=self.words
        )
        kernel.bind(
            report_offset=entry * population.members * size, report_size=size, integers=self.filters.tools.integers
        )
        teams = population.members * population.own_tiles
        kernel(teams, sums=self.sums, labels=labels, sums_offset=entry * teams * (self.words + 2))

    def collect(self, rows: int) -> np.ndarray:
        return np.asarray(self.sums.get(0, count=rows).sum(axis=2, dtype=np.float64))
