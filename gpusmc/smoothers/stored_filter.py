"""What the off-line smoothers work from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusmc.backends.context import Context
from gpusmc.backends.programs import Kernel, Program
from gpusmc.backends.streams import Epoch
from gpusmc.language.model import Definition
from gpusmc.runs.pacing import Pace
from gpusmc.runs.rows import DeviceRows
from gpusmc.smoothers.history import Frame


@dataclass
class StoredFilter:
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

    @property
    def last(self) -> Frame:
        return self.frames[max(self.frames)]

    def program(self, method: str) -> Program:
        """The kernels of a method, bound to all that is the same at every row."""
        context, quasi = self.context, method == "qmc"
        variables = {"method": method, "kind": self.kind, "ordered": quasi}
        program = context.program("smoothers/backward.cl", model=self.model, **variables)
        resampled = context.upload(self.resampled)
        for kernel in map(program.__getitem__, program.signatures):
            kernel.take(self.values, self.rows.arguments)
            kernel.bind(resampled=resampled, resampled_pitch=1, seed=context.seed, epoch=Epoch.SMOOTHING)
            kernel.bind(offset=0, weight_offset=0, ancestor_offset=0, first_team=0)
        return program

    def bind(self, kernel: Kernel, row: int) -> None:
        """Bind the particles of a row, and the data and ancestors of the next."""
        context, frame = self.context, self.frames[max(row, 0)]
        states = frame.device(context, "states")
        kernel.bind(
            states=states,
            log_weights=frame.device(context, "log_weights"),
            ancestors=self.frames[row + 1].device(context, "ancestors"),
            n=frame.n,
            planes=states.shape[1],
            stride=states.shape[2],
            row=row,
            record=row + 1 - self.rows.first,
            resampled_offset=max(row, 0) * self.members,
        )

    def launch_paced(self, kernel: Kernel, teams: int, pace: Pace) -> None:
        """For teams whose work grows with the particles, so that one launch of them all could be too long."""
        for first, last in pace.pieces(0, teams):
            kernel(last - first, first_team=first)
            self.context.finish()
