"""As a guest in other programs: threads, forks, signals, caches and pickles."""

import copy
import os
import pickle
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpusmc
from gpusmc import paths
from gpusmc.backends import base, choose

posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX's forks and signals")
MODELS, Y = Path(__file__).parents[1] / "models", np.sin(np.arange(30.0))
ONE_RUN = "import gpusmc; print(gpusmc.ParticleFilter('ar1', 100, seed=1, device={!r}).run([1.0, 2]).log_evidence)"
ENDLESS = """
struct State { real x; }; struct Params { real centre = 1; }; struct Data { real y; };
void init(State *s, const Params *p, const Data *d, Rng *rng) {
    s->x = -1;
    while (s->x < 0) s->x = normal_rng(rng, p->centre, 1);
}
void transition(State *s, const Params *p, const Data *d, Rng *rng) {}
real log_likelihood(const State *s, const Params *p, const Data *d) { return 0; }
"""


@pytest.fixture(params=["opencl:cpu", "host"])
def cpu(request):
    try:
        choose(request.param)
    except gpusmc.DeviceError as error:
        pytest.skip(str(error))
    return request.param


def python(code, **environment):
    given = {name: value for name, value in (os.environ | environment).items() if value is not None}
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)], env=given, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done


def test_threads_that_share_a_filter_take_turns():
    shared, gate = gpusmc.ParticleFilter("ar1", 5000, seed=1), threading.Barrier(4)

    def run(rows):
        result = shared.run(Y[:rows])
        return result.log_evidence, result.weights @ result.particles["x"]

    expected = [run(rows) for rows in range(10, 30)]
    with ThreadPoolExecutor(4, initializer=gate.wait) as pool:
        assert list(pool.map(run, range(10, 30))) == expected


@posix
def test_the_process_is_left_as_it_was_found(cpu):
    done = python(f"""
        import os, signal, subprocess, sys, time, warnings
        from concurrent.futures import ThreadPoolExecutor
        import numpy, scipy.special
        def state():
            return subprocess.check_output("env"), dict(os.environ), os.fstat(2)[:3], sys.getrecursionlimit()
        heard, before = [], state()
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda number, _: heard.append(number))
        import gpusmc
        def run(k):
            print("from a thread", file=sys.stderr)
            model = gpusmc.Model("local_level", start_mean=k % 2)
            return gpusmc.ParticleFilter(model, 100, seed=1, device={cpu!r}).run([1.0]).log_evidence
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(run, range(8))) == [run(0), run(1)] * 4
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGHUP):
            signal.raise_signal(number)
        assert len(heard) == 3 and state() == before
    """)
    assert done.stderr.count("from a thread") == 10


@posix
def test_after_a_fork_the_host_works_and_a_driver_is_refused(cpu):
    done = python(f"""
        import multiprocessing, gpusmc
        made = gpusmc.ParticleFilter("ar1", 20_000, seed=1, device={cpu!r})
        result = made.run([1.0, 2])
        fresh = lambda: gpusmc.ParticleFilter("ar1", 20_000, seed=1, device={cpu!r}).run([1.0, 2])
        uses = [lambda: result.particles and result, lambda: made.run([1.0, 2]), fresh]
        def work(place):
            try:
                return uses[place]().log_evidence == result.log_evidence
            except gpusmc.DeviceError as error:
                return "spawn" in str(error) and "refused"
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(*pool.map_async(work, range(3)).get(60))
    """)
    assert done.stdout.split() == ["True" if cpu == "host" else "refused"] * 3


@posix
def test_a_model_that_loops_for_ever_can_be_interrupted(write, cpu):
    done = python(f"""
        import os, signal, threading, gpusmc
        from gpusmc.backends import waiting
        waiting.GRACE_SECONDS = 0.5
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def run(centre):
            gpusmc.ParticleFilter({str(write(ENDLESS))!r}, 10, params={{"centre": centre}}, device={cpu!r}).run([1.0])
        run(1)
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            run(-100)
        except KeyboardInterrupt:
            print("stopped")
        try:
            run(1)
            print("works")
        except gpusmc.DeviceError as error:
            print("busy" * ("restart" in str(error)))
    """)
    assert done.stdout.split() == ["stopped", "works" if cpu == "host" else "busy"]


