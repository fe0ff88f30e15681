"""A device, a precision and a seed: what every algorithm runs in."""

import copy
import functools
import math
from collections.abc import Iterable
from typing import Any, TypedDict

import numpy as np

from gpusmc import checks, templates
from gpusmc.backends import Device, choose
from gpusmc.backends.arrays import Array
from gpusmc.backends.profile import Profile
from gpusmc.backends.programs import Program
from gpusmc.backends.watch import Watch
from gpusmc.errors import DeviceError, warn
from gpusmc.language.faults import Report
from gpusmc.language.model import Definition

SLOW_DOUBLE = 8


@functools.cache
def _mention_slow_double(device: Device) -> None:
    if (cost := device._double_cost()) >= SLOW_DOUBLE:
        warn(
            f"arithmetic on {device} takes {cost:.0f} times as long in double, the default, as in single. "
            "gpusmc.compare tests if precision='single' is safe for your model; precision='double' stops this note",
            UserWarning,
        )


class DeviceOptions(TypedDict, total=False):
    """The keywords that everything which computes takes."""

    seed: Any
    precision: str | None
    device: Device | str | int | None
    progress: bool | None
    profile: bool
    generator: str


class Context:
    """Processes on one host pass their `turn`, to share out its GPUs. The number of `particles` sets a GPU's tile."""

    def __init__(
        self,
        turn: int = 0,
        particles: int = 0,
        /,
        *,
        seed: Any = None,
        precision: str | None = None,
        device: Device | str | int | None = None,
        progress: bool | None = None,
        profile: bool | Profile = False,
        generator: str = "philox",
        **unknown: Any,
    ) -> None:
        for name in unknown:
            checks.choice("option", name, DeviceOptions.__annotations__)
        self.seed = checks.seed(seed)
        self.generator = checks.choice("generator", generator, ("philox", "threefry"))
        if precision is not None:
            checks.choice("precision", precision, ("single", "double"))
        self.device = choose(device, turn)
        if not self.device.has_double:
            if precision == "double":
                raise DeviceError(f"{self.device} has no double precision; use precision='single' or another device")
            if precision is None:
                warn(f"{self.device} has no double precision, so this run is in single")
        elif precision is None and self.device.kind == "gpu":
            _mention_slow_double(self.device)
        self.precision = precision or ("double" if self.device.has_double else "single")
        self.real: np.dtype[Any] = np.dtype(np.float64 if self.precision == "double" else np.float32)
        self.progress = progress
        self.profile = profile if isinstance(profile, Profile) else Profile() if profile else None
        chosen, self.watch = self.device, Watch(self.device)
        target = templates.Target(chosen.backend, chosen._lanes, self.precision, generator, chosen._sanitized)
        self.target = target.for_particles(particles)
        self.tile, self.lanes, self.sanitized = self.target.tile, chosen._lanes, chosen._sanitized
        self.units, self.fuses = chosen._units, chosen._fuses

    def reseeded(self, seed: int | None) -> "Context":
        """A copy, with this seed if one is given."""
        other = copy.copy(self)
        other.seed = self.seed if seed is None else checks.seed(seed)
        return other

    def tiles(self, count: int) -> int:
        return -(-count // self.tile)

    def check_fits(self, what: str, sizes: Iterable[int], advice: str = "") -> None:
        sizes, device = list(sizes), self.device
        # Asking a driver takes time, which a small array is not worth.
        free = device._free_memory() if sum(sizes) > 2**24 else device.memory
        if sum(sizes) > 0.9 * free:
            has = checks.size_text(free) + f" free of {checks.size_text(device.memory)}" * (free < device.memory)
            need = f"{checks.size_text(sum(sizes))}, and {device} has {has}"
        elif max(sizes) > device._largest_buffer:
            limit = checks.size_text(device._largest_buffer)
            need = f"{checks.size_text(max(sizes))} in one buffer, and {device} allows {limit}"
        else:
            return
        raise DeviceError(f"{what} would need {need}. {advice}".strip())

    def empty(self, *shape: int, dtype: Any = None) -> Array:
        return self._array(shape, self.real if dtype is None else np.dtype(dtype))

    def zeros(self, *shape: int, dtype: Any = None) -> Array:
        return self.upload(np.zeros(shape, self.real if dtype is None else dtype), dtype)

    def upload(self, values: Any, dtype: Any = None) -> Array:
        contiguous = np.ascontiguousarray(values, self.real if dtype is None else dtype)
        return self._array(contiguous.shape, contiguous.dtype, contiguous)

    def _array(self, shape: tuple[int, ...], dtype: np.dtype, values: np.ndarray | None = None) -> Array:
        if (size := math.prod(shape) * dtype.itemsize) > 2**20:
            self.check_fits("an array", [size])
        return Array(self.watch, self.profile, shape, dtype, values)

    def finish(self) -> None:
        """Wait for every launch."""
        self.watch.finish()
        self.watch.look()

    def program(self, template: str, **variables: Any) -> Program:
        return Program(self.watch, self.profile, self.target, template, variables)

    def tables(self, model: Definition) -> dict[str, Array]:
        """A model's constant tables, as kernel arguments. The ints begin with room for a report of a fault."""
        arguments = {}
        for kind, dtype in (("real", self.real), ("int", np.int32)):
            parts = [table.values.ravel() for table in model.tables.values() if table.kind == kind]
            arguments[f"{kind}_tables"] = self.upload(
                np.concatenate([np.zeros(len(Report) * (kind == "int")), *parts]), dtype
            )
        return arguments

    def options(self) -> dict[str, Any]:
        """The keywords that put another algorithm in a context like this one, with no progress bar of its own."""
        return self.description() | {"device": self.device, "progress": False, "profile": self.profile or False}

    def description(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "precision": self.precision,
            "generator": self.generator,
            "device": repr(self.device),
        }
