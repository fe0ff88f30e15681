"""The gradient of the log-likelihood, by densities and along simulated paths."""

import numpy as np
import pytest
from oracles import UNIT, assert_unbiased, gradient_of, unit_law
from scipy import stats
from snippets import dynamic

import gpusmc

AT = {"pull": 0.5, "sd": 1.3, "level": 0.4, "origin": 1.0}
Y = unit_law(12, 0.8, 0.7).rvs(random_state=1)


def assert_score(result, exact, n):
    for name, value in exact.items():
        assert_unbiased(result.score[name], value, slack=20 / n * (1 + abs(value)))
        assert result.score[name].std(axis=0).max() < 0.25 * (1 + np.abs(value).max()), name


@pytest.mark.emulated
@pytest.mark.parametrize("method", ["paris", "naive"])
def test_the_score_is_the_kalman_filters(anywhere, method):
    options = {"params": AT, "score": True, "replicates": 16, "additive_method": method}
    gaps = np.where(np.arange(12) % 5 == 3, np.nan, Y)
    seen, particle_filter = ~np.isnan(gaps), gpusmc.ParticleFilter(UNIT, 3000, **options, **anywhere)

    def log_likelihood(**at):
        law = unit_law(12, **at)
        return stats.multivariate_normal.logpdf(Y[seen], law.mean[seen], law.cov[np.ix_(seen, seen)])

    particle_filter.run(gaps[:5])
    result = particle_filter.update(gaps[5:])
    assert_score(result, gradient_of(log_likelihood, AT), 3000)
    assert not result.score["centre"].any() and "score in pull" in repr(result)


@pytest.mark.parametrize("method", ["paris", "naive"])
def test_each_unit_of_a_panel_has_its_score_and_it_survives_a_checkpoint(method, tmp_path):
    units, options = [Y[:1], Y, Y[3:9]], {"params": AT, "score": True, "additive_method": method, "seed": 1}
    particle_filter = gpusmc.ParticleFilter(UNIT, 3000, replicates=12, **options)
    result = particle_filter.run(gpusmc.Panel(units))
    each = [gradient_of(lambda y=y, **at: unit_law(len(y), **at).logpdf(y), AT) for y in units]
    assert_score(result, {name: np.array([own[name] for own in each]) for name in AT}, 3000)
    particle_filter.save(tmp_path / "run.h5")
    assert (gpusmc.load(tmp_path / "run.h5", UNIT).resume().score["sd"] == result.score["sd"]).all()


DRAWS = dynamic(
    state="real amount[2]; int count;",
    params="real shape = 0.7, rate = 2, chance = 0.3, kappa = 1.5, decay[2] = {0.5, 1}; int size = 40;",
    data="real y[3];",
    top=(
        "struct Accumulators { real flow; };\nvoid fall(real *slope, const real *x, real t, real k) { *slope = "
        "-k * *x; }"
    ),
    init="s->amount[0] = gamma_rng(rng, p->shape, p->rate); s->amount[1] = von_mises_rng(rng, 0, p->kappa);"
    "s->count = binomial_rng(rng, p->size, p->chance) + poisson_rng(rng, p->rate);",
    step="ode_rk45(fall, s->amount, 1, 0, d->dt, 1e-7, p->decay[0]); s->flow += p->decay[1] * d->dt;",
    score="-d->y[0] * s->amount[0] + d->y[1] * cos(s->amount[1]) - d->y[2] * s->count - s->flow * s->flow",
)


def test_a_simulator_with_sub_steps_and_draws_that_cannot_be_reparameterised(write):
    from scipy.special import i0

    def log_likelihood(shape, rate, chance, kappa, first, second):
        gamma = -shape * np.log1p((np.exp(-first) + np.exp(-2 * first)) / rate)
        counts = 40 * np.log1p(chance * np.expm1(-0.1)) + rate * np.expm1(-0.1)
        return gamma + np.log(i0(kappa + 1) / i0(kappa)) + counts - 2 * second**2

    data = gpusmc.Series(np.tile([1, 0.5, 0.05], (2, 1)), time=[1, 2], start=0, max_step=0.4)
    result = gpusmc.ParticleFilter(write(DRAWS), 100_000, score=True, replicates=12, seed=1).run(data)
    exact = gradient_of(
        log_likelihood, {"shape": 0.7, "rate": 2, "chance": 0.3, "kappa": 1.5, "first": 0.5, "second": 1}
    )
    exact["decay"] = np.array([exact.pop("first"), exact.pop("second")])
    assert_score(result, exact, 100_000)
    assert "size" not in result.score


def test_a_jump_that_depends_on_a_scored_parameter_is_named(write):
    step = "s->x += p->b;\nif (uniform_rng(rng, 0, 1) < p->a) s->n++;\nif (d->y > 3) s->x = fmax(s->x, 0);"
    model = write(dynamic(state="real x; int n;", params="real a = 0.5, b = 1;", step=step, score="s->n - s->x"))
    with pytest.warns(RuntimeWarning, match=r"(?s)score may be biased.*uniform_rng\(rng, 0, 1\) < p->a"):
        assert gpusmc.ParticleFilter(model, 100, score=True).run([0.0, 1.0]).warnings
    assert gpusmc.ParticleFilter(model, 100, score="b").run([0.0, 1.0]).score == {"b": pytest.approx(-1)}
    with pytest.raises(gpusmc.OptionError, match="did you mean 'b'"):
        gpusmc.ParticleFilter(model, 100, score=["bb"])
