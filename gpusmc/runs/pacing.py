"""Cutting long runs into short pieces, for the progress bar, display watchdogs and Ctrl-C."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from gpusmc.backends.context import Context

PIECE_SECONDS = 0.1
FIRST_PIECE_WORK = 2**21


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends, so that host and device still agree. A second one gets through."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    held: list[Any] = []

    def hold(*arguments: Any) -> None:
        held.extend(arguments)
        signal.signal(signal.SIGINT, previous)

    previous: Any = signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        previous(*held)


@contextlib.contextmanager
def timed(context: Context) -> Iterator[None]:
    started = time.perf_counter()
    try:
        yield
    finally:
        if context.profile:
            context.profile.total_seconds += time.perf_counter() - started


@contextlib.contextmanager
def running(context: Context, total: float | None, unit: str) -> Iterator[Any]:
    """Time a run for its profile, and yield a function that advances its progress bar."""
    shown = context.progress if context.progress is not None else sys.stderr is not None and sys.stderr.isatty()
    with timed(context):
        if shown:
            from tqdm import tqdm

            with tqdm(total=total, unit=unit, delay=0 if context.progress else 1, leave=False) as bar:
                yield bar.update
        else:
            yield lambda done: None


class Pace:
    """Sizes pieces of work to take about a tenth of a second. Results never depend on the sizes."""

    def __init__(self, work_each: float, fixed: int | None = None) -> None:
        self.fixed, self.size = fixed, fixed or max(1, int(FIRST_PIECE_WORK / max(work_each, 1)))

    def pieces(self, first: int, last: int, most: int = 2**30) -> Iterator[tuple[int, int]]:
        """The caller waits for the device before asking for the next piece."""
        while first < last:
            end, started = min(last, first + min(self.size, most)), time.perf_counter()
            yield first, end
            fitting = (end - first) * PIECE_SECONDS / max(time.perf_counter() - started, 1e-6)
            self.size = self.fixed or max(1, int(min(fitting, 8 * self.size)))
            first = end
