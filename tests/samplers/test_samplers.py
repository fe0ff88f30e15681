"""Tempering, IBIS and nested sampling against conjugate models and enumeration."""

import itertools

import numpy as np
import pytest
from oracles import NORMAL_MEAN, ROOT, assert_calibrated, assert_evidence, assert_unbiased, reseeded
from scipy import special, stats

import gpusmc
from gpusmc import Prior

DATA = np.append(np.random.default_rng(0).normal(1.5, 1, 30), np.nan)
EVIDENCE = stats.multivariate_normal.logpdf(DATA[:30], cov=np.eye(30) + 1)
MEAN, VARIANCE = DATA[:30].sum() / 31, 1 / 31


def moments(result, name="mean"):
    mean = result.weights @ result.particles[name]
    return mean, result.weights @ (result.particles[name] - mean) ** 2


VARIANTS = {
    "adaptive": (gpusmc.Tempering, {}),
    "fixed": (gpusmc.Tempering, {"schedule": np.linspace(0, 1, 11) ** 3, "moves": 4, "proposal": "walk"}),
    "annealed": (
        gpusmc.Tempering,
        {"schedule": np.linspace(0, 1, 11) ** 3, "ess_threshold": 0, "proposal": "independent"},
    ),
    "importance": (gpusmc.Tempering, {"schedule": [1], "moves": 0}),
    "own proposal": (gpusmc.Tempering, {"proposal": "stroll", "moves": 8}),
    "ibis": (gpusmc.IBIS, {}),
    "nested": (gpusmc.NestedSampling, {}),
    "classic": (gpusmc.NestedSampling, {"method": "classic", "replace": 400, "moves": 5}),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_evidence_and_posterior(anywhere, variant):
    algorithm, options = VARIANTS[variant]
    results = [
        each.run(DATA) for each in reseeded(algorithm, 16, gpusmc.Model(NORMAL_MEAN), 2000, **options, **anywhere)
    ]
    assert_evidence([result.log_evidence for result in results], EVIDENCE)
    assert_unbiased([moments(result) for result in results], [MEAN, VARIANCE], slack=1e-3)
    if variant in ("adaptive", "fixed"):
        assert_unbiased([result.log_evidence_path for result in results], EVIDENCE, slack=0.03)


@pytest.mark.parametrize("algorithm", [gpusmc.Tempering, gpusmc.IBIS])
def test_waste_free_errors_match_the_spread(anywhere, algorithm):
    results = [
        each.run(DATA) for each in reseeded(algorithm, 80, gpusmc.Model(NORMAL_MEAN), 2500, waste_free=True, **anywhere)
    ]
    assert_evidence([result.log_evidence for result in results], EVIDENCE)
    assert_calibrated(
        [(r.log_evidence_se, r.mean_se["mean"][-1]) for r in results],
        [(r.log_evidence, r.mean["mean"][-1]) for r in results],
    )


@pytest.mark.real_devices
def test_one_observation_by_ibis_and_more_by_update(on):
    sampler = gpusmc.IBIS(NORMAL_MEAN, 20_000, monitors="square", **on)
    result = sampler.run([2])
    error = 4 / result.ess[0] ** 0.5
    assert result.log_evidence == pytest.approx(-2.2655, abs=error) and moments(result) == pytest.approx(
        (1, 0.5), abs=error
    )
    assert result.monitors["square"][0] == pytest.approx(1.5, abs=2 * error)
    assert moments(sampler.update([1, 3])) == pytest.approx((1.5, 0.25), abs=error)


@pytest.mark.real_devices
def test_a_very_wide_prior(on):
    results = [each.run([0]) for each in reseeded(gpusmc.Tempering, 8, gpusmc.Model(NORMAL_MEAN, sd=1e7), 3000, **on)]
    assert 1e-14 < results[0].temperatures[0] < 1e-12
    # The likelihood here has the normal's constant, which the bare -x^2/2 lacks.
    assert_evidence([result.log_evidence + 0.5 * np.log(2 * np.pi) for result in results], -16.118)
    np.testing.assert_allclose(results[0].ess[:-1], 1500, rtol=1e-3)
    assert results[0].ess[-1] >= 1500 and results[0].temperatures[-1] == 1


@pytest.mark.real_devices
@pytest.mark.parametrize("algorithm", [gpusmc.Tempering, gpusmc.NestedSampling])
def test_a_likelihood_of_zero_or_one(on, write, algorithm):
    path = write(
        "struct Params { real x; }; real log_likelihood(const Params *p, const Data *d) { return p->x < 0.1 "
        "? 0 : -INFINITY; }"
    )
    result = algorithm(gpusmc.Model(path, priors={"x": Prior("uniform", 0, 1)}), 20_000, **on).run()
    assert result.log_evidence == pytest.approx(-2.303, abs=4 * (9 / 20_000) ** 0.5)
    assert moments(result, "x")[0] == pytest.approx(0.05, abs=4 * 0.029 / 2000**0.5)
    with pytest.warns(RuntimeWarning, match="every weight is zero"):
        assert (
            algorithm(gpusmc.Model(path, priors={"x": Prior("uniform", 0.5, 1)}), 2, **on).run().log_evidence == -np.inf
        )


WIDE = """
struct Params { real x[20], fixed = 3; };
void sample_prior(Params *p, Rng *rng) { for (int j = 0; j < 20; j++) p->x[j] = normal_rng(rng, 0, 1); }
real log_prior(const Params *p) { real sum = 0; for (int j = 0; j < 20; j++) sum -= p->x[j] * p->x[j] / 2; return sum; }
real log_likelihood(const Params *p, const Data *d) { return log_prior(p); }
"""


@pytest.mark.real_devices
@pytest.mark.parametrize(("n", "options"), [(8, {}), (4000, {"blocks": [["x"], ["fixed"]]})])
def test_lost_rank_is_a_warning(on, write, n, options):
    with pytest.warns(RuntimeWarning, match="lost rank"):
        result = gpusmc.Tempering(write(WIDE), n, **options, **on).run()
    assert (result.particles["fixed"] == 3).all() and np.isfinite(result.log_evidence)
    assert n == 8 or result.log_evidence == pytest.approx(-10 * np.log(2), abs=4 * (4 * len(result.ess) / n) ** 0.5)


def test_variable_selection_matches_enumeration(anywhere):
    draw = np.random.default_rng(0)
    x = draw.normal(size=(60, 7)) + draw.normal(size=(60, 1))
    both = np.column_stack([x, x @ [0.6, 0, 0.3, 0, 0, 0.3, 0] + draw.normal(size=60)])
    both -= both.mean(axis=0)
    subsets = np.array(list(itertools.product([False, True], repeat=7)))
    left = [
        np.sum((both[:, 7] - both[:, :7][:, k] @ np.linalg.lstsq(both[:, :7][:, k], both[:, 7])[0]) ** 2)
        for k in subsets
    ]
    scores = 0.5 * (
        (59 - subsets.sum(axis=1)) * np.log(61) - 59 * np.log1p(60 * np.array(left) / np.sum(both[:, 7] ** 2))
    )
    model = gpusmc.Model(ROOT / "examples/models/selection.cl", tables={"products": both.T @ both}, rows=60)
    results = [each.run() for each in reseeded(gpusmc.Tempering, 12, model, 3000, proposal="binary", **anywhere)]
    assert_evidence([result.log_evidence for result in results], special.logsumexp(scores) - 7 * np.log(2))
    assert_unbiased([result.mean["included"][-1] for result in results], special.softmax(scores) @ subsets, slack=1e-3)
    assert results[0].acceptance.min() > 0.6


def test_a_million_rows_in_single_precision():
    data = np.random.default_rng(0).normal(0.5, 1, 1_000_000)
    result = gpusmc.Tempering(NORMAL_MEAN, 256, precision="single", seed=1).run(data)
    mean, variance = moments(result)
    assert mean == pytest.approx(data.mean(), abs=4e-3 / 128**0.5) and variance == pytest.approx(
        1e-6, rel=4 * (2 / 128) ** 0.5
    )
    exact = stats.norm.logpdf(data, data.mean()).sum() + stats.norm.logpdf(data.mean()) + 0.5 * np.log(2 * np.pi / 1e6)
    assert result.log_evidence == pytest.approx(exact, abs=4 * (len(result.ess) / 256) ** 0.5)


def test_mistakes_are_explained(write):
    with pytest.raises(gpusmc.OptionError, match="end at 1"):
        gpusmc.Tempering(NORMAL_MEAN, 10, schedule=[0.5, 0.2])
    with pytest.raises(gpusmc.ModelError, match="try PMMH or SMC2"):
        gpusmc.IBIS("ar1", 10)
    with pytest.raises(gpusmc.OptionError, match="did you mean 'moves'"):
        gpusmc.IBIS(NORMAL_MEAN, 10, move=3)
    with pytest.raises(gpusmc.ModelError, match=r"void sample_prior\(Params \*p, Rng \*rng\)"):
        gpusmc.Tempering(write("struct Params { real x; };"), 10)
