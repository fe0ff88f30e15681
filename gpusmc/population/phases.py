"""Launching a program's phases over a population."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc.backends.programs import Kernel
from gpusmc.backends.watchdog import Watchdog
from gpusmc.population.population import Population
from gpusmc.population.schemes import Phase

# Particle-steps for each team of a crew in one launch. A helper that has left comes back at the next.
CREW_WORK = 2**19


class Phases:
    """A compiled list of phases, bound to a population."""

    def __init__(self, population: Population, template: str, phases: Sequence[Phase], **variables: Any) -> None:
        self.population, self.phases = population, list(phases)
        context = population.context
        self.program = context.program(template, phases=self.phases, scheme=population.scheme, **variables)
        # A GPU has a kernel for each phase, and a CPU one for all.
        self.names = [
            name if (name := f"phase_{place}_{phase.name}") in self.program.signatures else "all_phases"
            for place, phase in enumerate(self.phases)
        ]
        self.values = dict(population.arguments)
        self.fresh: set[str] = set()
        self.watchdog = Watchdog(context.device, context.watch.finish)

    def bind(self, **values: Any) -> None:
        self.values |= values
        for name in self.fresh:
            self.program[name].bind(**values)

    def _kernel(self, name: str) -> Kernel:
        if name not in self.fresh:
            self.fresh.add(name)
            self.program[name].take(self.values)
        return self.program[name]

    def _traffic(self, place: int) -> int:
        """Bytes that a phase reads and writes in one row, if it resamples."""
        population, phase = self.population, self.phases[place]
        word = population.context.real.itemsize
        if not phase.per_tile:
            return population["tiles"].nbytes + population["moments"].nbytes
        moving = 2 * population.planes * word + word + 8 if phase.name in ("propagate", "gather") else None
        return population.members * population.own * (moving or 8)

    def place(self, name: str) -> int:
        return next(place for place, phase in enumerate(self.phases) if phase.name == name)

    def launch(self, place: int, row: int) -> None:
        population, phase = self.population, self.phases[place]
        if phase.merges and (population.ranks or population.context.lanes > 1):
            self._merge_groups(place, row)
        self._launch(place, row)
        if phase.plans and population.ranks:
            self._plan_over_ranks()
        elif phase.plans and population.groups > 1 and population.context.lanes > 1:
            self._over_groups(range(population.tree.top), "scale_group", "place_group")

    def _launch(self, place: int, row: int) -> None:
        population, phase = self.population, self.phases[place]
        teams = population.members * (self.values["own_tiles"] if phase.per_tile else 1)
        traffic = self._traffic(place) if population.context.profile else 0
        self._kernel(self.names[place])(teams, phase.name, traffic, phase=place, first_row=row, last_row=row + 1)

    def _merge_groups(self, place: int, row: int) -> None:
        """A GPU has a launch for each level. A CPU merges them within the phase, which stops there if `is_partial`."""
        population, tree = self.population, self.population.tree
        is_gpu = population.context.lanes > 1
        if tree.below and not is_gpu:
            self.bind(is_partial=1, **population.merging(tree.below, tree.own_groups(tree.below[0])))
            self._launch(place, row)
        for level in tree.below * is_gpu:
            self._over_groups(tree.own_groups(level), "merge_level", deepest=level)
        if population.ranks:
            population.share_groups()
        for level in tree.above * is_gpu:
            self._over_groups(range(level), "merge_level", deepest=level)
        if not is_gpu:
            self.bind(is_partial=0, **population.merging(tree.above, range(max(tree.above, default=0))))

    def _plan_over_ranks(self) -> None:
        population, grouping = self.population, self._grouping
        if population.status.get(0)["planning"]:
            self._over_groups(range(population.first_tile, population.first_tile + population.own_tiles), "scale_own")
            grouping.bind_totals(population.status.get(0)["own_mass"])
            grouping.launch(grouping.place("place_own"), 0)

    def bind_totals(self, own: Any) -> None:
        """For a scan over all ranks, given the sum of this one's terms."""
        ranks = self.population.ranks
        assert ranks
        totals = ranks.joined(np.array([own], np.uint64), range(ranks.size + 1)).tolist()
        self.bind(earlier=sum(totals[: ranks.rank]), overall=sum(totals))

    @cached_property
    def _grouping(self) -> "Phases":
        listed = [Phase(name, True, "always") for name in ("merge_level", "scale_group", "place_group")]
        listed += [Phase(name, False, "always") for name in ("scale_own", "place_own")]
        return Phases(self.population, "population/groups.cl", listed)

    def _over_groups(self, groups: range, *names: str, **values: int) -> None:
        self._grouping.bind(first_tile=groups.start, own_tiles=len(groups), **values)
        for name in names:
            self._grouping.launch(self._grouping.place(name), 0)

    def run(self, first_row: int, last_row: int) -> None:
        """Queue every phase for these rows. Nothing is read back."""
        population = self.population
        if crew := population.crew:
            kernel, teams = self._kernel("all_phases"), population.members * crew
            if last_row == first_row + 1 and not population.context.profile:
                return kernel(teams, phase=-1, first_row=first_row, last_row=last_row)
            each = sum(map(self._traffic, range(len(self.phases)))) if population.context.profile else 0
            at_once = max(1, CREW_WORK * crew // population.n) if crew > 1 else last_row
            for first, last in self.watchdog.pieces(first_row, last_row, most=at_once):
                kernel(teams, "all phases", each * (last - first), phase=-1, first_row=first, last_row=last)
            return None
        for row in range(first_row, last_row):
            for place in range(len(self.phases)):
                self.launch(place, row)
        return None
