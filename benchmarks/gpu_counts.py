"""How the kernels fit a GPU, counted from the compilers' output and the launches. It needs NVRTC, and no GPU."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import Bench, heading, row

import gpusmc
from gpusmc import templates
from gpusmc.backends import offline
from gpusmc.language.assembly import assemble
from gpusmc.samplers.moves.launching import shape_for
from gpusmc.tools.checking import main_program

SLOPES, PARTICLES, ROWS = 24, 10_000, 1000
NOT_LAUNCHES = ("read back", "upload")


def programs(
    logistic: gpusmc.Model, target: templates.Target
) -> Iterator[tuple[str, templates.Target, str, dict[str, Any]]]:
    tracking = main_program(gpusmc.Model("tracking")._definition, target)
    yield "tracking", target, *tracking
    yield "tracking, small tiles", target.for_particles(2**15), *tracking
    (template, variables), shape = main_program(logistic._definition, target), shape_for(target, PARTICLES, ROWS)
    variables |= shape._asdict() | {"funnels": True, "open_trips": 1}
    yield "logistic", target.for_particles(PARTICLES), template, variables
    yield "logistic", target.for_particles(PARTICLES), "samplers/hamiltonian.cl", variables | {"span": target.lanes}


def body_of(kernel: str, assembly: str) -> str:
    return assembly.split(f".entry {kernel}(")[1].split(".entry")[0]


def launches_a_stage(bench: Bench, logistic: gpusmc.Model, **options: Any) -> float:
    draw = np.random.default_rng(1)
    x = draw.normal(size=(ROWS // 10, SLOPES))
    data = {"x": x, "outcome": (x.mean(axis=1) + draw.logistic(size=len(x)) > 0).astype(int)}
    result = gpusmc.Tempering(logistic, 2000, profile=True, **options, **bench.options).run(data)
    kernels = [entry for name, entry in result.profile.kernels.items() if name not in NOT_LAUNCHES]
    return sum(entry.launches for entry in kernels) / len(result.ess)


def main() -> None:
    bench, barriers = Bench(__doc__), 0
    priors = dict.fromkeys(("intercept", "slope"), gpusmc.Prior("normal", 0, 2))
    logistic = bench.model("logistic", k=SLOPES, priors=priors)
    heading("sm_89, compiled only", "model", "precision", "kernel", "registers", "spilled bytes")
    for precision in bench.precisions:
        target = templates.Target("cuda", templates.GPU_LANES, precision)
        for name, shaped, template, variables in programs(logistic, target):
            compiled = offline.compile_for(assemble(template, shaped, **variables).source, "sm_89")
            for kernel, usage in sorted(compiled.kernels.items()):
                if not (shaped.small_tiles and kernel == "all_phases"):  # which is for one large tile
                    row(name, precision, kernel, usage.registers, usage.spilled_bytes)
            if name == "tracking":
                barriers = len(re.findall(r"\bbar(?:rier)?\.sync", body_of("all_phases", compiled.assembly)))
    heading("counts", "what", "how many")
    row("blocks at 32,768 particles", 2**15 // target.for_particles(2**15).tile)
    row("barriers in the kernel for a small filter's rows", barriers)
    row(
        f"blocks for {PARTICLES:,} static particles and {ROWS:,} rows",
        PARTICLES // shape_for(target, PARTICLES, ROWS).batch,
    )
    row("launches in a stage of tempering, with 20 Metropolis steps", launches_a_stage(bench, logistic, moves=20))
    row("the same, with default moves", launches_a_stage(bench, logistic))


if __name__ == "__main__":
    main()
