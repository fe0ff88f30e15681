"""Tables out, as CSV, JSON or HDF5."""

import csv
import importlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpusmc.errors import DataError, Error
from gpusmc.io.checkpoints import write_hdf5
from gpusmc.paths import replacing

SUFFIXES = (".csv", ".json", ".h5", ".hdf5")
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Error(
            f"this needs {module}, which comes with gpusmc's {extra!r} extra: pip install {module.split('.')[0]}"
        ) from None


def _strict(value: Any) -> Any:
    """Plain JSON has no NaN or infinity: they become null, "inf" and "-inf"."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else getattr(value, "__name__", str(value))


def as_json(value: Any) -> str:
    return json.dumps(_strict(value), allow_nan=False)


def _cells(values: np.ndarray) -> list[Any]:
    if values.dtype.kind in "OU":
        # A spreadsheet would run these as formulas.
        return [f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text for text in map(str, values)]
    return list(values.astype(int).tolist() if values.dtype.kind == "b" else values.tolist())


def write_csv(file: IO[str], table: Mapping[str, np.ndarray], *, header: bool = True) -> None:
    writer = csv.writer(file, lineterminator="\n")
    if header:
        writer.writerow(_cells(np.array(list(table))))
    writer.writerows(zip(*map(_cells, table.values()), strict=True))


def check_target(path: str | os.PathLike[str], suffixes: tuple[str, ...] = SUFFIXES) -> None:
    """Refuse before a run what could not be written after it."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise DataError(f"cannot write {path}: its name must end in {', '.join(suffixes)}")
    if target.is_dir() or not target.absolute().parent.is_dir() or not os.access(target.absolute().parent, os.W_OK):
        raise DataError(
            f"cannot write {path}: {'it is a folder' if target.is_dir() else 'its folder is missing or read-only'}"
        )


def save(path: str | os.PathLike[str], table: Mapping[str, np.ndarray], description: Mapping[str, Any]) -> None:
    check_target(path)
    suffix = Path(path).suffix.lower()
    try:
        if suffix in (".h5", ".hdf5"):
            columns = {
                name: values.astype(object) if values.dtype.kind == "U" else values for name, values in table.items()
            }
            write_hdf5(path, {"format": "gpusmc result", "version": 1, "description": as_json(description)}, columns)
            return
        with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
            if suffix == ".json":
                file.write(
                    as_json({"format": "gpusmc result", "version": 1, "description": description, "table": table})
                )
            else:
                write_csv(file, table)
        if suffix == ".csv":
            # Beside the table, so that any CSV reader takes the table as it is.
            with replacing(f"{os.fspath(path)}.json") as partial:
                partial.write_text(as_json(description) + "\n", encoding="utf-8")
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror}") from None
