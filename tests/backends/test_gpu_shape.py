"""What only the GPU shape does: groups of tiles, shared rows, paced launches, and first contact with a card."""

import copy
import sys
import time
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import EMULATED, device_named
from oracles import Regression, Y, ar1, assert_unbiased
from scipy import stats

import gpusmc
from gpusmc.backends import choice, cuda, opencl_drivers, speeds, watchdog
from gpusmc.population import operations, tree
from gpusmc.samplers.moves import launching

SCHEMES = ["systematic", "residual", "killing"]


@pytest.fixture
def gpu():
    """A real GPU shape if there is one, and else the emulation."""
    device = choice.choose()
    return {"device": device if device._lanes > 1 else device_named(EMULATED), "precision": "single", "seed": 1}


@pytest.mark.parametrize(
    "resampling", [SCHEMES[0], *(pytest.param(name, marks=pytest.mark.slow) for name in SCHEMES[1:])]
)
def test_groups_of_tiles_give_what_one_merge_does(gpu, monkeypatch, resampling):
    def run():
        return gpusmc.ParticleFilter("ar1", 3000, resampling=resampling, replicates=2, **gpu).run([4.0, 3.5, 0])

    whole = run()
    monkeypatch.setattr(tree, "GPU_TOP", 5)
    grouped = run()
    assert grouped.resampled[:, 0].all()
    for name in ("ess", "log_evidence_steps"):
        np.testing.assert_allclose(getattr(grouped, name)[:, 0], getattr(whole, name)[:, 0], rtol=1e-5)
    # Rounding may move a child to the next parent.
    np.testing.assert_allclose(grouped.mean["x"][:, :2], whole.mean["x"][:, :2], atol=20 / 3000)
    np.testing.assert_allclose(grouped.var["x"][:, :2], whole.var["x"][:, :2], atol=20 / 3000)


def test_quantiles_by_many_teams(gpu, monkeypatch):
    def run():
        return gpusmc.ParticleFilter("ar1", 3000, quantiles=[0.1, 0.9], **gpu).run(Y[:2]).quantiles["x"]

    by_one = run()
    monkeypatch.setattr(operations, "QUANTILE_SPAN", 700)
    exact = ar1().filter(Y[:2])
    np.testing.assert_array_equal(run(), by_one)
    np.testing.assert_allclose(by_one.mean(axis=0), exact.mean[:, 0], atol=4 * 1.7 / 1000**0.5)


def test_a_small_filters_row_has_few_barriers():
    particle_filter = gpusmc.ParticleFilter(
        "ar1", 1000, ess_threshold=1, precision="single", device=device_named(EMULATED)
    )
    particle_filter.run(Y[:2])
    passed = particle_filter._filters.phases.program.module.library.barriers_passed
    before = passed()
    particle_filter.update(Y[2:7])
    assert 0 < passed() - before <= 5 * 8


