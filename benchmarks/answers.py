"""Does the device give exact answers, to within their Monte Carlo error? Exits with 1 if not."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import Bench, heading, row
from scipy import special, stats

import gpusmc

RUNS = 12


def filters(options: dict[str, Any], largest: int) -> Iterator[tuple[str, Any, float]]:
    unit = dict.fromkeys(("transition_covariance", "observation", "observation_covariance"), 1)
    y = gpusmc.simulate("ar1", 20, seed=1, device=options["device"], precision="single")["y"]
    exact = gpusmc.LinearGaussian(transition=0.9, initial_mean=0, initial_covariance=1 / 0.19, **unit).filter(y)
    # One tile, small tiles, and groups of large ones.
    for n in (1000, 20_000, largest):
        results = [gpusmc.ParticleFilter("ar1", n, **options | {"seed": seed}).run(y) for seed in range(RUNS)]
        yield f"filter of {n:,}: log-evidence", [result.log_evidence for result in results], exact.log_evidence
        yield f"filter of {n:,}: last mean", [result.mean["x"][-1] for result in results], exact.mean[-1, 0]


def samplers(bench: Bench, options: dict[str, Any]) -> Iterator[tuple[str, Any, float]]:
    draw, grid = np.random.default_rng(1), np.linspace(-3, 3, 201)
    x = draw.normal(size=(100, 1))
    outcome = (x[:, 0] + draw.logistic(size=100) > 0).astype(int)
    fits = special.log_expit((2 * outcome - 1) * (grid[:, None, None] + grid[:, None] * x[:, 0])).sum(axis=-1)
    exact = special.logsumexp(fits + np.add.outer(*[stats.norm.logpdf(grid, 0, 2)] * 2)) + 2 * np.log(0.03)
    model = bench.model("logistic", k=1, priors=dict.fromkeys(("intercept", "slope"), gpusmc.Prior("normal", 0, 2)))
    for proposal in ("auto", "hmc"):
        sampler = gpusmc.Tempering(model, 2000, proposal=proposal, replicates=RUNS, **options)
        yield f"tempering, {proposal}: log-evidence", sampler.run({"x": x, "outcome": outcome}).log_evidence, exact


def main() -> int:
    bench, wrong = Bench(__doc__), 0
    heading("answers", "what", "precision", "error", "in standard errors", "verdict")
    for precision in bench.precisions:
        options = bench.options | {"precision": precision}
        for name, values, exact in (*filters(options, 1_200_000), *samplers(bench, options)):
            # The logarithm of an unbiased estimate is low by half its variance.
            error = float(np.mean(values) + np.var(values) / 2 * name.endswith("evidence") - exact)
            score = error / (np.std(values, ddof=1) / RUNS**0.5 + 1e-5)
            is_right = abs(score) < stats.t.isf(1e-5, RUNS - 1)
            row(name, precision, error, float(score), "right" if is_right else "WRONG")
            wrong += not is_right
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
