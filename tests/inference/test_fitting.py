"""Maximum likelihood and its intervals, and PMMH's covariance, correlation and panels, against exact answers."""

import numpy as np
import pytest
from oracles import UNIT, assert_unbiased, unit_law
from scipy import optimize, special, stats

import gpusmc
from gpusmc import Prior
from gpusmc.results.fits import Ends, FitResult
from gpusmc.results.profiles import ProfileResult

Y = unit_law(120, 0.7, 1.2, origin=6).rvs(random_state=3)
UNITS = [unit_law(rows, level=level).rvs(random_state=rows) for rows, level in ((30, -2), (18, 0), (41, 3), (25, 1))]
STEPS = {"pull": 0.05, "sd": 0.05, "origin": 1}


def maximum(**fixed):
    names = [name for name in STEPS if name not in fixed]

    def cost(values):
        return -unit_law(len(Y), **fixed, **dict(zip(names, values, strict=True))).logpdf(Y)

    return -optimize.minimize(cost, np.full(len(names), 0.6), method="Nelder-Mead").fun


def shortfall(params):
    return maximum() - unit_law(len(Y), **{name: params[name] for name in STEPS}).logpdf(Y)


def test_if2_with_an_initial_value_goes_on_and_judges_its_searches(tmp_path):
    search = gpusmc.IF2(
        UNIT, 600, steps=STEPS, initial=["origin"], params={"centre": 4}, replicates=4, cooling=0.2, seed=1
    )
    search.run(Y, 20)
    search.save(tmp_path / "run.h5")
    fit = search.resume(iterations=30)
    again = gpusmc.load(tmp_path / "run.h5", UNIT).resume(30)
    assert (again.log_evidence == fit.log_evidence).all() and fit.mean["pull"].shape == (4, 30)
    exact = [unit_law(len(Y), **{name: fit.estimate[name][k] for name in STEPS}).logpdf(Y) for k in range(4)]
    assert np.abs(fit.log_evidence - exact).max() < 5 * np.sqrt(np.mean(fit.log_evidence_se**2)) < 2
    assert shortfall(fit.params) < 0.7 and fit.params["centre"] == 4 and fit.best == fit.log_evidence.argmax()


def test_one_search_that_fails_leaves_the_others():
    with pytest.warns(RuntimeWarning, match="search 1 failed"):
        fit = gpusmc.IF2(UNIT, 600, steps=STEPS, params={"level": [0, 1e200], "origin": 6}, seed=1).run(Y, 3)
    assert fit.best == 0 and np.isnan(fit.estimate["pull"][1]) and "best is number 0" in repr(fit)


@pytest.mark.parametrize("method", ["paris", "naive"])
def test_gradient_ascent_reaches_the_maximum_from_far(method, tmp_path):
    start = {"pull": -0.2, "sd": 4, "origin": 3}
    ascent = gpusmc.GradientAscent(
        UNIT, 1000, estimate=list(STEPS), params=start, additive_method=method, seed=1, checkpoint=tmp_path / "run.h5"
    )
    assert shortfall(ascent.run(Y).params) < 0.1
    assert gpusmc.load(tmp_path / "run.h5", UNIT).resume(62).params == ascent.resume(62).params


def panel_likelihood(pull, level):
    return sum(unit_law(len(y), pull, level=own).logpdf(y) for y, own in zip(UNITS, level, strict=True))


def test_a_panel_is_fitted_by_if2_and_refined(tmp_path):
    best = -optimize.minimize(lambda x: -panel_likelihood(x[0], x[1:]), np.zeros(5)).fun
    options, panel = {"specific": ["level"], "seed": 1}, gpusmc.Panel(UNITS)
    search = gpusmc.IF2(
        UNIT, 500, steps={"pull": 0.03, "level": 0.1}, params={"pull": [0, 0.5], "centre": range(4)}, **options
    )
    search.run(panel, 30)
    search.save(tmp_path / "run.h5")
    fit = gpusmc.load(tmp_path / "run.h5", UNIT).resume(35)
    assert (fit.estimate["level"] == search.resume(35).estimate["level"]).all() and fit.mean["level"].shape == (
        2,
        35,
        4,
    )
    assert fit.log_evidence[fit.best] == pytest.approx(
        panel_likelihood(fit.params["pull"], fit.params["level"]), abs=0.7
    )
    assert fit.log_evidence.max() > best - 1.5 and list(fit.params["centre"]) == [0, 1, 2, 3]
    refined = (
        gpusmc.GradientAscent(UNIT, 500, estimate=["pull", "level"], params=fit.params, **options).run(panel).params
    )
    assert panel_likelihood(refined["pull"], refined["level"]) > best - 0.1


