"""A filter's result, and what can be computed from it afterwards: smoothing and forecasts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.backends.context import Context
from gpusmc.errors import OptionError
from gpusmc.filters.estimates import further_estimates, population_sizes, resampled_rows, running_scores
from gpusmc.filters.log import RowChain
from gpusmc.filters.simulation import blank_rows, forecast_paths
from gpusmc.io.sources import Series
from gpusmc.language.model import Definition
from gpusmc.language.structs import Struct
from gpusmc.population import sobol, storing
from gpusmc.population.population import normalised
from gpusmc.population.records import ESS, INCREMENT, MOMENTS
from gpusmc.results.base import Named, elements, spread_text
from gpusmc.results.paths import Paths
from gpusmc.results.populations import PopulationResult
from gpusmc.results.snapshots import Snapshot
from gpusmc.runs.rows import NO_DENSITY, DeviceRows, has_density
from gpusmc.smoothers import backward_sampling
from gpusmc.smoothers.history import Frame
from gpusmc.smoothers.stored_filter import StoredFilter
from gpusmc.smoothers.two_filter import two_filter_moments


@dataclass
class Origin:
    """What a result keeps of the filter that made it."""

    context: Context
    model: Definition
    params: np.ndarray
    values: dict[str, Any]
    chain: RowChain
    frames: dict[int, Frame]
    batched: bool
    settings: dict[str, Any]
    scored: tuple[int, ...]
    changed_at: int  # the row from which the latest parameters and tables hold

    @property
    def rows(self) -> Any:
        return self.chain.whole


class FilterResult(PopulationResult):
    """A filter's estimates at each row, and its `log_evidence`. A batch adds a leading axis to everything.

    `particles[name]` and `weights` are the last row's, and `failed` says if the weights all vanished. `quantiles`,
    `lagged_mean`, `lagged_var`, `additive` and `score` are there if the filter was asked for them.
    """

    failed: Any
    quantiles: Named | None = None  # (probabilities, rows)
    lagged_mean: Named | None = None
    lagged_var: Named | None = None
    additive: Named | None = None
    score: Named | None = None  # the gradient of the log-evidence, in each parameter

    def __init__(
        self, description: dict[str, Any], snapshot: Snapshot, origin: Origin, logs: Named, log_evidence: np.ndarray
    ) -> None:
        """`logs` are (members, rows, ...), with no axis of members unless this is a batch."""
        self._origin, self._reports, self._settings = origin, logs["reports"], origin.settings
        super().__init__(description, origin.context.profile, snapshot)
        self.log_evidence = log_evidence if origin.batched else float(log_evidence)
        self.failed = ~np.isfinite(log_evidence) if origin.batched else not math.isfinite(self.log_evidence)
        if len(logs) > 1:
            vars(self).update(further_estimates(origin.model.state, origin.settings, logs))
        if origin.scored:
            fields = dict.fromkeys(origin.model.params.words[word].field for word in origin.scored)
            struct = Struct(tuple(origin.model.params.named[name] for name in fields))
            self.score = struct.split(self._at_last_row(running_scores(logs, len(origin.scored))))

    # A live update returns a result for every row, so each part of it waits until it is asked for.
    @cached_property
    def mean(self) -> Named:  # type: ignore[override]
        """Each field's mean at each row, given the rows up to it."""
        return self._origin.model.state.split(self._reports[..., MOMENTS::2])

    @cached_property
    def var(self) -> Named:  # type: ignore[override]
        """The variances that go with `mean`."""
        return self._origin.model.state.split(self._reports[..., MOMENTS + 1 :: 2])

    @cached_property
    def monitors(self) -> Named:  # type: ignore[override]
        """Each monitor's mean at each row."""
        first = MOMENTS + 2 * len(self._origin.model.state.words)
        return storing.split_monitors(self._settings["monitors"], self._reports[..., first::2])

    @cached_property
    def ess(self) -> np.ndarray:  # type: ignore[override]
        """Each row's effective sample size."""
        return self._reports[..., ESS]

    @cached_property
    def log_evidence_steps(self) -> np.ndarray:  # type: ignore[override]
        """Each row's log-likelihood, given the rows before it."""
        return self._reports[..., INCREMENT]

    def _at_last_row(self, values: np.ndarray) -> np.ndarray:
        return values[..., -1, :]

    def _scalars(self) -> dict[str, Any]:
        return super()._scalars() | ({} if self.score is None else {"score": self.score})

    def _facts(self) -> dict[str, str]:
        scores = elements(self.score or {}, np.ndim(self.log_evidence))
        listed = {
            f"score in {name}": spread_text(values) if values.ndim else f"{values:.5g}"
            for name, values in scores.items()
        }
        biased = {"bias": "from resampling blocks apart"} if "blocks" in self.description["options"] else {}
        return super()._facts() | biased | dict(list(listed.items())[:40])

    @cached_property
    def times(self) -> np.ndarray:
        """Each row's time. Dates count in days from 1970."""
        return self._origin.rows.times[-self.ess.shape[-1] :]

    @cached_property
    def resampled(self) -> np.ndarray:  # type: ignore[override]
        """Whether each row's weights called for resampling."""
        return resampled_rows(self._settings, self._reports)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Constant, except under branching."""
        return population_sizes(self._settings, self._reports)

    def __getstate__(self) -> dict[str, Any]:
        known = {name: getattr(self, name) for name in ("times", "mean", "var", "monitors")}
        return {name: value for name, value in vars(self).items() if name != "_origin"} | known

    def _columns(self) -> Named:
        return {"time": self.times}

    def table(self) -> Named:
        columns, lead = super().table(), self.ess.ndim
        extras = {"lagged_mean_": self.lagged_mean, "lagged_var_": self.lagged_var, "additive_": self.additive}
        for place, probability in enumerate(self._settings["quantiles"] or ()):
            extras[f"q{100 * probability:g}_"] = {
                name: values.take(place, lead - 1) for name, values in (self.quantiles or {}).items()
            }
        for prefix, named in extras.items():
            columns |= {name: values.ravel() for name, values in elements(named or {}, lead, prefix).items()}
        return columns

    def _observations(self) -> Named:
        return elements(self._origin.model.data.split(self._origin.rows.values), 1) if hasattr(self, "_origin") else {}

    def _frames(self, purpose: str) -> dict[int, Frame]:
        if not hasattr(self, "_origin") or not self._origin.frames:
            raise OptionError(f"{purpose} needs the filter's history: construct it with history=True")
        if np.any(self.failed):
            raise OptionError(f"{purpose} is not possible, because the filter failed")
        return self._origin.frames

    def _unbatched(self, values: np.ndarray) -> np.ndarray:
        return values if self._origin.batched else values[0]

    def history(self, row: int) -> tuple[Named, np.ndarray, np.ndarray]:
        """A stored row's particles, their weights, and their ancestors in the row before."""
        frames = self._frames("history()")
        frame = frames.get(row if row >= 0 else row + len(self.times))
        if frame is None or self._settings["history"] == "paths":
            raise OptionError(
                f"row {row} is not stored whole; the history holds {len(frames)} rows, up to {max(frames)}"
            )
        state = self._origin.model.state
        words = self._unbatched(frame.host("states")[:, : len(state.words), : frame.n].swapaxes(1, 2))
        weights = normalised(frame.host("log_weights")[:, : frame.n].astype(np.float64))
        return state.unpack(words), self._unbatched(weights), self._unbatched(frame.host("ancestors")[:, : frame.n])

    def _past(self, purpose: str, *functions: str, seed: int | None = None) -> StoredFilter:
        frames, origin, options = self._frames(purpose), self._origin, self._settings
        if sorted(frames) != list(range(min(frames), len(self.times))):
            raise OptionError(f"{purpose} needs consecutive rows of history, up to the last")
        partial = options["history"] == "paths" or options["resampling"] == "branching"
        if functions and (partial or not has_density(origin.model, origin.rows)):
            raise OptionError(f"with history='paths', branching, {NO_DENSITY}, the only smoother is method='ancestry'")
        if functions and origin.changed_at > min(frames) + 1:
            raise OptionError(
                f"the parameters or tables changed at row {origin.changed_at}, so the only smoother is "
                "method='ancestry'"
            )
        origin.model.require(purpose, *functions)
        context = origin.context.reseeded(seed)
        rows = DeviceRows(context, origin.model, origin.rows)
        return StoredFilter(
            context, origin.model, options["kind"], frames, rows, origin.values, np.atleast_2d(self.resampled).T
        )

    def smooth(
        self,
        n: int = 1000,
        method: str = "mcmc",
        *,
        steps: int = 2,
        bound: float | None = None,
        seed: int | None = None,
    ) -> Paths:
        """Draw `n` paths given all the data, by backward sampling (Godsill, Doucet and West, 2004).

        "mcmc" takes `steps` Metropolis steps a row. "exact" and "qmc" cost n times the particles. "rejection" uses
        `bound` on log_transition, or finds one. "ancestry" follows the filter's own ancestors.
        """
        checks.choice("smoothing method", method, backward_sampling.METHODS)
        n, steps = checks.count("n", n), checks.count("steps", steps, 1, 10_000)
        bound = None if bound is None else checks.number("bound", bound)
        checks.unused(
            f"method={method!r}",
            steps=steps != 2 and method != "mcmc",
            bound=bound is not None and method != "rejection",
        )
        past = self._past("smoothing", *["log_transition"] * (method != "ancestry"), seed=seed)
        if method == "qmc" and (not self._settings["qmc"] or len(past.frames) > sobol.MOST_DIMENSIONS):
            raise OptionError(f"method='qmc' needs a filter with qmc=True, and at most {sobol.MOST_DIMENSIONS:,} rows")
        words = self._unbatched(backward_sampling.sample_paths(past, n, method, steps, bound))
        about = self.description | {
            "log_evidence": self.log_evidence,
            "smoothing": {"n": n, "method": method, "steps": steps, "seed": past.context.seed},
        }
        seen = {name: values[min(past.frames) :] for name, values in self._observations().items()}
        return Paths(
            about, past.model.state.unpack(words), self.times[min(past.frames) :], 1 + self._origin.batched, seen
        )

    def two_filter(self, backward: "FilterResult") -> tuple[Named, Named]:
        """Smoothed means and variances, given a filter with history that ran over the rows in reverse.

        The model's `log_marginal` is the density of that filter's states at a row before they meet any data.
        """
        past = self._past("two-filter smoothing", "log_transition", "log_marginal", "log_init")
        theirs, other = backward._frames("two-filter smoothing"), backward._origin
        forms = [(side.model.state, side.context.device, side.context.real) for side in (self._origin, other)]
        whole = len(theirs) == len(past.frames) == len(self.times)
        if forms[0] != forms[1] or backward.ess.shape != self.ess.shape or not whole or backward.monitors:
            raise OptionError(
                "the two filters need full history, no monitors, and the same State, rows, batch, device and precision"
            )
        moments = self._unbatched(two_filter_moments(past, theirs).swapaxes(0, 1))
        return past.model.state.split(moments[..., ::2]), past.model.state.split(moments[..., 1::2])

    def _starts(self) -> tuple[np.ndarray, np.ndarray]:
        """For a forecast: the last particles as (members, particles, words), and their weights."""
        weights = np.atleast_2d(self.weights)
        if np.any(self.failed):
            raise OptionError(f"a forecast needs filters that have not failed, and {np.sum(self.failed)} have")
        if not hasattr(self, "_origin") or len(weights) != np.size(self.failed) or abs(weights[0].sum() - 1) > 1e-3:
            raise OptionError("a forecast needs the whole filter, in the one process that ran it")
        parts = [self.particles[name].reshape(*weights.shape, -1) for name in self._origin.model.state.named]
        return np.concatenate(parts, axis=-1), weights

    def forecast(self, rows: int | Series, n: int = 1000) -> Paths:
        """`n` paths of states, and of observations if the model has `observe`, over further rows.

        `rows` is a number of them, as far apart as the last two, or a `Series` with their times and covariates. A batch
        gives `n` paths for each member.
        """
        starts, origin = self._starts(), self._origin
        future = blank_rows(origin.model, rows, origin.chain.tail())
        fields = forecast_paths(
            origin.context, origin.model, future, np.atleast_2d(origin.params), *starts, checks.count("n", n)
        )
        fields = {name: self._unbatched(part) for name, part in fields.items()}
        return Paths(self.description | {"forecast": len(future)}, fields, future.times, 1 + origin.batched)
