"""The particle filter (Gordon, Salmond and Smith, 1993; Pitt and Shephard, 1999; Gerber and Chopin, 2015)."""

import math
from collections.abc import Generator, Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.base import host_memory
from gpusmc.errors import DeviceError, OptionError
from gpusmc.filters.batch import Filters
from gpusmc.filters.estimates import averages, observers_for, population_sizes
from gpusmc.filters.log import FilterLog, RowChain
from gpusmc.filters.recipe import KINDS, Recipe
from gpusmc.filters.result import FilterResult, Origin
from gpusmc.io.series import Rows, read_rows
from gpusmc.population import storing
from gpusmc.population.failures import flag_failures, invalid_weight, last_row_written, warn_of_nan
from gpusmc.population.records import ESS, INVALID
from gpusmc.population.schemes import scheme_name
from gpusmc.results.snapshots import Snapshot
from gpusmc.runs.algorithm import Algorithm, ModelLike, Options, checked_monitors
from gpusmc.runs.pacing import Pace
from gpusmc.runs.parameters import batch_size, copied, parameter_values
from gpusmc.runs.rows import DeviceRows, uses_substeps
from gpusmc.smoothers.history import ALTERNATIVES, History, checked_mode
from gpusmc.smoothers.on_line import FixedLag

Lines = Generator[dict[str, np.ndarray], None, None]


