"""Weights, evidence and failures, on a model whose log-weights are the data."""

import numpy as np
import pytest
from scipy import special

import gpusmc
from gpusmc.population.gains import search_gain

GIVEN = """
struct State { int index; real x; };
struct Params { real extra = 0; };
struct Data { real log_weight[2]; };
void init(State *s, const Params *p, const Data *d, Rng *rng) {
    s->index = rng->particle;
    s->x = normal_rng(rng, 1e4, 0.1);
}
void transition(State *s, const Params *p, const Data *d, Rng *rng) { s->x += normal_rng(rng, 0, 0.01); }
real log_likelihood(const State *s, const Params *p, const Data *d) {
    real value = s->index == 1 ? d->log_weight[1] : d->log_weight[0];
    return (value == -1 ? -INFINITY : value == -2 ? INFINITY : value == -3 ? NAN : value)
         + (d->t == 1 ? log1p(p->extra) : 0);
}
"""
ZERO, INFINITE, NOT_A_NUMBER = -1, -2, -3


@pytest.fixture
def run(on, write):
    model = gpusmc.Model(write(GIVEN))
    return lambda rows, n=2, **options: gpusmc.ParticleFilter(model, n, **{"ess_threshold": 0, **on, **options}).run(
        np.array(rows, float)
    )


def test_evidence_without_resampling(run):
    assert np.exp(run(np.log([[1, 3], [2, 4]])).log_evidence) == pytest.approx(7, rel=1e-6)
    result = run([[0, -2000], [-2000, 0]])
    assert result.log_evidence == pytest.approx(-2000, abs=1e-3)
    np.testing.assert_allclose(result.weights, 0.5, atol=1e-4)


@pytest.mark.parametrize("code", [INFINITE, NOT_A_NUMBER])
def test_an_invalid_weight_is_named(run, code):
    with pytest.raises(gpusmc.NumericalError, match=r"row 2: particle 1 .*index = 1, x = \d"):
        run([[0, 0], [0, 0], [0, code], [0, 0]], n=3000)


def test_every_weight_zero(run):
    with pytest.warns(RuntimeWarning, match="row 1"):
        result = run([[0, 0], [ZERO, ZERO], [0, 0]], n=3000)
    assert result.log_evidence == -np.inf and result.failed
    assert result.ess.tolist() == [3000, 0, 0] and not result.weights.any()


def test_a_failed_member_leaves_the_others_alone(run):
    rows = [[0, 1]] * 3
    with pytest.warns(RuntimeWarning, match="row 1 of member"):
        mixed = run(rows, n=300, params={"extra": [0, -1, -2, 0]}, ess_threshold=1)
    healthy = run(rows, n=300, params={"extra": [0, 0, 0, 0]}, ess_threshold=1)
    assert mixed.failed.tolist() == [False, True, True, False]
    assert mixed.log_evidence[1] == -np.inf and np.isnan(mixed.log_evidence[2])
    np.testing.assert_array_equal(mixed.particles["x"][[0, 3]], healthy.particles["x"][[0, 3]])
    assert not np.array_equal(*healthy.particles["x"][:2])


def test_sizes_and_thresholds(run):
    assert run([[0, 5]] * 3, n=1, ess_threshold=1).ess.tolist() == [1, 1, 1]
    assert not run([[0, 50]] * 3, n=10).resampled.any()
    assert run([[0, 0]] * 3, n=10, ess_threshold=1).resampled.all()
    with pytest.raises(gpusmc.OptionError, match="ess_threshold"):
        run([[0, 0]], ess_threshold=1.5)
    with pytest.raises(gpusmc.DataError, match="no rows"):
        run(np.zeros((0, 2)))
    with pytest.raises(gpusmc.DeviceError, match="would need"):
        run([[0, 0]], n=2**30, replicates=1000)


def test_a_large_mean_does_not_cancel_the_variance(run):
    result = run([[0, 0]], n=100_000)
    assert result.var["x"][0] == pytest.approx(result.particles["x"].astype(float).var(), rel=1e-3)
    assert result.var["x"][0] == pytest.approx(0.01, rel=5 * (2 / 100_000) ** 0.5)


@pytest.mark.filterwarnings("ignore:the filter collapsed")
def test_clones_of_one_ancestor_diverge(run):
    result = run([[ZERO, 0], [0, 0]], n=20_000, ess_threshold=0.5)
    assert (result.particles["index"] == 1).all()
    assert result.particles["x"].astype(float).std() == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_the_search_for_a_gain(real):
    draw, real = np.random.default_rng(0), np.dtype(real)
    for _ in range(100):
        scores = -np.abs(draw.standard_t(draw.choice([1, 3, 30]), 300)) * 10 ** draw.uniform(-2, 25)

        def sizes_after(gains, scores=scores):
            return 1 / (special.softmax(np.outer(gains, scores), axis=1) ** 2).sum(axis=1)

        wanted = draw.uniform(10, 290)
        gain = search_gain(sizes_after, 0.5, wanted, real, draw.choice([0, 10 ** draw.uniform(-20, 0)]))
        size = sizes_after([gain])[0]
        assert size >= wanted if gain == 0.5 else size == pytest.approx(wanted, rel=1e-3)
    assert 0 < search_gain(np.ones_like, 1, 2, real) < 1e-36
