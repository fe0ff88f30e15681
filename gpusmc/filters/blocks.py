"""The block particle filter (Rebeschini and van Handel, 2015), for many coupled sites."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.context import Context
from gpusmc.backends.streams import Epoch
from gpusmc.errors import ModelError, OptionError
from gpusmc.filters.batch import Filters
from gpusmc.filters.particle_filter import ParticleFilter
from gpusmc.filters.recipe import Recipe
from gpusmc.io.rows import PanelRows, Rows
from gpusmc.language.model import Definition
from gpusmc.population.phases import Phases
from gpusmc.population.population import Population
from gpusmc.population.records import ESS, INCREMENT, MOMENTS, RESAMPLE
from gpusmc.population.schemes import Phase, scheme_name
from gpusmc.runs.algorithm import ModelLike, Options


def _listed(model: Definition, blocks: Any) -> list[list[int]]:
    """Each block's sites, which between them must be all the sites, once each."""
    lengths = sorted({field.shape[0] for field in model.state.fields if field.shape})
    if isinstance(blocks, Integral):
        size = checks.count("blocks", blocks)
        if len(lengths) != 1:
            raise OptionError(f"the arrays of State have first lengths {lengths}, so list the sites of each block")
        return [list(range(first, min(first + size, lengths[0]))) for first in range(0, lengths[0], size)]
    try:
        listed = [[checks.count("a site", site, 0) for site in block] for block in blocks]
    except TypeError:
        raise OptionError(
            f"blocks is a number of sites for each, or a list of lists of sites, not {blocks!r}"
        ) from None
    sites = sorted(site for block in listed for site in block)
    if not all(listed) or sites != list(range(len(sites))):
        raise OptionError("the blocks must hold each of the sites 0, 1, 2, ... exactly once, and none may be empty")
    if len(sites) not in lengths:
        raise ModelError(f"the blocks hold {len(sites)} sites, but the arrays of State have first lengths {lengths}")
    return listed


def _unsplit(model: Definition, sites: int) -> list[str]:
    return [field.name for field in model.state.fields if field.shape[:1] != (sites,)]


def _table(lines: Sequence[Sequence[int]]) -> np.ndarray:
    return np.array([[*line, *[-1] * (max(map(len, lines)) - len(line))] for line in lines])


class BlockFilters(Filters):
    """The filters only move their particles.

    Each block of each is then weighted and resampled as a member of `parts`.
    """

    def __init__(
        self, context: Context, recipe: Recipe, n: int, members: int, blocks: list[list[int]], scheme: str
    ) -> None:
        super().__init__(context, recipe, n, members, moments=False)
        state, sites = self.model.state, sum(map(len, blocks))
        common, places = _unsplit(self.model, sites), state.split(np.arange(len(state.words)))
        words = [
            [word for name in places if name not in common for word in places[name][block].ravel()] for block in blocks
        ]
        words[0] += [word for name in common for word in places[name].ravel()]
        self.words, units = _table(words), _table(blocks)
        size, layout = self.words.shape[1], {"threshold": 1, "slots": 1, "epoch": Epoch.BLOCKS, "resampling": scheme}
        self.parts = Population(context, n, size, members=members * len(blocks), columns=size, **layout)  # type: ignore[arg-type]
        self.population.report_rows = min(self.population.report_rows, self.parts.report_rows)
        integers = np.array([word.integer for word in state.words])[self.words] & (self.words >= 0)
        tables = {"block_words": self.words, "block_integers": integers, "block_units": units}
        self.own = {name: context.upload(table, np.int32) for name, table in tables.items()}
        self.own_sizes = {"blocks": len(blocks), "most_units": units.shape[1]}

    def _phases_for(self, substeps: bool, panel: bool, repeats: bool) -> Phases:
        listed = [Phase("weigh_block", True, "going"), Phase("end_block", False, "going", merges=True, plans=True)]
        listed += [Phase("pass_on_failure", False, "speaks_for_filter"), *self.parts.scheme.phases("going")]
        self.weighing = Phases(
            self.parts, "filters/blocks.cl", [*listed, Phase("give_back", True, "going")], model=self.model
        )
        self.weighing.bind(
            whole=self.population.states, whole_status=self.population.status, **self.own, **self.own_sizes
        )
        return super()._phases_for(substeps, panel, repeats)

    def run(self, first_row: int, last_row: int, observers: Sequence[Callable[[int], None]] = ()) -> np.ndarray:
        population, weighing, blocks = self.population, self.weighing, len(self.words)
        shared = {name: value for name, value in self.values.items() if not name.endswith("_local")}
        weighing.bind(**shared | {"first_member": self.values["first_member"] * blocks, "first_report": first_row})
        self.phases.bind(first_report=first_row)
        for row in range(first_row, last_row):
            self.phases.run(row, row + 1)
            weighing.bind(whole_offset=population.offset(row, population.planes))
            for place in range(len(weighing.phases)):
                weighing.launch(place, row)
        found = self.parts.read_reports(last_row - first_row).reshape(
            last_row - first_row, population.members, blocks, -1
        )
        reports = np.zeros((*found.shape[:2], MOMENTS + 2 * population.planes))
        with np.errstate(invalid="ignore", over="ignore"):  # a failed filter's reports are never written
            reports[..., INCREMENT], reports[..., ESS] = (
                found[..., INCREMENT].sum(axis=-1),
                found[..., ESS].min(axis=-1),
            )
        reports[..., RESAMPLE], kept = 1, self.words >= 0
        for moment in (MOMENTS, MOMENTS + 1):
            reports[..., moment + 2 * self.words[kept]] = found[..., moment::2][..., kept]
        # The moves can fail too, and the blocks then stop without a word.
        return np.asarray(reports + 0 * population.read_reports(last_row - first_row)[..., [INCREMENT]])


