"""Numbers that must not be reused, lost, made up or passed on in silence."""

import numpy as np
import pytest
from oracles import MODELS, assert_unbiased
from snippets import DENSITY, dynamic

import gpusmc
from gpusmc import ParticleFilter, Series

NOISES = "\n".join(
    f"void {name}(real *out, const State *s, Rng *rng) {{ out[0] = s->x * normal_rng(rng, 0, 1); }}" for name in "fg"
)
WALK = dynamic(init="s->x = normal_rng(rng, 0, 1);", step="s->x += normal_rng(rng, 0, sqrt(d->dt));", more=NOISES)


@pytest.mark.emulated
def test_quasi_random_draws_are_fresh_in_each_sub_step_and_monitor(anywhere, write):
    particle_filter = ParticleFilter(write(WALK), 1024, qmc=True, monitors=["f", "g"], replicates=8, **anywhere)
    for step in (1 / 4, 1 / 70):  # fewer than the Sobol dimensions, and more
        result = particle_filter.run(Series([0, 0], time=[1, 2], start=0, max_step=step))
        assert_unbiased(result.var["x"], [2, 3], slack=3 / 1024)
        assert_unbiased(result.monitors["f"], 0)
        assert (result.monitors["f"] != result.monitors["g"]).all()


def test_a_forecast_does_not_replay_the_simulation(write):
    path = write(WALK)
    truth = np.diff(gpusmc.simulate(path, 3, replicates=50, seed=1)["x"])[:, 1]
    steps = np.diff(ParticleFilter(path, 1, seed=1).run([0.0]).forecast(2, 50)["x"])[:, 0]
    assert not np.isclose(truth[:, None], steps, rtol=1e-9).any()


UNSET = dynamic(
    "real x, total; int count;",
    data="real y, z; int k;",
    init="s->x = 5;",
    step="s->total += 1; s->count += 2; s->x = p->a * sqrt(p->a);",
    observe="if (d->t) d->k = s->count; d->y = log(p->a + 2);",
    more="void half_set(real *out, const State *s) { if (s->count) out[1] = sqrt(s->total - 1.5); }",
)


@pytest.mark.emulated
def test_what_a_model_leaves_unset_is_zero_or_missing(anywhere, write):
    path = write(UNSET)
    for _ in range(3):
        paths = gpusmc.simulate(path, 3, replicates=200, **anywhere)
        assert (
            (paths["total"] == [0, 1, 2]).all() and (paths["count"] == [0, 2, 4]).all() and np.isnan(paths["z"]).all()
        )
        np.testing.assert_array_equal(paths["k"][7], [np.nan, 2, 4])
    with pytest.warns(RuntimeWarning, match="at row 1, the monitor half_set is NaN"):
        found = ParticleFilter(path, 40, monitors={"half_set": 2}, **anywhere).run(gpusmc.simulate(path, 3, **anywhere))
    np.testing.assert_allclose(found.monitors["half_set"], [[0, 0], [0, np.nan], [0, 0.5**0.5]], rtol=1e-6)


def test_nan_in_a_state_or_an_observation_is_named(write):
    path = write(UNSET)
    with pytest.warns(RuntimeWarning, match="at row 1, the state's x is NaN"):
        gpusmc.simulate(path, 3, params={"a": -1})
    with pytest.warns(RuntimeWarning, match="at row 0, the observed y is NaN"):
        gpusmc.simulate(path, 3, params={"a": -3})
    with pytest.warns(RuntimeWarning, match="at row 1, the state's x is NaN"):
        ParticleFilter(path, 9, params={"a": [1, -1]}).run(np.zeros((3, 3)))


def test_a_failed_member_has_no_stale_particles():
    with pytest.warns(RuntimeWarning, match="member 1"):
        result = ParticleFilter("ar1", 50, params={"noise": [1, -1]}, seed=1).run([0.0, 1.0])
    assert result.particles["x"][0].all() and not result.particles["x"][1].any()


BROKEN = dynamic(
    init="s->x = normal_rng(rng, 0, 1);",
    step="s->x = normal_rng(rng, s->x, 1);",
    more=f"""{DENSITY} {{ return normal_lpdf(s->x, previous->x, d->t == 2 && previous->x > 0 ? p->a : 1); }}
    real log_init(const State *s, const Params *p, const Data *d) {{ return normal_lpdf(s->x, 0, 1); }}
    real log_marginal(const State *s, const Params *p, const Data *d) {{ return 0; }}
    real log_lookahead(const State *s, const Params *p, const Data *next) {{ return s->x > 1 ? log(p->a) : 0; }}
    void place(real *out, const State *s) {{ out[0] = s->x; }}""",
)


def test_a_nan_density_stops_every_smoother(write):
    path, y, options = write(BROKEN), np.zeros(4), {"params": {"a": -1}, "seed": 1}
    result = ParticleFilter(path, 200, history=True, **options).run(y)
    for method in ("mcmc", "exact", "rejection"):
        with pytest.raises(gpusmc.NumericalError, match="row 2: log_transition is NaN"):
            result.smooth(50, method)
    with pytest.raises(gpusmc.NumericalError, match="row 2: log_transition"):
        result.two_filter(result)
    for method in ("paris", "quadratic"):
        with pytest.warns(RuntimeWarning, match="at row 2, the sum of place, or the log_transition"):
            ParticleFilter(path, 200, additive="place", additive_method=method, **options).run(y)
    with pytest.raises(gpusmc.NumericalError, match="row 2"):
        gpusmc.conditional_smc(path, y, {"x": y}, 50, **options)
    with pytest.raises(gpusmc.NumericalError, match=r"row 1: .* where x = [1-9]"):
        ParticleFilter(path, 200, kind="auxiliary", **options).run(y)


