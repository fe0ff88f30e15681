"""Particles that share a vector keep their own branches, loops and random numbers."""

import numpy as np
import pytest
from oracles import assert_unbiased
from scipy import stats

import gpusmc


def model(state, transition, helpers="", params="int steps = 3;"):
    return f"""struct State {{ {state} }};
struct Params {{ {params} }};
{helpers}
void init(State *s, const Params *p, const Data *d, Rng *rng) {{ State zero = {{0}}; *s = zero; }}
void transition(State *s, const Params *p, const Data *d, Rng *rng) {{ {transition} }}
real log_likelihood(const State *s, const Params *p, const Data *d) {{ return 0; }}
"""


BRANCHES = """
s->k = discrete_range_rng(rng, -1, 6);
switch (s->k + 1) {
    case 0: s->a = 1;
    case SECOND: case SECOND + 1: s->a += 10; break;
    default: s->a = 100;
    case 5: switch (s->k) { case 4: s->a += 1000; break; case 3: s->a += 2000; } s->a += 5; break;
    case 7: if (s->a == 0) break; s->a = -1;
}
for (int j = 0; j < 3; j++) { if (j != 1) switch (s->k - j) { case 0: continue; } else s->b += 50; s->b++; }
if (s->k == 0) s->c = 3; else if (s->k == SECOND || s->k == 5) s->c = s->k != 5 ? 4 : 6; else s->c = -s->k == 1;
"""


@pytest.mark.emulated
def test_switches_and_chains_of_comparisons(anywhere, write):
    path = write(model("int k, a, b, c;", BRANCHES, "enum { FIRST, SECOND };"))
    found = gpusmc.ParticleFilter(path, 500, **anywhere).run(np.zeros(2)).particles
    expected = {
        "a": [11, 10, 10, 105, 2105, 1005, 105, 0],
        "b": [53, 52, 53, 52, 53, 53, 53, 53],
        "c": [1, 3, 4, 0, 0, 0, 6, 0],
    }
    assert set(found["k"]) == set(range(-1, 7))
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], np.array(values)[found["k"] + 1], err_msg=name)


DRAW = "normal_rng(rng, 0, 1)"


def test_pooled_draws_are_independent_normals(anywhere, write):
    """Half the particles skip the helper's draw."""
    helpers = f"#define MORE {DRAW}\nreal maybe(real x, Rng *rng) {{ if (x > 0) return x; return fabs({DRAW}); }}"
    text = f"for (int j = 0; j < 10; j++) s->x[j] = {DRAW}; maybe(s->x[0], rng); s->x[10] = {DRAW}; s->x[11] = MORE;"
    particle_filter = gpusmc.ParticleFilter(write(model("real x[12];", text, helpers)), 20_003, **anywhere)
    x = np.hstack([particle_filter.update(np.zeros(rows)).particles["x"] for rows in (2, 1)]).astype(float)
    assert stats.kstest(x.ravel(), "norm").pvalue > 1e-4
    assert len(np.unique(x)) > 0.97 * x.size  # floats coincide by chance
    # Between coordinates and rows; then between particles that share a block of random words, or a pair.
    assert_unbiased(x[:, :, None] * x[:, None, :], np.eye(24))
    for gap in (1, 32, 64, 512):
        assert_unbiased(np.hstack([x[gap:] * x[:-gap], (x[gap:] ** 2 - 1) * (x[:-gap] ** 2 - 1)]), 0)


def test_a_parameter_that_bounds_a_loop(anywhere, write):
    path = write(model("real x; int trips;", f"for (int k = 0; k < p->steps; k++) {{ s->x += {DRAW}; s->trips++; }}"))
    for steps in (5, [2, 200]):
        result = gpusmc.ParticleFilter(path, 4000, params={"steps": steps}, **anywhere).run(np.zeros(2))
        np.testing.assert_array_equal(result.mean["trips"][..., 1], steps)
        np.testing.assert_allclose(result.var["x"][..., 1], steps, rtol=4 * (2 / 4000) ** 0.5)


def test_a_chain_keeps_the_loop_length_that_it_starts_with(write):
    text = model("int trips;", "for (int k = 0; k < p->steps; k++) s->trips++;", params="real a; int steps = 3;")
    counting = gpusmc.Model(
        write(text.replace("return 0;", "return s->trips;")), priors={"a": gpusmc.Prior("normal", 0, 1)}
    )
    result = gpusmc.PMMH(counting, 4, chains=1, start={"steps": 7}, seed=1).run(np.zeros(2), 2, 0)
    np.testing.assert_allclose(result.log_likelihood, 7)


@pytest.mark.emulated
def test_loops_of_varying_length_and_arrays_indexed_by_the_particle(anywhere, write):
    text = f"do s->x = {DRAW}; while (s->x < 1); while (uniform_rng(rng, 0, 1) < 0.75) s->bins[s->trips++ % 12]++;"
    path = write(model("real x; int trips, bins[12];", text))
    found = gpusmc.ParticleFilter(path, 20_003, **anywhere).run(np.zeros(2)).particles
    assert stats.kstest(found["x"], stats.truncnorm(1, np.inf).cdf).pvalue > 1e-4
    assert_unbiased(np.column_stack([found["trips"], found["trips"] == 0]), [3, 0.25])
    np.testing.assert_array_equal(found["bins"], (found["trips"][:, None] + 11 - np.arange(12)) // 12)
    assert not gpusmc.check(path, **anywhere).scalar
