"""Time one job, described by JSON on standard input, and print the outcome as JSON."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np


def timed(job: Callable[[], float], seconds: float = 1.0) -> dict[str, float]:
    """The first call, which compiles, apart; then the best of the calls that fit in `seconds`."""
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < seconds and len(times) < 200):
        started = time.perf_counter()
        value = job()
        times.append(time.perf_counter() - started)
    return {"seconds": min(times[1:]), "compile": max(0.0, times[0] - min(times[1:])), "value": value}


def repeated(job: Callable[[int], float], runs: int) -> dict[str, Any]:
    """A first call, which compiles, apart; then the mean time and every value of `runs` other seeds."""
    started = time.perf_counter()
    job(0)
    warm = time.perf_counter()
    values = [job(seed) for seed in range(1, runs + 1)]
    seconds = (time.perf_counter() - warm) / runs
    return {"seconds": seconds, "compile": max(0.0, warm - started - seconds), "value": values}


def serve(*jobs: Callable[..., Any]) -> None:
    request = json.load(sys.stdin)
    prepare = {job.__name__: job for job in jobs}[request.pop("job")]
    runs = request.pop("runs", None)
    job = prepare(np.array(request.pop("data")), **request)
    print(json.dumps(repeated(job, runs) if runs else timed(job)))
