"""The bootstrap filter against N, beside particles and a jitted JAX filter."""

from functools import partial

from harness import Bench, heading, row, simulated

import gpusmc

LARGEST_FOR_PEERS = 2**22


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
    bench, curves = Bench(__doc__), {}
    for name in ("tracking", "volatility"):
        model, series = bench.model(name), simulated(name)
        heading(
            f"{name}: ns per particle-step",
            "N",
            "precision",
            "gpusmc",
            "particles",
            "JAX",
            "× particles",
            "× JAX",
            "compile, s",
        )
        for power in (7,) if bench.quick else (7, 10, 12, 14, 16, 18, 20, 22, 24):
            n = 2**power
            data = series[: 100 if power <= 16 else 40 if power <= 20 else 10]
            unit, work = 1e9 / n / len(data), {"model": name, "n": n}
            peer = bench.peer if n <= LARGEST_FOR_PEERS else lambda *_, **__: {"seconds": float("nan")}
            slow = peer("particles", "filtering", data, **work)["seconds"] * unit
            for precision in bench.precisions:
                own = bench.time(
                    partial(log_evidence, gpusmc.ParticleFilter(model, n, precision=precision, **bench.options), data)
                )
                ours, jitted = (
                    own["seconds"] * unit,
                    peer("jax", "filtering", data, precision=precision, **work)["seconds"] * unit,
                )
                row(f"2^{power}", precision, ours, slow, jitted, slow / ours, jitted / ours, round(own["compile"], 1))
                for label, cost in {
                    f"gpusmc, {precision}": ours,
                    f"JAX, {precision}": jitted,
                    "particles": slow,
                }.items():
                    curves.setdefault((name, label), {})[n] = cost
    if bench.arguments.plot:
        plot(curves, bench.arguments.plot)


if __name__ == "__main__":
    main()
