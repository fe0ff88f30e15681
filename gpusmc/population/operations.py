"""What can be done to a population without its model."""

from collections.abc import Sequence

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.population import migration
from gpusmc.population.gains import search_gain
from gpusmc.population.phases import Phases
from gpusmc.population.population import Population
from gpusmc.population.records import Weighing
from gpusmc.population.schemes import Phase

QUANTILE_SPAN = 4096  # particles for each of a GPU's teams


class Operations:
    """`side` is the slot that holds the particles. `integers` says which planes hold ints."""

    def __init__(self, population: Population, integers: Sequence[bool]) -> None:
        self.population, self.context = population, population.context
        listed = [Phase(name, True, "always") for name in ("weigh", "try_weights", "gather", "level_weights")]
        listed += [Phase(name, False, "always", merges=True, plans=name == "plan") for name in ("end_stage", "plan")]
        listed += population.scheme.phases("always")
        self.phases = Phases(population, "population/program.cl", listed)
        self.kernels = self.phases.program
        self._integers = [*integers, *[False] * (population.planes - len(integers))]
        self.integers = self.context.upload(self._integers, np.int32)
        self.phases.bind(integers=self.integers, target=population.states, target_stride=population.stride)
        self.phases.bind(
            gain=0,
            centre=0,
            lowest=0,
            plane=0,
            mode=Weighing.AS_THEY_ARE,
            target_side=0,
            first_local=0,
            last_local=2**31 - 1,
        )
        self.turn_to(0)

    def turn_to(self, side: int) -> None:
        self.side = side % self.population.slots
        self.phases.bind(side=self.side, weight_side=self.side % self.population.weight_slots)

    @property
    def offset(self) -> int:
        """Where the particles start in `states`, in words."""
        return self.population.offset(self.side, self.population.planes)

    def _launch(self, *names: str, row: int = 1) -> None:
        for name in names:
            self.phases.launch(self.phases.place(name), row)

    def weigh(self, mode: int = Weighing.AS_THEY_ARE, **values: float) -> np.ndarray:
        """Change the weights, and return each member's report on them."""
        self.queue_report(0, mode, **values)
        return self.population.read_reports(1)[0]

    def queue_report(self, entry: int, mode: int = Weighing.AS_THEY_ARE, **values: float) -> None:
        """As `weigh`, leaving the report on the device as `population.reports[entry]`."""
        self.phases.bind(mode=mode, first_report=1 - entry, **values)
        self._launch("weigh", "end_stage")

    def find_gain(self, largest: float, ess: float, plane: int, guess: float | None = None) -> tuple[float, float]:
        """How much of a plane, up to `largest`, added to the log-weights leaves this `ess`; and the plane's peak."""
        kernel, tree, highest = self.kernels["try_gains"], self.population.tree, list[float]()
        kernel.take(self._weighted())

        def sizes_after(gains: np.ndarray) -> np.ndarray:
            sums = self.context.empty(self.population.own_tiles, 4, len(gains))
            kernel(sums.shape[0], sums=sums, gains=self.context.upload(gains), size=len(gains), plane=plane)
            centres, peaks, totals, squares = sums.get().astype(np.float64).swapaxes(0, 1)
            if not highest:
                highest.append(float(tree.reduced(centres[:, 0], np.maximum)))
            with np.errstate(all="ignore"):
                peaks = np.nan_to_num(peaks + gains * (centres - highest[0]), nan=-np.inf, neginf=-np.inf)
                logs = np.log(np.stack([totals, squares], axis=1)) + np.stack([peaks, 2 * peaks], axis=1)
                total, square = tree.reduced(logs, np.logaddexp)
                return np.asarray(np.nan_to_num(np.exp(2 * total - square)))

        gain = search_gain(sizes_after, largest, ess, self.context.real, guess)
        return gain, highest[0] if np.isfinite(highest[0]) else 0

    def plan(self, row: int, draws: int | None = None, *, weighed: bool = False) -> None:
        """Prepare to resample with this row's random numbers. If it has just been `weighed`, its sums are at hand."""
        self.phases.bind(mode=Weighing.AS_THEY_ARE, draws=draws or self.population.n)
        self._launch(*["try_weights"] * (not weighed), "plan", row=row)

    def count_offspring(self, row: int, draws: int | None = None, *, weighed: bool = False) -> None:
        self.plan(row, draws, weighed=weighed)
        migration.count_offspring(self.phases, row + 1)

    def parents(self, draws: int) -> Array:
        """After `count_offspring`: each member's ancestors."""
        population, parents = self.population, self.context.empty(self.population.members, draws, dtype=np.int32)
        teams = population.members * self.context.tiles(draws)
        self.kernels["list_parents"](
            teams, parents=parents, ends=population["ends"], n=population.n, draws=draws, stride=population.stride
        )
        return parents

    def gather(self, target: Population | None = None) -> None:
        """After `count_offspring`: copy the children to the other slot and turn to it, or into `target`'s first."""
        population, side = self.population, 0 if target else 1 - self.side
        if population.ranks:
            migration.migrate(self.phases, self.kernels, self.side, side)
        self.phases.bind(
            target=(target or population).states, target_stride=(target or population).stride, target_side=side
        )
        self._launch("gather")
        if not target:
            self.turn_to(side)

    def level_weights(self) -> None:
        self.phases.bind(target_side=self.side)
        self._launch("level_weights")

    def _weighted(self) -> dict[str, Array | int]:
        population = self.population
        shared = {name: population[name] for name in ("states", "log_weights", "status")}
        return {
            **shared,
            "integers": self.integers,
            "offset": self.offset,
            "n": population.own,
            "stride": population.stride,
        }

    def summed(self, parts: Array, each: int = 0) -> np.ndarray:
        """What all ranks' teams found. A team had `each` particles, or else a tile."""
        values = parts.get().astype(np.float64)
        if each and each != self.context.tile:
            values = np.add.reduceat(values, np.arange(0, len(values), self.context.tile // each))
        return self.population.tree.reduced(values)

    def _in_two(self, means: np.ndarray) -> Array:
        """Each as the sum of two reals, which keeps the digits of a large int's mean."""
        high = means.astype(self.context.real)
        return self.context.upload(np.column_stack([high, means - high]))

    def covariance(self, planes: Sequence[int], means: np.ndarray) -> np.ndarray:
        size, tiles = len(planes), self.population.own_tiles
        sums = self.context.empty(tiles, size * (size + 1) // 2)
        chosen, centre = self.context.upload(planes, np.int32), self._in_two(means)
        self.kernels["cross_products"](tiles, sums=sums, chosen=chosen, means=centre, size=size, **self._weighted())
        lower = np.zeros((size, size))
        lower[np.tril_indices(size)] = self.summed(sums) / self.population.n
        return np.asarray(lower + np.tril(lower, -1).T)

    def peak(self, plane: int) -> float:
        """The largest finite value in a plane, among the particles that have weight."""
        peaks = self.context.empty(self.population.own_tiles)
        self.kernels["plane_peaks"].take(self._weighted())
        self.kernels["plane_peaks"](peaks.shape[0], peaks=peaks, plane=plane)
        return float(self.population.tree.reduced(peaks.get(), np.maximum))

    def family_shares(self, plane: int, families: int, *, deal: bool = False) -> np.ndarray:
        """Each family's share of the weight, and of the particles. `deal` gives the particles new families first."""
        population, kernel = self.population, self.kernels["family_sums"]
        sums = self.context.empty(population.own_tiles, 2, families)
        kernel.take(self._weighted())
        kernel(population.own_tiles, sums=sums, plane=plane, families=families, first=population.first if deal else -1)
        totals = self.summed(sums)
        return np.asarray(totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300))

    def chain_sums(self, chains: int, means: np.ndarray, **elsewhere: Array | int) -> np.ndarray:
        """Each chain's weight, then its weighted gap from each mean. `elsewhere` has particles other than its own."""
        sums = self.context.empty(1 + len(means), chains)
        self.kernels["chain_sums"].bind(sums=sums, means=self._in_two(means), size=len(means), chains=chains)
        self.kernels["chain_sums"](self.context.tiles(chains), **self._weighted() | elsewhere)
        return sums.get()

    def queue_quantiles(self, found: Array, entry: int, probabilities: Array, first_column: int = 0) -> None:
        """Fill `found[entry]`, which is (members, columns, probabilities)."""
        population, (_, members, columns, count) = self.population, found.shape
        queries, span = members * columns * count, QUANTILE_SPAN if self.context.lanes > 1 else population.own
        values = self._weighted() | {"found": found, "probabilities": probabilities, "found_offset": entry * queries}
        values |= {"count": count, "columns": columns, "first_column": first_column, "planes": population.planes}
        values["weight_offset"] = self.side % population.weight_slots * members * population.stride
        values |= {"first_particle": population.first, "whole": population.n}
        if population.own <= span and not population.ranks:
            self.kernels["quantiles"](queries, **values)
            return
        values["bins"] = bins = self.context.zeros(queries, 256, dtype=np.int32)
        values["progress"] = self.context.empty(queries, 2, dtype=np.uint64)
        for shift in range(8 * self.context.real.itemsize - 8, -1, -8):
            self.kernels["add_to_bins"](queries * -(-population.own // span), shift=shift, span=span, **values)
            if population.ranks:
                bins.set(population.ranks.summed(bins.get()))
            self.kernels["choose_bin"](queries, shift=shift, **values)

    def read_quantiles(self, found: Array, count: int, first_column: int = 0) -> np.ndarray:
        """The first entries of what `queue_quantiles` filled. The device leaves them as stored words."""
        words = found.get(0, count=count)
        integers = np.array(self._integers[first_column : first_column + found.shape[2]])[:, None]
        with np.errstate(invalid="ignore"):
            return np.where(
                integers & (words.itemsize == 4), words.view(f"i{words.itemsize}"), words.astype(np.float64)
            )

    def quantiles(self, probabilities: Sequence[float], first_column: int, columns: int) -> np.ndarray:
        found = self.context.empty(1, self.population.members, columns, len(probabilities))
        self.queue_quantiles(found, 0, self.context.upload(probabilities), first_column)
        return self.read_quantiles(found, 1, first_column)[0]
