"""Every pair of a sampler's options gives the conjugate answer, or a refusal or a warning."""

import numpy as np
import pytest
from oracles import MODELS, assert_evidence, assert_unbiased
from pairs import covering, every_pair, label
from scipy import stats

import gpusmc
from gpusmc.population.schemes import SCHEMES

ALGORITHMS = {
    "adaptive": (gpusmc.Tempering, {}),
    "fixed": (gpusmc.Tempering, {"schedule": np.linspace(0, 1, 7) ** 3}),
    "ibis": (gpusmc.IBIS, {}),
    "nested": (gpusmc.NestedSampling, {}),
    "classic": (gpusmc.NestedSampling, {"method": "classic", "replace": 300, "tolerance": 0.05}),
}
OPTIONS = {
    "algorithm": list(ALGORITHMS),
    "resampling": list(SCHEMES),
    "proposal": ["auto", "walk", "independent", "stroll", "hmc", "mala"],
    "precision": ["double", "single"],
    "moves": [None, 15],
    **{name: [False, True] for name in ("waste_free", "blocks", "pinned", "monitors", "missing")},
}
Y = np.array([0.1, 0.9, 0.4, 1.7, 1.1, 2.4, 1.9, 3.8, 4.1])
N, RUNS = 900, 12


def allowed(case):
    clashes = case.get("algorithm") in ("nested", "classic") or case.get("resampling") == "killing" or case.get("moves")
    return not (
        case.get("resampling") == "branching"
        or (case.get("waste_free") and clashes)
        or (case.get("blocks") and case.get("proposal") not in (None, "auto", "walk"))
    )


def data_of(case):
    return np.where(np.isin(range(len(Y)), [0, 4, 8]), np.nan, Y) if case["missing"] else Y


def run(case, seed):
    kind, options = ALGORITHMS[case["algorithm"]]
    options = options | {
        name: case[name] for name in ("resampling", "proposal", "precision", "moves", "waste_free") if case[name]
    }
    options |= {
        "monitors": "noisy_square" if case["monitors"] else None,
        "params": {"bend": 0.5} if case["pinned"] else None,
    }
    options |= {"blocks": [["slope"], ["level", *["bend"] * (not case["pinned"])]]} if case["blocks"] else {}
    return kind(MODELS / "line.cl", N, seed=seed, **options).run(data_of(case))


def exact(case):
    seen = ~np.isnan(data_of(case))
    design = np.vander(np.arange(len(Y)) / 4 - 1, 3, increasing=True)[seen]
    y, design = (Y[seen] - 0.5 * design[:, 2], design[:, :2]) if case["pinned"] else (Y[seen], design)
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]) / 4)
    evidence = stats.multivariate_normal.logpdf(y, cov=4 * design @ design.T + np.eye(len(y)))
    return evidence, (covariance @ design.T @ y)[:2], np.diag(covariance)[:2]


@pytest.mark.slow
@pytest.mark.parametrize("case", covering(OPTIONS, allowed), ids=label)
def test_allowed_pairs(case):
    results, (evidence, mean, variance) = [run(case, seed) for seed in range(RUNS)], exact(case)
    assert_evidence([result.log_evidence for result in results], evidence)
    for kind, wanted in (("mean", mean), ("var", variance)):
        last = [[getattr(result, kind)[name][-1] for name in ("level", "slope")] for result in results]
        assert_unbiased(last, wanted, slack=4 / N)
    assert results[0].weights @ results[0].particles["slope"] == pytest.approx(results[0].mean["slope"][-1], rel=1e-4)
    if case["monitors"]:
        assert_unbiased([result.monitors["noisy_square"][-1] for result in results], mean[0] ** 2 + variance[0] + 1)
    if case["pinned"]:
        assert (results[0].particles["bend"] == 0.5).all()


def test_other_pairs_are_refused_or_warned_of():
    for pair in [dict(pair) for pair in every_pair(OPTIONS) if not allowed(dict(pair))]:
        with pytest.raises((gpusmc.OptionError, RuntimeWarning), match=r"branching|waste.free|blocks"):
            run({name: values[0] for name, values in OPTIONS.items()} | pair, 1)
