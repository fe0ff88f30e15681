"""Compiling for a GPU that is not there: NVRTC for NVIDIA's, and Clang for AMD's."""

import ctypes
import ctypes.util
import functools
import importlib.metadata
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from gpusmc.backends import cuda
from gpusmc.backends.base import compile_error
from gpusmc.errors import DeviceError, OptionError


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    shared_bytes: int


class Compiled(NamedTuple):
    kernels: dict[str, Usage]
    assembly: str

    @property
    def uses_double(self) -> bool:
        return bool(re.search(r"[._]f64\b", self.assembly))


def dialect_of(architecture: str) -> str:
    if not re.fullmatch(r"sm_\d+[af]?|gfx[0-9a-f]+", architecture):
        raise OptionError(f"a target is an NVIDIA or AMD architecture such as sm_80 or gfx90a, not {architecture!r}")
    return "cuda" if architecture.startswith("sm_") else "opencl"


@functools.cache
def _nvrtc() -> Any:
    files = [
        file
        for name in ("nvidia-cuda-nvrtc", "nvidia-cuda-nvrtc-cu12")
        for found in importlib.metadata.distributions(name=name)
        for file in found.files or ()
    ]
    for file in files:
        if re.fullmatch(r"libnvrtc\.so\.\d+|nvrtc64_\d+_0\.dll", file.name):
            path = Path(str(file.locate()))
            for builtins in path.parent.glob("*nvrtc-builtins*.[sd][ol]*"):
                if ".alt." not in builtins.name:
                    ctypes.CDLL(str(builtins), ctypes.RTLD_GLOBAL)
            return ctypes.CDLL(str(path))
    if system := ctypes.util.find_library("nvrtc"):
        return ctypes.CDLL(system)
    raise DeviceError("compiling for an NVIDIA GPU needs NVRTC: pip install nvidia-cuda-nvrtc")


def _for_nvidia(source: str, architecture: str, quick: bool) -> Compiled:
    library, program = _nvrtc(), ctypes.c_void_p()

    def text(kind: str) -> str:
        size = ctypes.c_size_t()
        getattr(library, f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value + 1)
        getattr(library, f"nvrtcGet{kind}")(program, buffer)
        return buffer.value.decode(errors="replace")

    # CuPy adds the architecture and -ftz=true itself.
    options = [
        option.encode() for option in (*cuda.OPTIONS, f"-arch={architecture}", "-ftz=true", "--ptxas-options=-v", "-w")
    ]
    options += [b"--Ofast-compile=max"] * quick
    library.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"gpusmc.cu", 0, None, None)
    try:
        if library.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options)):
            raise compile_error(text("ProgramLog"), f"NVRTC for {architecture}")
        log, assembly = text("ProgramLog"), text("PTX")
    finally:
        library.nvrtcDestroyProgram(ctypes.byref(program))
    form = r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) registers([^\n]*)"
    found = re.findall(form, log, re.DOTALL)
    usage = {
        name: Usage(int(used), int(spilled), sum(map(int, re.findall(r"(\d+) bytes smem", rest))))
        for name, spilled, used, rest in found
    }
    return Compiled(usage, assembly)


def _for_amd(source: str, architecture: str, quick: bool) -> Compiled:
    if not (clang := shutil.which("clang")):
        raise DeviceError("compiling for an AMD GPU needs clang on the path")
    command = [clang, "-x", "cl", "-cl-std=CL1.2", "-w", "-nogpulib"]
    command += ["-target", "amdgcn-amd-amdhsa", f"-mcpu={architecture}"]
    command += ["-O0", "-Dalways_inline=noinline"] if quick else ["-O2"]
    done = subprocess.run([*command, "-S", "-", "-o", "-"], input=source, capture_output=True, text=True, check=False)
    if done.returncode:
        raise compile_error(done.stderr, f"Clang for {architecture}")
    form = r"\.group_segment_fixed_size: +(\d+).*?\.name: +(\w+)\n +\.private"
    form += r".*?\.vgpr_count: +(\d+)\s+\.vgpr_spill_count: +(\d+)"
    found = re.findall(form, done.stdout, re.DOTALL)
    return Compiled(
        {name: Usage(int(used), 4 * int(spilled), int(shared)) for shared, name, used, spilled in found}, done.stdout
    )


def compile_for(source: str, architecture: str, *, quick: bool = False) -> Compiled:
    """`quick` skips optimising, so its registers and spills mean nothing."""
    return (_for_nvidia if dialect_of(architecture) == "cuda" else _for_amd)(source, architecture, quick)
