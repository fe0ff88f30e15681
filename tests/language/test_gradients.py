"""log_density: its values, and its gradient through every continuous density and maths function."""

import numpy as np
import pytest
from oracles import MODELS
from scipy import special, stats

import gpusmc

CONTINUOUS = {
    "uniform_lpdf(a, b - 3, c + 3)", "normal_lpdf(a, b, c)", "lognormal_lpdf(a, b, c)", "exponential_lpdf(a, b)",
    "truncated_normal_lpdf(a, b, c, 0, INFINITY)", "truncated_normal_lpdf(a, -3, b, a - c / 3, a + c)", "gamma_lpdf(a, b, c)",
    "gamma_lpdf(a, 20 * b, 20 * c)", "inv_gamma_lpdf(a, b, c)", "chi_square_lpdf(a, b)", "beta_lpdf(a / 3, b, c)",
    "beta_lpdf(a / 3, 30 * b, 30 * c)", "student_t_lpdf(a, 3 * b, c, b)", "student_t_lpdf(a, 90 * b, 0, c)", "fisher_f_lpdf(a, b, c)",
    "cauchy_lpdf(a, b, c)", "laplace_lpdf(a, -b, c)", "logistic_lpdf(a, b, c)", "weibull_lpdf(a, b, c)", "gumbel_lpdf(a, b, c)",
    "levy_lpdf(a, -b, c)", "pareto_lpdf(a + 2, b, c)", "rayleigh_lpdf(a, b)",
    "dirichlet_lpdf((real[]){a / 3, 1 - a / 3}, (real[]){b, c}, 2)",
    "multi_normal_cholesky_lpdf((real[]){a, b}, (real[]){c, 0}, (real[]){b, 0, a, c}, 2)",
}  # fmt: skip
OTHERS = {
    "bernoulli_lpmf(1, a / 3) + bernoulli_logit_lpmf(0, b - c)", "poisson_lpmf(2, a) + poisson_log_lpmf(0, b)",
    "binomial_lpmf(3, 9, a / 3) + geometric_lpmf(2, b / 3)", "neg_binomial_lpmf(4, a, b)", "neg_binomial_2_lpmf(1, a, b)",
    "categorical_lpmf(1, (real[]){a, b, c}, 3) + log_sum_exp_array((real[]){a, b}, 2)", "normal_cdf(a, b, c) + normal_cdf(INFINITY, b, c)",
    "normal_lcdf(a, b, c)", "normal_quantile(a / 3, b, c)", "lbeta(a, b) + lgamma(c - 2.7) + tgamma(a)", "erf(a - b) + erfc(b - c)",
    "log_sum_exp(a, b) + log1p_exp(b - c) + inv_logit(a - c) + logit(c / 3)", "pow(a, b) + pow(a - c, 2) + cbrt(c)",
    "tan(a / 2) + asin(b / 3) + acos(c / 3) + atan(a) + atan2(b, c)", "sinh(a) + cosh(b) + tanh(c) + asinh(a) + acosh(b + 1) + atanh(c / 3)",
    "log2(a) + log10(b) + exp2(c) + expm1(a) + log1p(b) + hypot(a, c) + fmod(9 * a, b + 2.1) + fma(a, b, c) + copysign(a, -1)",
    "a > 9 ? sqrt(-a) * exp(1000 * b) : c",
}  # fmt: skip
# Whole and equal values are where a function's special cases lie.
POINTS = np.array([[1, 1, 1], [2, 2, 0.5], [0.5, 1, 2], [1.3, 0.6, 1.9], [0.7, 1.7, 0.4]])


