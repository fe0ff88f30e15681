"""Compiling for a GPU that is not there: NVRTC for NVIDIA's, Clang for AMD's and ocloc for Intel's."""

import ctypes
import ctypes.util
import functools
import importlib.metadata
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from gpusmc.backends import cuda, opencl_drivers
from gpusmc.backends.base import compile_error
from gpusmc.errors import DeviceError, OptionError
from gpusmc.templates import GPU_LANES

INTEL = r"(?:dg[12]|acm|ats|pvc|tgllp|rkl|adl|rpl|mtl|arl|lnl|bmg|ptl)(?:-\w+)?"


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    shared_bytes: int


class Compiled(NamedTuple):
    kernels: dict[str, Usage]
    assembly: str
    note: str = ""

    @property
    def uses_double(self) -> bool:
        return bool(re.search(r"[._]f64\b|:df\b", self.assembly))


def dialect_of(architecture: str) -> str:
    if not re.fullmatch(rf"sm_\d+[af]?|gfx[0-9a-f]+|{INTEL}", architecture):
        raise OptionError(f"a target is a GPU's architecture, such as sm_80, gfx90a, dg2 or pvc, not {architecture!r}")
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
    library.nvrtcCreateProgram(ctypes.byref(program), cuda.with_records(source).encode(), b"gpusmc.cu", 0, None, None)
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


def _clangs() -> list[str]:
    """Newest first: the device library is bitcode, which an older compiler cannot read."""
    names = [f"{os.environ.get('ROCM_PATH', '/opt/rocm')}/llvm/bin/clang", *(f"clang-{k}" for k in range(30, 13, -1))]
    return [path for name in (*names, "clang") if (path := shutil.which(name))]


def _device_library() -> Path | None:
    roots = [Path(os.environ.get("ROCM_PATH", "/opt/rocm")), *Path("/usr/lib").glob("*-linux-gnu")]
    roots += Path("/usr/lib").glob("llvm-*/lib/clang/*")
    return next((folder for root in roots if ((folder := root / "amdgcn/bitcode") / "opencl.bc").exists()), None)


def _for_amd(source: str, architecture: str, quick: bool) -> Compiled:
    if not (clangs := _clangs()):
        raise DeviceError("compiling for an AMD GPU needs clang on the path")
    library = None if quick else _device_library()
    options = opencl_drivers.options("cl_khr_subgroups" * bool(library), "OpenCL C 2.0", GPU_LANES)
    command = [clangs[0], "-x", "cl", *options, "-w", f"--rocm-device-lib-path={library}" if library else "-nogpulib"]
    command += ["-target", "amdgcn-amd-amdhsa", f"-mcpu={architecture}"]
    command += ["-O0", "-Dalways_inline=noinline"] if quick else ["-O2"]
    done = subprocess.run([*command, "-S", "-", "-o", "-"], input=source, capture_output=True, text=True, check=False)
    if done.returncode:
        raise compile_error(done.stderr, f"Clang for {architecture}")
    form = r"\.group_segment_fixed_size: +(\d+).*?\.name: +(\w+)\n +\.private"
    form += r".*?\.vgpr_count: +(\d+)\s+\.vgpr_spill_count: +(\d+)"
    found = re.findall(form, done.stdout, re.DOTALL)
    usage = {name: Usage(int(used), 4 * int(spilled), int(shared)) for shared, name, used, spilled in found}
    unlinked = "ROCm's device library (rocm-device-libs) is not installed, so these registers are too many."
    return Compiled(usage, done.stdout, "" if library else unlinked)


def _for_intel(source: str, architecture: str, quick: bool) -> Compiled:
    if not (ocloc := shutil.which("ocloc")):
        raise DeviceError("compiling for an Intel GPU needs ocloc on the path; Intel's compute runtime has it")
    options = " ".join([*opencl_drivers.options("cl_intel_subgroups", "", GPU_LANES), "-w"])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "gpusmc.cl").write_text(source)
        command = [ocloc, "compile", "-file", "gpusmc.cl", "-device", architecture, "-options", options]
        dumping = {"IGC_ShaderDumpEnable": "1", "IGC_DumpToCustomDir": folder + "/dump"}
        done = subprocess.run(
            [*command, "--format", "zebin"],
            cwd=folder,
            env=os.environ | dumping,
            capture_output=True,
            text=True,
            check=False,
        )
        if "requires cl_khr_fp64" in done.stdout + done.stderr:
            raise DeviceError(f"{architecture} has no double precision; use precision='single'")
        if done.returncode:
            raise compile_error(done.stdout + done.stderr, f"ocloc for {architecture}")
        binary = next(Path(folder).glob("*.bin")).read_bytes().decode("latin-1")
        assembly = "".join(path.read_text() for path in Path(folder).glob("dump/*.asm"))

    def number(form: str, text: str) -> int:
        return sum(map(int, re.findall(form + r": +(\d+)", text)))

    # The binary describes its kernels in YAML.
    entries = re.split(r"\n  - name: +(\w+)", binary[binary.index("\nkernels:") :].partition("\nkernels_misc")[0])
    usage = {
        name: Usage(
            number("grf_count", text), number(r"usage: +spill_fill_space\s+size", text), number("slm_size", text)
        )
        for name, text in zip(entries[1::2], entries[2::2], strict=True)
        if "reqd_work_group_size" in text
    }
    return Compiled(usage, assembly, "Intel's registers are those of a thread, which runs 16 lanes.")


def compile_for(source: str, architecture: str, *, quick: bool = False) -> Compiled:
    """`quick` skips optimising, so its registers and spills mean nothing."""
    if dialect_of(architecture) == "cuda":
        return _for_nvidia(source, architecture, quick)
    return (_for_amd if architecture.startswith("gfx") else _for_intel)(source, architecture, quick)
