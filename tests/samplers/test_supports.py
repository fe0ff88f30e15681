"""Moves in unconstrained space leave each kind of support with its exact posterior."""

import numpy as np
import pytest
from oracles import MODELS, assert_evidence, assert_unbiased
from scipy import special, stats
from snippets import dynamic, static

import gpusmc
from gpusmc import Prior
from gpusmc.runs.coordinates import Group, constrained, independent, unconstrained

SUPPORTS = MODELS / "supports.cl"
EVIDENCE = np.log(120 / 2**6 * 2 / 7 * (2 * special.factorial(8) * 2 / special.factorial(12)) / 16)
MEANS = [3, -1, 2.5, 9 / 13, 3 / 13, -(np.pi**-0.5), np.pi**-0.5, 1 / 8, 3 / 8, 1 / 6, 1 / 6]


def statistics(draws):
    """Along a last axis; the last two are squared correlations."""
    factor = draws["factor"]
    squares = np.stack([factor[..., 1, 0], (factor[..., 1, :] * factor[..., 2, :]).sum(axis=-1)], -1) ** 2
    single = np.stack([draws[name] for name in ("rate", "debt", "place")], -1)
    return np.concatenate([single, draws["shares"][..., :2], draws["cuts"], draws["waits"], squares], -1)


def assert_exact(result):
    assert_evidence(result.log_evidence, EVIDENCE)
    assert_unbiased(np.einsum("rp,rpk->rk", result.weights, statistics(result.particles)), MEANS, slack=2e-3)


@pytest.mark.parametrize("proposal", ["auto", "hmc", "mala"])
def test_tempering(anywhere, proposal):
    result = gpusmc.Tempering(SUPPORTS, 1000, proposal=proposal, replicates=12, **anywhere).run()
    assert_exact(result)
    np.testing.assert_allclose(result.particles["shares"].sum(axis=-1), 1, atol=1e-5)
    np.testing.assert_allclose((result.particles["factor"] ** 2).sum(axis=-1), 1, atol=1e-5)


@pytest.mark.parametrize("algorithm", [gpusmc.IBIS, gpusmc.NestedSampling])
def test_the_other_samplers(algorithm):
    assert_exact(algorithm(SUPPORTS, 1000, replicates=12, seed=1).run())


def test_chains(anywhere):
    result = gpusmc.MCMC(SUPPORTS, chains=16, **anywhere).run(None, 500, 400)
    assert_unbiased(statistics(result.draws).mean(axis=1), MEANS)


def test_coordinates_and_values_undo_each_other():
    draw = np.random.default_rng(0)
    for _ in range(50):
        side, low = int(draw.integers(1, 6)), draw.normal()
        bounds = [(low, np.inf), (-np.inf, low), (low, low + draw.exponential())][draw.integers(3)]
        groups = [Group("bounded", 0, 1, 2, *bounds)]
        for kind in ("simplex", "ordered", "positive_ordered", "cholesky_factor_corr"):
            groups.append(Group(kind, groups[-1].words.stop, side ** (1 + (kind[0] == "c")), int(draw.integers(1, 3))))
        coordinates = np.zeros((4, groups[-1].words.stop))
        free = independent(range(coordinates.shape[1]), groups)
        coordinates[:, free] = draw.normal(0, 2, (4, len(free)))
        np.testing.assert_allclose(unconstrained(groups, constrained(groups, coordinates)), coordinates, atol=1e-7)


def test_a_simplex_that_was_never_declared(write):
    ones = "real ones[4] = {1, 1, 1, 1};"
    path = write(
        static(
            "real shares[4];",
            f"{ones} dirichlet_rng(rng, p->shares, ones, 4);",
            "p->shares[0] > 0 && p->shares[1] > 0 && p->shares[2] > 0 && p->shares[3] > 0 ? 0 : -INFINITY",
            "d->y * log(p->shares[d->t])",
        )
    )
    counts = np.array([90, 5, 40, 15.0])
    result = gpusmc.Tempering(path, 1000, replicates=8, seed=1).run(counts)
    assert_evidence(result.log_evidence, np.log(6) + special.gammaln(counts + 1).sum() - special.gammaln(154))


VAGUE = {"inv_gamma": "1 / p->a", "gamma": "p->a"}
NOISE = np.random.default_rng(0).normal(0, 3, 30)


def precision_posterior():
    return stats.gamma(0.001 + len(NOISE) / 2, 0, 1 / (0.001 + NOISE @ NOISE / 2))


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("family", VAGUE)
def test_chains_move_under_a_vague_prior(write, family, precision):
    score, priors = f"normal_lpdf(d->y, 0, 1 / sqrt({VAGUE[family]}))", {"a": Prior(family, 0.001, 0.001)}
    model = gpusmc.Model(write(static("real a;", "", "0", score)), priors=priors)
    draws = gpusmc.MCMC(model, chains=8, precision=precision, seed=1).run(NOISE).draws["a"]
    assert_unbiased((draws if family == "gamma" else 1 / draws).mean(axis=1), precision_posterior().mean())


@pytest.mark.parametrize("algorithm", [gpusmc.PMMH, gpusmc.ParticleGibbs])
def test_particle_chains_move_under_a_vague_prior(write, algorithm):
    density = "real log_transition(const State *s, const State *previous, const Params *p, const Data *d) { return 0; }"
    path = write(dynamic(score="normal_lpdf(d->y, 0, sqrt(p->a))", more=density))
    model = gpusmc.Model(path, priors={"a": Prior("inv_gamma", 0.001, 0.001)})
    draws = algorithm(model, 8, chains=8, seed=1).run(NOISE, 600, 300).draws["a"]
    assert_unbiased((1 / draws).mean(axis=1), precision_posterior().mean())


@pytest.mark.parametrize("family", VAGUE)
def test_tempering_under_a_vague_prior(write, family):
    """Half of its draws are 0 or infinite."""
    path = write(static("real a;", "", "0", f"normal_lpdf(d->y, 0, 1 / sqrt({VAGUE[family]}))"))
    model = gpusmc.Model(path, priors={"a": Prior(family, 0.001, 0.001)})
    shape, _, scale = precision_posterior().args
    exact = 0.001 * np.log(0.001) - special.gammaln(0.001) + special.gammaln(shape) + shape * np.log(scale)
    result = gpusmc.Tempering(model, 2000, replicates=8, seed=1).run(NOISE)
    assert_evidence(result.log_evidence, exact - len(NOISE) / 2 * np.log(2 * np.pi))


def test_smc2_and_if2_keep_to_a_simplex(write):
    path = write(dynamic(params="simplex w[3] = {0.25, 0.25, 0.5};", score="d->y * log(p->w[d->t % 3])"))
    counts, totals = np.tile([3.0, 1, 2], 8), np.array([24, 8, 16])
    model = gpusmc.Model(path, priors={"w": Prior("dirichlet", 1)})
    result = gpusmc.SMC2(model, 400, n_states=4, replicates=8, seed=1).run(counts)
    assert_evidence(result.log_evidence, np.log(2) + special.gammaln(totals + 1).sum() - special.gammaln(51))
    fits = gpusmc.IF2(path, 500, steps={"w": 0.05}, replicates=8, seed=1).run(counts, 40).estimate["w"]
    np.testing.assert_allclose(fits.sum(axis=1), 1)
    # The last steps' own size leaves a bias.
    assert_unbiased(fits, totals / 48, slack=0.01)
