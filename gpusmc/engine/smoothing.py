"""Off-line smoothing: walking a filter's history backwards."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusmc.engine import quasi
from gpusmc.engine.context import Array, Context, Kernel
from gpusmc.engine.history import Frame
from gpusmc.engine.pacing import Pace, running
from gpusmc.engine.population import MOMENTS, Population, padded
from gpusmc.engine.rows import DeviceRows
from gpusmc.engine.toolbox import Toolbox
from gpusmc.errors import OptionError
from gpusmc.model.model import Definition

METHODS = ("mcmc", "exact", "rejection", "qmc", "ancestry")


@dataclass
class Past:
    """A finished filter's history, with what it takes to evaluate the model along it."""

    context: Context
    model: Definition
    kind: str
    frames: Mapping[int, Frame]
    rows: DeviceRows
    values: Mapping[str, Any]  # the filter's parameters and tables
    resampled: np.ndarray  # (rows, members)

    @property
    def members(self) -> int:
        return int(self.resampled.shape[1])

    def kernels(self, method: str, paired: bool = False) -> Any:
        variables = {
            "method": method,
            "kind": self.kind,
            "ordered": method == "qmc",
            "quasi": method == "qmc",
            "paired": paired,
        }
        return self.context.program("smoothing/backward.cl", model=self.model, **variables)

    def bind(self, kernel: Kernel, row: int, epoch: int) -> None:
        """Bind the particles of a row, and the data and ancestors of the next."""
        context, frame = self.context, self.frames[max(row, 0)]
        if "resampled" not in kernel.bound:
            shared = {name: self.values[name] for name in ("params", "params_pitch", "real_tables", "int_tables")}
            kernel.bind(**shared, **{name: self.rows.arguments[name] for name in ("records", "record_pitch")})
            kernel.bind(resampled=context.upload(self.resampled), resampled_pitch=1, seed=context.seed, epoch=epoch)
            kernel.bind(
                offset=0,
                weight_offset=0,
                ancestor_offset=0,
                first_team=0,
                first_member=self.values["first_member"],
            )
        states = frame.device(context, "states")
        kernel.bind(
            states=states,
            log_weights=frame.device(context, "log_weights"),
            planes=states.shape[1],
            stride=states.shape[2],
        )
        kernel.bind(
            ancestors=self.frames[row + 1].device(context, "ancestors"), resampled_offset=max(row, 0) * self.members
        )
        kernel.bind(n=frame.n, row=row, record=row + 1 - self.rows.first)


def _launch_paced(kernel: Kernel, teams: int, pace: Pace) -> None:
    """Each team's work grows with the particles, so one launch of them all could be too long."""
    for first, last in pace.pieces(0, teams):
        kernel(last - first, first_team=first)
        kernel.context.device._finish()


class _Draws:
    """Multinomial draws from the weights of any stored row."""

    def __init__(self, past: Past, count: int, epoch: int) -> None:
        frame, self.count = past.frames[max(past.frames)], count
        population = Population(past.context, frame.n, 0, members=past.members, resampling="multinomial", draws=count)
        self.tools = Toolbox(population, [])
        self.tools.phases.bind(epoch=epoch, first_member=past.values["first_member"])

    def __call__(self, frame: Frame, row: int) -> Array:
        self.tools.phases.bind(log_weights=frame.device(self.tools.context, "log_weights"))
        self.tools.count_offspring(row, self.count)
        return self.tools.parents(self.count)


