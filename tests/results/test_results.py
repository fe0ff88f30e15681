"""Results as text, tables, files and plots; and the comparison of precisions."""

import io
import json

import h5py
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from oracles import NORMAL_MEAN, ONLY_RHO, Y

import gpusmc
from gpusmc.io import export

MAKERS = {
    "filter": lambda: gpusmc.ParticleFilter("ar1", 500, quantiles=[0.05, 0.95], seed=3).run(Y),
    "batch": lambda: gpusmc.ParticleFilter("tracking", 500, replicates=2, seed=3).run(np.ones((4, 2))),
    "paths": lambda: gpusmc.ParticleFilter("ar1", 500, history=True, seed=3).run(Y).smooth(40),
    "simulation": lambda: gpusmc.simulate("ar1", 20, seed=3),
    "sampler": lambda: gpusmc.Tempering(NORMAL_MEAN, 500, seed=3).run(Y),
    "chains": lambda: gpusmc.PMMH("ar1", 64, params=ONLY_RHO, seed=3).run(Y, 400, 200),
    "search": lambda: gpusmc.IF2("ar1", 100, steps={"rho": 0.2}, scales={"rho": "logit"}, seed=3).run(Y, 5),
    "comparison": lambda: gpusmc.compare("ar1", Y, 500, seed=3),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_every_result_can_be_shown_saved_and_drawn(tmp_path, kind):
    result = MAKERS[kind]()
    assert "seed 3" in str(result) and "<table>" in result._repr_html_()
    frame = result.to_frame()
    for suffix in ("csv", "json", "h5"):
        result.save(tmp_path / f"out.{suffix}")
    last = frame.columns[-1]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[last], frame[last])
    stored = json.loads((tmp_path / "out.json").read_text())
    with h5py.File(tmp_path / "out.h5") as file:
        np.testing.assert_array_equal(file[last], frame[last])
        assert (
            json.loads(file.attrs["description"])
            == stored["description"]
            == json.loads((tmp_path / "out.csv.json").read_text())
        )
    assert {"model_hash", "options", "seed", "device", "version"} <= stored["description"].keys()
    pyplot.close(result.plot(tmp_path / "out.png"))
    assert pyplot.imread(tmp_path / "out.png").std() > 0.02


def test_arviz_gets_equally_weighted_draws():
    result = gpusmc.Tempering(NORMAL_MEAN, 20_000, schedule=[1], moves=0, seed=1).run([2.0])
    assert float(result.to_arviz().posterior["mean"].mean()) == pytest.approx(1, abs=4 * (1 / result.ess[0]) ** 0.5)
    assert MAKERS["chains"]().to_arviz().posterior["rho"].shape == (4, 400)


def test_text_in_a_table_is_never_a_formula():
    export.write_csv(out := io.StringIO(), {"=name": np.array(["=1+1", "plain"]), "x": np.array([-1.5, 2])})
    assert out.getvalue() == "'=name,x\n'=1+1,-1.5\nplain,2.0\n"


DRIFTING = """
struct State { real x; };
struct Data { real y; };
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = 1e8; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) { s->x += normal_rng(rng, 0, 1); }
real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, s->x - 1e8, 1); }
"""


def test_compare_tells_safe_from_unsafe(write):
    assert "is safe" in str(gpusmc.compare("ar1", Y, 2000, seed=1))
    assert "NOT safe" in str(gpusmc.compare(write(DRIFTING), Y, 2000, seed=1))
    assert gpusmc.compare("ar1", Y, 2000, devices=[None, "host"], seed=1).safe
