"""The few things that ranks do together, over an mpi4py communicator."""

import contextlib
import sys
import traceback
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import Error, OptionError


class Ranks:
    def __init__(self, comm: Any, share: float) -> None:
        if not hasattr(comm, "Allgatherv"):
            raise OptionError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        from mpi4py import MPI

        self.comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self.messages = self.bytes_of_sums = self.bytes_of_particles = 0  # received
        self.is_stopping = False  # whether all the ranks have agreed to
        hosts = comm.allgather(MPI.Get_processor_name())
        self.turn = hosts[: self.rank].count(hosts[self.rank])
        self.shares = [checks.number("share", value, 0, strict=True) for value in comm.allgather(share)]

    def bounds(self, count: int, unit: str) -> list[int]:
        """Cut `count` things into one run for each rank, in proportion to the shares."""
        if count < self.size:
            raise OptionError(f"there are fewer {unit} ({count}) than ranks ({self.size})")
        ideal = np.round(np.cumsum([0, *self.shares]) / sum(self.shares) * count).astype(int).tolist()
        for rank in range(1, self.size):
            ideal[rank] = min(max(ideal[rank], ideal[rank - 1] + 1), count - self.size + rank)
        return list(ideal)

    def own(self, bounds: Sequence[int]) -> slice:
        return slice(bounds[self.rank], bounds[self.rank + 1])

    def joined(self, own: np.ndarray, bounds: Sequence[int] | None = None) -> np.ndarray:
        """Every rank's array, joined along the first axis."""
        lengths = np.diff(bounds) if bounds else np.array(self.comm.allgather(len(own)))
        whole = np.empty((lengths.sum(), *own.shape[1:]), own.dtype)
        if whole.nbytes:
            mine = np.ascontiguousarray(own).reshape(-1).view(np.uint8)
            self.comm.Allgatherv(mine, [whole.reshape(-1).view(np.uint8), lengths * (whole.nbytes // len(whole))])
            self.messages, self.bytes_of_sums = self.messages + 1, self.bytes_of_sums + whole.nbytes - own.nbytes
        return whole

    def summed(self, counts: np.ndarray) -> np.ndarray:
        """Integers, whose sums do not depend on their order."""
        self.comm.Allreduce(np.ascontiguousarray(counts), total := np.empty_like(counts))
        self.messages, self.bytes_of_sums = self.messages + 1, self.bytes_of_sums + total.nbytes * (self.size > 1)
        return total

    def listed(self, value: Any) -> list[Any]:
        """Each rank's Python object, of any size."""
        from mpi4py.util.pkl5 import Intracomm

        return list(Intracomm(self.comm).allgather(value))

    def exchange(self, outgoing: dict[int, Sequence[np.ndarray]], sources: Sequence[int]) -> dict[int, Any]:
        from mpi4py.util.pkl5 import Intracomm  # takes messages above 2 GiB

        comm = Intracomm(self.comm)
        sends = [comm.isend(arrays, rank, tag=7301) for rank, arrays in outgoing.items()]
        received = {rank: comm.recv(source=rank, tag=7301) for rank in sources}
        for send in sends:
            send.wait()
        self.messages += len(received)
        self.bytes_of_particles += sum(array.nbytes for arrays in received.values() for array in arrays)
        return received

    def agree(self, what: str, value: Any) -> None:
        if any(other != value for other in self.comm.allgather(value)):
            raise OptionError(f"the ranks differ in their {what}")

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """An exception on one rank would leave the others waiting for ever, so it ends the job."""
        try:
            yield
        except BaseException as error:
            if self.size == 1 or self.is_stopping:
                raise
            cause = f"{type(error).__name__}: {error}" if isinstance(error, Error) else traceback.format_exc()
            print(f"gpusmc: rank {self.rank}: {cause}", file=sys.stderr, flush=True)
            self.comm.Abort(1)
            raise
