"""From a filter's per-row logs to the estimates that were asked for."""

from typing import Any

import numpy as np

from gpusmc.engine import storing
from gpusmc.errors import warn
from gpusmc.model.structs import Struct


def population_sizes(settings: dict[str, Any], drawn: np.ndarray) -> np.ndarray:
    n = settings["n"]
    if settings["resampling"] != "branching":
        return np.broadcast_to(n, drawn.shape)
    latest = np.maximum.accumulate(np.where(drawn > 0, np.arange(drawn.shape[-1]), 0), axis=-1)
    return np.where(latest > 0, np.take_along_axis(drawn, latest, -1), n).astype(int)


def further_estimates(
    state: Struct, settings: dict[str, Any], logs: dict[str, np.ndarray], resampled: np.ndarray
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if "quantiles" in logs:
        values["quantiles"] = state.split(np.moveaxis(logs["quantiles"], -1, -3))
    if settings["additive"]:
        sums = np.concatenate([logs[f"additive {name}"][..., ::2] for name in settings["additive"]], axis=-1)
        values["additive"] = storing.split_monitors(settings["additive"], sums)
    if "lag" in logs:
        moments = logs["lag"]
        values |= {"lagged_mean": state.split(moments[..., ::2]), "lagged_var": state.split(moments[..., 1::2])}
    if "families" in logs:
        sums, n = logs["families"], settings["n"]
        values["mean_se"] = state.split(np.sqrt(sums[..., 2:]))
        if settings["variance"] is True and n > 1:
            # Lee and Whiteley (2018), whose estimate is unbiased and so may fall below zero.
            relative = 1 - (n / (n - 1)) ** (resampled[..., :-1].sum(axis=-1) + 1) * (1 - sums[..., -1, 1])
            values["log_evidence_se"] = np.sqrt(np.maximum(relative, 0))
        if len(few := np.flatnonzero(np.atleast_2d(sums[..., 0] < 10).any(axis=0))):
            warn(
                f"the ancestry has collapsed to under 10 families at row {few[0]}, so the standard errors are "
                "too small; use more particles, or a shorter variance=lag"
            )
    return values
