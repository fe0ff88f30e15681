"""Parameter particles scored by particle filters: the core of PMMH and SMC²."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.filters.batch import Filters
from gpusmc.filters.recipe import Recipe
from gpusmc.inference.renewal import Renewal
from gpusmc.population.ranks import Ranks
from gpusmc.runs.pacing import Pace
from gpusmc.runs.rows import DeviceRows
from gpusmc.samplers.moves.metropolis import Mover


class FilterBank:
    """A filter for each particle of a cloud. With `ranks`, every rank holds the cloud and a share of the filters."""

    def __init__(
        self,
        mover: Mover,
        recipe: Recipe,
        n: int,
        rows: DeviceRows,
        ranks: Ranks | None = None,
        slots: int = 2,
        copies: int = 1,
    ) -> None:
        self.mover, self.cloud, self.context, self.ranks = mover, mover.cloud, mover.context, ranks
        self.bounds = ranks.bounds(self.cloud.n, "filters") if ranks else [0, self.cloud.n]
        self.members = ranks.own(self.bounds) if ranks else slice(*self.bounds)
        count = copies * (self.members.stop - self.members.start)
        self.filters = Filters(self.context, recipe, n, count, moments=False, slots=slots)
        self.filters.set_params(self.cloud.population.states)
        self.filters.bind(first_member=self.members.start)
        self.filters.set_rows(rows)
        self.origins = self.context.upload(np.arange(self.cloud.n), np.int32)
        self.pace = Pace(self.filters.work / 16)
        self.renewal: Renewal | None = None

    def run_afresh(self, rows: int, epoch: int) -> None:
        if self.renewal:
            self.renewal.restart(epoch)
        self.run(0, rows, epoch)

    def run(self, first: int, last: int, epoch: int, *, proposed: bool = False) -> None:
        population = self.cloud.population
        side = 1 - self.cloud.operations.side if proposed else self.cloud.operations.side
        self.filters.bind(params_offset=side * population.planes * population.stride + self.members.start, epoch=epoch)
        if last - first <= self.pace.size and self.filters.work * (last - first) < 2**25:
            self.filters.queue(first, last)
            return
        for begin, end in self.pace.pieces(first, last):
            self.filters.queue(begin, end)
            self.context.finish()

    def _evidence(self) -> dict[str, Any]:
        status, size = self.filters.population.status, self.context.real.itemsize
        layout = {
            "evidence_pitch": status.dtype.itemsize // size,
            "evidence_offset": dict(status.dtype.fields or {})["evidence"][1] // size,
        }
        if self.ranks:
            status = self.context.upload(self.ranks.joined(status.get(), self.bounds), status.dtype)
        return {"evidence": status, **layout}

    def take_evidence(self) -> None:
        """The filters' evidence becomes the particles' likelihood, and its change goes to the cloud's result plane."""
        self.mover.launch("take_evidence", result_plane=self.cloud.result, **self._evidence())

    def metropolis_step(self, rows: int) -> None:
        """Propose, filter and decide, with no read-back. `origins` then lists the particles that moved."""
        self.stepper(rows, None)(-1)

    def stepper(self, rows: int, trace: Array | None) -> Callable[[int], None]:
        """For many such steps with the same proposals. Binding their arguments takes longer than a small filter."""
        launcher, moves = self.mover.launcher, self.mover.moves | {"temperature": 1}
        propose, accept, teams = launcher.kernel("propose"), launcher.kernel("accept"), launcher.teams()
        propose.bind(**moves)
        accept.bind(**moves, origins=self.origins, trace=trace or launcher.nothing)
        if not self.ranks:
            accept.bind(**self._evidence())

        def take_step(entry: int) -> None:
            propose(teams, first_step=(step := self.cloud.next_step()))
            if self.renewal:
                self.renewal.propose(step)
            self.run(0, rows, step, proposed=True)
            accept(teams, first_step=step, entry=entry, **self._evidence() if self.ranks else {})
            if self.renewal:
                self.renewal.keep(self.origins)

        return take_step

    def copy_members(self, source: "FilterBank", origins: np.ndarray, row: int) -> None:
        """Filter m becomes the source's filter origins[m] as it stands after a row, unless that is negative."""
        mine = origins[self.members] - self.members.start
        count = len(mine)
        self._copy(source.arrays(row), np.where(mine < count, mine, -1), row)
        if self.ranks:
            self._copy_across(self.ranks, source, origins, row)

    def _copy_across(self, ranks: Ranks, source: "FilterBank", origins: np.ndarray, row: int) -> None:
        """Each filter that must go to another rank is sent once, however many children it has there."""
        spans, mine = list(pairwise(self.bounds)), origins[self.members]

        def crossing(sender: int, receiver: int) -> np.ndarray:
            wanted = np.unique(origins[slice(*spans[receiver])])
            return np.asarray(wanted[(wanted >= spans[sender][0]) & (wanted < spans[sender][1])])

        def fetched(members: np.ndarray) -> Sequence[np.ndarray]:
            places = (members - self.members.start).tolist()
            return [np.array([array.get(*index, k) for k in places]) for array, index in source.arrays(row).values()]

        others = [other for other in range(ranks.size) if other != ranks.rank]
        leaving = {other: fetched(sent) for other in others if len(sent := crossing(ranks.rank, other))}
        arriving = {other: sent for other in others if len(sent := crossing(other, ranks.rank))}
        for other, parts in ranks.exchange(leaving, list(arriving)).items():
            named = zip(self.arrays(row), parts, strict=True)
            places = np.where(np.isin(mine, arriving[other]), np.searchsorted(arriving[other], mine), -1)
            self._copy({name: (self.context.upload(part, part.dtype), ()) for name, part in named}, places, row)

    def arrays(self, row: int) -> dict[str, tuple[Array, tuple[int, ...]]]:
        """What makes up a filter between rows: each array, and the index at which its axis of members begins."""
        population = self.filters.population
        whole: dict[str, tuple[Array, tuple[int, ...]]] = {
            name: (population[name], ()) for name in ("status", "tiles", "quantised")
        }
        return whole | {"states": (population.states, (row % 2,)), "log_weights": (population.log_weights, (0,))}

    def _copy(self, sources: Mapping[str, tuple[Array, tuple[int, ...]]], origins: np.ndarray, row: int) -> None:
        kernel = self.cloud.operations.kernels["copy_members"]
        kernel.bind(origins=self.context.upload(origins, np.int32))
        for name, (target, index) in self.arrays(row).items():
            source, source_index = sources[name]
            size = target.offset((0,) * len(index) + (1,)) // 4
            kernel(
                len(origins),
                target=target,
                source=source,
                size=size,
                target_offset=target.offset(index) // 4,
                source_offset=source.offset(source_index) // 4,
            )


def trace_paths(filters: Filters, paths: Array, origins: Array, epoch: int) -> None:
    """Draw one ancestral path from each filter whose origin is not negative. `paths` is (rows, members, words)."""
    population, (rows, members, words), operations = filters.population, paths.shape, filters.sampling
    operations.turn_to(rows - 1)
    operations.phases.bind(epoch=epoch, first_member=filters.values["first_member"])
    operations.count_offspring(rows, 1)
    kernel = filters.lineage["trace_path"]
    kernel.take(population.arguments)
    kernel(members, paths=paths, cursors=operations.parents(1), origins=origins, rows=rows, words=words)
