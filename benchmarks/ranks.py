"""MPI ranks of one thread each: the speed-up of two over one, and what a rank receives in a step."""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import Bench, heading, row, simulated

import gpusmc


def prepared(bench: Bench, work: str, n: int, comm: Any) -> tuple[Any, Callable[[], int]]:
    """The algorithm, and a job that returns how many steps it took."""
    options = {"precision": bench.precisions[0], "comm": comm, **bench.options}
    if work == "tempering":
        data = np.random.default_rng(1).normal(np.tile([-3, 0, 3, 6], 25), 0.7)
        model = bench.model("mixture", k=4, centre=1.5, width=float(np.ptp(data)))
        sampler = gpusmc.Tempering(model, n, schedule=np.linspace(0, 1, 6) ** 4, moves=10, **options)
        return sampler, lambda: len(sampler.run(data).ess)
    if work == "IF2":
        y, search = simulated("ar1"), gpusmc.IF2("ar1", n, steps={"rho": 0.01}, replicates=32, **options)
        return search, lambda: search.run(y, 10).description["iterations"]
    seen, tracker = simulated("tracking", 10), gpusmc.ParticleFilter("tracking", n, **options)
    return tracker, lambda: len(tracker.run(seen).ess)


def on_each_rank(bench: Bench) -> None:
    from mpi4py.MPI import COMM_WORLD as comm
    from mpi4py.MPI import Wtime

    found, (jobs, calls) = [], json.loads(os.environ["GPUSMC_WORK"])
    for work, n in jobs:
        (algorithm, job), times = prepared(bench, work, n, comm), []
        for _ in range(calls):
            ranks, started = algorithm._ranks, Wtime()
            ranks.messages = ranks.bytes_of_sums = ranks.bytes_of_particles = 0
            steps = job()
            times.append(Wtime() - started)
        counts = comm.allgather([ranks.messages, ranks.bytes_of_sums, ranks.bytes_of_particles])
        found.append([min(times[1:] or times), *(np.max(counts, axis=0) / steps)])
    if comm.rank == 0:
        print(json.dumps(found))


def launched(ranks: int, jobs: list[tuple[str, int]], calls: int) -> list[list[float]]:
    environment = os.environ | dict.fromkeys(("POCL_MAX_PTHREAD_COUNT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment |= {
        "GPUSMC_WORK": json.dumps([jobs, calls]),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    return list(
        json.loads(subprocess.check_output(["mpiexec", "-n", str(ranks), sys.executable, *sys.argv], env=environment))
    )


def main(bench: Bench) -> None:
    less = 8 if bench.quick else 1
    jobs = [("filter", 2**22 // less), ("IF2", 2000 // less), ("tempering", 2**15 // less)]
    heading(f"ranks, in {bench.precisions[0]} precision: seconds", "work", "particles", "one rank", "two", "speed-up")
    for (work, n), one, two in zip(jobs, launched(1, jobs, 4), launched(2, jobs, 4), strict=True):
        row(work, n, one[0], two[0], one[0] / two[0])
    heading(
        "what a rank receives in a step, at most",
        "ranks",
        "work",
        "particles",
        "messages",
        "bytes of sums",
        "bytes of particles",
    )
    for ranks in (2,) if bench.quick else (2, 4, 8, 16):
        jobs = [
            ("filter", 100_000),
            ("filter", 1_000_000),
            *[("tempering", 10_000), ("tempering", 100_000)] * (ranks == 2),
        ]
        for (work, n), (_, *traffic) in zip(jobs, launched(ranks, jobs, 1), strict=True):
            row(ranks, work, n, *traffic)


if __name__ == "__main__":
    warnings.filterwarnings(
        "ignore", "the particles|the filter collapsed|the log-evidence is"
    )  # the work is fixed, to compare the times
    (on_each_rank if "GPUSMC_WORK" in os.environ else main)(Bench(__doc__))
