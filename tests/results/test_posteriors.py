"""What comes after a fit: predictions, pointwise log-likelihoods, ArviZ, files, thinning and interrupted chains."""

import signal

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from oracles import NORMAL_MEAN, Regression, Y, assert_unbiased
from scipy import stats

import gpusmc
from gpusmc.cli import main

CASE = Regression(4, 40)


@pytest.fixture(scope="module", params=["particles", "chains"])
def fit(request):
    if request.param == "chains":
        return gpusmc.MCMC(CASE.model, seed=1).run(CASE.data)
    return gpusmc.Tempering(CASE.model, 4000, seed=1).run(CASE.data)


def test_predictions_for_new_rows(fit):
    x = np.array([[1.0, 0, 2, -1], [3, 3, -3, 3]])
    drawn = fit.predict(2000, {"x": x})["y"]
    shape, _, scale = CASE.variance.args
    law = stats.t(2 * shape, x @ CASE.mean, np.sqrt(scale / shape * (1 + np.diag(x @ CASE.covariance @ x.T))))
    assert min(stats.kstest(each, "uniform").pvalue for each in law.cdf(drawn).T) > 1e-4
    assert fit.predict(5)["y"].shape == (5, 40)
    with pytest.raises(gpusmc.OptionError, match="reads x"):
        fit.predict(5, 10)


def test_pointwise_log_likelihoods(fit):
    draws = getattr(fit, "draws", None) or fit.particles
    exact = stats.norm.logpdf(CASE.data["y"], draws["slopes"] @ CASE.data["x"].T, np.sqrt(draws["variance"])[..., None])
    np.testing.assert_allclose(fit.pointwise_log_likelihood(), exact, rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_leaves_one_out(fit):
    x, y = CASE.data["x"], CASE.data["y"]
    shape, tree = np.eye(40) + 100 * x @ x.T, fit.to_arviz()
    rest = [np.delete(np.arange(40), row) for row in range(40)]
    exact = sum(CASE.evidence - stats.multivariate_t.logpdf(y[k], shape=shape[np.ix_(k, k)], df=4) for k in rest)
    assert {"posterior", "log_likelihood", "posterior_predictive", "observed_data", "constant_data"} <= {*tree.children}
    # Each row's estimate has a variance of about that of its log-likelihood over the effective draws.
    error = np.sqrt(fit.pointwise_log_likelihood().reshape(-1, 40).var(axis=0)).sum() / 1000**0.5
    assert arviz_stats.loo(tree).elpd == pytest.approx(exact, abs=4 * error)


def test_draws_in_a_file(fit, tmp_path):
    fit.save_draws(tmp_path / "draws.csv")
    table, draws = pd.read_csv(tmp_path / "draws.csv"), getattr(fit, "draws", None) or fit.particles
    np.testing.assert_allclose(table["variance"], draws["variance"].ravel())
    assert table["weight"].sum() == pytest.approx(1)


def test_simulating_a_static_model(anywhere):
    params = {"slopes": [1, 2, 0, 0], "variance": 4}
    made = gpusmc.simulate(CASE.model, {"x": CASE.data["x"]}, params=params, replicates=100, **anywhere)
    assert stats.kstest(np.ravel(made["y"] - CASE.data["x"] @ params["slopes"]) / 2, "norm").pvalue > 1e-4


def test_thinning_keeps_every_so_many():
    whole, thinned = (gpusmc.MCMC(NORMAL_MEAN, seed=1).run(Y, 600 // thin, 100, thin=thin) for thin in (1, 3))
    np.testing.assert_array_equal(thinned.draws["mean"], whole.draws["mean"][:, 2::3])


def test_chains_need_neither_data_nor_draws_from_the_prior(write):
    path = write(
        """struct Params { real mean; };
        real log_prior(const Params *p) { return 0; }
        real log_likelihood(const Params *p, const Data *d) { return normal_lpdf(p->y[0], p->mean, 1); }"""
    )
    model = gpusmc.Model(path, tables={"y": [7.0]})
    assert_unbiased(gpusmc.MCMC(model, chains=8, start={"mean": 0}, seed=1).run(None).draws["mean"].mean(axis=1), 7)
    with pytest.raises(gpusmc.ModelError, match="no start="):
        gpusmc.MCMC(model)


@pytest.fixture
def interrupted(monkeypatch):
    """Ctrl-C, once there are 300 draws after a warm-up of 100."""
    take = gpusmc.MCMC._take

    def until_then(chains, *arguments):
        take(chains, *arguments)
        if len(chains._trace) >= 400:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(gpusmc.MCMC, "_take", until_then)


def test_the_draws_so_far(interrupted, tmp_path, capsys):
    chains = gpusmc.MCMC(NORMAL_MEAN, seed=1)
    with pytest.raises(KeyboardInterrupt):
        chains.run(Y, 1_000_000, 100)
    assert 300 <= chains.result().draws["mean"].shape[1] < 1_000_000
    np.savetxt(tmp_path / "y.txt", Y)
    line = f"sample {NORMAL_MEAN} {tmp_path}/y.txt --method mcmc --draws 1e6 --warmup 100 --save-draws {tmp_path}/d.csv"
    assert main(line.split()) == 130 and "R-hat" in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / "d.csv")) >= 1200
