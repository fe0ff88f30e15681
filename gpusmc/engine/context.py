"""A device, a precision and a seed: what every algorithm runs in."""

import functools
import math
import secrets
import time
from collections.abc import Iterable
from typing import Any, TypedDict

import numpy as np

from gpusmc import checks
from gpusmc.backends import Device, choose, templates
from gpusmc.backends.base import Argument, signatures
from gpusmc.engine.profile import Profile
from gpusmc.errors import DeviceError, warn
from gpusmc.model.model import Definition


class DeviceOptions(TypedDict, total=False):
    """The keywords that everything which computes takes."""

    seed: int | None
    precision: str | None
    device: Device | str | int | None
    progress: bool | None
    profile: bool
    generator: str


class Array:
    """Memory on a device."""

    def __init__(self, context: "Context", shape: tuple[int, ...], dtype: Any) -> None:
        self.device, self.profile, self.shape, self.dtype = context.device, context.profile, shape, np.dtype(dtype)
        self.nbytes = math.prod(shape) * self.dtype.itemsize
        context.check_fits("an array", [self.nbytes])
        self.buffer = self.device._allocate(max(self.nbytes, 8))

    def offset(self, index: tuple[int, ...]) -> int:
        return sum(place * math.prod(self.shape[axis + 1 :]) for axis, place in enumerate(index)) * self.dtype.itemsize

    def get(self, *index: int, count: int | None = None) -> np.ndarray:
        """Fetch `self[index]`; or, with `count`, that many entries from `self[index]` on."""
        values = np.empty((() if count is None else (count,)) + self.shape[len(index) :], self.dtype)
        if values.size:
            started = time.perf_counter()
            self.device._read(self.buffer, self.offset(index), values)
            if self.profile:
                self.profile.add("read back", started, values.nbytes)
        return values

    def set(self, values: Any, *index: int) -> None:
        values = np.ascontiguousarray(values, self.dtype)
        if values.size:
            started = time.perf_counter()
            self.device._write(self.buffer, self.offset(index), values)
            if self.profile:
                self.profile.add("upload", started, values.nbytes)

    def copy_from(self, source: "Array", source_index: int = 0, index: int = 0, count: int | None = None) -> None:
        """Copy entries along the first axis, on the device."""
        size = source.offset((source.shape[0] if count is None else count,))
        if size:
            self.device._copy(self.buffer, self.offset((index,)), source.buffer, source.offset((source_index,)), size)


class Kernel:
    """A kernel whose arguments are bound by name, and stay bound."""

    def __init__(self, context: "Context", module: Any, name: str, arguments: list[Argument]) -> None:
        self.context, self.name = context, name
        self.launcher = context.device._launcher(module, name, arguments)
        self.places = {argument.name: (place, argument.scalar) for place, argument in enumerate(arguments)}
        self.bound: dict[str, Any] = {}
        self.warm = False

    def bind(self, **values: Any) -> None:
        for name, value in values.items():
            place, scalar = self.places[name]
            if name not in self.bound or self.bound[name] != value:
                self.bound[name] = value
                self.launcher.set(place, scalar(value) if scalar else value.buffer)

    def __call__(self, teams: int, label: str | None = None, traffic: int | None = None, /, **values: Any) -> None:
        self.bind(**values)
        if self.warm and not self.context.profile:
            return self.launcher.launch(teams)
        if missing := self.places.keys() - self.bound.keys():
            raise AssertionError(f"{self.name} lacks {missing}")
        started = time.perf_counter()
        self.launcher.launch(teams)
        self.warm = True
        if self.context.profile:
            self.context.device._finish()
            if traffic is None:
                traffic = sum(value.nbytes for value in self.bound.values() if isinstance(value, Array))
            self.context.profile.add(label or self.name, started, traffic)
        return None


