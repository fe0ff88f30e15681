"""The OpenCL back end, through PyOpenCL."""

import contextlib
import copy
import weakref
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpusmc import templates
from gpusmc.backends import opencl_drivers, pocl_cache, speeds
from gpusmc.backends.base import Argument, Device, compile_error, host_memory
from gpusmc.errors import DeviceError
from gpusmc.process import Lock, ignoring

with opencl_drivers.loading():
    import pyopencl as cl


_opening = Lock()
_COPIED = cl.mem_flags.READ_WRITE | cl.mem_flags.COPY_HOST_PTR


class _Translating:
    """Gives the driver's errors as ours."""

    def __init__(self, device: Device) -> None:
        self.device = device

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: Any, _: Any) -> None:
        if kind and isinstance(error, cl.Error):
            raise DeviceError(f"{self.device} failed: {error}") from None


class _Launcher:
    def __init__(self, device: "OpenCLDevice", kernel: Any) -> None:
        self.device, self.kernel = device, kernel
        # set_arg tries every kind of memory object before it takes a scalar. docs/performance.md has the cost, and
        # tests/backends/test_opencl.py guards this one private call.
        self.set_scalar = getattr(kernel, "_set_arg_buf", kernel.set_arg)
        limit = kernel.get_work_group_info(cl.kernel_work_group_info.WORK_GROUP_SIZE, device._handle)
        if limit < device._lanes:
            raise DeviceError(f"{device} can run only {limit} work-items of this model together, not {device._lanes}")

    def set(self, place: int, value: Any) -> None:
        (self.set_scalar if isinstance(value, np.generic) else self.kernel.set_arg)(place, value)

    def launch(self, teams: int) -> None:
        device = self.device
        try:
            cl.enqueue_nd_range_kernel(device._queue, self.kernel, (teams * device._lanes,), (device._lanes,))
        except cl.Error as error:
            raise DeviceError(f"{device} failed: {error}") from None


