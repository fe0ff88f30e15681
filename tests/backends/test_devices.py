"""Choosing a device, falling back, and the tools that say why a model is slow or wrong."""

import copy
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import need
from oracles import ROOT, Y

import gpusmc
from gpusmc.backends import choose

RUN = "import gpusmc; print(gpusmc.ParticleFilter('ar1', 9, precision='single').run([1]).description['device'])"


def run_with(tmp_path, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "GPUSMC_DEVICE"}
    caches = {
        "GPUSMC_CACHE": str(tmp_path / "cache"),
        "POCL_CACHE_DIR": str(tmp_path / "pocl"),
        "CUDA_VISIBLE_DEVICES": "",
    }
    return subprocess.run(
        [sys.executable, "-c", RUN], env=environment | caches | variables, capture_output=True, text=True, cwd=ROOT
    )


only_pocl = pytest.mark.skipif(
    not all("Portable" in device.name for device in gpusmc.devices() if device.backend == "opencl"),
    reason="another OpenCL driver is installed",
)


@only_pocl
def test_with_no_driver_the_host_compiler_runs(tmp_path):
    assert "host" in run_with(tmp_path, POCL_DEVICES="none").stdout


def test_a_driver_that_aborts_is_passed_over(tmp_path):
    need(shutil.which("cc"), "a C compiler")
    source = "#include <stdlib.h>\n__attribute__((constructor)) void load(void) { abort(); }"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", tmp_path / "broken.so"], input=source, text=True, check=True
    )
    done = run_with(tmp_path, OCL_ICD_FILENAMES=str(tmp_path / "broken.so"))
    assert "host" in done.stdout and "driver is broken" in done.stderr


@only_pocl
def test_with_no_linker_the_error_gives_the_fix(tmp_path):
    done = run_with(tmp_path, PATH=str(tmp_path), CC="")
    assert done.returncode == 1 and "DeviceError" in done.stderr and "To get a CPU device, run:" in done.stderr


def test_naming_a_device():
    for index, device in enumerate(gpusmc.devices()):
        if not device.problem:
            assert choose(index) is device and choose(device.name.upper()).name == device.name
    with pytest.raises(gpusmc.DeviceError, match="no device matches 99"):
        choose(99)


def test_a_device_with_no_double_runs_in_single():
    device = copy.copy(choose())
    device.has_double = False
    with pytest.warns(RuntimeWarning, match="no double"):
        assert gpusmc.ParticleFilter("ar1", 9, device=device).run(Y).particles["x"].dtype == np.float32
    with pytest.raises(gpusmc.DeviceError, match="no double"):
        gpusmc.ParticleFilter("ar1", 9, device=device, precision="double")


FAULTY = """struct State { real x[2]; };
struct Params { int place = 0, row = 0, parts = 1; };
void init(State *s, const Params *p, const Data *d, Rng *rng) {
    s->x[0] = s->x[1] = 0;
    s->x[p->place] = 1;
    s->x[0] = p->heights[p->row];
    s->x[1] = 7 / p->parts;
}
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    while (s->x[0] < 3) s->x[0] += uniform_rng(rng, 0, 1);
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return -exp(s->x[0]); }
"""


def test_the_debugging_device_names_the_line(write):
    model = gpusmc.Model(write(FAULTY, "faulty.cl"), tables={"heights": [1.0, 2.0, 3.0]})
    assert gpusmc.ParticleFilter(model, 50, device="host:debug").run(np.zeros(1)).mean["x"].tolist() == [[1, 7]]
    for params, message in [
        ({"place": 2}, ":5: index 2 is out"),
        ({"row": -1}, ":6: index -1"),
        ({"parts": 0}, ":7: integer division"),
    ]:
        with pytest.raises(gpusmc.ModelError, match=f"faulty.cl{message}"):
            gpusmc.ParticleFilter(model, 50, params=params, device="host:debug").run(np.zeros(1))
