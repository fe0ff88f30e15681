"""From parsed arguments to a run, new or resumed, and its report."""

import contextlib
import json
import os
import sys
from argparse import Namespace
from typing import Any

import numpy as np

import gpusmc
from gpusmc.errors import DataError, OptionError
from gpusmc.io import export
from gpusmc.io.files import open_table
from gpusmc.io.reading import Reading
from gpusmc.io.rows import PanelRows, Rows, units_of
from gpusmc.io.series import read_units
from gpusmc.language.model import definition_of
from gpusmc.language.structs import Field
from gpusmc.results.base import Result
from gpusmc.results.posteriors import Posterior
from gpusmc.runs.algorithm import rows_in, settings_in

_PASSED_ON = (
    "n seed precision resampling ess_threshold kind qmc replicates quantiles chains moves proposal waste_free "
    "n_states devices blocks score correlation specific cooling parameter values confidence evaluations"
)


def _table(path: str) -> np.ndarray:
    if path.endswith(".npy"):
        try:
            return np.asarray(np.load(path, allow_pickle=False))
        except (ValueError, EOFError) as error:
            raise DataError(f"cannot read {path}: {error}") from None
    table = open_table(path, Reading(missing=()))
    values = table.read([Field("table", shape=(len(table.values),))], [range(len(table.values))])
    return values[:, 0] if values.shape[1] == 1 else values


def model_of(arguments: Namespace) -> gpusmc.Model:
    return gpusmc.Model(
        arguments.model, tables={name: _table(path) for name, path in arguments.table}, **dict(arguments.set)
    )


def series_of(arguments: Namespace, data: Any) -> gpusmc.Series:
    names = ("time", "start", "max_step", "covariates", "read_at", "sheet", "decimal", "date_format")
    options, where = {name: getattr(arguments, name, None) for name in names}, dict[str, list[str]]()
    for name, label in getattr(arguments, "where", ()):
        where.setdefault(name, []).append(label)
    if (marks := getattr(arguments, "missing", None)) is not None:
        options["missing"] = [mark for mark in marks if mark != "none"]
    chosen = {name: labels if len(labels) > 1 else labels[0] for name, labels in where.items()}
    return gpusmc.Series(data, columns=dict(getattr(arguments, "column", ())), where=chosen, **options)


def data_of(arguments: Namespace) -> gpusmc.Series | gpusmc.Panel:
    series = series_of(arguments, np.zeros(1) if arguments.data is None else arguments.data)
    return series if getattr(arguments, "panel", None) is None else gpusmc.Panel(series, by=arguments.panel)


def settings_of(arguments: Namespace) -> dict[str, Any]:
    """The options that were given, which make the run what it is."""
    given = {name: value for name in _PASSED_ON.split() if (value := getattr(arguments, name, None)) is not None}
    named = {"params": arguments.param, "start": getattr(arguments, "initial", None)}
    named |= {option: getattr(arguments, option, None) for option in ("steps", "scales")}
    given |= {"initial": first} if (first := getattr(arguments, "initial_values", None)) else {}
    return given | {name: dict(pairs) for name, pairs in named.items() if pairs}


def placement_of(arguments: Namespace) -> dict[str, Any]:
    """The options that may change when a run is resumed."""
    options = {"device": arguments.device, "progress": False if arguments.no_progress else None}
    if getattr(arguments, "mpi", False):
        try:
            arguments.comm = options["comm"] = export.optional("mpi4py.MPI", "mpi").COMM_WORLD
        except RuntimeError as error:
            raise OptionError(f"--mpi needs an MPI library: {str(error).splitlines()[0]}") from None
    return options | {
        name: getattr(arguments, name) for name in ("profile", "checkpoint", "checkpoint_every") if name in arguments
    }


def check_outputs(arguments: Namespace) -> None:
    """Before the run, so that a typo cannot lose it, or the data."""
    if arguments.output not in (None, "-"):
        export.check_target(arguments.output)
    if draws := getattr(arguments, "save_draws", None):
        export.check_target(draws)
    if arguments.plot:
        export.optional("matplotlib", "plot")
        export.check_target(arguments.plot, export.PLOT_SUFFIXES)
    inputs = [getattr(arguments, name, None) for name in ("model", "data", "covariates")]
    inputs += [path for _, path in arguments.table]
    taken = {os.path.realpath(path) for path in inputs if path and path != "-"}
    for path in (arguments.output, arguments.plot, draws, getattr(arguments, "checkpoint", None)):
        if path and os.path.realpath(path) in taken:
            raise OptionError(f"{path} is named twice, and would be overwritten")
        taken |= {os.path.realpath(path)} if path else set()


