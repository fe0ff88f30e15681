"""Drawing paths by walking a filter's history backwards."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.programs import Kernel, Program
from gpusmc.backends.streams import Epoch, HostUse, on_host
from gpusmc.errors import NumericalError, OptionError
from gpusmc.population import sobol
from gpusmc.population.failures import CAUSES
from gpusmc.population.operations import Operations
from gpusmc.population.population import Population, padded
from gpusmc.runs.pacing import Pace, running
from gpusmc.smoothers.stored_filter import StoredFilter

METHODS = ("mcmc", "exact", "rejection", "qmc", "ancestry")
# Moves each path's cursor from its particle in the next row to one in this row, and records that.
Stepper = Callable[[int], None]


class _Draws:
    """Multinomial draws from the weights of any stored row."""

    def __init__(self, past: StoredFilter, count: int, epoch: int) -> None:
        self.past, self.count = past, count
        layout: dict[str, Any] = {"members": past.members, "resampling": "multinomial", "draws": count}
        self.operations = Operations(Population(past.context, past.last.n, 0, **layout), [])
        self.operations.phases.bind(epoch=epoch, first_member=past.values["first_member"])

    def __call__(self, row: int) -> Array:
        self.operations.phases.bind(log_weights=self.past.frames[row].device(self.past.context, "log_weights"))
        self.operations.count_offspring(row, self.count)
        return self.operations.parents(self.count)


class _Walk:
    """Paths as (rows, members, words, paths), filled in from the last row, and each one's cursor."""

    def __init__(self, past: StoredFilter, count: int) -> None:
        context, self.past, self.count, self.first = past.context, past, count, min(past.frames)
        shape = (len(past.frames), past.members, len(past.model.state.words), padded(count))
        context.check_fits(f"{count:,} paths", [math.prod(shape) * context.real.itemsize], "Draw fewer.")
        self.paths, self.cursors = context.empty(*shape), _Draws(past, count, Epoch.SMOOTHING)(max(past.frames))
        self.stranded = context.zeros(past.members, count, dtype=np.int32)
        self.tiles, self.row_size = past.members * context.tiles(count), math.prod(shape[1:])
        self.recorder = context.program("smoothers/lineage.cl")["record_paths"]
        self.recorder.bind(paths=self.paths, cursors=self.cursors, count=count, words=shape[2], path_pitch=shape[3])

    def offset(self, row: int) -> int:
        return (row - self.first) * self.row_size

    def bind(self, kernel: Kernel, row: int) -> Kernel:
        self.past.bind(kernel, row)
        kernel.bind(later=self.paths, later_offset=self.offset(row + 1))
        kernel.bind(cursors=self.cursors, stranded=self.stranded, paths=self.count, path_pitch=self.paths.shape[3])
        return kernel

    def record(self, row: int, follow: bool = False) -> None:
        """Copy out the cursors' particles; then, if `follow`, move the cursors to their parents."""
        states, ancestors = (self.past.frames[row].device(self.past.context, name) for name in ("states", "ancestors"))
        self.recorder.bind(states=states, ancestors=ancestors, planes=states.shape[1], stride=states.shape[2])
        self.recorder(self.tiles, paths_offset=self.offset(row), follow=follow)


def _by_metropolis(walk: _Walk, steps: int) -> Stepper:
    kernel, rows = walk.past.program("mcmc")["step_back"], walk.past.rows

    def step(row: int) -> None:
        observed = int(rows.observed[row + 1 - rows.first])
        walk.bind(kernel, row)(walk.tiles, row_offset=walk.offset(row), steps=steps, observed=observed)

    return step


def _exactly(walk: _Walk, program: Program, *, pending: bool = False) -> Stepper:
    kernel, pace = program["step_back"], Pace(walk.past.last.n)
    kernel.take({"pending": pending})

    def step(row: int) -> None:
        walk.past.launch_paced(walk.bind(kernel, row), walk.past.members * walk.count, pace)
        walk.record(row)

    return step


def _by_quasi(walk: _Walk) -> Stepper:
    past, program, bits = walk.past, walk.past.program("qmc"), walk.count.bit_length()
    directions, exactly = np.zeros((max(past.frames) + 1, 32), np.uint32), _exactly(walk, program)
    # The last row's draws are in order, so they act as the first coordinate.
    directions[walk.first : -1, :bits] = sobol.directions(len(past.frames), bits).T[-2::-1]
    program["step_back"].bind(directions=past.context.upload(directions, np.uint32))

    def step(row: int) -> None:
        program["step_back"].bind(order=past.frames[row].device(past.context, "order"))
        exactly(row)

    return step


def _by_rejection(walk: _Walk, given: float | None) -> Stepper:
    """With no given bound, the largest density met stands in, and a row is redone if that rises."""
    past, program, bound = walk.past, walk.past.program("rejection"), -np.inf if given is None else given
    kernel, finish = program["try_back"], _exactly(walk, program, pending=True)
    draws, seen = _Draws(past, past.last.n, Epoch.SMOOTHING_PROPOSALS), past.context.empty(walk.tiles)
    # Beyond this many tries the exact method, which is vectorised, is cheaper.
    kernel.bind(highest=seen, tries=max(8, past.last.n // 8))

    def step(row: int) -> None:
        nonlocal bound
        walk.bind(kernel, row).bind(proposals=draws(row))
        while True:
            kernel(walk.tiles, bound=bound)
            highest = float(seen.get().max())
            if highest <= bound + 1e-5 * (1 + abs(highest)) or not np.isfinite(highest):
                return finish(row)
            if given is not None:
                raise OptionError(f"bound={given:g} is exceeded: log_transition is {highest:g} at row {row + 1}")
            bound = highest + 0.1

    return step


def sample_paths(past: StoredFilter, count: int, method: str, steps: int, bound: float | None) -> np.ndarray:
    """Stored words, as (members, paths, rows, words)."""
    context, walk, last = past.context, _Walk(past, count), max(past.frames)
    steppers: dict[str, Callable[[], Stepper]] = {
        "mcmc": lambda: _by_metropolis(walk, steps),
        "exact": lambda: _exactly(walk, past.program("exact")),
        "rejection": lambda: _by_rejection(walk, bound),
        "qmc": lambda: _by_quasi(walk),
        "ancestry": lambda: partial(walk.record, follow=True),
    }
    step_back = steppers[method]()
    # The draws come in order, but any subset of the paths should be a fair sample. Quasi-random steps need the order.
    shuffle, shuffled_first = on_host(context.seed, HostUse.PATH_ORDER).permutation(count), method != "qmc"
    if shuffled_first:
        walk.cursors.set(walk.cursors.get()[:, shuffle])
    with running(context, len(past.frames), "row") as advance:
        for row in range(last, walk.first - 1, -1):
            if row == last:
                walk.record(row, follow=method == "ancestry")
            else:
                step_back(row)
            if row % 64 == 0:
                context.finish()
            advance(1)
    if row := walk.stranded.get().max():
        raise NumericalError(
            f"row {row}: log_transition is NaN or +inf, or allows a particle no parent. It must be the density of "
            f"what transition draws; method='ancestry' needs none. {CAUSES}"
        )
    return walk.paths.get()[..., slice(count) if shuffled_first else shuffle].transpose(1, 3, 0, 2)
