"""The particle filter (Gordon, Salmond and Smith, 1993; Pitt and Shephard, 1999; Gerber and Chopin, 2015)."""

import math
from collections.abc import Generator, Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.base import host_memory
from gpusmc.errors import DeviceError, OptionError, warn
from gpusmc.filters.batch import Filters
from gpusmc.filters.collapse import Collapse
from gpusmc.filters.estimates import averages, observers_for, population_sizes
from gpusmc.filters.log import FilterLog, RowChain
from gpusmc.filters.panel_result import PanelResult
from gpusmc.filters.recipe import KINDS, Recipe
from gpusmc.filters.result import FilterResult, Origin
from gpusmc.filters.score import doubts_of_jumps, has_densities, scored_words
from gpusmc.io.rows import PanelRows, Rows, restored_rows
from gpusmc.io.series import read_rows, read_units
from gpusmc.population import storing
from gpusmc.population.failures import flag_failures, invalid_weight, last_row_written, warn_of_nan
from gpusmc.population.records import ESS, INVALID
from gpusmc.population.schemes import scheme_name
from gpusmc.results.snapshots import Snapshot
from gpusmc.runs.algorithm import Algorithm, ModelLike, Options, checked_monitors
from gpusmc.runs.pacing import Pace
from gpusmc.runs.parameters import copied, panel_values, parameter_values, plain_or_panel
from gpusmc.runs.rows import NO_DENSITY, DeviceRows, has_density
from gpusmc.smoothers.history import ALTERNATIVES, History, checked_mode
from gpusmc.smoothers.on_line import Additive, FixedLag

# Up to this size a second slot of weights is kept, so that a result can stay on the device through the next row.
LIVE_PARTICLES = 2**18
Lines = Generator[dict[str, np.ndarray], None, None]


