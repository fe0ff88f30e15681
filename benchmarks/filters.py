"""The bootstrap filter against N, beside particles and a jitted JAX filter."""

import warnings
from collections import defaultdict
from functools import partial

from harness import Bench, heading, row, share, simulated

import gpusmc

POWERS = (7, 10, 13, 16, 20)
COLUMNS = ("N", "precision", "gpusmc", "floor / gpusmc", "particles", "JAX", "× particles", "× JAX", "compile, s")


def log_evidence(particle_filter: gpusmc.ParticleFilter, data: object) -> float:
    return float(particle_filter.run(data).log_evidence)


def plot(curves: dict[tuple[str, str], dict[int, float]], path: object) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for (name, label), points in curves.items():
        panel = panels[int(name == "volatility")]
        colour = {"gpusmc": "C0", "JAX": "C1", "particles": "C2"}[label.split(",")[0]]
        panel.loglog(
            list(points), list(points.values()), "o--" if "single" in label else "o-", color=colour, label=label
        )
        panel.set(title=name, xlabel="particles")
        panel.set_xscale("log", base=2)
    panels[0].set_ylabel("ns per particle-step")
    panels[1].legend(frameon=False, ncols=2)
    figure.savefig(path, dpi=90)


def main() -> None:
    warnings.filterwarnings("ignore", "the filter collapsed")  # the work is fixed, to compare the times
    bench, curves = Bench(__doc__), defaultdict(dict)
    for name in ("tracking", "volatility"):
        model, series = bench.model(name), simulated(name)
        heading(f"{name}: ns per particle-step", *COLUMNS)
        for power in POWERS[: 1 if bench.quick else None]:
            n, data = 2**power, series[: 100 if power <= 16 else 20]
            unit, work = 1e9 / n / len(data), {"model": name, "n": n}
            slow = curves[name, "particles"][n] = bench.peer("particles", "filtering", data, **work)["seconds"] * unit
            for precision in bench.precisions:
                filtering = partial(log_evidence, gpusmc.ParticleFilter(model, n, precision=precision, **bench.options))
                own, floor = bench.time(partial(filtering, data)), bench.floor(model, series, precision)
                del filtering  # so that the peer has the memory
                jitted = bench.peer("jax", "filtering", data, precision=precision, **work)["seconds"] * unit
                ours = own["seconds"] * unit
                curves[name, f"gpusmc, {precision}"][n], curves[name, f"JAX, {precision}"][n] = ours, jitted
                ratios = (slow / ours, jitted / ours)
                row(f"2^{power}", precision, ours, share(floor, ours), slow, jitted, *ratios, round(own["compile"], 1))
    if bench.arguments.plot:
        plot(curves, bench.arguments.plot)


if __name__ == "__main__":
    main()
