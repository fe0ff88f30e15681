"""A batch of particle filters on a device. Every state-space algorithm runs its filters through this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc.engine import migration, quasi
from gpusmc.engine.arrays import Array
from gpusmc.engine.context import Context
from gpusmc.engine.phases import Phases
from gpusmc.engine.population import Population
from gpusmc.engine.programs import Program
from gpusmc.engine.rows import DeviceRows
from gpusmc.engine.schemes import SCHEMES, Phase
from gpusmc.engine.toolbox import Toolbox
from gpusmc.errors import ModelError, OptionError
from gpusmc.model.model import Definition

KINDS = ("bootstrap", "guided", "auxiliary")


@dataclass(frozen=True)
class Recipe:
    """What a filter's kernels do, whatever its size."""

    model: Definition
    kind: str = "bootstrap"
    resampling: str = "systematic"
    threshold: float = 0.5
    quasi: bool = False
    history: bool = False
    conditional: str | None = None  # "plain", or "ancestor" for ancestor sampling
    perturbed: tuple[str, ...] = ()  # the scale on which each parameter word is perturbed
    distributed: bool = False
    monitors: Mapping[str, int] = field(default_factory=dict)
    loop_lengths: Mapping[str, int] = field(default_factory=dict)  # parameters that are compiled in

    def __post_init__(self) -> None:
        model = self.model
        model.require_state("a particle filter")
        model.require("a particle filter", "init", "transition", "log_likelihood")
        if self.proposes:
            model.require(f"the {self.kind} filter", "propose", *({"propose_init"} & model.functions.keys()))
        if self.kind == "auxiliary":
            model.require("the auxiliary filter", "log_lookahead")
        if self.quasi and (self.resampling != "systematic" or self.distributed):
            raise OptionError("qmc=True resamples systematically at every row, on one process")
        for name in self.monitors:
            model.call(name, out="out")
        for name in ("init", "transition", "propose", "propose_init") if self.quasi else ():
            if draws := model.rejects(name):
                raise ModelError(
                    f"qmc=True needs draws by quantile function, but {name} calls {min(draws)}, which uses rejection"
                )

    @property
    def proposes(self) -> bool:
        """An auxiliary filter with no proposal of its own uses the transition."""
        return self.kind == "guided" or (self.kind == "auxiliary" and "propose" in self.model.functions)

    @property
    def planes(self) -> int:
        return len(self.model.state.words) + len(self.perturbed) + sum(self.monitors.values())

    def phases(self, lanes: int) -> list[Phase]:
        first_stage = []
        if self.quasi:
            first_stage += quasi.sorting_phases(lanes)
        if self.quasi or self.kind == "auxiliary":
            first_stage += [
                Phase("weigh_first_stage", True, "continuing"),
                Phase("end_first_stage", False, "continuing"),
            ]
        resampling = SCHEMES[self.resampling].phases("resampling_first")
        return [*first_stage, *resampling, Phase("propagate", True, "alive"), Phase("end_row", False, "alive")]

    def variables(self, substeps: bool) -> dict[str, Any]:
        if substeps and self.proposes:
            raise OptionError("a proposal cannot be combined with a start time, sub-steps or accumulators")
        return {
            "model": self.model,
            "kind": self.kind,
            "guided": self.proposes,
            "two_stage": self.quasi or self.kind == "auxiliary",
            "substeps": substeps,
            "monitors": dict(self.monitors),
            "loop_lengths": dict(self.loop_lengths),
            **{name: getattr(self, name) for name in ("quasi", "history", "conditional", "perturbed", "distributed")},
        }


