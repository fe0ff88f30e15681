"""Hamiltonian moves: the kernel's launches, and their tuning from a population."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.programs import Kernel
from gpusmc.backends.watch import TapeFull
from gpusmc.errors import ModelError, OptionError
from gpusmc.samplers.density import taped_program
from gpusmc.samplers.moves.arms import Arm, Leap, Target
from gpusmc.samplers.moves.launching import Launcher, in_fours
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.moves.shapes import Metric, fisher_metric
from gpusmc.samplers.moves.survey import Survey
from gpusmc.samplers.moves.tuning import by_merit

LEAP_COST = 2.5  # in Metropolis steps
MOST_LEAPS = 32
WANTED_ACCEPTANCE = 0.8


class Flights:
    """Trajectories of the real coordinates; ints stay as they are. Building one raises if there is no gradient."""

    def __init__(self, mover: Mover, trips: int | None = None) -> None:
        self.mover, self.cloud, self.context = mover, mover.cloud, mover.context
        if mover.model.state:
            raise OptionError("a filter's likelihood has no gradient to move by; use proposal='auto'")
        self.reals = np.flatnonzero(~mover.integers)
        if mover.is_still or not len(self.reals):
            raise OptionError("moves by gradient need a real parameter to estimate; use proposal='auto'")
        self._compile(trips)
        self.sizes, self.size_pitch = self.context.upload([1.0]), 0
        self.set_metrics([Metric(np.zeros(len(self.reals)), np.eye(len(self.reals)), 1)])
        self.set_arms([Arm()], np.ones(1))

    @classmethod
    def if_possible(cls, mover: Mover) -> "Flights | None":
        try:
            return cls(mover)
        except (ModelError, OptionError):
            return None

    def _compile(self, trips: int | None) -> None:
        mover = self.mover
        variables = {"groups": mover.groups, "moving": [mover.moving[k] for k in self.reals], "model": mover.model}
        self.shape, variables["one_arm"] = mover.shape, mover.variables["one_arm"]
        shape = self.shape._replace(span=max(self.shape.span, self.context.lanes))
        program, self.trips = taped_program(
            self.context, "samplers/hamiltonian.cl", trips, **variables, **shape._asdict()
        )
        self.launcher = Launcher(self.cloud, program, shape, 6 * in_fours(len(self.reals)) + 2 * self.cloud.words + 4)

    def follow_rows(self) -> None:
        """More rows may have changed the mover's shape."""
        if self.shape != self.mover.shape:
            self._compile(self.trips)
            self.set_arms([Arm()], np.ones(1))

    def set_metrics(self, halves: Sequence[Metric]) -> None:
        self.shapes = self.launcher.matrices([metric.matrices() for metric in halves])

    def set_arms(self, arms: Sequence[Arm], chances: np.ndarray) -> None:
        self.arms: dict[str, Any] = self.launcher.arms(arms, chances, len(Leap))
        self.leaps = float(np.dot(chances, [arm.leaps for arm in arms]))

    def kernel(self, target: Target, chains: int = 0, **values: Any) -> Kernel:
        kernel, nothing = self.launcher.kernel("fly", chains), self.launcher.nothing
        pull = target.temperature if target.pull is None else target.pull
        usual = {"marks": nothing, "marks_offset": 0, "trace": nothing, "stiffness": 1, "learning_rate": 0}
        own = {"sizes": self.sizes, "size_pitch": self.size_pitch, "chain_pitch": chains, "wanted": WANTED_ACCEPTANCE}
        kernel.take(self.mover.data, self.shapes, self.arms, target._asdict(), usual, own, {"pull": pull}, values)
        return kernel

    def with_tapes(self, work: Callable[[], Any]) -> None:
        """Do the work, and again with longer tapes if they did not hold its loops.

        A gradient from a short tape is still a function of the point, so the moves that it gave are valid.
        """
        while True:
            needed = 0
            try:
                work()
                self.context.finish()
            except TapeFull as full:
                needed = full.trips
            if ranks := (self.cloud.window or self.cloud).ranks:
                needed = int(ranks.joined(np.array([needed]), range(ranks.size + 1)).max())
            if not needed:
                return
            self._compile(2 ** needed.bit_length())

    def write_gradients(self, marks: Array, target: Target) -> None:
        """To the second set of planes."""

        def launch() -> None:
            offset = marks.offset((1,)) // marks.dtype.itemsize
            kernel = self.kernel(target, marks=marks, marks_offset=offset, steps=0, first_step=0, entry=-1)
            self.launcher.run(kernel, LEAP_COST * target.rows)

        self.with_tapes(launch)

    def queue(self, steps: int, target: Target, chains: int = 0, done: int = 0, entry: int = -1, **values: Any) -> None:
        kernel = self.kernel(target, chains, **values)
        kernel.bind(offset=kernel.bound["offset"] + done * chains)
        self.launcher.step(kernel, steps, LEAP_COST * target.rows * (self.leaps + 1), entry)

    def read_tallies(self) -> np.ndarray:
        return self.cloud.summed(self.arms["tallies"], self.launcher.batch)


