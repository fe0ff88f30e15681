"""Models as a newcomer would write them: whether they vectorise, and what they cost."""

import numpy as np
from harness import Bench, heading, row, share, simulated

import gpusmc

STYLES = ("branches", "helpers", "twenty", "table", "counts", "regimes", "euler", "retry", "hundred")
COLUMNS = ("model", "precision", "ns per particle-step", "floor / gpusmc", "compile, s", "not vectorised")


def main() -> None:
    bench, data = Bench(__doc__), simulated("ar1", 40)
    n = 1000 if bench.quick else 2**16
    heading(f"newcomers' models, {n:,} particles", *COLUMNS)
    for style in STYLES[: 1 if bench.quick else None]:
        model = bench.model("newcomers", style=style, tables={"terrain": np.sin(np.arange(10_000) / 7)})
        for precision in bench.precisions:
            particle_filter = gpusmc.ParticleFilter(model, n, precision=precision, **bench.options)
            timing = bench.time(lambda run=particle_filter.run: run(data).seed)
            ours, floor = timing["seconds"] * 1e9 / n / len(data), bench.floor(model, data, precision)
            scalar = gpusmc.check(model, precision=precision, **bench.options).scalar
            row(style, precision, ours, share(floor, ours), round(timing["compile"], 1), ", ".join(scalar or ["-"]))


if __name__ == "__main__":
    main()