class ParticleFilter(Algorithm):
    """Filter a state-space model with `n` particles.

    `replicates`, or an extra leading axis on a parameter, runs a batch of independent filters. `monitors` names
    functions to average at each row. `history` keeps past rows for smoothing. `quantiles`, `lag`, `additive` and
    `variance` ask for further estimates at each row; docs/filters.md and docs/smoothing.md describe them.
    """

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
        }
        checks.unused("qmc=True, which resamples at every row", ess_threshold=qmc and ess_threshold not in (0.5, 1))
        checks.unused("no additive function", additive_method=not additive and additive_method != "paris")
        if variance and (resampling != "multinomial" or qmc):
            raise OptionError("single-run variance estimates hold only for resampling='multinomial'")
        super().__init__(model, settings, **options)
        self._params = parameter_values(self._model, params)
        settings["params"] = copied(params)
        self._batch = batch_size(self._params, replicates)
        with self._together():
            self._build()
        self._chain: RowChain | None = None
        self._log = FilterLog()

    def _build(self) -> None:
        settings, ranks = self._settings, self._ranks
        looks_back = any(settings[name] for name in ("history", "lag", "additive", "variance"))
        if ranks and (looks_back or (settings["quantiles"] and not self._batch)):
            raise OptionError("history, lag, additive, variance and quantiles need the whole population on one process")
        # Over MPI a batch is shared out by members, and a single filter by tiles.
        by_members, by_tiles = (ranks, None) if self._batch else (None, ranks)
        count = self._batch or 1
        self._members = own = by_members.own(by_members.bounds(count, "members")) if by_members else slice(0, count)
        choices = (settings["kind"], settings["resampling"], settings["ess_threshold"], settings["qmc"])
        recipe = Recipe(
            self._model,
            *choices,
            history=looks_back,
            distributed=bool(by_tiles),
            monitors=settings["monitors"],
        )
        lag = max(settings["lag"] or 1, int(settings["variance"]))
        layout: dict[str, Any] = {"slots": lag + 1, "ranks": by_tiles} | ({"advice": ALTERNATIVES} if lag > 1 else {})
        self._filters = filters = Filters(self._context, recipe, settings["n"], own.stop - own.start, **layout)
        filters.set_params(self._params[own] if self._params.ndim > 1 else self._params)
        filters.bind(first_member=own.start)
        self._history = History(filters, settings["history"]) if settings["history"] else None
        self._observers = observers_for(filters, settings)

    @property
    def _rows(self) -> Rows | None:  # type: ignore[override]
        return self._chain.whole if self._chain else None

    def run(self, data: Any) -> FilterResult:
        """Filter `data` from the start."""
        with self._together():
            rows = self._loaded(read_rows(self._model, data))
        self._release()
        self._chain, self._log, self._whole = RowChain((rows,)), FilterLog(), True
        if self._history:
            self._history.frames = {}
        return self.resume()

    def update(self, data: Any) -> FilterResult:
        """Go on with further rows. The result covers all rows so far."""
        if self._chain is None:
            return self.run(data)
        self._require_whole()
        if self._log.done < self._chain.end:
            self.resume()
        with self._together():
            rows = self._loaded(read_rows(self._model, data, self._chain.tail()))
        self._chain = self._chain.followed_by(rows)
        return self.resume()

    def _loaded(self, rows: Rows) -> Rows:
        """Put rows on the device; or refuse them, and change nothing."""
        settings, size = self._settings, 8 * len(rows) * math.prod(self._filters.population.reports.shape[1:])
        if size > 0.4 * host_memory():
            raise DeviceError(
                f"the summaries of {len(rows):,} rows would need {checks.size_text(size)}; run a smaller batch"
            )
        if self._history:
            self._history.reserve(rows.first + len(rows))
        if settings["additive"] and settings["additive_method"] != "naive" and uses_substeps(self._model, rows):
            raise OptionError("with sub-steps there is no transition density; use additive_method='naive'")
        if self._ranks:
            self._ranks.agree("data", (rows.values.tobytes(), rows.times.tobytes()))
        with self._timed():
            self._filters.set_rows(DeviceRows(self._context, self._model, rows))
        return rows

    def _stream(self, rows: Iterable[Any]) -> Lines:
        self._save_on_return, self._context.progress = False, False
        try:
            for row in rows:
                table = self.update(row).table()
                assert self._chain
                self._chain = RowChain((self._chain.tail(),))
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
        with self._running(self._chain.end - self._log.done, "row") as reached:
            quadratic = self._settings["additive"] and self._settings["additive_method"] == "quadratic"
            work = filters.work * (filters.n if quadratic else 1)
            # Ranks must cut the rows alike, so they cannot go by their clocks.
            pace = Pace(work, fixed=None if not ranks else 1 if self._batch else 16)
            for first, end in pace.pieces(self._log.done, self._chain.end, filters.population.report_rows):
                with self._step():
                    self._filter(first, end)
                reached(end - first)
        return self._result(self._chain)

    def _filter(self, first: int, end: int) -> None:
        population, watching = self._filters.population, [self._history.observe] if self._history else []
        for observer in self._observers.values():
            observer.first = first
            watching.append(observer.observe)
        found = {"reports": self._filters.run(first, end, watching)}
        found |= {name: observer.collect(end - first) for name, observer in self._observers.items()}
        # Any failure shows in these, which saves reading the status while all is well.
        if not all(np.isfinite(values).all() for values in (*found.values(), self._log.evidence)):
            status = population.status.get()
            if not self._batch and status["failure"][0] == INVALID:
                where = f"row {status['failed_row'][0]}"
                raise invalid_weight(where, population, last_row_written(status[0]), self._model.state)
            failed = flag_failures(found, first, status, self._members.start if self._batch else None)
            warn_of_nan(averages(self._model.state, self._settings, found, failed), first=first)
        self._log.extend(found)

    def _all_members(self, values: np.ndarray) -> np.ndarray:
        """From (rows, this rank's members, ...) to (members, rows, ...)."""
        values = values.swapaxes(0, 1)
        return self._ranks.joined(values) if self._ranks and self._batch else values

    def _result(self, chain: RowChain) -> FilterResult:
        context, log, pick = self._context, self._log, slice(None) if self._batch else 0
        logs = {name: self._all_members(log[name])[pick] for name in log.logs}
        if isinstance(lagged := self._observers.get("lag"), FixedLag):
            latest = self._all_members(lagged.last_rows(log.done - 1))[pick]
            logs["lag"] = np.concatenate([logs["lag"][..., lagged.lag :, :], latest], axis=-2)
        frames, values = dict(self._history.frames) if self._history else {}, dict(self._filters.values)
        origin = Origin(context, self._model, self._params, values, chain, frames, bool(self._batch))
        evidence = self._all_members(log.evidence[None])[pick, 0]
        return FilterResult(self._description(), self._last_population(logs["reports"]), origin, logs, evidence)

    def _last_population(self, reports: np.ndarray) -> Snapshot:
        population, row = self._filters.population, self._log.done - 1
        if self._batch:
            return self._snapshot(population, self._model.state, row, None)
        if reports[-1, ESS] == 0:
            row = last_row_written(population.status.get(0))
        count = (
            population.n if population.scheme.split != "branching" else population_sizes(self._settings, reports)[-1]
        )
        return self._snapshot(population, self._model.state, row, int(count))

    def _state(self) -> dict[str, Any]:
        if self._rows is None or not self._log.done:
            raise OptionError("there is nothing to save; call run() first")
        carried = {
            name: {str(place): array.get() for place, array in enumerate(observer.carried)}
            for name, observer in self._observers.items()
        }
        return {
            "rows": vars(self._rows),
            "forgotten": self._log.forgotten,
            "logs": {name: self._all_members(self._log[name]).swapaxes(0, 1) for name in self._log.logs},
            "population": storing.dump(self._filters.population, self._log.done - 1, self._ranks),
            "history": self._history.state() if self._history else {},
            "carried": carried,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        rows, log = Rows(**state["rows"]), self._log
        self._chain = RowChain((rows,))
        log.forgotten = state["forgotten"]
        log.extend({name: values[:, self._members] for name, values in state["logs"].items()})
        storing.restore(self._filters.population, log.done - 1, state["population"], self._members)
        self._filters.replan(log.done - 1)
        left = rows.after(min(log.done - rows.first, len(rows) - 1))
        self._filters.set_rows(DeviceRows(self._context, self._model, left))
        if self._history:
            self._history.restore(state["history"])
        for name, observer in self._observers.items():
            for place, array in enumerate(observer.carried):
                array.set(state["carried"][name][str(place)])


def filter_stream(particle_filter: ParticleFilter, rows: Iterable[Any]) -> Lines:
    """Filter each row as it comes, in constant memory, and yield its line of the table."""
    return particle_filter._stream(rows)