class _Variables:
    """Template variables as a cache key."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values = values
        self.key = repr({name: (v.hash, v.code) if isinstance(v, Definition) else v for name, v in values.items()})

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Variables) and self.key == other.key


@functools.lru_cache(maxsize=256)
def _build(
    device: Device, template: str, target: templates.Target, variables: _Variables
) -> tuple[Any, dict[str, list[Argument]]]:
    source = templates.render(template, target, **variables.values)
    kernels = signatures(source, np.float64 if target.precision == "double" else np.float32)
    return device._compile(source, kernels), kernels


class Program:
    """The kernels of one rendered template."""

    def __init__(self, context: "Context", template: str, variables: dict[str, Any]) -> None:
        started = time.perf_counter()
        self.context = context
        self.module, self.signatures = _build(context.device, template, context.target, _Variables(variables))
        self.kernels: dict[str, Kernel] = {}
        if context.profile:
            context.profile.compile_seconds += time.perf_counter() - started

    def __getitem__(self, name: str) -> Kernel:
        if name not in self.kernels:
            self.kernels[name] = Kernel(self.context, self.module, name, self.signatures[name])
        return self.kernels[name]


class Context:
    def __init__(
        self,
        *,
        seed: int | None = None,
        precision: str | None = None,
        device: Device | str | int | None = None,
        progress: bool | None = None,
        profile: bool = False,
        generator: str = "philox",
        turn: int = 0,
    ) -> None:
        # 53 bits, so that the seed survives JSON and spreadsheets' doubles.
        self.seed = secrets.randbits(53) if seed is None else checks.count("seed", seed, 0, 2**64 - 1)
        self.generator = checks.choice("generator", generator, ("philox", "threefry"))
        if precision is not None:
            checks.choice("precision", precision, ("single", "double"))
        self.device = choose(device, turn)
        if not self.device.has_double:
            if precision == "double":
                raise DeviceError(f"{self.device} has no double precision; use precision='single' or another device")
            if precision is None:
                warn(f"{self.device} has no double precision, so this run is in single")
        self.precision = precision or ("double" if self.device.has_double else "single")
        self.real: np.dtype[Any] = np.dtype(np.float64 if self.precision == "double" else np.float32)
        self.progress = progress
        self.profile = Profile() if profile else None
        chosen = self.device
        self.target = templates.Target(chosen.backend, chosen._lanes, self.precision, generator, chosen._sanitized)
        self.tile = self.target.tile

    def tiles(self, count: int) -> int:
        return -(-count // self.tile)

    def check_fits(self, what: str, sizes: Iterable[int], advice: str = "") -> None:
        sizes, device = list(sizes), self.device
        if sum(sizes) > 0.9 * device.memory:
            need = f"{checks.size_text(sum(sizes))}, and {device} has {checks.size_text(device.memory)}"
        elif max(sizes) > device._largest_buffer:
            limit = checks.size_text(device._largest_buffer)
            need = f"{checks.size_text(max(sizes))} in one buffer, and {device} allows {limit}"
        else:
            return
        raise DeviceError(f"{what} would need {need}. {advice}".strip())

    def empty(self, *shape: int, dtype: Any = None) -> Array:
        return Array(self, shape, self.real if dtype is None else dtype)

    def upload(self, values: Any, dtype: Any = None) -> Array:
        array = self.empty(*np.shape(values), dtype=dtype)
        array.set(values)
        return array

    def program(self, template: str, **variables: Any) -> Program:
        return Program(self, template, variables)

    def tables(self, model: Definition) -> dict[str, Array]:
        """A model's constant tables, as kernel arguments."""
        arguments = {}
        for kind, dtype in (("real", self.real), ("int", np.int32)):
            parts = [table.values.ravel() for table in model.tables.values() if table.kind == kind]
            arguments[f"{kind}_tables"] = self.upload(np.concatenate(parts or [np.zeros(0)]), dtype)
        return arguments

    def description(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "precision": self.precision,
            "generator": self.generator,
            "device": repr(self.device),
        }
