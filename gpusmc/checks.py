"""Checks on arguments, so that every algorithm words its refusals alike."""

import difflib
import math
import secrets
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from gpusmc.errors import OptionError, warn

LARGEST_COUNT = 2**30


def count(name: str, value: Any, least: int = 1, most: int = LARGEST_COUNT) -> int:
    """A whole number; 1e6 is one."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= most or value % 1:  # type: ignore[operator]
        raise OptionError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}")
    return int(value)  # type: ignore[call-overload]


def seed(value: Any) -> int:
    """If none is given, one of 53 bits, which survives JSON and spreadsheets' doubles.

    A NumPy generator is drawn from, as NumPy's own functions would.
    """
    if hasattr(value, "generate_state"):
        return int(value.generate_state(1, np.uint64)[0] >> np.uint64(11))
    if hasattr(value, "random_raw"):
        value = np.random.Generator(value)
    if hasattr(value, "standard_normal"):
        return int.from_bytes(value.bytes(8), "little") >> 11
    return secrets.randbits(53) if value is None else count("seed", value, 0, 2**64 - 1)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf, *, strict: bool = False) -> float:
    """A finite number in a range, which excludes its ends if `strict`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        given = float(value)
        if math.isfinite(given) and (least < given < most if strict else least <= given <= most):
            return given
    wanted = f"{'strictly ' if strict else ''}between {least:g} and {most:g}"
    raise OptionError(f"{name} must be a finite number {wanted}, not {value!r}")


def probabilities(name: str, values: Any) -> list[float]:
    """One or several; `name` is for each."""
    return [number(name, value, 0, 1) for value in np.ravel(values)]


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"unknown {name} {value!r}; {suggestion(value, choices)}")
    return value


def unused(reason: str, **given: bool) -> None:
    """Warn of each option that was given, and that `reason` leaves with nothing to do."""
    for name in filter(given.__getitem__, given):
        warn(f"{name} has no effect with {reason}")


def suggestion(value: Any, choices: Collection[str]) -> str:
    close = difflib.get_close_matches(str(value), choices, n=1)
    listing = f"choose from {', '.join(choices)}" if choices else "there are none"
    return f"did you mean {close[0]!r}? ({listing})" if close else listing


def size_text(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} PiB"
