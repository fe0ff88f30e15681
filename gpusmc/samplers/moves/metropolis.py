"""Drawing, scoring and Metropolis moves for a cloud of parameters."""

import copy
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.programs import Kernel
from gpusmc.backends.streams import Epoch
from gpusmc.population.population import padded
from gpusmc.runs.coordinates import groups_of, independent, word_supports
from gpusmc.runs.rows import DeviceRows
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.arms import Arm, Tally, Target
from gpusmc.samplers.moves.launching import Launcher, in_fours, shape_for
from gpusmc.samplers.moves.undeclared import undeclared_supports, undrawn_words

TRIAL_DRAWS = 256


class Mover:
    """`free` lists the estimated words, and `pinned` has a value for every word.

    Once it has rows, `held` lists the free words that the prior never draws, `groups` the supports of the others, and
    `moving` the words whose coordinates the built-in proposals change. `started` names parameters given a start.
    """

    def __init__(
        self,
        cloud: Cloud,
        free: Sequence[int],
        pinned: np.ndarray,
        *,
        proposals: Sequence[str] = (),
        binary: bool = False,
        started: Collection[str] = (),
        one_arm: bool = False,
    ) -> None:
        self.cloud, self.context, self.free, self.model = cloud, cloud.context, list(free), cloud.model
        self.values, self.pinned = pinned, self.context.upload(self.model.params.pack(pinned, self.context.real))
        self.variables, self.started = {"free": self.free, "proposals": list(proposals), "binary": binary}, started
        self.variables["one_arm"] = one_arm
        for name in proposals:
            self.model.call(name)
            if self.model.functions[name].returns == "void" or "State*" in self.model.functions[name].parameters:
                raise self.model.functions[name].token.error(
                    f"a proposal returns log(reverse density / forward density):\n    real {name}(Params *p, Rng *rng)"
                )
            self.model.refuse_argument(name, "Data", "a proposal")
        self.supports, self.is_settled = dict(enumerate(word_supports(self.model))), False
        self.held: list[int] = []
        self.moving: list[int] = []

    def use_rows(self, rows: DeviceRows) -> None:
        # Too few particles would leave most of a vector empty, so their rows go side by side instead.
        target = self.context.target
        self.variables["across_rows"] = (
            not self.model.state and target.vectors and self.cloud.n < target.width < rows.count
        )
        self.shape = shape_for(target, self.cloud.n, 0 if self.model.state else rows.count)
        self.variables |= self.shape._asdict()
        self.data = {name: rows.arguments[name] for name in ("records", "schedule", "record_pitch")}
        self._compile()
        if not self.is_settled:
            self._settle()
            self._compile()

    def _compile(self) -> None:
        drawn = [word for word in self.free if word not in self.held]
        self.groups = groups_of(self.model, {word: self.supports[word] for word in drawn})
        # A kernel needs a coordinate, even if its steps are zero.
        self.moving = independent(drawn, self.groups) or self.free[:1]
        self.integers = np.array([self.model.params.words[word].integer for word in self.moving])
        self.is_still = not independent(drawn, self.groups)
        self.has_funnels = not self.model.state and len(self.moving) > 1 and not self.integers.any()
        self.variables |= {"groups": self.groups, "moving": self.moving, "funnels": self.has_funnels}
        self._use(self.cloud, self.context.program("samplers/program.cl", model=self.model, **self.variables))

    def _use(self, cloud: Cloud, program: Any) -> None:
        planes = 2 * in_fours(len(self.moving)) + 1
        self.cloud, self.launcher = (
            cloud,
            Launcher(cloud, program, self.shape, planes, all_at_once=bool(self.model.state)),
        )

    def _settle(self) -> None:
        """Learn from the model's own prior what its declarations do not say."""
        model, self.is_settled = self.model, True
        if model.draws_all:
            return
        draw = self._trial_draws if "sample_prior" in model.functions else None
        drawn = draw(self.values) if draw else self.values[None]
        self.held = undrawn_words(model, self.free, drawn, self.values, draw, self.started)
        plain = [word for word in self.free if word not in self.held and not self.supports[word]]
        self.supports |= undeclared_supports(model.params, plain, drawn, self._log_priors)

    def _on_trial(self, name: str, planes: Array, count: int) -> Kernel:
        kernel = self.launcher.kernel(name, count)
        kernel.bind(states=planes, offset=0, stride=planes.shape[1], first_particle=0, epoch=Epoch.TRIAL)
        return kernel

    def _trial_draws(self, start: np.ndarray) -> np.ndarray:
        struct, planes = self.model.params, self.context.empty(self.cloud.first_monitor, TRIAL_DRAWS)
        kernel = self._on_trial("draw_prior", planes, TRIAL_DRAWS)
        kernel.bind(step_number=0, pinned=self.context.upload(struct.pack(start, self.context.real)))
        self.launcher.run(kernel)
        return struct.values(planes.get().T)[:, : self.cloud.words]

    def _log_priors(self, values: np.ndarray) -> np.ndarray:
        words, count = self.model.params.pack(values, self.context.real).T, len(values)
        planes = self.context.upload(np.pad(words, [(0, 3), (0, padded(count) - count)], mode="edge"))
        kernel = self._on_trial("score", planes, count)
        kernel.bind(**self.data, rows=0, last_share=1, first_row=0, plane=self.cloud.likelihood)
        self.launcher.run(kernel)
        return planes.get(self.cloud.words)[:count]

    def on(self, cloud: Cloud) -> "Mover":
        """The same kernels for other particles."""
        other = copy.copy(self)
        other._use(cloud, self.launcher.program)
        return other

    def launch(self, name: str, **values: Any) -> None:
        """A kernel that needs no pacing."""
        self.launcher.kernel(name)(self.launcher.teams(), **values)

    def draw_prior(self) -> None:
        self.launch("draw_prior", pinned=self.pinned, step_number=self.cloud.next_step())

    def score(self, rows: int, *, first_row: int = 0, last_share: float = 1, plane: int | None = None) -> None:
        kernel, plane = self.launcher.kernel("score"), self.cloud.likelihood if plane is None else plane
        kernel.bind(**self.data, rows=rows, first_row=first_row, last_share=last_share, plane=plane)
        self.launcher.run(kernel, rows - first_row)

    def set_shapes(self, halves: Sequence[Sequence[np.ndarray]] = ()) -> None:
        """For each half of the population, or for all of it: means, standard deviations, and the arms' matrices."""
        self.shapes = self.launcher.matrices(halves or [[np.zeros(len(self.moving)), np.ones(len(self.moving))]])

    def set_arms(self, arms: Sequence[Arm], chances: Any = (1,)) -> None:
        self.moves: dict[str, Any] = self.shapes | self.launcher.arms(arms, chances, len(Tally))

    def move(
        self, steps: int, target: Target, *, chains: int = 0, done: int = 0, trace: Array | None = None, entry: int = 0
    ) -> None:
        """With `chains`, only that many particles move, from their step `done` on, and each step's are kept."""
        kernel = self.launcher.kernel("move", chains)
        kernel.take(self.moves, self.data, target._asdict())
        kernel.bind(chain_pitch=chains, offset=kernel.bound["offset"] + done * chains)
        kernel.bind(trace=trace or self.launcher.nothing)
        self.launcher.step(kernel, steps, target.rows, entry if trace else -1)

    def read_tallies(self) -> np.ndarray:
        """For each arm, since `set_arms`."""
        return self.cloud.summed(self.moves["tallies"], self.launcher.batch)

    def logistic_gradient(self, coefficients: np.ndarray) -> np.ndarray:
        tiles = self.cloud.population.own_tiles
        sums = self.context.empty(tiles, *coefficients.shape)
        self.launcher.kernel("logistic_gradient")(tiles, coefficients=self.context.upload(coefficients), sums=sums)
        return self.cloud.operations.summed(sums) / self.cloud.n
