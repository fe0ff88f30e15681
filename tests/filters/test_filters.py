"""Filters against exact answers."""

import os
import pickle
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from oracles import EVERYTHING, ROOT, Y, ar1, assert_calibrated, assert_evidence, assert_unbiased
from scipy import stats

import gpusmc

EXACT = ar1().filter(Y)


def assert_matches_kalman(result, exact=EXACT):
    assert_evidence(result.log_evidence, exact.log_evidence)
    # Normalised estimates have a bias of order 1 / ESS.
    slack = 3 / result.ess.mean(axis=0)
    assert_unbiased(result.mean["x"], exact.mean[:, 0], slack)
    assert_unbiased(result.var["x"], exact.covariance[:, 0, 0], slack)


@pytest.mark.parametrize("n", [700, 9001])
def test_bootstrap(on, n):
    data = Y.copy()
    data[[0, 7, 8]] = np.nan
    result = gpusmc.ParticleFilter("ar1", n, replicates=15, **on).run(data)
    assert_matches_kalman(result, ar1().filter(data))
    assert not result.log_evidence_steps[:, [0, 7, 8]].any()
    np.testing.assert_allclose((result.weights * result.particles["x"]).sum(axis=1), result.mean["x"][:, -1], rtol=1e-4)


@pytest.mark.emulated
@pytest.mark.parametrize(
    "options",
    [{"resampling": name} for name in ("stratified", "residual", "ssp", "killing", "branching")]
    + [{"kind": "guided"}, {"kind": "auxiliary"}],
    ids=str,
)
def test_schemes_and_kinds(anywhere, options):
    result = gpusmc.ParticleFilter("ar1", 1500, replicates=30, ess_threshold=0.8, **options, **anywhere).run(Y)
    assert_matches_kalman(result)
    if options.get("resampling") == "branching":
        assert result.sizes[:, -1].std() == pytest.approx(1500**0.5, rel=0.5)
        np.testing.assert_array_equal((result.weights > 0).sum(axis=1), result.sizes[:, -1])


PLANE = gpusmc.LinearGaussian(
    transition=[[0.8, 0.3], [-0.2, 0.7]],
    transition_covariance=[[1, 0.4], [0.4, 0.5]],
    observation=[[1, 0.5]],
    observation_covariance=1,
    initial_mean=[0, 1],
    initial_covariance=np.eye(2),
)


@pytest.mark.emulated
def test_quasi_monte_carlo_is_right_and_more_accurate(anywhere):
    plain, quasi = (
        gpusmc.ParticleFilter(PLANE.model, 3000, params=PLANE.params, replicates=24, qmc=qmc, **anywhere).run(Y)
        for qmc in (False, True)
    )
    for result in (plain, quasi):
        assert_evidence(result.log_evidence, PLANE.filter(Y).log_evidence)
        assert_unbiased(result.mean["x"], PLANE.filter(Y).mean, slack=0.002)
    assert quasi.mean["x"].var(axis=0).mean() < plain.mean["x"].var(axis=0).mean() / 5


def test_quasi_monte_carlo_reports_a_rejection_draw():
    model = gpusmc.Model(ROOT / "benchmarks/models/draws.cl", draw="gamma_rng(rng, mean, 1)")
    with pytest.raises(gpusmc.ModelError, match="transition calls gamma"):
        gpusmc.ParticleFilter(model, 10, params={"mean": 3}, qmc=True)


def test_a_hidden_markov_model(anywhere):
    chain = gpusmc.HiddenMarkov(
        initial=[0.2, 0.8, 0],
        transition=[[0.8, 0.1, 0.1], [0.3, 0.7, 0], [0, 0.5, 0.5]],
        means=[-2, 0, 3],
        sds=[1, 2, 1],
    )
    result = gpusmc.ParticleFilter(chain.model, 2000, params=chain.params, replicates=20, **anywhere).run(Y)
    assert_evidence(result.log_evidence, chain.filter(Y).log_evidence)
    assert_unbiased(result.mean["z"], chain.filter(Y).probabilities @ [0, 1, 2], slack=0.005)
    assert result.particles["z"].dtype == np.int32


