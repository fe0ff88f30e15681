"""The result of filtering a panel."""

from functools import cached_property
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.filters.result import FilterResult, Origin
from gpusmc.filters.simulation import blank_rows, forecast_paths
from gpusmc.io.sources import Panel
from gpusmc.population.records import ESS, MOMENTS
from gpusmc.results.base import Named, elements, spread_text
from gpusmc.results.paths import Paths
from gpusmc.results.snapshots import Snapshot


class PanelResult(FilterResult):
    """Everything has an axis of `units`, after that of a batch. Beyond a unit's `lengths` its estimates are NaN.

    `particles` and `weights` have one leading axis, in which the units of each member of a batch follow each other.
    """

    def __init__(
        self, description: dict[str, Any], snapshot: Snapshot, origin: Origin, logs: Named, log_evidence: np.ndarray
    ) -> None:
        self.units, self.lengths = origin.rows.names, origin.rows.lengths
        self._is_real = np.arange(len(origin.rows)) < self.lengths[:, None]
        logs = {name: values.copy() for name, values in logs.items()}
        ended = np.broadcast_to(~self._is_real, logs["reports"].shape[:-1])
        for name, values in logs.items():
            values[..., MOMENTS * (name == "reports") :][ended] = np.nan
        logs["reports"][..., ESS][ended] = np.nan
        super().__init__(description, snapshot, origin, logs, log_evidence)

    @cached_property
    def times(self) -> np.ndarray:
        """Each unit's times."""
        return np.asarray(self._origin.rows.times)

    def _at_last_row(self, values: np.ndarray) -> np.ndarray:
        return values[..., np.arange(len(self.units)), self.lengths - 1, :]

    def _axes(self) -> tuple[str, ...]:
        return "member", "unit", "row"

    def table(self) -> Named:
        """A line for each row that a unit has. `unit` is its name."""
        columns = super().table()
        kept = np.broadcast_to(self._is_real, self.ess.shape).ravel()
        columns["unit"] = np.array(self.units)[columns["unit"]]
        return {name: values[kept] for name, values in columns.items()}

    def _observations(self) -> Named:
        origin = getattr(self, "_origin", None)
        return elements(origin.model.data.split(origin.rows.units[0].values), 1) if origin else {}

    def _facts(self) -> dict[str, str]:
        totals, lengths = self.log_evidence.sum(axis=-1), self.lengths
        return {
            "particles": f"{self._settings['n']:,}",
            "units": (
                f"{len(lengths):,}, of {lengths.min():,} to {lengths.max():,} rows; {self.failed.sum()} filters failed"
            ),
            "log-evidence": f"{spread_text(totals) if totals.ndim else f'{totals:.3f}'}, over all units",
            "ESS": f"least {np.nanmin(self.ess):,.0f}",
        }

    def forecast(self, rows: Any, n: int = 1000) -> Panel:  # type: ignore[override]
        """A Panel of each unit's `n` paths beyond its own last row. `rows` is as for one filter, or a Panel of such."""
        (particles, weights), origin, found = self._starts(), self._origin, {}
        if isinstance(rows, Panel) and list(rows) != self.units:
            raise OptionError("a Panel of further rows must have the same units, in the same order")
        for place, (name, past) in enumerate(zip(self.units, origin.rows.units, strict=True)):
            future = blank_rows(origin.model, rows[name] if isinstance(rows, Panel) else rows, past.tail())
            own = slice(place, None, len(self.units))
            fields = forecast_paths(
                origin.context,
                origin.model,
                future,
                origin.params[own],
                particles[own],
                weights[own],
                checks.count("n", n),
                place,
            )
            lead = self.log_evidence.ndim
            fields = {field: part.reshape(part.shape[2 - lead :]) for field, part in fields.items()}
            found[name] = Paths(self.description | {"forecast": len(future), "unit": name}, fields, future.times, lead)
        return Panel(found)
