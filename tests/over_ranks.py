"""Run under mpiexec by test_mpi.py, or alone for the answers of one process. Prints a digest of each run."""

import hashlib
import json
import os
import sys
from pathlib import Path

import numpy as np
from oracles import EVERYTHING, NORMAL_MEAN, ONLY_RHO, Y

import gpusmc

job, folder = sys.argv[1], Path(sys.argv[2])
comm = None
if "PMI_RANK" in os.environ:
    from mpi4py.MPI import COMM_WORLD as comm
options = {"seed": 1, **({"comm": comm, "share": 1 + comm.rank % 2} if comm else {})}


def digest(result, spread=True):
    arrays = list(result.table().values())
    if spread:
        own = next(iter(result.particles.values()))
        arrays.append(np.concatenate(comm.allgather(own)) if comm else own)
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()


def filters():
    for scheme in ("systematic", "stratified", "residual"):
        particle_filter = gpusmc.ParticleFilter("ar1", 5003, resampling=scheme, **options)
        yield scheme, digest(particle_filter.run(Y))
        outlying = particle_filter.run([0, 500, 0, -500, 0])
        assert outlying.ess.min() == 1
        yield f"{scheme}, one survivor", digest(outlying)
    yield "batch", digest(gpusmc.ParticleFilter("ar1", 300, replicates=7, **options).run(Y))


def everything():
    yield from filters()
    yield "tempering", digest(gpusmc.Tempering(NORMAL_MEAN, 5003, **options).run(Y))
    yield "ibis", digest(gpusmc.IBIS(NORMAL_MEAN, 5003, **options).run(Y))
    yield (
        "sampler",
        digest(
            gpusmc.Sampler(EVERYTHING, 5003, data=Y, **options)
            .init("first_row")
            .move("next_row")
            .mcmc("coin")
            .iterate(9)
        ),
    )
    yield "pmmh", digest(gpusmc.PMMH("ar1", 64, chains=5, params=ONLY_RHO, **options).run(Y, 40, 60), False)
    yield (
        "smc2",
        digest(gpusmc.SMC2("ar1", 90, n_states=32, params=ONLY_RHO, ess_threshold=0.8, **options).run(Y), False),
    )
    # Each size of job goes on from the checkpoints of the one before, and leaves its own.
    for name, algorithm, model in (("filter", gpusmc.ParticleFilter, "ar1"), ("ibis", gpusmc.IBIS, NORMAL_MEAN)):
        fresh, path = algorithm(model, 5003, **options), folder / f"{name}.h5"
        fresh.run(Y[:9])
        if not comm:
            fresh.save(path)
        yield f"resumed {name}", digest(gpusmc.load(path, model, comm=comm).update(Y[9:]))
        fresh.save(path)


def trouble(sampler):
    if comm.rank == 1 and sampler.iteration == 2:
        if job == "kill":
            os.kill(os.getpid(), 9)
        raise ValueError("trouble on one rank")


if job in ("filters", "everything"):
    found = dict(filters() if job == "filters" else everything())
    if not comm or comm.rank == 0:
        print(json.dumps(found))
else:
    gpusmc.Sampler(EVERYTHING, 5003, **options).move(trouble).iterate(5)
