"""The quirks of OpenCL drivers, each with its reason."""

import contextlib
import importlib.metadata
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gpusmc.backends.base import processor
from gpusmc.templates import GPU_LANES

FEWEST_LANES = 8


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
    """Show Intel's runtime from PyPI to the loader, whose own .icd file holds a wrong path.

    OCL_ICD_FILENAMES adds to the system's drivers, where OCL_ICD_VENDORS would hide them.
    """
    before = os.environ.get("OCL_ICD_FILENAMES")
    if intel := _installed_file("intel-opencl-rt", "libintelocl.so"):
        os.environ["OCL_ICD_FILENAMES"] = os.pathsep.join(filter(None, [before, str(intel)]))
    try:
        yield
    finally:
        if before is None:
            os.environ.pop("OCL_ICD_FILENAMES", None)
        else:
            os.environ["OCL_ICD_FILENAMES"] = before


@contextlib.contextmanager
def quiet_compiler() -> Iterator[None]:
    """PoCL's compiler prints "1 error generated" and vectoriser notes straight to standard error."""
    try:
        saved = os.dup(2)
    except OSError:
        yield
        return
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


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
    return repr((sys.prefix, variables, drivers, versions, shutil.which("ld"), processor()))
