"""Measuring a cloud in unconstrained coordinates: its shape, and how much of where they were its particles remember."""

import functools
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.samplers.moves.metropolis import Mover


class Looking(IntEnum):
    LOCATING = 0
    MARKING = 1
    COMPARING = 2


class Change(IntEnum):
    """Sums over particles, for each feature."""

    SUM = 0
    SQUARES = 1
    SINCE_ORIGIN = 2
    SINCE_PREVIOUS = 3


class Spread(IntEnum):
    """What a team finds of each feature."""

    WEIGHT = 0
    CENTRE = 1  # its own mean, but for rounding
    SUM = 2  # of the weighted gaps from that
    ABSOLUTE = 3


class Moments(NamedTuple):
    """Weighted. `size` is the effective number of particles."""

    size: float
    mean: np.ndarray
    covariance: np.ndarray


class Side(NamedTuple):
    """The particles whose plane `pivot` is above zero, if `side` is 1, or the others, if it is -1."""

    pivot: int = 0
    side: int = 0


EVERY_SIDE = Side()


@functools.cache
def _triangle(size: int) -> np.ndarray:
    """Where each entry of a symmetric matrix is in its lower triangle."""
    high, low = np.maximum.outer(range(size), range(size)), np.minimum.outer(range(size), range(size))
    return np.asarray(high * (high + 1) // 2 + low)


_lower = functools.cache(np.tril_indices)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)


def _moments(
    sums: np.ndarray, size: int, by_half: Callable[[np.ndarray], np.ndarray], early: int
) -> tuple[Moments, list[Moments], np.ndarray]:
    """From the teams' sums: the moments of the whole and of each half, and roughly the mean absolute deviations.

    The first `early` teams are of the first half, and `by_half` adds up a row for each team over all the ranks.
    """
    end = 2 + len(Spread) * size
    weights, centres, gaps, absolutes = sums[:, 2:end].reshape(-1, len(Spread), size).swapaxes(0, 1)
    totals, counted, firsts = np.split(
        by_half(np.hstack([sums[:, :2], weights, weights * centres + gaps])), [2, 2 + size], 1
    )
    means, mean, own = (
        _finite(firsts / counted),
        _finite(firsts.sum(axis=0) / counted.sum(axis=0)),
        _finite(gaps / weights),
    )
    between, rounding = (
        np.sqrt(weights) * (centres - means[(np.arange(len(sums)) >= early) * 1] + own),
        np.sqrt(weights) * own,
    )
    rows, columns = _lower(size)
    products = sums[:, end:] + between[:, rows] * between[:, columns] - rounding[:, rows] * rounding[:, columns]
    deviations, products = np.split(
        by_half(np.hstack([np.hypot(absolutes, weights * (centres - mean + own)), products])), [size], 1
    )
    products, apart = products[:, _triangle(size)], np.sqrt(counted) * (means - mean)
    whole, *halves = (
        Moments(float(_finite(total**2 / squares)), centre, _finite(matrix / total))
        for (total, squares), centre, matrix in [
            (totals.sum(axis=0), mean, products.sum(axis=0) + apart.T @ apart),
            *zip(totals, means, products, strict=True),
        ]
    )
    return whole, halves, _finite(deviations.sum(axis=0) / counted.sum(axis=0))


