"""Waiting for a launch that may never end, in a way that Ctrl-C can cut short.

Python runs no signal handler while the main thread is inside a driver, so another thread does the waiting.
"""

import ctypes
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

from gpusmc.backends.base import Device
from gpusmc.process import after_fork

GRACE_SECONDS = 5  # that an interrupt is held back for a launch to end; or twice the longest so far, if that is more


class _Waiter:
    """A thread that runs what it is given."""

    def __init__(self) -> None:
        self.work: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()
        self.outcomes: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()
        self.longest = 0.0
        threading.Thread(target=self._serve, name="gpusmc waiter", daemon=True).start()

    def _serve(self) -> None:
        while True:
            try:
                self.work.get()()
            except Exception as error:
                self.outcomes.put(error)
            else:
                self.outcomes.put(None)


class Interrupt:
    """What to call to stop waiting, and when it was asked for. Whoever holds a signal back sets this."""

    pending: tuple[Callable[[], Any], float] | None = None


_idle: list[_Waiter] = []
after_fork(_idle.clear)


def interruptibly(device: Device, wait: Callable[[], Any], *in_use: Any) -> None:
    """If the wait is given up, the device is refused until the launch ends, and `in_use` is never freed."""
    if threading.current_thread() is not threading.main_thread():
        wait()
        return
    waiter, started = _idle.pop() if _idle else _Waiter(), time.monotonic()
    try:
        waiter.work.put(wait)
        while True:
            try:
                error = waiter.outcomes.get(timeout=0.2)
                break
            except queue.Empty:
                if (pending := Interrupt.pending) and time.monotonic() - pending[1] > max(
                    GRACE_SECONDS, 2 * waiter.longest
                ):
                    pending[0]()
    except BaseException:
        # Freeing a busy queue would wait for it, even as Python exits.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((device, wait, in_use)))
        if device.backend != "host":
            device._refuse(
                "is still busy with a launch that was interrupted; if the model loops for ever, restart Python"
            )
            waiter.work.put(device._accept)
        raise
    waiter.longest = max(waiter.longest, time.monotonic() - started)
    _idle.append(waiter)
    if error:
        raise error
