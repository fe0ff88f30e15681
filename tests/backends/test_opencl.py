"""The one private call that the OpenCL back end makes."""

import numpy as np
import pytest

import gpusmc
from gpusmc.backends import opencl


@pytest.fixture
def device():
    found = [each for each in gpusmc.devices() if each.backend == "opencl" and not each.problem]
    return found[0] if found else pytest.skip("there is no OpenCL device")


def test_the_fast_way_to_set_a_scalar_agrees_with_the_public_one(device):
    """If PyOpenCL drops it, runs stay right and grow slower; this test then says why."""
    assert hasattr(opencl.cl.Kernel, "_set_arg_buf")
    source = "__kernel void add(__global long *out, int a, uint b, ulong c, float e) { *out = c + a + b + (long)e; }"
    launcher = device._launcher(device._compile(source, {"add": []}), "add", [])
    buffer, found = device._allocate(8), np.zeros(1, np.int64)
    launcher.set(0, buffer)
    for step, way in enumerate([launcher.set_scalar, launcher.kernel.set_arg]):
        launcher.set_scalar = way
        for place, value in enumerate([np.int32(-7 - step), np.uint32(2**31), np.uint64(2**40), np.float32(4)], 1):
            launcher.set(place, value)
        launcher.launch(1)
        device._read(buffer, 0, found)
        assert found[0] == 2**40 + 2**31 - 3 - step
