"""Default settings on posteriors that defeat plain moves, and the calibration of what is reported."""

import numpy as np
import pytest
from oracles import MODELS, Regression, assert_calibrated, assert_evidence, assert_unbiased
from scipy import special, stats
from snippets import static

import gpusmc
from gpusmc import Prior


def test_a_prior_whose_mean_log_likelihood_is_astronomical(write, anywhere):
    path = write(static("real rate;", "", "0", "normal_lpdf(d->y, exp(p->rate * d->t), 1)"))
    t, grid = np.arange(40), np.linspace(0.07, 0.09, 2001)
    y = np.exp(0.08 * t) + np.random.default_rng(0).normal(size=40)
    exact = special.logsumexp(stats.norm.logpdf(y, np.exp(grid[:, None] * t)).sum(axis=1)) + np.log(1e-5 / 3)
    model = gpusmc.Model(path, priors={"rate": Prior("uniform", 0, 3)})
    assert_evidence(gpusmc.Tempering(model, 1000, replicates=8, **anywhere).run(y).log_evidence, exact)


@pytest.mark.parametrize("algorithm", [gpusmc.Tempering, gpusmc.IBIS, gpusmc.NestedSampling])
def test_a_regression_on_large_covariates(algorithm):
    """Its first rows would collapse IBIS, were they not tempered in."""
    case = Regression(4, 30, scale=100)
    result = algorithm(case.model, 1000, replicates=8, seed=1).run(case.data)
    assert_evidence(result.log_evidence, case.evidence)
    assert_unbiased(result.mean["slopes"][:, -1], case.mean)
    assert_unbiased(result.mean["variance"][:, -1], case.variance.mean())


def test_a_gaussian_in_sixty_dimensions(write):
    path = write(
        """struct Params { real x[60]; };
        real log_likelihood(const Params *p, const Data *d) {
            real sum = normal_lpdf(p->x[0], 1, 0.2);
            for (int j = 1; j < 60; j++) sum += normal_lpdf(p->x[j], p->x[j - 1], 0.2);
            return sum;
        }"""
    )
    walk = 0.04 * np.minimum.outer(np.arange(1, 61), np.arange(1, 61))
    result = gpusmc.Tempering(gpusmc.Model(path, priors={"x": Prior("normal", 0, 2)}), 1000, replicates=8, seed=1).run()
    assert_evidence(result.log_evidence, stats.multivariate_normal.logpdf(np.ones(60), cov=walk + 4 * np.eye(60)))


WALLS = static(
    "real top, level; int count;",
    "p->top = exponential_rng(rng, 0.2); p->level = normal_rng(rng, 0, 3); p->count = poisson_rng(rng, 4);",
    "exponential_lpdf(p->top, 0.2) + normal_lpdf(p->level, 0, 3) + poisson_lpmf(p->count, 4)",
    "uniform_lpdf(d->y, 0, p->top) + normal_lpdf(d->y, p->level + p->count, 1)",
)


@pytest.mark.parametrize("proposal", ["auto", "hmc"])
def test_integers_and_hard_edges(write, proposal):
    y, tops, counts = np.array([0.5, 2.5, 1, 2]), np.linspace(2.5, 100, 200_001), np.arange(40)
    density = stats.expon(0, 5).pdf(tops) / tops**4
    terms = stats.poisson(4).pmf(counts) * [stats.multivariate_normal.pdf(y - k, cov=np.eye(4) + 9) for k in counts]
    means = [tops @ density / density.sum(), counts @ terms / terms.sum()]
    result = gpusmc.Tempering(write(WALLS), 1000, proposal=proposal, replicates=12, seed=1).run(y)
    assert_evidence(result.log_evidence, np.log(np.trapezoid(density, tops) * terms.sum()))
    assert_unbiased(np.transpose([result.mean[name][:, -1] for name in ("top", "count")]), means, slack=2e-3)
    draws = gpusmc.MCMC(write(WALLS), proposal=proposal, chains=12, seed=1).run(y, 2500, 500).draws
    assert_unbiased(np.transpose([draws[name].mean(axis=1) for name in ("top", "count")]), means)


def test_separate_modes_keep_their_shares(write):
    near = "normal_lpdf(p->x[0], {0}, 0.2) + normal_lpdf(p->x[1], {0}, 0.2) + normal_lpdf(p->x[2], {0}, 0.2)"
    path = write(
        static("real x[3];", "", "0", f"log_sum_exp(log(0.3) + {near.format(-3)}, log(0.7) + {near.format(3)})")
    )
    model = gpusmc.Model(path, priors={"x": Prior("normal", 0, 4)})
    result = gpusmc.Tempering(model, 2000, replicates=12, seed=1).run([0])
    assert_evidence(result.log_evidence, 3 * stats.norm.logpdf(3, 0, 16.04**0.5))
    assert_unbiased((result.weights * (result.particles["x"][..., 0] > 0)).sum(axis=1), 0.7)


@pytest.mark.parametrize("algorithm", [gpusmc.Tempering, gpusmc.IBIS, gpusmc.NestedSampling])
@pytest.mark.slow
def test_the_standard_error_covers_the_truth(algorithm):
    case, runs = Regression(4, 12), 60
    result = algorithm(case.model, 500, replicates=runs, seed=1).run(case.data)
    covered = np.abs(result.log_evidence - case.evidence) < 1.96 * result.log_evidence_se
    assert covered.sum() >= stats.binom.ppf(1e-4, runs, 0.95)
    assert_calibrated(result.log_evidence_se, result.log_evidence)


@pytest.mark.parametrize("method", ["tempering", "chains"])
@pytest.mark.slow
def test_simulation_based_calibration(method):
    """Talts and others (2018): a parameter drawn from the prior has a uniform rank in its own data's posterior."""
    case, runs, ranks = Regression(4, 12), 100, []
    made = gpusmc.simulate(case.model, {"x": case.data["x"]}, replicates=runs, seed=1)
    for run in range(runs):
        data = {"x": case.data["x"], "y": made["y"][run]}
        if method == "tempering":
            draws = gpusmc.Tempering(case.model, 256, seed=run).run(data).particles
        else:
            draws = gpusmc.MCMC(case.model, chains=2, seed=run).run(data, 400, 150).draws
        ranks.append(
            [
                (draws[name] < made.params[name][run])
                .reshape(-1, *draws[name].shape[-1:] * (name == "slopes"))
                .mean(axis=0)
                for name in ("variance", "slopes")
            ]
        )
    ranks = np.column_stack([np.array(part) for part in zip(*ranks, strict=True)])
    assert (
        min(stats.kstest(values, "uniform").pvalue for each in ranks.T for values in (each, np.abs(2 * each - 1)))
        > 1e-4
    )


def test_replicates_are_runs_of_their_own(tmp_path):
    sampler = gpusmc.IBIS(MODELS / "normal_mean.cl", 300, replicates=3, seed=1)
    first = sampler.run([2.0, 3, 1])
    sampler.save(tmp_path / "run.h5")
    later, loaded = sampler.update([2.5]), gpusmc.load(tmp_path / "run.h5", MODELS / "normal_mean.cl").update([2.5])
    assert len(set(first.log_evidence)) == 3 and first.particles["mean"].shape == (3, 300)
    assert later.mean["mean"].shape == (3, 4) and later.log_evidence.tolist() == loaded.log_evidence.tolist()
    assert "standard errors" in str(later) and len(later.table()["member"]) == 12