def test_a_profiles_interval_is_the_exact_one(tmp_path):
    options = {"steps": STEPS, "initial": ["origin"], "params": {"origin": 6}, "seed": 1}
    profile = gpusmc.ProfileLikelihood(UNIT, 600, parameter="pull", values=np.linspace(0.45, 0.95, 14), **options).run(
        Y, 25
    )
    drops = [maximum() - maximum(pull=end) for end in profile.interval]
    assert drops == pytest.approx([1.92, 1.92], abs=0.6) and profile.cutoff > 1.92
    assert profile.plot(tmp_path / "profile.png").axes and list(profile.table())[2:] == ["pull", "sd", "origin"]
    with pytest.raises(gpusmc.OptionError, match="cannot be 1.5"):
        gpusmc.ProfileLikelihood(UNIT, 9, parameter="pull", values=[*np.linspace(0, 0.5, 7), 1.5], **options)


def profile_of(values, heights):
    ends = Ends({}, heights, 0 * heights, 0, {})
    return ProfileResult(FitResult({}, None, {}, {}, heights[:, None], ends), "a", values, 0.95)


@pytest.mark.filterwarnings("ignore:the interval")
def test_the_adjusted_interval_keeps_its_coverage_under_monte_carlo_noise():
    draw, values = np.random.default_rng(0), np.linspace(-6, 6, 25)
    intervals = [profile_of(values, draw.normal(-0.5 * (values - draw.normal()) ** 2, 3)).interval for _ in range(150)]
    assert stats.binomtest(sum(low < 0 < high for low, high in intervals), 150, 0.95, "less").pvalue > 1e-3
    by_ratios = profile_of(np.exp(values), -0.5 * values**2)
    assert np.log(by_ratios.interval) == pytest.approx([-1.96, 1.96], abs=0.02)
    with pytest.warns(RuntimeWarning, match="cut short"):
        profile_of(values, -0.5 * (values - 5) ** 2)


def assert_posterior(chains, name, mean, sd):
    ess = np.asarray(chains.ess[name])
    np.testing.assert_array_less(np.abs(chains.draws[name].mean(axis=(0, 1)) - mean), 4.5 * sd / ess**0.5)
    np.testing.assert_array_less(np.abs(np.log(chains.draws[name].std(axis=(0, 1)) / sd)), 4.5 / (2 * ess) ** 0.5)


def pull_posterior(log_likelihood):
    grid = np.linspace(-1, 1, 402)[1:-1]
    weights = special.softmax([log_likelihood(pull) for pull in grid])
    return grid, weights, weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)


@pytest.mark.filterwarnings("ignore:the chains|chain . is stuck")
def test_correlated_filters_mix_with_few_particles_and_stay_exact(tmp_path):
    y, model = unit_law(200).rvs(random_state=1), gpusmc.Model(UNIT, priors={"pull": Prior("uniform", -1, 1)})
    *_, mean, sd = pull_posterior(lambda pull: unit_law(200, pull).logpdf(y))
    plain = gpusmc.PMMH(model, 32, seed=1).run(y, 500, 200)
    sampler = gpusmc.PMMH(model, 32, correlation=0.95, seed=1)
    chains = sampler.run(y, 3000, 500)
    assert chains.acceptance.mean() > 2 * plain.acceptance.mean()
    assert_posterior(chains, "pull", mean, sd)
    sampler.save(tmp_path / "run.h5")
    assert (
        gpusmc.load(tmp_path / "run.h5", model).resume(3030).draws["pull"] == sampler.resume(3030).draws["pull"]
    ).all()
    covariance = unit_law(201, mean).cov
    paths = chains.forecast(1, 2000)
    assert_unbiased(paths["y"][:, 0], covariance[-1, :-1] @ np.linalg.solve(covariance[:-1, :-1], y), slack=0.05)
    assert paths.params["pull"].std() == pytest.approx(sd, rel=0.3)


