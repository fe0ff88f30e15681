"""A listed device is not a working one, and a bad driver can abort the process.

So OpenCL devices are listed and tried in a child process, and the answer is remembered.
"""

import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from gpusmc import templates
from gpusmc.backends import opencl_drivers
from gpusmc.backends.base import Device, signatures
from gpusmc.language.assembly import assemble
from gpusmc.paths import KERNELS, cache_folder, replacing

LOADER = "loader"
PATIENCE = 120
KERNEL_TESTED = KERNELS / "dialects" / "self_test.cl"


def try_device(device: Device) -> str:
    """Return what is wrong with a device, or nothing."""
    try:
        target = templates.Target(device.backend, device._lanes, "single", sanitized=device._sanitized)
        source = assemble("dialects/self_test.cl", target).source
        kernels = signatures(source, np.float32)
        launcher = device._launcher(device._compile(source, kernels), "self_test", kernels["self_test"])
        buffer, result = device._allocate(8), np.zeros(2, np.float32)
        launcher.set(0, buffer)
        launcher.set(1, np.uint64(0))
        launcher.launch(1)
        device._read(buffer, 0, result)
    except Exception as error:  # drivers raise all sorts
        return f"its self-test failed: {str(error).strip()[:300]}"
    # The mean normal density is 1 / sqrt(4 pi); the word is Philox's published answer for zeros.
    right = abs(result[0] - 0.2821) < 0.03 and result[1] == 0x6627E8D5 >> 8
    return "" if right else "its self-test gave wrong numbers"


def _run_child(known: dict[str, str]) -> bool:
    """Add the child's verdicts to `known`. Return whether it got through every device."""
    root = str(Path(__file__).parents[2])
    code = f"import sys; sys.path.append({root!r}); from gpusmc.backends.self_test import _child; _child()"
    command = [sys.executable, "-P", "-c", code, json.dumps(list(known))]
    try:
        child = subprocess.run(command, capture_output=True, timeout=PATIENCE, stdin=subprocess.DEVNULL, check=False)
        output, last_words = child.stdout, child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        crash = f"its self-test crashed (exit status {child.returncode}) {''.join(last_words)[:200]}".strip()
    except subprocess.TimeoutExpired as timeout:
        output, crash = timeout.stdout or b"", f"its self-test did not end in {PATIENCE} s"
    except OSError as error:
        output, crash = b"", f"its self-test could not start: {error}"
    trying: str | None = LOADER
    for line in output.decode(errors="replace").splitlines():
        if line.startswith("gpusmc "):
            trying, verdict = json.loads(line.removeprefix("gpusmc "))
            if trying is not None and verdict is not None:
                known[trying], trying = verdict, LOADER
    if trying is not None:
        unlinked = "portable" in trying.lower() and not shutil.which("ld")
        known[trying] = "PoCL needs the linker `ld`, which is not on the path" if unlinked else crash
    return trying in (None, LOADER)


def _child() -> None:
    def tell(name: str | None, verdict: str | None) -> None:
        print("\ngpusmc", json.dumps([name, verdict]), flush=True)

    from gpusmc.backends.opencl import list_devices

    for name, device in {device.name: device for device in list_devices()}.items():
        if name not in json.loads(sys.argv[1]):
            tell(name, None)
            tell(name, try_device(device))
    tell(None, None)
    os._exit(0)  # some drivers crash while unloading


def verdicts(*, afresh: bool = False) -> dict[str, str]:
    """Each OpenCL device's problem, by name. The key LOADER means that merely listing them fails."""
    digest = hashlib.sha256(opencl_drivers.fingerprint().encode() + KERNEL_TESTED.read_bytes()).hexdigest()[:16]
    path = cache_folder() / f"opencl-{digest}.json"
    if not afresh:
        with contextlib.suppress(OSError, ValueError, TypeError):
            return dict(json.loads(path.read_text()))
    known: dict[str, str] = {}
    while not _run_child(known):
        pass
    with contextlib.suppress(OSError), replacing(path) as partial:
        partial.write_text(json.dumps(known))
    return known
