"""A batch of particle filters on a device. Every state-space algorithm runs its filters through this."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.context import Context
from gpusmc.backends.programs import Program
from gpusmc.filters import quasi
from gpusmc.filters.recipe import Recipe
from gpusmc.language.model import Definition
from gpusmc.population import migration
from gpusmc.population.operations import Operations
from gpusmc.population.phases import Phases
from gpusmc.population.population import Population
from gpusmc.population.records import MOMENTS
from gpusmc.runs.rows import DeviceRows


class Filters:
    def __init__(
        self, context: Context, recipe: Recipe, n: int, members: int = 1, *, moments: bool = True, **layout: Any
    ) -> None:
        self.context, self.recipe, self.model, self.kind = context, recipe, recipe.model, recipe.kind
        self.n, room, threshold = n, n, 1 if recipe.sorts or recipe.conditional else recipe.threshold
        if recipe.resampling == "branching":
            # The size is Poisson with mean n, and exceeds this less than once in 10^20 draws.
            room = n + 10 * int(n**0.5) + 64
            threshold *= n / room if threshold < 1 else 1
        self.population = Population(
            context,
            room,
            recipe.layout.planes,
            members=members,
            columns=recipe.layout.tangents * moments,
            resampling=recipe.resampling,
            threshold=threshold,
            draws=n - bool(recipe.conditional),
            history=recipe.history,
            **layout,
        )
        self.values: dict[str, Any] = {**context.tables(self.model)}
        self.values |= {"first_local": 0, "last_local": n, "params_offset": 0, "first_member": 0}
        if recipe.sorts:
            self.values |= quasi.sorting_arguments(self.population)
        if recipe.quasi:
            self.values["sobol"] = quasi.points(self.population)
        if recipe.ahead:
            self.values["taken"] = context.zeros(1, dtype=np.int32)
        self._form: tuple[bool, ...] = ()  # the kind of rows that `phases` takes; empty until there are rows

    def bind(self, **values: Any) -> None:
        self.values |= values
        if self._form:
            self.phases.bind(**values)

    def set_params(self, params: np.ndarray | Array) -> None:
        """Values as (words,) or (members, words), or planes of words already on the device."""
        if isinstance(params, np.ndarray):
            each = np.broadcast_to(params, (self.population.members, params.shape[-1]))
            params = self.context.upload(self.model.params.pack(each, self.context.real).T)
        self.bind(params=params, params_pitch=params.shape[-1])

    def set_rows(self, rows: DeviceRows) -> None:
        # Kernels that can take rows of one time can take any others.
        form = (rows.substeps, rows.is_panel, rows.repeats or self._form == (rows.substeps, rows.is_panel, True))
        if form != self._form:
            self.phases, self._form = self._phases_for(*form), form
            self.phases.bind(**self.values)
        self.rows = rows
        self.bind(**rows.arguments)

    def _phases_for(self, substeps: bool, panel: bool, repeats: bool) -> Phases:
        listed, variables = (
            self.recipe.phases(self.context.lanes, panel=panel),
            self.recipe.variables(substeps, repeats=repeats, panel=panel),
        )
        return Phases(self.population, "filters/program.cl", listed, **variables)

    def set_model(self, model: Definition) -> None:
        """The same model with other tables. Only a table's new shape or kind needs new kernels."""
        is_alike, self.model = model.key == self.model.key, model
        self.recipe = dataclasses.replace(self.recipe, model=model)
        if self._form and not is_alike:
            self.phases = self._phases_for(*self._form)
            self.phases.bind(**self.values)
        self.bind(**self.context.tables(model))

    @property
    def report_size(self) -> int:
        """The numbers that the host keeps for a row."""
        return self.population.members * (MOMENTS + 2 * self.recipe.layout.tangents)

    @property
    def work(self) -> float:
        """Particle-steps in a row."""
        return self.population.n * self.population.members * self.rows.work

    def queue(self, first_row: int, last_row: int) -> None:
        """Launch these rows, keeping no reports."""
        for first in range(first_row, last_row, self.population.report_rows):
            self.phases.bind(first_report=first)
            self._launch(first, min(last_row, first + self.population.report_rows))

    def _launch(self, first_row: int, last_row: int) -> None:
        if not self.population.ranks:
            return self.phases.run(first_row, last_row)
        for row in range(first_row, last_row):
            self._run_over_ranks(row)
        return None

    def run(self, first_row: int, last_row: int, observers: Sequence[Callable[[int], None]] = ()) -> np.ndarray:
        """Run at most `population.report_rows` rows, and return their reports. Observers queue work after each."""
        if observers:
            self.phases.bind(first_report=first_row)
            for row in range(first_row, last_row):
                self._launch(row, row + 1)
                for observe in observers:
                    observe(row)
        else:
            self.queue(first_row, last_row)
        return self.population.read_reports(last_row - first_row)

    def _run_over_ranks(self, row: int) -> None:
        phases, population = self.phases, self.population
        for place in range(2 if self.recipe.kind == "auxiliary" else 0):
            phases.launch(place, row)
        if row > 0 and population.status.get(0)["resample"]:
            migration.count_offspring(phases, row)
            migration.migrate(phases, self.operations.kernels, (row - 1) % 2, row % 2)
        phases.launch(phases.place("propagate"), row)
        phases.launch(phases.place("end_row"), row)

    @cached_property
    def operations(self) -> Operations:
        return Operations(self.population, [word.integer for word in self.model.state.words])

    @cached_property
    def sampling(self) -> Operations:
        """For one draw from each member's weights, whatever scheme the filter itself uses."""
        return Operations(self.population.viewed(), [])

    @cached_property
    def averaging(self) -> Operations:
        """For the moments of every plane, when the filter does not take them at each row."""
        integers = [
            word.integer for word in self.model.state.words + self.model.params.words[: len(self.recipe.perturbed)]
        ]
        return Operations(self.population.viewed(columns=self.population.planes), integers)

    @cached_property
    def lineage(self) -> Program:
        return self.context.program("smoothers/lineage.cl")

    def order(self, row: int) -> Array | None:
        """Under quasi-Monte Carlo, sort a row's particles and return their order."""
        if not self.recipe.quasi:
            return None
        population, lanes = self.population, self.context.lanes
        for place in range(len(quasi.sorting_phases(lanes))):
            self.phases.launch(place, row + 1)
        order = self.context.empty(population.members, population.stride, dtype=np.uint32)
        for member in range(population.members):
            order.copy_from(self.values["sorting"], 4 * member + quasi.sorted_plane(lanes), member, 1)
        return order

    def replan(self, row: int) -> None:
        """Rebuild the resampling plan that followed a row, from its restored weights and random offset."""
        offsets = self.population.status.get()["offset"]
        self.operations.turn_to(row)
        self.operations.plan(row, self.population.draws)
        status = self.population.status.get()
        status["offset"] = offsets
        self.population.status.set(status)

    def log_evidence(self) -> np.ndarray:
        status = self.population.status.get()
        return np.asarray(status["evidence"].astype(np.float64) + status["lost"])
