"""The library's distributions that a Prior can name: their arguments, their ranges, and SciPy's twins of them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Bound = float | int  # an int is the place of the argument that sets it


class Family(NamedTuple):
    """`twin` takes scipy.stats and then the arguments. A `centred` family is symmetric about that argument."""

    arity: int
    twin: Callable[..., Any] | None
    lower: Bound = -math.inf
    upper: Bound = math.inf
    discrete: bool = False
    centred: int | None = None
    shape: str = ""


def _truncated(stats: Any, mu: Any, sd: Any, low: Any, high: Any) -> Any:
    return stats.truncnorm((low - mu) / sd, (high - mu) / sd, mu, sd)


def _counts(arity: int, twin: Callable[..., Any]) -> Family:
    return Family(arity, twin, discrete=True)


FAMILIES = {
    "exponential": Family(1, lambda stats, rate: stats.expon(0, 1 / rate), 0.0),
    "chi_square": Family(1, lambda stats, nu: stats.chi2(nu), 0.0),
    "rayleigh": Family(1, lambda stats, scale: stats.rayleigh(0, scale), 0.0),
    "uniform": Family(2, lambda stats, low, high: stats.uniform(low, high - low), 0, 1),
    "normal": Family(2, lambda stats, mu, sd: stats.norm(mu, sd), centred=0),
    "lognormal": Family(2, lambda stats, mu, sd: stats.lognorm(sd, 0, np.exp(mu)), 0.0),
    "gamma": Family(2, lambda stats, shape, rate: stats.gamma(shape, 0, 1 / rate), 0.0),
    "inv_gamma": Family(2, lambda stats, shape, scale: stats.invgamma(shape, 0, scale), 0.0),
    "beta": Family(2, lambda stats, a, b: stats.beta(a, b), 0.0, 1.0),
    "fisher_f": Family(2, lambda stats, a, b: stats.f(a, b), 0.0),
    "cauchy": Family(2, lambda stats, mu, scale: stats.cauchy(mu, scale), centred=0),
    "laplace": Family(2, lambda stats, mu, scale: stats.laplace(mu, scale), centred=0),
    "double_exponential": Family(2, lambda stats, mu, scale: stats.laplace(mu, scale), centred=0),
    "logistic": Family(2, lambda stats, mu, scale: stats.logistic(mu, scale), centred=0),
    "weibull": Family(2, lambda stats, shape, scale: stats.weibull_min(shape, 0, scale), 0.0),
    "gumbel": Family(2, lambda stats, mu, scale: stats.gumbel_r(mu, scale)),
    "levy": Family(2, lambda stats, mu, scale: stats.levy(mu, scale), 0),
    "pareto": Family(2, lambda stats, least, shape: stats.pareto(shape, 0, least), 0),
    "student_t": Family(3, lambda stats, nu, mu, sd: stats.t(nu, mu, sd), centred=1),
    "truncated_normal": Family(4, _truncated, 2, 3),
    "bernoulli": _counts(1, lambda stats, p: stats.bernoulli(p)),
    "bernoulli_logit": _counts(1, lambda stats, odds: stats.bernoulli(1 / (1 + np.exp(-odds)))),
    "poisson": _counts(1, lambda stats, rate: stats.poisson(rate)),
    "geometric": _counts(1, lambda stats, p: stats.geom(p, -1)),
    "binomial": _counts(2, lambda stats, n, p: stats.binom(n, p)),
    "neg_binomial": _counts(2, lambda stats, shape, rate: stats.nbinom(shape, rate / (1 + rate))),
    "neg_binomial_2": _counts(2, lambda stats, mean, size: stats.nbinom(size, size / (size + mean))),
    "beta_binomial": _counts(3, lambda stats, n, a, b: stats.betabinom(n, a, b)),
    "discrete_range": _counts(2, lambda stats, low, high: stats.randint(low, high + 1)),
    "dirichlet": Family(1, None, shape="simplex"),
    "lkj_corr_cholesky": Family(1, None, shape="cholesky_factor_corr"),
}
