"""The host back end: the same kernels, built by the system's C compiler."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpusmc import templates
from gpusmc.backends.base import Argument, Device, compile_error, host_memory, processor, usable_cores
from gpusmc.paths import cache_folder, replacing
from gpusmc.process import after_fork, environment

# Not fast-math: -inf is a normal log-weight. These only drop errno and traps, which would stop vectorisation.
_FLAGS = "-std=gnu11 -fPIC -fno-math-errno -fno-trapping-math -fno-strict-aliasing -fwrapv -ffp-contract=fast"
_FLAGS += " -Werror=implicit-function-declaration -Werror=int-conversion -fopenmp-simd -Wno-psabi"
_GCC_FLAGS = "-fno-tree-sink -fno-tree-pre -fno-thread-jumps -fno-split-paths -fno-partial-inlining"


class _Launcher:
    is_forked = False

    def __init__(self, function: Any, count: int, threads: int) -> None:
        self.function, self.slots, self.threads = function, np.zeros(count, np.uint64), threads
        function.argtypes, function.restype = (ctypes.c_void_p, ctypes.c_int, ctypes.c_int), None
        self.address, self.bytes = self.slots.ctypes.data, self.slots.data.cast("B")

    def set(self, place: int, value: Any) -> None:
        if isinstance(value, np.ndarray):
            self.slots[place] = value.ctypes.data
        else:
            self.bytes[8 * place : 8 * place + value.nbytes] = value.tobytes()

    def launch(self, teams: int) -> None:
        self.function(self.address, teams, 1 if self.is_forked else self.threads)


@after_fork
def _use_one_thread() -> None:
    """GNU OpenMP would wait for ever for the threads that were left in the parent."""
    _Launcher.is_forked = True


class HostDevice(Device):
    backend, kind = "host", "cpu"

    def __init__(self, *, sanitized: bool = False) -> None:
        self._sanitized = sanitized
        named = [shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]]
        self._compiler = next((command for command in named if command and shutil.which(command[0])), [])
        self.name = f"{Path(self._compiler[0]).name if self._compiler else 'C'} compiler{', debug' * sanitized}"
        self.problem = "" if self._compiler else "there is no C compiler on the path"
        self.memory = host_memory()
        threads = os.environ.get("OMP_NUM_THREADS", "")
        self._units = int(threads) if threads.isdigit() else usable_cores()

    def _run(self, *arguments: str, text: str = "") -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [*self._compiler, *arguments],
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
            env=os.environ | {"LC_ALL": "C", "TMPDIR": str(cache_folder())},
        )

    @cached_property
    def _version(self) -> str:
        return self._run("--version").stdout

    @cached_property
    def _options(self) -> list[str]:
        """The tuning flags that this compiler takes."""
        clang = "clang" in self._version
        if self._sanitized:
            return ["-O1"]
        native = ["-march=native", f"-mprefer-vector-width={512 if 'avx512f' in processor() else 256}"]
        wishes = [native if platform.machine().lower() in ("x86_64", "amd64") else ["-mcpu=native"], ["-fopenmp"]]
        options = ["-O3"] + ([] if clang else _GCC_FLAGS.split())
        with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
            for wish in wishes:
                program = "int main(void) {\n#pragma omp parallel\n;}"
                if self._run(*wish, "-x", "c", "-", "-o", f"{folder}/trial", text=program).returncode == 0:
                    options += wish
        return options

    def _build(self, source: str, library: Path) -> None:
        options = [*_FLAGS.split(), *self._options, "-shared", "-x", "c", "-", "-lm", "-o", str(library)]
        if (done := self._run(*options, text=source)).returncode:
            raise compile_error(done.stderr, self)

    def _compile(self, source: str, kernels: Mapping[str, Sequence[Argument]]) -> Any:
        source += templates.render_text("dialects/host_launchers.cl", signatures=kernels)
        identity = repr((source, self._compiler, self._version, _FLAGS, _GCC_FLAGS, processor()))
        library = cache_folder() / f"host-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.so"
        try:
            stored = library.read_bytes()
        except OSError:
            stored = b""
        # Loading a damaged library may crash, so each ends in a digest of itself.
        if not (stored if platform.system() == "Darwin" else hashlib.sha256(stored[:-32]).digest() == stored[-32:]):
            with replacing(library) as partial:
                self._build(source, partial)
                if platform.system() != "Darwin":  # where it would break the signature
                    partial.write_bytes((built := partial.read_bytes()) + hashlib.sha256(built).digest())
        # By default GNU OpenMP's threads spin for milliseconds, which is ruinous when the cores are shared.
        with environment(GOMP_SPINCOUNT=os.environ.get("GOMP_SPINCOUNT", "2000")):
            try:
                return ctypes.CDLL(str(library))
            except OSError as error:
                library.unlink(missing_ok=True)
                raise compile_error(str(error), self) from None

    def _launcher(self, module: Any, name: str, arguments: Sequence[Argument]) -> _Launcher:
        return _Launcher(module[f"launch_{name}"], len(arguments), max(self._units, 1))

    def _allocate(self, size: int) -> np.ndarray:
        loose = np.empty(size + 64, np.uint8)
        return loose[-loose.ctypes.data % 64 :][:size]

    def _write(self, buffer: np.ndarray, offset: int, values: np.ndarray) -> None:
        buffer[offset : offset + values.nbytes] = values.reshape(-1).view(np.uint8)

    def _read(self, buffer: np.ndarray, offset: int, values: np.ndarray) -> None:
        values.reshape(-1).view(np.uint8)[:] = buffer[offset : offset + values.nbytes]

    def _copy(self, target: Any, target_offset: int, source: Any, source_offset: int, size: int) -> None:
        target[target_offset : target_offset + size] = source[source_offset : source_offset + size]

    def _view(self, buffer: np.ndarray, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return np.ndarray(shape, dtype, buffer, offset)

    def _finish(self) -> None:
        """Launches end before they return."""
