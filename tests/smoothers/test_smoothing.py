"""Smoothers against the Kalman smoother, and that against a direct solution."""

import itertools

import numpy as np
import pytest
from oracles import EVERYTHING, Y, ar1, ar1_covariance, assert_unbiased
from scipy import stats

import gpusmc

PRIOR = ar1_covariance(len(Y))
COVARIANCE = np.linalg.inv(np.linalg.inv(PRIOR) + np.eye(len(Y)))
MEAN = COVARIANCE @ Y
NEIGHBOURS = np.diag(COVARIANCE, 1) + MEAN[1:] * MEAN[:-1]


def test_the_kalman_smoother_is_gaussian_conditioning():
    found = ar1().smooth(Y)
    np.testing.assert_allclose(found.mean[:, 0], MEAN)
    np.testing.assert_allclose(found.covariance[:, 0, 0], np.diag(COVARIANCE))
    assert found.log_evidence == pytest.approx(stats.multivariate_normal.logpdf(Y, cov=PRIOR + np.eye(len(Y))))


def test_forward_backward_is_enumeration():
    initial, transition, scores = (
        np.array([0.3, 0.7]),
        np.array([[0.9, 0.1], [0.4, 0.6]]),
        np.random.default_rng(0).normal(size=(5, 2)),
    )
    paths = np.array(list(itertools.product(range(2), repeat=5)))
    masses = (
        initial[paths[:, 0]]
        * transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        * np.exp(scores[range(5), paths].sum(axis=1))
    )
    chain = gpusmc.HiddenMarkov(initial=initial, transition=transition)
    assert chain.smooth(scores).log_evidence == pytest.approx(np.log(masses.sum()))
    np.testing.assert_allclose(chain.smooth(scores).probabilities[:, 1], masses @ paths / masses.sum())
    drawn = np.bincount(chain.sample(scores, 100_000, seed=1) @ 2 ** np.arange(4, -1, -1), minlength=32)
    assert stats.chisquare(drawn, masses / masses.sum() * 100_000).pvalue > 1e-4


@pytest.mark.emulated
@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("mcmc", "bootstrap"),
        ("mcmc", "auxiliary"),
        *((name, "bootstrap") for name in ("exact", "rejection", "qmc", "ancestry")),
    ],
)
def test_backward_sampling(anywhere, method, kind):
    # More than one tile on a GPU too, and few replicates of the sort, which is slow to emulate.
    options = {"qmc": method == "qmc", "kind": kind, "replicates": 8 if method == "qmc" else 16}
    result = gpusmc.ParticleFilter("ar1", 1100, history=True, **options, **anywhere).run(Y)
    x = result.smooth(500 if method in ("mcmc", "ancestry") else 48, method)["x"]
    assert_unbiased(x.mean(axis=1), MEAN, slack=0.01)
    assert_unbiased(((x - MEAN) ** 2).mean(axis=1), np.diag(COVARIANCE), slack=0.01)
    assert_unbiased(((x - MEAN)[..., 1:] * (x - MEAN)[..., :-1]).mean(axis=1), np.diag(COVARIANCE, 1), slack=0.01)
    if method == "rejection":
        with pytest.raises(gpusmc.OptionError, match="exceeded"):
            result.smooth(50, method, bound=-3)


def test_two_filters(anywhere):
    forward, backward = (
        gpusmc.ParticleFilter("ar1", 600, history=True, replicates=16, **anywhere | {"seed": seed}).run(
            Y[:: seed * 2 - 1]
        )
        for seed in (1, 0)
    )
    mean, variance = forward.two_filter(backward)
    assert_unbiased(mean["x"], MEAN, slack=0.02)
    assert_unbiased(variance["x"], np.diag(COVARIANCE), slack=0.02)


@pytest.mark.parametrize("method", ["paris", "quadratic", "naive"])
def test_on_line_smoothing(anywhere, method):
    n = 400 if method == "quadratic" else 3000
    result = gpusmc.ParticleFilter(
        EVERYTHING, n, additive={"sums": 2}, additive_method=method, lag=4, replicates=24, **anywhere
    ).run(Y)
    exact = np.array([MEAN.sum(), NEIGHBOURS.sum()])
    assert_unbiased(result.additive["sums"][:, -1], exact, slack=np.abs(exact) * len(Y) / n / 4)
    lagged = [ar1().smooth(Y[: row + 5]).mean[row, 0] for row in range(len(Y))]
    assert_unbiased(result.lagged_mean["x"], lagged, slack=15 / n)


def test_kinds_of_history(anywhere):
    data = np.resize(Y, 70)
    full, window, chosen, tree, spilled = (
        gpusmc.ParticleFilter("ar1", 900, history=mode, **anywhere) for mode in (True, 5, [3, 60], "paths", True)
    )
    spilled._history.room = 3 * spilled._history.row_bytes
    results = [each.run(data) for each in (full, window, chosen, tree, spilled)]
    paths = results[0].smooth(50, "ancestry")["x"]
    np.testing.assert_array_equal(results[1].smooth(50, "ancestry")["x"], paths[:, -5:])
    np.testing.assert_array_equal(results[3].smooth(50, "ancestry")["x"], paths)
    np.testing.assert_array_equal(results[4].smooth(50)["x"], results[0].smooth(50)["x"])
    assert isinstance(spilled._history.frames[69].arrays["states"], np.ndarray)
    assert sum(frame.n for frame in tree._history.frames.values()) < 0.3 * 70 * 900
    particles, weights, ancestors = results[2].history(60)
    assert weights @ particles["x"] == pytest.approx(results[0].mean["x"][60], rel=1e-4) and ancestors.max() < 900
    with pytest.raises(gpusmc.OptionError, match="consecutive"):
        results[2].smooth()


def test_history_that_cannot_fit_is_refused():
    with pytest.raises(gpusmc.DeviceError, match=r"history would need [\d.]+ TiB.*history='paths'"):
        gpusmc.ParticleFilter("ar1", 1_000_000, history=True).run(np.zeros(1_000_000))


def test_missing_pieces_are_explained():
    with pytest.raises(gpusmc.OptionError, match="history=True"):
        gpusmc.ParticleFilter("ar1", 10).run(Y).smooth()
    with pytest.raises(gpusmc.ModelError, match=r"real propose\(State \*s"):
        gpusmc.ParticleFilter("volatility", 10, kind="guided")
