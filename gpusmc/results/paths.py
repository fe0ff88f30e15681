"""Results that are paths over rows: simulated, forecast or smoothed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpusmc.io.sources import Simulated, Timing
from gpusmc.results.base import Result, beside, elements, long_table, spread_text


class Paths(Result, Simulated, Mapping[str, np.ndarray]):
    """A mapping from each field to its values, as (paths, rows), after a batch's axis if there is one.

    A single simulation has no axis of paths, and can be passed to any algorithm as its data. It brings its times,
    `start`, `max_step` and covariates along. For a static model, `params` holds the parameters of each draw.
    """

    def __init__(
        self,
        description: dict[str, Any],
        fields: dict[str, np.ndarray],
        times: np.ndarray,
        lead: int,
        observations: Any = None,
        timing: Timing | None = None,
        params: dict[str, np.ndarray] | None = None,
    ) -> None:
        super().__init__(description)
        self._timing, self.params = timing, params
        self._fields, self._lead, self._seen, self.times = fields, lead, observations or {}, times

    def _observations(self) -> dict[str, np.ndarray]:
        return self._seen

    def __getitem__(self, name: str) -> np.ndarray:
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def table(self) -> dict[str, np.ndarray]:
        """A single path as it is; for many, each row's mean, variance and 5%, 50% and 95% quantiles."""
        columns = elements(self._fields, self._lead + 1)
        if self._lead:
            summaries: dict[str, np.ndarray] = {}
            for name, values in columns.items():
                low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], axis=-2)
                moments = {"mean": values.mean(-2, dtype=np.float64), "var": values.var(-2, dtype=np.float64)}
                summaries |= {
                    f"{label}_{name}": part
                    for label, part in (moments | {"q5": low, "q50": middle, "q95": high}).items()
                }
            columns = summaries
        return long_table(beside({"time": self.times}, columns), "member", "row")

    def _facts(self) -> dict[str, str]:
        shape = next(iter(self._fields.values())).shape
        found = self.description.get("log_evidence")
        evidence = {} if found is None else {"log-evidence": spread_text(found) if np.ndim(found) else f"{found:.3f}"}
        return evidence | {
            "paths": f"{shape[self._lead - 1] if self._lead else 1:,}",
            "rows": f"{len(self.times):,}",
            "fields": ", ".join(self),
        }

    def _posterior(self) -> dict[str, np.ndarray]:
        return {name: values[(None,) * (2 - self._lead)] for name, values in self._fields.items()}
