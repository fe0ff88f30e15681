"""A batch of weighted populations on a device."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.context import Context
from gpusmc.population.ranks import Ranks
from gpusmc.population.records import BOARD_LINE, HEALTHY, MOMENTS, column_size, record_dtype
from gpusmc.population.schemes import SCHEMES
from gpusmc.population.tree import Tree

REPORT_BYTES = 2**22


def padded(count: int) -> int:
    """A plane's length: whole vectors, and no power of two, which would put all planes in one cache set."""
    length = -(-count // 32) * 32
    return length + 32 * (length % 1024 == 0)


class Population:
    """`members` populations of `n` particles. A particle is `planes` words, of which `columns` get moments.

    `borrowed` holds arrays of another population, to use in place of its own.
    """

    def __init__(
        self,
        context: Context,
        n: int,
        planes: int,
        *,
        members: int = 1,
        columns: int = 0,
        resampling: str = "systematic",
        threshold: float = 0.5,
        draws: int | None = None,
        epoch: int = 0,
        slots: int = 2,
        report_rows: int | None = None,
        history: bool = False,
        weight_slots: int = 1,
        ranks: Ranks | None = None,
        borrowed: Mapping[str, Array] | None = None,
        advice: str = "Use fewer particles, or single precision.",
    ) -> None:
        self.context, self.n, self.planes, self.members, self.columns = context, n, planes, members, columns
        self.scheme, arrays = SCHEMES[resampling], dict(borrowed or {})
        self.slots = arrays["states"].shape[0] if "states" in arrays else slots
        self.weight_slots = (
            arrays["log_weights"].shape[0] if "log_weights" in arrays else slots if history else weight_slots
        )
        self.draws = n if draws is None else draws
        # The tiles that this process owns.
        self.ranks = ranks
        self.tree = tree = Tree(context.tiles(n), context.tile, is_gpu=context.lanes > 1, ranks=ranks)
        self.bounds = tree.bounds
        rank = ranks.rank if ranks else 0
        self.first_tile, self.own_tiles = self.bounds[rank], self.bounds[rank + 1] - self.bounds[rank]
        self.first = self.first_tile * context.tile
        self.own = min(n - self.first, self.own_tiles * context.tile)
        self.stride = padded(self.own)
        moments = columns * column_size(context.precision == "double")
        most = max(1, min(4096, REPORT_BYTES // (members * (MOMENTS + moments) * context.real.itemsize)))
        self.report_rows = report_rows or most
        self.groups = max(tree.levels, default=1)
        self.first_group = context.tiles(max(n, self.draws))
        tile_pitch = self.first_group + sum(tree.levels)
        point_pitch = max(self.own, self.draws if ranks is None else 0) * (self.scheme.points == "multinomial")
        real, self.crew = context.real, self._crew_size()
        layout: dict[str, tuple[tuple[int, ...], Any]] = {
            "states": ((slots, members, planes, self.stride), real),
            "log_weights": ((self.weight_slots, members, self.stride), real),
            "ancestors": ((slots * history, members, self.stride), np.int32),
            "quantised": ((members, self.stride), np.uint32),
            "ends": ((members, self.stride), np.int32),
            "points": ((members, point_pitch), np.uint32),
            "boards": ((members * (self.crew > 1), 2 + self.crew, BOARD_LINE), np.uint32),
            "status": ((members,), record_dtype("Status", real)),
            "tiles": ((members, tile_pitch), record_dtype("Tile", real)),
            "moments": ((members, tile_pitch, moments), real),
            "reports": ((self.report_rows, members, MOMENTS + moments), real),
        }
        what = f"{n:,} particles" + (f" in each of {members:,} populations" if members > 1 else "")
        what += f" with {slots:,} rows of history" if history else ""
        layout = {name: form for name, form in layout.items() if name not in arrays}
        self.sizes = [math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layout.values()]
        context.check_fits(what, self.sizes, advice)
        for name, (shape, dtype) in layout.items():
            arrays[name] = (context.zeros if name in ("status", "boards") else context.empty)(*shape, dtype=dtype)
        self.states, self.log_weights, self.status = arrays["states"], arrays["log_weights"], arrays["status"]
        self.reports, self.ancestors = arrays["reports"], arrays["ancestors"]
        self.arguments: dict[str, Any] = arrays | {
            "crew_size": max(self.crew, 1),
            "seed": context.seed,
            "threshold": threshold,
            "epoch": epoch,
            "n": n,
            "draws": self.draws,
            "stride": self.stride,
            "members": members,
            "planes": planes,
            "columns": columns,
            "slots": self.slots,
            "weight_slots": self.weight_slots,
            "first_member": 0,
            "first_tile": self.first_tile,
            "own_tiles": self.own_tiles,
            "tile_pitch": tile_pitch,
            "first_point": 0,
            "point_pitch": point_pitch,
            "first_report": 0,
            "groups": self.groups,
            "top_groups": tree.top,
            "first_group": self.first_group,
            "is_spread": bool(ranks),
            **dict.fromkeys(("is_partial", "earlier", "overall", "point_tiles"), 0),
            **self.merging(tree.levels[::-1], range(self.groups)),
        }

    def __getitem__(self, name: str) -> Array:
        array: Array = self.arguments[name]
        return array

    def offset(self, row: int, planes: int) -> int:
        """Where a row's slot starts, in words, in a ring with this many planes."""
        return row % self.slots * self.members * planes * self.stride

    def viewed(self, **layout: Any) -> "Population":
        """The same particles and weights, with sums and a resampling plan of their own."""
        borrowed = {"states": self.states, "log_weights": self.log_weights}
        return Population(
            self.context, self.n, self.planes, members=self.members, borrowed=borrowed, ranks=self.ranks, **layout
        )

    def _crew_size(self) -> int:
        """The teams that run all of a member's phases in one launch; 0 if a launch for each phase is better."""
        context, members, tiles = self.context, self.members, self.own_tiles
        if self.ranks or not context.fuses:
            return 0
        if context.lanes > 1:
            return int(tiles == 1)
        # Claiming costs more in a large crew, so each of its teams should have several tiles.
        crew = 1 if context.sanitized else max(1, min(context.units // members, tiles, max(4, tiles // 4)))
        idle = -members * crew % context.units
        # Launches cost little beside many tiles, and they leave no core idle.
        most_tiles = 512 if idle <= members * crew / 8 else 16
        # A profile should show the phases apart, wherever that costs little.
        most_tiles = 16 if context.profile and members == 1 else most_tiles
        return crew if tiles <= most_tiles * crew else 0

    def read_reports(self, count: int) -> np.ndarray:
        """The first reports, in double precision, as (count, members, entries)."""
        stored, size = self.reports.get(0, count=count), MOMENTS + 2 * self.columns
        if stored.shape[-1] == size:
            return stored.astype(np.float64, copy=False)
        with np.errstate(invalid="ignore"):  # a member that has stopped leaves its reports unwritten
            reports = stored[..., :size].astype(np.float64)
            reports[..., MOMENTS::2] += stored[..., size:]
        return reports

    def words(self, row: int) -> np.ndarray:
        """This process's particles at a row, as (members, particles, planes)."""
        return self.states.get(row % self.slots)[..., : self.own].swapaxes(1, 2)

    def set_words(self, row: int, words: np.ndarray) -> None:
        self.states.set(self.with_padding(words.swapaxes(1, 2)), row % self.slots)

    def set_log_weights(self, row: int, values: np.ndarray) -> None:
        self.log_weights.set(self.with_padding(values), row % self.weight_slots)

    def with_padding(self, values: np.ndarray) -> np.ndarray:
        # Padding is computed on too, so it must hold possible particles.
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, self.stride - self.own)], mode="edge")

    def merging(self, levels: Sequence[int], groups: range) -> dict[str, int]:
        """The arguments that have a CPU merge these levels, from some `groups` of the first upwards."""
        deepest, shallowest = (levels[0], levels[-1]) if levels else (0, 1)
        return {"deepest": deepest, "shallowest": shallowest, "first_node": groups.start, "last_node": groups.stop}

    def share_groups(self) -> None:
        """Give every rank the records that each has merged from its own tiles."""
        tree, tiles, moments = self.tree, self["tiles"], self["moments"]
        assert self.ranks
        first = self.first_group + tree.place(tree.shared) if tree.below else 0
        records, sums = (
            array.get(0, first + tree.own.start, count=tree.own.stop - tree.own.start) for array in (tiles, moments)
        )
        totals = np.column_stack([records[name] for name in ("peak", "sum", "squares")])
        own = np.hstack([part.view(np.uint8) for part in (totals, sums, records["heaviest"].copy()[:, None])])
        found = self.ranks.joined(own, tree.shares)
        reals, whole = found[:, :-4].copy().view(sums.dtype), np.zeros(tree.shared, records.dtype)
        whole[tree.own] = records
        whole["peak"], whole["sum"], whole["squares"] = reals.T[:3]
        whole["heaviest"] = found[:, -4:].copy().view(np.int32)[:, 0]
        tiles.set(whole, 0, first)
        moments.set(reals[:, 3:], 0, first)

    def own_records(self) -> np.ndarray:
        return self["tiles"].get(0, self.first_tile, count=self.own_tiles)

    def fetch_weights(self, row: int, *, known_healthy: bool = False) -> Callable[[], np.ndarray]:
        """Fetch now, and return a function that gives `weights(row)` even after the population has changed."""
        stored = self.log_weights.get(row % self.weight_slots)[:, : self.own]
        healthy = np.ones(self.members, bool) if known_healthy else self.status.get()["failure"] == HEALTHY
        # From the shared summaries, so that one rank can ask without the others.
        status = self.status.get(0) if self.ranks and healthy[0] else None

        def weights() -> np.ndarray:
            log_weights = stored.astype(np.float64)
            if status is not None:
                return np.asarray(np.exp(log_weights - status["peak"]) / status["total"])
            log_weights[~healthy] = 0
            return np.asarray(normalised(log_weights) * healthy[:, None])

        return weights

    def weights(self, row: int) -> np.ndarray:
        """Normalised weights in double precision, as (members, particles); all zero for a member that failed."""
        return self.fetch_weights(row)()


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
    return np.asarray(weights / weights.sum(-1, keepdims=True))
