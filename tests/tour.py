"""Tiny runs that between them launch every kernel. The GPU checks compile these, and run them under Oclgrind."""

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gpusmc
from gpusmc.inference import pmmh
from gpusmc.population import migration, operations, tree
from gpusmc.samplers import prior_check, starts
from gpusmc.samplers.moves import funnels, launching
from gpusmc.smoothers import history

MODELS = Path(__file__).parent / "models"
EVERYTHING, Y = MODELS / "everything.cl", [0.3, -1.2, 0.8]
# Several tiles, so that each phase is a launch of its own; and few enough for one team to do all.
LARGE, SMALL = 1100, 70


def schemes(**options):
    for scheme in ("stratified", "residual", "ssp", "killing", "branching"):
        gpusmc.ParticleFilter("ar1", 1100, resampling=scheme, ess_threshold=1, **options).run(Y[:2])


def filters(**options):
    with patch.object(tree, "GPU_TOP", 2), patch.object(operations, "QUANTILE_SPAN", 600):
        tracking = gpusmc.ParticleFilter("tracking", LARGE, ess_threshold=1, **options)
        tracking.run(np.ones((2, 2))).forecast(1, SMALL)
        tracking._filters.operations.quantiles([0.5], 0, 1)
    gpusmc.ParticleFilter(
        EVERYTHING, SMALL, kind="auxiliary", replicates=2, monitors="square", quantiles=[0.5], **options
    ).run(Y)
    sir = gpusmc.Series([3, 8], time=[1, 2], start=0, max_step=0.5)
    gpusmc.ParticleFilter(Path(__file__).parents[1] / "examples/models/sir.cl", SMALL, **options).run(sir)
    gpusmc.IF2("ar1", SMALL, steps={"rho": 0.1}, evaluations=2, **options).run(Y[:2], 2)


def studies(**options):
    panel, unit = gpusmc.Panel([Y[:1], gpusmc.Series(Y[:2], time=[0, 0])]), MODELS / "unit.cl"
    gpusmc.ParticleFilter(unit, SMALL, score="sd", **options).run(panel)
    gpusmc.ParticleFilter(unit, SMALL, score="sd", **options).run(gpusmc.Panel([Y[:1], Y[:2]]))
    gpusmc.BlockFilter(MODELS / "sites.cl", LARGE, blocks=3, **options).run(np.ones((2, 5)))
    gpusmc.IF2(unit, SMALL, steps={"level": 0.1}, specific=["level"], evaluations=2, **options).run(panel, 1)
    model = gpusmc.Model(unit, priors={"level": gpusmc.Prior("normal", 0, 1)})
    gpusmc.PMMH(model, 8, chains=1, specific=["level"], correlation=0.5, **options).run(panel, 1, 0)


def smoothers(**options):
    result = gpusmc.ParticleFilter(EVERYTHING, SMALL, qmc=True, history=True, **options).run(Y[:2])
    for method in ("mcmc", "rejection", "qmc"):
        result.smooth(3, method)
    small = gpusmc.ParticleFilter(EVERYTHING, 5, history=True, **options).run(Y[:2])
    small.two_filter(small)
    for method in ("paris", "quadratic"):
        gpusmc.ParticleFilter(EVERYTHING, 9, additive={"sums": 2}, additive_method=method, lag=1, **options).run(Y[:2])
    pruning = gpusmc.ParticleFilter(EVERYTHING, 9, history="paths", resampling="multinomial", variance=True, **options)
    with patch.object(history, "PRUNE_EVERY", 3):
        pruned = pruning.run([0, 9, 0])
    pruned.smooth(2, "ancestry")


def samplers(**options):
    model = MODELS / "normal_mean.cl"
    gpusmc.Tempering(model, SMALL, waste_free=5, monitors="square", **options).run([1.0, np.nan])
    gpusmc.IBIS(model, SMALL, moves=6, ess_threshold=1, **options).run(Y[:2])
    assert gpusmc.log_density(model, Y, {"mean": [0, 1]}, **options).gradient["mean"][1] < 0
    regression, rows = gpusmc.Model(MODELS / "regression.cl", k=1, spread=10), {"x": [[1.0], [2.0]], "y": [1.0, 2.5]}
    with patch.object(funnels, "LEAST_WIDENING", -1):
        gpusmc.Tempering(regression, 2 * SMALL, schedule=[1e-3, 1], moves=2, **options).run(rows).predict(2)
    with patch.object(launching, "SHARED_ROWS", 1):
        gpusmc.MCMC(regression, chains=2, **options).run(rows, 1, 1).pointwise_log_likelihood()
    bits = gpusmc.Model(MODELS / "bits.cl", priors={"bit": gpusmc.Prior("bernoulli", 0.5)})
    gpusmc.Tempering(bits, SMALL, schedule=[1], proposal="binary", moves=1, **options).run()
    sampler = gpusmc.Sampler(EVERYTHING, SMALL, data=Y, **options).init("first_row").mcmc("coin")
    sampler.iterate()
    sampler.resize(1100)
    # Transfers between ranks, without MPI.
    operations, context = sampler._cloud.operations, sampler._context
    operations.count_offspring(0)
    migration.deliver(
        operations.population,
        operations.kernels,
        migration.packed(operations.population, operations.kernels, 0, 5, 1090),
        1,
        5,
        1090,
    )
    context.finish()


def inference(**options):
    gpusmc.SMC2("ar1", 3, n_states=8, ess_threshold=1, moves=1, least_acceptance=0, **options).run(Y[:2])
    with patch.object(pmmh, "steps_ahead", lambda bank: 2):
        gpusmc.PMMH("ar1", 8, chains=1, **options).run(Y[:2], 3, 0)
    gpusmc.ParticleGibbs("ar1", 8, chains=1, moves=1, **options).run(Y[:2], 2, 0)


STOPS = {stop.__name__: stop for stop in (schemes, filters, studies, smoothers, samplers, inference)}


def visit(name, **options):
    # Launching a kernel again and again shows nothing new, and a simulator is slow.
    with (
        warnings.catch_warnings(),
        patch.object(starts, "CANDIDATES", 1),
        patch.multiple(prior_check, DRAWS=8, MOST_STEPS=8),
    ):
        warnings.simplefilter("ignore", RuntimeWarning)  # of so few particles
        STOPS[name](seed=1, **options)


if __name__ == "__main__":
    visit(sys.argv[1], device=sys.argv[2], precision="single")
    print("visited")
