"""Algorithms composed with Sampler."""

import numpy as np
import pytest
from oracles import EVERYTHING, NORMAL_MEAN, Y, ar1, assert_evidence, assert_unbiased, reseeded
from scipy import stats

import gpusmc


def own_filter(n=2000, **options):
    return gpusmc.Sampler(EVERYTHING, n, data=Y, **options).init("first_row").move("next_row")


def multinomial(weights, n, generator):
    return generator.choice(len(weights), n, p=weights)


@pytest.mark.parametrize("resampling", ["systematic", multinomial])
def test_a_filter_from_c_pieces(anywhere, resampling):
    results = [
        each.mcmc("coin", 2).monitor("square", when="move").iterate(19)
        for each in reseeded(own_filter, 12, resampling=resampling, **anywhere)
    ]
    exact = ar1().filter(Y)
    assert_evidence([result.log_evidence for result in results], exact.log_evidence)
    assert_unbiased(
        [result.monitors["square"] for result in results], exact.mean[:, 0] ** 2 + exact.covariance[:, 0, 0], slack=0.02
    )
    assert_unbiased(np.concatenate([result.accepted["coin"][1:] for result in results]), 1000)
    assert {"size", "ess", "resampled", "accepted_coin", "monitor_square"} <= results[0].table().keys()


@pytest.mark.emulated
def test_tempering_from_pieces(anywhere):
    def compose(**options):
        sampler = gpusmc.Sampler(NORMAL_MEAN, 2000, data=[2.0] * 8, **options)
        sampler.move(lambda s: s.temper((s.iteration / 10) ** 2)).mcmc("stroll", 3).mcmc("auto")
        return sampler.monitor(lambda s: s.particles["mean"], name="mean").monitor(
            lambda s: s.temperature, name="heat", record_only=True
        )

    results = [each.iterate(10) for each in reseeded(compose, 12, **anywhere)]
    assert_evidence(
        [result.log_evidence for result in results], stats.multivariate_normal.logpdf([2] * 8, cov=np.eye(8) + 1)
    )
    assert_unbiased([result.monitors["mean"][-1] for result in results], 16 / 9)
    np.testing.assert_allclose(results[0].monitors["heat"], (np.arange(11) / 10) ** 2)


def test_weights_statistics_and_resizing(on):
    sampler = gpusmc.Sampler("tracking", 3000, ess_threshold=0, **on).initialize()
    x = np.hstack([sampler.particles[name] for name in ("position", "velocity")]).astype(float)
    weights = np.exp(x[:, 0] / 2 - (x[:, 0] - x[:, 3]) ** 2 / 4)
    sampler.weights = weights
    np.testing.assert_allclose(sampler.weights, weights / weights.sum(), rtol=1e-4)
    np.testing.assert_allclose(sampler.covariance(), np.cov(x.T, aweights=weights, ddof=0), atol=1e-4)
    probabilities = [0.1, 0.5, 0.975]
    exact = np.quantile(x[:, :2], probabilities, axis=0, weights=weights, method="inverted_cdf")
    np.testing.assert_allclose(sampler.quantiles(probabilities)["position"], exact, rtol=1e-6)
    for n in (10_000, 300):
        sampler.resize(n)
        assert sampler.n == sampler.ess == n
        assert_unbiased(sampler.particles["position"], np.average(x[:, :2], 0, weights))


def test_python_pieces_set_parameters_and_weights(anywhere):
    def freeze(sampler):
        sampler.set_params(rho=0.5, sigma=0)
        return np.full(sampler.n, 2.0)

    sampler = gpusmc.Sampler(EVERYTHING, 100, **anywhere).move(freeze).move("transition").initialize()
    before = sampler.particles["x"]
    assert sampler.iterate(3).log_evidence == pytest.approx(6)
    np.testing.assert_array_equal(sampler.particles["x"], before / 8)


def test_clones_and_checkpoints(anywhere, tmp_path):
    sampler = own_filter(**anywhere)
    sampler.iterate(5)
    sampler.save(tmp_path / "run.h5")
    loaded = gpusmc.load(tmp_path / "run.h5", EVERYTHING, device=anywhere["device"])
    with pytest.raises(gpusmc.OptionError, match="next_row"):
        loaded.iterate(5)
    same, other = sampler.clone(), sampler.clone(seed=2)
    first, *rest = (each.iterate(5).log_evidence for each in (sampler, same, loaded.move("next_row"), other))
    assert first == rest[0] == rest[1] != rest[2]
