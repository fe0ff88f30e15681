"""Parameter inference against quadrature."""

import numpy as np
import pytest
from oracles import (
    EVERYTHING,
    NORMAL_MEAN,
    ONLY_RHO,
    Y,
    ar1,
    ar1_covariance,
    assert_evidence,
    assert_unbiased,
    reseeded,
    rho_posterior,
)
from scipy import special, stats
from snippets import DENSITY, dynamic

import gpusmc
from gpusmc.inference import pmmh
from gpusmc.results import chains


def assert_posterior(result):
    _, mean, spread, _ = rho_posterior()
    assert_unbiased(result.draws["rho"].mean(axis=1), mean)
    assert_unbiased(((result.draws["rho"] - mean) ** 2).mean(axis=1), spread**2)
    assert result.r_hat["rho"] < 1.1 and result.ess["rho"] > 200


def averaged_smoother(draws):
    return np.mean([ar1(rho).smooth(Y).mean[:, 0] for rho in np.quantile(draws, np.arange(0.025, 1, 0.05))], axis=0)


@pytest.mark.parametrize("kind", ["bootstrap", "auxiliary"])
def test_pmmh(anywhere, kind):
    result = gpusmc.PMMH(
        EVERYTHING, 64, chains=12, kind=kind, params=ONLY_RHO, paths=True, monitors="rho_squared", **anywhere
    ).run(Y, 500, 200)
    assert_posterior(result)
    assert_unbiased(result.paths["x"].mean(axis=1), averaged_smoother(result.draws["rho"]), slack=0.005)
    np.testing.assert_allclose(result.monitors["rho_squared"], result.draws["rho"] ** 2, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:the chains")
@pytest.mark.parametrize("options", [{}, {"kind": "auxiliary", "qmc": True}], ids=["plain", "options"])
def test_a_lone_chain_has_the_same_bits_however_far_it_looks_ahead(anywhere, options, monkeypatch, tmp_path):
    def sampler(ahead):
        monkeypatch.setattr(pmmh, "steps_ahead", lambda bank: ahead)
        return gpusmc.PMMH(EVERYTHING, 40, chains=1, **options, **anywhere)

    plain, far, cut = sampler(1).run(Y, 40, 30, thin=2), sampler(8).run(Y, 40, 30, thin=2), sampler(2)
    cut.run(Y, 13, 30, thin=2)
    cut.save(tmp_path / "chain")
    resumed = gpusmc.load(tmp_path / "chain", EVERYTHING, device=anywhere["device"]).resume(40)
    assert 0.05 < plain.acceptance[0] < 0.9
    for result in (far, resumed):
        np.testing.assert_equal((result.draws, result.log_likelihood), (plain.draws, plain.log_likelihood))


@pytest.mark.emulated
@pytest.mark.filterwarnings("ignore:the chains")
def test_looking_ahead_with_filters_of_several_tiles(anywhere, monkeypatch):
    found = []
    for ahead in (1, 3):
        monkeypatch.setattr(pmmh, "steps_ahead", lambda bank, ahead=ahead: ahead)
        found.append(gpusmc.PMMH(EVERYTHING, 1100, chains=1, **anywhere).run(Y[:2], 10, 0).log_likelihood)
    np.testing.assert_array_equal(*found)
    assert 1 < len(np.unique(found)) < 10


@pytest.mark.real_devices
def test_pmmh_with_a_narrow_prior_and_five_particles(on):
    model = gpusmc.Model("ar1", priors={"noise": gpusmc.Prior("uniform", 0.1, 0.1001)})
    with pytest.warns(RuntimeWarning, match="stuck"), pytest.warns(RuntimeWarning, match="R-hat"):
        result = gpusmc.PMMH(model, 5, **on).run(Y, 400, 100)
    noise = result.draws["noise"]
    assert list(result.draws) == ["noise"] and 0.0999999 < noise.min() <= noise.max() < 0.1001001
    assert (np.diff(result.log_likelihood)[np.diff(noise) == 0] == 0).mean() > 0.999


def griddy_gibbs(params, path, generator):
    grid, x = np.linspace(-1, 1, 1002)[1:-1], path["x"].astype(float)
    scores = 0.5 * np.log(1 - grid**2) - 0.5 * (grid**2 * (x[1:-1] @ x[1:-1]) - 2 * grid * (x[1:] @ x[:-1]))
    return {"rho": grid[np.argmax(scores + generator.gumbel(size=len(grid)))]}


@pytest.mark.parametrize(
    "options", [{"n": 8}, {"n": 200, "ancestor_sampling": False, "update": griddy_gibbs}], ids=["default", "own"]
)
def test_particle_gibbs(anywhere, options):
    result = gpusmc.ParticleGibbs("ar1", chains=10, params=ONLY_RHO, paths=True, **options, **anywhere).run(Y, 500, 150)
    assert_posterior(result)
    assert_unbiased(result.paths["x"].mean(axis=1), averaged_smoother(result.draws["rho"]), slack=0.005)


def test_particle_gibbs_asks_for_a_needed_initial_density(write):
    text = gpusmc.Model("ar1").source.replace("log_init", "unused")
    with pytest.raises(gpusmc.ModelError, match=r"real log_init\("):
        gpusmc.ParticleGibbs(write(text), 8, seed=1).run(Y, 5, 5)


@pytest.mark.emulated
def test_conditional_smc_keeps_the_smoothing_distribution(anywhere):
    covariance = np.linalg.inv(np.linalg.inv(ar1_covariance(4)) + np.eye(4))
    starts = stats.multivariate_normal(covariance @ Y[:4], covariance, seed=0).rvs(400)
    model = gpusmc.Model("ar1")
    moved = np.array(
        [
            gpusmc.conditional_smc(model, Y[:4], {"x": x}, 3, **anywhere | {"seed": seed})["x"]
            for seed, x in enumerate(starts)
        ]
    )
    assert_unbiased(moved - starts, 0)
    assert_unbiased(moved**2 - starts**2, 0)
    assert (np.abs(moved - starts) > 1e-5).mean(axis=0).min() > 0.15


@pytest.mark.parametrize(
    "options",
    [
        {"n_states": 64},
        {"n_states": 4, "least_acceptance": 0.95, "most_states": 64, "kind": "guided", "ess_threshold": 0.9},
    ],
    ids=["fixed", "growing"],
)
def test_smc2(anywhere, options):
    results = [
        each.run(Y)
        for each in reseeded(gpusmc.SMC2, 10, gpusmc.Model("ar1"), 600, params=ONLY_RHO, **options, **anywhere)
    ]
    assert_evidence([result.log_evidence for result in results], rho_posterior()[0])
    assert_unbiased([result.mean["rho"][-1] for result in results], rho_posterior()[1], slack=0.003)
    assert results[0].table()["n_states"][-1] > 4


def test_iterated_filtering_finds_the_maximum(anywhere):
    search = gpusmc.IF2(
        "ar1", 2000, steps={"rho": 0.2}, scales={"rho": "logit"}, params={"rho": np.linspace(0.2, 0.95, 8)}, **anywhere
    )
    _, _, spread, mode = rho_posterior()
    found = search.run(Y, 60).estimate["rho"]
    assert_unbiased(found, mode, slack=spread / 20)
    assert found.std() < spread / 4


def test_mcmc_on_a_static_model(anywhere):
    draws = gpusmc.MCMC(NORMAL_MEAN, chains=16, start={"mean": 5}, **anywhere).run([2.0] * 8, 2000, 500).draws["mean"]
    assert_unbiased(draws.mean(axis=1), 16 / 9)
    assert_unbiased(((draws - 16 / 9) ** 2).mean(axis=1), 1 / 9)


def test_choosing_the_number_of_particles(anywhere):
    n = gpusmc.choose_particles("ar1", Y, variance=0.1, replicates=400, **anywhere)
    variance = gpusmc.ParticleFilter("ar1", n, replicates=2000, **anywhere).run(Y).log_evidence.var()
    assert variance == pytest.approx(0.1, rel=4 * (2 / 400 + 2 / 2000) ** 0.5)


def test_diagnostics_on_a_known_autoregression():
    from scipy.signal import lfilter

    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    assert chains.effective_size(draws) == pytest.approx(80_000 / 9, rel=0.12)
    assert chains.r_hat(draws) < 1.01 < 1.1 < chains.r_hat(draws + np.arange(4)[:, None])


def test_smc2_stays_right_when_filters_that_can_fail_double(write):
    flip = "s->z = bernoulli_rng(rng, p->q);"
    text = dynamic("int z;", "real q;", "int y;", flip, flip, "d->y == s->z ? 0 : -INFINITY")
    coin, y = gpusmc.Model(write(text), priors={"q": gpusmc.Prior("uniform", 0, 1)}), np.arange(40) % 8 == 3
    results = [each.run(y) for each in reseeded(gpusmc.SMC2, 10, coin, 500, n_states=4, moves=3, least_acceptance=0.25)]
    assert all(result.table()["n_states"][-1] >= 16 for result in results)
    assert_evidence([result.log_evidence for result in results], special.betaln(6, 36))
    assert_unbiased([result.mean["q"][-1] for result in results], 6 / 42)
    stepped = gpusmc.SMC2(coin, 50, seed=1)
    stepped.run(y[:2])
    with pytest.raises(gpusmc.OptionError, match="max_step must stay"):
        stepped.update(gpusmc.Series(y[2:], max_step=0.5))


def test_particle_gibbs_sees_that_a_rare_first_draw_uses_a_parameter(write):
    draws = {"init": "s->z = bernoulli_rng(rng, p->q);", "step": "s->z = bernoulli_rng(rng, 0.5);"}
    text = dynamic("int z;", "real q;", **draws, more=f"{DENSITY} {{ return log(0.5); }}")
    with pytest.raises(gpusmc.ModelError, match=r"real log_init\("):
        gpusmc.ParticleGibbs(gpusmc.Model(write(text), priors={"q": gpusmc.Prior("uniform", 0, 0.01)}), 8, seed=1).run(
            [0, 0], 20, 20
        )


def test_several_searches_print_their_best():
    result = gpusmc.IF2("ar1", 300, steps={"rho": 0.002}, params={"rho": [-0.8, 0.8]}, seed=1).run(Y, 2)
    words = str(result).splitlines()[-1].split()
    assert [float(word) for word in words[1:]] == pytest.approx([0.8, -0.8, 0.8], abs=0.1) and "number 1" in str(result)
    with pytest.raises(gpusmc.OptionError, match="log_prior must be finite at the start"):
        gpusmc.IF2("ar1", 300, steps={"rho": 0.002}, params={"noise": -1}, seed=1).run(Y * np.nan, 2)
