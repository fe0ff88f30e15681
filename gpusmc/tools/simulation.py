"""Simulating any model."""

from collections.abc import Mapping
from typing import Any, Unpack

from gpusmc.backends.context import Context, DeviceOptions
from gpusmc.filters.simulation import simulate_panel, simulate_states
from gpusmc.io.sources import Panel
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
    """Draw states and observations from a model. What it returns can be passed on as data.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        rows: a number; `Series(number, time=...)` for uneven times, sub-steps or covariates; or data, which gives its
            own. A `Panel` gives a Panel of simulations. A static model takes a number, or a table of what it reads.
        params: values in place of the defaults. A static model's that have neither are drawn from the prior.
        replicates: makes this many, along a leading axis.
        **options: `seed`, `precision`, `device`, `progress`, `profile` and `generator`; see `ParticleFilter`.

    Example:
        y = gpusmc.simulate("ar1", 100, seed=1)["y"]
    """
    definition = definition_of(model)
    if isinstance(rows, Panel) and definition.state:
        return simulate_panel(Context(**options), definition, rows, params, replicates)
    run = simulate_states if definition.state else simulate_static
    return run(Context(**options), definition, rows, params, replicates)
