"""Checkpoints in HDF5. docs/files.md gives the layout. Loading reads only numbers and JSON."""

import hashlib
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusmc.errors import DataError, ModelError, OptionError
from gpusmc.paths import replacing

FORMAT, VERSION = "gpusmc checkpoint", 1


def plain(value: Any) -> Any:
    """For `json.dumps`: NumPy values as Python's."""
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, range | Mapping):
        return dict(value) if isinstance(value, Mapping) else list(value)
    raise OptionError(f"{value!r} cannot be stored: a file holds numbers and names, not Python objects")


def _flatten(state: Mapping[str, Any], prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Move the arrays out of a nested mapping, leaving their paths."""
    rest: dict[str, Any] = {}
    for name, value in state.items():
        if isinstance(value, np.ndarray):
            arrays[f"{prefix}/{name}"], rest[name] = value, {"dataset": f"{prefix}/{name}"}
        else:
            rest[name] = _flatten(value, f"{prefix}/{name}", arrays) if isinstance(value, Mapping) else value
    return rest


def _digest(text: str, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}{array.dtype.str}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def write_hdf5(path: str | os.PathLike[str], attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> None:
    import h5py

    # Through a Python file, so that a full disk is an ordinary OSError; HDF5's own writer can crash on closing.
    with replacing(path) as partial, partial.open("w+b") as raw:
        guarded = _Guarded(raw)
        with h5py.File(guarded, "w") as file:
            file.attrs.update(attributes)
            for name, values in datasets.items():
                file.create_dataset(name, data=values)
        if guarded.error:
            raise guarded.error


class _Guarded:
    """A file that keeps its first error until HDF5 has finished with it."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            try:
                return getattr(self.file, name)(*arguments)
            except OSError as error:
                self.error = self.error or error
                return 0

        return call


def write(path: str | os.PathLike[str], description: Mapping[str, Any], state: Mapping[str, Any]) -> None:
    arrays: dict[str, np.ndarray] = {}
    index = json.dumps({"description": description, "state": _flatten(state, "state", arrays)}, default=plain)
    attributes = {"format": np.bytes_(FORMAT), "version": VERSION, "sha256": np.bytes_(_digest(index, arrays))}
    try:
        write_hdf5(path, attributes, {"index": np.frombuffer(index.encode(), np.uint8), **arrays})
    except OSError as error:
        raise DataError(f"cannot write the checkpoint {path}: {error.strerror}. Any earlier one is intact.") from None


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    import h5py

    arrays: dict[str, np.ndarray] = {}
    if not os.path.isfile(path):
        raise DataError(f"there is no checkpoint at {path}")

    def dataset(name: str) -> np.ndarray:
        found = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        if (
            found is None
            or found.external
            or found.is_virtual
            or found.dtype.kind not in "biuf"
            or found.nbytes > os.path.getsize(path)
        ):
            raise ValueError(f"{name} is not an array of numbers within the file")
        return np.asarray(found[()])

    def expand(entry: dict[str, Any]) -> Any:
        if entry.keys() != {"dataset"} or not isinstance(entry["dataset"], str):
            return entry
        return arrays.setdefault(entry["dataset"], dataset(entry["dataset"]))

    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT.encode():
                raise DataError(f"{path} is not a gpusmc checkpoint")
            if (version := int(file.attrs["version"])) > VERSION:
                raise DataError(
                    f"{path} has the newer format version {version}, and this gpusmc reads up to {VERSION}; upgrade it"
                )
            index = dataset("index").tobytes().decode()
            content = json.loads(index, object_hook=expand)
            if _digest(index, arrays).encode() != file.attrs["sha256"]:
                raise ValueError("its checksum is wrong")
    except DataError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise DataError(f"{path} is damaged, or is not a checkpoint: {error}") from None
    return content["description"], content["state"]


def changed_model(path: str | os.PathLike[str], description: Mapping[str, Any]) -> ModelError:
    return ModelError(
        f"{path} was written with another model ({description['model']}): its code, template variables, priors or "
        "tables have changed"
    )
