"""Two MPI ranks of one thread each against one such rank: time, memory and traffic."""

import json
import os
import resource
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from harness import Bench, heading, row, simulated

import gpusmc


def on_each_rank(bench: Bench) -> None:
    from mpi4py.MPI import COMM_WORLD as comm
    from mpi4py.MPI import Wtime

    options, less = {"precision": bench.precisions[0], "comm": comm, **bench.options}, 8 if bench.quick else 1
    if os.environ["GPUSMC_WORK"] == "tracking":
        algorithm, data = (
            gpusmc.ParticleFilter(bench.model("tracking"), 2**22 // less**2, **options),
            simulated("tracking", 30),
        )
    else:
        data = np.random.default_rng(1).normal(np.tile([-3, 0, 3, 6], 25), 0.7)
        model = bench.model("mixture", k=4, centre=1.5, width=float(np.ptp(data)))
        algorithm = gpusmc.Tempering(model, 16_384 // less, schedule=np.linspace(0, 1, 11) ** 4, moves=10, **options)
    times = []
    for _ in range(4):
        algorithm._ranks.messages = algorithm._ranks.bytes_sent = 0
        started, steps = Wtime(), len(algorithm.run(data).ess)
        times.append(Wtime() - started)
    memory = max(comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
    traffic = [max(comm.allgather(count / steps)) for count in (algorithm._ranks.messages, algorithm._ranks.bytes_sent)]
    if comm.rank == 0:
        print(json.dumps([min(times[1:]), memory, *traffic]))


def main(bench: Bench) -> None:
    heading(
        f"ranks, in {bench.precisions[0]} precision",
        "work",
        "ranks",
        "seconds",
        "speed-up",
        "MiB a rank",
        "messages a step",
        "bytes sent a step",
    )
    paths = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for work in ("tracking", "mixture"):
        environment = os.environ | {
            "GPUSMC_WORK": work,
            "POCL_MAX_PTHREAD_COUNT": "1",
            "OMP_NUM_THREADS": "1",
            "PATH": paths,
        }
        # The first run only fills the compiler's cache, so that compiling does not count as memory.
        runs = [
            json.loads(subprocess.check_output(["mpiexec", "-n", ranks, sys.executable, *sys.argv], env=environment))
            for ranks in "212"
        ][1:]
        for ranks, (seconds, *rest) in enumerate(runs, 1):
            row(work, ranks, seconds, runs[0][0] / seconds, *rest)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the particles mix poorly")  # the work is fixed, to compare the times
    (on_each_rank if "GPUSMC_WORK" in os.environ else main)(Bench(__doc__))
