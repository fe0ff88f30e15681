"""The quirks of OpenCL drivers, each with its reason."""

import contextlib
import importlib.metadata
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gpusmc.backends import pocl_cache
from gpusmc.backends.base import processor, usable_cores
from gpusmc.paths import cache_folder
from gpusmc.process import environment, handlers_kept
from gpusmc.templates import GPU_LANES

FEWEST_LANES = 8
_COMPILER_NOTE = re.compile(
    rb"(?m)^(\d+ (error|warning).* generated\.|(warning|remark|error): (<unknown>|\S+\.cl):\d.*)\n"
)


def team_size(*limits: int) -> int:
    """A power of two that the driver allows. One that allows too few fails its self-test, which says so."""
    return max(FEWEST_LANES, 1 << min(GPU_LANES, *limits).bit_length() - 1)


def options(extensions: str, language: str, lanes: int) -> tuple[str, ...]:
    """Intel's sub-groups work in OpenCL C 1.2, and Khronos's only from 2.0."""
    if lanes > 1 and "cl_intel_subgroups" in extensions.split():
        return "-cl-std=CL1.2", "-DSUB_GROUPS"
    if lanes > 1 and "cl_khr_subgroups" in extensions.split() and language.startswith("OpenCL C 2"):
        return "-cl-std=CL2.0", "-DSUB_GROUPS"
    return ("-cl-std=CL1.2",)


def _installed_file(distribution: str, name: str) -> Path | None:
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        for file in importlib.metadata.files(distribution) or ():
            if file.name == name:
                return Path(str(file.locate())).resolve()
    return None


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """The drivers read their settings as they load, and take over signals."""
    settings = {"POCL_CACHE_DIR": str(pocl_cache.folder())}
    # PyOpenCL's own cache fails if it is damaged or cannot be written, and holds nothing that we use.
    settings["PYOPENCL_NO_CACHE"] = "1"
    # PoCL counts the machine's cores, whatever this process may use.
    if not {"POCL_MAX_PTHREAD_COUNT", "POCL_CPU_MAX_CU_COUNT"} & os.environ.keys():
        settings["POCL_MAX_PTHREAD_COUNT"] = settings["POCL_CPU_MAX_CU_COUNT"] = str(usable_cores())
    # The loader in PyOpenCL's wheel finds PoCL's wheel by this, which PyOpenCL sets as it is imported.
    if package := getattr(sys.modules.get("pyopencl"), "__path__", None):
        settings["PYOPENCL_HOME"] = package[0]
    # Intel's runtime from PyPI has a wrong path in its .icd file. This adds to the system's drivers, and hides none.
    if intel := _installed_file("intel-opencl-rt", "libintelocl.so"):
        settings["OCL_ICD_FILENAMES"] = os.pathsep.join(filter(None, [os.environ.get("OCL_ICD_FILENAMES"), str(intel)]))
    with environment(**settings), handlers_kept():
        yield


@contextlib.contextmanager
def quiet_compiler() -> Iterator[None]:
    """PoCL's compiler prints its notes straight to standard error. What other threads write there is passed on."""
    with handlers_kept(), contextlib.ExitStack() as stack:
        try:
            stack.callback(os.close, saved := os.dup(2))
            sink = stack.enter_context(tempfile.TemporaryFile(dir=cache_folder()))
        except OSError:
            yield
            return
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            sink.seek(0)
            with contextlib.suppress(OSError):
                os.write(2, _COMPILER_NOTE.sub(b"", sink.read()))


def fingerprint() -> str:
    """Everything that decides which drivers load and whether they work."""
    variables = sorted(
        item for item in os.environ.items() if item[0].startswith(("OCL_", "OPENCL_", "LD_", "POCL_DEV", "RUSTICL_"))
    )
    vendors = Path(os.environ.get("OCL_ICD_VENDORS", "/etc/OpenCL/vendors"))
    drivers = [(file, file.stat().st_mtime) for file in sorted(vendors.glob("*.icd")) if file.exists()]
    versions = []
    for name in ("gpusmc", "pyopencl", "pocl-binary-distribution", "intel-opencl-rt"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append((name, importlib.metadata.version(name)))
    # PoCL aborts the process when it has no linker.
    return repr((sys.prefix, variables, drivers, versions, shutil.which("ld"), processor(), pocl_cache.folder()))
