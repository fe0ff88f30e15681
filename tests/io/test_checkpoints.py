"""Runs that stop and go on."""

import contextlib
import random
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
from oracles import EVERYTHING, NORMAL_MEAN, ONLY_RHO, ROOT, Y, ar1

import gpusmc
from gpusmc.io import checkpoints

RUNS = {
    "filter": (gpusmc.ParticleFilter, "ar1", {"n": 9000, "resampling": "residual"}, (np.resize(Y, 2000),)),
    "smoother": (
        gpusmc.ParticleFilter,
        EVERYTHING,
        {"n": 3000, "additive": {"sums": 2}, "lag": 4, "history": 3, "replicates": 2},
        (np.resize(Y, 400),),
    ),
    "tempering": (gpusmc.Tempering, NORMAL_MEAN, {"n": 2000}, (Y + 3,)),
    "ibis": (gpusmc.IBIS, NORMAL_MEAN, {"n": 2500, "waste_free": True}, (Y + 3,)),
    "hamiltonian": (gpusmc.Tempering, NORMAL_MEAN, {"n": 500, "proposal": "hmc", "replicates": 2}, (Y + 3,)),
    "mcmc": (gpusmc.MCMC, NORMAL_MEAN, {}, (Y, 200, 100)),
    "nested": (gpusmc.NestedSampling, NORMAL_MEAN, {"n": 500}, (Y,)),
    "pmmh": (gpusmc.PMMH, "ar1", {"n": 256, "params": ONLY_RHO}, (Y, 60, 60)),
    "if2": (gpusmc.IF2, "ar1", {"n": 700, "steps": {"rho": 0.05}, "replicates": 2}, (Y[:7], 4)),
    "smc2": (gpusmc.SMC2, "ar1", {"n": 200, "params": ONLY_RHO}, (Y,)),
}


def assert_same(first, second):
    for name, values in first.table().items():
        np.testing.assert_array_equal(second.table()[name], values, err_msg=name)


@pytest.mark.filterwarnings("ignore:the chains (disagree|mix slowly)")  # being short
@pytest.mark.parametrize("name", RUNS)
def test_a_resumed_run_has_the_same_bits(anywhere, tmp_path, monkeypatch, name):
    algorithm, model, options, arguments = RUNS[name]
    whole, write, saved = algorithm(model, **options, **anywhere).run(*arguments), checkpoints.write, []

    def keep_each(path, *rest):
        saved.append(tmp_path / f"{len(saved)}.h5")
        write(saved[-1], *rest)

    monkeypatch.setattr(checkpoints, "write", keep_each)
    algorithm(model, checkpoint=tmp_path / "run.h5", checkpoint_every=0, **options, **anywhere).run(*arguments)
    assert len(saved) > 2
    for path in (saved[0], saved[len(saved) // 2], saved[-1]):
        assert_same(whole, gpusmc.load(path, model, device=anywhere["device"]).resume())


def test_a_version_1_checkpoint_opens_on_any_device(anywhere):
    loaded = gpusmc.load(ROOT / "tests/data/version1.h5", ROOT / "tests/data/version1.cl", device=anywhere["device"])
    stored = loaded.resume()
    assert stored.seed == 7 and stored.weights @ stored.particles["x"] == pytest.approx(stored.mean["x"][-1])
    assert loaded.update([1.0]).log_evidence == pytest.approx(
        ar1().filter([0.5, -1, 2, 1]).log_evidence, abs=4 * (8 / 300) ** 0.5
    )


def test_unusable_checkpoints_are_refused(tmp_path):
    path, particle_filter = tmp_path / "run.h5", gpusmc.ParticleFilter("ar1", 500)
    particle_filter.run(Y)
    particle_filter.save(path)
    content, chance = path.read_bytes(), random.Random(0)
    with pytest.raises(gpusmc.ModelError, match="another model"):
        gpusmc.load(path, "volatility")
    place = content.index(particle_filter.resume().particles["x"].tobytes()) + 100
    for damaged in (
        b"",
        b"text",
        content[: chance.randrange(len(content))],
        content[:place] + b"\x55\xaa" + content[place + 2 :],
    ):
        path.write_bytes(damaged)
        with pytest.raises(gpusmc.DataError, match="damaged"):
            gpusmc.load(path, "ar1")
    path.write_bytes(content)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 3
    with pytest.raises(gpusmc.DataError, match="newer format version 3"):
        gpusmc.load(path, "ar1")


def command(tmp_path, *extra):
    np.savetxt(tmp_path / "y.txt", np.resize(Y, 6000))
    return [sys.executable, "-m", "gpusmc", "filter", "ar1", tmp_path / "y.txt", "-n", "20000", "--seed", "1", *extra]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
def test_kills_and_a_full_disk_lose_nothing(tmp_path):
    import resource

    subprocess.run(command(tmp_path, "-o", tmp_path / "whole.csv"), check=True, cwd=ROOT)
    path, chance = tmp_path / "run.h5", random.Random(0)
    resuming = command(
        tmp_path, "--checkpoint", path, "--checkpoint-every", "0", "--resume", "-o", tmp_path / "resumed.csv"
    )
    for attempt in range(3):
        written = path.exists() and path.stat().st_mtime_ns
        with subprocess.Popen(resuming, cwd=ROOT) as process:
            while process.poll() is None and (path.exists() and path.stat().st_mtime_ns) == written:
                time.sleep(0.002)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(chance.uniform(0, 0.08))
            process.kill() if attempt else process.terminate()
    before, loaded, limits = path.read_bytes(), gpusmc.load(path, "ar1"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(gpusmc.DataError, match="cannot write the checkpoint"):
            loaded.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    subprocess.run(resuming, check=True, cwd=ROOT)
    assert (tmp_path / "resumed.csv").read_text() == (tmp_path / "whole.csv").read_text()