def test_a_batch_of_parameters_is_a_likelihood_curve(anywhere):
    grid = np.array([0.5, 0.7, 0.9])
    result = gpusmc.ParticleFilter("ar1", 500, params={"rho": np.repeat(grid, 100)}, **anywhere).run(Y)
    for rho, estimates in zip(grid, result.log_evidence.reshape(3, -1), strict=True):
        assert_evidence(estimates, ar1(rho).filter(Y).log_evidence)


def test_update_continues_and_old_results_stay_whole(anywhere):
    whole = gpusmc.ParticleFilter("ar1", 9000, **anywhere).run(Y)
    stepwise = gpusmc.ParticleFilter("ar1", 9000, **anywhere)
    early = stepwise.run(Y[:5])
    stepwise.update(Y[5])
    late = stepwise.update({"y": Y[6:], "ignored": ["text"] * 14})
    assert late.log_evidence == whole.log_evidence
    np.testing.assert_array_equal(late.particles["x"], whole.particles["x"])
    assert early.weights @ early.particles["x"] == pytest.approx(whole.mean["x"][4], rel=1e-4)
    assert pickle.loads(pickle.dumps(late)).weights.shape == (9000,)
    assert stepwise.run(Y).log_evidence == whole.log_evidence


def test_many_small_updates_equal_one_run(anywhere):
    data, times = np.resize(Y, 45), np.cumsum(np.arange(1, 46))
    whole = gpusmc.ParticleFilter("ar1", 600, history=True, **anywhere).run(gpusmc.Series(data, time=times))
    stepwise = gpusmc.ParticleFilter("ar1", 600, history=True, **anywhere)
    parts = np.split(np.arange(45), [9, *range(10, 31), 33, 34])
    results = [stepwise.update(gpusmc.Series(data[part], time=times[part])) for part in parts]
    for part, result in zip(parts, results, strict=True):
        for name, values in pickle.loads(pickle.dumps(result)).table().items():
            np.testing.assert_array_equal(values, whole.table()[name][: part[-1] + 1], err_msg=name)
    assert results[-1].log_evidence == whole.log_evidence
    np.testing.assert_array_equal(results[-1].smooth(20)["x"], whole.smooth(20)["x"])


def test_a_misspelt_option_is_named_alike_everywhere():
    for call in (
        lambda **options: gpusmc.ParticleFilter("ar1", 10, **options),
        lambda **options: gpusmc.IF2("ar1", 10, steps={"rho": 0.1}, **options),
        lambda **options: gpusmc.simulate("ar1", 3, **options),
        lambda **options: gpusmc.check("ar1", **options),
    ):
        with pytest.raises(gpusmc.OptionError, match="did you mean 'precision'"):
            call(presicion="single")


def test_the_number_of_threads_does_not_change_the_bits(anywhere):
    """Five threads are more than CI has cores, so helpers in a crew arrive late, fall behind and leave."""
    code = """import gpusmc, sys
for n, replicates, rows in ((1100, None, 900), (30_000, None, 90), (5000, 2, 90), (3_000_000, None, 1)):
    f = gpusmc.ParticleFilter("ar1", n, replicates=replicates, seed=1, device=sys.argv[1], precision=sys.argv[2])
    print(f.run([1, -2, 3] * rows).var["x"].tolist())
"""
    command = [sys.executable, "-c", code, anywhere["device"].name, anywhere["precision"]]
    threads = [{"OMP_NUM_THREADS": count, "POCL_MAX_PTHREAD_COUNT": count} for count in "15"]
    assert len({subprocess.check_output(command, env=os.environ | each, cwd=ROOT) for each in threads}) == 1


