"""Fixtures that put a test on every device.

`on` is every usable device in both precisions, plus the GPU shape forced on OpenCL and CUDA in emulation, which are
marked slow.
`anywhere` is the same devices in one precision each, for tests that compile many kernels.
Setting GPUSMC_DEVICE narrows both to that device.
"""

import functools
import hashlib
import importlib.util
import os
import shutil
import signal
from pathlib import Path

import pytest

import gpusmc
from gpusmc.backends import choose
from gpusmc.backends.cuda import CUDADevice

os.environ.setdefault("MPLBACKEND", "Agg")
# With a worker on every core, further threads only spin. test_filters.py starts its own processes to test threads.
if int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 0)) >= os.cpu_count():
    for variable in ("POCL_MAX_PTHREAD_COUNT", "OMP_NUM_THREADS", "OCLGRIND_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
EMULATED, FORCED = "emulated-cuda", "opencl:gpu-shape"


def need(present, what):
    """CI installs everything, so there a skip is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@functools.cache
def device_named(name):
    if name != EMULATED:
        return choose(name)
    need(shutil.which("g++") and os.uname().machine == "x86_64", "g++ on x86-64, to emulate CUDA")
    specification = importlib.util.spec_from_file_location(
        "emulated_cupy", Path(__file__).parent / "emulated_cuda/cupy/__init__.py"
    )
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return CUDADevice(module, 0)


def found():
    if chosen := os.environ.get("GPUSMC_DEVICE"):
        return [chosen]
    usable = [device for device in gpusmc.devices() if not device.problem and device.kind != "simulator"]
    return [
        device.backend if [d.backend for d in usable].count(device.backend) == 1 else device.name for device in usable
    ]


def simulated():
    return [] if os.environ.get("GPUSMC_DEVICE") else [EMULATED, *[FORCED] * ("opencl" in found())]


def options(request):
    name, precision = request.param
    device = device_named(name)
    if request.fixturename == "anywhere" and not device.has_double:
        precision = "single"
    if precision == "double" and not device.has_double:
        pytest.skip(f"{device} has no double precision")
    return {"device": device, "precision": precision, "seed": 1}


def pytest_generate_tests(metafunc):
    real = [(name, precision) for name in found() for precision in ("double", "single")]
    # The host compiles the same text as an OpenCL CPU, so after another device it takes only one precision.
    real = real[:2] + [pair for pair in real[2:] if pair != ("host", "double")]
    choices = {
        "on": real + list(zip(simulated(), ("double", "single"), strict=False)),
        "anywhere": [(name, "single" if place % 2 else "double") for place, name in enumerate(found())],
    }
    if metafunc.definition.get_closest_marker("emulated"):
        choices["anywhere"] += [(name, "single") for name in simulated()[:1]]
    if metafunc.definition.get_closest_marker("real_devices"):
        choices["on"] = real
    if metafunc.definition.get_closest_marker("unforced"):
        choices["on"] = [pair for pair in choices["on"] if pair[0] != FORCED]
    for fixture, pairs in choices.items():
        if fixture in metafunc.fixturenames:
            marks = dict.fromkeys(simulated(), pytest.mark.slow)
            cases = [pytest.param(pair, id="-".join(pair), marks=marks.get(pair[0], ())) for pair in pairs]
            metafunc.parametrize(fixture, cases, indirect=True)


def pytest_collection_modifyitems(items):
    """The longest tests first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.stem not in ("test_gpu_checks", "test_mpi"))


on = pytest.fixture(name="on")(options)
anywhere = pytest.fixture(name="anywhere")(options)


@pytest.fixture(autouse=True, scope="session")
def hears_ctrl_c():
    """A job in the background starts by ignoring it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def write(tmp_path, tmp_path_factory):
    def written(text, name=None):
        content = text if isinstance(text, bytes) else text.encode()
        # An unnamed model always gets the same path, so that its compiled kernels are found again.
        path = (
            tmp_path / name
            if name
            else tmp_path_factory.getbasetemp() / f"{hashlib.sha256(content).hexdigest()[:16]}.cl"
        )
        path.write_bytes(content)
        return path

    return written
