"""Launching a kernel of kernels/samplers/points.cl: a team for each batch, each with planes of its own to work in."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.programs import Kernel, Program
from gpusmc.backends.watchdog import Watchdog
from gpusmc.runs.pacing import Pace
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.arms import Arm
from gpusmc.templates import Target

WORK_BYTES = 2**27  # for the teams of one launch
SHARED_ROWS = 64  # with fewer, a GPU's lane takes a particle alone


def in_fours(size: int) -> int:
    return -(-size // 4) * 4


class Shape(NamedTuple):
    """A team has a `batch` of particles, and `span` words from one of its planes to the next."""

    batch: int
    span: int


def shape_for(target: Target, n: int, rows: int) -> Shape:
    """Too few particles to fill a GPU share out their rows, among 16 lanes each or among a whole team."""
    if target.lanes == 1:
        # A power of two would put all the planes in a few cache sets.
        return Shape(target.batch, target.batch + target.width)
    helpers = 1 if rows < SHARED_ROWS or n > 2**16 else 16 if rows < 8 * SHARED_ROWS or n > 2048 else target.lanes
    return Shape(*[max(1, target.lanes // helpers)] * 2)


class Launcher:
    """`planes` is what a team needs besides two points. With `all_at_once`, they last from one launch to the next."""

    def __init__(self, cloud: Cloud, program: Program, shape: Shape, planes: int, *, all_at_once: bool = False) -> None:
        self.cloud, self.context, self.program, self.all_at_once = cloud, cloud.context, program, all_at_once
        target = self.context.target
        self.batch, self.pitch = shape
        self.is_gpu, self.watchdogs = (
            target.lanes > 1,
            defaultdict[str, Watchdog](partial(Watchdog, cloud.context.device)),
        )
        self.wave = self.context.units * (8 if self.is_gpu else 1)  # the teams that run side by side
        self.planes = planes + 2 * (2 * cloud.words + 5)
        self.scratch_pitch = program.assembled.scratch * max(target.lanes, target.width)
        self.nothing = self.work = self.scratch = self.context.empty(0)

    def teams(self, n: int | None = None) -> int:
        return -(-(n or self.cloud.layout["n"]) // self.batch)

    @property
    def split(self) -> int:
        """The first particle of the population's second half, which is a team's first; 0 if there is one team."""
        return round(self.cloud.n / 2 / self.batch) * self.batch

    def kernel(self, name: str, n: int | None = None) -> Kernel:
        cloud, kernel, each = self.cloud, self.program[name], self.planes * self.pitch + self.scratch_pitch
        most = (
            self.teams()
            if self.all_at_once
            else min(self.teams(), max(self.wave * self.is_gpu, 1, WORK_BYTES // (8 * each)))
        )
        if self.work.shape[0] != most:
            self.work = self.context.empty(most, self.planes, self.pitch)
            self.scratch = self.context.empty(most, self.scratch_pitch, dtype=np.uint64)
        spare = (1 - cloud.operations.side) * cloud.population.planes * cloud.population.stride
        space = {"work": self.work, "work_planes": self.planes, "scratch": self.scratch}
        kernel.take(cloud.layout, {"n": n} if n else {}, space, {"scratch_pitch": self.scratch_pitch})
        kernel.take({"spare_offset": spare, "first_team": 0})
        return kernel

    def run(self, kernel: Kernel, rows: float = 1) -> None:
        """In pieces if each particle has many `rows` to score, for Ctrl-C and display watchdogs."""
        teams = self.teams(kernel.bound["n"])
        most = self.work.shape[0] if "work" in kernel.places else teams
        group = min(most, self.wave)
        if self.is_gpu:
            # Whole waves, unless all the teams fit.
            waves = -(-most // group) if most == teams else most // group
            for first, last in self.watchdogs[kernel.name].pieces(0, -(-teams // group), rows, waves):
                kernel(min(last * group, teams) - first * group, first_team=first * group)
        elif rows * teams * self.batch < 2**27:
            for first in range(0, teams, most):
                kernel(min(most, teams - first), first_team=first)
        else:
            for first, last in Pace(rows * group * self.batch / 32).pieces(0, -(-teams // group), most // group):
                kernel(min(last * group, teams) - first * group, first_team=first * group)
                self.context.finish()

    def step(self, kernel: Kernel, steps: int, rows: float, first_entry: int = -1) -> None:
        """Run a kernel that takes `steps`, each worth so many `rows`."""
        first_step, offset, chains = self.cloud.next_step(steps), kernel.bound["offset"], kernel.bound["chain_pitch"]
        done, waves = 0, -(-self.teams(kernel.bound["n"]) // self.wave)
        while done < steps:
            # A CPU's bits depend on the cuts, so they cannot go by the clock.
            fitting = self.watchdogs[kernel.name].fitting(rows * waves) if self.is_gpu else 2**22 // max(rows, 64)
            count = min(max(1, int(fitting)), steps - done)
            kernel.bind(steps=count, first_step=first_step + done, offset=offset + done * chains)
            kernel.bind(entry=first_entry + done * (first_entry >= 0))
            self.run(kernel, count * rows)
            done += count

    def matrices(self, halves: Sequence[Sequence[np.ndarray]]) -> dict[str, Any]:
        """The vectors and square matrices of each half of the population, or of all of it."""

        def flat(part: np.ndarray) -> np.ndarray:
            return part if part.ndim == 1 else np.append(part, np.zeros(-len(part) % 4 * len(part)))

        with np.errstate(over="ignore"):
            stored = self.context.upload([np.concatenate([flat(part) for part in half]) for half in halves])
        return {"matrices": stored, "split": self.split, "half_pitch": stored.shape[1] * (len(halves) > 1)}

    def arms(self, arms: Sequence[Arm], chances: np.ndarray, counts: int) -> dict[str, Array | int]:
        """With tallies of zero."""
        return {
            "arms": self.context.upload(np.column_stack([np.cumsum(chances), np.array(arms)])),
            "tallies": self.context.zeros(self.teams(), len(arms), counts),
            "arm_count": len(arms),
        }
