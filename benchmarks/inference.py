"""PMMH beside particles; a batch beside one large filter; and a batch of epidemics beside pypomp."""

import numpy as np
from harness import EXAMPLES, Bench, heading, nile, row, share

import gpusmc


def pmmh(bench: Bench) -> None:
    model, data, steps = bench.model("local_level"), nile(), 100 if bench.quick else 4000
    slow = bench.peer("particles", "pmmh", data, n=256, draws=100)["seconds"] / 100 * 1e6
    heading(
        "PMMH with 256 particles: µs per draw",
        "chains",
        "precision",
        "gpusmc",
        "floor / gpusmc",
        "particles",
        "× particles",
    )
    for chains in (1, 2, 8):
        for precision in bench.precisions:
            sampler = gpusmc.PMMH(model, 256, chains=chains, precision=precision, **bench.options)
            seconds = bench.time(lambda run=sampler.run: run(data, steps // 2, steps // 2).seed)["seconds"]
            ours, floor = seconds / steps / chains * 1e6, bench.floor(model, data, precision) * 256 * len(data) / 1000
            row(chains, precision, ours, share(floor, ours), slow, slow / ours)


def batch(bench: Bench) -> None:
    model, data, size = bench.model("local_level"), nile(), 30 if bench.quick else 1000
    heading(
        "local level: ns per particle-step",
        "precision",
        f"{size:,} filters of {size:,}",
        f"one of {size**2:,}",
        "floor",
    )
    for precision in bench.precisions:
        shapes = ({"n": size, "replicates": size}, {"n": size**2})
        filters = [gpusmc.ParticleFilter(model, **shape, precision=precision, **bench.options) for shape in shapes]
        seconds = [bench.time(lambda run=each.run: run(data).seed)["seconds"] for each in filters]
        row(precision, *(each * 1e9 / size**2 / len(data) for each in seconds), bench.floor(model, data, precision))


def epidemic(bench: Bench) -> None:
    counts = np.loadtxt(EXAMPLES / "data" / "influenza.csv", delimiter=",", skiprows=1, usecols=1)
    data = gpusmc.Series(counts, time=np.arange(1, len(counts) + 1), start=0, max_step=1 / 12)
    work = {"n": 1000, "replicates": 4 if bench.quick else 64}
    unit = 1e9 / work["n"] / work["replicates"] / len(counts) / 12
    columns = (
        "gpusmc",
        "floor / gpusmc",
        "pypomp, exact draws",
        "pypomp, approximate draws",
        "× exact",
        "× approximate",
        "log-likelihoods",
    )
    heading("SIR batch: ns per particle and sub-step", "precision", *columns)
    for precision in bench.precisions:
        filters = gpusmc.ParticleFilter(bench.model("sir"), **work, precision=precision, **bench.options)
        runs = [bench.time(lambda filters=filters: filters.run(data).log_evidence.mean())]
        runs += [
            bench.peer("jax", "epidemic", counts, **work, precision=precision, exact=exact) for exact in (True, False)
        ]
        ours, *peers = (run["seconds"] * unit for run in runs)
        floor = share(bench.floor(bench.model("sir"), data, precision) / 12, ours)
        row(
            precision,
            ours,
            floor,
            *peers,
            *(peer / ours for peer in peers),
            ", ".join(f"{run['value']:.2f}" for run in runs),
        )


if __name__ == "__main__":
    settings = Bench(__doc__)
    for part in (pmmh, batch, epidemic):
        part(settings)
