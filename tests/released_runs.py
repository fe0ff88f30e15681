"""A small run of each algorithm. `python tests/released_runs.py FOLDER` stores them, to be pinned at a release.

Each leaves NAME.h5, a checkpoint from the middle of the run; NAME-end.h5, one from its end; and NAME.json, its result.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from oracles import EVERYTHING, NORMAL_MEAN, ONLY_RHO, Y

import gpusmc
from gpusmc.io import checkpoints
from gpusmc.runs import pacing

TIMED = gpusmc.Series(Y, time=range(1, 2 * len(Y), 2), start=0, max_step=2)
WATCHED = {"additive": {"sums": 2}, "lag": 4, "history": 3, "replicates": 2, "quantiles": [0.5]}
RUNS = {
    "filter": (gpusmc.ParticleFilter, "ar1", {"n": 300, "precision": "single"}, (Y,)),
    "timed": (gpusmc.ParticleFilter, "ar1", {"n": 300}, (TIMED,)),
    "smoother": (gpusmc.ParticleFilter, EVERYTHING, {"n": 100, **WATCHED}, (Y,)),
    "tempering": (gpusmc.Tempering, NORMAL_MEAN, {"n": 200}, (Y + 3,)),
    "ibis": (gpusmc.IBIS, NORMAL_MEAN, {"n": 400, "waste_free": True}, (Y + 3,)),
    "nested": (gpusmc.NestedSampling, NORMAL_MEAN, {"n": 100}, (Y,)),
    "mcmc": (gpusmc.MCMC, NORMAL_MEAN, {}, (Y, 100, 50)),
    "pmmh": (gpusmc.PMMH, "ar1", {"n": 256, "params": ONLY_RHO}, (Y, 60, 60)),
    "gibbs": (gpusmc.ParticleGibbs, "ar1", {"n": 8, "params": ONLY_RHO}, (Y, 60, 60)),
    "if2": (gpusmc.IF2, "ar1", {"n": 200, "steps": {"rho": 0.05}, "replicates": 2}, (Y, 6)),
    "smc2": (gpusmc.SMC2, "ar1", {"n": 50, "n_states": 32, "params": ONLY_RHO}, (Y,)),
    "composed": (gpusmc.Sampler, EVERYTHING, {"n": 300, "data": Y}, ()),
}


def with_pieces(algorithm):
    return algorithm.init("first_row").move("next_row") if isinstance(algorithm, gpusmc.Sampler) else algorithm


def store(name, folder, scratch):
    kind, model, options, arguments = RUNS[name]
    write, saved = checkpoints.write, []

    def keep_each(path, *rest):
        saved.append(scratch / f"{len(saved)}.h5")
        write(saved[-1], *rest)

    algorithm = with_pieces(kind(model, checkpoint=scratch / "run.h5", checkpoint_every=0, seed=1, **options))
    with patch.object(checkpoints, "write", keep_each), patch.object(pacing, "FIRST_PIECE_WORK", 2000):
        result = algorithm.run(*arguments) if arguments else algorithm.iterate(len(Y) - 1)
    assert len(saved) > 2
    shutil.copy(saved[(len(saved) - 2) // 2], folder / f"{name}.h5")
    shutil.copy(saved[-1], folder / f"{name}-end.h5")
    result.save(folder / f"{name}.json")


if __name__ == "__main__":
    for name in RUNS:
        with tempfile.TemporaryDirectory() as scratch:
            store(name, Path(sys.argv[1]), Path(scratch))
