"""Parameter values: the model's defaults, overridden by the caller's."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import ModelError, OptionError
from gpusmc.language.model import Definition
from gpusmc.language.structs import Field


def _values_of(field: Field, given: Any) -> np.ndarray:
    """As (size,), or as (members, size) if there is an extra leading axis."""
    try:
        if np.asarray(given).dtype.kind not in "biuf":
            raise TypeError
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise OptionError(f"parameter {field.name} must be numeric, not {given!r}") from None
    if np.isnan(values).any():
        raise OptionError(f"parameter {field.name} is NaN")
    if field.integer and ((np.abs(values) >= 2**31).any() or (values % 1).any()):
        raise OptionError(f"parameter {field.name} is an int, and cannot be {given!r}")
    if values.ndim == 0 or values.shape == field.shape:
        return np.broadcast_to(values, field.shape).reshape(-1)
    if values.shape[1:] == field.shape and len(values):
        return values.reshape(len(values), -1)
    raise OptionError(f"parameter {field.name} has shape {field.shape}, plus one axis for a batch; got {values.shape}")


def parameter_values(
    model: Definition, params: Mapping[str, Any] | None, estimated: Collection[str] = (), *, supported: bool = True
) -> np.ndarray:
    """Words along the last axis, after a leading axis if any parameter has one."""
    if not isinstance(params, Mapping | None):
        raise OptionError(f"params must map names to values, not be a {type(params).__name__}")
    params = params or {}
    for name in params:
        checks.choice("parameter", name, model.params.named)
    parts = []
    for field in model.params.fields:
        if field.name in params:
            parts.append(_values_of(field, params[field.name]))
            if supported and (problem := field.support.violation(parts[-1], field.shape)):
                raise OptionError(f"parameter {field.name} {problem}")
        elif field.default is not None or field.name in estimated:
            parts.append(np.array(field.default or [0.0] * field.size))
        else:
            raise ModelError(f"parameter {field.name} has no default in {model.path}; give it in params")
    lengths = {len(part) for part in parts if part.ndim == 2}
    if len(lengths) > 1:
        raise OptionError(f"the parameters' batch axes differ in length: {sorted(lengths)}")
    lead = tuple(lengths)
    return np.concatenate([np.broadcast_to(part, lead + part.shape[-1:]) for part in parts] or [np.zeros(0)], axis=-1)


def single_values(model: Definition, params: Mapping[str, Any] | None, estimated: Collection[str] = ()) -> np.ndarray:
    values = parameter_values(model, params, estimated)
    if values.ndim > 1:
        raise OptionError("a parameter has an extra axis, and only a filter runs a batch of parameters")
    return values


def free_words(model: Definition, params: Mapping[str, Any] | None) -> list[int]:
    """The words that inference estimates: those with a prior that are not pinned."""
    free = [k for k, word in enumerate(model.params.words) if word.field in model.estimated - set(params or ())]
    if not free:
        raise OptionError(f"{model.path} has no parameter left to estimate")
    return free


def batch_size(params: np.ndarray, replicates: int | None) -> int | None:
    """None if this is not a batch."""
    count = None if replicates is None else checks.count("replicates", replicates)
    if params.ndim == 1:
        return count
    if count not in (None, len(params)):
        raise OptionError(
            f"replicates={count} differs from the parameters' batch axis of {len(params)}; repeat them with "
            "numpy.repeat"
        )
    return len(params)


def copied(params: Mapping[str, Any] | None) -> dict[str, np.ndarray] | None:
    """For a run's description, which the caller's later changes must not reach."""
    return None if params is None else {name: np.array(value) for name, value in params.items()}
