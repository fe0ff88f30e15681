"""The further estimates that a filter can be asked for: the observers that make them, and their final form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc.errors import warn
from gpusmc.filters.batch import Filters
from gpusmc.filters.observers import Families, Quantiles
from gpusmc.language.structs import Struct
from gpusmc.population import storing
from gpusmc.population.records import DRAWN_BEFORE, MOMENTS, RESAMPLE
from gpusmc.smoothers.observer import Observer
from gpusmc.smoothers.on_line import Additive, FixedLag


def observers_for(filters: Filters, settings: Mapping[str, Any], scored: Sequence[int]) -> dict[str, Observer]:
    """`scored` lists the parameter words whose score comes from the model's densities."""
    chosen: dict[str, Observer] = {
        f"additive {name}": Additive(filters, size, settings["additive_method"], name)
        for name, size in settings["additive"].items()
    }
    if scored:
        chosen["score"] = Additive(filters, len(scored), settings["additive_method"], scored=scored)
    if settings["quantiles"]:
        chosen["quantiles"] = Quantiles(filters, settings["quantiles"])
    if settings["lag"]:
        chosen["lag"] = FixedLag(filters, settings["lag"])
    if variance := settings["variance"]:
        chosen["families"] = Families(filters, None if variance is True else variance)
    return chosen


def running_scores(logs: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """The score given the rows so far, with its `count` words along the last axis."""
    return logs["score"][..., ::2] if "score" in logs else logs["reports"][..., -2 * count :: 2]


def resampled_rows(settings: Mapping[str, Any], reports: np.ndarray) -> np.ndarray:
    resampled = reports[..., RESAMPLE] > 0
    if settings["kind"] == "auxiliary":
        resampled[..., :-1] = reports[..., 1:, DRAWN_BEFORE] > 0  # decided once the next row is known
    return resampled


def population_sizes(settings: Mapping[str, Any], reports: np.ndarray) -> np.ndarray:
    n, drawn = settings["n"], reports[..., DRAWN_BEFORE]
    if settings["resampling"] != "branching":
        return np.broadcast_to(n, drawn.shape)
    latest = np.maximum.accumulate(np.where(drawn > 0, np.arange(drawn.shape[-1]), 0), axis=-1)
    return np.where(latest > 0, np.take_along_axis(drawn, latest, -1), n).astype(int)


def further_estimates(state: Struct, settings: Mapping[str, Any], logs: Mapping[str, np.ndarray]) -> dict[str, Any]:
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
            generations = resampled_rows(settings, logs["reports"])[..., :-1].sum(axis=-1) + 1
            relative = 1 - (n / (n - 1)) ** generations * (1 - sums[..., -1, 1])
            values["log_evidence_se"] = np.sqrt(np.maximum(relative, 0))
        if len(few := np.flatnonzero(np.atleast_2d(sums[..., 0] < 10).any(axis=0))):
            warn(
                f"the ancestry has collapsed to under 10 families at row {few[0]}, so the standard errors are "
                "too small; use more particles, or a shorter variance=lag"
            )
    return values


def averages(
    state: Struct, settings: Mapping[str, Any], found: Mapping[str, np.ndarray], failed: np.ndarray, scored: int
) -> dict[str, np.ndarray]:
    """The means of all that the model's functions wrote, under labels for a warning. Failed rows count as zero."""
    means, size = np.where(failed[..., None], 0, found["reports"][..., MOMENTS::2]), len(state.words)
    named = {f"the state's {name}": values for name, values in state.split(means[..., :size]).items()}
    monitors = storing.split_monitors(settings["monitors"], means[..., size:])
    named |= {f"the monitor {name}": values for name, values in monitors.items()}
    if scored:
        named["the score"] = np.where(failed[..., None], 0, running_scores(found, scored))
    for name in settings["additive"]:
        sums = np.where(failed[..., None], 0, found[f"additive {name}"][..., ::2])
        named[f"the sum of {name}, or the log_transition that weights it,"] = sums
    return named
