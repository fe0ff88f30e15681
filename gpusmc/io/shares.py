"""Arrays that lie on several ranks, on their way to and from a checkpoint."""

import hashlib
import os
import threading
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpusmc.errors import DataError


class Share(NamedTuple):
    """This rank's part of an array. The ranks' parts follow one another along `axis`."""

    values: np.ndarray
    axis: int


class Private(dict[str, Any]):
    """Entries that only this rank has. Those of all the ranks are stored as one mapping."""


def raw(values: np.ndarray) -> memoryview:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8).data


class Piece(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    digest: str


class Source:
    """A checkpoint, kept open so that it can still be read after a later one has replaced it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self.file, self.lock = path, open(path, "rb"), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def read(self, piece: Piece) -> np.ndarray:
        values = np.empty(piece.shape, piece.dtype)
        with self.lock:
            self.file.seek(piece.offset)
            self.file.readinto(raw(values))
        if hashlib.sha256(raw(values)).hexdigest() != piece.digest:
            raise DataError(f"{self.path} is damaged: the checksum of a rank's share is wrong")
        return values


class Stored:
    """A shared array in a checkpoint. Indexing it with numbers and slices reads only the pieces that are needed."""

    def __init__(self, source: Source, axis: int, pieces: list[Piece]) -> None:
        self.source, self.axis, self.pieces = source, axis, pieces
        self.ends = np.cumsum([piece.shape[axis] for piece in pieces]).tolist()
        self.shape = (*pieces[0].shape[:axis], self.ends[-1], *pieces[0].shape[axis + 1 :])

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, index: Any) -> np.ndarray:
        index = [*(index if isinstance(index, tuple) else [index]), *[slice(None)] * len(self.shape)][: len(self.shape)]
        first, last, _ = index[self.axis].indices(self.ends[-1])
        parts = []
        for piece, end in zip(self.pieces, self.ends, strict=True):
            if (begin := end - piece.shape[self.axis]) < last and first < end:
                index[self.axis] = slice(max(first - begin, 0), last - begin)
                parts.append(self.source.read(piece)[tuple(index)].copy())
        return np.concatenate(parts, sum(isinstance(each, slice) for each in index[: self.axis]))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.concatenate([self.source.read(piece) for piece in self.pieces], self.axis, dtype=dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (np.asarray(self),)


def in_memory(state: Mapping[str, Any]) -> dict[str, Any]:
    """With each stored array read."""
    return {
        name: in_memory(value)
        if isinstance(value, Mapping)
        else np.asarray(value)
        if isinstance(value, Stored)
        else value
        for name, value in state.items()
    }
