"""Reading a model file: rendering, declarations, functions and the registry. Nothing here needs a device."""

from gpusmc.model.model import Model
from gpusmc.model.priors import Prior
from gpusmc.model.registry import register

__all__ = ["Model", "Prior", "register"]