class ParticleFilter(Algorithm):
    """Follow a state-space model's hidden state through the rows of some data, and estimate their likelihood.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the number of particles.
        params: values in place of the model's defaults. An extra leading axis on any runs a batch of filters.
        resampling: "systematic", "stratified", "multinomial", "residual", "residual-stratified", "residual-systematic",
            "ssp", "killing" or "branching".
        ess_threshold: resample when the effective sample size falls below this share of `n`.
        replicates: runs a batch of this many independent filters.
        kind: "bootstrap"; "guided", by the model's `propose`; or "auxiliary", by its `log_lookahead`.
        qmc: use quasi-random numbers, which give smaller errors in few dimensions.
        monitors: names of the model's functions to average at each row, or a mapping from them to their sizes.
        history: keep past rows for `smooth`: True, the last so many, a list of rows, or "paths".
        quantiles: probabilities, for the state's quantiles at each row.
        lag: also estimate each row's state given this many later rows.
        additive: names of functions of two successive states, whose sums over the rows are smoothed as it goes.
        additive_method: "paris", "quadratic" or "naive".
        variance: True or a lag, for standard errors from one run. It needs multinomial resampling.
        score: True or names of parameters, for the gradient of the log-likelihood.

    Every algorithm also takes:
        seed: a whole number or a NumPy generator. By default one is drawn, and recorded in the result.
        precision: "double" or "single".
        device: "cuda", "opencl", "opencl:cpu", "host", an index into `devices()`, or part of a name.
        progress: whether to show a bar. By default a terminal gets one.
        profile: time each kernel, in `result.profile`.
        generator: "philox" or "threefry".
        checkpoint: a file to save to, every `checkpoint_every` seconds and on a signal; see `load`.
        comm: an mpi4py communicator to spread the work over. `share` gives this rank more or less of it.

    Example:
        result = gpusmc.ParticleFilter("ar1", 10_000, params={"rho": 0.8}).run([0.3, -1.2, 2.5])
        print(result.log_evidence, result.mean["x"])
    """

    _if_collapsed = "Use more particles, a guided filter, heavier tails for outliers, or for many sites BlockFilter"

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        params: Mapping[str, Any] | None = None,
        resampling: str = "systematic",
        ess_threshold: float = 0.5,
        replicates: int | None = None,
        kind: str = "bootstrap",
        qmc: bool = False,
        monitors: str | Sequence[str] | Mapping[str, int] | None = None,
        history: bool | int | str | Sequence[int] = False,
        quantiles: Sequence[float] | None = None,
        lag: int | None = None,
        additive: str | Sequence[str] | Mapping[str, int] | None = None,
        additive_method: str = "paris",
        variance: bool | int = False,
        score: bool | str | Sequence[str] = False,
        **options: Unpack[Options],
    ) -> None:
        settings: dict[str, Any] = {
            "n": checks.count("n", n),
            "params": params,
            "resampling": scheme_name(resampling),
            "ess_threshold": checks.number("ess_threshold", ess_threshold, 0, 1),
            "replicates": replicates,
            "kind": checks.choice("kind", kind, KINDS),
            "qmc": bool(qmc),
            "monitors": checked_monitors(monitors),
            "history": checked_mode(history),
            "quantiles": None if quantiles is None else checks.probabilities("a quantile", quantiles),
            "lag": None if lag is None else checks.count("lag", lag),
            "additive": checked_monitors(additive),
            "additive_method": checks.choice("additive method", additive_method, ("paris", "quadratic", "naive")),
            "variance": variance if isinstance(variance, bool) else checks.count("variance", variance),
            "score": score,
        }
        checks.unused("qmc=True, which resamples at every row", ess_threshold=qmc and ess_threshold not in (0.5, 1))
        checks.unused("no additive function", additive_method=not additive and not score and additive_method != "paris")
        if variance and (resampling != "multinomial" or qmc):
            raise OptionError("single-run variance estimates hold only for resampling='multinomial'")
        super().__init__(model, settings, **options)
        self._plain, self._scored = plain_or_panel(self._model, params, replicates), scored_words(self._model, score)
        settings |= {"params": copied(params), "score": score if isinstance(score, bool | str) else list(score or ())}
        self._built: tuple[Any, ...] = ()  # the shape of the batch that the filters are for, and their way to the score
        self._warnings: list[str] = []
        self._chain: RowChain | None = None
        self._log = FilterLog()
        self._build_early()

    def _build_early(self) -> None:
        """So that what cannot work is refused at once, unless only the data can tell."""
        # Ranks would share out one filter by tiles, but a Panel by units.
        if not isinstance(self._plain, OptionError) and not (self._ranks and self._plain.ndim == 1):
            with self._together():
                self._build(self._plain, self._may_use_density)

    @property
    def _may_use_density(self) -> bool:
        is_spread = self._ranks and not isinstance(self._plain, OptionError) and self._plain.ndim == 1
        wanted = self._scored and self._settings["additive_method"] != "naive" and not is_spread
        return bool(wanted) and has_densities(self._model, self._scored)

    def _new_filters(self, members: int, by_density: bool) -> Filters:
        settings, by_tiles = self._settings, None if self._lead else self._ranks
        looks_back = by_density or any(settings[name] for name in ("history", "lag", "additive", "variance"))
        if by_tiles and looks_back:
            raise OptionError("history, lag, additive and variance need the whole population on one process")
        if self._ranks and settings["history"]:
            raise OptionError("history needs the whole batch on one process")
        choices = (settings["kind"], settings["resampling"], settings["ess_threshold"], settings["qmc"])
        recipe = Recipe(
            self._model,
            *choices,
            history=looks_back,
            distributed=bool(by_tiles),
            monitors=settings["monitors"],
            scored=() if by_density else self._scored,
        )
        lag = max(settings["lag"] or 1, int(settings["variance"]))
        layout: dict[str, Any] = {"slots": lag + 1, "ranks": by_tiles} | ({"advice": ALTERNATIVES} if lag > 1 else {})
        layout["weight_slots"] = 1 + (not self._lead and not by_tiles and settings["n"] <= LIVE_PARTICLES)
        return Filters(self._context, recipe, settings["n"], members, **layout)

    def _build(self, values: np.ndarray, by_density: bool) -> None:
        """`values` has the parameters' words after the axes of a batch and of a panel's units, if there are any."""
        if self._built != (form := (values.shape[:-1], by_density)):
            self._built, self._lead, ranks = (), form[0], self._ranks
            # Over MPI a batch is shared out by members, and a single filter by tiles.
            count = math.prod(self._lead)
            self._members = own = ranks.own(ranks.bounds(count, "members")) if ranks and self._lead else slice(0, count)
            self._filters = filters = self._new_filters(own.stop - own.start, by_density)
            filters.bind(first_member=own.start)
            self._history = History(filters, self._settings["history"]) if self._settings["history"] else None
            self._observers = observers_for(filters, self._settings, self._scored if by_density else ())
            self._built = form
        self._use_params(values)

    def _use_params(self, values: np.ndarray) -> None:
        self._params = values.reshape(-1, values.shape[-1]) if values.ndim > 2 else values
        self._filters.set_params(self._params[self._members] if self._lead else values)

    def _use_model(self, model: Any) -> None:
        if model is not self._model:
            self._filters.set_model(model)
            self._model = model

    def _prepare(self, rows: Rows | PanelRows) -> None:
        """Be ready to filter these rows from the start, with the parameters and tables that it was made with."""
        settings, values = self._settings, self._plain
        if isinstance(rows, PanelRows):
            if any(settings[name] for name in ("history", "lag", "variance")):
                raise OptionError("history, lag and variance are not for a Panel; filter each unit alone")
            values = panel_values(self._model, settings["params"], len(rows.units), settings["replicates"])
        if isinstance(values, OptionError):
            raise values
        by_density = self._may_use_density and has_density(self._model, rows)
        self._release()
        if self._built:
            self._use_model(self._first_model)
        if self._built != (values.shape[:-1], by_density):
            self._chain = None
        self._build(values, by_density)
        self._changes: dict[str, Any] = {"row": 0, "params": {}, "tables": []}

    @property
    def _rows(self) -> Rows | PanelRows | None:  # type: ignore[override]
        return self._chain.whole if self._chain else None

    def _has_begun(self) -> bool:
        return bool(self._log.done)

    def run(self, data: Any) -> FilterResult:
        """Filter `data` from the start. A `Panel` runs as a batch, with a member for each unit."""
        with self._together():
            rows = read_units(self._model, data)
            self._check(rows)
            if self._chain and self._changes["row"]:
                self._chain = None  # its changes are about to be undone
            self._prepare(rows)
            self._load(rows)
        self._chain, self._log, self._whole = RowChain(rows), FilterLog(), True
        self._collapse, self._warnings = Collapse(self._settings["n"]), []
        if self._history:
            self._history.frames = {}
        return self.resume()

    def update(
        self, data: Any, *, params: Mapping[str, Any] | None = None, tables: Mapping[str, Any] | None = None
    ) -> FilterResult:
        """Go on with further rows. The result covers all rows so far.

        `params` and `tables` replace some of the model's from these rows on, until `run` starts afresh.
        """
        if self._chain is None:
            if params or tables:
                raise OptionError("there are no earlier rows, so give params to the filter and tables to its Model")
            return self.run(data)
        self._require_whole()
        if self._chain.is_panel:
            raise OptionError("a Panel cannot be updated; run it again with all its rows")
        if self._log.done < self._chain.end:
            self.resume()
        with self._together():
            rows = read_rows(self._model, data, self._chain.tail())
            self._check(rows)
            if "score" in self._observers and not has_density(self._model, rows):
                raise OptionError(f"with {NO_DENSITY} there is no transition density; use additive_method='naive'")
            changed = None if params is None and tables is None else self._changed(params, tables)
            self._load(rows)
            if changed:
                self._change(rows.first, *changed)
        self._chain = self._chain.followed_by(rows)
        if len(rows) > 1 or self._ranks or self._checkpoint is not None or self._context.profile:
            return self.resume()
        # One row needs no pacing and no progress bar, which would take longer than it does.
        self._release(rows.first)
        with self._step():
            self._filter(rows.first, rows.first + 1)
        return self._result(self._chain, rows.first)

    def _changed(self, params: Mapping[str, Any] | None, tables: Mapping[str, Any] | None) -> tuple[Any, ...]:
        """What `_change` takes; or a refusal, which changes nothing."""
        parameter_values(self._model, params, self._model.params.named)
        merged = self._changes["params"] | (copied(params) or {})
        values = parameter_values(self._model, (self._settings["params"] or {}) | merged)
        if values.shape[:-1] not in ((), self._lead):
            raise OptionError(f"new parameters cannot make a batch of {len(values)} out of {math.prod(self._lead)}")
        model = self._model if tables is None else self._model.with_tables(tables)
        if model.key != self._model.key and any(isinstance(each, Additive) for each in self._observers.values()):
            raise OptionError("with additive or score, a table cannot change its shape")
        return merged, np.broadcast_to(values, (*self._lead, values.shape[-1])), model, list(tables or ())

    def _change(self, row: int, params: dict[str, Any], values: np.ndarray, model: Any, tables: list[str]) -> None:
        self._use_params(values)
        self._use_model(model)
        self._changes = {"row": row, "params": params, "tables": sorted({*self._changes["tables"], *tables})}

    def _check(self, rows: Rows | PanelRows) -> None:
        settings = self._settings
        if settings["additive"] and settings["additive_method"] != "naive" and not has_density(self._model, rows):
            raise OptionError(f"with {NO_DENSITY} there is no transition density; use additive_method='naive'")
        if self._ranks:
            self._ranks.agree("data", rows.fingerprint())

    def _load(self, rows: Rows | PanelRows) -> None:
        """Put rows on the device; or refuse them, and change nothing."""
        size = 8 * len(rows) * self._filters.report_size
        if size > 0.4 * host_memory():
            raise DeviceError(
                f"the summaries of {len(rows):,} rows would need {checks.size_text(size)}; run a smaller batch"
            )
        if self._history:
            self._history.reserve(rows.first + len(rows))
        with self._timed():
            self._filters.set_rows(DeviceRows(self._context, self._model, rows, padding=0))

    def _stream(self, rows: Iterable[Any]) -> Lines:
        self._save_on_return, self._context.progress = False, False
        try:
            for row in rows:
                table = self.update(row).table()
                assert self._chain
                self._chain = RowChain(self._chain.tail())
                self._log.forget()
                last = table["row"] == table["row"].max()
                table["row"] = np.full(len(last), self._log.done - 1)
                yield {name: values[last] for name, values in table.items()}
        finally:
            if self._checkpoint is not None and self._log.done and self._whole:
                self.save(self._checkpoint)

    def resume(self) -> FilterResult:
        """Finish the rows of a run that was interrupted or loaded."""
        if self._chain is None:
            raise OptionError("there is nothing to resume; call run()")
        self._require_whole()
        filters, ranks = self._filters, self._ranks
        begun = self._log.done
        with self._running(self._chain.end - begun, "row", self._chain.end - 1) as reached:
            quadratic = self._observers and self._settings["additive_method"] == "quadratic"
            work = filters.work * (filters.n if quadratic else 1)
            # Ranks must cut the rows alike, so they cannot go by their clocks.
            pace = Pace(work, fixed=None if not ranks else 4 if self._lead else 16)
            for first, end in pace.pieces(self._log.done, self._chain.end, filters.population.report_rows):
                with self._step():
                    self._filter(first, end)
                reached(end - first)
        return self._result(self._chain, begun)

    def _filter(self, first: int, end: int) -> None:
        population, watching = self._filters.population, [self._history.observe] if self._history else []
        for observer in self._observers.values():
            observer.first = first
            watching.append(observer.observe)
        found = {"reports": self._filters.run(first, end, watching)}
        found |= {name: observer.collect(end - first) for name, observer in self._observers.items()}
        assert self._chain
        if self._chain.is_panel:
            ended = (
                np.arange(first, end)[:, None] >= np.resize(self._chain.whole.lengths, len(self._params))[self._members]
            )
            for values in found.values():
                values[ended] = 0
        # Any failure shows in these, which saves reading the status while all is well.
        if not math.isfinite(sum([np.vdot(values, values) for values in (*found.values(), self._log.evidence)])):
            status = population.status.get()
            if not self._lead and status["failure"][0] == INVALID:
                where = f"row {status['failed_row'][0]}"
                raise invalid_weight(where, population, last_row_written(status[0]), self._model.state)
            failed = flag_failures(found, first, status, self._members.start if self._lead else None)
            warn_of_nan(averages(self._model.state, self._settings, found, failed, len(self._scored)), first=first)
        self._log.extend(found)

    def _all_members(self, values: np.ndarray) -> np.ndarray:
        """From (rows, this rank's members, ...) to (members, rows, ...)."""
        values = values.swapaxes(0, 1)
        return self._ranks.joined(values) if self._ranks and self._lead else values

    def _best_members(self) -> np.ndarray:
        """The member of a batch that fits best, or each of its units. Those that fit badly may well collapse."""
        assert self._chain
        units = self._lead[-1] if self._chain.is_panel else 1
        best = np.nan_to_num(self._evidence.reshape(-1, units).sum(axis=1), nan=-np.inf).argmax()
        return np.arange(best * units, (best + 1) * units)

    def _doubts(self, reports: np.ndarray, first: int) -> list[str]:
        """Of some new rows' reports, as (members, rows, ...)."""
        found = self._collapse.doubts(reports, first, self._best_members, self._if_collapsed)
        return found if first else found + self._doubts_of_score()

    def _doubts_of_score(self) -> list[str]:
        observer = self._observers.get("score")
        program = observer.program if isinstance(observer, Additive) else self._filters.phases.program
        return doubts_of_jumps(self._model, program.assembled.jumps)

    def _result(self, chain: RowChain, begun: int) -> FilterResult:
        """Rows from `begun` on have not been in a result before."""
        context, log, lead = self._context, self._log, self._lead
        logs = {name: self._all_members(log[name]) for name in log.logs}
        self._evidence = self._all_members(log.evidence[None])
        if begun < log.done:
            for message in self._doubts(logs["reports"][:, begun - log.forgotten :], begun):
                self._warnings = [*self._warnings[:9], message]
                warn(message)
        if isinstance(lagged := self._observers.get("lag"), FixedLag):
            latest = self._all_members(lagged.last_rows(log.done - 1))
            logs["lag"] = np.concatenate([logs["lag"][..., lagged.lag :, :], latest], axis=-2)
        logs = {name: values.reshape(lead + values.shape[1:]) for name, values in logs.items()}
        frames, values = dict(self._history.frames) if self._history else {}, dict(self._filters.values)
        about = self._description() | {"warnings": self._warnings}
        if self._changes["row"]:
            about["changed"] = self._changes
        origin = Origin(
            context,
            self._model,
            self._params,
            values,
            chain,
            frames,
            bool(lead),
            self._settings,
            self._scored,
            self._changes["row"],
        )
        kind = PanelResult if chain.is_panel else FilterResult
        return kind(about, self._last_population(logs["reports"]), origin, logs, self._evidence.reshape(lead))

    def _last_population(self, reports: np.ndarray) -> Snapshot:
        population, row = self._filters.population, self._log.done - 1
        if self._lead:
            return self._snapshot(population, self._model.state, row, None)
        if has_failed := reports[-1, ESS] == 0:
            row = last_row_written(population.status.get(0))
        count = (
            population.n if population.scheme.split != "branching" else population_sizes(self._settings, reports)[-1]
        )
        snapshot = self._snapshot(population, self._model.state, row, int(count))
        snapshot.lasts_until += population.weight_slots > 1 and not has_failed
        return snapshot

    def _carried(self, values: np.ndarray) -> Any:
        """An observer's array ends in an axis of particles, and has any of planes before that."""
        return storing.shared_out(self._filters.population, values, self._ranks, int(values.ndim > 2))

    def _state(self) -> dict[str, Any]:
        if self._rows is None or not self._log.done:
            raise OptionError("there is nothing to save; call run() first")
        carried = {
            name: {str(place): self._carried(array.get()) for place, array in enumerate(observer.carried)}
            for name, observer in self._observers.items()
        }
        return {
            "rows": self._rows.stored(),
            "forgotten": self._log.forgotten,
            "logs": {name: self._all_members(self._log[name]).swapaxes(0, 1) for name in self._log.logs},
            "population": storing.dump(self._filters.population, self._log.done - 1, self._ranks),
            "history": self._history.state() if self._history else {},
            "carried": carried,
            "warnings": self._warnings,
            "changes": self._changes
            | {"tables": {name: self._model.tables[name].values for name in self._changes["tables"]}},
            "latest_model_hash": self._model.hash,
            "by_density": "score" in self._observers,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        rows, log = restored_rows(state["rows"]), self._log
        self._prepare(rows)
        if state.get("by_density", False) != ("score" in self._observers):
            self._build(self._params.reshape(*self._lead, -1), state["by_density"])
        if (changes := state.get("changes")) and changes["row"]:
            self._change(changes["row"], *self._changed(changes["params"], changes["tables"] or None))
        self._collapse, self._warnings = Collapse(self._settings["n"]), state.get("warnings", [])
        self._chain = RowChain(rows)
        log.forgotten = log.done = state["forgotten"]
        log.extend({name: values[:, self._members] for name, values in state["logs"].items()})
        storing.restore(self._filters.population, log.done - 1, state["population"], self._members)
        self._filters.replan(log.done - 1)
        left = rows if isinstance(rows, PanelRows) else rows.after(min(log.done - rows.first, len(rows) - 1))
        self._filters.set_rows(DeviceRows(self._context, self._model, left, padding=0))
        if self._history:
            self._history.restore(state["history"])
        for name, observer in self._observers.items():
            for place, array in enumerate(observer.carried):
                array.set(
                    state["carried"][name][str(place)][(slice(None),) * (len(array.shape) > 2) + (self._members,)]
                )


def filter_stream(particle_filter: ParticleFilter, rows: Iterable[Any]) -> Lines:
    """Filter each row as it comes, in constant memory, and yield its line of the table."""
    return particle_filter._stream(rows)
