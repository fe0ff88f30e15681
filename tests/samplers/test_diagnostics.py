"""Each way of going wrong is warned of, with its symptom and its remedy. Every other test shows that they are rare."""

import json

import numpy as np
import pytest
from oracles import NORMAL_MEAN, Regression
from snippets import static

import gpusmc
from gpusmc import Prior


def said(run):
    with pytest.warns(RuntimeWarning) as caught:
        result = run()
    assert result.warnings == [str(each.message) for each in caught]
    return " ".join(result.warnings)


def test_poor_mixing_is_kept_with_the_result(tmp_path):
    case = Regression(4, 30, scale=100)
    with pytest.warns(RuntimeWarning) as caught:
        result = gpusmc.Tempering(case.model, 1000, moves=1, proposal="walk", seed=1).run(case.data)
    message = str(caught[0].message)
    assert "mix poorly" in message and "more moves" in message and "mix poorly" in str(result)
    result.save(tmp_path / "result.json")
    assert message in json.loads((tmp_path / "result.json").read_text())["description"]["warnings"]


def test_collapse():
    text = said(lambda: gpusmc.Tempering(NORMAL_MEAN, 1000, schedule=[1], seed=1).run(np.full(50, 4.0)))
    assert "collapsed: at stage 0" in text and "schedule='adaptive'" in text


def test_replicates_say_each_thing_once():
    text = said(lambda: gpusmc.Tempering(NORMAL_MEAN, 1000, schedule=[1], replicates=3, seed=1).run(np.full(50, 4.0)))
    assert text.count("collapsed") == 1 and "in replicate 0 and 2 more" in text


@pytest.mark.parametrize(
    ("draw", "density"),
    [
        ("normal_rng(rng, 0, 1)", "normal_lpdf(p->b, 0, 2)"),
        ("exp(normal_rng(rng, 0, 1))", "p->b > 0 ? normal_lpdf(log(p->b), 0, 1) : -INFINITY"),
    ],
    ids=["another scale", "no Jacobian"],
)
def test_a_prior_that_draws_otherwise(write, draw, density):
    both = f"p->a = normal_rng(rng, 0, 1); p->b = {draw};", f"normal_lpdf(p->a, 0, 1) + ({density})"
    path = write(static("real a, b;", *both, "normal_lpdf(d->y, p->a, 1)"))
    text = said(lambda: gpusmc.Tempering(path, 500, seed=1).run([0.5]))
    assert "sample_prior disagrees with log_prior" in text and "draws of b" in text


def test_chains_in_different_modes(write):
    path = write(static("real x;", "", "0", "normal_lpdf(d->y, fabs(p->x), 0.01)"))
    model = gpusmc.Model(path, priors={"x": Prior("normal", 0, 10)})
    text = said(lambda: gpusmc.MCMC(model, chains=2, start={"x": [-5, 5]}, seed=1).run([5.0], 200, 200))
    assert "R-hat" in text and "for x" in text and "use Tempering" in text


def test_too_few_effective_draws():
    text = said(lambda: gpusmc.MCMC(NORMAL_MEAN, chains=1, seed=1).run([1.0], 60, 200, thin=5))
    assert "ESS of mean" in text and "resume(draws=" in text


def test_divergences(write):
    path = write(static("real scale, x[6];", "", "0", "0"))
    model = gpusmc.Model(path, priors={"scale": Prior("lognormal", 0, 2), "x": Prior("normal", 0, "scale")})
    text = said(lambda: gpusmc.MCMC(model, seed=1).run([0]))
    assert "diverged" in text and "non-centred" in text
