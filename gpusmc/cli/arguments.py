"""The commands' arguments."""

import argparse
import ast
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from gpusmc.cli import commands
from gpusmc.filters.recipe import KINDS
from gpusmc.population.schemes import SCHEMES
from gpusmc.smoothers.backward_sampling import METHODS
from gpusmc.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"gpusmc: error: {message}\nTry '{self.prog} --help'.\n")


def value(text: str) -> Any:
    """A number, a list of numbers, or else the text itself."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return text


def whole(text: str) -> int:
    """1000000, 1_000_000 or 1e6."""
    try:
        return int(text)
    except ValueError:
        if isinstance(number := value(text), float) and number.is_integer():
            return int(number)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def column(text: str) -> Any:
    """A name, or a number that counts from 1 as a spreadsheet does."""
    if text == "0":
        raise argparse.ArgumentTypeError("columns are numbered from 1")
    return int(text) - 1 if text.isdecimal() else text


def _pairs(
    parser: argparse.ArgumentParser,
    flag: str,
    form: str,
    explanation: str,
    convert: Callable[[str], Any] = value,
    **more: Any,
) -> None:
    def pair(text: str) -> tuple[str, Any]:
        name, equals, given = text.partition("=")
        if not equals or not name.strip() or not given:
            raise argparse.ArgumentTypeError(f"expected {form}, not {text!r}")
        return name.strip(), convert(given)

    parser.add_argument(flag, type=pair, action="append", default=[], metavar=form, help=explanation, **more)


def _model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a .cl file or a built-in model's name")
    _pairs(parser, "--set", "NAME=VALUE", "a template variable")
    _pairs(parser, "--table", "NAME=FILE", "a constant table, from a .npy or text file", str)
    parser.add_argument("--device", help="auto, cuda, opencl, opencl:cpu, host, an index or part of a name")
    parser.add_argument("--precision", choices=["single", "double"])


def _running(
    parser: argparse.ArgumentParser, n: int | None, *, needs_data: bool = True, resamples: bool = True
) -> None:
    _model(parser)
    if n:
        explanation = "a text table, workbook, JSON, Parquet, R or NumPy file" + "; none if the model has no Data" * (
            not needs_data
        )
        parser.add_argument("data", nargs=None if needs_data else "?", help=explanation)
        parser.add_argument("-n", type=whole, help=f"particles (default {n:,})")
        parser.set_defaults(default_n=n)
        _pairs(
            parser,
            "--column",
            "FIELD=COLUMN[,...]",
            "where a field's data is",
            lambda text: [column(part) for part in text.split(",")],
        )
        parser.add_argument("--time", type=column, metavar="COLUMN", help="the column of times or dates")
        _pairs(parser, "--where", "COLUMN=VALUE", "keep only such rows; repeat a column for several values", str)
        parser.add_argument(
            "--missing",
            action="append",
            metavar="MARK",
            help="a number or text for a missing value; none takes every number as it is",
        )
        parser.add_argument("--sheet", help="a workbook's sheet, an archive's file or a JSON file's table")
        parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
        parser.add_argument("--date-format", metavar="FORMAT", help="as for strptime, such as %%d/%%m/%%Y")
    if n and resamples:
        parser.add_argument("--resampling", choices=list(SCHEMES))
        parser.add_argument("--ess-threshold", type=float)
    parser.add_argument("--start", type=value, metavar="TIME", help="the time of init, if before the first row")
    parser.add_argument("--max-step", type=float, help="the longest sub-step between rows")
    parser.add_argument("--read-at", choices=["start", "end"], help="which end's time and covariates a sub-step sees")
    parser.add_argument("--covariates", metavar="FILE", help="a table of covariates with its own time column")
    _pairs(parser, "--param", "NAME=VALUE", "a parameter's value; in inference this pins it")
    parser.add_argument("--seed", type=whole)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write the table as .csv, .json or .h5; - is CSV on standard output"
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the result as .png, .pdf or .svg")
    parser.add_argument("--no-progress", action="store_true")


def _long_running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--profile", action="store_true", help="time each kernel")
    parser.add_argument("--mpi", action="store_true", help="spread the work over the ranks of mpiexec")
    parser.add_argument("--checkpoint", metavar="FILE", help="save the run from time to time, and on Ctrl-C")
    parser.add_argument("--checkpoint-every", type=float, default=60, metavar="SECONDS")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint, if it exists")


def _panel(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--panel", type=column, metavar="COLUMN", help="it names the unit that each row belongs to")


def _filtering(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kind", choices=KINDS)
    parser.add_argument("--qmc", action="store_true", default=None, help="sequential quasi-Monte Carlo")


def _posterior(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--save-draws", metavar="FILE", help="write each draw or particle, with its weight")
    parser.add_argument("--chains", type=whole)
    parser.add_argument("--draws", type=whole, help="of each chain (default 1,000)")
    parser.add_argument("--warmup", type=whole, help="of each chain (default 1,000)")
    parser.add_argument("--thin", type=whole, help="a chain's steps for each draw")
    _pairs(parser, "--initial", "NAME=VALUE", "where the chains start")


def _searching(parser: argparse.ArgumentParser) -> None:
    _running(parser, 2000, resamples=False)
    _long_running(parser)
    _panel(parser)
    _pairs(parser, "--step", "NAME=SD", "estimate a parameter, with steps of this size", dest="steps")
    _pairs(parser, "--scale", "NAME=SCALE", "step on the natural, log or logit scale", str, dest="scales")
    parser.add_argument(
        "--initial-value", dest="initial_values", action="append", metavar="NAME", help="it only sets the first state"
    )
    parser.add_argument("--specific", action="append", metavar="NAME", help="it has a value for each unit")
    parser.add_argument("--iterations", type=whole, default=100)
    parser.add_argument("--cooling", type=float, help="the last steps' size, as a share of the first's")
    parser.add_argument("--replicates", type=whole, help="searches")
    parser.add_argument("--evaluations", type=whole, help="filters that judge each search's end")


def grid(text: str) -> list[float]:
    """0.1,0.2,0.5 or FIRST:LAST:COUNT."""
    try:
        if text.count(":") != 2:
            return [float(part) for part in text.split(",")]
        first, last, count = text.split(":")
        return list(np.linspace(float(first), float(last), min(int(count), 10_000)))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers with commas, or FIRST:LAST:COUNT, not {text!r}") from None


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gpusmc", description="Sequential Monte Carlo on GPUs and CPUs, from one C file.")
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        added = subparsers.add_parser(name, help=action.__doc__, description=action.__doc__, allow_abbrev=False)
        added.set_defaults(command=action)
        return added

    command("devices", commands.devices)

    _model(check := command("check", commands.check))
    check.add_argument("--target", help="a GPU architecture such as sm_80, gfx90a or dg2; needs no GPU")
    check.add_argument("--source", action="store_true", help="print the assembled source")

    _running(simulate := command("simulate", commands.simulate), None)
    simulate.add_argument("--rows", type=whole, default=100)

    filtering, smooth, pmmh = (
        command("filter", commands.filtering),
        command("smooth", commands.smooth),
        command("pmmh", commands.pmmh),
    )
    for added, n in ((filtering, 100_000), (smooth, 10_000), (pmmh, 256)):
        _running(added, n)
        _long_running(added)
        _filtering(added)
    _panel(filtering)
    _panel(pmmh)
    filtering.add_argument("--replicates", type=whole)
    filtering.add_argument("--quantiles", type=value, metavar="P[,...]")
    filtering.add_argument("--score", action="store_true", default=None, help="the gradient of the log-likelihood")
    filtering.add_argument(
        "--blocks", type=value, metavar="SITES", help="the block filter: sites in each, or lists of them"
    )
    filtering.add_argument(
        "--forecast", type=whole, metavar="ROWS", help="write and plot a forecast, in place of the estimates"
    )
    pmmh.add_argument("--correlation", type=float, help="of successive filters' random numbers, such as 0.99")
    pmmh.add_argument("--specific", action="append", metavar="NAME", help="it has a value for each unit")
    smooth.add_argument("--paths", type=whole, default=1000)
    smooth.add_argument("--method", choices=METHODS, default="mcmc")
    _posterior(pmmh)
    pmmh.set_defaults(draws=1000, warmup=1000)

    _running(sample := command("sample", commands.sample), 10_000, needs_data=False)
    _long_running(sample)
    _posterior(sample)
    sample.add_argument(
        "--method", choices=list(commands.SAMPLERS), help="default: tempering, or smc2 for a model with a State"
    )
    sample.add_argument("--moves", type=whole, help="steps at each stage (default: adaptive)")
    sample.add_argument("--proposal", help="auto, hmc, mala, walk, independent, binary or a function of the model")
    sample.add_argument("--replicates", type=whole)
    sample.add_argument("--waste-free", action="store_true", default=None)
    sample.add_argument("--n-states", type=whole, help="for smc2, the particles in each filter")

    _searching(fit := command("fit", commands.fit))
    fit.add_argument(
        "--refine", type=whole, default=0, metavar="ITERATIONS", help="of gradient ascent, from the best fit"
    )
    _searching(profile := command("profile", commands.profile))
    profile.add_argument("--parameter", required=True, metavar="NAME")
    profile.add_argument("--values", required=True, type=grid, metavar="FIRST:LAST:COUNT")
    profile.add_argument("--confidence", type=float)

    _running(compare := command("compare", commands.compare), 10_000)
    _filtering(compare)
    compare.add_argument("--replicates", type=whole)
    compare.add_argument("--devices", nargs=2, metavar="DEVICE", help="compare these, instead of double with single")
    return parser
