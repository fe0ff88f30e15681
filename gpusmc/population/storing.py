"""Populations to and from the host, in a form that does not depend on the device or the number of ranks."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusmc.io.shares import Share
from gpusmc.language.structs import Struct
from gpusmc.population.population import Population
from gpusmc.population.ranks import Ranks

KEPT = ("evidence", "lost", "log_mean", "ess", "resample", "failure", "failed_row", "heaviest", "offset")


def shared_out(population: Population, values: np.ndarray, ranks: Ranks | None, members_axis: int = 1) -> Any:
    """For a checkpoint: an array that has this process's members on one axis, and its particles on the last."""
    return Share(values, values.ndim - 1 if population.ranks else members_axis) if ranks and ranks.size > 1 else values


def dump(population: Population, row: int, ranks: Ranks | None = None, apart: int | None = None) -> dict[str, Any]:
    """The population at a row, and at earlier rows if its ring keeps history.

    The planes from `apart` on are stored as "labels".
    """
    depth = min(population.slots, row + 1) if population.ancestors.nbytes else 1
    slots, own = [(row - back) % population.slots for back in range(depth)], population.own
    arrays = {
        "states": np.array([population.states.get(slot)[..., :own] for slot in slots]),
        "log_weights": np.array(
            [population.log_weights.get(slot % population.weight_slots)[..., :own] for slot in slots]
        ),
    }
    if population.ancestors.nbytes:
        arrays["ancestors"] = np.array([population.ancestors.get(slot)[..., :own] for slot in slots])
    if apart is not None:
        arrays["states"], arrays["labels"] = np.split(arrays["states"], [apart], axis=2)
    status = population.status.get()
    if ranks:
        arrays = {name: shared_out(population, values, ranks) for name, values in arrays.items()}
        status = status if population.ranks else ranks.joined(status)
    return arrays | {name: status[name] for name in KEPT}


def restore(population: Population, row: int, stored: Mapping[str, np.ndarray], members: slice = slice(None)) -> None:
    own = slice(population.first, population.first + population.own)
    for back in range(len(stored["states"])):
        parts = [stored[name][back, members, :, own] for name in ("states", "labels") if name in stored]
        population.set_words(row - back, np.concatenate(parts, 1, dtype=population.states.dtype).swapaxes(1, 2))
        population.set_log_weights(row - back, stored["log_weights"][back, members, own])
        if "ancestors" in stored:
            population.ancestors.set(
                population.with_padding(stored["ancestors"][back, members, own]), (row - back) % population.slots
            )
    status = np.zeros(population.members, population.status.dtype)
    for name in KEPT:
        status[name] = stored[name][members]
    population.status.set(status)


def views(population: Population, struct: Struct, row: int, batched: bool) -> dict[str, Any]:
    """Each field as (elements, particles), or just (particles,), after a batch's axis."""
    states, named = population.states, {}
    for field in struct.fields:
        dtype = np.dtype(np.int32) if field.integer and states.dtype == np.float32 else states.dtype
        whole = states.view(row % population.slots, dtype)
        span = struct.spans[field.name]
        named[field.name] = whole[slice(None) if batched else 0, span if field.shape else span.start, : population.own]
    return named


def split_monitors(sizes: Mapping[str, int], values: np.ndarray) -> dict[str, np.ndarray]:
    """A monitor of one number has no axis for it."""
    places = zip(sizes.items(), itertools.accumulate(sizes.values()), strict=True)
    return {name: values[..., end - 1 if size == 1 else slice(end - size, end)] for (name, size), end in places}
