"""SQMC, MCMC backward sampling and PaRIS beside particles, each also at ten times the size."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from harness import Bench, heading, nile, row, share

import gpusmc


def main() -> None:
    bench, data = Bench(__doc__), nile()
    with tempfile.TemporaryDirectory() as folder:
        gpusmc.register("benchmarked", bench.model("local_level").path)
        path = Path(folder) / "summed.cl"
        path.write_text('#include "benchmarked"\nvoid level(real *out, const State *s) { out[0] = s->level; }\n')
        model = gpusmc.Model(path)
    options = {"precision": bench.arguments.precision or "double", **bench.options}

    def quasi(n: int) -> Callable[[], Any]:
        particle_filter = gpusmc.ParticleFilter(model, n, qmc=True, **options)
        return lambda: particle_filter.run(data).log_evidence

    def backward(n: int) -> Callable[[], Any]:
        result = gpusmc.ParticleFilter(model, n, history=True, **options).run(data)
        return lambda: result.smooth(n, "mcmc", steps=1)["level"].mean()

    def paris(n: int) -> Callable[[], Any]:
        particle_filter = gpusmc.ParticleFilter(model, n, additive="level", **options)
        return lambda: particle_filter.run(data).additive["level"][-1] / len(data)

    heading(
        "local level: ns per particle-step",
        "method",
        "N",
        "gpusmc",
        "at 10 N",
        "filter's floor / gpusmc",
        "particles",
        "× particles",
    )
    cases = (
        ("SQMC", quasi, 16_384, "filtering", {"model": "local_level", "qmc": True}),
        ("backward MCMC", backward, 16_384, "backward", {}),
    )
    for label, prepare, size, job, request in (*cases, ("PaRIS", paris, 200, "paris", {})):
        n = 128 if bench.quick else size
        ours, larger = (bench.time(prepare(count))["seconds"] * 1e9 / count / len(data) for count in (n, 10 * n))
        slow = bench.peer("particles", job, data, n=n, **request)["seconds"] * 1e9 / n / len(data)
        row(label, n, ours, larger, share(bench.floor(model, data, options["precision"]), ours), slow, slow / ours)


if __name__ == "__main__":
    main()
