"""Sequential Monte Carlo on GPUs and CPUs, from one C file."""

from gpusmc.algorithms.base import load
from gpusmc.algorithms.checking import check
from gpusmc.algorithms.comparison import compare
from gpusmc.algorithms.grid import run_grid
from gpusmc.algorithms.hidden_markov import HiddenMarkov
from gpusmc.algorithms.ibis import IBIS
from gpusmc.algorithms.iterated_filtering import IF2
from gpusmc.algorithms.kalman import LinearGaussian
from gpusmc.algorithms.mcmc import MCMC
from gpusmc.algorithms.nested import NestedSampling
from gpusmc.algorithms.particle_filter import ParticleFilter
from gpusmc.algorithms.particle_gibbs import ParticleGibbs, conditional_smc
from gpusmc.algorithms.pmmh import PMMH, choose_particles
from gpusmc.algorithms.sampler import Sampler
from gpusmc.algorithms.simulation import simulate
from gpusmc.algorithms.smc2 import SMC2
from gpusmc.algorithms.tempering import Tempering
from gpusmc.backends import devices
from gpusmc.errors import DataError, DeviceError, Error, ModelError, NumericalError, OptionError
from gpusmc.io.series import Series
from gpusmc.model import Model, Prior, register
from gpusmc.version import __version__

__all__ = [
    "IBIS",
    "IF2",
    "MCMC",
    "PMMH",
    "SMC2",
    "DataError",
    "DeviceError",
    "Error",
    "HiddenMarkov",
    "LinearGaussian",
    "Model",
    "ModelError",
    "NestedSampling",
    "NumericalError",
    "OptionError",
    "ParticleFilter",
    "ParticleGibbs",
    "Prior",
    "Sampler",
    "Series",
    "Tempering",
    "__version__",
    "check",
    "choose_particles",
    "compare",
    "conditional_smc",
    "devices",
    "load",
    "register",
    "run_grid",
    "simulate",
]
