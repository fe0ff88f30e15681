"""The population of an SMC sampler, which the host steers step by step."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.context import Context
from gpusmc.backends.programs import Kernel
from gpusmc.backends.streams import Epoch
from gpusmc.errors import OptionError
from gpusmc.language.model import Definition
from gpusmc.language.structs import Struct
from gpusmc.population import storing
from gpusmc.population.failures import invalid_weight
from gpusmc.population.operations import Operations
from gpusmc.population.population import Population
from gpusmc.population.ranks import Ranks
from gpusmc.population.records import DEAD, ESS, INCREMENT, INVALID, MOMENTS, Weighing
from gpusmc.samplers.families import FAMILIES, Families
from gpusmc.samplers.windows import ChainWindow, Window


class Score(IntEnum):
    """The planes that follow a particle's words."""

    LOG_PRIOR = 0
    LIKELIHOOD = 1
    LIKELIHOOD_LOST = 2  # its rounding error


def check_function(model: Definition, name: str, *, monitor: bool, on_params: bool, has_rows: bool) -> None:
    """Refuse a function that asks for what a cloud cannot give it."""
    model.call(name, "out" if monitor else None)
    if on_params:
        model.refuse_argument(name, "State", "a function of the parameters")
    if not has_rows and (unseen := model.reads("Data", name) & (model.data + model.covariates).named.keys()):
        why = "a monitor of the parameters sees no rows" if monitor and on_params else "it needs Sampler(..., data=)"
        raise OptionError(f"{name} reads d->{min(unseen)}, which it is not given: {why}")


