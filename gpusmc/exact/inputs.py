"""Reading the inputs of the exact methods, which run on the host."""

from typing import Any

import numpy as np

from gpusmc.errors import DataError, OptionError
from gpusmc.io.columns import plain_name, spellings
from gpusmc.io.files import open_table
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
    table = open_table(data, {plain_name(name) for form in [["y"], *spellings(field)] for name in form})
    values = table.read([field], table.places([field], {}))
    if not len(values):
        raise DataError("the data has no rows")
    return values