def test_a_missing_int_is_not_taken_for_a_number(write):
    both = "normal_lpdf(d->cases, s->x, 1) + normal_lpdf(d->deaths, s->x, 1)"
    rows, data = {"cases": [1], "deaths": [np.nan]}, "int cases, deaths;"
    with pytest.raises((RuntimeWarning, gpusmc.NumericalError), match="row 0"):
        ParticleFilter(write(dynamic(data=data, score=both)), 16).run(rows)
    guarded = write(dynamic(data=data, score=f"is_missing(d->deaths) ? -1 : {both}"))
    assert ParticleFilter(guarded, 16).run(rows).log_evidence == pytest.approx(-1)


@pytest.mark.real_devices
def test_moments_of_large_ints_keep_their_digits(on, write):
    path = write(
        dynamic("int healthy, same;", init="s->healthy = 2000000127 + bernoulli_rng(rng, 0.3); s->same = -60000001;")
    )
    result = ParticleFilter(path, 5000, quantiles=[0.1, 0.9], **on).run([0.0])
    values = result.particles["healthy"] - 2000000127
    assert result.mean["healthy"][0] - 2000000127 == pytest.approx(values.mean(), abs=1e-4)
    assert result.var["healthy"][0] == pytest.approx(values.var(), abs=1e-4)
    assert (result.mean["same"][0], result.var["same"][0]) == (-60000001, 0)
    assert result.quantiles["healthy"][:, 0].tolist() == [2000000127, 2000000128]


STEPS = dynamic(
    "real time, dose; int steps;",
    step="s->time += d->dt; s->steps++; s->dose += d->rate * d->dt;",
    score="normal_lpdf(d->y, s->dose, 1)",
    observe="d->y = s->dose;",
    more="struct Covariates { real rate; };",
)
RATES = {"time": [0, 1.5, 20], "rate": [0, 3, 0]}


def test_a_simulation_brings_its_timing(write):
    path = write(STEPS)
    made = gpusmc.simulate(path, Series(3, time=[2, 3, 7], start=1, max_step=0.5, covariates=RATES))
    found = ParticleFilter(path, 4).run(made)
    assert found.times.tolist() == [2, 3, 7] and found.mean["steps"].tolist() == [2, 4, 12]
    assert found.log_evidence == pytest.approx(-1.5 * np.log(2 * np.pi))
    assert ParticleFilter(path, 4).run(Series(made, max_step=1)).mean["steps"].tolist() == [1, 2, 6]
    assert made.table()["time"].tolist() == [1, 2, 6] and made.table()["time_"].tolist() == [2, 3, 7]
    untimed = gpusmc.simulate(path, Series(2, covariates=RATES))
    assert ParticleFilter(path, 4).run(untimed).forecast(Series(1, covariates=RATES), 1)["time"].tolist() == [[2]]


def test_later_rows_take_their_own_max_step(write, tmp_path):
    def rows(data, time, **timing):
        return Series(data, time=[time], covariates=RATES, **timing)

    particle_filter = ParticleFilter(path := write(STEPS), 4)
    particle_filter.run(rows([0], 1, start=0))
    with pytest.raises(gpusmc.DataError, match="sub-steps"):
        particle_filter.update(rows([0], 2, max_step=1e-9))
    with pytest.warns(RuntimeWarning, match="start=1.5 has no effect"):
        result = particle_filter.update(rows([0], 2, max_step=0.25, start=1.5))
    assert result.forecast(rows(1, 3, max_step=0.1), 1)["steps"].tolist() == [[15]]
    particle_filter.save(tmp_path / "run.h5")
    assert gpusmc.load(tmp_path / "run.h5", path).update(rows([0], 3)).mean["steps"].tolist() == [1, 5, 9]


@pytest.mark.parametrize(
    "parts", [{"data": "real y, time;", "score": "d->time"}, {"params": "real dt = 1;", "score": "p->dt"}]
)
def test_a_name_does_not_make_a_clock(write, parts):
    result = ParticleFilter(write(dynamic(**parts)), 4).run({"y": [0, 0, 0], "time": [2, 0.5, 0.5]})
    assert result.log_evidence == pytest.approx(3) and result.times.tolist() == [0, 1, 2]


def test_an_option_with_nothing_to_do_is_named():
    model = MODELS / "reverting.cl"
    with pytest.warns(RuntimeWarning, match="ess_threshold has no effect with qmc=True"):
        ParticleFilter(model, 9, qmc=True, ess_threshold=0)
    with pytest.warns(RuntimeWarning, match="bound has no effect with method='ancestry'"):
        ParticleFilter("ar1", 9, history=True).run([0.0]).smooth(1, "ancestry", bound=0)
    with pytest.raises(gpusmc.ModelError, match="additive function here, so it cannot take a pointer to Rng"):
        ParticleFilter(model, 9, additive="noisy_square")
