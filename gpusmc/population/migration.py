"""Exact resampling over ranks: each counts its own particles' offspring, then sends only the parents that must move."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from gpusmc.backends.programs import Program
from gpusmc.population.phases import Phases
from gpusmc.population.population import Population
from gpusmc.population.tree import edges


def _draw_needed_points(phases: Phases, row: int) -> None:
    """Multinomial points come from counters, so a rank draws those that fall among its particles itself."""
    population, context, tree = phases.population, phases.population.context, phases.population.tree
    own, count = population.own_records(), context.tiles(int(population.status.get(0)["draws"]))
    is_drawn = population.first_tile + np.arange(len(own)) < count
    starts = [0, *accumulate(tree.by_group(np.where(is_drawn, own["spacing"], 0)).tolist())]
    phases.bind(first_point=0, point_tiles=0, earlier=0, overall=starts[-1])
    phases.launch(phases.place("scan_spacings"), row)  # for the rate
    status, tiles = population.status.get(0), edges(tree.tiles, tree.shared).tolist()
    reach = int(own["before"][0]) + int(status["own_mass"]) if tree.tiles > 1 else 2**64
    low, high = (
        bisect_right(starts, (mass << int(status["shift"])) * int(status["rate"]) >> 64)
        for mass in (int(own["before"][0]), reach)
    )
    low = max(min(low, bisect_left(tiles, count)) - 1, 0)
    first, last = tiles[low], min(tiles[min(high, tree.shared)] + 1, count)
    if first < last:
        if phases.values["points"].nbytes < 4 * (last - first) * context.tile:
            phases.bind(points=context.empty((last - first + 4) * context.tile, dtype=np.uint32))
        phases.bind(first_tile=first, own_tiles=last - first, first_point=first * context.tile)
        phases.launch(phases.place("draw_spacings"), row)
        phases.bind(first_tile=population.first_tile, own_tiles=population.own_tiles)
        phases.bind(point_tiles=last - first, earlier=starts[low])
        phases.launch(phases.place("scan_spacings"), row)


def count_offspring(phases: Phases, row: int) -> None:
    """Launch the scheme's phases, on one process or many."""
    population, ranks = phases.population, phases.population.ranks
    for phase in population.scheme.phases(""):
        if ranks and phase.name == "replan" and population.scheme.split == "pivotal":
            population["tiles"].set(ranks.joined(population.own_records(), population.bounds))
        elif ranks and phase.name == "replan":
            phases.bind_totals(population.own_records()["whole"].sum())
        elif ranks and phase.name == "draw_spacings":
            phases.bind(first_point=population.first)
        if ranks and phase.name == "scan_spacings":
            _draw_needed_points(phases, row)
        else:
            phases.launch(phases.place(phase.name), row)


def packed(population: Population, kernels: Program, slot: int, first: int, last: int) -> Sequence[np.ndarray]:
    """The parents of children `first` to `last`, each once: their words, and where each one's children end."""
    context, planes, stride = population.context, population.planes, population.stride
    span = context.empty(2, dtype=np.int32)
    kernels["find_span"](1, span=span, ends=population["ends"], n=population.own, first=first, last=last)
    lowest, highest = span.get().tolist()
    words, ends = context.empty(highest - lowest, planes), context.empty(highest - lowest, dtype=np.int32)
    kernels["pack"].bind(words=words, packed_ends=ends, span=span, states=population.states, ends=population["ends"])
    kernels["pack"](1, offset=slot * planes * stride, lowest=lowest, highest=highest, planes=planes, stride=stride)
    count = int(span.get(0))
    return words.get(0, count=count), ends.get(0, count=count)


def deliver(
    population: Population, kernels: Program, parents: Sequence[np.ndarray], slot: int, first: int, last: int
) -> None:
    context, planes, stride, (words, ends) = population.context, population.planes, population.stride, parents
    kernels["unpack"].bind(words=context.upload(words), packed_ends=context.upload(ends, np.int32), parents=len(ends))
    kernels["unpack"].bind(states=population.states, offset=slot * planes * stride + first - population.first)
    kernels["unpack"](context.tiles(last - first), first=first, last=last, planes=planes, stride=stride)


def migrate(phases: Phases, kernels: Program, source_slot: int, target_slot: int) -> None:
    """Deliver the children whose parents are on other ranks, and tell the phases which children are left to them."""
    population, context = phases.population, phases.population.context
    ranks, ends = population.ranks, population["ends"]
    assert ranks
    last_child = ends.get(0, population.own - 1, count=1)
    born = list(pairwise([0, *ranks.joined(last_child, range(ranks.size + 1)).tolist()]))
    housed = list(pairwise(min(bound * context.tile, population.n) for bound in population.bounds))

    def overlap(parents_rank: int, children_rank: int) -> tuple[int, int]:
        (a, b), (c, d) = born[parents_rank], housed[children_rank]
        return max(a, c), min(b, d)

    others = [rank for rank in range(ranks.size) if rank != ranks.rank]
    leaving = {rank: span for rank in others if (span := overlap(ranks.rank, rank))[0] < span[1]}
    arriving = {rank: span for rank in others if (span := overlap(rank, ranks.rank))[0] < span[1]}
    outgoing = {rank: packed(population, kernels, source_slot, *span) for rank, span in leaving.items()}
    for rank, parents in ranks.exchange(outgoing, list(arriving)).items():
        deliver(population, kernels, parents, target_slot, *arriving[rank])
    phases.bind(first_local=born[ranks.rank][0], last_local=born[ranks.rank][1])
