"""The exceptions and warnings that gpusmc raises."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path


class Error(Exception):
    """Base of every error that gpusmc raises on purpose."""


class ModelError(Error):
    """A model file cannot be rendered, parsed or compiled, or lacks something."""


class DataError(Error):
    """Data or a stored run cannot be read, or does not fit the model."""


class DeviceError(Error):
    """No device can do the work, or the work does not fit on it."""


class NumericalError(Error):
    """A weight became NaN or infinite."""


class OptionError(Error, ValueError):
    """An argument has an impossible value."""


_is_quiet = ContextVar("is_quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For trial runs, whose failures the caller deals with itself."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this package's warnings instead of giving them."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str, kind: type[Warning] = RuntimeWarning) -> None:
    """Warn at the caller's first line outside this package."""
    if _is_quiet.get() and message.startswith(("at row", "the filter collapsed")):
        return
    if (held := _held.get()) is not None:
        held.append(message)
        return
    package, frame, level = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