class Cloud:
    """A particle is its words, its `Score`, its monitors, two planes for a function's result, and its family."""

    def __init__(
        self,
        context: Context,
        model: Definition,
        struct: Struct,
        n: int,
        *,
        monitors: Mapping[str, int] | None = None,
        resampling: str = "systematic",
        ranks: Ranks | None = None,
        pinned: Sequence[int] = (),
        has_rows: bool = False,
    ) -> None:
        """No function changes the `pinned` words. Without rows, none may read an observation or a covariate."""
        self.pinned, self.has_rows = list(pinned), has_rows
        self.context, self.model, self.struct, self.ranks = context, model, struct, ranks
        self.monitors, self.resampling = dict(monitors or {}), resampling
        self.words = len(struct.words)
        self.likelihood, self.first_monitor = self.words + Score.LIKELIHOOD, self.words + len(Score)
        self.result = self.first_monitor + sum(self.monitors.values())
        self.inputs: dict[str, Any] = context.tables(model)
        absent = np.where(np.arange(len(model.record.words)) < len((model.data + model.covariates).words), np.nan, 0)
        blank = context.upload(model.record.pack(absent, context.real))
        self.shared: dict[str, Any] = {
            "params": blank,
            "records": blank,
            "record_pitch": 1,
            "record": 0,
            "iteration": 0,
            "temperature": 1,
        }
        self._applied: dict[str, Kernel] = {}
        for name in self.monitors:
            self.compiled(name)
        self._adopt(self._population(n))
        self.families = Families(self.result + 2)
        self.dead = False
        self.window: Window | None = None  # the particles that moves are for, if not all
        self.steps = 0  # counts the uses of random numbers
        self.report = np.zeros(MOMENTS + 2 * self.result)

    def _population(self, n: int) -> Population:
        layout: dict[str, Any] = {"columns": self.result, "resampling": self.resampling, "ranks": self.ranks}
        return Population(self.context, n, self.result + 3, threshold=0, epoch=Epoch.CLOUD, **layout)

    def _adopt(self, population: Population) -> None:
        self.population, self.n = population, population.n
        self.operations = Operations(population, [word.integer for word in self.struct.words])

    def clear(self) -> None:
        population = self.population
        self.operations.turn_to(0)
        self.steps = 0
        population.status.set(np.zeros(1, population.status.dtype))
        for side in range(2):
            population.states.set(np.zeros(population.states.shape[1:], self.context.real), side)
        self.operations.level_weights()
        self.families.restart(self.operations)

    def next_step(self, count: int = 1) -> int:
        self.steps += count
        return self.steps - count

    @property
    def layout(self) -> dict[str, Any]:
        """The arguments that say where the particles are."""
        population = self.population
        where = {"states": population.states, "offset": self.operations.offset, "stride": population.stride}
        usual: dict[str, Any] = {
            **where,
            "n": population.own,
            "first_particle": population.first,
            "seed": self.context.seed,
            "epoch": Epoch.CLOUD,
            **self.inputs,
        }
        return usual | self.window.layout(usual) if self.window else usual

    @contextlib.contextmanager
    def through(self, window: Window) -> Iterator[None]:
        self.window = window
        try:
            yield
        finally:
            self.window = None

    def summed(self, parts: Array, batch: int) -> np.ndarray:
        """What the teams of a move found, each of which had a `batch` of particles."""
        if not (window := self.window):
            return self.operations.summed(parts, batch)
        return np.asarray(window.joined(parts.get(0, count=-(-window.own // batch))).sum(axis=0, dtype=np.float64))

    def chain_variances(self, window: ChainWindow, words: int) -> np.ndarray:
        """From the spread between independent chains: the variance of the log mean weight, then of some means."""
        population, elsewhere = self.population, dict[str, Any]()
        if self.ranks:
            planes = np.vstack(
                [population.log_weights.get(0), population.states.get(self.operations.side, 0, 0, count=words)]
            )
            log_weights, states = map(self.context.upload, np.split(window.collect(planes, window.length), [1]))
            elsewhere = {"log_weights": log_weights, "states": states, "offset": 0, "stride": window.stride}
            elsewhere["n"] = window.own * window.length
        sums = window.joined(self.operations.chain_sums(window.own, self.means[:words], **elsewhere), 1)
        return np.asarray(np.var(np.ascontiguousarray(sums) / self.n, axis=1, ddof=1, dtype=np.float64) * window.count)

    def compiled(self, name: str) -> Kernel:
        if name not in self._applied:
            size, on_params = self.monitors.get(name), self.struct is self.model.params
            check_function(self.model, name, monitor=bool(size), on_params=on_params, has_rows=self.has_rows)
            variables = {"name": name, "size": size, "on_params": on_params, "pinned": self.pinned}
            self._applied[name] = self.context.program("samplers/apply.cl", model=self.model, **variables)["apply"]
        return self._applied[name]

    def apply(self, name: str) -> None:
        """Run one of the model's functions on every particle."""
        # A monitor that draws nothing takes no step, so that adding one leaves the run as it was.
        drawing = name not in self.monitors or "Rng*" in self.model.functions[name].parameters
        plane, step = self.result, self.next_step(drawing)
        if name in self.monitors:
            sizes = list(self.monitors.values())
            plane = self.first_monitor + sum(sizes[: list(self.monitors).index(name)])
        teams = -(-self.population.own // self.context.target.batch)
        self.compiled(name)(teams, name, result_plane=plane, step_number=step, **self.layout, **self.shared)

    def weigh(self, where: str, mode: int = Weighing.AS_THEY_ARE, **values: float) -> float:
        """Change the weights and the report, and return the log of the factor by which the mean weight grew."""
        before = float(self.population.status.get(0)["log_mean"]) if mode == Weighing.AS_THEY_ARE else 0
        self.report = self.operations.weigh(mode, **values)[0]
        self.check(where)
        if self.dead:
            self.report[ESS], self.report[MOMENTS:] = 0, np.nan
            return -np.inf
        return float(self.report[INCREMENT]) - before + values.get("gain", 0) * values.get("centre", 0)

    def weigh_by(self, where: str, plane: int, gain: float = 1, centre: float = 0) -> float:
        # As the device will hold them, so that what is added back is what was taken off.
        gain, centre = (float(self.context.real.type(value)) for value in (gain, centre))
        return self.weigh(where, Weighing.BY_PLANE, plane=plane, gain=gain, centre=centre)

    def centre_of(self, plane: int) -> float:
        """Log-likelihoods are taken about the largest, which keeps the digits of those that matter."""
        return float(np.nan_to_num(self.operations.peak(plane), neginf=0))

    @property
    def evidence_variance(self) -> float:
        return np.nan if self.dead else self.families.variance(self.operations, self.ess)

    def observe(self, where: str) -> float:
        """Take the monitors and moments afresh."""
        for name in self.monitors:
            self.apply(name)
        return self.weigh(where)

    def check(self, where: str) -> None:
        status = self.population.status.get(0)
        self.dead = status["failure"] == DEAD
        if status["failure"] == INVALID:
            raise invalid_weight(where, self.population, self.operations.side, self.struct)

    @property
    def ess(self) -> float:
        return float(self.report[ESS])

    @property
    def means(self) -> np.ndarray:
        return self.report[MOMENTS::2]

    @property
    def variances(self) -> np.ndarray:
        return self.report[MOMENTS + 1 :: 2]

    def covariance(self, planes: Sequence[int]) -> np.ndarray:
        return self.operations.covariance(planes, self.means[list(planes)])

    def resample(self, draws: int | None = None, *, weighed: bool = False) -> None:
        """With fewer draws than particles, the rest of the population is left for a waste-free move to fill."""
        self.families.before_resampling(self.operations, self.ess)
        self.operations.count_offspring(self.next_step(), draws, weighed=weighed)
        self.operations.gather()

    def resize(self, n: int, ends: np.ndarray | None = None) -> None:
        """`ends` gives the running count of offspring, in place of the scheme's."""
        self.families.before_resampling(self.operations, self.ess)
        wide, resized = (
            self.population.viewed(resampling=self.resampling, draws=n, epoch=Epoch.CLOUD),
            self._population(n),
        )
        operations = Operations(wide, [])
        operations.turn_to(self.operations.side)
        if ends is None:
            operations.count_offspring(self.next_step(), n)
        else:
            wide["ends"].set(ends)
        operations.gather(resized)
        self._adopt(resized)
        self.operations.level_weights()

    def total(self, plane: int) -> float:
        """The unweighted sum of a plane."""
        sums = self.context.empty(self.population.own_tiles)
        kernel = self.operations.kernels["plane_sums"]
        kernel.take(self.layout)
        kernel(sums.shape[0], sums=sums, plane=plane)
        return float(self.operations.summed(sums))

    def all_words(self) -> np.ndarray:
        """This process's particles, as (particles, planes)."""
        return self.population.words(self.operations.side)[0]

    def state(self) -> dict[str, Any]:
        stored = storing.dump(self.population, self.operations.side, self.ranks, self.families.plane)
        families = self.families.state() | {"labels": stored.pop("labels")}
        return {"population": stored, "steps": self.steps, "report": self.report.copy(), "families": families}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.clear()
        stored, families = dict(state["population"]), state.get("families")
        stored["labels"] = families["labels"] if families else np.arange(self.n).reshape(1, 1, 1, -1) % FAMILIES
        storing.restore(self.population, 0, stored)
        if families:
            self.families.restore(families)
        self.steps, self.report = state["steps"], state["report"].copy()
        self.check("the checkpoint")
        if self.ranks:
            self.operations.plan(0)  # shares the tiles' sums, which the weights are read by


def monitored(
    context: Context, model: Definition, monitors: Mapping[str, int], values: np.ndarray
) -> dict[str, np.ndarray]:
    """The monitors of parameters that are on the host, with their words along the last axis."""
    if not monitors:
        return {}
    struct, flat = model.params, values.reshape(-1, values.shape[-1])
    cloud = Cloud(context, model, struct, len(flat), monitors=monitors)
    padded = np.pad(flat, [(0, 0), (0, cloud.population.planes - flat.shape[1])])
    cloud.population.set_words(0, struct.pack(padded, context.real)[None])
    for name in monitors:
        cloud.apply(name)
    found = cloud.all_words()[:, cloud.first_monitor : cloud.result]
    return storing.split_monitors(monitors, found.reshape(*values.shape[:-1], -1))