class FlightTuner:
    """One step size for all particles, set by their acceptance; and lengths chosen by distance for their cost.

    With `single`, a trajectory is one leap, which is a Langevin move.
    """

    def __init__(self, flights: Flights, *, single: bool = False) -> None:
        self.flights, self.single = flights, single
        self.angle, self.reach, self.smoothness = 0.7, 1.0, 0.0
        self.tallies = np.zeros((3, len(Leap)))
        self._choose_arms()

    def take(self, survey: Survey, target: Target) -> None:
        """From a population that has just been measured."""
        reals = self.flights.reals
        self.flights.follow_rows()
        self.flights.write_gradients(survey.marks, target)
        slopes = survey.moments(survey.size + 1, len(reals))[1]
        metrics = [
            fisher_metric(half.mean[reals], half.covariance[np.ix_(reals, reals)], *slope[1:], half.size)
            for half, slope in zip(survey.halves, slopes, strict=True)
        ]
        self.flights.set_metrics(metrics)
        self.reach = min(metric.reach for metric in metrics)
        self._choose_arms()

    def _choose_arms(self) -> None:
        # A quarter turn draws a Gaussian afresh.
        length = np.pi / 2 * self.reach
        longest = 1 if self.single else int(np.clip(np.ceil(length / self.angle - 0.2), 1, MOST_LEAPS))
        shortest = min(longest, int(np.ceil(np.pi / 2 / self.angle - 0.2)))
        leaps = np.array([longest, round((longest * shortest) ** 0.5), shortest])
        leaps[1:] = np.minimum(leaps[1:], np.ceil(longest / np.array([2, 5]))) if longest > 4 else leaps[1:]
        self.arms = [Arm(scale=np.tan(min(self.angle, length / count) / 2), leaps=count) for count in leaps]
        merit = self.tallies[:, Leap.JUMPED] / np.maximum(self.tallies[:, Leap.TRIED], 1) / (leaps + 0.5)
        self.chances = by_merit(merit) if self.tallies[:, Leap.TRIED].all() else np.full(3, 1 / 3)
        self.cost = float(LEAP_COST * (self.chances @ leaps + 0.5))

    @property
    def is_settled(self) -> bool:
        return self.smoothness > 0.5

    def move(self, steps: int, target: Target, chains: int = 0, done: int = 0) -> np.ndarray:
        """Return the totals, as a Metropolis move would."""
        flights = self.flights
        flights.set_arms(self.arms, self.chances)
        flights.with_tapes(lambda: flights.queue(steps, target, chains, done))
        tallies = flights.read_tallies()
        self.tallies, totals = 0.7 * self.tallies + tallies, tallies.sum(axis=0)
        self.smoothness = float(totals[Leap.SMOOTH] / max(totals[Leap.FLOWN], 1))
        wanted = 0.6 if self.single else WANTED_ACCEPTANCE
        change = np.interp(self.smoothness, [0.1, 0.4, wanted, 0.95, 0.99], [0.3, 0.65, 1, 1.3, 2])
        self.angle = float(np.clip(self.angle * change, 1e-9, np.pi / 2))
        self._choose_arms()
        return np.asarray(totals[: Leap.FLOWN])

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("angle", "smoothness", "tallies")} | {
            "trips": self.flights.trips
        }

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in ("angle", "smoothness", "tallies")})
        self._choose_arms()
