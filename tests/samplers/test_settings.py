"""Parameters that must stay put, and functions that ask a sampler for what it lacks."""

import numpy as np
import pytest
from oracles import EVERYTHING, MODELS, assert_unbiased
from scipy import stats
from snippets import dynamic, static

import gpusmc

Y = [1.0, 2, 0, 1, 3, -1, 1, 1]
SETTINGS = static(
    "real mean, shift = 0; int noise = 5, width = 10, flags[2] = {0, 0};",
    "p->mean = normal_rng(rng, 0, p->width); p->flags[0] = bernoulli_rng(rng, 1e-6);",
    "normal_lpdf(p->mean, 0, p->width) + bernoulli_lpmf(p->flags[0], 1e-6)",
    "normal_lpdf(d->y, p->mean + p->shift, abs(p->noise)) + 4 * p->flags[0]",
)


def assert_held(values):
    assert (values["shift"] == 0).all() and (values["noise"] == 5).all() and (values["width"] == 10).all()
    assert not values["flags"][..., 1].any()


def test_chains_move_only_what_the_prior_draws(write):
    draws = gpusmc.MCMC(write(SETTINGS), chains=16, seed=1).run(Y, 3000, 1000).draws
    variance = 1 / (8 / 25 + 0.01)
    assert_held(draws)
    assert_unbiased(((draws["mean"] - variance * 8 / 25) ** 2).mean(axis=1), variance)
    assert draws["flags"][..., 0].mean() > 0.99  # a bit that is drawn, though almost never set, still moves


@pytest.mark.filterwarnings("ignore:the particles mix poorly")  # the likelihood favours a bit that no draw has set
@pytest.mark.parametrize("algorithm", [gpusmc.Tempering, gpusmc.IBIS, gpusmc.NestedSampling])
def test_samplers_move_only_what_the_prior_draws(write, algorithm):
    with pytest.warns(RuntimeWarning, match="lost rank"):
        assert_held(algorithm(write(SETTINGS), 500, seed=1).run(Y).particles)


def test_a_start_stands_in_for_a_draw_and_nothing_else_does(write):
    path = write(static("int mean;", "", "poisson_lpmf(p->mean, 3)", "0"))
    assert_unbiased(
        gpusmc.MCMC(path, chains=8, start={"mean": 1}, seed=1).run(Y, 4000, 500).draws["mean"].mean(axis=1), 3
    )
    with pytest.raises(gpusmc.ModelError, match="mean has no default, and sample_prior never sets it"):
        gpusmc.MCMC(path).run(Y)


def test_no_piece_moves_a_pinned_parameter():
    sampler = gpusmc.Sampler(MODELS / "line.cl", 100, data=Y, params={"bend": 2}, seed=1).move("stroll")
    particles = sampler.iterate(2).particles
    assert (particles["bend"] == 2).all() and particles["level"].std() > 1


def test_a_monitor_draws_afresh_at_each_iteration(write):
    noise = "void f(real *out, const State *s, Rng *rng) { out[0] = s->x * normal_rng(rng, 0, 1); }"
    sampler = gpusmc.Sampler(write(dynamic(init="s->x = normal_rng(rng, 0, 1);", more=noise)), 400, seed=1)
    values = sampler.monitor("f").iterate(20).monitors["f"]
    assert len(set(values)) == 21
    assert_unbiased(values, 0)


ROWS = static(
    "real mean;",
    "p->mean = normal_rng(rng, 0, 1);",
    "normal_lpdf(p->mean, 0, 1)",
    "normal_lpdf(d->y, p->mean, 1)",
    more="""void residual(real *out, const Params *p, const Data *d) { out[0] = d->y - p->mean; }
    void root(real *out, const Params *p) { out[0] = sqrt(p->mean); }""",
)


def test_data_that_was_never_given_is_not_read(write):
    with pytest.raises(gpusmc.OptionError, match=r"next_row reads d->y.*data="):
        gpusmc.Sampler(EVERYTHING, 10).move("next_row").iterate(1)
    for build in (
        lambda **given: gpusmc.Tempering(write(ROWS), 10, **given),
        lambda **given: gpusmc.MCMC(write(ROWS), **given),
    ):
        with pytest.raises(gpusmc.OptionError, match="residual reads d->y"):
            build(monitors="residual")


def test_a_static_models_pieces_take_a_row_each(write):
    sampler = gpusmc.Sampler(write(ROWS), 20_000, data=Y[:3], ess_threshold=0, seed=1)
    result = sampler.init("sample_prior").init("log_likelihood").move("log_likelihood").iterate(2)
    exact = stats.multivariate_normal.logpdf(Y[:3], cov=np.eye(3) + 1)
    assert result.log_evidence == pytest.approx(exact, abs=4 / result.ess[-1] ** 0.5)


def test_a_nan_monitor_is_named(write):
    with pytest.warns(RuntimeWarning, match="at stage 0, the monitor root is NaN"):
        gpusmc.Tempering(write(ROWS), 200, monitors="root", seed=1).run([0.0])
    with pytest.warns(RuntimeWarning, match="the monitor root is NaN"):
        gpusmc.MCMC(write(ROWS), monitors="root", seed=1).run([0.0], 50, 50)


def test_survival_times_need_not_rise(write):
    path = write(
        static(
            "real rate;",
            "p->rate = exponential_rng(rng, 1);",
            "exponential_lpdf(p->rate, 1)",
            "log(p->rate) - p->rate * d->time",
            "real time;",
        )
    )
    result = gpusmc.Tempering(path, 4000, seed=1).run({"time": [2, 0.5, 0.5]})
    assert result.log_evidence == pytest.approx(np.log(6 / 4**4), abs=4 * (2 * len(result.ess) / 4000) ** 0.5)
