"""Every pair of a filter's options gives the Kalman answer, or is refused."""

import numpy as np
import pytest
from oracles import MODELS, assert_evidence, assert_unbiased
from pairs import covering, every_pair, label
from scipy import stats

import gpusmc
from gpusmc.population.schemes import SCHEMES

OPTIONS = {
    "kind": ["bootstrap", "guided", "auxiliary"],
    "resampling": list(SCHEMES),
    "additive": [None, "paris", "quadratic", "naive"],
    "history": [False, True, 3],
    "precision": ["double", "single"],
    **{
        name: [False, True]
        for name in ("qmc", "substeps", "start", "missing", "batch", "monitors", "lag", "updated", "score")
    },
}
Y = np.array([2.9, 0.4, 1.1, -1.3, 0.2, 1.8])
N, RUNS = 600, 24


def allowed(case):
    stepped = case.get("substeps") or case.get("start")
    return not (
        (case.get("qmc") and case.get("resampling", "systematic") != "systematic")
        or (stepped and (case.get("kind") == "guided" or case.get("additive") in ("paris", "quadratic")))
    )


def data_of(case):
    return np.where(np.isin(range(len(Y)), [0, 3, 5]), np.nan, Y) if case["missing"] else Y


def run(case, seed):
    stepped = case["substeps"] or case["start"]
    model = gpusmc.Model(MODELS / "reverting.cl", proposes=case["kind"] == "guided" or not stepped)
    options = {name: case[name] for name in ("kind", "resampling", "history", "precision", "qmc")}
    options |= {"additive": "product", "additive_method": case["additive"]} if case["additive"] else {}
    options |= {"monitors": "noisy_square" if case["monitors"] else None, "lag": 2 if case["lag"] else None}
    options |= {"replicates": RUNS if case["batch"] else None, "ess_threshold": 1 if case["qmc"] else 0.7}
    options["score"] = case["score"]
    timing = {"start": -1 if case["start"] else None, "max_step": 0.25 if case["substeps"] else None}
    particle_filter, y = gpusmc.ParticleFilter(model, N, seed=seed, **options), data_of(case)
    if not case["updated"]:
        return particle_filter.run(gpusmc.Series(y, **timing))
    particle_filter.run(gpusmc.Series(y[:2], **timing))
    return particle_filter.update(y[2:])


def exact(case, rows, rho=0.9):
    """The log-evidence of the first rows, and every state's mean and second moments given them."""
    times, y = np.arange(len(Y)) + case["start"], data_of(case)
    variances = rho ** (2 * times) + (1 - rho ** (2 * times)) / (1 - rho**2)
    mean, prior = (
        2 * rho**times,
        np.minimum.outer(variances, variances) * rho ** np.abs(np.subtract.outer(times, times)),
    )
    seen = np.flatnonzero(~np.isnan(y[:rows]))
    spread = prior[np.ix_(seen, seen)] + np.eye(len(seen))
    gain = prior[:, seen] @ np.linalg.inv(spread)
    evidence = stats.multivariate_normal.logpdf(y[seen], mean[seen], spread) if len(seen) else 0
    mean = mean + gain @ (y - mean)[seen]
    return evidence, mean, prior - gain @ prior[seen] + np.outer(mean, mean)


def test_the_oracle_is_the_kalman_filter():
    noises = dict.fromkeys(("initial_covariance", "transition_covariance", "observation_covariance"), 1)
    case = {"start": False, "missing": True}
    kalman = gpusmc.LinearGaussian(transition=0.9, observation=1, initial_mean=2, **noises).smooth(data_of(case))
    evidence, mean, second = exact(case, len(Y))
    assert evidence == pytest.approx(kalman.log_evidence) and mean == pytest.approx(kalman.mean[:, 0])
    assert np.diag(second) - mean**2 == pytest.approx(kalman.covariance[:, 0, 0])


@pytest.mark.parametrize("case", covering(OPTIONS, allowed), ids=label)
def test_allowed_pairs(case):
    results = [run(case, seed) for seed in range(1 if case["batch"] else RUNS)]

    def check(estimate, wanted):
        found = np.array([estimate(result) for result in results])
        # Normalised estimates have a bias of order 1 / ESS.
        assert_unbiased(found[0] if case["batch"] else found, wanted, slack=4 / N * (1 + np.abs(wanted)))

    given = [exact(case, row + 1) for row in range(len(Y))]
    means = np.array([mean[row] for row, (_, mean, _) in enumerate(given)])
    squares = np.array([second[row, row] for row, (_, _, second) in enumerate(given)])
    evidence, smoothed, second = given[-1]
    assert_evidence(np.ravel([result.log_evidence for result in results]), evidence)
    check(lambda result: result.mean["x"], means)
    check(lambda result: result.var["x"] + result.mean["x"] ** 2, squares)
    if case["monitors"]:
        check(lambda result: result.monitors["noisy_square"], squares + 1)
    if case["additive"]:
        check(lambda result: result.additive["product"][..., -1], second[0, 0] + np.trace(second, 1))
    if case["score"]:
        slope = (exact(case, len(Y), 0.900001)[0] - exact(case, len(Y), 0.899999)[0]) / 2e-6
        check(lambda result: result.score["rho"], slope)
    if case["lag"]:
        check(lambda result: result.lagged_mean["x"], [given[min(row + 2, 5)][1][row] for row in range(len(Y))])
    if case["history"]:
        dense = not (case["substeps"] or case["start"] or case["resampling"] == "branching")
        kept = slice(0 if case["history"] is True else -3, None)
        check(lambda result: result.smooth(300, "mcmc" if dense else "ancestry")["x"].mean(axis=-2), smoothed[kept])
        if not dense:
            with pytest.raises(gpusmc.OptionError, match="ancestry"):
                results[0].smooth()


def test_other_pairs_are_refused():
    refused = [dict(pair) for pair in every_pair(OPTIONS) if not allowed(dict(pair))]
    assert len(refused) == 14
    for pair in refused:
        with pytest.raises(gpusmc.OptionError, match=r"qmc=True|sub-steps"):
            run({name: values[0] for name, values in OPTIONS.items()} | pair, 1)
