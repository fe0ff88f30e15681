"""The particle filter (Gordon, Salmond and Smith, 1993; Pitt and Shephard, 1999; Gerber and Chopin, 2015)."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.algorithms.base import Algorithm, ModelLike, Options, checked_monitors
from gpusmc.algorithms.filter_estimates import further_estimates, population_sizes
from gpusmc.algorithms.filter_result import FilterResult, Origin
from gpusmc.algorithms.simulation import batch_size
from gpusmc.backends.base import host_memory
from gpusmc.engine import observers, storing
from gpusmc.engine.filtering import KINDS, Filters, Recipe
from gpusmc.engine.history import ALTERNATIVES, History, checked_mode
from gpusmc.engine.log import Log
from gpusmc.engine.pacing import Pace
from gpusmc.engine.parameters import parameter_values
from gpusmc.engine.population import (
    DEAD,
    DRAWN_BEFORE,
    ESS,
    INCREMENT,
    INVALID,
    MOMENTS,
    RESAMPLE,
    invalid_weight,
    scheme_name,
)
from gpusmc.engine.rows import DeviceRows, uses_substeps
from gpusmc.errors import DeviceError, OptionError, warn
from gpusmc.io.series import Rows, read_rows
from gpusmc.results.base import Snapshot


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
            "quantiles": None
            if quantiles is None
            else [checks.number("a quantile", value, 0, 1) for value in np.ravel(quantiles)],
            "lag": None if lag is None else checks.count("lag", lag),
            "additive": checked_monitors(additive),
            "additive_method": checks.choice("additive method", additive_method, ("paris", "quadratic", "naive")),
            "variance": variance if isinstance(variance, bool) else checks.count("variance", variance),
        }
        if variance and (resampling != "multinomial" or qmc):
            raise OptionError("single-run variance estimates hold only for resampling='multinomial'")
        super().__init__(model, settings, **options)
        self._params = parameter_values(self._model, params)
        settings["params"] = params and {name: np.array(value) for name, value in params.items()}
        self._batch = batch_size(self._params, replicates)
        with self._together():
            self._build()
        self._rows: Rows | None = None
        self._logs = {name: Log() for name in ("reports", *self._observers)}

    def _build(self) -> None:
        settings, ranks = self._settings, self._ranks
        looks_back = any(settings[name] for name in ("history", "lag", "additive", "variance"))
        if ranks and (looks_back or (settings["quantiles"] and not self._batch)):
            raise OptionError("history, lag, additive, variance and quantiles need the whole population on one process")
        # Over MPI a batch is shared out by members, and a single filter by tiles.
        bounds = ranks.bounds(self._batch, "members") if ranks and self._batch else [0, self._batch or 1]
        self._members = slice(*bounds[ranks.rank :][:2] if ranks and self._batch else bounds)
        spread = None if self._batch else ranks
        choices = (settings["kind"], settings["resampling"], settings["ess_threshold"], settings["qmc"])
        recipe = Recipe(
            self._model, *choices, history=looks_back, distributed=bool(spread), monitors=settings["monitors"]
        )
        lag = max(settings["lag"] or 1, int(settings["variance"]))
        advice: dict[str, Any] = {"advice": ALTERNATIVES} if lag > 1 else {}
        members = self._members.stop - self._members.start
        self._filters = filters = Filters(
            self._context, recipe, settings["n"], members, slots=lag + 1, ranks=spread, **advice
        )
        filters.set_params(self._params[self._members] if self._params.ndim > 1 else self._params)
        filters.bind(first_member=self._members.start)
        self._history = History(filters, settings["history"]) if settings["history"] else None
        self._observers: dict[str, observers.Observer] = {
            f"additive {name}": observers.Additive(filters, name, size, settings["additive_method"])
            for name, size in settings["additive"].items()
        }
        if settings["quantiles"]:
            self._observers["quantiles"] = observers.Quantiles(filters, settings["quantiles"])
        if settings["lag"]:
            self._observers["lag"] = observers.FixedLag(filters, settings["lag"])
        if settings["variance"]:
            self._observers["families"] = observers.Families(
                filters, None if settings["variance"] is True else settings["variance"]
            )

    def run(self, data: Any) -> FilterResult:
        """Filter `data` from the start."""
        with self._together():
            rows = self._checked(read_rows(self._model, data))
        self._release()
        self._logs, self._whole, self._forgotten = {name: Log() for name in self._logs}, True, 0
        if self._history:
            self._history.frames = {}
        self._rows = self._pending = rows
        return self.resume()

    def update(self, data: Any) -> FilterResult:
        """Go on with further rows. The result covers all rows so far."""
        if self._rows is None:
            return self.run(data)
        self._require_whole()
        if self._done < self._rows.first + len(self._rows):
            self.resume()
        with self._together():
            rows = self._checked(read_rows(self._model, data, self._rows.tail()))
        self._rows, self._pending = self._rows.followed_by(rows), rows
        return self.resume()

    def _checked(self, rows: Rows) -> Rows:
        total, reports = rows.first + len(rows), self._filters.population.reports
        if (size := 8 * len(rows) * int(np.prod(reports.shape[1:]))) > 0.4 * host_memory():
            raise DeviceError(
                f"the summaries of {len(rows):,} rows would need {checks.size_text(size)}; run a smaller batch"
            )
        if self._history:
            self._history.reserve(total)
        if (
            self._settings["additive"]
            and self._settings["additive_method"] != "naive"
            and uses_substeps(self._model, rows)
        ):
            raise OptionError("with sub-steps there is no transition density; use additive_method='naive'")
        if self._ranks:
            self._ranks.agree("data", (rows.values.tobytes(), rows.times.tobytes()))
        return rows

    @property
    def _done(self) -> int:
        return self._forgotten + len(self._logs["reports"])

    @contextlib.contextmanager
    def _streaming(self) -> Iterator[None]:
        """Rows come one at a time, so the checkpoint is written when due and at the end, not after every row."""
        self._save_on_return, self._context.progress = False, False
        try:
            yield
        finally:
            if self._checkpoint is not None and self._rows is not None and self._whole:
                self.save(self._checkpoint)

    def _stream(self, data: Any) -> dict[str, np.ndarray]:
        """Filter a row and return its line of the table. Earlier rows are merged into one, so memory stays constant."""
        first = 0 if self._rows is None else self._done
        table = self.update(data).table()
        assert self._rows
        evidence = self._logs["reports"].values[..., INCREMENT].sum(axis=0)
        self._forgotten, self._rows = self._done - 1, self._rows.tail()
        self._logs = {name: Log(log.values[-1:].copy()) for name, log in self._logs.items()}
        self._logs["reports"].values[0, :, INCREMENT] = evidence
        last = table["row"] == table["row"].max()
        return {name: values[last] for name, values in table.items()} | {"row": np.full(last.sum(), first)}

    def resume(self) -> FilterResult:
        """Finish the rows of a run that was interrupted or loaded."""
        if self._rows is None:
            raise OptionError("there is nothing to resume; call run()")
        self._require_whole()
        filters, last = self._filters, self._rows.first + len(self._rows)
        watching = [observer.observe for observer in self._observers.values()] + (
            [self._history.observe] if self._history else []
        )
        with self._running(last - self._done, "row") as reached:
            filters.set_rows(DeviceRows(self._context, self._model, self._pending))
            # Ranks must cut the rows alike, so they cannot go by their clocks.
            pace = Pace(
                filters.work * (filters.n if self._settings["additive_method"] == "quadratic" else 1),
                fixed=16 if self._ranks else None,
            )
            for first, end in pace.pieces(
                self._done, last, filters.population.report_rows if not self._ranks or not self._batch else 1
            ):
                with self._step():
                    for observer in self._observers.values():
                        observer.first = first
                    found = {"reports": filters.run(first, end, watching)}
                    found |= {name: observer.collect(end - first) for name, observer in self._observers.items()}
                    self._record(found, first)
                reached(end - first)
        return self._result()

    def _record(self, found: dict[str, np.ndarray], first: int) -> None:
        population = self._filters.population
        status, reports = population.status.get(), found["reports"]
        if status["failure"].any():
            invalid = status["failure"] == INVALID
            if not self._batch and invalid[0]:
                row = int(status["failed_row"][0])
                raise invalid_weight(f"row {row}", population, row, self._model.state)
            after = (first + np.arange(len(reports))[:, None] >= status["failed_row"]) & (status["failure"] > 0)
            for values in found.values():
                values[after] = np.nan
            reports[after, :MOMENTS] = 0
            reports[after, INCREMENT] = np.broadcast_to(np.where(invalid, np.nan, -np.inf), after.shape)[after]
            for code, what in (
                (DEAD, "every weight is zero, so the log-evidence is -inf"),
                (INVALID, "a weight is NaN or +inf"),
            ):
                if len(fresh := np.flatnonzero((status["failure"] == code) & (status["failed_row"] >= first))):
                    which = (
                        f" of member {self._members.start + fresh[0]} ({len(fresh)} such members)"
                        if self._batch
                        else ""
                    )
                    warn(f"at row {status['failed_row'][fresh[0]]}{which}, {what}")
        for name, values in found.items():
            self._logs[name].extend(values)

    def _by_member(self, values: np.ndarray) -> np.ndarray:
        """From (rows, members, ...) to (members, rows, ...), or to (rows, ...) if this is no batch."""
        values = values.swapaxes(0, 1)
        return values[0] if not self._batch else self._ranks.joined(values) if self._ranks else values

    def _result(self) -> FilterResult:
        assert self._rows
        state, settings, filters = self._model.state, self._settings, self._filters
        logs = {name: self._by_member(log.values) for name, log in self._logs.items()}
        reports, words = logs["reports"], len(state.words)
        means, variances = reports[..., MOMENTS::2], reports[..., MOMENTS + 1 :: 2]
        resampled, evidence = reports[..., RESAMPLE] > 0, reports[..., INCREMENT].sum(axis=-1)
        if settings["kind"] == "auxiliary":
            resampled[..., :-1] = reports[..., 1:, DRAWN_BEFORE] > 0  # decided once the next row is known
        values: dict[str, Any] = {
            "log_evidence": evidence if self._batch else float(evidence),
            "log_evidence_steps": reports[..., INCREMENT],
            "failed": ~np.isfinite(evidence) if self._batch else not np.isfinite(evidence),
            "ess": reports[..., ESS],
            "resampled": resampled,
            "sizes": population_sizes(settings, reports[..., DRAWN_BEFORE]),
            "mean": state.split(means[..., :words]),
            "var": state.split(variances[..., :words]),
            "monitors": storing.split_monitors(settings["monitors"], means[..., words:]),
            "times": self._rows.times[-reports.shape[-2] :],
        }
        frames = dict(self._history.frames) if self._history else {}
        origin = Origin(
            self._context, self._model, self._params, dict(filters.values), self._rows, frames, bool(self._batch)
        )
        if isinstance(lagged := self._observers.get("lag"), observers.FixedLag):
            latest = self._by_member(lagged.last_rows(self._done - 1))
            logs["lag"] = np.concatenate([logs["lag"][..., lagged.lag :, :], latest], axis=-2)
        values |= further_estimates(state, settings, logs, resampled)
        return FilterResult(
            self._description(), self._context.profile, self._last_population(values["sizes"]), _origin=origin, **values
        )

    def _last_population(self, sizes: np.ndarray) -> Snapshot:
        population, state, batch = self._filters.population, self._model.state, self._batch
        dead = not batch and self._logs["reports"].values[-1, 0, ESS] == 0
        row = int(population.status.get(0)["failed_row"]) if dead else self._done - 1
        pick: Any = slice(None) if batch else (0, slice(int(sizes[-1])))
        snapshot = Snapshot(
            lambda: state.unpack(population.words(row)[pick][..., : len(state.words)]),
            lambda: population.weights(row)[pick],
        )
        snapshot.views = lambda: storing.views(population, state, row, bool(batch))
        return self._snapshot(snapshot)

    def _state(self) -> dict[str, Any]:
        if self._rows is None or not self._done:
            raise OptionError("there is nothing to save; call run() first")

        def whole(values: np.ndarray) -> np.ndarray:
            return self._ranks.joined(values.swapaxes(0, 1)).swapaxes(0, 1) if self._ranks and self._batch else values

        return {
            "rows": vars(self._rows),
            "forgotten": self._forgotten,
            "logs": {name: whole(log.values) for name, log in self._logs.items()},
            "population": storing.dump(self._filters.population, self._done - 1, self._ranks),
            "history": self._history.state() if self._history else {},
            "carried": {
                name: {str(k): array.get() for k, array in enumerate(observer.carried)}
                for name, observer in self._observers.items()
            },
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._rows = self._pending = Rows(**state["rows"])
        self._forgotten = state["forgotten"]
        self._logs = {name: Log(values[:, self._members]) for name, values in state["logs"].items()}
        storing.restore(self._filters.population, self._done - 1, state["population"], self._members)
        self._filters.replan(self._done - 1)
        if self._history:
            self._history.restore(state["history"])
        for name, observer in self._observers.items():
            for place, array in enumerate(observer.carried):
                array.set(state["carried"][name][str(place)])