@pytest.mark.unforced
@pytest.mark.slow
def test_every_density_and_function(on, write):
    texts = sorted(CONTINUOUS | OTHERS)
    cases = "\n".join(f"case {place}: return {text};" for place, text in enumerate(texts))
    model = gpusmc.Model(
        write(f"""struct Params {{ real x[3]; int which; }};
        real log_likelihood(const Params *p, const Data *d) {{
            real a = p->x[0], b = p->x[1], c = p->x[2];
            switch (p->which) {{ {cases} }}
            return 0;
        }}""")
    )
    x, which = np.tile(POINTS, (len(texts), 1)), np.repeat(range(len(texts)), len(POINTS))

    def value(at):
        return gpusmc.log_density(model, None, {"x": at, "which": which}, device="host").log_likelihood

    wanted = np.column_stack([(value(x + step) - value(x - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    density, tolerance = (
        gpusmc.log_density(model, None, {"x": x, "which": which}, **on),
        2e-6 if on["precision"] == "double" else 2e-3,
    )
    assert list(density.gradient) == ["x"]
    for place, text in enumerate(texts):
        np.testing.assert_allclose(
            density.gradient["x"][which == place], wanted[which == place], tolerance, tolerance, err_msg=text
        )


@pytest.mark.real_devices
def test_a_sum_over_many_rows_and_a_prior(on):
    y = np.random.default_rng(0).normal(0.5, 1, 200_000)
    y[[3, 77]] = np.nan
    density = gpusmc.log_density(MODELS / "normal_mean.cl", y, {"mean": 0.25}, **on)
    assert density.log_prior == pytest.approx(stats.norm.logpdf(0.25))
    assert density.log_likelihood == pytest.approx(np.nansum(stats.norm.logpdf(y, 0.25)), rel=2e-7)
    assert density.gradient["mean"] == pytest.approx(np.nansum(y - 0.25) - 0.25, rel=1e-6)


@pytest.mark.real_devices
def test_local_arrays_and_a_loop_in_a_branch(on, write):
    path = write("""struct Params { real a; int n; };
    real log_likelihood(const Params *p, const Data *d) {
        real v[40] = {p->a}, sum = 3 * p->a;
        v[p->n + 1] = p->a * p->a;
        if (p->n % 2) for (int k = 0; k < p->n + 2; k++) sum += v[k];
        return sum;
    }""")
    found = gpusmc.log_density(path, None, {"a": 1.5, "n": np.arange(6)}, **on).gradient["a"]
    assert list(found) == [3, 7] * 3


RECURSION = """struct Params { real<lower=0, upper=1> decay; real gain[40]; int steps = 0; };
real log_likelihood(const Params *p, const Data *d) {
    real level = 0, sum = 0;
    for (int t = 0; t < p->y_size; t++) {
        level = p->decay * level + p->gain[p->group[t]] * p->y[t];
        sum -= level * level;
    }
    for (int t = 0; t < p->steps; t++) sum *= p->decay;
    return sum;
}"""


@pytest.mark.emulated
def test_a_recursion_over_a_table_and_a_loop_of_unknown_length(anywhere, write):
    from scipy.signal import lfilter

    draw = np.random.default_rng(0)
    y, group, gain = draw.normal(size=3000), draw.integers(0, 40, 3000), draw.normal(size=40)

    def exact(decay, gain, steps):
        return -np.sum(lfilter([1], [1, -decay], gain[group] * y) ** 2) * decay**steps

    given = {"decay": [0.5, 0.999], "gain": gain, "steps": [2, 700]}
    density = gpusmc.log_density(
        gpusmc.Model(write(RECURSION), tables={"y": y, "group": group}), None, given, **anywhere
    )
    for member, (decay, steps) in enumerate(zip(given["decay"], given["steps"], strict=True)):
        # By complex steps, which are exact.
        slopes = [exact(decay, gain + 1e-20j * unit, steps).imag * 1e20 for unit in np.eye(40)]
        assert density.gradient["decay"][member] == pytest.approx(
            exact(decay + 1e-20j, gain, steps).imag * 1e20, rel=2e-3
        )
        np.testing.assert_allclose(density.gradient["gain"][member], slopes, atol=1e-3 * np.abs(slopes).max())


SUPPORTS = """#define TOP (1 + 1)
struct Params {
    real<lower=0> sigma = 1;
    real<lower=-TOP, upper=TOP> p[2] = {0};
    real<upper=0> fall = -1;
    simplex w[3] = {0.2, 0.3, 0.5};
    ordered cut[2] = {-1, 1};
    positive_ordered size[2] = {1, 2};
    cholesky_factor_corr L[2][2] = {{1, 0}, {0.6, 0.8}};
};
real log_likelihood(const Params *p, const Data *d) { real ordered = p->w[0], simplex = 2; return simplex * log(ordered); }
"""


def test_supports_are_parsed_and_held_to(write):
    model = gpusmc.Model(write(SUPPORTS))
    density = gpusmc.log_density(model)
    assert (
        density.log_prior == 0
        and density.gradient["w"] == pytest.approx([10, 0, 0])
        and density.gradient["L"].shape == (2, 2)
    )
    wrong = {
        "sigma": [1, -1],
        "p": [0, 2.5],
        "fall": 1,
        "w": [0.5] * 3,
        "cut": [1, 1],
        "size": [-1, 1],
        "L": [[1, 0], [1, 1]],
    }
    for name, value in wrong.items():
        with pytest.raises(gpusmc.OptionError, match=f"parameter {name} is declared"):
            gpusmc.log_density(model, None, {name: value})


def test_a_sampler_stays_within_a_support(write):
    text = """struct Params { real<lower=0> x; };
    void sample_prior(Params *p, Rng *rng) { p->x = exponential_rng(rng, 1); }
    real log_prior(const Params *p) { return -p->x; }
    real log_likelihood(const Params *p, const Data *d) { return -p->x; }"""
    result = gpusmc.Tempering(write(text), 4000, seed=1).run()
    assert result.particles["x"].min() >= 0 and result.mean["x"][-1] == pytest.approx(0.5, abs=4 * 0.5 / 2000**0.5)


def test_what_has_no_gradient_still_has_a_value(write):
    text = """struct Params { real x = 3; };
    real log_likelihood(const Params *p, const Data *d) { union { real r; u64 bits; } u = {p->x}; u.bits ^= 1ul << 63; return u.r + digamma(2); }"""
    density = gpusmc.log_density(write(text))
    assert density.log_likelihood == pytest.approx(special.digamma(2) - 3)
    with pytest.raises(gpusmc.ModelError, match="no gradient through the bits"):
        _ = density.gradient
    with pytest.raises(gpusmc.ModelError, match="static model"):
        gpusmc.log_density("ar1", [0.0])
