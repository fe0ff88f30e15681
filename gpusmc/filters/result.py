"""A filter's result, and what can be computed from it afterwards: smoothing and forecasts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.backends.context import Context
from gpusmc.backends.streams import Epoch, HostUse, on_host
from gpusmc.errors import OptionError
from gpusmc.filters.estimates import further_estimates, population_sizes, resampled_rows
from gpusmc.filters.log import RowChain
from gpusmc.filters.simulation import blank_rows, run_paths
from gpusmc.io.series import Rows, Series
from gpusmc.language.model import Definition
from gpusmc.population import sobol, storing
from gpusmc.population.operations import Operations
from gpusmc.population.population import Population, normalised
from gpusmc.population.records import MOMENTS
from gpusmc.results.base import Named, elements
from gpusmc.results.paths import Paths
from gpusmc.results.populations import PopulationResult, summaries
from gpusmc.results.snapshots import Snapshot
from gpusmc.runs.rows import DeviceRows, uses_substeps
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

    @property
    def rows(self) -> Rows:
        return self.chain.whole


class FilterResult(PopulationResult):
    """Adds `times` and `failed`, and, when the filter was asked for them, the estimates below."""

    failed: Any
    quantiles: Named | None = None  # (probabilities, rows)
    lagged_mean: Named | None = None
    lagged_var: Named | None = None
    additive: Named | None = None

    def __init__(
        self, description: dict[str, Any], snapshot: Snapshot, origin: Origin, logs: Named, log_evidence: np.ndarray
    ) -> None:
        """`logs` are (members, rows, ...), with no axis of members unless this is a batch."""
        state, settings, reports = origin.model.state, description["options"], logs["reports"]
        self._origin, self._reports = origin, reports
        super().__init__(
            description,
            origin.context.profile,
            snapshot,
            **summaries(state, reports),
            **further_estimates(state, settings, logs),
            log_evidence=log_evidence if origin.batched else float(log_evidence),
            failed=~np.isfinite(log_evidence) if origin.batched else not np.isfinite(log_evidence),
            monitors=storing.split_monitors(settings["monitors"], reports[..., MOMENTS + 2 * len(state.words) :: 2]),
        )

    # These three take time in proportion to all the rows so far, so an update leaves them until they are asked for.
    @cached_property
    def times(self) -> np.ndarray:
        return self._origin.rows.times[-self.ess.shape[-1] :]

    @cached_property
    def resampled(self) -> np.ndarray:  # type: ignore[override]
        return resampled_rows(self.description["options"], self._reports)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Constant, except under branching."""
        return population_sizes(self.description["options"], self._reports)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_origin"} | {"times": self.times}

    def _columns(self) -> Named:
        return {"time": self.times}

    def table(self) -> Named:
        columns, lead = super().table(), self.ess.ndim
        extras = {"lagged_mean_": self.lagged_mean, "lagged_var_": self.lagged_var, "additive_": self.additive}
        for place, probability in enumerate(self.description["options"]["quantiles"] or ()):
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
        if frame is None or self.description["options"]["history"] == "paths":
            raise OptionError(
                f"row {row} is not stored whole; the history holds {len(frames)} rows, up to {max(frames)}"
            )
        state = self._origin.model.state
        words = self._unbatched(frame.host("states")[:, : len(state.words), : frame.n].swapaxes(1, 2))
        weights = normalised(frame.host("log_weights")[:, : frame.n].astype(np.float64))
        return state.unpack(words), self._unbatched(weights), self._unbatched(frame.host("ancestors")[:, : frame.n])

    def _past(self, purpose: str, *functions: str, seed: int | None = None) -> StoredFilter:
        frames, origin, options = self._frames(purpose), self._origin, self.description["options"]
        if sorted(frames) != list(range(min(frames), len(self.times))):
            raise OptionError(f"{purpose} needs consecutive rows of history, up to the last")
        partial = options["history"] == "paths" or options["resampling"] == "branching"
        if functions and (partial or uses_substeps(origin.model, origin.rows)):
            raise OptionError("with history='paths', sub-steps or branching, the only smoother is method='ancestry'")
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
        if method == "qmc" and (not self.description["options"]["qmc"] or len(past.frames) > sobol.MOST_DIMENSIONS):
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

    def forecast(self, rows: int | Series, n: int = 1000) -> Paths:
        """`n` paths of states, and of observations if the model has `observe`, over further rows."""
        n = checks.count("n", n)
        if not hasattr(self, "_origin") or self._origin.batched or self.failed or abs(self.weights.sum() - 1) > 1e-3:
            raise OptionError("a forecast needs one filter that has not failed, in the one process that ran it")
        origin = self._origin
        context, model = origin.context, origin.model
        future = blank_rows(model, rows, origin.chain.tail())
        values = np.hstack([self.particles[name].reshape(len(self.weights), -1) for name in model.state.named])
        last, starts = (
            Population(context, size, values.shape[1], draws=n, epoch=Epoch.FORECAST) for size in (len(values), n)
        )
        last.set_words(0, model.state.pack(values, context.real)[None])
        with np.errstate(divide="ignore"):
            last.set_log_weights(0, np.log(self.weights)[None])
        operations = Operations(last, [])
        operations.count_offspring(future.first, n)
        operations.gather(starts)
        fields = run_paths(context, model, future, origin.params, n, starts.states)
        order = on_host(context.seed, HostUse.FORECAST_ORDER).permutation(n)
        return Paths(
            self.description | {"forecast": len(future)},
            {name: part[order] for name, part in fields.items()},
            future.times,
            1,
        )