@pytest.mark.emulated
def test_monitors_quantiles_and_forecasts(anywhere):
    spread, probabilities = np.sqrt(EXACT.covariance[:, 0, 0]), np.array([0.05, 0.5, 0.9])
    result = gpusmc.ParticleFilter(
        EVERYTHING, 3000, monitors="square", quantiles=probabilities, replicates=12, **anywhere
    ).run(Y)
    np.testing.assert_allclose(result.monitors["square"], result.mean["x"] ** 2 + result.var["x"], rtol=1e-4)
    assert_unbiased(result.quantiles["x"], stats.norm.ppf(probabilities[:, None], EXACT.mean[:, 0], spread), slack=0.01)
    last = gpusmc.ParticleFilter("ar1", 50_000, **anywhere).run(Y)
    paths, future = last.forecast(3, 20_000), ar1().filter([*Y, np.nan, np.nan, np.nan])
    assert_unbiased(paths["x"], future.mean[-3:, 0], slack=4 / last.ess[-1] ** 0.5)
    assert_unbiased((paths["y"] - future.mean[-3:, 0]) ** 2, future.covariance[-3:, 0, 0] + 1, slack=0.03)


@pytest.mark.parametrize("variance", [True, 8])
def test_single_run_errors_match_the_spread(anywhere, variance):
    result = gpusmc.ParticleFilter(
        "ar1", 4000, resampling="multinomial", variance=variance, replicates=300, **anywhere
    ).run(Y)
    assert_calibrated(result.mean_se["x"], result.mean["x"], slack=0.1)
    if variance is True:
        assert_calibrated(result.log_evidence_se, result.log_evidence, slack=0.1)
        with pytest.warns(RuntimeWarning, match="collapsed"):
            gpusmc.ParticleFilter("ar1", 30, resampling="multinomial", variance=True, **anywhere).run(Y)


def test_particles_can_be_viewed_on_the_device(on):
    result = gpusmc.ParticleFilter("ar1", 700, **on).run(Y)
    view = result.device_particles()["x"]
    np.testing.assert_array_equal(view if isinstance(view, np.ndarray) else view.get(), result.particles["x"])


def test_ctrl_c_stops_between_rows_and_the_run_goes_on(anywhere):
    data, particle_filter = np.resize(Y, 2000), gpusmc.ParticleFilter("ar1", 20_000, **anywhere)
    whole = particle_filter.run(data).log_evidence
    threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        particle_filter.run(data)
    assert particle_filter._log.done < len(data)
    assert particle_filter.resume().log_evidence == whole


def test_profile_and_progress(anywhere, capsys):
    profile = gpusmc.ParticleFilter("ar1", 300_000, profile=True, progress=True, **anywhere).run(Y).profile
    assert profile.kernels["propagate"].launches == len(Y) and profile.kernels["propagate"].bytes > 300_000 * 8 * len(Y)
    assert "host overhead" in str(profile) and "/20" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name",
    [
        "tracking",
        "local_level",
        "volatility",
        "volatility_leverage",
        "volatility_multivariate",
        "cox",
        "gordon",
        "bearings",
        "theta_logistic",
    ],
)
@pytest.mark.filterwarnings("ignore:the filter collapsed")
def test_built_in_models_filter_their_own_simulations(name):
    """If likelihood and simulator agree, the truth is a draw from the filter's answer.

    With two modes the squared gaps are very skewed, so Student's t needs many of them.
    """
    options = {"seed": 1, "precision": "single", "device": os.environ.get("GPUSMC_DEVICE")}
    paths, particle_filter = (
        gpusmc.simulate(name, 4, replicates=600, **options),
        gpusmc.ParticleFilter(name, 30_000, **options),
    )
    field, gaps, variances = next(iter(paths)), [], []
    for truth, seen in zip(paths[field], paths["y"], strict=True):
        result = particle_filter.run(seen)
        gaps.append(truth[0] - result.mean[field][0] if name == "tracking" else truth[-1] - result.mean[field][-1])
        variances.append(result.var[field][0 if name == "tracking" else -1])
    assert_unbiased(gaps, 0)
    assert_unbiased(np.square(gaps) - variances, 0)
