"""Sequential Monte Carlo on GPUs and CPUs, from one C file."""

from gpusmc.algorithms.base import load
from gpusmc.algorithms.particle_filter import ParticleFilter
from gpusmc.algorithms.simulation import simulate
from gpusmc.backends import devices
from gpusmc.errors import DataError, DeviceError, Error, ModelError, NumericalError, OptionError
from gpusmc.io.series import Series
from gpusmc.model import Model, Prior, register

__version__ = "0.1.0"
