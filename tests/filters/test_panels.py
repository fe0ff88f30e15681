"""Panels, block filters and forecasts from a batch."""

import pickle

import numpy as np
import pytest
from oracles import MODELS, UNIT, assert_evidence, assert_unbiased, unit_law

import gpusmc

LEVELS = np.array([-1.0, 0.5, 2.0])
UNITS = {
    name: np.atleast_1d(unit_law(rows, level=level).rvs(random_state=rows))
    for name, rows, level in zip(("a", "=b", "c"), (7, 12, 1), LEVELS, strict=True)
}
EXACT = np.array([unit_law(len(y), level=level).logpdf(y) for y, level in zip(UNITS.values(), LEVELS, strict=True)])


def next_mean(y, level):
    covariance = unit_law(len(y) + 1).cov
    return level + covariance[-1, :-1] @ np.linalg.solve(covariance[:-1, :-1], y - level)


@pytest.mark.emulated
def test_each_unit_gets_its_own_likelihood_particles_and_forecast(anywhere, tmp_path):
    options = {"params": {"level": LEVELS}, "replicates": 24, "quantiles": [0.5]}
    result = gpusmc.ParticleFilter(UNIT, 1500, **options, **anywhere).run(gpusmc.Panel(UNITS))
    forecasts = result.forecast(1, 200)
    last = (result.weights * result.particles["x"]).sum(axis=1).reshape(24, 3)
    for place, (name, y) in enumerate(UNITS.items()):
        assert_evidence(result.log_evidence[:, place], EXACT[place])
        assert_unbiased(forecasts[name]["y"].mean(axis=(1, 2)), next_mean(y, LEVELS[place]), slack=0.01)
        assert last[:, place] == pytest.approx(result.mean["x"][:, place, len(y) - 1], abs=1e-4)
        assert np.isnan(result.quantiles["x"][:, place, 0, len(y) :]).all() and list(forecasts[name].times) == [len(y)]
    table = pickle.loads(pickle.dumps(result)).table()
    assert list(table["unit"][:20]) == ["a"] * 7 + ["=b"] * 12 + ["c"] and np.isfinite(table["mean_x"]).all()
    result.save(tmp_path / "panel.csv")
    assert ",'=b," in (tmp_path / "panel.csv").read_text() and "3, of 1 to 12 rows" in repr(result)


def test_a_panel_is_simulated_checked_and_plotted(tmp_path):
    timed = gpusmc.Panel([gpusmc.Series(3, time=[1, 2, 2], start=0), 5])
    first, second = gpusmc.simulate(UNIT, timed, params={"level": [0, 100]}, seed=1).values()
    assert first["x"][1] == first["x"][2] and second["y"].min() > 90 and first["x"][0] != second["x"][0]
    particle_filter = gpusmc.ParticleFilter(UNIT, 500, params={"level": [0, 100]}, seed=1)
    assert len(particle_filter.run(gpusmc.Panel([first, second])).plot(tmp_path / "units.png").axes) == 2
    for call, words in (
        (lambda: particle_filter.update([1.0]), "cannot be updated"),
        (lambda: particle_filter.run(gpusmc.Panel(UNITS)), "panel of 3 units"),
        (lambda: particle_filter.run(gpusmc.Panel([[1.0], ["bad"]])), "unit 1: "),
        (lambda: gpusmc.ParticleFilter(UNIT, 9, params={"level": LEVELS}, replicates=2).run([1.0]), "replicates=2"),
        (lambda: gpusmc.ParticleFilter(UNIT, 9, history=True).run(gpusmc.Panel(UNITS)), "not for a Panel"),
        (lambda: gpusmc.SMC2("ar1", 9).run(gpusmc.Panel(UNITS)), "a Panel goes to"),
        (lambda: gpusmc.Panel([]), "at least one"),
    ):
        with pytest.raises(gpusmc.Error, match=words):
            call()


def test_a_batch_forecasts_with_each_members_parameters():
    y = UNITS["=b"]
    paths = gpusmc.ParticleFilter(UNIT, 20_000, params={"level": [0, 1]}, seed=1).run(y).forecast(2, 4000)
    assert paths["y"].shape == (2, 4000, 2)
    for member, level in enumerate((0, 1)):
        assert_unbiased(paths["y"][member, :, 0], next_mean(y, level), slack=0.02)


