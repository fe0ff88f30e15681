"""The CUDA back end, through CuPy."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc.backends.base import Argument, Device, Unavailable, compile_error
from gpusmc.errors import DeviceError
from gpusmc.templates import GPU_LANES

OPTIONS = ("--std=c++17",)


class _Launcher:
    def __init__(self, device: "CUDADevice", function: Any, count: int) -> None:
        self.device, self.function = device, function
        self.values: list[Any] = [None] * count

    def set(self, place: int, value: Any) -> None:
        self.values[place] = value

    def launch(self, teams: int) -> None:
        with self.device._current():
            self.function((teams,), (GPU_LANES,), tuple(self.values))  # CuPy's grid counts blocks


class CUDADevice(Device):
    backend, kind, _lanes = "cuda", "gpu", GPU_LANES

    def __init__(self, cupy: Any, index: int) -> None:
        self._cupy, self._index = cupy, index
        properties = cupy.cuda.runtime.getDeviceProperties(index)
        self.name = properties["name"].decode()
        self.memory, self._units = properties["totalGlobalMem"], properties["multiProcessorCount"]

    @contextlib.contextmanager
    def _current(self) -> Iterator[None]:
        """Use this GPU and one stream, whatever the caller's own CuPy code has chosen."""
        cuda = self._cupy.cuda
        try:
            with cuda.Device(self._index), cuda.Stream.null:
                yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError, cuda.memory.OutOfMemoryError) as error:
            raise DeviceError(f"{self} failed: {error}") from None

    def _allocate(self, size: int) -> Any:
        with self._current():
            return self._cupy.empty(size, np.uint8)

    def _write(self, buffer: Any, offset: int, values: np.ndarray) -> None:
        with self._current():
            buffer[offset : offset + values.nbytes].set(values.reshape(-1).view(np.uint8))

    def _read(self, buffer: Any, offset: int, values: np.ndarray) -> None:
        with self._current():
            buffer[offset : offset + values.nbytes].get(out=values.reshape(-1).view(np.uint8))

    def _copy(self, target: Any, target_offset: int, source: Any, source_offset: int, size: int) -> None:
        with self._current():
            self._cupy.copyto(
                target[target_offset : target_offset + size], source[source_offset : source_offset + size]
            )

    def _compile(self, source: str, kernels: Mapping[str, Sequence[Argument]]) -> Any:
        with self._current():
            module = self._cupy.RawModule(code=source, options=OPTIONS)
            try:
                module.compile()  # else errors would wait for the first launch
            except self._cupy.cuda.compiler.CompileException as error:
                raise compile_error(error.get_message(), self) from None
        return module

    def _launcher(self, module: Any, name: str, arguments: Sequence[Argument]) -> _Launcher:
        with self._current():
            return _Launcher(self, module.get_function(name), len(arguments))

    def _view(self, buffer: Any, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        with self._current():
            return buffer[offset : offset + int(np.prod(shape)) * dtype.itemsize].view(dtype).reshape(shape)

    def _finish(self) -> None:
        with self._current():
            self._cupy.cuda.Stream.null.synchronize()


def list_devices() -> Sequence[CUDADevice | Unavailable]:
    try:
        import cupy
    except ImportError:
        return [Unavailable("cuda", "CuPy is not installed; an NVIDIA GPU needs the cuda12 or cuda13 extra")]
    try:
        found = [CUDADevice(cupy, index) for index in range(cupy.cuda.runtime.getDeviceCount())]
    except RuntimeError as error:  # with no driver, CuPy imports and then raises
        return [Unavailable("cuda", str(error))]
    return found or [Unavailable("cuda", "there is no CUDA device")]
