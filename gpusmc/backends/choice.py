"""Listing devices and choosing one."""

import functools
import os
import platform
import shutil
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

from gpusmc.backends import cuda, self_test
from gpusmc.backends.base import Device, Unavailable
from gpusmc.backends.host import HostDevice
from gpusmc.errors import DeviceError, warn
from gpusmc.process import Lock, after_fork

FORKED = "cannot be used after a fork; start processes with the 'spawn' method, or use device='host'"
_lock = Lock()
_warn_once = functools.cache(warn)
_driver_process = functools.cache(os.getpid)
_handed_out: set[Device] = set()


@after_fork
def _refuse_drivers() -> None:
    """Their threads were left in the parent."""
    for device in _handed_out:
        if device.backend != "host":
            device._refuse(FORKED)


def rank(device: Device) -> tuple[int, bool, int]:
    """An integrated GPU may claim more memory than a card has, and a CPU is slow in the GPU shape."""
    is_lesser = device._is_integrated if device.kind == "gpu" else not device._in_cpu_shape
    return ("gpu", "cpu", "simulator").index(device.kind), is_lesser, -device.memory


def _opencl() -> Sequence[Device | Unavailable]:
    known = self_test.verdicts()
    if self_test.LOADER in known:
        return [Unavailable("opencl", f"an OpenCL driver is broken: {known[self_test.LOADER]}", is_installed=True)]
    from gpusmc.backends.opencl import list_devices

    found = list_devices()
    if any(device.name not in known for device in found):
        known = self_test.verdicts(afresh=True)
    for device in found:
        device.problem = known.get(device.name, "its self-test did not run")
    found.sort(key=rank)
    return found or [Unavailable("opencl", "no OpenCL driver is installed, or none offers a device")]


@functools.cache
def _listed(backend: str) -> Sequence[Any]:
    if backend == "opencl":
        return _opencl()
    return cuda.list_devices() if backend == "cuda" else [HostDevice()]


@functools.cache
def _tested(device: Any) -> Any:
    if not device.problem and device.backend != "opencl":
        device.problem = self_test.try_device(device)
    return device


def _candidates(backends: Sequence[str] = ("cuda", "opencl", "host")) -> Iterator[Any]:
    """In order of preference, and lazily, so that a back end that is not needed is never loaded."""
    for backend in backends:
        if backend != "host" and _driver_process() != os.getpid():
            raise DeviceError(f"OpenCL and CUDA {FORKED}")
        yield from _listed(backend)


def devices(*, retest: bool = False) -> list[Device]:
    """Every device, best first; an index into this list is a valid `device=`. `retest` runs their self-tests again."""
    with _lock.held:
        if retest:
            self_test.verdicts(afresh=True)
        return [_tested(device) for device in _candidates() if isinstance(device, Device)]


def absences() -> list[Unavailable]:
    return [device for device in _candidates() if isinstance(device, Unavailable)]


def remedy() -> str:
    """The one command that gives this system a device: a C compiler, which also brings PoCL's linker."""
    if platform.system() == "Darwin":
        return "xcode-select --install"
    if platform.system() == "Windows":
        return "pip install intel-opencl-rt intel-cmplr-lib-rt"
    managers = {
        "dnf": "dnf install gcc",
        "zypper": "zypper install gcc",
        "pacman": "pacman -S gcc",
        "apk": "apk add build-base",
    }
    return "sudo " + next(
        (command for name, command in managers.items() if shutil.which(name)), "apt install gcc libc6-dev"
    )


@functools.cache
def _variant(device: Any, variant: str) -> Device:
    return HostDevice(sanitized=True) if variant == "debug" else device._in_gpu_shape()


def _matching(wanted: str) -> Iterator[Any]:
    backend, _, kind = wanted.partition(":")
    if wanted == "auto":
        return (device for device in _candidates() if device.kind != "simulator")
    if backend in ("cuda", "opencl", "host"):
        found = list(_candidates([backend]))
        if kind.isdigit():
            return iter(found[int(kind) :][:1])
        if kind in ("debug", "gpu-shape"):
            suited = backend == ("host" if kind == "debug" else "opencl")
            return (device if device.problem else _variant(device, kind) for device in found if suited)
        return (device for device in found if kind in ("", device.kind) or device.kind == "none")
    if wanted.isdigit():
        return iter(devices()[int(wanted) :][:1])
    return (device for device in _candidates() if wanted in device.name.lower() or wanted == device.kind)


def found_again(backend: str, name: str) -> Device:
    """For a pickle: the same device, or else the default."""
    with _lock.held:
        alike = [
            device for device in _candidates([backend]) if name.startswith(device.name) and not _tested(device).problem
        ]
        variant = (
            {", debug": "debug", ", GPU shape": "gpu-shape"}.get(name.removeprefix(alike[0].name)) if alike else None
        )
        return choose(_variant(alike[0], variant) if variant else alike[0] if alike else None)


def choose(wanted: Device | str | int | None = None, turn: int = 0) -> Device:
    """The device that `wanted` names. Processes on one host pass their `turn` to share out equal GPUs."""
    _handed_out.add(device := _chosen(wanted, turn))
    if device.backend != "host" and _driver_process() != os.getpid():
        raise DeviceError(f"{device} {FORKED}")
    return device


def _chosen(wanted: Device | str | int | None, turn: int) -> Device:
    if isinstance(wanted, Device):
        return wanted
    if wanted is None:
        wanted = os.environ.get("GPUSMC_DEVICE") or "auto"
    if not isinstance(wanted, str | Integral):
        raise DeviceError(f"a device is a name or an index, not {wanted!r}")
    passed_over: list[Any] = []
    with _lock.held:
        matches = _matching(str(wanted).strip().lower())
        for device in matches:
            if _tested(device).problem:
                passed_over.append(device)
                continue
            for failed in passed_over:
                is_in_use = failed.backend == "cuda" and "nvidia" in device.name.lower()
                if isinstance(failed, Device) or (failed.is_installed and not is_in_use):
                    _warn_once(f"passing over {failed.name}: {failed.problem}. `gpusmc devices` tests it again")
            if turn and device.kind == "gpu":
                equals = [device] + [other for other in matches if repr(other) == repr(device)]
                return equals[turn % len(equals)]
            return device
        if not passed_over:
            listing = "".join(f"\n  {index}: {device}" for index, device in enumerate(devices()))
            raise DeviceError(f"no device matches {wanted!r}; there are:{listing}")
    reasons = "".join(f"\n  {device.name}: {device.problem}" for device in passed_over)
    fix = "" if str(wanted).startswith("cuda") else f"\nTo get a CPU device, run: {remedy()}"
    raise DeviceError(f"no usable device for {wanted!r}:{reasons}{fix}")
