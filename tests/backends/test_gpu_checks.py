"""Evidence about GPUs without one: every kernel compiles for them, and is clean under Oclgrind."""

import functools
import importlib.util
import os
import re
import shutil
import subprocess
import sys

import pytest
import tour
from conftest import EMULATED, FORCED, device_named, need, simulated
from oracles import ROOT

import gpusmc
from gpusmc import templates
from gpusmc.backends import offline, programs
from gpusmc.language.assembly import assemble
from gpusmc.paths import KERNELS
from gpusmc.tools.checking import main_program

NVIDIA = ("sm_75", "sm_80", "sm_90")
BUILT_IN = sorted(path.stem for path in (KERNELS / "models").glob("*.cl"))
compile_once = functools.cache(offline.compile_for)


@pytest.fixture(autouse=True)
def compilers():
    need(importlib.util.find_spec("nvidia"), "NVRTC")
    need(offline._clangs(), "clang")


def compiled_in_single(template, variables, architecture):
    target = templates.Target(offline.dialect_of(architecture), templates.GPU_LANES, "single")
    compiled = compile_once(assemble(template, target, **variables).source, architecture, quick=True)
    assert not compiled.uses_double, template
    return compiled


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_models_compile(name):
    template, variables = main_program(
        gpusmc.Model(name)._definition, templates.Target("cuda", templates.GPU_LANES, "single")
    )
    for architecture in (NVIDIA[BUILT_IN.index(name) % len(NVIDIA)], "gfx90a"):
        assert len(compiled_in_single(template, variables, architecture).kernels) == 4


@pytest.mark.parametrize(
    ("target", "precision"), [*((name, "single") for name in (*NVIDIA, "gfx90a")), ("sm_89", "double")]
)
def test_tracking_spills_no_registers(target, precision):
    found = gpusmc.check("tracking", target=target, precision=precision)
    assert found.uses_double == (precision == "double")
    assert all(usage.shared_bytes < 32 * 1024 and not usage.spilled_bytes for usage in found.kernels.values())
    if target.startswith("sm_"):
        assert max(usage.registers for usage in found.kernels.values()) <= (128 if precision == "double" else 80)


@pytest.mark.slow
def test_amds_registers_are_counted_with_its_library():
    need(offline._device_library(), "ROCm's device library")
    found = gpusmc.check("tracking", target="gfx90a", precision="single")
    assert found.kernels["phase_1_propagate"].registers < 128 and "too many" not in str(found)


@pytest.mark.slow
def test_intels_gpus_are_targets():
    need(shutil.which("ocloc"), "ocloc")
    found = gpusmc.check("tracking", target="dg2", precision="single")
    assert len(found.kernels) == 4 and not found.uses_double
    assert all(usage.registers and not usage.spilled_bytes for usage in found.kernels.values())
    with pytest.raises(gpusmc.DeviceError, match="no double"):
        gpusmc.check("tracking", target="dg2")


@pytest.mark.slow
@pytest.mark.parametrize("stop", tour.STOPS)
def test_every_kernel_runs_in_emulation_and_compiles(monkeypatch, stop):
    rendered = []

    def recording(template, target, **variables):
        rendered.append((template, variables))
        return assemble(template, target, **variables)

    monkeypatch.setattr(programs, "assemble", recording)
    # A device of its own, so that nothing comes from the cache of built programs.
    tour.visit(stop, device=device_named.__wrapped__(EMULATED), precision="single")
    monkeypatch.undo()
    assert rendered
    for template, variables in rendered:
        for architecture in ("sm_80", "gfx90a"):
            assert compiled_in_single(template, variables, architecture).kernels


def test_the_benchmarks_floor_compiles():
    variables = {"model": gpusmc.Model("tracking")._definition, "substeps": False}
    for architecture in ("sm_80", "gfx90a"):
        assert list(compiled_in_single("tools/floor.cl", variables, architecture).kernels) == ["arithmetic"]


@pytest.mark.slow
@pytest.mark.parametrize("stop", tour.STOPS)
def test_oclgrind_finds_no_race_or_stray_access(tmp_path, stop):
    need(shutil.which("oclgrind"), "oclgrind")
    # Unoptimised, because Oclgrind cannot run some of the instructions that its own optimiser makes.
    options = ["--data-races", "--uniform-writes", "--build-options", "-cl-opt-disable -Dalways_inline=noinline"]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "GPUSMC_CACHE": str(tmp_path)}
    done = subprocess.run(
        ["oclgrind", *options, sys.executable, tour.__file__, stop, "oclgrind"],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == "visited" and not re.search("race|Invalid|divergence|ERROR", done.stderr), (
        done.stderr[:3000]
    )


@pytest.mark.slow
def test_groups_of_tiles_end_under_pocls_compiler():
    """In a process of its own, since a barrier that it compiles wrongly never ends."""
    need(FORCED in simulated(), "OpenCL")
    command, environment = [sys.executable, tour.__file__, "filters", FORCED], os.environ | {"PYTHONPATH": str(ROOT)}
    assert subprocess.check_output(command, env=environment, text=True, timeout=400).strip() == "visited"