class Filters:
    def __init__(
        self, context: Context, recipe: Recipe, n: int, members: int = 1, *, moments: bool = True, **layout: Any
    ) -> None:
        self.context, self.recipe, self.model = context, recipe, recipe.model
        self.n, room, threshold = n, n, 1 if recipe.quasi or recipe.conditional else recipe.threshold
        if recipe.resampling == "branching":
            # The size is Poisson with mean n, and exceeds this less than once in 10^20 draws.
            room = n + 10 * int(n**0.5) + 64
            threshold *= n / room if threshold < 1 else 1
        self.population = Population(
            context,
            room,
            recipe.planes,
            members=members,
            columns=recipe.planes * moments,
            resampling=recipe.resampling,
            threshold=threshold,
            draws=n - bool(recipe.conditional),
            history=recipe.history,
            **layout,
        )
        self.values: dict[str, Any] = {**context.tables(self.model)}
        self.values |= {"first_local": 0, "last_local": n, "params_offset": 0, "first_member": 0}
        if recipe.quasi:
            self.values |= quasi.arguments(self.population)
        self.compiled: dict[bool, Phases] = {}

    def bind(self, **values: Any) -> None:
        self.values |= values
        for phases in self.compiled.values():
            phases.bind(**values)

    def set_params(self, params: np.ndarray | Array) -> None:
        """Values as (words,) or (members, words), or planes of words already on the device."""
        if isinstance(params, np.ndarray):
            each = np.broadcast_to(params, (self.population.members, params.shape[-1]))
            params = self.context.upload(self.model.params.pack(each, self.context.real).T)
        self.bind(params=params, params_pitch=params.shape[-1])

    def set_rows(self, rows: DeviceRows) -> None:
        if rows.substeps not in self.compiled:
            listed, variables = self.recipe.phases(self.context.lanes), self.recipe.variables(rows.substeps)
            self.compiled[rows.substeps] = Phases(self.population, "filter/program.cl", listed, **variables)
            self.compiled[rows.substeps].bind(**self.values)
        self.rows, self.phases = rows, self.compiled[rows.substeps]
        self.bind(**rows.arguments)

    @property
    def work(self) -> float:
        """Particle-steps in a row."""
        return self.population.n * self.population.members * self.rows.work

    def queue(self, first_row: int, last_row: int) -> None:
        """Launch these rows, keeping no reports."""
        for first in range(first_row, last_row, self.population.report_rows):
            self.phases.bind(first_report=first)
            self.phases.run(first, min(last_row, first + self.population.report_rows))

    def run(self, first_row: int, last_row: int, observers: Sequence[Callable[[int], None]] = ()) -> np.ndarray:
        """Run at most `population.report_rows` rows, and return their reports. Observers queue work after each."""
        if observers or self.population.ranks:
            self.phases.bind(first_report=first_row)
            for row in range(first_row, last_row):
                if self.population.ranks:
                    self._run_over_ranks(row)
                else:
                    self.phases.run(row, row + 1)
                for observe in observers:
                    observe(row)
        else:
            self.queue(first_row, last_row)
        return self.population.reports.get(0, count=last_row - first_row)

    def _run_over_ranks(self, row: int) -> None:
        phases, population = self.phases, self.population
        for place in range(2 if self.recipe.kind == "auxiliary" else 0):
            phases.launch(place, row)
        if row > 0 and population.status.get(0)["resample"]:
            migration.count_offspring(phases, row)
            migration.migrate(phases, self.tools.kernels, (row - 1) % 2, row % 2)
        phases.launch(phases.place("propagate"), row)
        phases.launch(phases.place("end_row"), row)

    @cached_property
    def tools(self) -> Toolbox:
        return Toolbox(self.population, [word.integer for word in self.model.state.words])

    @cached_property
    def sampling_tools(self) -> Toolbox:
        """For one draw from each member's weights, whatever scheme the filter itself uses."""
        return Toolbox(self.population.viewed(), [])

    @cached_property
    def averaging_tools(self) -> Toolbox:
        """For the moments of every plane, when the filter does not take them at each row."""
        integers = [
            word.integer for word in self.model.state.words + self.model.params.words[: len(self.recipe.perturbed)]
        ]
        return Toolbox(self.population.viewed(columns=self.population.planes), integers)

    @cached_property
    def lineage(self) -> Program:
        return self.context.program("smoothing/lineage.cl")

    def replan(self, row: int) -> None:
        """Rebuild the resampling plan that followed a row, from its restored weights and random offset."""
        offsets = self.population.status.get()["offset"]
        self.tools.turn_to(row)
        self.tools.plan(row, self.population.draws)
        status = self.population.status.get()
        status["offset"] = offsets
        self.population.status.set(status)

    def log_evidence(self) -> np.ndarray:
        status = self.population.status.get()
        return np.asarray(status["evidence"].astype(np.float64) + status["lost"])
