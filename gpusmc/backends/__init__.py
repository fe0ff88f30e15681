"""OpenCL, CUDA and the host compiler behind one small interface. Only this package imports pyopencl or cupy."""

from gpusmc.backends.base import Device
from gpusmc.backends.choice import choose, devices

__all__ = ["Device", "choose", "devices"]
