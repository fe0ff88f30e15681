"""Sequential Monte Carlo on GPUs and CPUs, from one C file."""

from gpusmc.backends import devices
from gpusmc.errors import DataError, DeviceError, Error, ModelError, NumericalError, OptionError
from gpusmc.exact.hidden_markov import HiddenMarkov
from gpusmc.exact.kalman import LinearGaussian
from gpusmc.filters.blocks import BlockFilter
from gpusmc.filters.particle_filter import ParticleFilter
from gpusmc.inference.gradient_ascent import GradientAscent
from gpusmc.inference.iterated_filtering import IF2
from gpusmc.inference.particle_gibbs import ParticleGibbs, conditional_smc
from gpusmc.inference.pmmh import PMMH, choose_particles
from gpusmc.inference.profiles import ProfileLikelihood
from gpusmc.inference.smc2 import SMC2
from gpusmc.io.sources import Panel, Series
from gpusmc.language import Model, Prior, register
from gpusmc.runs.algorithm import load
from gpusmc.samplers.composable import Sampler
from gpusmc.samplers.density import log_density
from gpusmc.samplers.ibis import IBIS
from gpusmc.samplers.mcmc import MCMC
from gpusmc.samplers.nested import NestedSampling
from gpusmc.samplers.tempering import Tempering
from gpusmc.tools.checking import check
from gpusmc.tools.comparison import compare
from gpusmc.tools.grid import run_grid
from gpusmc.tools.simulation import simulate
from gpusmc.version import __version__

__all__ = [
    "IBIS",
    "IF2",
    "MCMC",
    "PMMH",
    "SMC2",
    "BlockFilter",
    "DataError",
    "DeviceError",
    "Error",
    "GradientAscent",
    "HiddenMarkov",
    "LinearGaussian",
    "Model",
    "ModelError",
    "NestedSampling",
    "NumericalError",
    "OptionError",
    "Panel",
    "ParticleFilter",
    "ParticleGibbs",
    "Prior",
    "ProfileLikelihood",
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
    "log_density",
    "register",
    "run_grid",
    "simulate",
]
