"""The model compiler: how long it takes, and what its checks, gradients and back ends cost."""

import multiprocessing
import os
import re
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import Bench, heading, row, simulated
from newcomers import STYLES

import gpusmc
from gpusmc.backends import offline
from gpusmc.backends.context import Context
from gpusmc.language.middle.places import Places

BUILT_IN = "local_level ar1 volatility volatility_leverage cox tracking bearings gordon theta_logistic"
ARITHMETIC = re.compile(r"\s*(@\S+ )?(add|sub|mul|fma|div|sqrt|rcp|rsqrt|min|max|setp|cvt)\S*\.f64")


def _with_caches(folder: str, job: Callable[[], float]) -> float:
    os.environ.update(GPUSMC_CACHE=folder, POCL_CACHE_DIR=folder, CUPY_CACHE_DIR=folder)
    return job()


def in_new_process(folder: str, job: Callable[[], float]) -> float:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_caches, (folder, job))


def first_run(bench: Bench, name: str, variables: dict[str, Any]) -> float:
    """CPU seconds, of child processes too, from the model's file to the result of two rows."""
    Context(**bench.options)  # tests the device
    start = sum(os.times()[:4])
    model = bench.model(name, **variables)
    gpusmc.ParticleFilter(model, 4096, **bench.options).run(np.ones((2, len(model._definition.data.words))))
    return sum(os.times()[:4]) - start


def compile_times(bench: Bench) -> None:
    heading("compiling, in CPU seconds", "model", "empty caches", "later process")
    cases: dict[str, tuple[str, dict[str, Any]]] = {"tracking": ("tracking", {}), "sir": ("sir", {})}
    for beams, side in ((60, 100), (6000, 1000)):
        variables = {"beams": beams, "tables": {"gaps": np.ones((side, side))}}
        cases[f"{beams:,} beams, a table of {side**2:,}"] = ("beams", variables)
    for label, case in list(cases.items())[: 1 if bench.quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            row(label, *(in_new_process(folder, partial(first_run, bench, *case)) for _ in range(2)))


def fastest(bench: Bench, *jobs: Callable[[], Any]) -> list[float]:
    """Seconds for each job. They take turns, so that a slow spell of the machine falls on all."""
    rounds = [[bench.time(job)["seconds"] for job in jobs] for _ in range(1 if bench.quick else 2)]
    return [float(seconds) for seconds in np.min(rounds, axis=0)]


def filtering(bench: Bench, model: gpusmc.Model, data: Any, **options: Any) -> Callable[[], Any]:
    run = gpusmc.ParticleFilter(model, 1000 if bench.quick else 2**16, **bench.options | options).run
    run(data)
    return lambda: run(data).seed


def checks(bench: Bench) -> None:
    heading("checks of indices and divisions", "model", "checks left", "time with / without")
    data, tables = simulated("ar1", 40), {"terrain": np.sin(np.arange(10_000) / 7)}

    def count(model: gpusmc.Model) -> int:
        return gpusmc.check(model, **bench.options).source.count("smc_report(int_tables, ")

    for style in STYLES[: 1 if bench.quick else None]:
        model, ratio = bench.model("newcomers", style=style, tables=tables), np.nan
        if left := count(model):
            checked = filtering(bench, model, data)
            # A cache of its own keeps the unchecked program from later runs.
            with (
                tempfile.TemporaryDirectory() as folder,
                patch.dict(os.environ, GPUSMC_CACHE=folder),
                patch.object(Places, "guarded", lambda self, index, *_: self.build.convert(index, "i32")),
                patch.object(Places, "require", lambda *_: None),
            ):
                bare = bench.model("newcomers", style=style, tables=tables | {"spare": np.zeros(1)})
                assert not count(bare)
                ratio = float(np.divide(*fastest(bench, checked, filtering(bench, bare, data))))
        row(style, left, ratio)


def gradients(bench: Bench) -> None:
    heading("a gradient against a likelihood, in ns per particle-row", "model", "precision", "likelihood", "ratio")
    draw, n, rows = np.random.default_rng(1), 64 if bench.quick else 4096, 1000
    table = {"x": draw.normal(size=(rows, 24)), "outcome": draw.integers(2, size=rows)}
    cases = {
        "logistic, 24 slopes": (bench.model("logistic", k=24), table),
        "mixture": (bench.model("mixture", k=4, centre=0, width=10), draw.normal(size=rows)),
    }
    for label, (model, data) in cases.items():
        fields = model._definition.params.fields
        params = {field.name: draw.normal(0, 0.3, (n, *field.shape)) for field in fields if field.name != "temperature"}
        for precision in bench.precisions:
            run = gpusmc.log_density(model, data, params, precision=precision, **bench.options)._run
            alone, both = fastest(bench, *(lambda run=run, trips=trips: run(trips)[0].sum() for trips in (0, 256)))
            row(label, precision, alone * 1e9 / n / rows, both / alone)


def host_compiler(bench: Bench) -> None:
    heading("the host compiler's time / OpenCL's", "model", *bench.precisions)
    for name in BUILT_IN.split()[: 1 if bench.quick else None]:
        job = partial(filtering, bench, gpusmc.Model(name), simulated(name, 40))
        pairs = ([job(device=device, precision=each) for device in ("host", "opencl")] for each in bench.precisions)
        row(name, *(float(np.divide(*fastest(bench, *pair))) for pair in pairs))


def double_instructions() -> None:
    """The loops of `propagate` that hold no barrier are those over particles; the longest moves and weights one."""
    source = gpusmc.check("tracking", target="sm_89", precision="double").source
    assembly = offline.compile_for(source, "sm_89").assembly
    lines = assembly.partition(".entry phase_1_propagate")[2].partition("\n}")[0].splitlines()
    labels = {line[:-1]: place for place, line in enumerate(lines) if line.endswith(":")}
    jumps = ((re.search(r"bra\S* \s*(\S+);", line), place) for place, line in enumerate(lines))
    loops = [lines[labels[jump[1]] : place] for jump, place in jumps if jump]
    counts = [sum(bool(ARITHMETIC.match(line)) for line in loop) for loop in loops if "bar.sync" not in "".join(loop)]
    heading("tracking on sm_89, compiled only", "FP64 instructions in the PTX that moves and weights a particle")
    row(max(counts))


def main() -> None:
    bench = Bench(__doc__)
    compile_times(bench)
    checks(bench)
    gradients(bench)
    if Context(**bench.options).target.vectors:
        host_compiler(bench)
    try:
        double_instructions()
    except gpusmc.DeviceError as error:
        print(f"\nInstructions were not counted: {error}")


if __name__ == "__main__":
    main()
