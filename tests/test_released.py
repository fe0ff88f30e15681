"""What commit 4ea7291 offered and stored still works. It wrote everything in data/released."""

import json

import numpy as np
import pytest
import surface
from oracles import ROOT, Y, ar1, rho_posterior
from released_runs import RUNS, with_pieces
from scipy import stats

import gpusmc

pytestmark = pytest.mark.filterwarnings("ignore:the chains (disagree|mix slowly)")  # the stored ones are short
FOLDER = ROOT / "tests" / "data" / "released"


def lost(pinned, current, path):
    if not isinstance(pinned, dict) or not isinstance(current, dict):
        # An argument may gain a default.
        kept = pinned == current or (str(pinned).endswith("required") and str(current).startswith(pinned[:-8]))
        return [] if kept and current is not None else [f"{path}: was {pinned!r}, is {current!r}"]
    return [loss for name, value in pinned.items() for loss in lost(value, current.get(name), f"{path}.{name}")]


@pytest.mark.parametrize("part", surface.PARTS)
def test_nothing_public_is_lost(part):
    entries = json.loads((FOLDER / "surface.json").read_text())
    pinned = {name.partition(".")[2]: value for name, value in entries.items() if name.startswith(f"{part}.")}
    assert pinned and not lost(pinned, surface.PARTS[part](), part)


def resumed(name, file):
    return with_pieces(gpusmc.load(FOLDER / file, RUNS[name][1])).resume()


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_opens_whole(name):
    stored, table = json.loads((FOLDER / f"{name}.json").read_text())["table"], resumed(name, f"{name}-end.h5").table()
    for column, values in stored.items():
        # Nested sampling's last line described its live particles, and not the posterior.
        kept = slice(-1 if name == "nested" and column.startswith(("mean_", "var_", "ess")) else None)
        np.testing.assert_allclose(table[column][kept], np.array(values, float)[kept], 1e-9, 1e-12, err_msg=column)


def normal_evidence(data):
    return stats.multivariate_normal.logpdf(data, cov=np.eye(len(data)) + 1)


@pytest.mark.parametrize("name", RUNS)
def test_an_unfinished_run_goes_on_to_the_right_answer(name):
    result, options = resumed(name, f"{name}.h5"), RUNS[name][2]
    log_evidence, mean, spread, mode = rho_posterior()
    if name == "if2":
        assert result.log_likelihood.shape == (2, 6) and result.estimate["rho"] == pytest.approx(mode, abs=2 * spread)
    elif name in ("mcmc", "pmmh", "gibbs"):
        mean, spread = (Y.sum() / 21, 21**-0.5) if name == "mcmc" else (mean, spread)
        ((field, draws),) = result.draws.items()
        assert draws.shape == (4, RUNS[name][3][1])
        assert draws.mean() == pytest.approx(mean, abs=4 * spread / result.ess[field] ** 0.5)
    else:
        exact = {"tempering": normal_evidence(Y + 3), "ibis": normal_evidence(Y + 3), "nested": normal_evidence(Y)}
        exact = (exact | {"smc2": log_evidence}).get(name, ar1().filter(Y).log_evidence)
        # A step adds about 2 / n to the variance.
        assert result.log_evidence == pytest.approx(exact, abs=4 * (2 * result.ess.shape[-1] / options["n"]) ** 0.5)


@pytest.mark.parametrize("name", ["nested", "smc2"])
def test_waste_free_is_still_accepted_where_it_does_not_apply(name):
    kind, model, options, arguments = RUNS[name]
    options = options | {"seed": 1}
    with pytest.warns(RuntimeWarning, match="waste_free has no effect"):
        sampler = kind(model, waste_free=10, **options)
    assert sampler.run(*arguments).log_evidence == kind(model, **options).run(*arguments).log_evidence
