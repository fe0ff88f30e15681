"""Run under mpiexec by test_mpi.py, or alone for the answers of one process. Prints a digest of each run."""

import hashlib
import json
import os
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
from conftest import EMULATED, device_named
from oracles import EVERYTHING, MODELS, NORMAL_MEAN, ONLY_RHO, Y

import gpusmc
from gpusmc.io import checkpoints
from gpusmc.population import tree

UNIT = MODELS / "unit.cl"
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
    for scheme in ("systematic", "stratified", "multinomial", "residual", "ssp", "killing", "branching"):
        particle_filter = gpusmc.ParticleFilter("ar1", 40_003, resampling=scheme, **options)
        yield scheme, digest(particle_filter.run(Y[:8]), scheme != "branching")
        outlying = particle_filter.run([0, 500, 0, -500, 0])
        assert outlying.ess.min() < 1.01
        yield f"{scheme}, one survivor", digest(outlying, False)
    yield "few tiles", digest(gpusmc.ParticleFilter("ar1", 2100, resampling="residual", **options).run(Y))
    yield "quantiles", digest(gpusmc.ParticleFilter("ar1", 150_000, quantiles=[0.1, 0.5], **options).run(Y[:4]))
    yield "batch", digest(gpusmc.ParticleFilter("ar1", 300, replicates=7, **options).run(Y))


def samplers():
    yield "tempering", digest(gpusmc.Tempering(NORMAL_MEAN, 9003, **options).run(Y))
    yield "hmc", digest(gpusmc.Tempering(NORMAL_MEAN, 9003, proposal="hmc", **options).run(Y))
    yield "ibis", digest(gpusmc.IBIS(NORMAL_MEAN, 5003, **options).run(Y))
    for length in (10, 100):
        result = gpusmc.Tempering(NORMAL_MEAN, 5000, waste_free=length, **options).run(Y)
        yield f"waste-free, {length}", digest(result) + str(result.log_evidence_se)
    yield "nested", digest(gpusmc.NestedSampling(NORMAL_MEAN, 2100, **options).run(Y), False)
    yield (
        "replicates",
        digest(gpusmc.Tempering(NORMAL_MEAN, 2100, replicates=2, checkpoint=folder / "r.h5", **options).run(Y), False),
    )
    for chains in (2, 70):
        yield f"mcmc, {chains}", digest(gpusmc.MCMC(NORMAL_MEAN, chains=chains, **options).run(Y, 30, 60), False)
    sampler = gpusmc.Sampler(EVERYTHING, 5003, data=Y, **options)
    yield "sampler", digest(sampler.init("first_row").move("next_row").mcmc("coin").iterate(9))


def inference():
    panel, search = gpusmc.Panel([Y[:5], Y[5:14], Y[14:]]), {"steps": {"pull": 0.1, "level": 0.1}} | options
    chains = gpusmc.PMMH("ar1", 64, chains=5, params=ONLY_RHO, paths=True, **options).run(Y, 10, 10)
    yield "pmmh", digest(chains, False) + str(chains.paths["x"].sum())
    yield "gibbs", digest(gpusmc.ParticleGibbs("ar1", 32, params=ONLY_RHO, **options).run(Y, 8, 8), False)
    smc2 = gpusmc.SMC2("ar1", 90, n_states=32, params=ONLY_RHO, ess_threshold=0.8, **options)
    yield "smc2", digest(smc2.run(Y[:10]), False)
    yield "one search", digest(gpusmc.IF2(UNIT, 2100, evaluations=2, **search).run(Y[:6], 2), False)
    yield "searches", digest(gpusmc.IF2(UNIT, 200, replicates=4, specific=["level"], **search).run(panel, 2), False)
    yield "panel", digest(gpusmc.ParticleFilter(UNIT, 200, **options).run(panel), False)
    blocks = gpusmc.BlockFilter(MODELS / "sites.cl", 200, blocks=2, replicates=3, **options)
    yield "blocks", digest(blocks.run(Y[:15].reshape(3, 5)), False)


def resumed():
    """Each size of job goes on from the checkpoints of the one before, and leaves its own."""
    runs = {
        "filter": ("ar1", gpusmc.ParticleFilter("ar1", 20_003, **options)),
        "batch": (UNIT, gpusmc.ParticleFilter(UNIT, 200, replicates=4, score=["pull"], **options)),
        "ibis": (NORMAL_MEAN, gpusmc.IBIS(NORMAL_MEAN, 5003, **options)),
        "replicates": (NORMAL_MEAN, gpusmc.IBIS(NORMAL_MEAN, 2100, replicates=2, **options)),
        "searches": (UNIT, gpusmc.IF2(UNIT, 200, steps={"pull": 0.1}, replicates=4, **options)),
    }
    for name, (model, fresh) in runs.items():
        fresh.run(Y[:9], *[2] * (name == "searches"))
        if not (path := folder / f"{name}.h5").exists():
            fresh.save(path)
        loaded = gpusmc.load(path, model, comm=comm)
        result = loaded.resume(3) if name == "searches" else loaded.update(Y[9:])
        yield f"resumed {name}", digest(result, name in ("filter", "ibis"))
        fresh.save(path)


def traffic():
    for scheme in ("systematic", "residual"):
        for n in (50_000, 500_000):
            particle_filter = gpusmc.ParticleFilter("ar1", n, resampling=scheme, ess_threshold=1, **options)
            particle_filter.run(Y[:4])
            yield f"{scheme} {n}", particle_filter._ranks.bytes_of_sums


def gpu_shape():
    tree.GPU_TOP, device = 2, device_named(EMULATED)
    for scheme in ("systematic", "residual"):
        particle_filter = gpusmc.ParticleFilter(
            "ar1", 9000, resampling=scheme, quantiles=[0.5], device=device, **options
        )
        yield scheme, digest(particle_filter.run([3.0, 0]))


def signalled(sampler):
    if sampler.iteration in (2, 4) and (not comm or comm.rank == 1):
        os.kill(os.getpid(), signal.SIGUSR1 if sampler.iteration == 2 else signal.SIGTERM)
    if sampler.iteration == 3:
        assert gpusmc.load(folder / "run.h5", EVERYTHING).iteration == 2


def die_in_writing(path, pieces, offsets):
    write_pieces(path, dict(list(pieces.items())[:1]), offsets)
    os.kill(os.getpid(), 9)


def trouble(sampler):
    if comm.rank == 1 and sampler.iteration == 2:
        if job == "kill":
            os.kill(os.getpid(), 9)
        raise ValueError("trouble on one rank")


JOBS = {each.__name__: each for each in (filters, samplers, inference, resumed, traffic, gpu_shape)}
warnings.simplefilter("ignore", RuntimeWarning)  # these runs are too short to be right
if job == "signals":
    gpusmc.Sampler(EVERYTHING, 5003, checkpoint=folder / "run.h5", **options).move(signalled).iterate(9)
elif job == "die in writing":
    particle_filter = gpusmc.ParticleFilter("ar1", 20_000, checkpoint=folder / "run.h5", **options)
    particle_filter.run(Y[:5])
    if comm.rank == 1:
        write_pieces, checkpoints._write_pieces = checkpoints._write_pieces, die_in_writing
    particle_filter.update(Y[5:])
elif job in ("raise", "kill"):
    gpusmc.Sampler(EVERYTHING, 5003, **options).move(trouble).iterate(5)
else:
    found = {name: value for each in job.split() for name, value in JOBS[each]()}
    if not comm or comm.rank == 0:
        print(json.dumps(found))
