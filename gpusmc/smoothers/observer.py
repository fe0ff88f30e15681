"""How an estimate follows a filter: it queues its kernels after each row, and is read with the reports."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.context import Context
from gpusmc.backends.programs import Program
from gpusmc.language.model import Definition
from gpusmc.population.operations import Operations
from gpusmc.population.population import Population
from gpusmc.runs.rows import DeviceRows


class RunningFilters(Protocol):
    """What an observer may see of a batch of filters."""

    context: Context
    model: Definition
    population: Population
    kind: str
    values: dict[str, Any]  # the parameters and tables, as kernel arguments
    rows: DeviceRows

    @property
    def operations(self) -> Operations: ...

    @property
    def lineage(self) -> Program: ...

    def order(self, row: int) -> Array | None:
        """The order in which a quasi-Monte Carlo filter resamples a row's particles."""


class Observer(ABC):
    def __init__(self, filters: RunningFilters) -> None:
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
