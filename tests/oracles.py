"""Data, exact answers, and comparisons whose tolerance is the Monte Carlo error."""

import functools
from pathlib import Path

import numpy as np
from scipy import special, stats

import gpusmc

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "tests" / "models"
EVERYTHING, NORMAL_MEAN = MODELS / "everything.cl", MODELS / "normal_mean.cl"
NILE = ROOT / "examples" / "data" / "nile.csv"


def ar1(rho=0.9, sigma=1.0, noise=1.0):
    return gpusmc.LinearGaussian(
        transition=rho,
        transition_covariance=sigma**2,
        observation=1,
        observation_covariance=noise**2,
        initial_mean=0,
        initial_covariance=sigma**2 / (1 - rho**2),
    )


def ar1_covariance(rows, rho=0.9):
    return rho ** np.abs(np.subtract.outer(np.arange(rows), np.arange(rows))) / (1 - rho**2)


Y = np.linalg.cholesky(ar1_covariance(20) + np.eye(20)) @ np.random.default_rng(4).normal(size=20)
ONLY_RHO = {"mu": 0, "sigma": 1, "noise": 1}


@functools.cache
def rho_posterior():
    """By quadrature, with the other parameters as in ONLY_RHO: log-evidence, mean, sd and mode."""
    grid = np.linspace(-1, 1, 1002)[1:-1]
    scores = np.array(
        [stats.multivariate_normal.logpdf(Y, cov=ar1_covariance(len(Y), rho) + np.eye(len(Y))) for rho in grid]
    )
    weights = special.softmax(scores)
    mean = weights @ grid
    return (
        special.logsumexp(scores) - np.log(len(grid) + 1),
        mean,
        np.sqrt(weights @ (grid - mean) ** 2),
        grid[scores.argmax()],
    )


def assert_unbiased(replicates, exact, slack=0.0):
    """The mean over the first axis is within chance of `exact`: Student's t at 1 in 10,000, over all entries."""
    replicates = np.asarray(replicates, float)
    count = len(replicates)
    limit = stats.t.isf(0.5e-4 / replicates[0].size, count - 1) * replicates.std(axis=0, ddof=1) / count**0.5
    np.testing.assert_array_less(np.abs(replicates.mean(axis=0) - exact), limit + slack + 1e-300)


def assert_evidence(log_evidences, exact):
    """The evidence itself, not its logarithm, is what SMC estimates without bias."""
    assert np.std(log_evidences) < 1
    assert_unbiased(np.exp(np.asarray(log_evidences) - exact), 1, slack=1e-4)


def assert_calibrated(standard_errors, replicates, slack=0.0):
    """Reported errors match the spread, within four standard errors of a variance."""
    ratio = np.mean(np.square(standard_errors), axis=0) / np.var(replicates, axis=0, ddof=1)
    np.testing.assert_array_less(np.abs(np.log(ratio)), 4 * np.sqrt(2 / len(replicates)) + slack)


def reseeded(algorithm, count, *arguments, **options):
    for seed in range(count):
        yield algorithm(*arguments, **options | {"seed": seed})


class Regression:
    """Data for tests/models/regression.cl, and its exact answers."""

    def __init__(self, k, rows, spread=10, scale=1, seed=0):
        draw = np.random.default_rng(seed)
        x = scale * (draw.normal(size=(rows, k)) + draw.normal(size=(rows, 1)))
        y = x @ draw.normal(size=k) + draw.normal(size=rows)
        self.model, self.data = gpusmc.Model(MODELS / "regression.cl", k=k, spread=spread), {"x": x, "y": y}
        self.covariance = np.linalg.inv(x.T @ x + np.eye(k) / spread**2)
        self.mean = self.covariance @ x.T @ y
        self.variance = stats.invgamma(2 + rows / 2, 0, 2 + y @ (y - x @ self.mean) / 2)
        self.evidence = stats.multivariate_t.logpdf(y, shape=np.eye(rows) + spread**2 * x @ x.T, df=4)


UNIT = MODELS / "unit.cl"


def unit_law(rows, pull=0.6, sd=1.0, level=0.0, origin=0.0):
    """That of the observations of tests/models/unit.cl."""
    factor = np.tril(float(pull) ** np.abs(np.subtract.outer(np.arange(rows), np.arange(rows))))
    spread = factor * np.r_[1, np.full(rows - 1, sd)]
    return stats.multivariate_normal(level + origin * factor[:, 0], spread @ spread.T + np.eye(rows))


def gradient_of(function, at):
    return {
        name: (function(**at | {name: value + 1e-5}) - function(**at | {name: value - 1e-5})) / 2e-5
        for name, value in at.items()
    }
