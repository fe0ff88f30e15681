"""Measuring a cloud in unconstrained coordinates: its shape, and how much of where they were its particles remember."""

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
        context, launcher, shape = self.context, self.mover.launcher, (2, self.size + 1, self.cloud.population.stride)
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

    def _sums(self, first_plane: int, centres: np.ndarray, only: Side, *, products: bool) -> list[np.ndarray]:
        """For each half."""
        cloud, population, size, tile = self.cloud, self.cloud.population, len(centres), self.context.tile
        kernel, found = self.mover.launcher.program["weighted_sums"], []
        kernel.bind(marks=self.marks, log_weights=population.log_weights, centres=self.context.upload(centres))
        kernel.bind(first_plane=first_plane, size=size, products=products, stride=population.stride)
        kernel.bind(**only._asdict(), log_mean=float(population.status.get(0)["log_mean"]))
        split = int(np.clip(self.mover.launcher.split - population.first, 0, population.own))
        for first, last in ((0, split), (split, population.own)):
            teams = (-(-last // tile) - first // tile) * (last > first)
            sums = self.context.empty(teams, 2 + 3 * size + products * size * (size + 1) // 2)
            if teams:
                kernel(teams, sums=sums, **{"from": first, "to": last})
            found.append(sums)
        return [cloud.operations.summed(sums) for sums in found]

    def moments(
        self, first_plane: int, size: int, only: Side = EVERY_SIDE
    ) -> tuple[Moments, list[Moments], np.ndarray]:
        """Of some planes of the marks: the whole's, those to move each half by, and the mean absolute deviations."""

        def parts(sums: np.ndarray) -> np.ndarray:
            return np.nan_to_num(sums[2 + size :][: 2 * size].reshape(2, size) / sums[2:][:size], posinf=0, neginf=0)

        def read(sums: np.ndarray) -> Moments:
            lower, shift = np.zeros((size, size)), parts(sums)[0]
            lower[np.tril_indices(size)] = sums[2 + 3 * size :] / sums[0]
            covariance = np.nan_to_num(lower + np.tril(lower, -1).T - np.outer(shift, shift), posinf=0, neginf=0)
            return Moments(float(np.nan_to_num(sums[0] ** 2 / sums[1])), mean + shift, covariance)

        with np.errstate(all="ignore"):
            mean = parts(np.add(*self._sums(first_plane, np.zeros(size), only, products=False)))[0]
            mean = mean.astype(self.context.real).astype(np.float64)
            halves = self._sums(first_plane, mean, only, products=True)
            whole, others = read(np.add(*halves)), [read(sums) for sums in reversed(halves)]
            balanced = min(other.size for other in others) > max(whole.size / 5, 8)
            return whole, others if balanced else [whole], parts(np.add(*halves))[1]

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
        """After `measure`. Entry (k, j) compares coordinate j's spread above coordinate k's mean with that below."""
        population, size = self.cloud.population, self.size
        self._look(Looking.LOCATING)
        sums = self.context.empty(population.own_tiles, size + 1, size + 1)
        kernel = self.mover.launcher.program["spread_sums"]
        kernel.bind(marks=self.marks, log_weights=population.log_weights, stride=population.stride, n=population.own)
        kernel(population.own_tiles, sums=sums, log_mean=float(population.status.get(0)["log_mean"]))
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

    def _read(self, changes: Array, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sums = self.cloud.operations.summed(changes).T / count
        return sums[Change.SUM], sums[Change.SQUARES] - sums[Change.SUM] ** 2, sums[Change.SINCE_ORIGIN :]

    def mark(self, chains: int = 0) -> None:
        """Note where the particles are, or a waste-free sampler's `chains` start."""
        self.start = self._read(self._look(Looking.MARKING, chains), chains or self.cloud.n)[:2]

    def compare(self, chains: int = 0, done: int = 0) -> tuple[np.ndarray, np.ndarray, float]:
        """Each feature's correlation with its value at the mark, and at the last comparison; and the rise of the mean
        log-likelihood since the mark, in standard deviations."""
        mean, variance, jumps = self._read(self._look(Looking.COMPARING, chains, done), chains or self.cloud.n)
        total = variance + self.start[1]
        varies, shift = total > 1e-4, mean - self.start[0]
        total = np.where(varies, total, 1)
        # A shift of the whole population is no mixing.
        kept = np.where(varies, 1 - (jumps[0] - shift**2) / total, 0)
        return kept, np.where(varies, 1 - jumps[1] / total, 0), float(shift[-1] * varies[-1] / np.sqrt(total[-1] / 2))
