"""Reading the inputs of the exact methods, which run on the host."""

from typing import Any

import numpy as np

from gpusmc.errors import DataError, OptionError
from gpusmc.io import clocks, shapes
from gpusmc.io.columns import spellings
from gpusmc.io.files import open_table
from gpusmc.io.reading import Reading
from gpusmc.io.sources import Series
from gpusmc.language.structs import Field


def checked_matrix(name: str, values: Any, *shape: int) -> np.ndarray:
    try:
        array = np.array(values, np.float64, ndmin=len(shape))
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        raise OptionError(f"{name} must be finite numbers of shape {shape}")
    return array


def observations(data: Any, field: Field) -> np.ndarray:
    series = data if isinstance(data, Series) else Series(data)
    if any(getattr(series, name) is not None for name in ("time", "start", "max_step", "covariates")):
        raise OptionError("an exact filter takes one step a row, so its Series has no times or covariates")
    mapping, names = series.columns or {}, [name for form in [["y"], *spellings(field)] for name in form]
    table = shapes.with_keys_apart(open_table(series.data, Reading.of(series, names)))
    table = shapes.upright(shapes.selected(table, series.where or {}), [field], mapping)
    places = table.places([field], mapping)
    values = clocks.in_likely_order(table, places[0]).read([field], places)
    if not len(values):
        raise DataError("the data has no rows")
    return values
