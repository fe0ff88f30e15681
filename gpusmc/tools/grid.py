"""Many runs over a grid of settings, on any executor."""

import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import Error, OptionError
from gpusmc.language.model import Model
from gpusmc.language.registry import locate
from gpusmc.results.base import elements

MOST_RUNS = 1_000_000


def _summary(result: Any) -> dict[str, Any]:
    if hasattr(result, "draws"):
        return {name: values.mean() for name, values in elements(result.draws, 2, "mean_").items()}
    if hasattr(result, "estimate") and result.log_likelihood.ndim == 1:
        return {"log_likelihood": result.log_likelihood[-1]} | elements(result.estimate, 0, "estimate_")
    if hasattr(result, "estimate") or np.ndim(result.log_evidence):
        raise OptionError("each run of a grid gives one line; use repeats=, or a summary= of your own")
    last = {name: values[-1] for name, values in elements(result.mean, 1, "mean_").items()}
    return {"log_evidence": result.log_evidence, "least_ess": result.ess.min(), **last}


def _run_one(
    algorithm: Callable[..., Any], data: Any, settings: dict[str, Any], summary: Callable[[Any], Mapping[str, Any]]
) -> dict[str, Any]:
    started = time.perf_counter()
    try:
        line = {**summary(algorithm(**{"progress": False} | settings).run(data)), "error": ""}
    except Error as error:  # one bad setting should not lose the other runs
        line = {"error": f"{type(error).__name__}: {error}"}
    return line | {"seconds": time.perf_counter() - started}


def _label(value: Any) -> Any:
    if isinstance(value, Model):
        return value.path.stem
    return value if isinstance(value, str | int | float | np.number) else str(value)


def run_grid(
    algorithm: Callable[..., Any],
    data: Any,
    grid: Mapping[str, Sequence[Any]],
    *,
    repeats: int = 1,
    seed: int | None = None,
    executor: Executor | None = None,
    summary: Callable[[Any], Mapping[str, Any]] = _summary,
    **fixed: Any,
) -> dict[str, np.ndarray]:
    """Run `algorithm(**settings).run(data)` for every combination of settings, and return columns with a line a run.

    A run that raises one of our errors leaves it in the `error` column.

    Args:
        algorithm: a class, such as `ParticleFilter`.
        data: for every run.
        grid: maps options to lists of their values.
        repeats: the runs of each combination.
        seed: every run's own `run_seed` is drawn from this, any "seed" in the grid, and its place in the grid.
        executor: any from `concurrent.futures`, or the like, to run them side by side.
        summary: turns a result into a mapping of the columns to keep.
        **fixed: options for every run, such as `model`.
    """
    for name, values in grid.items():
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values) or name in fixed:
            raise OptionError(f"grid[{name!r}] must be a list of values, and {name} must not also be a keyword")
    checks.count(
        "the number of runs", math.prod(map(len, grid.values())) * checks.count("repeats", repeats), 1, MOST_RUNS
    )
    seed = 0 if seed is None and "seed" in grid else checks.seed(seed)
    lines, jobs = [], []
    for place, (*chosen, repeat) in enumerate(itertools.product(*grid.values(), range(repeats))):
        varied = dict(zip(grid, chosen, strict=True))
        entropy = [seed, checks.seed(varied.get("seed", 0)), place]
        settings: dict[str, Any] = (
            fixed | varied | {"seed": int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0] >> 11)}
        )
        if isinstance(settings.get("model"), str | Path):
            settings["model"] = locate(settings["model"]).resolve()  # workers know neither our folder nor our registry
        lines.append(
            {name: _label(value) for name, value in varied.items()} | {"repeat": repeat, "run_seed": settings["seed"]}
        )
        jobs.append((algorithm, data, settings, summary))
    futures = [executor.submit(_run_one, *job) for job in jobs] if executor else []
    try:
        for line, outcome in zip(
            lines,
            (future.result() for future in futures) if executor else itertools.starmap(_run_one, jobs),
            strict=True,
        ):
            line |= outcome
    finally:
        for future in futures:
            future.cancel()
    return {
        name: np.array([line.get(name, np.nan) for line in lines])
        for name in dict.fromkeys(name for line in lines for name in line)
    }
