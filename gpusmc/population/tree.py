"""The fixed order in which a population's tiles are added up, which gives the same bits on any number of ranks.

Tiles are merged into groups, and those into fewer, level by level. The levels depend on the number of tiles alone. Each
rank owns whole groups of the coarsest level that shares the work out evenly, and the ranks exchange only those.
"""

import itertools
from typing import Any

import numpy as np

from gpusmc.population.ranks import Ranks

# The groups at the top level, and how many times more each level below has. A GPU's team merges many records at once.
CPU_TOP, CPU_FAN, GPU_TOP, GPU_FAN = 16, 4, 1024, 16
UNEVEN = 1.05  # the most work that a rank may have, for its share, before a finer level is used


def edges(tiles: int, groups: int) -> np.ndarray:
    return np.arange(groups + 1) * tiles // groups


class Tree:
    """`levels` counts the groups at each, from the top. Ranks exchange `shared` records: groups, or else the tiles."""

    def __init__(self, tiles: int, tile: int, *, is_gpu: bool, ranks: Ranks | None = None) -> None:
        self.tiles, self.ranks, (self.top, self.fan) = (
            tiles,
            ranks,
            (GPU_TOP, GPU_FAN) if is_gpu else (CPU_TOP, CPU_FAN),
        )
        counts = (self.top * self.fan**level for level in itertools.count())
        self.levels = list(itertools.takewhile(lambda count: count < tiles, counts))
        self.shared, self.shares, self.bounds = tiles, [0, tiles], [0, tiles]
        for count in [*(count for count in self.levels if count >= ranks.size), tiles] if ranks else ():
            assert ranks
            self.shared, self.shares = count, ranks.bounds(count, f"tiles of {tile} particles")
            self.bounds = edges(tiles, count)[self.shares].tolist()
            if (np.diff(self.shares) / count <= UNEVEN * np.divide(ranks.shares, sum(ranks.shares))).all():
                break
        self.own = ranks.own(self.shares) if ranks else slice(0, tiles)
        self.below = [count for count in reversed(self.levels) if count >= self.shared]
        self.above = [count for count in reversed(self.levels) if count < self.shared]

    def own_groups(self, count: int) -> range:
        """At a level that is not above the shared one."""
        return range(self.own.start * count // self.shared, self.own.stop * count // self.shared)

    def place(self, count: int) -> int:
        """Where a level's records begin, among those of all the groups."""
        return (count - self.top) // (self.fan - 1)

    def _merged(self, values: np.ndarray, count: int, groups: range, how: Any) -> np.ndarray:
        firsts = np.array(groups) * (self.tiles if count == self.levels[-1] else count * self.fan) // count
        return np.asarray(how.reduceat(values, firsts - firsts[0]))

    def by_group(self, values: np.ndarray, how: Any = np.add) -> np.ndarray:
        """From a row for each of this rank's tiles, one for each of all the shared records."""
        for count in self.below:
            values = self._merged(values, count, self.own_groups(count), how)
        return self.ranks.joined(values, self.shares) if self.ranks else values

    def reduced(self, values: np.ndarray, how: Any = np.add) -> np.ndarray:
        """Over all ranks' tiles, given a row for each of this rank's."""
        values = self.by_group(np.ascontiguousarray(values), how)
        for count in self.above:
            values = self._merged(values, count, range(count), how)
        return np.asarray(how.reduce(values))
