"""Conditional SMC and particle Gibbs (Andrieu, Doucet and Holenstein, 2010; Lindsten, Jordan and Schön, 2014)."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.backends.context import Context, DeviceOptions
from gpusmc.backends.streams import HostUse, on_host
from gpusmc.errors import OptionError
from gpusmc.filters.batch import Filters
from gpusmc.filters.recipe import Recipe
from gpusmc.inference.filter_bank import trace_paths
from gpusmc.inference.particle_chains import ParticleChains
from gpusmc.io.columns import in_memory
from gpusmc.io.rows import Rows
from gpusmc.io.series import read_rows
from gpusmc.language.model import Definition, definition_of
from gpusmc.population.failures import require_healthy, warn_of_nan
from gpusmc.results.base import Named
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.parameters import parameter_values
from gpusmc.runs.rows import NO_DENSITY, DeviceRows, has_density
from gpusmc.samplers.chains import ChainOptions

Update = Callable[[Named, Named, np.random.Generator], Mapping[str, Any]]


def _conditional_recipe(model: Definition, ancestor_sampling: bool) -> Recipe:
    if ancestor_sampling:
        model.require("ancestor sampling", "log_transition")
    return Recipe(
        model, resampling="multinomial", history=True, conditional="ancestor" if ancestor_sampling else "plain"
    )


def _check_rows(model: Definition, rows: Rows) -> None:
    if not has_density(model, rows):
        raise OptionError(f"conditional SMC cannot be combined with {NO_DENSITY}; use PMMH")


def _check_filters(filters: Filters) -> None:
    require_healthy(filters.population, filters.model.state, "conditional SMC", "the given path is impossible")


def conditional_smc(
    model: ModelLike,
    data: Any,
    path: Mapping[str, Any],
    n: int,
    *,
    params: Mapping[str, Any] | None = None,
    ancestor_sampling: bool = True,
    **options: Unpack[DeviceOptions],
) -> Named:
    """One step of a Markov chain on paths that leaves the smoothing distribution unchanged. Returns the new path.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        data: an array, a table, a file or a `Series`.
        path: each field of the state, with a value for each row.
        n: the number of particles.
        params: values in place of the model's defaults.
        ancestor_sampling: mixes far better, and needs the model's `log_transition`.
        **options: `seed`, `precision`, `device`, `progress`, `profile` and `generator`; see `ParticleFilter`.
    """
    definition = definition_of(model)
    recipe, state = _conditional_recipe(definition, ancestor_sampling), definition.state
    rows = read_rows(definition, data)
    _check_rows(definition, rows)
    table = in_memory(path, "the path")
    values, given = table.read(state.fields, table.places(state.fields, {})), parameter_values(definition, params)
    if len(values) != len(rows) or np.isnan(values).any() or given.ndim > 1:
        raise OptionError(
            f"conditional SMC needs one set of parameters, and a path with a state for each of the {len(rows)} rows"
        )
    context = Context(**options)
    filters = Filters(context, recipe, checks.count("n", n, 2), moments=False, slots=max(2, len(rows)))
    reference = context.upload(state.pack(values, context.real)[:, None])
    filters.set_params(given)
    filters.bind(reference=reference)
    filters.set_rows(DeviceRows(context, definition, rows))
    filters.queue(0, len(rows))
    _check_filters(filters)
    trace_paths(filters, reference, context.zeros(1, dtype=np.int32), 0)
    drawn = state.unpack(reference.get()[:, 0])
    warn_of_nan({f"the state's {name}": values for name, values in drawn.items()})
    return drawn


class ParticleGibbs(ParticleChains):
    """Alternate between a path of states, drawn by conditional SMC, and the parameters given that path.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the particles in each filter.
        ancestor_sampling: mixes far better, and needs the model's `log_transition`.
        update: `update(params, path, generator)` gets one chain's parameters and path, and returns the parameters that
            change. By default they take Metropolis steps.
        moves: how many of those.
        paths: keep each draw's path.
        **options: `chains`, `params`, `start`, `monitors` and the rest, as for `MCMC`.
    """

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        ancestor_sampling: bool = True,
        update: Update | None = None,
        moves: int = 3,
        paths: bool = False,
        **options: Unpack[ChainOptions],
    ) -> None:
        settings = {"n": checks.count("n", n, 2), "ancestor_sampling": bool(ancestor_sampling), "update": update}
        super().__init__(model, settings | {"moves": checks.count("moves", moves), "paths": bool(paths)}, **options)
        checks.unused("an update of your own", moves=update is not None and moves != 3)
        if update is None:
            self._model.require(
                "the default parameter update", "log_transition", *({"log_init"} & self._model.functions.keys())
            )
        self._recipe = _conditional_recipe(self._model, ancestor_sampling)

    def _use(self, rows: Rows) -> None:
        _check_rows(self._model, rows)
        super()._use(rows)
        context, chains = self._context, self._cloud.n
        self._bank.filters.bind(reference=self._own_path)
        self._evidence = {"evidence": context.empty(chains, 2), "evidence_offset": 0, "evidence_pitch": 2}
        self._moved_start, self._accepted = (context.zeros(chains, dtype=np.int32) for _ in range(2))
        if self._settings["update"] is None:
            self._joint = context.program("inference/joint.cl", model=self._model)["joint_density"]
            self._joint.bind(**self._cloud.inputs, **self._mover.data, rows=len(rows), members=chains, paths=self._path)
            population = self._cloud.population
            self._joint.bind(params=population.states, params_pitch=population.stride, other_offset=0)
            self._joint.bind(
                evidence=self._evidence["evidence"], moved_start=self._moved_start, seed=context.seed, epoch=0
            )

    def _start(self) -> None:
        """The first parameters and path come from ordinary filters."""
        recipe = dataclasses.replace(self._recipe, conditional=None)
        self._scorers = self._filters(recipe, max(256, self._settings["n"]))
        super()._start()
        self._score()
        population, advice = self._scorers.filters.population, "give start=, or more particles"
        require_healthy(population, self._model.state, "filtering for the first path", advice)
        self._draw_paths()
        self._scorers = self._bank

    def _metropolis(self, trace: Array, entry: int) -> None:
        cloud, mover = self._cloud, self._mover
        self._joint(cloud.n, params_offset=0)
        mover.launch("take_evidence", result_plane=cloud.result, **self._evidence)
        for _ in range(self._settings["moves"]):
            moves = mover.moves | {"first_step": cloud.next_step(), "temperature": 1}
            mover.launch("propose", **moves)
            self._joint(cloud.n, params_offset=cloud.population.planes * cloud.population.stride, epoch=cloud.steps)
            mover.launch("accept", origins=self._accepted, trace=trace, entry=entry, **moves, **self._evidence)

    def _own_update(self, trace: Array, entry: int) -> None:
        model, cloud = self._model, self._cloud
        values, paths = cloud.struct.values(cloud.all_words()), self._path.get()
        for chain, own in enumerate(values):
            generator = on_host(self._context.seed, HostUse.OWN_UPDATE, chain, cloud.steps)
            current = model.params.unpack(own[: cloud.words].copy())
            changed = self._settings["update"](current, model.state.unpack(paths[:, chain]), generator)
            own[: cloud.words] = parameter_values(model, current | dict(changed) | dict(self._settings["params"] or {}))
        values[:, cloud.words :] = np.nan
        words = model.params.pack(values, self._context.real)
        cloud.population.set_words(0, words[None])
        trace.set(words[:, : cloud.first_monitor].T, entry)

    def _walk(self, steps: int, trace: Array) -> None:
        for step in range(steps):
            self._bank.run(0, self._uploaded.count, self._cloud.next_step())
            _check_filters(self._bank.filters)
            self._draw_paths()
            (self._metropolis if self._settings["update"] is None else self._own_update)(trace, step)
            self._keep_paths(step)
        if self._moved_start.get().any():
            self._model.require("init depends on the parameters, so the default parameter update", "log_init")
