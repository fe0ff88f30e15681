"""What the engine asks of a device."""

import functools
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpusmc.errors import DeviceError, Error, ModelError

_KERNEL = re.compile(r"^KERNEL void (\w+)\(([^)]*)\)", re.MULTILINE)
_SCALARS = {"int": np.int32, "u32": np.uint32, "u64": np.uint64}


class Argument(NamedTuple):
    name: str
    declared: str
    scalar: Any  # its NumPy type, or None for a buffer


def signatures(source: str, real: Any) -> dict[str, list[Argument]]:
    """Read each kernel's arguments off its C declaration, so that the host's types cannot disagree with it."""
    found = {}
    for name, listing in _KERNEL.findall(source):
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

    _largest_buffer: int = 2**62
    _units: int = 1
    _lanes: int = 1  # work-items in a team: 1 is the CPU shape
    _sanitized: bool = False
    _fuses: bool = True  # whether a small population may run all its phases in one launch

    def __repr__(self) -> str:
        return f"{self.name} ({self.backend} {self.kind})"

    def _scalar_lines(self, source: str, lines: Collection[int]) -> set[int]:
        """For the CPU shape: of the kernels that start on these lines, those whose loop does not vectorise."""
        raise NotImplementedError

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
    """A back end that has no device to offer, and why."""

    kind, has_double, memory = "none", False, 0

    def __init__(self, backend: str, problem: str) -> None:
        self.name = self.backend = backend
        self.problem = problem


def compile_error(log: str, device: object) -> Error:
    """Reduce a compiler's log to its errors, each as `file:line: reason`."""
    forms = (
        r"^error: (?P<file>.+?):(?P<line>\d+):\d+:? ?(?:<Spelling=[^>]*>:)? *(?P<reason>.*)",  # PoCL
        r"^(?P<file>.+?):(?P<line>\d+):(?:\d+:)? (?:fatal )?error: (?P<reason>.*)",  # Clang and GCC
        r"^(?P<file>.+?)\((?P<line>\d+)\): (?:catastrophic )?error[^:]*: (?P<reason>.*)",  # NVRTC
    )
    found = [match for line in log.splitlines() for form in forms if (match := re.match(form, line.strip()))]
    own = [match for match in found if os.path.isfile(match["file"])]
    lines = []
    for match in (own or found)[:5]:
        lines.append(f"{match['file']}:{match['line']}: {re.sub(r'(user|smc|_cl)_(?=[a-zA-Z])', '', match['reason'])}")
        if own:
            text = Path(match["file"]).read_text(errors="replace").splitlines()
            lines += [f"    {line.strip()}" for line in text[int(match["line"]) - 1 : int(match["line"])]]
    if lines:
        return ModelError("\n".join(lines))
    return DeviceError(f"{device} could not build a kernel:\n{log.strip()[-2000:]}")


def refused_lines(log: str, lines: Collection[int]) -> set[int]:
    """Clang warns of a loop that it was told to vectorise and could not, at the loop or at its function."""
    warned = {int(line) for line in re.findall(r":(\d+):\d+:[^\n]*loop not vectorized", log)}
    return {line for line in lines if warned & {line, line + 1}}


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


def processor() -> str:
    """The CPU's model and features, which compiled code and self-tests depend on."""
    try:
        with open("/proc/cpuinfo") as lines:
            first = lines.read(8192).split("\n\n")[0]
    except OSError:
        return ""
    return "\n".join(line for line in first.splitlines() if line.startswith(("model name", "flags", "Features")))
