"""The model compiler: a model file to typed IR, and IR to each dialect of C. Nothing here needs a device."""

from gpusmc.language.model import Model
from gpusmc.language.priors import Prior
from gpusmc.language.registry import register

__all__ = ["Model", "Prior", "register"]
