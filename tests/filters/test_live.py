"""Rows as they come from sensors: shared times, detections, long scans, and changes between updates."""

import numpy as np
import pytest
from oracles import UNIT, assert_evidence, unit_law
from scipy import stats
from snippets import dynamic

import gpusmc
from gpusmc import ParticleFilter, Series

CLOCK = dynamic(
    top="struct Accumulators { real area; }; struct Covariates { real u; };",
    state="real seen, last;",
    init="s->seen = d->u;",
    step="s->area += p->a * d->u * d->dt; s->last = d->time;",
    score="d->u",
    observe="d->y = s->area;",
)


def test_read_at_chooses_a_sub_steps_end_or_start(write):
    rows = {"time": [2, 4, 4], "start": 0, "max_step": 1, "covariates": {"time": [0, 10], "u": [0, 10]}}
    for read_at, areas, last in ((None, [3, 7, 7], [2, 4, 4]), ("start", [1, 5, 5], [1, 3, 3])):
        series = Series(np.zeros(3), read_at=read_at, **rows)
        result = ParticleFilter(write(CLOCK), 4).run(series)
        assert (list(result.mean["area"]), list(result.mean["last"]), result.log_evidence) == (areas, last, 10)
        simulated = gpusmc.simulate(write(CLOCK), series)
        assert list(simulated["y"]) == areas == list(ParticleFilter(write(CLOCK), 4).run(simulated).mean["area"])
    assert list(result.forecast(Series(1, time=[5], covariates=rows["covariates"]), 1)["y"][0]) == [4]
    with pytest.raises(gpusmc.OptionError, match="unknown read_at"):
        ParticleFilter(write(CLOCK), 4).run(Series(np.zeros(3), read_at="middle", **rows))


@pytest.mark.emulated
def test_rows_that_share_a_time_see_one_state(anywhere):
    times, y = np.array([0, 0, 1, 2, 2, 2, 3]), np.array([0.3, 1.0, -0.4, 1.5, 0.9, 2.0, 0.1])
    exact = stats.multivariate_normal.logpdf(y, cov=(unit_law(4).cov - np.eye(4))[np.ix_(times, times)] + np.eye(7))
    particle_filter = ParticleFilter(UNIT, 1200, replicates=16, history=True, **anywhere)
    whole = particle_filter.run(Series(y, time=times))
    assert_evidence(whole.log_evidence, exact)
    particle_filter.run(Series(y[:1], time=[0]))
    for time, value in zip(times[1:], y[1:], strict=True):
        result = particle_filter.update(Series([value], time=[time]))
    assert (result.log_evidence == whole.log_evidence).all()
    with pytest.raises(gpusmc.OptionError, match="share a time"):
        result.smooth()


def test_parameters_and_tables_change_between_updates(write, tmp_path):
    def model(values):
        return gpusmc.Model(write(dynamic(step="s->x = p->a * p->map[p->map_size - 1];")), tables={"map": values})

    live = ParticleFilter(model([1.0, 2.0]), 8)
    live.run([0.0, 0.0])
    live.update([0.0], params={"a": 3})
    live.update([0.0], tables={"map": [1, 5]})
    for bad in ({"params": {"b": 1}}, {"tables": {"maps": [1]}}, {"params": {"a": [1, 2]}}):
        with pytest.raises(gpusmc.OptionError):
            live.update([0.0], **bad)
    live.update([0.0], tables={"map": [1.0, 2.0, 7.0]})
    live.save(tmp_path / "run.h5")
    for values in ([1.0, 2.0], [1.0, 2.0, 7.0]):
        result = gpusmc.load(tmp_path / "run.h5", model(values)).update([0.0])
        assert list(result.mean["x"]) == [0, 2, 6, 15, 21, 21] and result.forecast(1, 1)["x"][0, 0] == 21
    assert list(live.run([0.0, 0.0]).mean["x"]) == [0, 2]


def test_a_result_keeps_its_particles_through_later_updates():
    live = ParticleFilter(UNIT, 700, seed=1)
    results = [live.update([0.1 * row]) for row in range(4)]
    for row, result in enumerate(results):
        assert result.weights @ result.particles["x"] == pytest.approx(results[-1].mean["x"][row], abs=1e-12)
    with pytest.raises(gpusmc.OptionError, match="left the device"):
        results[-2].device_particles()


SCANS = dynamic(
    data="int count; real east[4], spot[4][2];",
    init="",
    score="total(d)",
    top="",
).replace(
    "void init",
    """real total(const Data *d) {
    real sum = 100 * d->count;
    for (int k = 0; k < d->count; k++) sum += d->east[k] + d->spot[k][1];
    return sum;
}
void init""",
)


def test_detections_need_no_padding(write):
    def totals(data, **options):
        return list(ParticleFilter(write(SCANS), 1).run(Series(data, **options)).log_evidence_steps)

    ragged = {"east": [[1, 2], [], [3]], "spot": [[[0, 10], [0, 20]], [], [[0, 30]]]}
    assert totals(ragged) == totals(ragged | {"count": [2, 0, 1]}) == [233, 0, 133]
    assert totals({"east": [[1, 2]], "spot": [[[0, 10], [0, 20]]]}) == [233]
    lines = write("time,east,spot_0,spot_1\n1,1,0,10\n1,2,0,20\n2,,,\n3,3,0,30\n", "scans.csv")
    assert totals(lines) == totals(lines, time="time") == [233, 0, 133]
    for bad, words in (
        ({"count": [2, 1, 1]}, "0 detections, but count is 1"),
        ({"east": [[1] * 5, [], [3]]}, "do not fit"),
        ({"east": [[1], [], [3]]}, "detections, but count"),
    ):
        with pytest.raises(gpusmc.DataError, match=words):
            totals(ragged | bad)


def test_a_row_of_thousands_of_numbers(write):
    step = "s->x = 0; for (int b = 0; b < 5000; b++) s->x += d->range[b] * b;"
    model = write(
        dynamic(
            data="real range[5000];", init=step, step=step, observe="for (int b = 0; b < 5000; b++) d->range[b] = b;"
        )
    )
    scans, live = np.random.default_rng(0).random((3, 5000)), ParticleFilter(model, 9)
    np.savetxt(
        path := write("", "scans.csv"),
        scans[:2],
        delimiter=",",
        header=",".join(f"range{b}" for b in range(5000)),
        comments="",
    )
    live.run(path)
    assert live.update(scans[2]).mean["x"] == pytest.approx(scans @ np.arange(5000))
    with pytest.warns(RuntimeWarning, match="x is NaN"):
        assert (gpusmc.simulate(model, 2)["range"] == np.arange(5000)).all()
