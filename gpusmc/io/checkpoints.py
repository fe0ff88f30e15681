"""Checkpoints in HDF5. docs/files.md gives the layout. Loading reads only numbers and JSON."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpusmc.errors import DataError, ModelError, OptionError
from gpusmc.io.shares import Piece, Private, Share, Source, Stored, raw
from gpusmc.paths import replacing

FORMAT, VERSION, WHOLE_VERSION = "gpusmc checkpoint", 2, 1  # one process still writes version 1
ALIGNMENT = 2**16  # of the ranks' pieces, so that no two hosts write the same page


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
        if isinstance(value, np.ndarray | Stored):
            arrays[f"{prefix}/{name}"], rest[name] = np.asarray(value), {"dataset": f"{prefix}/{name}"}
        else:
            rest[name] = _flatten(value, f"{prefix}/{name}", arrays) if isinstance(value, Mapping) else value
    return rest


def _digest(text: str, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}{array.dtype.str}".encode())
        digest.update(raw(array))
    return digest.hexdigest()


@contextlib.contextmanager
def _created(path: Path, attributes: Mapping[str, Any], datasets: Mapping[str, Any], **options: int) -> Iterator[Any]:
    import h5py

    # Through a Python file, so that a full disk is an ordinary OSError; HDF5's own writer can crash on closing.
    with path.open("w+b") as stream:
        guarded = _Guarded(stream)
        with h5py.File(guarded, "w", **options) as file:
            file.attrs.update(attributes)
            for name, values in datasets.items():
                file.create_dataset(name, data=values)
            yield file
        if guarded.error:
            raise guarded.error


def write_hdf5(path: str | os.PathLike[str], attributes: Mapping[str, Any], datasets: Mapping[str, Any]) -> None:
    with replacing(path) as partial, _created(partial, attributes, datasets):
        pass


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
    attributes = {"format": np.bytes_(FORMAT), "version": WHOLE_VERSION, "sha256": np.bytes_(_digest(index, arrays))}
    try:
        write_hdf5(path, attributes, {"index": np.frombuffer(index.encode(), np.uint8), **arrays})
    except OSError as error:
        raise DataError(f"cannot write the checkpoint {path}: {error.strerror}. Any earlier one is intact.") from None


def _own_pieces(
    state: Mapping[str, Any], prefix: str, rank: int, pieces: dict[str, np.ndarray], is_private: bool = False
) -> dict[str, Any]:
    """Move this rank's arrays to `pieces`, and return the part of the state that is its own, with their paths."""
    own: dict[str, Any] = {}
    for name, value in state.items():
        if isinstance(value, Share) or (is_private and isinstance(value, np.ndarray) and value.ndim):
            values, axis = value if isinstance(value, Share) else (value, 0)
            pieces[path := f"{prefix}/{name}/{rank}"] = values
            own[name] = {"axis": axis, "pieces": [[path, hashlib.sha256(raw(values)).hexdigest()]]}
        elif isinstance(value, Mapping):
            own[name] = _own_pieces(value, f"{prefix}/{name}", rank, pieces, is_private or isinstance(value, Private))
        elif is_private:
            own[name] = value
    return own


def _joined(state: Mapping[str, Any], parts: list[Mapping[str, Any]]) -> dict[str, Any]:
    """Rank 0's state, with what each rank said of its own."""
    whole = dict(state)
    for name, value in state.items():
        if isinstance(value, Share):
            whole[name] = parts[0][name] | {"pieces": [piece for part in parts for piece in part[name]["pieces"]]}
        elif isinstance(value, Private):
            whole[name] = {key: entry for part in parts for key, entry in part[name].items()}
        elif isinstance(value, Mapping):
            whole[name] = _joined(value, [part[name] for part in parts])
    return whole