class Survey:
    """A particle's features are its moving coordinates and then its log-likelihood.

    Resampling keeps relatives side by side, so the population's two halves are nearly unrelated. A proposal fitted to
    the particle that it moves, or to its clones, biases the evidence; so each half is moved by the other's moments.
    """

    def __init__(self, mover: Mover) -> None:
        self.mover, self.cloud, self.context = mover, mover.cloud, mover.context
        self.size, self.marks = len(mover.moving), mover.context.empty(0)
        self.centres, self.units = np.zeros(self.size + 1), np.ones(self.size + 1)

    def _look(self, looking: Looking, chains: int = 0, done: int = 0) -> Array:
        context, launcher, shape = self.context, self.mover.launcher, (2, self.size + 1, self.cloud.layout["stride"])
        if self.marks.shape != shape:
            self.marks = context.zeros(*shape)
        with np.errstate(over="ignore", invalid="ignore"):
            high = self.centres.astype(context.real)
            anchors = context.upload(np.column_stack([high, self.centres - high, self.units]))
        kernel = launcher.kernel("look", chains)
        changes = context.empty(launcher.teams(chains) * (looking != Looking.LOCATING), self.size + 1, len(Change))
        kernel.bind(marks=self.marks, anchors=anchors, changes=changes, looking=looking)
        kernel.bind(offset=kernel.bound["offset"] + done * chains)
        launcher.run(kernel)
        return changes

    def log_volumes(self) -> np.ndarray:
        """Each particle's log |dx/du|, which is -inf on the edge of a support."""
        self._look(Looking.LOCATING)
        return self.marks.get(1, self.size)[: self.cloud.n]

    def moments(
        self, first_plane: int, size: int, only: Side = EVERY_SIDE
    ) -> tuple[Moments, list[Moments], np.ndarray]:
        """Of some planes of the marks: the whole's, those to move each half by, and the mean absolute deviations."""
        population, launcher, tile = self.cloud.population, self.mover.launcher, self.context.tile
        split = int(np.clip(launcher.split - population.first, 0, population.own))
        teams = population.own_tiles + (split % tile > 0 and split < population.own)
        sums = self.context.empty(teams, 2 + len(Spread) * size + size * (size + 1) // 2)
        kernel = launcher.program["weighted_sums"]
        kernel.bind(sums=sums, marks=self.marks, log_weights=population.log_weights, log_mean=self._log_mean())
        kernel.bind(first_plane=first_plane, size=size, split=split, n=population.own, stride=population.stride)
        kernel(teams, **only._asdict())
        early = self.context.tiles(split)

        def by_half(values: np.ndarray) -> np.ndarray:
            both = np.zeros((population.own_tiles, 2, values.shape[1]))
            both[:early, 0], both[len(both) - (teams - early) :, 1] = values[:early], values[early:]
            return population.tree.reduced(both)

        with np.errstate(all="ignore"):
            whole, halves, deviations = _moments(sums.get().astype(np.float64), size, by_half, early)
        others = halves[::-1]
        balanced = min(other.size for other in others) > max(whole.size / 5, 8)
        return whole, others if balanced else [whole], deviations

    def _log_mean(self) -> float:
        return float(self.cloud.population.status.get(0)["log_mean"])

    def measure(self) -> None:
        """Set `whole` and `halves`, from the cloud as it was last weighed."""
        mover, size, means = self.mover, self.size, np.nan_to_num(self.cloud.means, posinf=0, neginf=0)
        grouped = np.isin(mover.moving, [word for group in mover.groups for word in group.words])
        anchors = np.append(np.where(grouped, 0, means[mover.moving]), means[self.cloud.likelihood])
        # Only an int's anchor is taken off in two parts.
        self.centres = np.where([*mover.integers, False], anchors, anchors.astype(self.context.real))
        self._look(Looking.LOCATING)
        whole, halves, deviations = self.moments(0, size + 1)
        self.whole, *self.halves = (
            Moments(each.size, (self.centres + each.mean)[:size], each.covariance[:size, :size])
            for each in (whole, *halves)
        )
        self.centres = self.centres + whole.mean
        # A feature that varies only by rounding is left out.
        seen = deviations > np.maximum(
            4 * np.finfo(self.context.real).eps * np.abs(self.centres) * ~np.append(mover.integers, False),
            np.finfo(self.context.real).tiny * 1e3,
        )
        self.units = seen / np.where(seen, 1.25 * deviations, 1)

    def log_spread_ratios(self) -> np.ndarray:
        """Next after `measure`. Entry (k, j) compares j's spread above coordinate k's mean with that below."""
        population, size = self.cloud.population, self.size
        sums = self.context.empty(population.own_tiles, size + 1, size + 1)
        kernel = self.mover.launcher.program["spread_sums"]
        kernel.bind(marks=self.marks, log_weights=population.log_weights, stride=population.stride, n=population.own)
        kernel(population.own_tiles, sums=sums, log_mean=self._log_mean())
        *above, whole = self.cloud.operations.summed(sums)
        with np.errstate(all="ignore"):
            ratios = np.log(above / (whole - above))
            return np.nan_to_num(ratios[:, :size] - ratios[:, size:], posinf=0, neginf=0)

    def side_moments(self, pivot: int, side: int) -> list[Moments]:
        """After `measure`. As `halves`, of the particles on one side of a coordinate's mean."""
        self._look(Looking.LOCATING)
        centres = self.centres[: self.size].astype(self.context.real).astype(np.float64)
        centres += (self.centres[: self.size] - centres) * self.mover.integers
        return [half._replace(mean=centres + half.mean) for half in self.moments(0, self.size, Side(pivot, side))[1]]

    def _read(
        self,
        changes: Array,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cloud = self.cloud
        sums = cloud.summed(changes, self.mover.launcher.batch).T / (cloud.window.count if cloud.window else cloud.n)
        return sums[Change.SUM], sums[Change.SQUARES] - sums[Change.SUM] ** 2, sums[Change.SINCE_ORIGIN :]

    def mark(self, chains: int = 0) -> None:
        """Note where the particles are, or a waste-free sampler's `chains` start."""
        self.start = self._read(self._look(Looking.MARKING, chains))[:2]

    def compare(self, chains: int = 0, done: int = 0) -> tuple[np.ndarray, np.ndarray, float]:
        """Each feature's correlation with its value at the mark, and at the last comparison; and the rise of the mean
        log-likelihood since the mark, in standard deviations."""
        mean, variance, jumps = self._read(self._look(Looking.COMPARING, chains, done))
        total = variance + self.start[1]
        varies, shift = total > 1e-4, mean - self.start[0]
        total = np.where(varies, total, 1)
        # A shift of the whole population is no mixing.
        kept = np.where(varies, 1 - (jumps[0] - shift**2) / total, 0)
        return kept, np.where(varies, 1 - jumps[1] / total, 0), float(shift[-1] * varies[-1] / np.sqrt(total[-1] / 2))