class OpenCLDevice(Device):
    backend = "opencl"

    def __init__(self, handle: Any) -> None:
        self._handle = handle
        platform = handle.platform.name.strip()
        self.name = f"{handle.name.strip()}, {platform}"
        is_cpu = bool(handle.type & cl.device_type.CPU)
        self.kind = "simulator" if "oclgrind" in platform.lower() else "cpu" if is_cpu else "gpu"
        self.has_double = "cl_khr_fp64" in handle.extensions
        self.memory = min(handle.global_mem_size, host_memory()) if is_cpu else handle.global_mem_size
        self._largest_buffer, self._units = handle.max_mem_alloc_size, handle.max_compute_units
        # Only PoCL vectorises a loop inside a work-item; other CPU runtimes vectorise across work-items.
        self._in_cpu_shape = self.kind == "cpu" and "portable" in platform.lower()
        self._is_integrated = bool(self._optional("host_unified_memory"))
        self._flags: list[str] = []
        self._cache = pocl_cache.Cache(pocl_cache.folder()) if "portable" in platform.lower() else None

    @cached_property
    def _lanes(self) -> int:  # type: ignore[override]
        """Some drivers allow a kernel less than they claim for the device. Asking compiles, so it is put off."""
        if self._in_cpu_shape:
            return 1
        program = self._build(templates.render_text("dialects/nothing.cl"))
        own = cl.Kernel(program, "nothing").get_work_group_info(cl.kernel_work_group_info.WORK_GROUP_SIZE, self._handle)
        return opencl_drivers.team_size(own, self._handle.max_work_item_sizes[0])

    def _optional(self, name: str) -> Any:
        try:
            return getattr(self._handle, name)
        except (cl.Error, AttributeError):
            return None

    def _free_memory(self) -> int:
        """Only AMD's driver says, in KiB."""
        free = self._optional("global_free_memory_amd") if self.kind == "gpu" else None
        return min(self.memory, 1024 * int(free[0])) if free else self.memory

    def _double_cost(self) -> float:
        return speeds.double_cost(self)

    def _in_gpu_shape(self) -> "OpenCLDevice":
        other = copy.copy(self)
        other._in_cpu_shape, other.name = False, f"{self.name}, GPU shape"
        vars(other).pop("_lanes", None)
        # PoCL 3 takes many minutes to compile a kernel with the barriers of several phases.
        other._fuses = not self._in_cpu_shape
        # This shape is for checking, and PoCL compiles it five times faster unoptimised.
        other._flags = ["-cl-opt-disable"] * self._in_cpu_shape
        return other

    @cached_property
    def _context(self) -> Any:
        # Kept, because Intel's runtime frees a context that only a queue refers to.
        with _opening.held:
            return vars(self).setdefault("_context", vars(self).get("_context") or cl.Context([self._handle]))

    @cached_property
    def _queue(self) -> Any:
        context = self._context
        with _opening.held, _Translating(self):
            return vars(self).setdefault("_queue", vars(self).get("_queue") or cl.CommandQueue(context))

    def _allocate(self, size: int) -> Any:
        with _Translating(self):
            return cl.Buffer(self._context, cl.mem_flags.READ_WRITE, size)

    def _upload(self, values: np.ndarray) -> Any:
        # Unlike a write, this does not wait for the queue.
        with _Translating(self):
            return cl.Buffer(self._context, _COPIED, 0, values)

    def _write(self, buffer: Any, offset: int, values: np.ndarray) -> None:
        with _Translating(self):
            cl.enqueue_copy(self._queue, buffer, values, dst_offset=offset)

    def _read(self, buffer: Any, offset: int, values: np.ndarray) -> None:
        with _Translating(self):
            cl.enqueue_copy(self._queue, values, buffer, src_offset=offset)

    def _copy(self, target: Any, target_offset: int, source: Any, source_offset: int, size: int) -> None:
        with _Translating(self):
            cl.enqueue_copy(
                self._queue, target, source, byte_count=size, src_offset=source_offset, dst_offset=target_offset
            )

    def _compile(self, source: str, kernels: Mapping[str, Sequence[Argument]]) -> Any:
        options = opencl_drivers.options(self._handle.extensions, self._handle.opencl_c_version, self._lanes)
        return self._build(source, "-w", *options, *self._flags), {name: [] for name in kernels}

    def _build(self, source: str, *options: str) -> Any:
        cached = (
            self._cache.building(f"{self._handle.driver_version}{options}{source}")
            if self._cache
            else contextlib.nullcontext()
        )
        with ignoring(cl.CompilerWarning), cached, opencl_drivers.quiet_compiler():
            try:
                return cl.Program(self._context, source).build(list(options), cache_dir=False)
            except cl.Error as error:
                log = str(error)
        raise compile_error(log, self)

    def _launcher(self, module: Any, name: str, arguments: Sequence[Argument]) -> _Launcher:
        # A new kernel object costs most of a millisecond, so those of finished algorithms are used again.
        program, spares = module[0], module[1][name]
        with _Translating(self):
            try:
                kernel = spares.pop()
            except IndexError:
                kernel = cl.Kernel(program, name)
            launcher = _Launcher(self, kernel)
        weakref.finalize(launcher, spares.append, kernel)
        return launcher

    def _view(self, buffer: Any, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        from pyopencl.array import Array

        return Array(self._queue, shape, dtype, data=buffer, offset=offset)

    def _finish(self) -> None:
        with _Translating(self):
            self._queue.finish()


def list_devices() -> list[OpenCLDevice]:
    found = []
    with opencl_drivers.loading(), contextlib.suppress(cl.Error):  # no driver at all is an error too
        for platform in cl.get_platforms():
            with contextlib.suppress(cl.Error):
                found += [OpenCLDevice(handle) for handle in platform.get_devices()]
    return found
