"""Past rows of a filter: all of them, a rolling window, chosen rows, or the pruned tree of the last row's ancestors."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.backends.base import host_memory
from gpusmc.backends.context import Context
from gpusmc.errors import DeviceError, OptionError
from gpusmc.population.population import padded
from gpusmc.smoothers.observer import RunningFilters

PRUNE_EVERY = 16
ALTERNATIVES = (
    "Keep less: history='paths' for the ancestry alone, history=k for the last k rows, or a list of rows; "
    "or smooth on line with lag= or additive=; or use fewer particles."
)


def checked_mode(history: Any) -> bool | str | int | list[int]:
    if isinstance(history, bool | np.bool_):
        return bool(history)
    if isinstance(history, str):
        return checks.choice("kind of history", history, ["paths"])
    if isinstance(history, Integral):
        return checks.count("history", history)
    if not isinstance(history, Iterable):
        raise OptionError(f"history is True, 'paths', a number of rows or a list of rows, not {history!r}")
    return sorted({checks.count("a row in history", row, 0) for row in history})


@dataclass
class Frame:
    """One row's arrays, on the device or, when that is full, on the host."""

    n: int
    arrays: dict[str, Any]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    def host(self, name: str) -> np.ndarray:
        array = self.arrays[name]
        return array.get() if isinstance(array, Array) else np.asarray(array)

    def device(self, context: Context, name: str) -> Array:
        array = self.arrays[name]
        return array if isinstance(array, Array) else context.upload(array, array.dtype)


class History:
    def __init__(self, filters: RunningFilters, mode: bool | str | int | list[int]) -> None:
        self.filters, self.context, self.mode = filters, filters.context, mode
        self.frames: dict[int, Frame] = {}
        population = filters.population
        if mode == "paths" and population.members > 1:
            raise OptionError("history='paths' needs a single filter, not a batch")
        self.row_bytes = (
            population.members * population.stride * ((population.planes + 1) * self.context.real.itemsize + 4)
        )
        self.room = 0.7 * self.context.device.memory - sum(population.sizes)

    def reserve(self, rows: int) -> None:
        """Refuse now what would not fit by the time there are this many rows."""
        mode = self.mode
        kept = (
            rows
            if mode is True
            else min(rows, len(mode) if isinstance(mode, list) else 2 * PRUNE_EVERY if mode == "paths" else int(mode))
        )
        shared = self.context.device.kind == "cpu"
        available = 0.8 * host_memory() + (-sum(self.filters.population.sizes) if shared else max(self.room, 0))
        if kept * self.row_bytes > available:
            raise DeviceError(
                f"{kept:,} rows of history would need {checks.size_text(kept * self.row_bytes)}, and there is room for "
                f"{checks.size_text(max(available, 0))}. {ALTERNATIVES}"
            )

    def observe(self, row: int) -> None:
        if isinstance(self.mode, list) and row not in self.mode:
            return
        population = self.filters.population
        arrays: dict[str, Any] = {}
        for name, ring in {
            "states": population.states,
            "log_weights": population.log_weights,
            "ancestors": population.ancestors,
        }.items():
            if self.mode != "paths" and (len(self.frames) + 1) * self.row_bytes > self.room:
                arrays[name] = ring.get(row % population.slots)
            else:
                arrays[name] = self.context.empty(*ring.shape[1:], dtype=ring.dtype)
                arrays[name].copy_from(ring, row % population.slots, count=1)
        if self.mode != "paths" and (order := self.filters.order(row)):
            arrays["order"] = order
        self.frames[row] = Frame(population.n, arrays)
        if type(self.mode) is int:
            self.frames.pop(row - self.mode, None)
        if self.mode == "paths" and row % PRUNE_EVERY == PRUNE_EVERY - 1:
            self._prune(row)

    def _prune(self, last: int) -> None:
        """Drop particles with no descendant (Jacob, Murray and Rubenthaler, 2015). Old frames are left as they were."""
        context, planes = self.context, self.filters.population.planes
        kernels = self.filters.lineage
        for row in reversed(range(last)):
            frame, children = self.frames[row], self.frames[row + 1]
            numbers = context.empty(frame.n + 1, dtype=np.int32)
            old = children.device(context, "ancestors")
            renumbered = context.empty(*old.shape, dtype=np.int32)
            renumbered.copy_from(old)
            kernels["number_parents"](1, numbers=numbers, ancestors=renumbered, n=frame.n, children=children.n)
            count = int(numbers.get(frame.n))
            if count == frame.n:
                if row < last - PRUNE_EVERY:
                    return  # nothing earlier can have changed
                continue
            self.frames[row + 1] = Frame(children.n, children.arrays | {"ancestors": renumbered})
            kept = {
                "states": context.empty(1, planes, padded(count)),
                "ancestors": context.empty(1, padded(count), dtype=np.int32),
            }
            states, keep = frame.device(context, "states"), kernels["keep_parents"]
            keep.bind(
                kept_states=kept["states"], kept_ancestors=kept["ancestors"], kept_stride=padded(count), numbers=numbers
            )
            keep.bind(states=states, ancestors=frame.device(context, "ancestors"), stride=states.shape[-1])
            keep(context.tiles(frame.n), n=frame.n, planes=planes)
            self.frames[row] = Frame(count, kept)

    def state(self) -> dict[str, Any]:
        return {
            str(row): {"n": frame.n, **{name: frame.host(name) for name in frame.arrays}}
            for row, frame in self.frames.items()
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.frames = {int(row): Frame(state[row].pop("n"), state[row]) for row in sorted(state, key=int)}
