"""What the searches for the maximum likelihood share: their starts, their iterations, and judging where they end."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.streams import Epoch
from gpusmc.errors import NumericalError, OptionError, warn
from gpusmc.filters.likelihoods import Likelihoods, pooled
from gpusmc.io.rows import PanelRows, Rows, restored_rows
from gpusmc.io.series import read_units
from gpusmc.results.base import Named
from gpusmc.results.fits import Ends, FitResult
from gpusmc.runs.algorithm import Algorithm, ModelLike, Options
from gpusmc.runs.coordinates import constrained, groups_of, unconstrained, word_supports
from gpusmc.runs.log import Log
from gpusmc.runs.parameters import copied, panel_values, plain_or_panel

NOISY = 3  # a standard error of the log-likelihood


def checked_names(option: str, names: str | Sequence[str] | None, choices: Collection[str]) -> list[str]:
    if not isinstance(names, Collection | None):
        raise OptionError(f"{option} is a list of parameters, not {names!r}")
    listed = [names] if isinstance(names, str) else names or ()
    return [checks.choice(f"estimated parameter in {option},", name, choices) for name in listed]


class Search(Algorithm):
    """Values here are (searches, units, words), where data that is no panel is one unit."""

    def __init__(self, model: ModelLike, settings: dict[str, Any], **options: Unpack[Options]) -> None:
        settings |= {"n": checks.count("n", settings["n"])}
        settings |= {"evaluations": checks.count("evaluations", settings["evaluations"], 2, 10_000)}
        super().__init__(model, settings, **options)

    def _estimate(self, names: Collection[str]) -> np.ndarray:
        """Note which parameters are estimated, and return the starts as far as they are known before the data."""
        model, settings = self._model, self._settings
        self._estimated, settings["specific"] = list(names), checked_names("specific", settings["specific"], names)
        self._shared = [name for name in names if name not in settings["specific"]]
        self._plain = plain_or_panel(model, settings["params"], settings["replicates"], self._shared)
        settings["params"] = copied(settings["params"])
        if isinstance(self._plain, OptionError):
            return panel_values(model, settings["params"], None, settings["replicates"], self._shared)
        return self._plain

    def _starts(self, rows: Rows | PanelRows) -> tuple[np.ndarray, bool]:
        """And whether they are a batch."""
        settings = self._settings
        if isinstance(rows, PanelRows):
            values = panel_values(
                self._model, settings["params"], len(rows.units), settings["replicates"], self._shared
            )
        elif isinstance(self._plain, OptionError):
            raise self._plain
        else:
            values = self._plain[..., None, :]
            checks.unused("data that is not a Panel", specific=bool(settings["specific"]))
        values, is_batch = values.reshape(-1, *values.shape[-2:]), values.ndim > 2
        for name in self._shared:
            if np.ptp(values[..., self._model.params.spans[name]], axis=1).any():
                raise OptionError(f"{name} starts at a different value in each unit, so list it in specific=")
        return values, is_batch

    def _use(self, rows: Rows | PanelRows) -> None:
        if self._ranks:
            self._ranks.agree("data", rows.fingerprint())
        self._start, self._is_batch = self._starts(rows)
        self._rows = rows

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _iterate(self, iteration: int) -> None:
        """Add a line to the log."""

    @abstractmethod
    def _course(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Named]:
        """Log-likelihoods and values with an axis of iterations after the searches', the last values, and monitors."""

    def _doubts(self) -> list[str]:
        return []

    def _run(self, data: Any, iterations: int) -> Any:
        with self._together():
            iterations, rows = checks.count("iterations", iterations), read_units(self._model, data)
            with self._timed(), self._step():
                self._use(rows)
                self._iterations = self._planned = iterations
                self._log = Log()
                self._begin()
        return self.resume()

    def resume(self, iterations: int | None = None) -> FitResult:
        """Finish a search that was interrupted or loaded; or lengthen it, to `iterations` in all."""
        if self._rows is None:
            raise OptionError("there is nothing to resume; call run()")
        self._require_whole()
        if iterations is not None:
            self._iterations = checks.count("iterations", iterations, max(1, len(self._log)))
        with self._running(self._iterations - len(self._log), "iteration") as reached:
            while len(self._log) < self._iterations:
                with self._step():
                    self._iterate(len(self._log))
                reached(1)
        with self._together(), self._timed():
            return self._result()

    def _likelihoods(self, values: np.ndarray, count: int, score: Sequence[str] = (), **options: Any) -> Likelihoods:
        # Too few filters to go round are run by every rank.
        is_shared = self._ranks and len(values) * count >= self._ranks.size
        options |= self._context.options() | (self._placement() if is_shared else {})
        return Likelihoods(
            self._model, self._settings["n"], self._rows, self._repeated(values, count), score, **options
        )

    def _repeated(self, values: np.ndarray, count: int) -> np.ndarray:
        return np.repeat(values[:, None], count, axis=1)

    def _named(self, values: np.ndarray, names: Collection[str], by_unit: Collection[str]) -> Named:
        """With an axis of units only for those that need one."""
        is_panel, units_axis = isinstance(self._rows, PanelRows), values.ndim - 2
        return {
            name: part if is_panel and name in by_unit else part.take(0, units_axis)
            for name, part in self._model.params.split(values).items()
            if name in names
        }

    def _result(self) -> FitResult:
        model, settings, pick = self._model, self._settings, slice(None) if self._is_batch else 0
        log_likelihood, course, last, monitors = self._course()
        # A mean of simplexes or of correlation factors is only nearly one.
        shaped = {k: support for k, support in enumerate(word_supports(model, implied=False)) if support.shape}
        groups = groups_of(
            model, {k: support for k, support in shaped.items() if model.params.words[k].field in self._estimated}
        )
        failed = np.isnan(last).any(axis=(1, 2))
        last = np.where(failed[:, None, None], self._start, constrained(groups, unconstrained(groups, last)))
        count = settings["evaluations"]
        evidence, error = pooled(self._likelihoods(last, count).at(self._repeated(last, count), Epoch.EVALUATION))
        evidence[failed | np.isnan(evidence)], last[failed] = -np.inf, np.nan
        if failed.all():
            raise NumericalError("every search has failed; use more particles or other starts")
        best, said = int(np.where(failed, -np.inf, np.maximum(evidence, -1e300)).argmax()), self._doubts()
        if failed.any():
            said += [
                f"search {failed.argmax()} failed ({failed.sum()} such searches): its weights all vanished, or were NaN"
            ]
        if not error[best] < NOISY:
            said += [
                f"the log-likelihood is uncertain: {evidence[best]:.1f} has an error of {error[best]:.1f}; use "
                "more particles"
            ]
        for message in said:
            warn(message)
        varying = [name for name, span in model.params.spans.items() if np.ptp(last[best][:, span], axis=0).any()]
        params = self._named(last[best], model.params.named, [*varying, *settings["specific"]])
        params |= {name: part.astype(int) for name, part in params.items() if model.params.named[name].integer}
        estimate, mean = (self._named(values[pick], self._estimated, settings["specific"]) for values in (last, course))
        ends = Ends(estimate, evidence[pick], error[pick], best, params)
        monitors = {name: values[pick] for name, values in monitors.items()}
        about = self._description() | {"iterations": len(self._log), "warnings": said}
        return FitResult(about, self._context.profile, mean, monitors, log_likelihood[pick], ends)

    def _state(self) -> dict[str, Any]:
        if self._rows is None:
            raise OptionError("there is nothing to save; call run() first")
        lengths = {"iterations": self._iterations, "planned": self._planned}
        return {"rows": self._rows.stored(), "log": self._log.values, **lengths}

    def _restore(self, state: dict[str, Any]) -> None:
        self._use(restored_rows(state["rows"]))
        self._iterations, self._planned = state["iterations"], state.get("planned", state["iterations"])
        self._log = Log(state["log"])
