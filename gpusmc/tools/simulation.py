"""Simulating any model."""

from collections.abc import Mapping
from typing import Any, Unpack

from gpusmc.backends.context import Context, DeviceOptions
from gpusmc.filters.simulation import simulate_panel, simulate_states
from gpusmc.io.series import Panel
from gpusmc.language.model import definition_of
from gpusmc.runs.algorithm import ModelLike
from gpusmc.samplers.predictive import simulate_static


def simulate(
    model: ModelLike,
    rows: Any,
    *,
    params: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    **options: Unpack[DeviceOptions],
) -> Any:
    """Draw states and observations. For uneven times, sub-steps or covariates, pass `Series(rows, time=...)`.

    In place of a number of rows, data gives its own times and covariates, and a `Panel` gives a Panel of simulations.

    A static model takes a number of rows, or a table of what it reads. Those of its parameters that have neither a
    value nor a default are drawn from the prior.
    """
    definition = definition_of(model)
    if isinstance(rows, Panel) and definition.state:
        return simulate_panel(Context(**options), definition, rows, params, replicates)
    run = simulate_states if definition.state else simulate_static
    return run(Context(**options), definition, rows, params, replicates)
