"""Models as a newcomer would write them: whether they vectorise, and what they cost."""

import numpy as np
from harness import Bench, heading, row, simulated

import gpusmc


def main() -> None:
    bench, data = Bench(__doc__), simulated("ar1")
    n = 1000 if bench.quick else 2**16
    heading(
        f"newcomers' models, {n:,} particles",
        "model",
        "precision",
        "ns per particle-step",
        "compile, s",
        "not vectorised",
    )
    for style in ("branches", "helpers", "twenty", "table", "counts")[: 1 if bench.quick else 5]:
        model = bench.model("newcomers", style=style, tables={"terrain": np.sin(np.arange(10_000) / 7)})
        for precision in bench.precisions:
            particle_filter = gpusmc.ParticleFilter(model, n, precision=precision, **bench.options)
            timing = bench.time(lambda run=particle_filter.run: run(data).seed)
            scalar = gpusmc.check(model, precision=precision, **bench.options).scalar
            row(
                style,
                precision,
                timing["seconds"] * 1e9 / n / len(data),
                round(timing["compile"], 1),
                ", ".join(scalar or ["-"]),
            )


if __name__ == "__main__":
    main()
