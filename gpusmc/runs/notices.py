"""A scheduler's signals, which a run with a checkpoint answers by saving first."""

import contextlib
import signal
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpusmc.backends.waiting import Interrupt
from gpusmc.population.ranks import Ranks
from gpusmc.process import handling

WARNING = getattr(signal, "SIGUSR1", None)  # the one that does not end the run


class Notices:
    """Holds signals back until the run can be saved. Over ranks, a signal to any is a signal to all."""

    def __init__(self, ranks: Ranks | None) -> None:
        self.ranks = ranks if ranks and ranks.size > 1 else None
        self.numbers = [signal.SIGTERM, *[WARNING] * bool(WARNING), *[signal.SIGINT] * bool(self.ranks)]
        self.heard: set[int] = set()
        self.agreed: list[int] = []
        self.stack = contextlib.ExitStack()

    def _hear(self, number: int, _: Any) -> None:
        if number != WARNING and number in self.heard:
            self._pass_on([number])  # the second does not wait
        self.heard.add(number)
        if number != WARNING:
            Interrupt.pending = lambda: self._pass_on([number]), time.monotonic()

    def _listen(self) -> None:
        self.stack.enter_context(handling(self.numbers, self._hear))  # type: ignore[arg-type]

    def _pass_on(self, numbers: list[int]) -> None:
        """To the handlers that were there before, which may end the process or raise."""
        self.heard.difference_update(numbers)
        Interrupt.pending = None
        self.stack.close()
        for number in numbers:
            if number != WARNING or callable(signal.getsignal(number)):
                signal.raise_signal(number)
        self._listen()

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        with self.stack:
            self._listen()
            yield
            self._pass_on(sorted(self.heard))

    def calls_for_saving(self, is_due: bool) -> bool:
        votes = np.array([is_due, *(number in self.heard for number in self.numbers)], np.int32)
        votes = self.ranks.summed(votes) if self.ranks else votes
        self.agreed = [number for number, vote in zip(self.numbers, votes[1:], strict=True) if vote and number]
        return bool(votes.any())

    def answer(self) -> None:
        """Once the run is saved."""
        if self.agreed:
            if self.ranks:
                self.ranks.is_stopping = True
            self._pass_on(self.agreed)
            if self.ranks:
                self.ranks.is_stopping = False
