"""The CUDA back end, through CuPy."""

import contextlib
import importlib.util
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc.backends.base import KERNEL, Argument, Device, Unavailable, compile_error, signatures
from gpusmc.errors import DeviceError
from gpusmc.templates import GPU_LANES

OPTIONS = ("--std=c++17",)
DOUBLE_COST = 87  # cudaDevAttrSingleToDoublePrecisionPerfRatio


def with_records(source: str) -> str:
    """Each kernel takes its arguments as one struct, since CuPy converts every argument anew at each launch."""

    def rewritten(match: re.Match[str]) -> str:
        name, (arguments,) = match[1], signatures(match[0], None).values()
        fields = [argument.declared + argument.name for argument in arguments]
        copies = "".join(
            f" {field} = given.{argument.name};" for field, argument in zip(fields, arguments, strict=True)
        )
        struct = f"struct {name}_arguments {{ {'; '.join(fields)}; }};"
        return f"{struct}\nKERNEL void {name}({name}_arguments given) {{{copies}"

    return re.sub(KERNEL.pattern + r"\s*\{", rewritten, source, flags=KERNEL.flags)


class _Launcher:
    def __init__(self, device: "CUDADevice", function: Any, arguments: Sequence[Argument]) -> None:
        self.device, self.function = device, function
        layout = np.dtype([(argument.name, argument.scalar or np.uint64) for argument in arguments], align=True)
        self.record = np.zeros(1, layout)  # CuPy passes a NumPy array of one element by value
        self.fields = [self.record[argument.name] for argument in arguments]

    def set(self, place: int, value: Any) -> None:
        self.fields[place][0] = value if isinstance(value, np.generic) else value.data.ptr

    def launch(self, teams: int) -> None:
        with self.device._current():
            self.function((teams,), (GPU_LANES,), (self.record,))  # CuPy's grid counts blocks


class CUDADevice(Device):
    backend, kind, _in_cpu_shape, _lanes = "cuda", "gpu", False, GPU_LANES

    def __init__(self, cupy: Any, index: int) -> None:
        self._cupy, self._index = cupy, index
        properties = cupy.cuda.runtime.getDeviceProperties(index)
        self.name = properties["name"].decode()
        self.memory, self._units = properties["totalGlobalMem"], properties["multiProcessorCount"]
        self._is_integrated = bool(properties.get("integrated"))

    def _free_memory(self) -> int:
        with self._current():
            return int(self._cupy.cuda.runtime.memGetInfo()[0] + self._cupy.get_default_memory_pool().free_bytes())

    def _double_cost(self) -> float:
        with self._current():
            return float(self._cupy.cuda.runtime.deviceGetAttribute(DOUBLE_COST, self._index))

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
            module = self._cupy.RawModule(code=with_records(source), options=OPTIONS)
            try:
                module.compile()  # else errors would wait for the first launch
            except self._cupy.cuda.compiler.CompileException as error:
                raise compile_error(error.get_message(), self) from None
        return module

    def _launcher(self, module: Any, name: str, arguments: Sequence[Argument]) -> _Launcher:
        with self._current():
            return _Launcher(self, module.get_function(name), arguments)

    def _view(self, buffer: Any, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        with self._current():
            return buffer[offset : offset + int(np.prod(shape)) * dtype.itemsize].view(dtype).reshape(shape)

    def _finish(self) -> None:
        with self._current():
            self._cupy.cuda.Stream.null.synchronize()


def _has_driver() -> bool:
    return os.path.exists("/proc/driver/nvidia/version") or bool(shutil.which("nvidia-smi"))


def list_devices() -> Sequence[CUDADevice | Unavailable]:
    if not importlib.util.find_spec("cupy"):
        problem = "CuPy is not installed; an NVIDIA GPU needs the cuda12 or cuda13 extra"
        return [Unavailable("cuda", problem, is_installed=_has_driver())]
    try:
        import cupy

        found = [CUDADevice(cupy, index) for index in range(cupy.cuda.runtime.getDeviceCount())]
    except (ImportError, OSError, RuntimeError) as error:  # with no driver, CuPy imports and then raises
        found, cause = [], " ".join(str(error).replace("==", "").split())[:300]
    else:
        cause = "there is no CUDA device"
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    found.sort(key=lambda device: device._is_integrated)
    return found or [Unavailable("cuda", f"CuPy is installed, but {cause}", is_installed=not is_hidden)]
