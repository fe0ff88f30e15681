"""Tempering on a four-component mixture, at an equal number of likelihood evaluations."""

import warnings
from functools import partial

import numpy as np
from harness import Bench, heading, row, share

import gpusmc


def score(sampler: gpusmc.Tempering, rows: int, calls: int) -> float:
    """The prior and likelihood alone."""
    for _ in range(calls):
        sampler._mover.score(rows)
    return sampler._cloud.total(sampler._cloud.likelihood)


def main() -> None:
    warnings.filterwarnings("ignore", "the particles mix poorly")  # the work is fixed, to match the peers
    bench, draw = Bench(__doc__), np.random.default_rng(1)
    data = draw.normal(draw.choice([-3, 0, 3, 6], 100), 0.5**0.5)
    model = bench.model("mixture", k=4, centre=float(data.min() + data.max()) / 2, width=float(np.ptp(data)))
    work = {"n": 500 if bench.quick else 10_000, "stages": 20, "moves": 10}
    calls, schedule = work["stages"] * work["moves"] + 1, np.linspace(0, 1, work["stages"] + 1) ** 4
    unit = 1e9 / work["n"] / calls / len(data)
    slow = bench.peer("particles", "tempering", data, **work)["seconds"] * unit
    columns = (
        "gpusmc, whole run",
        "floor / gpusmc",
        "JAX, likelihood alone",
        "BlackJAX",
        "particles",
        "× JAX",
        "× BlackJAX",
        "× particles",
    )
    heading("mixture: ns per particle-row", "precision", *columns, "compile, s")
    for precision in bench.precisions:
        sampler = gpusmc.Tempering(
            model, work["n"], schedule=schedule, moves=work["moves"], precision=precision, **bench.options
        )
        own = bench.time(lambda sampler=sampler: sampler.run(data).log_evidence)
        floor = bench.time(partial(score, sampler, len(data), calls))["seconds"] * unit
        bare = (
            bench.peer("jax", "likelihood_calls", data, n=work["n"], calls=calls, precision=precision)["seconds"] * unit
        )
        peers = (bare, bench.peer("jax", "tempering", data, precision=precision, **work)["seconds"] * unit, slow)
        ours = own["seconds"] * unit
        row(precision, ours, share(floor, ours), *peers, *(peer / ours for peer in peers), round(own["compile"], 1))


if __name__ == "__main__":
    main()
