"""Random programs against the host's C compiler, and their gradients against its differences.

GPUSMC_PROGRAMS=N tries N programs on each device, for a longer hunt.
"""

import os
import shutil

import numpy as np
import programs
import pytest
from conftest import EMULATED, device_named, found, need

import gpusmc

COUNT, TOGETHER = int(os.environ.get("GPUSMC_PROGRAMS", 8)), 4
DEVICES = [*found(), *([] if os.environ.get("GPUSMC_DEVICE") else ["host:debug", EMULATED])]


@pytest.mark.parametrize("first", range(0, COUNT, TOGETHER))
@pytest.mark.parametrize("name", [DEVICES[0], *(pytest.param(name, marks=pytest.mark.slow) for name in DEVICES[1:])])
def test_values_and_gradients(name, first, write, tmp_path):
    need(shutil.which("cc"), "a C compiler")
    if not (device := device_named(name)).has_double:
        pytest.skip(f"{device} has no double precision")
    seeds = range(start := 10_000 * DEVICES.index(name) + first, start + TOGETHER)
    text, draw = programs.written(seeds), np.random.default_rng(first)
    cases = "".join(f"if (p->which == {seed}) return f{seed}(p->a, p->b, p->n);\n" for seed in seeds)
    model = f"struct Params {{ real a, b; int n, which; }};\n{text}\nreal log_likelihood(const Params *p, const Data *d) {{ {cases} return 0; }}"
    (a, b), n, which = draw.normal(size=(2, 203)), draw.integers(-9, 10, 203), draw.choice(seeds, 203)
    density = gpusmc.log_density(write(model), None, {"a": a, "b": b, "n": n, "which": which}, device=device)
    reference = programs.compiled(text, tmp_path)
    for seed in seeds:
        own, function = which == seed, reference(f"f{seed}")
        np.testing.assert_allclose(
            density.log_likelihood[own], function(a[own], b[own], n[own]), 1e-8, 1e-8, err_msg=f"f{seed}"
        )
        for field, (across, up) in {"a": (1, 0), "b": (0, 1)}.items():
            ends = [function(a[own] + h * across, b[own] + h * up, n[own]) for h in (1e-6, -1e-6, 2e-6, -2e-6)]
            near, far = (ends[0] - ends[1]) / 2e-6, (ends[2] - ends[3]) / 4e-6
            smooth = np.isclose(near, far, 1e-6, 1e-6)  # a branch may flip within the step
            assert smooth.mean() > 0.7
            np.testing.assert_allclose(
                density.gradient[field][own][smooth], near[smooth], 1e-5, 1e-5, err_msg=f"f{seed} in {field}"
            )
