"""Compiled templates and their kernels."""

import functools
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpusmc import templates
from gpusmc.backends import Device
from gpusmc.backends.arrays import Array
from gpusmc.backends.base import Argument, signatures
from gpusmc.backends.profile import Profile
from gpusmc.backends.waiting import interruptibly
from gpusmc.backends.watch import Watch
from gpusmc.language.assembly import Assembled, assemble, key_of


def _launch_aside(device: Device, launch: Callable[[int], None], bound: Mapping[str, Any], teams: int) -> None:
    interruptibly(device, lambda: launch(teams), bound)


class Kernel:
    """A kernel whose arguments are bound by name, and stay bound."""

    def __init__(self, program: "Program", name: str) -> None:
        self.device, self.profile, self.name = program.device, program.profile, name
        arguments = program.signatures[name]
        self.launcher = self.device._launcher(program.module, name, arguments)
        self.places = {argument.name: (place, argument.scalar) for place, argument in enumerate(arguments)}
        self.bound: dict[str, Any] = {}
        self.warm, self.watch = False, program.watch
        self.checked = program.model if program.assembled.checks and "int_tables" in self.places else None
        self.may_hang, self.launch = bool(program.model and program.model.may_loop), self.launcher.launch
        if self.may_hang and self.device.backend == "host":  # whose launches are also its waits
            self.launch = functools.partial(_launch_aside, self.device, self.launcher.launch, self.bound)

    def bind(self, **values: Any) -> None:
        bound, places, give = self.bound, self.places, self.launcher.set
        for name, value in values.items():
            if bound.get(name) != value:
                place, scalar = places[name]
                give(place, scalar(value) if scalar else value.buffer)
                bound[name] = value

    def take(self, *sources: Mapping[str, Any]) -> None:
        """Bind those of these values that the kernel has arguments for. Later sources win."""
        self.bind(**{name: value for source in sources for name, value in source.items() if name in self.places})

    def __call__(self, teams: int, label: str | None = None, traffic: int | None = None, /, **values: Any) -> None:
        self.bind(**values)
        if self.checked:
            self.watch.add(self.bound["int_tables"].buffer, self.checked)
        if self.device._refusal:
            self.device._finish()
        self.watch.may_hang |= self.may_hang
        if self.warm and not self.profile:
            return self.launch(teams)
        if missing := self.places.keys() - self.bound.keys():
            raise AssertionError(f"{self.name} lacks {missing}")
        started = time.perf_counter()
        self.launch(teams)
        self.warm = True
        if self.profile:
            self.watch.finish()
            if traffic is None:
                traffic = sum(value.nbytes for value in self.bound.values() if isinstance(value, Array))
            self.profile.add(label or self.name, started, traffic)
        return None


class _Variables:
    """Template variables as a cache key."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values = values
        self.key = key_of(values)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Variables) and self.key == other.key


@functools.lru_cache(maxsize=256)
def _build(
    device: Device, template: str, target: templates.Target, variables: _Variables
) -> tuple[Any, dict[str, list[Argument]], Assembled]:
    assembled = assemble(template, target, **variables.values)
    kernels = signatures(assembled.source, np.float64 if target.precision == "double" else np.float32)
    return device._compile(assembled.source, kernels), kernels, assembled


class Program:
    """The kernels of one rendered template."""

    def __init__(
        self,
        watch: Watch,
        profile: Profile | None,
        target: templates.Target,
        template: str,
        variables: dict[str, Any],
    ) -> None:
        started = time.perf_counter()
        self.watch, self.device, self.profile, self.model = watch, watch.device, profile, variables.get("model")
        self.module, self.signatures, self.assembled = _build(self.device, template, target, _Variables(variables))
        self.kernels: dict[str, Kernel] = {}
        if profile:
            profile.compile_seconds += time.perf_counter() - started

    def __getitem__(self, name: str) -> Kernel:
        if name not in self.kernels:
            self.kernels[name] = Kernel(self, name)
        return self.kernels[name]
