"""Timing a device's arithmetic, for drivers that do not say how fast it is."""

import time

import numpy as np

from gpusmc import templates
from gpusmc.backends.base import Device, signatures
from gpusmc.language.assembly import assemble

LEAST_SECONDS = 0.005


def _seconds_a_round(device: Device, precision: str) -> float:
    source = assemble("dialects/arithmetic.cl", templates.Target(device.backend, device._lanes, precision)).source
    kernels, teams = signatures(source, np.float32), 16 * device._units
    launcher = device._launcher(device._compile(source, kernels), "arithmetic", kernels["arithmetic"])
    launcher.set(0, results := device._allocate(8 * teams * device._lanes))
    rounds, seconds = 1, 0.0
    # The first launch may be compiling still, so it does not count.
    while rounds < 16 or (seconds < LEAST_SECONDS and rounds < 2**24):
        rounds *= 4
        launcher.set(1, np.int32(rounds))
        started = time.perf_counter()
        launcher.launch(teams)
        device._read(results, 0, np.zeros(1))
        seconds = time.perf_counter() - started
    return seconds / rounds


def double_cost(device: Device) -> float:
    return _seconds_a_round(device, "double") / _seconds_a_round(device, "single")
