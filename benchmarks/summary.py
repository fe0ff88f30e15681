"""One table of a device's speed, in a minute or two and with no peers."""

import platform
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import Bench, heading, nile, row, simulated
from peers.serve import timed

import gpusmc


def jobs(bench: Bench, options: dict[str, Any]) -> Iterator[tuple[str, float, Callable[[], Any]]]:
    """Each one's name, the factor from seconds to its unit, and the work."""
    for n, rows in ((2**8, 200), (2**15, 200), (2**22, 10)):
        work = partial(gpusmc.ParticleFilter("tracking", n, **options).run, simulated("tracking", rows))
        yield f"tracking, {n:,} particles: ns a particle-step", 1e9 / n / rows, work
    draw, priors = np.random.default_rng(1), dict.fromkeys(("intercept", "slope"), gpusmc.Prior("normal", 0, 2))
    x = draw.normal(size=(1000, 24))
    data = {"x": x, "outcome": (x.mean(axis=1) + draw.logistic(size=len(x)) > 0).astype(int)}
    sampler = gpusmc.Tempering(bench.model("logistic", k=24, priors=priors), 10_000, **options)
    yield "logistic regression, 10,000 particles and 1,000 rows: s", 1, partial(sampler.run, data)
    batch = gpusmc.ParticleFilter("local_level", 1000, replicates=1000, **options)
    yield "1,000 filters of 1,000: ns a particle-step", 10, partial(batch.run, nile())


def main() -> None:
    bench, found = Bench(__doc__), {}
    for precision in bench.precisions:
        for name, factor, work in jobs(bench, bench.options | {"precision": precision}):
            times = timed(work, 0.5)
            found.setdefault(name, []).extend([times["seconds"] * factor, round(times["compile"], 1)])
    about = f"gpusmc {gpusmc.__version__} on {times['value'].description['device']}, {platform.platform()}"
    heading(f"To send back: {about}", "work", *(text for name in bench.precisions for text in (name, "compile, s")))
    for name, cells in found.items():
        row(name, *cells)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the filter collapsed")  # the work is fixed, to compare the times
    main()