class BlockFilter(ParticleFilter):
    """Filter a model of many coupled sites, by weighting and resampling each block of them on its own.

    The model needs `log_likelihood_unit`. An array of `State` whose first length is the number of sites is split by
    site. The error no longer grows with the number of sites, but there is a bias that no number of particles removes:
    each row forgets how the blocks depend on each other. It shrinks as they grow. `ess` is that of the worst block.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the number of particles.
        blocks: each block's sites, as [[0, 1], [2, 3]]; or a number of consecutive sites for each.
        params, resampling, replicates: as for `ParticleFilter`.
        **options: those of every algorithm, such as `seed`, `precision` and `device`; see `ParticleFilter`.
    """

    _if_collapsed = "Use more particles or smaller blocks"

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        blocks: int | Sequence[Sequence[int]],
        params: Mapping[str, Any] | None = None,
        resampling: str = "systematic",
        replicates: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        for name in options:
            checks.choice("option", name, ["blocks", "params", "resampling", "replicates", *Options.__annotations__])
        self._blocks, scheme = blocks, scheme_name(resampling, fixed_size=True)
        super().__init__(model, n, params=params, resampling=scheme, replicates=replicates, **options)

    def _stored_settings(self) -> dict[str, Any]:
        return {name: self._settings[name] for name in ("n", "params", "resampling", "replicates")} | {
            "blocks": self._blocks
        }

    def _new_filters(self, members: int, by_density: bool) -> Filters:
        model, settings = self._model, self._settings
        model.require_state("the block filter")
        model.require("the block filter", "log_likelihood_unit")
        if self._ranks and not self._lead:
            raise OptionError("over ranks the block filter shares out a batch; give it replicates, or one process")
        blocks = _listed(model, self._blocks)
        self._blocks = int(self._blocks) if isinstance(self._blocks, Integral) else blocks
        recipe = Recipe(model, threshold=0, unweighted=True)
        return BlockFilters(self._context, recipe, settings["n"], members, blocks, settings["resampling"])

    def _prepare(self, rows: Rows | PanelRows) -> None:
        if isinstance(rows, PanelRows):
            raise OptionError("a Panel's units are independent, so they need no blocks; use ParticleFilter")
        super()._prepare(rows)

    def _doubts(self, reports: np.ndarray, first: int) -> list[str]:
        state, blocks = self._model.state, _listed(self._model, self._blocks)
        variances = state.split(reports[..., MOMENTS + 1 :: 2])
        varying = [name for name in _unsplit(self._model, sum(map(len, blocks))) if (variances[name] > 0).any()]
        said = [
            f"{name} is not an array over the sites, yet differs between particles. It is resampled with the first "
            "block, so only that block's data inform it; give each site a copy, or use ParticleFilter"
            for name in varying * (len(blocks) > 1)
        ]
        return super()._doubts(reports, first) + [message for message in said if message not in self._warnings]