def start(arguments: Namespace, kind: Any, model: gpusmc.Model, **fixed: Any) -> tuple[Any, bool]:
    """The algorithm, and whether it comes from a checkpoint."""
    check_outputs(arguments)
    if arguments.resume and not arguments.checkpoint:
        raise OptionError("--resume needs --checkpoint FILE")
    settings = settings_of(arguments) | fixed
    if not arguments.checkpoint or not os.path.exists(arguments.checkpoint):
        size = {"n": arguments.default_n} if arguments.default_n else {}
        return kind(model, **size | settings, **placement_of(arguments)), False
    if not arguments.resume:
        raise OptionError(f"{arguments.checkpoint} exists; go on from it with --resume, or remove it")
    algorithm = gpusmc.load(arguments.checkpoint, model, **placement_of(arguments))
    stored = settings_in(algorithm)
    if type(algorithm) is not kind:
        raise OptionError(f"{arguments.checkpoint} holds a run of {stored['algorithm']}, not of {kind.__name__}")
    for name, value in settings.items():
        given = export.as_json(np.ravel(value) if name in ("quantiles", "values") else value)
        if json.loads(given) != json.loads(export.as_json(stored.get(name))):
            raise OptionError(f"{arguments.checkpoint} was run with {name}={stored.get(name)}, not {value}")
    return algorithm, True


def run(arguments: Namespace, kind: Any, model: gpusmc.Model, **fixed: Any) -> Any:
    return _finish(arguments, model, *start(arguments, kind, model, **fixed), {})


def run_search(arguments: Namespace, kind: Any, model: gpusmc.Model) -> Any:
    return _finish(arguments, model, *start(arguments, kind, model), {"iterations": arguments.iterations})


def run_chains(arguments: Namespace, kind: Any, model: gpusmc.Model) -> None:
    """Run and report. After Ctrl-C, the report is of the draws so far."""
    lengths = {name: value for name in ("draws", "warmup", "thin") if (value := getattr(arguments, name)) is not None}
    chains, resumed = start(arguments, kind, model)
    try:
        result = _finish(arguments, model, chains, resumed, {"draws": 1000} | lengths)
    except KeyboardInterrupt:
        with contextlib.suppress(OptionError):  # still in the warm-up
            if not arguments.mpi:
                report(arguments, chains.result())
        raise
    report(arguments, result)


def _finish(arguments: Namespace, model: gpusmc.Model, algorithm: Any, resumed: bool, running: dict[str, Any]) -> Any:
    if arguments.data is None and definition_of(model).reads_data:
        raise OptionError(f"{arguments.model} has a struct Data, so it needs a data file")
    data = data_of(arguments)
    if not resumed:
        return algorithm.run(data, **running)
    rows, stored = read_units(definition_of(model), data), rows_in(algorithm)
    grown = isinstance(rows, Rows) and len(rows) > len(stored) and hasattr(algorithm, "update")
    if not _is_same_data(rows, stored, may_be_longer=grown):
        raise DataError(f"{arguments.data} is not the data that {arguments.checkpoint} was run on")
    if isinstance(rows, Rows) and grown:
        return algorithm.update(rows.after(len(stored)))
    return algorithm.resume(**{name: running[name] for name in ("draws", "iterations") if name in running})


def _is_same_data(rows: Rows | PanelRows, stored: Rows | PanelRows, *, may_be_longer: bool) -> bool:
    def alike(new: Rows, old: Rows) -> bool:
        kept = slice(len(old) if may_be_longer else None)
        arrays = (
            np.array_equal(getattr(new, name)[kept], getattr(old, name), equal_nan=True)
            for name in ("values", "times", "covariates")
        )
        return all(arrays) and all(
            getattr(new, name) == getattr(old, name) for name in ("start", "max_step", "read_at")
        )

    return len(units_of(rows)) == len(units_of(stored)) and all(map(alike, units_of(rows), units_of(stored)))


def report(arguments: Namespace, result: Result, profile: Any = None) -> None:
    if getattr(arguments, "comm", None) and arguments.comm.Get_rank():
        return
    screen = sys.stderr if arguments.output == "-" else sys.stdout
    print(result, file=screen)
    if profile or result.profile:
        print(f"\n{profile or result.profile}", file=screen)
    if arguments.output == "-":
        export.write_csv(sys.stdout, result.table())
    elif arguments.output:
        result.save(arguments.output)
    if isinstance(result, Posterior) and getattr(arguments, "save_draws", None):
        result.save_draws(arguments.save_draws)
    if arguments.plot:
        result.plot(arguments.plot)
