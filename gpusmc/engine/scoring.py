"""Parameter particles scored by particle filters: the core of PMMH and SMC²."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from gpusmc.engine.context import Array
from gpusmc.engine.filtering import Filters, Recipe
from gpusmc.engine.moving import Mover
from gpusmc.engine.pacing import Pace
from gpusmc.engine.ranks import Ranks
from gpusmc.engine.rows import DeviceRows


class ScoringFilters:
    """A filter for each particle of a cloud. With `ranks`, every rank holds the cloud and a share of the filters."""

    def __init__(
        self, mover: Mover, recipe: Recipe, n: int, rows: DeviceRows, ranks: Ranks | None = None, slots: int = 2
    ) -> None:
        self.mover, self.cloud, self.context, self.ranks = mover, mover.cloud, mover.context, ranks
        self.bounds = ranks.bounds(self.cloud.n, "filters") if ranks else [0, self.cloud.n]
        self.members = slice(*self.bounds[ranks.rank if ranks else 0 :][:2])
        self.filters = Filters(
            self.context, recipe, n, self.members.stop - self.members.start, moments=False, slots=slots
        )
        self.filters.set_params(self.cloud.population.states)
        self.filters.bind(first_member=self.members.start)
        self.filters.set_rows(rows)
        self.origins = self.context.upload(np.arange(self.cloud.n), np.int32)
        self.pace = Pace(self.filters.work / 16)

    def run(self, first: int, last: int, epoch: int, *, proposed: bool = False) -> None:
        population = self.cloud.population
        side = 1 - self.cloud.tools.side if proposed else self.cloud.tools.side
        self.filters.bind(params_offset=side * population.planes * population.stride + self.members.start, epoch=epoch)
        if last - first <= self.pace.size and self.filters.work * (last - first) < 2**25:
            self.filters.queue(first, last)
            return
        for begin, end in self.pace.pieces(first, last):
            self.filters.queue(begin, end)
            self.context.device._finish()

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
        self.mover.kernel("take_evidence")(self.mover.teams(), result_plane=self.cloud.result, **self._evidence())

    def metropolis_step(self, rows: int, trace: Array | None = None, entry: int = -1) -> None:
        """Propose, filter and decide, with no read-back. `origins` then lists the particles that moved."""
        mover, step = self.mover, self.cloud.next_step()
        mover.kernel("propose")(mover.teams(), first_step=step, temperature=1, **mover.moves)
        self.run(0, rows, step, proposed=True)
        accept = mover.kernel("accept")
        accept.bind(first_step=step, temperature=1, origins=self.origins, trace=trace or mover.nothing, entry=entry)
        accept(mover.teams(), **mover.moves, **self._evidence())

    def copy_members(self, source: "ScoringFilters", origins: np.ndarray, row: int) -> None:
        """Filter m becomes the source's filter origins[m] as it stands after a row, unless that is negative."""
        mine = origins[self.members] - self.members.start
        count = len(mine)
        self._copy(source.arrays(row), np.where(mine < count, mine, -1), row)
        if self.ranks:
            # Each filter that must cross over is sent once, however many children it has there.
            def crossing(sender: int, receiver: int) -> np.ndarray:
                spans = list(pairwise(self.bounds))
                wanted = np.unique(origins[slice(*spans[receiver])])
                return np.asarray(wanted[(wanted >= spans[sender][0]) & (wanted < spans[sender][1])])

            rank, context = self.ranks.rank, self.context
            others = [other for other in range(self.ranks.size) if other != rank]
            outgoing: dict[int, Any] = {
                other: [
                    np.array([array.get(*index, int(member) - self.members.start) for member in sent])
                    for array, index in source.arrays(row).values()
                ]
                for other in others
                if len(sent := crossing(rank, other))
            }
            for other, parts in self.ranks.exchange(
                outgoing, [other for other in others if len(crossing(other, rank))]
            ).items():
                sent = crossing(other, rank)
                places = np.where(
                    np.isin(origins[self.members], sent), np.searchsorted(sent, origins[self.members]), -1
                )
                self._copy(
                    {
                        name: (context.upload(part, part.dtype), ())
                        for name, part in zip(self.arrays(row), parts, strict=True)
                    },
                    places,
                    row,
                )

    def arrays(self, row: int) -> dict[str, tuple[Array, tuple[int, ...]]]:
        """What makes up a filter between rows: each array, and the index at which its axis of members begins."""
        population = self.filters.population
        whole: dict[str, tuple[Array, tuple[int, ...]]] = {
            name: (population[name], ()) for name in ("status", "tiles", "quantised")
        }
        return whole | {"states": (population.states, (row % 2,)), "log_weights": (population.log_weights, (0,))}

    def _copy(self, sources: Mapping[str, tuple[Array, tuple[int, ...]]], origins: np.ndarray, row: int) -> None:
        kernel = self.cloud.tools.kernels["copy_members"]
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
    population, (rows, members, words), tools = filters.population, paths.shape, filters.sampling_tools
    tools.turn_to(rows - 1)
    tools.phases.bind(epoch=epoch, first_member=filters.values["first_member"])
    tools.count_offspring(rows, 1)
    layout = {
        "states": population.states,
        "ancestors": population.ancestors,
        "planes": population.planes,
        "stride": population.stride,
    }
    filters.lineage["trace_path"](
        members,
        paths=paths,
        cursors=tools.parents(1),
        origins=origins,
        rows=rows,
        members=members,
        words=words,
        **layout,
    )
