"""Every distribution's draws and log-density against SciPy."""

import mpmath
import numpy as np
import pytest
from evaluating import evaluate, rounded
from scipy import integrate, special, stats

import gpusmc

DRAWS, CHANCE = 20_000, 1e-6
CONTINUOUS = {
    "uniform": (lambda a, b: stats.uniform(a, b - a), [(-1, 3)]),
    "normal": (stats.norm, [(1, 2)]),
    "lognormal": (lambda mu, sd: stats.lognorm(sd, scale=np.exp(mu)), [(0.5, 0.75)]),
    "truncated_normal": (
        lambda mu, sd, a, b: stats.truncnorm((a - mu) / sd, (b - mu) / sd, mu, sd),
        [(1, 2, 0, 4), (0, 1, 3, np.inf), (0, 1, -31, -30), (0, 1, -np.inf, 0.5)],
    ),
    "exponential": (lambda rate: stats.expon(scale=1 / rate), [(3,)]),
    "gamma": (lambda shape, rate: stats.gamma(shape, scale=1 / rate), [(0.25, 2), (1, 1), (7.5, 0.5), (1e4, 4)]),
    "inv_gamma": (lambda shape, scale: stats.invgamma(shape, scale=scale), [(3, 2)]),
    "beta": (stats.beta, [(0.5, 2), (3, 4), (300, 50)]),
    "chi_square": (stats.chi2, [(1,), (9,)]),
    "student_t": (stats.t, [(1.5, 1, 2), (10, 0, 0.125), (1e5, 0, 1)]),
    "fisher_f": (stats.f, [(5, 12)]),
    "cauchy": (stats.cauchy, [(1, 2)]),
    "laplace": (stats.laplace, [(1, 2)]),
    "logistic": (stats.logistic, [(1, 2)]),
    "weibull": (lambda shape, scale: stats.weibull_min(shape, scale=scale), [(0.75, 2), (4, 1)]),
    "gumbel": (stats.gumbel_r, [(1, 2)]),
    "levy": (stats.levy, [(1, 2)]),
    "pareto": (lambda least, shape: stats.pareto(shape, scale=least), [(2, 3)]),
    "von_mises": (lambda mu, kappa: stats.vonmises(kappa, mu), [(0, 0.015625), (0.5, 3), (0, 12), (0, 25)]),
    "rayleigh": (lambda scale: stats.rayleigh(scale=scale), [(2,)]),
}
DISCRETE = {
    "bernoulli": (stats.bernoulli, [(0.25,)]),
    "bernoulli_logit": (lambda score: stats.bernoulli(special.expit(score)), [(1.5,)]),
    "binomial": (
        lambda n, p: stats.binom(int(n), p),
        [(6, 0.4375), (19, 0.5), (21, 0.5), (700, 0.875), (2**20, 2**-18), (10**5, 0.25)],
    ),
    "poisson": (stats.poisson, [(0.125,), (9.75,), (10,), (47.5,), (1e5,)]),
    "neg_binomial": (lambda shape, rate: stats.nbinom(shape, rate / (1 + rate)), [(3, 0.25)]),
    "neg_binomial_2": (lambda mean, size: stats.nbinom(size, size / (size + mean)), [(6.5, 2), (40, 0.5)]),
    "beta_binomial": (lambda n, a, b: stats.betabinom(int(n), a, b), [(12, 0.5, 2), (900, 40, 3)]),
    "geometric": (lambda p: stats.geom(p, -1), [(0.125,)]),
    "discrete_range": (lambda a, b: stats.randint(int(a), int(b) + 1), [(-3, 9)]),
}
LAWS = CONTINUOUS | DISCRETE


def calls(suffix):
    def call(name, arity):
        first = "rng" if suffix == "rng" else "g"
        ending = suffix if suffix == "rng" else "lpmf" if name in DISCRETE else "lpdf"
        return f"{name}_{ending}({first}, {', '.join('abce'[:arity])})"

    return {name: call(name, len(cases[0])) for name, (_, cases) in LAWS.items()}


def rows(parameters, points):
    return np.column_stack([np.tile([*parameters, 0, 0, 0, 0, 0][:5], (len(points), 1)), points])


def only(inputs, suffix, write, options):
    """The kernel holds every distribution, so that it compiles once; only those in `inputs` get real work."""
    everything = {name: inputs.get(name, np.ones((1, 6))) for name in LAWS}
    return evaluate(write, calls(suffix), everything, options, integers=DISCRETE if suffix == "rng" else ())


def assert_follows(draws, law, name):
    if name in DISCRETE:
        # Spreading each count evenly over its mass gives a uniform.
        draws = law.cdf(draws - 1) + np.random.default_rng(0).random(len(draws)) * law.pmf(draws)
    assert stats.kstest(draws, "uniform" if name in DISCRETE else law.cdf).pvalue > CHANCE, name


