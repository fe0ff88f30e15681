"""Being a guest in another program's process: its threads, forks, signal handlers and environment."""

import contextlib
import ctypes
import os
import signal
import threading
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator


def after_fork(action: Callable[[], None]) -> Callable[[], None]:
    """Run this in each forked child."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)
    return action


class Lock:
    """Use as `with lock.held`. A forked child gets a new one, since the thread that held it is not there."""

    _all: "weakref.WeakSet[Lock]" = weakref.WeakSet()

    def __init__(self) -> None:
        self.held = threading.RLock()
        self._all.add(self)


@after_fork
def _renew_locks() -> None:
    for lock in list(Lock._all):
        lock.held = threading.RLock()


_shared_state = Lock()


@contextlib.contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    """Python's warning filters are shared, so threads take turns to change them."""
    with _shared_state.held, warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


@contextlib.contextmanager
def environment(**values: str) -> Iterator[None]:
    """Set variables for a library that reads them as it loads, then undo that and whatever it set itself."""
    with _shared_state.held:
        before = {name: os.environ.get(name) for name in (*values, "PYOPENCL_HOME", "HWLOC_PLUGINS_PATH")}
        os.environ.update(values)
        try:
            yield
        finally:
            for name, value in before.items():
                if value is None:
                    os.environ.pop(name, None)
                    os.unsetenv(name)  # C code may have set it unseen
                else:
                    os.environ[name] = value


@contextlib.contextmanager
def handlers_kept() -> Iterator[None]:
    """Some libraries take signals over as they load, unknown to Python: LLVM takes fifteen."""
    if os.name != "posix":
        yield
        return
    # PoCL needs SIGFPE, or a kernel's integer division by zero would end the process.
    numbers = [number for number in range(1, 32) if number not in (signal.SIGKILL, signal.SIGSTOP, signal.SIGFPE)]
    sigaction, saved = ctypes.CDLL(None).sigaction, {}
    with _shared_state.held:
        for number in numbers:
            saved[number] = ctypes.create_string_buffer(512), signal.getsignal(number)
            sigaction(number, None, saved[number][0])
        try:
            yield
        finally:
            for number, (action, handler) in saved.items():
                now = signal.getsignal(number)
                if now is handler or (callable(now) and callable(handler)):
                    sigaction(number, action, None)


@contextlib.contextmanager
def handling(numbers: Iterable[int], handler: Callable[..., None]) -> Iterator[None]:
    """Take those of these signals that are not ignored, for a while. Only the main thread can."""
    with contextlib.ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if (before := signal.getsignal(number)) is not signal.SIG_IGN:
                if os.name == "posix":  # C code may have a handler that Python does not know of
                    sigaction, action = ctypes.CDLL(None).sigaction, ctypes.create_string_buffer(512)
                    sigaction(number, None, action)
                    stack.callback(sigaction, number, action, None)
                stack.callback(signal.signal, number, before or signal.SIG_DFL)
                signal.signal(number, handler)
        yield