@pytest.mark.parametrize(
    "rows", [launching.SHARED_ROWS + 3, pytest.param(8 * launching.SHARED_ROWS + 1, marks=pytest.mark.slow)]
)
@pytest.mark.filterwarnings("ignore:the chains (disagree|mix slowly)")
def test_lanes_that_share_a_particles_rows(gpu, monkeypatch, rows):
    case = Regression(1, rows)
    chains = gpusmc.MCMC(case.model, chains=11, **gpu)
    result = chains.run(case.data, 25, 100)
    assert chains._mover.shape.batch < gpu["device"]._lanes and result.acceptance.min() > 0.5
    slopes, spreads = result.draws["slopes"], np.sqrt(result.draws["variance"])[..., None]
    exact = stats.norm.logpdf(case.data["y"], slopes @ case.data["x"].T, spreads).sum(axis=-1)
    np.testing.assert_allclose(result.log_likelihood, exact, rtol=1e-5)
    assert_unbiased(slopes.mean(axis=1), case.mean)
    # The gradients that the warm-up kept, against those of one lane to a particle.
    (variance, slope), found = chains._phases.values[-1, 0].T, chains._phases.values[-1, 1]
    gradient = gpusmc.log_density(
        case.model, case.data, {"variance": np.exp(variance), "slopes": slope[:, None]}, **gpu
    ).gradient
    np.testing.assert_allclose(found[:, 1], gradient["slopes"][:, 0], rtol=0.01, atol=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_bits_do_not_depend_on_the_clock(gpu, monkeypatch):
    case, found = Regression(1, 5), []
    for seconds in (1e-9, 1e9):
        monkeypatch.setattr(watchdog, "LAUNCH_SECONDS", seconds)
        found.append(gpusmc.Tempering(case.model, 300, proposal="hmc", moves=6, **gpu).run(case.data).particles)
    np.testing.assert_array_equal(found[0]["slopes"], found[1]["slopes"])


@pytest.mark.parametrize("seconds_each", [1e-7, 2e-3, 0.5])
def test_launches_are_paced_by_the_clock(monkeypatch, seconds_each):
    clock, lengths = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    total = int(20 / seconds_each)
    for first, last in watchdog.Watchdog(SimpleNamespace(kind="gpu", _finish=lambda: None)).pieces(0, total):
        lengths.append((last - first) * seconds_each)
        clock[0] += 2e-5 + lengths[-1]
    assert sum(lengths) == pytest.approx(20) and max(lengths) <= max(0.1, seconds_each) and len(lengths) < 220


def test_slow_double_is_mentioned_once():
    card = copy.copy(device_named(EMULATED))
    card._double_cost = lambda: 64
    gpusmc.check("ar1", device=card, precision="single")
    with pytest.warns(UserWarning, match=r"64 times as long in double.*compare") as caught:
        precisions = [gpusmc.ParticleFilter("ar1", 9, device=card)._context.precision for _ in range(2)]
    assert len(caught) == 1 and precisions == ["double"] * 2


def test_the_cost_of_double_can_be_measured():
    if not (device := choice.choose()).has_double:
        pytest.skip(f"{device} has no double precision")
    assert 0 < speeds.double_cost(device) < np.inf


def test_memory_is_checked_against_what_is_free():
    card = copy.copy(device_named(EMULATED))
    card._free_memory = lambda: 2**25
    with pytest.raises(gpusmc.DeviceError, match="32 MiB free of 2 GiB"):
        gpusmc.ParticleFilter("ar1", 10**7, device=card)


def test_a_card_outranks_an_integrated_gpu_that_claims_more_memory():
    def device(kind, is_integrated, gibibytes, in_cpu_shape=False):
        return SimpleNamespace(
            kind=kind, _is_integrated=is_integrated, memory=gibibytes << 30, _in_cpu_shape=in_cpu_shape
        )

    best_first = [
        device("gpu", False, 4),
        device("gpu", True, 26),
        device("cpu", True, 8, True),
        device("cpu", True, 32),
    ]
    assert sorted(best_first[::-1], key=choice.rank) == best_first


@pytest.mark.parametrize(
    ("cupy", "has_driver", "cause"),
    [
        ("raise ImportError('libcudart.so.12: cannot open shared object file')", False, "libcudart.so.12"),
        (
            "from types import SimpleNamespace as N\ndef count(): raise RuntimeError('driver is insufficient')\n"
            "cuda = N(runtime=N(getDeviceCount=count))",
            False,
            "driver is insufficient",
        ),
        (None, True, "CuPy is not installed"),
        (None, False, None),
    ],
)
def test_an_unusable_cuda_is_warned_of(monkeypatch, tmp_path, cupy, has_driver, cause):
    if gpusmc.devices()[0].kind == "gpu":
        pytest.skip("needs a machine with no GPU")
    if cupy:
        (tmp_path / "cupy.py").write_text(cupy)
        monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "cupy", None)
    if cupy:
        del sys.modules["cupy"]
    monkeypatch.setattr(cuda, "_has_driver", lambda: has_driver)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    listed = choice._listed
    monkeypatch.setattr(
        choice, "_listed", lambda backend: cuda.list_devices() if backend == "cuda" else listed(backend)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert choice.choose("auto").kind == choice.choose("auto").kind == "cpu"
    assert [cause in str(each.message) for each in caught] == [True] * bool(cause)


def test_the_team_size_is_the_drivers():
    assert [opencl_drivers.team_size(limit, 1024) for limit in (1024, 256, 100, 32)] == [128, 128, 64, 32]