def _make_room(path: Path, index: str, arrays: dict[str, np.ndarray], forms: Mapping[str, Any]) -> dict[str, int]:
    """Write all but the ranks' pieces, and return where each of those goes."""
    import h5py

    attributes = {"format": np.bytes_(FORMAT), "version": VERSION, "sha256": np.bytes_(_digest(index, arrays))}
    datasets, offsets = {"index": np.frombuffer(index.encode(), np.uint8), **arrays}, {}
    with _created(path, attributes, datasets, alignment_threshold=ALIGNMENT // 4, alignment_interval=ALIGNMENT) as file:
        for name, (shape, dtype) in forms.items():
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            offsets[name] = file.create_dataset(name, shape, dtype, dcpl=plan, fill_time="never").id.get_offset() or 0
    return offsets


def _write_pieces(path: Path, pieces: Mapping[str, np.ndarray], offsets: Mapping[str, int]) -> None:
    with path.open("r+b") as stream:
        for name, values in pieces.items():
            stream.seek(offsets[name])
            stream.write(raw(values))
        stream.flush()
        os.fsync(stream.fileno())


def write_over_ranks(
    path: str | os.PathLike[str], description: Mapping[str, Any], state: Mapping[str, Any], comm: Any
) -> None:
    """Rank 0 lays out a new file, each rank writes its own pieces into it, and only then does it replace the old."""
    rank, target, pieces = comm.Get_rank(), Path(path).resolve(), dict[str, np.ndarray]()
    partial = target.with_name(f".{target.name}.partial")

    def in_step(work: Callable[[], Any], *, is_mine: bool = True) -> Any:
        """If any rank fails, all do. Returns what rank 0's work gave."""
        try:
            outcome = work() if is_mine else None, ""
        except OSError as error:
            outcome = None, f"on rank {rank}, {error.strerror}"
        outcomes = comm.allgather(outcome)
        if failure := next((failure for _, failure in outcomes if failure), ""):
            with contextlib.suppress(OSError):
                partial.unlink()
            raise DataError(
                f"cannot write the checkpoint {path}, which every rank must reach: {failure}. Any earlier one "
                "is intact."
            )
        return outcomes[0][0]

    own = _own_pieces(state, "state", rank, pieces)
    # Small pieces would share pages, so they go through rank 0.
    small = {name: pieces.pop(name) for name in list(pieces) if pieces[name].nbytes < ALIGNMENT // 4}
    said = comm.gather((own, {name: (values.shape, values.dtype) for name, values in (pieces | small).items()}, small))

    def lay_out() -> dict[str, int]:
        arrays: dict[str, np.ndarray] = {}
        whole = _flatten(_joined(state, [part for part, _, _ in said]), "state", arrays)
        index = json.dumps({"description": description, "state": whole}, default=plain)
        partial.unlink(missing_ok=True)
        offsets = _make_room(
            partial, index, arrays, {name: form for _, forms, _ in said for name, form in forms.items()}
        )
        _write_pieces(partial, {name: values for _, _, sent in said for name, values in sent.items()}, offsets)
        return offsets

    offsets = in_step(lay_out, is_mine=rank == 0)
    in_step(lambda: _write_pieces(partial, pieces, offsets))
    in_step(lambda: partial.replace(target), is_mine=rank == 0)


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    import h5py

    arrays: dict[str, np.ndarray] = {}
    if not os.path.isfile(path):
        raise DataError(f"there is no checkpoint at {path}")

    def dataset(name: str) -> Any:
        found = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        if (
            found is None
            or found.external
            or found.is_virtual
            or found.dtype.kind not in "biuf"
            or found.nbytes > os.path.getsize(path)
        ):
            raise ValueError(f"{name} is not an array of numbers within the file")
        return found

    def piece(name: str, digest: str) -> Piece:
        found = dataset(name)
        return Piece(found.id.get_offset() or 0, found.shape, found.dtype, digest)

    def expand(entry: dict[str, Any]) -> Any:
        if version > WHOLE_VERSION and entry.keys() == {"axis", "pieces"} and isinstance(entry["pieces"], list):
            return Stored(source, entry["axis"], [piece(*each) for each in entry["pieces"]])
        if entry.keys() != {"dataset"} or not isinstance(entry["dataset"], str):
            return entry
        return arrays.setdefault(entry["dataset"], np.asarray(dataset(entry["dataset"])[()]))

    try:
        with h5py.File((source := Source(path)).file, "r") as file:
            if file.attrs.get("format") != FORMAT.encode():
                raise DataError(f"{path} is not a gpusmc checkpoint")
            if (version := int(file.attrs["version"])) > VERSION:
                raise DataError(
                    f"{path} has the newer format version {version}, and this gpusmc reads up to {VERSION}; upgrade it"
                )
            index = dataset("index")[()].tobytes().decode()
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