SITES = MODELS / "sites.cl"
READINGS = np.random.default_rng(2).normal(0, 1.6, (10, 5))


def sites_exactly(coupling):
    noises = dict.fromkeys(("transition_covariance", "observation_covariance", "initial_covariance"), np.eye(5))
    transition = 0.7 * np.eye(5) + coupling * np.eye(5, k=-1)
    return gpusmc.LinearGaussian(transition=transition, observation=np.eye(5), initial_mean=np.zeros(5), **noises)


@pytest.mark.emulated
def test_the_block_filter_is_exact_where_blocks_do_not_meet(anywhere):
    y = READINGS.copy()
    y[4], y[6, 1] = np.nan, np.nan
    options = {"blocks": [[4, 0], [2], [1, 3]], "replicates": 16}
    result, exact = gpusmc.BlockFilter(SITES, 2100, **options, **anywhere).run(y), sites_exactly(0).filter(y)
    assert_evidence(result.log_evidence, exact.log_evidence)
    assert_unbiased(result.mean["x"], exact.mean, slack=0.02)
    assert_unbiased(result.particles["x"].mean(axis=1), exact.mean[-1], slack=0.02)
    assert (result.particles["visits"].sum(axis=-1) == 9).all() and result.mean["clock"][0] == pytest.approx(range(10))


def test_its_bias_shrinks_as_blocks_grow_and_it_goes_on_from_a_checkpoint(tmp_path):
    model = sites_exactly(0.8)
    y = np.cumsum(np.tile(READINGS, (3, 1)), axis=1) * 0.6
    exact, options = model.filter(y).log_evidence, {"params": {"coupling": 0.8, "noise": 1}, "seed": 1}
    gaps = [gpusmc.BlockFilter(SITES, 100_000, blocks=size, **options).run(y).log_evidence - exact for size in (1, 5)]
    assert abs(gaps[1]) < 0.7 < abs(gaps[0])
    whole = gpusmc.BlockFilter(SITES, 2000, blocks=2, **options)
    whole.run(y[:9])
    whole.save(tmp_path / "run.h5")
    resumed = gpusmc.load(tmp_path / "run.h5", SITES).update(y[9:])
    assert resumed.log_evidence == whole.run(y).log_evidence and resumed.forecast(2, 5)["x"].shape == (5, 2, 5)


def test_bad_blocks_and_failures(write):
    for blocks, words in (
        ([[0, 1], [1, 2, 3, 4]], "exactly once"),
        ([[0, 1, 2]], "hold 3 sites"),
        ("ab", "whole number"),
    ):
        with pytest.raises(gpusmc.Error, match=words):
            gpusmc.BlockFilter(SITES, 10, blocks=blocks)
    with pytest.raises(gpusmc.ModelError, match="log_likelihood_unit"):
        gpusmc.BlockFilter("tracking", 10, blocks=1)
    with pytest.raises(gpusmc.NumericalError, match="row 0"):
        gpusmc.BlockFilter(SITES, 10, blocks=2, params={"noise": -1}).run(READINGS)
    with pytest.warns(RuntimeWarning, match="row 0 of member 1"):
        result = gpusmc.BlockFilter(SITES, 40, blocks=2, params={"noise": [1, -1]}).run(READINGS)
    assert list(result.failed) == [False, True]
    with pytest.warns(RuntimeWarning, match="clock is not an array over the sites"):
        gpusmc.BlockFilter(write(SITES.read_text().replace("s->clock++", "s->clock += s->x[0] > 0")), 40, blocks=2).run(
            READINGS
        )


def test_a_filter_that_collapses_says_so_unless_a_better_member_does_not():
    with pytest.warns(RuntimeWarning, match="filter collapsed: its ESS was 1.0 of 1,000 at row 1"):
        result = gpusmc.ParticleFilter(UNIT, 1000, seed=1).run([0, 60.0, 36])
    assert "filter collapsed" in repr(result)
    assert not gpusmc.ParticleFilter(UNIT, 1000, params={"level": [0, 40]}, seed=1).run(UNITS["a"]).warnings
