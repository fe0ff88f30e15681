"""Two published epidemic studies beside pypomp, on its data; the cost of a count; one live update; and blocks' bias."""

import warnings
from typing import Any

import numpy as np
from harness import Bench, heading, row, simulated

import gpusmc


def gathered(values: dict[str, Any]) -> dict[str, Any]:
    """pypomp's numbered parameters and its initial shares, as the cholera model's arrays."""
    arrays = {name: [f"{name}{k}" for k in range(1, 7)] for name in ("bs", "omegas")}
    arrays["shares"] = ["S_0", "I_0", "Y_0", "R1_0", "R2_0", "R3_0"]
    if "bs1" not in values:
        return values
    return {name: [values.pop(part) for part in parts] for name, parts in arrays.items()} | values


def studies(bench: Bench) -> None:
    heading(
        "Published studies: seconds for one filter",
        "study",
        "precision",
        "gpusmc",
        "pypomp",
        "× pypomp",
        "compile, s",
        "log-likelihoods",
    )
    for name, n, step in (("measles", 2000, 1 / 365.25), ("cholera", 5000, 1 / 240)):
        for precision in bench.precisions:
            peer = bench.peer("pypomp", name, [], n=n, precision=precision)
            data = gpusmc.Series(
                peer["rows"], start=peer["start"], max_step=step, covariates=peer["covariates"], read_at="start"
            )
            filtering = gpusmc.ParticleFilter(
                bench.model(name),
                n,
                params=gathered(peer["params"]),
                ess_threshold=1,
                precision=precision,
                **bench.options,
            )
            own = bench.time(lambda run=filtering.run, data=data: run(data).log_evidence)
            compiling, found = (
                f"{own['compile']:.1f}, {peer['compile']:.1f}",
                f"{own['value']:.1f}, {peer['value']:.1f}",
            )
            row(name, precision, own["seconds"], peer["seconds"], peer["seconds"] / own["seconds"], compiling, found)


def counts(bench: Bench) -> None:
    means, data = (0.1, 3, 9, 30, 300, 10**6), gpusmc.Series(np.zeros(3), max_step=0.1 if bench.quick else 0.005)
    heading("Draws: ns each, with every core at work", "draw", "precision", *(f"mean {mean:,}" for mean in means))
    for draw in ("binomial_rng(rng, 12.5 * mean, 0.08 * s->one)", "poisson_rng(rng, mean)", "gamma_rng(rng, mean, 1)"):
        for precision in bench.precisions:
            model, options = bench.model("draws", draw=draw), {"precision": precision, **bench.options}
            filters = (gpusmc.ParticleFilter(model, 2**14, params={"mean": mean}, **options) for mean in means)
            seconds = [bench.time(lambda run=each.run: run(data).seed)["seconds"] for each in filters]
            row(draw.partition("_")[0], precision, *(each * 1e9 / 2**15 * data.max_step for each in seconds))


def live(bench: Bench) -> None:
    data = simulated("tracking", 200 if bench.quick else 1000)
    heading(
        "One update of 2,000 tracked particles, with its mean read", "precision", "µs", "µs for a row of a run", "rows"
    )
    for precision in bench.precisions:
        tracker = gpusmc.ParticleFilter("tracking", 2000, precision=precision, **bench.options)

        def follow(tracker: gpusmc.ParticleFilter = tracker) -> float:
            result = tracker.run(data[:1])
            for seen in data[1:]:
                result = tracker.update(seen)
                latest = result.mean["position"][-1]
            return float(latest[0])

        each, whole = (
            bench.time(job)["seconds"] * 1e6 / len(data) for job in (follow, lambda run=tracker.run: run(data).seed)
        )
        row(precision, each, whole, each / whole)


def sites(bench: Bench) -> None:
    model, n, one = bench.model("ring"), 500 if bench.quick else 10_000, np.eye(40)
    options = {"precision": bench.precisions[0], **bench.options}
    y, noises = (
        gpusmc.simulate(model, 50, **options)["y"],
        dict.fromkeys(("transition_covariance", "observation_covariance", "initial_covariance"), one),
    )
    pull = 0.5 * one + 0.2 * (np.roll(one, 1, 0) + np.roll(one, -1, 0))
    exact = gpusmc.LinearGaussian(transition=pull, observation=one, initial_mean=np.zeros(40), **noises).filter(y)
    heading(
        f"A ring of 40 sites over 50 rows, {n:,} particles: error of the log-likelihood",
        "sites in a block",
        "mean",
        "sd",
    )
    for size in (1, 2, 4, 8, 40):
        errors = (
            gpusmc.BlockFilter(model, n, blocks=size, replicates=4, **options).run(y).log_evidence - exact.log_evidence
        )
        row(size, errors.mean(), errors.std(ddof=1))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the filter collapsed")  # the work is fixed, to compare the times
    settings = Bench(__doc__)
    for part in (counts, live, sites) if settings.arguments.no_peers else (studies, counts, live, sites):
        part(settings)
