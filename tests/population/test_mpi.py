"""Real MPI ranks on this machine, and grids on executors."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import need
from oracles import EVERYTHING, NILE, ROOT, Y

import gpusmc

SCRIPT = ROOT / "tests" / "over_ranks.py"
GRID = {"model": ["ar1"], "n": [100, 0], "resampling": ["systematic", "residual"]}


def launch(ranks, *arguments):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    need(mpiexec, "mpiexec")
    command = [*([mpiexec, "-n", str(ranks)] if ranks else []), sys.executable, *arguments]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "POCL_MAX_PTHREAD_COUNT": "1", "OMP_NUM_THREADS": "1"}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=400, stdin=subprocess.DEVNULL
    )


def answers_of(ranks, job, folder):
    done = launch(ranks, SCRIPT, job, folder)
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout)


# Ranks beyond the cores wait for each other by spinning, which is slow.
@pytest.mark.parametrize(
    ("job", "sizes"),
    [
        ("resumed", [2, 3, 0]),
        pytest.param("filters", [1, 2, 3, 4], marks=pytest.mark.slow),
        pytest.param("samplers inference", [2, 3], marks=pytest.mark.slow),
        pytest.param("gpu_shape", [2], marks=pytest.mark.slow),
    ],
)
def test_any_number_of_ranks_gives_the_same_bits(tmp_path, job, sizes):
    alone = answers_of(0, job, tmp_path)
    for ranks in sizes:
        assert answers_of(ranks, job, tmp_path) == alone != {}, f"{ranks} ranks"


def test_the_sums_that_a_rank_receives_do_not_grow_with_the_particles(tmp_path):
    received = answers_of(2, "traffic", tmp_path)
    for scheme in ("systematic", "residual"):
        assert 0 < received[f"{scheme} 500000"] == received[f"{scheme} 50000"] < 4000


def test_a_rank_that_dies_in_writing_leaves_the_last_checkpoint_whole(tmp_path):
    assert launch(2, SCRIPT, "die in writing", tmp_path).returncode != 0
    path, expected = tmp_path / "run.h5", gpusmc.ParticleFilter("ar1", 20_000, seed=1).run(Y).log_evidence
    assert gpusmc.load(path, "ar1").update(Y[5:]).log_evidence == expected
    with h5py.File(path, "r+") as file:
        assert file.attrs["version"] == 2 and (tmp_path / ".run.h5.partial").exists()
        file["state/population/states/1"][0, 0, 0, 7] += 1
    with pytest.raises(gpusmc.DataError, match="damaged"):
        gpusmc.load(path, "ar1")


@pytest.mark.parametrize("ranks", [0, 2])
def test_a_schedulers_signals_save_first(tmp_path, ranks):
    done = launch(ranks, SCRIPT, "signals", tmp_path)
    assert done.returncode != 0 and "Traceback" not in done.stderr
    assert gpusmc.load(tmp_path / "run.h5", EVERYTHING).iteration == 4


@pytest.mark.parametrize("job", ["raise", "kill"])
def test_trouble_on_one_rank_ends_the_job(tmp_path, job):
    done = launch(2, SCRIPT, job, tmp_path)
    assert done.returncode != 0
    assert ("trouble on one rank" if job == "raise" else "Killed") in done.stdout + done.stderr


def test_the_command_line():
    line = ["-m", "gpusmc", "filter", "ar1", NILE, "--column", "y=volume", "-n", "5003", "--seed", "1"]
    assert launch(2, *line, "--mpi").stdout == launch(0, *line).stdout != ""


def assert_same_grid(estimates):
    table = gpusmc.run_grid(gpusmc.ParticleFilter, Y, GRID, repeats=2, seed=1)
    np.testing.assert_array_equal(estimates, table["log_evidence"])
    assert len(set(table["log_evidence"][:4])) == 4 and all("n must be" in text for text in table["error"][4:])


def test_a_grid_on_spawned_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same_grid(
            gpusmc.run_grid(gpusmc.ParticleFilter, Y, GRID, repeats=2, seed=1, executor=pool)["log_evidence"]
        )


def test_a_grid_on_dask():
    from dask.distributed import Client

    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as client:
        assert_same_grid(
            gpusmc.run_grid(gpusmc.ParticleFilter, Y, GRID, repeats=2, seed=1, executor=client.get_executor())[
                "log_evidence"
            ]
        )


def test_a_grid_on_mpi_futures(write):
    script = f"""import gpusmc, json, mpi4py.futures
if __name__ == "__main__":
    with mpi4py.futures.MPIPoolExecutor() as pool:
        table = gpusmc.run_grid(gpusmc.ParticleFilter, {Y.tolist()}, {GRID}, repeats=2, seed=1, executor=pool)
    print(json.dumps(table["log_evidence"].tolist()))
"""
    assert_same_grid(json.loads(launch(3, "-m", "mpi4py.futures", write(script, "grid.py")).stdout))
