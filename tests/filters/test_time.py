"""Uneven times, sub-steps, covariates and accumulators."""

import numpy as np
import pandas as pd
import pytest

import gpusmc
from gpusmc import Series

CLOCK = """
struct State { real age; };
struct Accumulators { real elapsed, dose; int steps; };
struct Data { real y; };
% if context.get("driven"):
struct Covariates { real rate; int season; };
% endif
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->age = s->elapsed = s->dose = s->steps = 0; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    s->age += d->dt;
    s->elapsed += d->dt;
    s->steps++;
% if context.get("driven"):
    s->dose += d->rate + 100 * d->season;
% endif
}
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->elapsed, 1); }
void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = s->elapsed; }
"""


@pytest.mark.real_devices
def test_accumulators_and_sub_steps(on, write):
    particle_filter = gpusmc.ParticleFilter(write(CLOCK), 40, **on)
    assert particle_filter.run(Series([0, 0, 0], time=[1, 2, 5], start=0)).mean["elapsed"].tolist() == [1, 1, 3]
    assert particle_filter.run(Series([0, 0, np.nan, 0], time=[1, 2, 4, 5], start=0)).mean["elapsed"].tolist() == [
        1,
        1,
        2,
        1,
    ]
    assert particle_filter.update({"y": [0], "time": [9]}).mean["age"].tolist() == [1, 2, 4, 5, 9]
    for start in (0, 2**24):
        result = particle_filter.run(Series([0, 0], time=start + np.array([0.3, 0.65]), start=start, max_step=0.1))
        assert result.mean["steps"].tolist() == [3, 4]
        np.testing.assert_allclose(result.mean["elapsed"], [0.3, 0.35], rtol=1e-6)


@pytest.mark.emulated
def test_covariates_dates_and_simulation(anywhere, write):
    model = gpusmc.Model(write(CLOCK), driven=True)
    covariates = {"time": [0, 3, 4], "rate": [0, 6, 0], "season": [0, 1, 2]}
    timing = {"time": [2, 4], "start": 0, "max_step": 1, "covariates": covariates}
    assert gpusmc.ParticleFilter(model, 9, **anywhere).run(Series([0, 0], **timing)).mean["dose"].tolist() == [6, 306]
    assert gpusmc.simulate(model, Series(2, **timing), **anywhere)["dose"].tolist() == [6, 306]
    frame = pd.DataFrame(
        {"y": [0, 0], "rate": [1, 3], "season": [0, 0]}, pd.to_datetime(["2024-02-28", "2024-03-01"]).rename("date")
    )
    result = gpusmc.ParticleFilter(model, 9, **anywhere).run(Series(frame, time="date", max_step=1))
    assert result.mean["elapsed"].tolist() == [0, 2] and result.mean["dose"].tolist() == [0, 5]


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        ({"time": [1, 3, 2]}, "row 2.*not after"),
        ({"time": [1, np.nan, 2]}, "row 1.*missing"),
        ({"time": [1, 2, 3], "start": 2}, "before the start"),
        ({"time": [1, 2, 6]}, "row 2.*outside the covariates"),
        ({"time": [1, 2, 3], "start": -1}, "row 0.*outside the covariates"),
        ({"time": [1, 2, 3], "max_step": 1e-9}, "sub-steps"),
    ],
)
def test_bad_times_are_refused_before_any_launch(write, timing, message):
    particle_filter = gpusmc.ParticleFilter(gpusmc.Model(write(CLOCK), driven=True), 9)
    with pytest.raises(gpusmc.DataError, match=message):
        particle_filter.run(Series([0, 0, 0], covariates={"time": [0, 4], "rate": [0, 0], "season": [0, 0]}, **timing))
    assert not hasattr(particle_filter._filters, "phases")
