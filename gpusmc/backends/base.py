"""What the engine asks of a device."""

import contextlib
import functools
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Protocol, Self

import numpy as np

from gpusmc.errors import DeviceError

KERNEL = re.compile(r"^KERNEL void (\w+)\(([^)]*)\)", re.MULTILINE)
CONTROL_GROUPS = Path("/sys/fs/cgroup")
_SCALARS = {"int": np.int32, "u32": np.uint32, "u64": np.uint64}
_DRIVER_CALLS = (
    "_allocate",
    "_upload",
    "_write",
    "_read",
    "_copy",
    "_compile",
    "_launcher",
    "_view",
    "_finish",
    "_free_memory",
)


class Argument(NamedTuple):
    name: str
    declared: str
    scalar: Any  # its NumPy type, or None for a buffer


def signatures(source: str, real: Any) -> dict[str, list[Argument]]:
    """Read each kernel's arguments off its C declaration, so that the host's types cannot disagree with it."""
    found = {}
    for name, listing in KERNEL.findall(source):
        pairs = re.findall(r"\s*([^,]*?)(\w+)\s*(?:,|$)", listing)
        scalars = _SCALARS | {"real": real}
        found[name] = [Argument(label, kind, None if "*" in kind else scalars[kind.strip()]) for kind, label in pairs]
    return found


class Launcher(Protocol):
    def set(self, place: int, value: Any) -> None: ...
    def launch(self, teams: int) -> None: ...


class Device(ABC):
    """A place to run kernels. `problem` says why it cannot be used, and is empty if it can."""

    name: str
    backend: str  # "cuda", "opencl" or "host", which is also its dialect of C
    kind: str  # "gpu", "cpu" or "simulator"
    has_double: bool = True
    memory: int = 0
    problem: str = ""

    _is_integrated: bool = False  # a GPU that shares the host's memory
    _largest_buffer: int = 2**62
    _units: int = 1
    _in_cpu_shape: bool = True
    _lanes: int = 1  # work-items in a team: 1 in the CPU shape
    _sanitized: bool = False
    _fuses: bool = True  # whether a small population may run all its phases in one launch
    _refusal: str = ""  # why a device that worked can no longer be used

    def __repr__(self) -> str:
        return f"{self.name} ({self.backend} {self.kind})"

    def __reduce__(self) -> tuple[Any, ...]:
        from gpusmc.backends.choice import found_again

        return found_again, (self.backend, self.name)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def _refuse(self, reason: str) -> None:
        """Until `_accept`, whatever would reach the driver raises an error. A working device pays nothing for this."""

        def refuse(*_: Any) -> NoReturn:
            raise DeviceError(f"{self} {reason}")

        vars(self).update(dict.fromkeys(_DRIVER_CALLS, refuse), _refusal=reason)

    def _accept(self) -> None:
        for name in (*_DRIVER_CALLS, "_refusal"):
            vars(self).pop(name, None)

    def _free_memory(self) -> int:
        return self.memory

    def _double_cost(self) -> float:
        """How many times longer arithmetic takes in double than in single."""
        return 2

    def _upload(self, values: np.ndarray) -> Any:
        buffer = self._allocate(values.nbytes)
        self._write(buffer, 0, values)
        return buffer

    @abstractmethod
    def _allocate(self, size: int) -> Any: ...

    @abstractmethod
    def _write(self, buffer: Any, offset: int, values: np.ndarray) -> None: ...

    @abstractmethod
    def _read(self, buffer: Any, offset: int, values: np.ndarray) -> None: ...

    @abstractmethod
    def _copy(self, target: Any, target_offset: int, source: Any, source_offset: int, size: int) -> None: ...

    @abstractmethod
    def _compile(self, source: str, kernels: Mapping[str, Sequence[Argument]]) -> Any: ...

    @abstractmethod
    def _launcher(self, module: Any, name: str, arguments: Sequence[Argument]) -> Launcher: ...

    @abstractmethod
    def _view(self, buffer: Any, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        """The back end's own array type over a buffer, with no copy."""

    @abstractmethod
    def _finish(self) -> None:
        """Wait for every launch."""


class Unavailable:
    """A back end that has no device to offer, and why. It `is_installed` if the user may well expect one."""

    kind, has_double, memory = "none", False, 0

    def __init__(self, backend: str, problem: str, *, is_installed: bool = False) -> None:
        self.name = self.backend = backend
        self.problem, self.is_installed = problem, is_installed


def compile_error(log: str, device: object) -> DeviceError:
    """A model's own mistakes have been found by now, so this is the device's fault or ours."""
    errors = "\n".join(line for line in log.splitlines() if "error" in line.lower()) or log
    return DeviceError(f"{device} could not build a kernel:\n{errors.strip()[:2000]}")


@functools.cache
def host_memory() -> int:
    """Physical memory, or the container's limit if that is less."""
    try:
        sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError):
        sizes = [2**62]
    for limit in (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
            sizes.append(int(text))
    return min(sizes)


def usable_cores() -> int:
    """Those of the affinity mask, or the container's quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in _quota_files():
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def _quota_files() -> Iterator[tuple[Path, ...]]:
    """Of this process's control group and those above it."""
    yield CONTROL_GROUPS / "cpu" / "cpu.cfs_quota_us", CONTROL_GROUPS / "cpu" / "cpu.cfs_period_us"
    own = Path(".")
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip())
    yield from ((CONTROL_GROUPS / group / "cpu.max",) for group in (own, *own.parents))


def processor() -> str:
    """The CPU's model and features, which compiled code and self-tests depend on."""
    try:
        with open("/proc/cpuinfo") as lines:
            first = lines.read(8192).split("\n\n")[0]
    except OSError:
        return ""
    return "\n".join(line for line in first.splitlines() if line.startswith(("model name", "flags", "Features")))
