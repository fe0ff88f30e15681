"""What each command does."""

import contextlib
import dataclasses
import sys
from argparse import Namespace
from typing import Any

import numpy as np

import gpusmc
from gpusmc import checks
from gpusmc.backends import choice
from gpusmc.cli.running import (
    check_outputs,
    data_of,
    model_of,
    placement_of,
    report,
    run,
    run_chains,
    run_search,
    series_of,
    settings_of,
    start,
)
from gpusmc.errors import OptionError
from gpusmc.filters.particle_filter import filter_stream
from gpusmc.io import export
from gpusmc.io.series import reading_of
from gpusmc.io.streaming import stream_rows
from gpusmc.language.model import definition_of
from gpusmc.runs.algorithm import settings_in

SAMPLERS = {
    "tempering": gpusmc.Tempering,
    "ibis": gpusmc.IBIS,
    "nested": gpusmc.NestedSampling,
    "smc2": gpusmc.SMC2,
    "mcmc": gpusmc.MCMC,
}


def devices(arguments: Namespace) -> None:
    """List the devices, testing each."""
    for index, device in enumerate(gpusmc.devices(retest=True)):
        state = (
            f"unusable: {device.problem}"
            if device.problem
            else f"{checks.size_text(device.memory)}, {'double and ' * device.has_double}single precision"
        )
        print(f"{index}: {device}: {state}")
    for absent in choice.absences():
        print(f"-  {absent.name}: {absent.problem}")
    print(f"default: {choice.choose()}")


def check(arguments: Namespace) -> None:
    """Compile a model, and say whether it vectorises or how it fits a GPU."""
    found = gpusmc.check(
        model_of(arguments), target=arguments.target, device=arguments.device, precision=arguments.precision
    )
    print(found.source if arguments.source else found)


def simulate(arguments: Namespace) -> None:
    """Draw states and observations from a model."""
    check_outputs(arguments)
    arguments.output = arguments.output or "-"
    rows, options = series_of(arguments, arguments.rows), settings_of(arguments) | placement_of(arguments)
    report(arguments, gpusmc.simulate(model_of(arguments), rows, **options))


def filtering(arguments: Namespace) -> None:
    """Run a particle filter. With - as the data, filter standard input row by row."""
    model, kind = model_of(arguments), gpusmc.ParticleFilter if arguments.blocks is None else gpusmc.BlockFilter
    if arguments.forecast is not None:
        checks.count("--forecast", arguments.forecast)
        if arguments.data == "-" or arguments.mpi:
            raise OptionError("--forecast needs a data file, and one process")
    if arguments.data != "-":
        result = run(arguments, kind, model)
        if arguments.forecast:
            print(result, end="\n\n", file=sys.stderr if arguments.output == "-" else sys.stdout)
            result = result.forecast(
                dataclasses.replace(series_of(arguments, arguments.forecast), time=None, start=None, columns=None)
            )
        report(arguments, result)
        return
    if arguments.mpi or arguments.plot or arguments.panel is not None or arguments.output not in (None, "-"):
        raise OptionError(
            "a stream's estimates go to standard output, on one process; --mpi, --panel, --plot and -o need a file"
        )
    particle_filter, _ = start(arguments, kind, model)
    series = series_of(arguments, None)
    stream: Any = sys.stdin.buffer
    rows = stream_rows(stream, reading_of(definition_of(model), series), series.where or {})
    each_row = (dataclasses.replace(series, data=row) for row in rows)
    with contextlib.closing(filter_stream(particle_filter, each_row)) as tables:
        for place, table in enumerate(tables):
            export.write_csv(sys.stdout, table, header=place == 0)
            sys.stdout.flush()
    seed = settings_in(particle_filter)["seed"]
    print(f"log-evidence {np.mean(table['log_evidence']):.3f}, seed {seed}", file=sys.stderr)


def smooth(arguments: Namespace) -> None:
    """Filter, then draw paths given all the data."""
    model = model_of(arguments)
    checks.count("--paths", arguments.paths)
    definition_of(model).require("smoothing", *["log_transition"] * (arguments.method != "ancestry"))
    filtered = run(arguments, gpusmc.ParticleFilter, model, history="paths" if arguments.method == "ancestry" else True)
    paths = filtered.smooth(arguments.paths, arguments.method)
    report(arguments, paths, filtered.profile)


def sample(arguments: Namespace) -> None:
    """Sample the parameters' posterior, and estimate the evidence."""
    model = model_of(arguments)
    method = arguments.method or ("smc2" if definition_of(model).state else "tempering")
    of_chains = ("chains", "draws", "warmup", "thin", "initial")
    of_particles = ("n", "moves", "waste_free", "replicates", "resampling", "ess_threshold", "n_states")
    for name in of_particles if method == "mcmc" else of_chains:
        if getattr(arguments, name) not in (None, []):
            raise OptionError(f"{'-n' if name == 'n' else '--' + name.replace('_', '-')} is not for --method {method}")
    if method == "mcmc":
        arguments.default_n = None
        run_chains(arguments, gpusmc.MCMC, model)
    else:
        report(arguments, run(arguments, SAMPLERS[method], model))


def pmmh(arguments: Namespace) -> None:
    """Sample a state-space model's parameters by particle MCMC."""
    run_chains(arguments, gpusmc.PMMH, model_of(arguments))


def fit(arguments: Namespace) -> None:
    """Maximise a state-space model's likelihood by IF2, and then by gradient ascent if asked."""
    model = model_of(arguments)
    checks.count("--refine", arguments.refine, 0)
    found = run_search(arguments, gpusmc.IF2, model)
    if arguments.refine:
        options = {name: found.description["options"][name] for name in ("n", "specific", "evaluations")}
        options |= (
            {name: found.description[name] for name in ("seed", "precision")}
            | placement_of(arguments)
            | {"checkpoint": None}
        )
        ascent = gpusmc.GradientAscent(model, estimate=list(found.estimate), params=found.params, **options)
        found = ascent.run(data_of(arguments), arguments.refine)
    report(arguments, found)


def profile(arguments: Namespace) -> None:
    """Find one parameter's profile likelihood, and its confidence interval."""
    report(arguments, run_search(arguments, gpusmc.ProfileLikelihood, model_of(arguments)))


def compare(arguments: Namespace) -> None:
    """Compare single with double precision, or two devices."""
    check_outputs(arguments)
    data, options = series_of(arguments, arguments.data), settings_of(arguments) | placement_of(arguments)
    report(arguments, gpusmc.compare(model_of(arguments), data, **options))
