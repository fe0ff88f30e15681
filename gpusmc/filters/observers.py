"""Quantiles and single-run variances, which a filter estimates as it goes."""

from collections.abc import Sequence

import numpy as np

from gpusmc.filters.batch import Filters
from gpusmc.smoothers.observer import Observer


class Quantiles(Observer):
    def __init__(self, filters: Filters, probabilities: Sequence[float]) -> None:
        super().__init__(filters)
        self.probabilities = self.context.upload(probabilities)
        self.found = self.context.empty(
            self.population.report_rows, self.population.members, self.words, len(probabilities)
        )

    def observe(self, row: int) -> None:
        self.filters.operations.turn_to(row)
        self.filters.operations.queue_quantiles(self.found, row - self.first, self.probabilities)

    def collect(self, rows: int) -> np.ndarray:
        return self.filters.operations.read_quantiles(self.found, rows)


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
        kernel.bind(
            sums=self.sums,
            report_size=size,
            columns=population.columns,
            words=self.words,
            integers=self.filters.operations.integers,
        )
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