@pytest.mark.unforced
def test_draws(on, write):
    inputs = {name: np.vstack([rows(case, np.zeros(DRAWS)) for case in cases]) for name, (_, cases) in LAWS.items()}
    for name, found in only(inputs, "rng", write, on).items():
        for case, draws in zip(LAWS[name][1], found.reshape(-1, DRAWS), strict=True):
            assert_follows(draws, LAWS[name][0](*case), name)


def test_log_densities(on, write):
    inputs, exact = {}, {}
    for name, (law, cases) in LAWS.items():
        points = [rounded([*law(*case).ppf(np.linspace(0.001, 0.999, 40)), -70, 0.5, np.nan], on) for case in cases]
        inputs[name] = np.vstack([rows(case, x) for case, x in zip(cases, points, strict=True)])
        exact[name] = np.concatenate(
            [
                getattr(law(*case), "logpmf" if name in DISCRETE else "logpdf")(x)
                for case, x in zip(cases, points, strict=True)
            ]
        )
    tolerance = 5e-5 if on["precision"] == "single" else 1e-9  # SciPy's own error, for the largest counts
    for name, found in only(inputs, "density", write, on).items():
        np.testing.assert_allclose(
            found,
            rounded(exact[name], on),
            rtol=tolerance,
            atol=tolerance * (5 if name == "truncated_normal" else 1),
            err_msg=name,
        )


@pytest.mark.unforced
def test_counts_keep_their_digits_from_tiny_to_huge_means(on, write):
    means, trials, size = rounded([1e-6, 1e-3, 30, 1e6, 1e9], on), 2_000_000_000, 50_000
    chances = rounded(means / trials, on)
    cases = {"poisson": [(mean,) for mean in means], "binomial": [(trials, chance) for chance in chances]}
    draws = only(
        {name: np.vstack([rows(case, np.zeros(size)) for case in listed]) for name, listed in cases.items()},
        "rng",
        write,
        on,
    )
    for name, variances in (("poisson", means), ("binomial", trials * chances * (1 - chances))):
        for found, mean, variance in zip(
            draws[name].reshape(-1, size), means if name == "poisson" else trials * chances, variances, strict=True
        ):
            assert abs(found.mean() - mean) < 5 * (variance / size) ** 0.5 + 1 / size
            assert abs(found.var() - variance) < 5 * ((2 * variance**2 + variance) / size) ** 0.5 + 1 / size
        assert len(np.unique(found % 64)) == 64  # beyond a float's integers
    points = [rounded(np.round(mean + np.arange(4) * max(mean, 1) ** 0.5), on) for mean in means]
    inputs = {
        name: np.vstack([rows(case, x) for case, x in zip(listed, points, strict=True)])
        for name, listed in cases.items()
    }
    found = only(inputs | {"neg_binomial_2": rows((6.65, 2), [511])}, "density", write, on)
    with mpmath.workdps(40):
        poisson = [k * mpmath.log(a) - a - mpmath.loggamma(k + 1) for a, *_, k in inputs["poisson"]]
        binomial = [
            mpmath.log(mpmath.binomial(n, k)) + k * mpmath.log(p) + (n - k) * mpmath.log1p(-p)
            for n, p, *_, k in inputs["binomial"]
        ]
    for name, exact in (("poisson", poisson), ("binomial", binomial)):
        np.testing.assert_allclose(
            found[name], np.array(exact, float), rtol=3e-6 if on["precision"] == "single" else 1e-13
        )
    assert found["neg_binomial_2"][0] == pytest.approx(-131.054, abs=1e-3)


def test_impossible_parameters_end_in_nan_or_minus_infinity(on, write):
    spoiled = {"uniform": 1, "normal": 1, "lognormal": 1, "truncated_normal": 1, "student_t": 2, "binomial": 1}
    spoiled |= dict.fromkeys(("cauchy", "laplace", "logistic", "gumbel", "levy", "von_mises", "beta_binomial"), 1)
    inputs = {}
    for name, (_, cases) in LAWS.items():
        if name not in ("bernoulli_logit", "discrete_range"):
            inputs[name] = rows(cases[0], np.full(3, 3.0))
            inputs[name][:, spoiled.get(name, 0)] = [np.nan, -2, np.inf]
    draws, densities = (only(inputs, suffix, write, on) for suffix in ("rng", "density"))
    for name in inputs:
        assert (draws[name] == 0).all() if name in DISCRETE else np.isnan(draws[name]).all(), name
        assert not (densities[name] > -np.inf).any(), name


ARRAYS = """
struct State { real x[2], share[3], normal, dirichlet, mass, total; int category; };
struct Data { real y; };
const real factor[4] = {2, 0, 1, 0.5};
void init(State *s, const Params *p, const Data *d, Rng *rng) {
    real mu[2] = {1, -1};
    multi_normal_cholesky_rng(rng, s->x, mu, factor, 2);
    dirichlet_rng(rng, s->share, p->alpha, 3);
    s->category = categorical_rng(rng, p->alpha, 3);
    s->normal = multi_normal_cholesky_lpdf(s->x, mu, factor, 2);
    s->dirichlet = dirichlet_lpdf(s->share, p->alpha, 3);
    s->mass = categorical_lpmf(s->category, p->alpha, 3);
    s->total = log_sum_exp_array(s->x, 2);
}
"""


