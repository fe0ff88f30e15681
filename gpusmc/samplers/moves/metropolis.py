"""Metropolis moves on a cloud of parameters."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.programs import Kernel
from gpusmc.backends.streams import Epoch
from gpusmc.runs.pacing import Pace
from gpusmc.runs.rows import DeviceRows
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.arms import Arm, Tally
from gpusmc.samplers.moves.undrawn import undrawn_words

TRIAL_DRAWS = 256


class Mover:
    """`free` lists the estimated words, and `pinned` has a value for every word."""

    def __init__(
        self,
        cloud: Cloud,
        free: Sequence[int],
        pinned: np.ndarray,
        *,
        proposals: Sequence[str] = (),
        binary: bool = False,
        chains: bool = False,
    ) -> None:
        self.cloud, self.context, self.free, self.model = cloud, cloud.context, list(free), cloud.model
        self.values, self.pinned = pinned, self.context.upload(self.model.params.pack(pinned, self.context.real))
        self.batch, self.chains = self.context.target.batch, chains
        self.variables = {"free": self.free, "proposals": list(proposals), "binary": binary}
        for name in proposals:
            self.model.call(name)
            if self.model.functions[name].returns == "void" or "State*" in self.model.functions[name].parameters:
                raise self.model.functions[name].token.error(
                    f"a proposal returns log(reverse density / forward density):\n    real {name}(Params *p, Rng *rng)"
                )
            self.model.refuse_argument(name, "Data", "a proposal")
        self.nothing = self.context.empty(0)
        self.noise = self.nothing

    def use_rows(self, rows: DeviceRows) -> None:
        """For a static model. A state-space model's likelihood comes from filters instead."""
        # Too few particles would leave most of a vector empty, so their rows go side by side instead.
        across = (
            not self.model.state
            and self.context.target.vectors
            and self.cloud.n < self.context.target.width < rows.count
        )
        self.program = self.context.program(
            "samplers/program.cl", model=self.model, across_rows=across, **self.variables
        )
        self.data = {name: rows.arguments[name] for name in ("records", "schedule", "record_pitch")}
        self.paces: dict[str, Pace] = {}

    @cached_property
    def held(self) -> np.ndarray:
        """Which of the free words no built-in proposal moves."""
        return undrawn_words(self.model, self.free, self.values, self._trial_draws)

    def _trial_draws(self, start: np.ndarray) -> np.ndarray:
        struct, kernel = self.model.params, self.kernel("draw_prior", TRIAL_DRAWS)
        planes = self.context.empty(self.cloud.first_monitor, TRIAL_DRAWS)
        kernel.bind(states=planes, offset=0, stride=TRIAL_DRAWS, first_particle=0, step_number=0, epoch=Epoch.TRIAL)
        kernel(self.teams(TRIAL_DRAWS), pinned=self.context.upload(struct.pack(start, self.context.real)))
        return struct.values(planes.get().T)

    def kernel(self, name: str, n: int | None = None) -> Kernel:
        cloud, kernel = self.cloud, self.program[name]
        spare = (1 - cloud.operations.side) * cloud.population.planes * cloud.population.stride
        kernel.bind(**cloud.layout | ({"n": n} if n else {}), spare_offset=spare, first_team=0)
        return kernel

    def teams(self, n: int | None = None) -> int:
        return -(-(n or self.cloud.population.own) // self.batch)

    def _launch(self, kernel: Kernel, teams: int, work: float) -> None:
        """In pieces if the data are many, for Ctrl-C and display watchdogs."""
        group = self.context.units * (8 if self.context.device.kind == "gpu" else 1)
        if work * teams * self.batch < 2**27:
            kernel(teams, first_team=0)
            return
        for first, last in Pace(work * group * self.batch / 32).pieces(0, -(-teams // group)):
            kernel(min(last * group, teams) - first * group, first_team=first * group)
            self.context.finish()

    def draw_prior(self) -> None:
        self.kernel("draw_prior")(self.teams(), pinned=self.pinned, step_number=self.cloud.next_step())

    def score(self, rows: int) -> None:
        kernel = self.kernel("score")
        kernel.bind(**self.data, rows=rows)
        self._launch(kernel, self.teams(), rows)

    def set_arms(
        self,
        arms: Sequence[Arm],
        chances: np.ndarray,
        means: np.ndarray,
        spreads: np.ndarray,
        matrices: Sequence[np.ndarray],
    ) -> None:
        context, population = self.context, self.cloud.population
        planes = len(self.free) + 1 + self.chains * self.cloud.first_monitor
        if self.noise.shape != (planes, population.stride):
            self.noise = context.empty(planes, population.stride)
        self.tallies = context.upload(np.zeros((self.teams(), len(arms), len(Tally))))
        self.moves: dict[str, Any] = {
            "arms": context.upload(np.column_stack([np.cumsum(chances), np.array(arms)])),
            "matrices": context.upload(
                np.concatenate([means, spreads * ~self.held, *(matrix.ravel() for matrix in matrices)])
            ),
            "noise": self.noise,
            "tallies": self.tallies,
            "arm_count": len(arms),
        }

    def move(
        self,
        steps: int,
        rows: int,
        *,
        temperature: float = 1,
        lowest: float = -np.inf,
        chains: int = 0,
        trace: Array | None = None,
    ) -> None:
        """With `chains`, only that many particles move, and each step's go on to fill the population."""
        kernel = self.kernel("move", chains)
        kernel.bind(**self.moves, **self.data, rows=rows, temperature=temperature, lowest=lowest, chain_pitch=chains)
        first_step, offset = self.cloud.next_step(steps), kernel.bound["offset"]
        # A GPU's lane takes about 50 ns a row, and one launch must stay well under 2 s.
        at_once = max(1, 2**22 // max(rows, 64))
        for done in range(0, steps, at_once):
            count = min(at_once, steps - done)
            kernel.bind(steps=count, first_step=first_step + done, offset=offset + done * chains)
            kernel.bind(trace=trace or self.nothing, entry=done if trace else -1)
            self._launch(kernel, self.teams(chains), count * rows)

    def read_tallies(self) -> np.ndarray:
        """For each arm, since `set_arms`."""
        return self.cloud.operations.summed(self.tallies)

    def logistic_gradient(self, coefficients: np.ndarray) -> np.ndarray:
        tiles = self.cloud.population.own_tiles
        sums = self.context.empty(tiles, *coefficients.shape)
        self.kernel("logistic_gradient")(tiles, coefficients=self.context.upload(coefficients), sums=sums)
        return self.cloud.operations.summed(sums) / self.cloud.n
