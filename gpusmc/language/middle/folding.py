"""Arithmetic on constants, and on the ranges of whole numbers."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusmc.language.middle.ir import LIMITS, Value

_DTYPES = {"f32": np.float32, "f64": np.float64, "i32": np.int32, "u32": np.uint32, "i64": np.int64, "u64": np.uint64}
_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "pow": "power"}
_NUMPY_NAMES |= {
    "asinh": "arcsinh",
    "acosh": "arccosh",
    "atanh": "arctanh",
    "log_positive": "log",
    "exp_moderate": "exp",
}


def _quotient(left: int, right: int) -> int:
    return abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1) if right else 0


_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": _quotient,
    "remainder": lambda left, right: left - right * _quotient(left, right),
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "left": operator.lshift,
    "right": operator.rshift,
    "min": min,
    "max": max,
    "less": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
}


def folded(operation: str, left: Value, right: Value) -> Any:
    if operation == "divide" and left.floating:
        with np.errstate(all="ignore"):
            return float(np.float64(left.data) / right.data)
    return _OPERATIONS[operation](left.data, right.data)


def reinterpreted(value: Value, kind: str) -> Any:
    return np.array(value.data, _DTYPES[value.kind]).view(_DTYPES[kind]).item()


def called(name: str, arguments: list[Any]) -> float | None:
    """The value of a primitive function, if the host knows it."""
    name = name.removeprefix("smc_")
    if name == "round":
        return float(np.trunc(arguments[0] + np.copysign(0.49999999999999994, arguments[0])))
    function = getattr(np, _NUMPY_NAMES.get(name, name), None)
    with np.errstate(all="ignore"):
        return float(function(*map(np.float64, arguments))) if isinstance(function, np.ufunc) else None


def range_of(operation: str, left: Value, right: Value) -> tuple[int, int]:
    """The least and greatest result. One that could overflow could be anything."""
    limits, found = LIMITS[left.kind], None
    by_corners = operation in ("add", "subtract", "multiply", "min", "max") or (operation == "divide" and right.low > 0)
    if by_corners or (operation in ("left", "right") and right.is_constant):
        corners = [_OPERATIONS[operation](a, b) for a in (left.low, left.high) for b in (right.low, right.high)]
        found = min(corners), max(corners)
    elif operation == "remainder" and right.low > 0:
        found = max(min(left.low, 0), 1 - right.high), min(max(left.high, 0), right.high - 1)
    elif operation == "and" and max(left.low, right.low) >= 0:
        found = 0, min(side.high for side in (left, right) if side.low >= 0)
    return found if found and limits[0] <= found[0] and found[1] <= limits[1] else limits


def possible_values(value: Value, most: int) -> list[int] | None:
    """If a whole number has no more than `most`."""
    if value.choices and len(value.choices) <= most:
        return sorted(value.choices)
    if value.operation in ("add", "multiply") and value.operands[1].is_constant and value.high - value.low < 2**30:
        inner = possible_values(value.operands[0], most)
        return inner and sorted({_OPERATIONS[value.operation](each, value.operands[1].data) for each in inner})
    return list(range(value.low, value.high + 1)) if value.high - value.low < most else None
