"""The last population of a result."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc.errors import OptionError
from gpusmc.language.structs import Struct
from gpusmc.population import storing
from gpusmc.population.population import Population
from gpusmc.population.records import HEALTHY
from gpusmc.process import Lock
from gpusmc.results.base import Named


class Snapshot:
    """On the host."""

    def __init__(self, particles: Named, weights: np.ndarray) -> None:
        self.particles, self.weights = particles, weights

    def views(self) -> dict[str, Any]:
        raise OptionError("these particles have left the device, because the algorithm has run on since")

    def __reduce__(self) -> tuple[Any, ...]:
        return Snapshot, (self.particles, self.weights)


class DeviceSnapshot(Snapshot):
    """Fetched only when asked for, or when about to change. `count` is the number of particles, or None for a batch."""

    def __init__(self, population: Population, struct: Struct, row: int, count: int | None, lock: Lock) -> None:
        self._lock = lock
        self._population: Population | None = population
        self._struct, self._row, self._batched = struct, row, count is None
        self.is_current, self.lasts_until = True, row  # the last row whose writing leaves it as it is
        self._pick: Any = slice(None) if count is None else (0, slice(count))

    @property
    def particles(self) -> Named:  # type: ignore[override]
        with self._lock.held:
            return self._particles

    @cached_property
    def _particles(self) -> Named:
        assert self._population
        words = self._population.words(self._row)
        if self._batched:
            words[self._population.status.get()["failure"] != HEALTHY] = 0  # a failed member stopped writing them
        return self._struct.unpack(words[self._pick][..., : len(self._struct.words)])

    @cached_property
    def _weigh(self) -> Callable[[], np.ndarray]:
        assert self._population
        return self._population.fetch_weights(self._row, known_healthy=self.lasts_until > self._row)

    @property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        with self._lock.held:
            return self._weights

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.asarray(self._weigh()[self._pick])

    def views(self) -> dict[str, Any]:
        if self._population is None or not self.is_current:
            return super().views()
        return storing.views(self._population, self._struct, self._row, self._batched)

    def detach(self) -> None:
        _ = self.particles, self._weigh
        self._population = None
