"""Every scheme on given weights."""

import numpy as np
import pytest
from oracles import assert_unbiased

from gpusmc.backends.context import Context
from gpusmc.population import migration
from gpusmc.population.operations import Operations
from gpusmc.population.population import Population

SCHEMES = [
    "systematic",
    "stratified",
    "multinomial",
    "residual",
    "residual-stratified",
    "residual-systematic",
    "ssp",
    "killing",
]
LOWEST_OFFSET, HIGHEST_OFFSET = 64, 2**31 - 64


def ancestors(options, weights, scheme="systematic", draws=None, repeats=1, offset=None):
    draws = draws or len(weights)
    population = Population(Context(**options), len(weights), 0, members=repeats, resampling=scheme, draws=draws)
    with np.errstate(divide="ignore"):
        population.set_log_weights(0, np.tile(np.log(weights), (repeats, 1)))
    operations = Operations(population, [])
    operations.plan(0, draws)
    if offset is not None:
        status = population.status.get()
        status["offset"] = offset
        population.status.set(status)
    migration.count_offspring(operations.phases, 1)
    return operations.parents(draws).get()


def offspring(parents, n):
    return np.array([np.bincount(row, minlength=n) for row in parents])


@pytest.mark.parametrize("offset", [LOWEST_OFFSET, HIGHEST_OFFSET])
def test_extreme_offsets(on, offset):
    for n in (10, 1_000_003):
        np.testing.assert_array_equal(ancestors(on, np.ones(n), offset=offset)[0], np.arange(n))
    assert ancestors(on, [0, 0.5, 0.5, 0], offset=offset)[0].tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize("offset", [LOWEST_OFFSET, HIGHEST_OFFSET])
def test_shares_that_end_on_a_whole_number_at_the_ends_of_tiles(on, offset):
    """Whole shares leave no room for rounding, and each tile begins and ends with a particle of no weight."""
    weights = 2 ** np.random.default_rng(0).integers(0, 7, (30, 512)) * (np.arange(512) % 511 > 0)
    weights[[0, 11, 12, 29]] = 0
    weights = weights.ravel()
    # Logarithms of single precision are off by up to 2^-23, so only then may a boundary move.
    found = offspring(ancestors(on, weights, draws=int(weights.sum()), offset=offset), len(weights))[0]
    assert not found[weights == 0].any() and np.abs(found - weights).max() <= (on["precision"] == "single")


@pytest.mark.emulated
@pytest.mark.parametrize("scheme", SCHEMES)
def test_zero_weights_are_never_chosen(anywhere, scheme):
    parents = ancestors(anywhere, np.arange(2**20) % 2 == 0, scheme)[0]
    assert not (parents % 2).any() and parents.max() > 0.99 * 2**20


@pytest.mark.emulated
@pytest.mark.parametrize("scheme", SCHEMES)
def test_offspring_are_unbiased(anywhere, scheme):
    counts = offspring(ancestors(anywhere, [0.1, 0.2, 0.3, 0.4], scheme, repeats=2000), 4)
    assert_unbiased(counts, [0.4, 0.8, 1.2, 1.6])
    if scheme == "multinomial":
        assert_unbiased((counts - [0.4, 0.8, 1.2, 1.6]) ** 2, [0.36, 0.64, 0.84, 0.96])
    else:
        np.testing.assert_array_equal(ancestors(anywhere, np.ones(3001), scheme)[0], np.arange(3001))
    weights = np.random.default_rng(0).exponential(size=2500) * np.linspace(0.1, 2, 2500)
    groups = offspring(ancestors(anywhere, weights, scheme, repeats=60), 2500).reshape(60, 25, 100).sum(axis=2)
    assert_unbiased(groups, (weights / weights.mean()).reshape(25, 100).sum(axis=1), slack=0.15)


@pytest.mark.emulated
@pytest.mark.parametrize("scheme", SCHEMES)
def test_properties_on_random_weights(anywhere, scheme):
    draw = np.random.default_rng(1)
    for n in (1, 2, 31, 511, 512, 513, 1024, 1025, 4097):
        for spread in (0.1, 3, 300):
            weights = np.exp(spread * (scores := draw.normal(size=n)) - spread * scores.max()) * (draw.random(n) < 0.7)
            weights[scores.argmax()] = 1
            draws = n if scheme == "killing" else int(draw.choice([1, n, n // 3 + 1, 3 * n + 1]))
            parents = ancestors(anywhere, weights, scheme, draws)
            gaps = offspring(parents, n)[0] - draws * weights / weights.sum()
            assert (np.diff(parents) >= 0).all() and weights[parents].all()
            below, above = {"stratified": (2, 2), "residual-stratified": (1, 2), "residual": (1, np.inf)}.get(
                scheme, (1, 1)
            )
            assert scheme in ("multinomial", "killing") or (-below - 0.01 < gaps.min() and gaps.max() < above + 0.01)