def test_distributions_over_arrays(on, write):
    alpha, normal = np.array([0.75, 2, 5]), stats.multivariate_normal([1, -1], [[4, 2], [2, 1.25]])
    found = gpusmc.Sampler(gpusmc.Model(write(ARRAYS), tables={"alpha": alpha}), DRAWS, **on).initialize().particles
    x, share = found["x"].astype(float), found["share"].astype(float)
    for direction in ([1, 0], [0, 1], [1, -2]):
        assert_follows(
            x @ direction, stats.norm(normal.mean @ direction, (direction @ normal.cov @ direction) ** 0.5), "normal"
        )
    for k in range(3):
        assert_follows(share[:, k], stats.beta(alpha[k], alpha.sum() - alpha[k]), "dirichlet")
    assert stats.chisquare(np.bincount(found["category"]), alpha / alpha.sum() * DRAWS).pvalue > CHANCE
    exact = {
        "normal": normal.logpdf(x),
        "dirichlet": stats.dirichlet(alpha).logpdf(share.T / share.sum(axis=1)),
        "mass": np.log(alpha / alpha.sum())[found["category"]],
        "total": special.logsumexp(x, axis=1),
    }
    for name, values in exact.items():
        np.testing.assert_allclose(
            found[name], values, atol=3e-5 if on["precision"] == "single" else 1e-12, err_msg=name
        )


COUNTS = """
struct State { int binomial, poisson; real gamma; };
struct Params { real mean; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->binomial = s->poisson = s->gamma = 0; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    s->binomial = binomial_rng(rng, 100, p->mean / 100);
    s->poisson = poisson_rng(rng, p->mean);
    s->gamma = gamma_rng(rng, p->mean / 10, 1);
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return 0; }
"""


def test_rejection_in_a_filter_is_exact(anywhere, write):
    means, model = [0.5, 9.9, 10.5, 45], gpusmc.Model(write(COUNTS))
    found = gpusmc.ParticleFilter(model, 200_000, params={"mean": means}, **anywhere).run(np.zeros(2)).particles
    for place, mean in enumerate(means):
        for name, law in {
            "binomial": stats.binom(100, mean / 100),
            "poisson": stats.poisson(mean),
            "gamma": stats.gamma(mean / 10),
        }.items():
            draws = found[name][place]
            if mean > 1 or name != "gamma":  # whose smallest draws are below a float's range
                assert_follows(draws, law, name)
            tail = law.sf(law.isf(1e-3))
            assert stats.binomtest(int((draws > law.isf(1e-3)).sum()), len(draws), tail).pvalue > CHANCE
    with pytest.raises(gpusmc.NumericalError, match="row 1.*impossible parameters"):
        gpusmc.ParticleFilter(model, 100, params={"mean": -1}, **anywhere).run(np.zeros(2))


@pytest.mark.real_devices
def test_wide_narrow_and_far_truncated_normals_keep_their_digits(on, write):
    cases = [(0, 1e6, 0, 1), (-3e6, 1e6, 0, 1), (0.5, 30, 0, 1), (-1000, 1, 0, np.inf), (1e6, 10, -np.inf, 0)]
    cases += [(-1e4, 100, 0, 1), (-4.5, 1, 0, 0.03), (-40, 10, 0, 0.3), (-200, 1, 0, 0.01), (0, 1e25, -1, 1)]
    inputs = np.repeat(rounded(cases, on), 4000, axis=0)
    texts = {"x": "truncated_normal_rng(rng, a, b, c, e)", "density": "truncated_normal_lpdf(f, a, b, c, e)"}
    draws = evaluate(write, texts, np.column_stack([inputs, inputs[:, 0]]), on)["x"]
    densities = evaluate(write, texts, np.column_stack([inputs, draws]), on)["density"]
    for (mu, sd, low, high), x, density in zip(
        inputs[::4000], np.split(draws, 10), np.split(densities, 10), strict=True
    ):
        # By quadrature, from the end that is nearer the mean.
        reach, anchor = 40 * sd**2 / max(abs(mu), 1e-9), high if mu > high else low
        grid = np.linspace(max(low, anchor - reach), min(high, anchor + reach), 200_001)
        shape = np.exp(-(grid - anchor) * (grid + anchor - 2 * mu) / 2 / sd**2)
        cumulative = integrate.cumulative_trapezoid(shape, grid, initial=0)
        assert len(np.unique(x)) > 3800, (mu, sd)
        assert stats.kstest(np.interp(x, grid, cumulative / cumulative[-1]), "uniform").pvalue > 1e-4, (mu, sd)
        exact = -(x - anchor) * (x + anchor - 2 * mu) / 2 / sd**2 - np.log(cumulative[-1])
        np.testing.assert_allclose(density, exact, atol=1e-7 if on["precision"] == "double" else 3e-5, err_msg=(mu, sd))