@posix
@pytest.mark.slow
def test_a_cache_that_is_damaged_or_cannot_be_written_costs_a_recompile(write, tmp_path, cpu):
    code, hidden = ONE_RUN.format(cpu), dict.fromkeys(["POCL_CACHE_DIR", "GPUSMC_CACHE", "XDG_CACHE_HOME"])
    (tmp_path / "temporary").mkdir()
    expected = python(code, **hidden, HOME=str(write("", "file") / "home"), TMPDIR=str(tmp_path / "temporary")).stdout
    home = hidden | {"HOME": str(tmp_path / "home")}
    for spoil in (lambda whole: whole, lambda whole: whole[: len(whole) // 2], lambda whole: bytes(len(whole))):
        for file in filter(Path.is_file, (tmp_path / "home").rglob("*")):
            file.write_bytes(spoil(file.read_bytes()))
        assert python(code, **home).stdout == expected


def test_a_full_disk_moves_the_cache_or_is_named(tmp_path, monkeypatch):
    usage = paths.shutil.disk_usage
    monkeypatch.setenv("GPUSMC_CACHE", str(tmp_path / "full"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(
        paths.shutil, "disk_usage", lambda path: usage(path)._replace(free=2**40 * (path.name != "full"))
    )
    assert paths.cache_folder().name.startswith("gpusmc-") and paths.cache_folder().parent == tmp_path
    monkeypatch.setenv("GPUSMC_CACHE", str(tmp_path / "other"))
    monkeypatch.setattr(paths, "_spare_folders", lambda: iter([tmp_path / "full"]))
    monkeypatch.setattr(paths, "LEAST_FREE", 2**50)
    with pytest.raises(gpusmc.DeviceError, match="no room.*GPUSMC_CACHE"):
        paths.cache_folder()


@pytest.mark.parametrize(("quota", "cores"), [("150000 100000", 2), ("50000 100000", 1), ("max 100000", 6)])
def test_threads_follow_the_affinity_mask_and_the_quota(tmp_path, monkeypatch, quota, cores):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(base, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    assert base.usable_cores() == cores


def warm(sampler):
    sampler.temper(min(1.0, sampler.temperature + 0.2))


def composed():
    return gpusmc.Sampler(MODELS / "normal_mean.cl", 200, data=Y, seed=1).move(warm).mcmc("walk")


UNIT = gpusmc.Model(MODELS / "unit.cl", priors={"pull": gpusmc.Prior("uniform", -1, 1)})
# How each is made, begun and continued.
RUNS = {
    "filter": (lambda: gpusmc.ParticleFilter("ar1", 200, seed=1, lag=2), lambda it: it.run(Y), lambda it: it.update(Y)),
    "IBIS": (
        lambda: gpusmc.IBIS(MODELS / "normal_mean.cl", 200, seed=1, replicates=2),
        lambda it: it.run(Y),
        lambda it: it.update(Y),
    ),
    "PMMH": (lambda: gpusmc.PMMH(UNIT, 50, seed=1), lambda it: it.run(Y, 10, 10), lambda it: it.resume(20)),
    "IF2": (
        lambda: gpusmc.IF2(UNIT, 100, steps={"pull": 0.05}, seed=1),
        lambda it: it.run(Y, 2),
        lambda it: it.resume(4),
    ),
    "Sampler": (composed, lambda it: it.iterate(2), lambda it: it.iterate(2)),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", RUNS)
def test_pickles_and_copies_go_on_alike(name):
    make, begin, go_on = RUNS[name]
    first = make()
    others = [pickle.loads(pickle.dumps(first))]
    begin(first), begin(others[0])
    others += [pickle.loads(pickle.dumps(first)), copy.deepcopy(first), copy.copy(first)]
    expected = go_on(first).table()
    for other in others:
        np.testing.assert_equal(go_on(other).table(), expected)


@pytest.mark.parametrize(
    "make", [np.random.default_rng, np.random.SeedSequence, np.random.PCG64, np.random.RandomState]
)
def test_numpys_seeds(make):
    results = [gpusmc.ParticleFilter("ar1", 200, seed=make(seed)).run(Y) for seed in (5, 5, 6)]
    again = gpusmc.ParticleFilter("ar1", 200, seed=results[0].description["seed"]).run(Y)
    assert results[0].log_evidence == results[1].log_evidence == again.log_evidence != results[2].log_evidence