@pytest.mark.filterwarnings("ignore:the chains")
def test_a_covariance_is_that_of_the_steps_on_the_parameters_own_scale():
    model = gpusmc.Model(UNIT, priors={"sd": Prior("uniform", 0, 90), "level": Prior("normal", 0, 1e3)})
    wanted = 1e-6 * np.array([[4, -1.5], [-1.5, 1]])
    chains = gpusmc.PMMH(model, 2, chains=1, start={"sd": 30, "level": 0}, covariance=wanted, seed=1).run(
        [np.nan, np.nan], 4000, 0
    )
    steps = np.diff([chains.draws[name][0] for name in ("sd", "level")])
    assert np.cov(steps) == pytest.approx(wanted, rel=0.12)
    with pytest.raises(gpusmc.OptionError, match="each of sd, level"):
        gpusmc.PMMH(model, 2, covariance=np.eye(3))


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.9])
def test_pmmh_on_a_hierarchical_panel(correlation, tmp_path):
    priors = {"pull": Prior("uniform", -1, 1), "centre": Prior("normal", 0, 1), "level": Prior("normal", "centre", 2)}
    y, design = np.concatenate(UNITS), np.repeat(np.eye(4, 5), [len(unit) for unit in UNITS], axis=0)
    prior = np.diag([4, 4, 4, 4, 0]) + 1.0  # of the levels and their centre

    def covariance(pull):
        from scipy.linalg import block_diag

        return block_diag(*(unit_law(len(unit), pull).cov for unit in UNITS)) + design @ prior @ design.T

    grid, weights, mean, sd = pull_posterior(lambda pull: stats.multivariate_normal.logpdf(y, cov=covariance(pull)))
    gains = np.array([np.linalg.solve(covariance(pull), design @ prior).T for pull in grid])
    means = weights @ (gains @ y)
    sds = np.sqrt(weights @ (np.einsum("gii->gi", prior - gains @ design @ prior) + (gains @ y - means) ** 2))
    model = gpusmc.Model(UNIT, priors=priors)
    sampler = gpusmc.PMMH(model, 48 if correlation else 128, specific=["level"], correlation=correlation, seed=1)
    chains = sampler.run(gpusmc.Panel(UNITS), 1500, 400)
    for name, exact in {"pull": (mean, sd), "level": (means[:4], sds[:4]), "centre": (means[4], sds[4])}.items():
        assert_posterior(chains, name, *exact)
    sampler.save(tmp_path / "run.h5")
    assert (
        gpusmc.load(tmp_path / "run.h5", model).resume(1510).draws["level"] == sampler.resume(1510).draws["level"]
    ).all()
    assert chains.forecast(2, 50)[2]["y"].shape == (50, 2)


def test_a_files_own_prior_on_a_panel(write):
    def model(term):
        return write(
            UNIT.read_text() + f"real log_prior(const Params *p) {{ return -p->level * p->level / 2 + {term}; }}"
        )

    options = {
        "params": {"sd": [1, 1], "origin": 0, "pull": 0},
        "start": {"level": [0, 1], "centre": 0},
        "specific": ["level"],
        "seed": 1,
    }
    chains = gpusmc.PMMH(model("-p->centre * p->centre / 8"), 64, **options).run(
        gpusmc.Panel([[3.0], [-6.0]]), 2500, 300
    )
    assert_posterior(chains, "level", np.array([1, -2]), (2 / 3) ** 0.5)
    assert_posterior(chains, "centre", 0, 2)
    with pytest.raises(gpusmc.ModelError, match="Prior"):
        gpusmc.PMMH(model("p->level * p->centre"), 64, **options).run(gpusmc.Panel([[3.0], [-6.0]]), 50, 0)
