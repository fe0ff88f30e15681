"""IF2's particles on a device, each with parameters of its own.

On a panel the units take turns, and a unit's own parameters are resampled only by its own data: the marginalised form
(Wheeler, Abkemeier and Ionides, 2025) of panel iterated filtering (Bretó, Ionides and King, 2020).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc.backends.context import Context
from gpusmc.filters.batch import Filters
from gpusmc.filters.recipe import Recipe
from gpusmc.io.rows import Rows
from gpusmc.population import storing
from gpusmc.population.ranks import Ranks
from gpusmc.population.records import MOMENTS
from gpusmc.runs.pacing import Pace
from gpusmc.runs.rows import DeviceRows


class Swarm:
    """`start` is (searches, units, words), and `own` lists the stepping words that differ between units."""

    def __init__(
        self,
        context: Context,
        recipe: Recipe,
        n: int,
        units: Sequence[Rows],
        start: np.ndarray,
        own: Sequence[int],
        ranks: Ranks | None,
    ) -> None:
        model, self.context, self.own = recipe.model, context, list(own)
        self.ranks, by_members = ranks, ranks and not recipe.distributed
        self.members = ranks.own(ranks.bounds(len(start), "searches")) if ranks and by_members else slice(0, len(start))
        self.start, count = model.params.pack(start[self.members], context.real), self.members.stop - self.members.start
        self.filters = filters = Filters(context, recipe, n, count, moments=False, ranks=None if by_members else ranks)
        filters.set_params(context.upload(self.start.transpose(2, 1, 0).reshape(start.shape[-1], -1)))
        filters.bind(first_member=self.members.start)
        filters.averaging.phases.bind(first_member=self.members.start)
        self.population, self.first_word = filters.population, len(model.state.words)
        self.units = [DeviceRows(context, model, unit, padding=0) for unit in units]
        self.pace = Pace(n * count * self.units[0].work, fixed=16 if recipe.distributed else None)
        shape = (len(units), count, len(own), self.population.stride)
        context.check_fits(
            f"each of {len(units):,} units' own parameters", [int(np.prod(shape)) * context.real.itemsize]
        )
        self.aside = context.empty(*shape)
        if own:
            self.exchange = context.program("inference/own_planes.cl")["exchange_planes"]
            self.exchange.bind(
                states=self.population.states, aside=self.aside, words=len(own), planes=self.population.planes
            )
            self.exchange.bind(
                chosen=context.upload(np.add(own, self.first_word), np.int32), stride=shape[-1], n=self.population.own
            )

    def begin(self) -> None:
        population = self.population
        words = np.zeros((population.members, 1, population.planes), self.context.real)
        words[:, 0, self.first_word :][:, : self.start.shape[-1]] = self.start[:, 0]
        population.set_words(0, np.broadcast_to(words, (population.members, population.own, population.planes)))
        self.aside.set(np.broadcast_to(self.start[..., self.own].swapaxes(0, 1)[..., None], self.aside.shape))

    def _exchange(self, unit: int, *, putting_aside: bool) -> None:
        if self.own:
            offset = self.aside.offset((unit,)) // self.context.real.itemsize
            teams = self.population.members * self.population.own_tiles
            self.exchange(teams, aside_offset=offset, putting_aside=putting_aside)

    def filter(self, unit: int, epoch: int) -> None:
        filters = self.filters
        self._exchange(unit, putting_aside=False)
        filters.set_rows(self.units[unit])
        filters.bind(epoch=epoch, params_offset=unit * self.population.members)
        for piece in self.pace.pieces(0, filters.rows.count):
            filters.queue(*piece)
            self.context.finish()

    def pass_on(self, unit: int, epoch: int) -> np.ndarray:
        """Resample the last row's particles into the first slot. Returns each search's log-likelihood and means."""
        operations, rows, states = self.filters.averaging, self.units[unit].count, self.population.states
        operations.turn_to(rows - 1)
        found = np.column_stack([self.filters.log_evidence(), operations.weigh()[:, MOMENTS::2]])
        operations.phases.bind(epoch=epoch)
        operations.count_offspring(rows)
        operations.gather()
        if operations.side:
            states.copy_from(states, 1, 0, 1)
        self._exchange(unit, putting_aside=True)
        return found

    def joined(self, values: np.ndarray) -> np.ndarray:
        """From this rank's searches to all."""
        return self.ranks.joined(values) if self.ranks and not self.population.ranks else values

    def state(self) -> dict[str, Any]:
        aside = self.aside.get()[..., : self.population.own]
        return {
            "population": storing.dump(self.population, 0, self.ranks),
            "aside": storing.shared_out(self.population, aside, self.ranks),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        population = self.population
        storing.restore(population, 0, state["population"], self.members)
        if self.own:
            own = slice(population.first, population.first + population.own)
            self.aside.set(population.with_padding(state["aside"][:, self.members, :, own]))
