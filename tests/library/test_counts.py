"""Poisson and binomial draws are the exact quantiles of their normal scores; and the draws made from them."""

import numpy as np
import pytest
from evaluating import evaluate, rounded
from scipy import special, stats
from snippets import dynamic, static

import gpusmc


@pytest.mark.unforced
def test_each_count_is_the_quantile_of_its_score(on, write):
    """The scores lie just to each side of every step of the distribution function, and all over the tails."""
    draw, margin = np.random.default_rng(0), 1e-8 if on["precision"] == "double" else 2e-4
    inputs, exact = {"poisson": [], "binomial": []}, {"poisson": [], "binomial": []}
    for mean in rounded([10, 10.3, 11.5, 14, 23.7, 60, 300.5, 5000], on):
        for p in rounded([0, 1e-6, 0.02, 0.2, 0.37, 0.5], on):
            n, name = (int(np.ceil(mean / p)), "binomial") if p else (0, "poisson")
            if n >= 2**24:
                continue
            law, counts = stats.binom(n, p) if p else stats.poisson(mean), np.arange(int(mean + 9 * mean**0.5 + 25))
            steps = np.where(law.cdf(counts) < 0.5, special.ndtri(law.cdf(counts)), -special.ndtri(law.sf(counts)))
            scores = rounded(np.r_[steps - 2 * margin, steps + 2 * margin, draw.uniform(-6.8, 6.8, 1500)], on)
            scores = scores[np.abs(scores) < 6.8]
            scores = scores[np.searchsorted(steps, scores - margin) == np.searchsorted(steps, scores + margin)]
            inputs[name].append(np.column_stack([scores, np.tile([n, p or mean], (len(scores), 1))]))
            exact[name].append(np.searchsorted(steps, scores))
    texts = {"poisson": "smc_poisson_at(a, c)", "binomial": "smc_binomial_at(a, b, c)"}
    found = evaluate(write, texts, {name: np.vstack(parts) for name, parts in inputs.items()}, on, integers=texts)
    for name, counts in found.items():
        np.testing.assert_array_equal(counts, np.concatenate(exact[name]), name)


SHARES = dynamic(
    state="int split[3], left[3]; real split_mass, left_mass;",
    params="real rates[3] = {4, 0, 0.5}, dt = 0.1; int n = 50;",
    init="""multinomial_rng(rng, s->split, p->n, p->rates, 3);
        euler_multinomial_rng(rng, s->left, p->n, p->rates, p->dt, 3);
        s->split_mass = multinomial_lpmf(s->split, p->rates, 3);
        s->left_mass = euler_multinomial_lpmf(s->left, p->n, p->rates, p->dt, 3);""",
)


def test_multinomial_and_euler_multinomial(anywhere, write):
    cases = {"rates": [[4, 0, 0.5], [1, 2, 3], [1e-3, 30, 1]], "n": [50, 3000, 7]}
    found = gpusmc.ParticleFilter(write(SHARES), 20_000, params=cases, **anywhere).run([0.0]).particles
    for member, (rates, n) in enumerate(zip(np.array(cases["rates"]), cases["n"], strict=True)):
        for name, gone in (("split", 1), ("left", -np.expm1(-0.1 * rates.sum()))):
            counts, chances = found[name][member], np.r_[gone * rates / rates.sum(), 1 - gone]
            whole = np.column_stack([counts, n - counts.sum(axis=1)])
            exact = special.gammaln(n + 1) + (special.xlogy(whole, chances) - special.gammaln(whole + 1)).sum(axis=1)
            np.testing.assert_allclose(found[f"{name}_mass"][member], exact, atol=2e-4)
            for total, chance in zip(whole.sum(axis=0), chances, strict=True):
                assert stats.binomtest(int(total), n * 20_000, chance).pvalue > 1e-5
            variance = n * chances[0] * (1 - chances[0])
            assert counts[:, 0].var() == pytest.approx(variance, abs=5 * ((2 * variance**2 + variance) / 20_000) ** 0.5)
    with pytest.raises(gpusmc.NumericalError, match="impossible"):
        gpusmc.ParticleFilter(write(SHARES), 9, params={"rates": [1, -1, 3]}, **anywhere).run([0.0])


def test_counts_follow_sobol_points(write):
    model = write(dynamic(state="int n;", init="s->n = poisson_rng(rng, 3) + binomial_rng(rng, 400, 0.75);"))
    means = gpusmc.ParticleFilter(model, 4096, qmc=True, replicates=8, seed=1).run([0.0]).mean["n"]
    assert np.abs(means - 303).max() < 0.1 * (78 / 4096) ** 0.5


def test_their_gradients(write):
    score = """beta_binomial_lpmf(3, 11, p->a, p->b) + von_mises_lpdf(1, p->a, 9 * p->b)
        + von_mises_lpdf(1, 0, 30 * p->a) + multinomial_lpmf(counts, p->w, 3)
        + euler_multinomial_lpmf(counts, 12, p->w, p->a, 3)"""
    model = write("const int counts[3] = {2, 0, 5};\n" + static("real a, b, w[3];", "", "0", score))

    def exact(x):
        a, b, w = x[0], x[1], x[2:]
        angles = stats.vonmises.logpdf(1, 9 * b, a) + stats.vonmises.logpdf(1, 30 * a)
        leaving = stats.binom.logpmf(7, 12, -np.expm1(-a * w.sum()))
        return (
            stats.betabinom.logpmf(3, 11, a, b)
            + angles
            + 2 * stats.multinomial.logpmf([2, 0, 5], 7, w / w.sum())
            + leaving
        )

    at = np.array([0.8, 1.7, 0.3, 0.2, 1.1])
    found = gpusmc.log_density(model, [0.0], {"a": at[0], "b": at[1], "w": at[2:]})
    assert found.log_likelihood == pytest.approx(exact(at), rel=1e-12)
    slopes = [(exact(at + step) - exact(at - step)) / 2e-6 for step in 1e-6 * np.eye(5)]
    assert np.hstack(list(found.gradient.values())) == pytest.approx(slopes, rel=1e-6)
