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


def panel_values(
    model: Definition,
    params: Mapping[str, Any] | None,
    units: int | None,
    replicates: int | None = None,
    by_search: Collection[str] = (),
    estimated: Collection[str] = (),
) -> np.ndarray:
    """As (units, words), or (batch, units, words). With no number of `units`, the parameters may imply any.

    One leading axis on a parameter runs over the units, unless it is `by_search`. Two are (batch, units).
    """
    if not isinstance(params, Mapping | None):
        return parameter_values(model, params)
    spread, is_batch = {}, replicates is not None
    for name, given in (params or {}).items():
        shape = model.params.named[checks.choice("parameter", name, model.params.named)].shape
        extra = np.shape(given)[: -len(shape) or None] if _is_rectangular(given) else ()
        if len(extra) in (1, 2):
            lead = extra if len(extra) == 2 else (*extra, 1) if name in by_search else (1, *extra)
            spread[name], is_batch = (
                np.reshape(given, lead + np.shape(given)[len(extra) :]),
                is_batch or len(extra) == 2 or name in by_search,
            )
    wanted = (1 if replicates is None else checks.count("replicates", replicates), units or 1)
    for name, values in spread.items():
        if (units and values.shape[1] not in (1, units)) or any(
            1 not in pair and pair[0] != pair[1] for pair in zip(wanted, values.shape, strict=False)
        ):
            raise OptionError(
                f"parameter {name} has shape {np.shape((params or {})[name])}, which does not suit a panel of "
                f"{wanted[1]} units" + f" in a batch of {wanted[0]}" * (wanted[0] > 1)
            )
        wanted = (max(wanted[0], values.shape[0]), max(wanted[1], values.shape[1]))
    flat = {
        name: np.broadcast_to(values, wanted + values.shape[2:]).reshape(-1, *values.shape[2:])
        for name, values in spread.items()
    }
    values = parameter_values(model, {**(params or {}), **flat}, estimated)
    return np.broadcast_to(values, (wanted[0] * wanted[1], values.shape[-1])).reshape(*wanted[not is_batch :], -1)


def _is_rectangular(values: Any) -> bool:
    try:
        return np.size(values) > 0
    except ValueError:
        return False


def plain_or_panel(
    model: Definition, params: Mapping[str, Any] | None, replicates: int | None, by_search: Collection[str] = ()
) -> np.ndarray | OptionError:
    """Values with a leading axis if this is a batch.

    If only a Panel could make sense of them, the error for other data.
    """
    try:
        values = parameter_values(model, params)
        count = batch_size(values, replicates)
    except OptionError as refusal:
        try:
            panel_values(model, params, None, replicates, by_search)
        except OptionError:
            raise refusal from None
        return refusal
    return values if count is None else np.broadcast_to(values, (count, values.shape[-1]))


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
