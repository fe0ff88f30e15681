"""Priors from Python: their densities and draws against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

import gpusmc
from gpusmc import Prior

MODEL = """
struct Params { real scale, centre, effects[3], shares[3], factor[3][3], gap; ordered cuts[3]; int count; };
real log_likelihood(const Params *p, const Data *d) { return 0; }
"""
PRIORS = {
    "effects": Prior("normal", [0, 10, 20], "scale"),
    "scale": Prior("cauchy", 0, 5, lower=0),
    "centre": Prior("student_t", 3, 1, 2, lower=-1, upper=4),
    "shares": Prior("dirichlet", [1, 2, 3]),
    "factor": Prior("lkj_corr_cholesky", 2),
    "gap": Prior("normal", 0, "scale", lower=0),
    "cuts": Prior("normal", 0, 1),
    "count": Prior("poisson", 3, lower=1),
}
CENTRE = stats.t(3, 1, 2)
CENTRE_MASS = CENTRE.cdf(4) - CENTRE.cdf(-1)


@pytest.fixture
def model(write):
    return gpusmc.Model(write(MODEL), priors=PRIORS)


def test_draws_and_densities(model, anywhere):
    x = gpusmc.Tempering(model, 4000, schedule=[1], moves=0, **anywhere).run().particles
    uniforms = [
        stats.halfcauchy(0, 5).cdf(x["scale"]),
        (CENTRE.cdf(x["centre"]) - CENTRE.cdf(-1)) / CENTRE_MASS,
        stats.norm(20, x["scale"]).cdf(x["effects"][:, 2]),
        stats.halfnorm(0, x["scale"]).cdf(x["gap"]),
        stats.beta(2, 4).cdf(x["shares"][:, 1]),
        stats.beta(2.5, 2.5).cdf(((x["factor"][:, 1] * x["factor"][:, 2]).sum(axis=1) + 1) / 2),
        stats.norm.cdf(x["cuts"][:, 2]) ** 3,
    ]
    assert min(stats.kstest(each, "uniform").pvalue for each in uniforms) > 1e-4 and x["count"].min() == 1

    x = {name: values[:20].astype(float) for name, values in x.items()}
    diagonal = np.diagonal(x["factor"], axis1=1, axis2=2)
    # Lewandowski, Kurowicka and Joe (2009), equation 16, for 3 dimensions and a shape of 2.
    volume = 2**8 * special.beta(2.5, 2.5) ** 2 * 2**3 * special.beta(2, 2)
    exact = (
        stats.halfcauchy(0, 5).logpdf(x["scale"])
        + CENTRE.logpdf(x["centre"])
        + stats.norm([0, 10, 20], x["scale"][:, None]).logpdf(x["effects"]).sum(axis=1)
        + stats.halfnorm(0, x["scale"]).logpdf(x["gap"])
        + np.log(60 * x["shares"][:, 1] * x["shares"][:, 2] ** 2)
        + np.log(diagonal) @ [0, 3, 2]
        + stats.norm.logpdf(x["cuts"]).sum(axis=1)
        + stats.poisson(3).logpmf(x["count"])
        + np.log(6 / CENTRE_MASS / volume / -np.expm1(-3))
    )
    np.testing.assert_allclose(gpusmc.log_density(model, None, x, **anywhere).log_prior, exact, atol=1e-3)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (lambda: {"scale": Prior("normal", 0, 1, lower=2, upper=1)}, "lower below upper"),
        (lambda: {"scale": Prior("normal", 0, "scael")}, "did you mean 'scale'"),
        (lambda: {"scale": Prior("normal", 0, "1); evil(")}, "must be numbers"),
        (lambda: {"scale": Prior("normal", "gap", 1), "gap": Prior("normal", "scale", 1)}, "in a circle"),
        (lambda: {"effects": Prior("normal", [0, 1], 1)}, r"has shape \(2,\)"),
        (lambda: {"scale": Prior("dirichlet", 1)}, "dirichlet"),
        (lambda: {"shares": Prior("dirichlet", 1, lower=0.1)}, "no bounds"),
        (lambda: {"scale": Prior("exponential", 1, lower=50)}, "of its mass"),
        (lambda: {"scale": Prior("gamma", 2, "gap", upper=1)}, "parameter as an argument"),
        (lambda: {"cuts": Prior("normal", [0, 1, 2], 1)}, "is ordered"),
    ],
)
def test_mistakes_are_explained(write, priors, message):
    with pytest.raises(gpusmc.OptionError, match=message):
        gpusmc.Model(write(MODEL), priors=priors())
