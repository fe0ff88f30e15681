"""The tracking filter against what this device could do at best; its memory; and the time to a first answer."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
from harness import EXAMPLES, Bench, heading, row, share, simulated

import gpusmc
from gpusmc.backends.context import Context


def streaming(bench: Bench, precision: str, n: int) -> float:
    """Nanoseconds a particle for copying as many bytes as a step reads and writes."""
    context = Context(precision=precision, **bench.options)
    # A step reads and writes four numbers of state and two ints, and writes a log-weight.
    source, target = (context.zeros(int(n * (4.5 + 8 / context.real.itemsize))) for _ in range(2))

    def stream() -> float:
        target.copy_from(source)
        return float(target.get(0))

    return bench.time(stream)["seconds"] * 1e9 / n


def first_answers(bench: Bench) -> list[float]:
    command = [
        sys.executable,
        "-m",
        "gpusmc",
        "filter",
        "local_level",
        str(EXAMPLES / "data" / "nile.csv"),
        "--column",
        "y=volume",
        "-n",
        "1000" if bench.quick else "1000000",
    ]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "GPUSMC_CACHE": folder,
            "XDG_CACHE_HOME": folder,
            "GPUSMC_DEVICE": bench.options["device"] or "auto",
        }
        times = [time.perf_counter()]
        for _ in range(2):
            subprocess.run(command, env=environment, check=True, capture_output=True)
            times.append(time.perf_counter())
    return [times[1] - times[0], times[2] - times[1]]


def setting_scalars(bench: Bench, context: Context) -> list[float]:
    """Microseconds to set one argument of an OpenCL kernel, by PyOpenCL's private call and by its public one."""
    launcher, value = context.program("dialects/self_test.cl")["self_test"].launcher, np.uint64(1)
    ways = (launcher.set_scalar, launcher.kernel.set_arg)
    return [bench.time(lambda way=way: len([way(1, value) for _ in range(1000)]))["seconds"] * 1e3 for way in ways]


def main() -> None:
    bench, data = Bench(__doc__), simulated("tracking", 40)
    n = 2**12 if bench.quick else 2**20
    columns = (
        "filter",
        "arithmetic alone",
        "bytes alone",
        "floor / filter",
        "device bytes a particle beyond the state",
        "host MiB",
    )
    heading(f"tracking, {n:,} particles: ns per particle-step", "precision", *columns)
    for precision in bench.precisions:
        particle_filter = gpusmc.ParticleFilter(bench.model("tracking"), n, precision=precision, **bench.options)
        ours = bench.time(lambda run=particle_filter.run: run(data).seed)["seconds"] * 1e9 / n / len(data)
        tracemalloc.start()
        particle_filter.run(data)
        host = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        floors = (bench.floor(bench.model("tracking"), data, precision), streaming(bench, precision, n))
        population = particle_filter._filters.population
        beyond = (sum(population.sizes) - population.states.nbytes) / n
        row(precision, ours, *floors, share(max(floors), ours), beyond, host)
    heading("The README's command: seconds", "empty caches", "later process")
    row(*first_answers(bench))
    if (context := Context(**bench.options)).device.backend == "opencl":
        heading("setting a kernel's scalar: µs", "private call", "public call")
        row(*setting_scalars(bench, context))


if __name__ == "__main__":
    main()
