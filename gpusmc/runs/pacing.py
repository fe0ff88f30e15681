"""Cutting long runs into short pieces, for the progress bar, display watchdogs and Ctrl-C."""

import _signal  # `signal` turns each handler into an enum, which takes as long as a small filter's row
import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from gpusmc.backends.context import Context
from gpusmc.backends.profile import Profile
from gpusmc.backends.waiting import Interrupt

PIECE_SECONDS = 0.1
FIRST_PIECE_WORK = 2**21
SIGINT, NOTHING = _signal.SIGINT, contextlib.nullcontext()


class Uninterrupted:
    """Holds back Ctrl-C until its block ends, so that host and device still agree. A second one gets through."""

    previous: Any = None
    held: tuple[Any, ...] = ()

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread() and callable(_signal.getsignal(SIGINT)):
            self.previous = _signal.signal(SIGINT, self.hold)

    def hold(self, *arguments: Any) -> None:
        self.held, Interrupt.pending = arguments, (self.release, time.monotonic())
        _signal.signal(SIGINT, self.previous)

    def __exit__(self, failure: Any, *_: Any) -> None:
        if self.previous:
            _signal.signal(SIGINT, self.previous)
        if self.held:
            Interrupt.pending = None
            if failure is None:
                self.release()

    def release(self) -> None:
        held, self.held, Interrupt.pending = self.held, (), None
        self.previous(*held)


class _Timer:
    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def __enter__(self) -> None:
        self.started = time.perf_counter()

    def __exit__(self, *_: Any) -> None:
        self.profile.total_seconds += time.perf_counter() - self.started


def timed(context: Context) -> contextlib.AbstractContextManager[None]:
    return _Timer(context.profile) if context.profile else NOTHING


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
