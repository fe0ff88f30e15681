"""Moving only some of a cloud's particles, on the rank whose turn they are."""

import itertools

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.population.population import Population, padded
from gpusmc.population.ranks import Ranks


class Window:
    """The first `count` particles, shared out in whole runs of `unit`. This rank moves `own` of them, from `first` on.

    A rank that is left with none repeats the first run's work, which is thrown away.
    """

    def __init__(self, count: int, unit: int, ranks: Ranks | None) -> None:
        self.count, self.ranks, runs = count, ranks, -(-count // unit)
        cuts = (
            [0, runs]
            if not ranks
            else ranks.bounds(runs, "chains")
            if runs >= ranks.size
            else [min(rank, runs) for rank in range(ranks.size + 1)]
        )
        self.bounds = [min(cut * unit, count) for cut in cuts]
        mine = ranks.own(self.bounds) if ranks else slice(0, count)
        self.is_idle = mine.start == mine.stop
        self.first, self.own = (0, self.bounds[1]) if self.is_idle else (mine.start, mine.stop - mine.start)

    def layout(self, usual: dict[str, int | Array]) -> dict[str, int | Array]:
        """Kernels' arguments, where every rank holds the whole cloud."""
        offset = usual["offset"]
        assert isinstance(offset, int)
        return {"offset": offset + self.first, "first_particle": self.first, "n": self.own}

    def joined(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        """From this rank's chains, or teams of them, to all."""
        if not self.ranks:
            return values
        return np.moveaxis(self.ranks.joined(np.moveaxis(values, axis, 0)[: 0 if self.is_idle else None]), 0, axis)


class ChainWindow(Window):
    """A waste-free sampler's chains. Step k of chain c is particle k * count + c, whichever rank holds that.

    So over ranks the chains run in planes of their own, and their steps are then sent to their places.
    """

    def __init__(self, population: Population, count: int, unit: int) -> None:
        super().__init__(count, unit, population.ranks)
        self.population, self.length = population, population.n // count
        self.stride = padded(self.own * self.length)
        self.states = population.context.empty(population.planes * bool(self.ranks), self.stride)

    def layout(self, usual: dict[str, int | Array]) -> dict[str, int | Array]:
        own = {"states": self.states, "offset": 0, "stride": self.stride, "first_particle": self.first, "n": self.own}
        return own if self.ranks else {}  # type: ignore[return-value]

    def _routes(self, steps: int, *, with_idle: bool) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
        """For each rank that runs chains and each that houses their steps, if either is this: the places on both."""
        assert self.ranks
        housed, routes = (
            np.minimum(np.multiply(self.population.bounds, self.population.context.tile), self.population.n),
            {},
        )
        for runner, (first, last) in enumerate(itertools.pairwise(self.bounds)):
            first, last = (0, self.bounds[1]) if first == last and with_idle else (first, last)
            lowest, highest = (
                (0, steps)
                if runner == self.ranks.rank
                else (
                    self.population.first // self.count,
                    min(steps, (self.population.first + self.population.own - 1) // self.count + 1),
                )
            )
            particles = np.add.outer(
                np.arange(lowest, max(highest, lowest)) * self.count, np.arange(first, last)
            ).ravel()
            cuts = np.searchsorted(particles, housed)
            for house in range(self.ranks.size) if runner == self.ranks.rank else [self.ranks.rank]:
                if len(places := np.arange(cuts[house], cuts[house + 1])):
                    routes[runner, house] = places + lowest * (last - first), particles[places] - housed[house]
        return routes

    def _send(self, source: np.ndarray, target: np.ndarray, steps: int, *, to_chains: bool) -> None:
        """Both are (planes, particles)."""
        assert self.ranks
        me, way = self.ranks.rank, -1 if to_chains else 1
        routes = {pair[::way]: places[::way] for pair, places in self._routes(steps, with_idle=to_chains).items()}
        leaving = {to: [source[:, places[0]]] for (sender, to), places in routes.items() if sender == me}
        staying = {me: leaving.pop(me)} if me in leaving else {}
        arriving = self.ranks.exchange(leaving, [sender for sender, to in routes if to == me != sender])  # type: ignore[arg-type]
        for sender, (values,) in (staying | arriving).items():
            target[:, routes[sender, me][1]] = values

    def collect(self, planes: np.ndarray, steps: int) -> np.ndarray:
        """From this rank's particles, the first `steps` of its chains."""
        found = np.zeros((len(planes), self.stride), planes.dtype)
        self._send(planes, found, steps, to_chains=True)
        return found

    def fetch_starts(self, side: int) -> None:
        if self.ranks:
            self.states.set(self.collect(self.population.states.get(side, 0), 1))

    def deliver(self, side: int) -> None:
        if self.ranks:
            planes = np.empty((self.population.planes, self.population.own), self.states.dtype)
            self._send(self.states.get(), planes, self.length, to_chains=False)
            self.population.states.set(self.population.with_padding(planes), side, 0)
