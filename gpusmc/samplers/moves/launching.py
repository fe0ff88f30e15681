"""Launching a kernel of kernels/samplers/points.cl: a team for each batch, each with planes of its own to work in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.programs import Kernel, Program
from gpusmc.runs.pacing import Pace
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.arms import Arm, work_pitch

WORK_BYTES = 2**27  # for the teams of one launch


def in_fours(size: int) -> int:
    return -(-size // 4) * 4


class Launcher:
    """`planes` is what a team needs besides two points. With `all_at_once`, they last from one launch to the next."""

    def __init__(self, cloud: Cloud, program: Program, planes: int, *, all_at_once: bool = False) -> None:
        self.cloud, self.context, self.program, self.all_at_once = cloud, cloud.context, program, all_at_once
        target = self.context.target
        self.batch, self.pitch = target.batch, work_pitch(target.batch, target.lanes, target.width)
        self.planes = planes + 2 * (2 * cloud.words + 5)
        self.scratch_pitch = program.assembled.scratch * max(target.lanes, target.width)
        self.nothing = self.work = self.scratch = self.context.empty(0)

    def teams(self, n: int | None = None) -> int:
        return -(-(n or self.cloud.population.own) // self.batch)

    @property
    def split(self) -> int:
        """The first particle of the population's second half, which is a team's first; 0 if there is one team."""
        return round(self.cloud.n / 2 / self.batch) * self.batch

    def kernel(self, name: str, n: int | None = None) -> Kernel:
        cloud, kernel, each = self.cloud, self.program[name], self.planes * self.pitch + self.scratch_pitch
        most = self.teams() if self.all_at_once else min(self.teams(), max(1, WORK_BYTES // (8 * each)))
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
        if rows * teams * self.batch < 2**27:
            for first in range(0, teams, most):
                kernel(min(most, teams - first), first_team=first)
            return
        group = min(most, self.context.units * (8 if self.context.device.kind == "gpu" else 1))
        for first, last in Pace(rows * group * self.batch / 32).pieces(0, -(-teams // group), most // group):
            kernel(min(last * group, teams) - first * group, first_team=first * group)
            self.context.finish()

    def step(self, kernel: Kernel, steps: int, rows: float, first_entry: int = -1) -> None:
        """Run a kernel that takes `steps`, each worth so many `rows`."""
        first_step, offset, chains = self.cloud.next_step(steps), kernel.bound["offset"], kernel.bound["chain_pitch"]
        # A GPU's lane takes about 50 ns a row, and one launch must stay well under 2 s.
        at_once = max(1, int(2**22 // max(rows, 64)))
        for done in range(0, steps, at_once):
            count = min(at_once, steps - done)
            kernel.bind(steps=count, first_step=first_step + done, offset=offset + done * chains)
            kernel.bind(entry=first_entry + done * (first_entry >= 0))
            self.run(kernel, count * rows)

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
