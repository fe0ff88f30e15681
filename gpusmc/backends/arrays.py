"""Memory on a device."""

import math
import time
from typing import Any

import numpy as np

from gpusmc.backends.profile import Profile
from gpusmc.backends.watch import Watch


class Array:
    """`values`, if given, are contiguous and of this shape and type."""

    def __init__(
        self,
        watch: Watch,
        profile: Profile | None,
        shape: tuple[int, ...],
        dtype: np.dtype,
        values: np.ndarray | None = None,
    ) -> None:
        self.watch, self.device, self.profile, self.shape, self.dtype = watch, watch.device, profile, shape, dtype
        self.nbytes = math.prod(shape) * dtype.itemsize
        if values is None or not self.nbytes:
            self.buffer = self.device._allocate(max(self.nbytes, 8))
        else:
            started = time.perf_counter()
            self.buffer = self.device._upload(values)
            self._count("upload", started, values)

    def _count(self, name: str, started: float, values: np.ndarray) -> None:
        if self.profile:
            self.profile.add(name, started, values.nbytes)

    def offset(self, index: tuple[int, ...]) -> int:
        words = 0
        for place, length in zip(index, self.shape, strict=False):
            words = words * length + place
        return words * math.prod(self.shape[len(index) :]) * self.dtype.itemsize

    def get(self, *index: int, count: int | None = None) -> np.ndarray:
        """Fetch `self[index]`; or, with `count`, that many entries from `self[index]` on."""
        values = np.empty((() if count is None else (count,)) + self.shape[len(index) :], self.dtype)
        self.watch.look()
        if values.size:
            started = time.perf_counter()
            self.device._read(self.buffer, self.offset(index), values)
            self._count("read back", started, values)
        return values

    def set(self, values: Any, *index: int) -> None:
        values = np.ascontiguousarray(values, self.dtype)
        if values.size:
            self.watch.settle()
            started = time.perf_counter()
            self.device._write(self.buffer, self.offset(index), values)
            self._count("upload", started, values)

    def copy_from(self, source: "Array", source_index: int = 0, index: int = 0, count: int | None = None) -> None:
        """Copy entries along the first axis, on the device."""
        size = source.offset((source.shape[0] if count is None else count,))
        if size:
            self.device._copy(self.buffer, self.offset((index,)), source.buffer, source.offset((source_index,)), size)

    def view(self, index: int, dtype: np.dtype) -> Any:
        """`self[index]` as the back end's own array type, with no copy, once every launch has ended."""
        self.watch.finish()
        return self.device._view(self.buffer, self.offset((index,)), self.shape[1:], dtype)