class _Rejection:
    """With no given bound, the largest density met stands in, and a row is redone if that rises."""

    def __init__(self, past: Past, kernel: Kernel, count: int, bound: float | None, epoch: int) -> None:
        self.past, self.kernel, self.given, self.epoch = past, kernel, bound, epoch
        self.bound, self.teams = -np.inf if bound is None else bound, past.members * past.context.tiles(count)
        n = past.frames[max(past.frames)].n
        self.draws, self.highest = _Draws(past, n, epoch - 1), past.context.empty(self.teams)
        # Beyond this many tries the exact method, which is vectorised, is cheaper.
        kernel.bind(highest=self.highest, tries=max(8, n // 8))

    def __call__(self, row: int) -> None:
        self.past.bind(self.kernel, row, self.epoch)
        self.kernel.bind(proposals=self.draws(self.past.frames[row], row))
        while True:
            self.kernel(self.teams, bound=self.bound)
            highest = float(self.highest.get().max())
            if highest <= self.bound + 1e-5 * (1 + abs(highest)) or not np.isfinite(highest):
                return
            if self.given is not None:
                raise OptionError(f"bound={self.given:g} is exceeded: log_transition is {highest:g} at row {row + 1}")
            self.bound = highest + 0.1


def sample_paths(past: Past, count: int, method: str, steps: int, bound: float | None, epoch: int) -> np.ndarray:
    """Stored words, as (members, paths, rows, words)."""
    context, members, words, pitch = past.context, past.members, len(past.model.state.words), padded(count)
    rows = sorted(past.frames)
    context.check_fits(f"{count:,} paths", [len(rows) * members * words * pitch * context.real.itemsize], "Draw fewer.")
    paths = context.empty(len(rows), members, words, pitch)
    cursors = _Draws(past, count, epoch)(past.frames[rows[-1]], rows[-1])
    # The draws come in order, but any subset of the paths should be a fair sample.
    order = np.random.default_rng(context.seed).permutation(count)
    if method != "qmc":
        cursors.set(cursors.get()[:, order])
    record = context.program("smoothing/lineage.cl")["record_paths"]
    layout = {"cursors": cursors, "path_pitch": pitch}
    record.bind(paths=paths, count=count, words=words, follow=method == "ancestry", **layout)
    tiles, row_size = members * context.tiles(count), members * words * pitch
    if method != "ancestry":
        program, pace = past.kernels(method, method == "mcmc" and steps % 2 == 0), Pace(past.frames[rows[-1]].n)
        kernels = [program[name] for name in program.signatures]
        for kernel in kernels:
            kernel.bind(later=paths, paths=count, **layout)
        if method != "mcmc":
            directions = np.zeros((rows[-1] + 1 if method == "qmc" else 0, 32), np.uint32)
            if method == "qmc":
                # The last row's draws are in order, so they act as the first coordinate.
                directions[rows[0] : -1, : count.bit_length()] = quasi.directions(len(rows), count.bit_length()).T[
                    -2::-1
                ]
            kernels[0].bind(
                directions=context.upload(directions, np.uint32), order=cursors, pending=method == "rejection"
            )
        reject = _Rejection(past, kernels[1], count, bound, epoch) if method == "rejection" else None
    with running(context, len(rows), "row") as advance:
        for place, row in reversed(list(enumerate(rows))):
            frame = past.frames[row]
            if method != "ancestry" and row < rows[-1]:
                for kernel in kernels:
                    kernel.bind(later_offset=(place + 1) * row_size)
                past.bind(kernels[0], row, epoch)
                if method == "mcmc":
                    kernels[0](tiles, steps=steps, observed=int(past.rows.observed[row + 1 - past.rows.first]))
                else:
                    if reject:
                        reject(row)
                    if method == "qmc":
                        kernels[0].bind(order=frame.device(context, "order"))
                    _launch_paced(kernels[0], members * count, pace)
            states = frame.device(context, "states")
            record.bind(
                states=states,
                ancestors=frame.device(context, "ancestors"),
                planes=states.shape[1],
                stride=states.shape[2],
            )
            record(tiles, paths_offset=place * row_size)
            if place % 64 == 0:
                context.device._finish()
            advance(1)
    return paths.get()[..., order if method == "qmc" else slice(count)].transpose(1, 3, 0, 2)


def two_filter_moments(past: Past, backward: Mapping[int, Frame]) -> np.ndarray:
    """Smoothed means and variances, interleaved, as (rows, members, 2 words). `backward` runs from the end."""
    context, words, n = past.context, past.model.state.words, backward[0].n
    population = Population(context, n, len(words), members=past.members, columns=len(words))
    tools, kernel, pace = (
        Toolbox(population, [word.integer for word in words]),
        past.kernels("two-filter")["step_back"],
        Pace(n),
    )
    kernel.bind(
        cursors=population["ends"],
        later_offset=0,
        paths=n,
        path_pitch=population.stride,
        smoothed_weights=population.log_weights,
    )
    moments = []
    with running(context, len(backward), "row") as advance:
        for row in range(len(backward)):
            frame = backward[len(backward) - 1 - row]
            states = frame.device(context, "states")
            past.bind(kernel, row - 1, 0)
            kernel.bind(later=states, later_weights=frame.device(context, "log_weights"))
            _launch_paced(kernel, past.members * n, pace)
            tools.phases.bind(states=states)
            moments.append(tools.weigh()[:, MOMENTS:])
            advance(1)
    return np.array(moments)
