"""The error of the log-evidence against time: default tempering beside BlackJAX's tempered HMC."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from harness import Bench, environment_of, heading, row
from peers.serve import repeated
from scipy import special, stats

import gpusmc
from gpusmc import Prior

WANTED_ERROR = 0.5
FEWEST_PARTICLES = 250
# BlackJAX has no defaults, so it is given the best of these: trajectories at each stage, leaps in each, and the metric.
PEER_MOVES = ((4, 10, "diagonal"), (3, 3, "dense"), (6, 15, "diagonal"))


class Problem(NamedTuple):
    name: str
    model: gpusmc.Model
    data: Any
    array: np.ndarray  # for the peer
    exact: float


def gaussian(bench: Bench, size: int) -> Problem:
    scales, steps = np.geomspace(0.1, 1, size), np.arange(size)
    covariance = np.outer(scales, scales) * 0.9 ** np.abs(steps[:, None] - steps)
    exact = stats.multivariate_normal.logpdf(np.ones(size), cov=covariance + 9 * np.eye(size))
    given = {"tables": {"scales": scales, "precisions": 1 / scales}, "priors": {"x": Prior("normal", 0, 3)}}
    model = bench.model("gaussian", k=size, log_jacobian=-float(np.log(scales[1:]).sum()), **given)
    return Problem("gaussian", model, None, scales, exact)


def sonar(bench: Bench) -> Problem:
    """Gorman and Sejnowski's data, as `particles` ships them. The reference is by importance sampling in NumPy."""
    cells = np.loadtxt(next(environment_of("particles").rglob("sonar.all-data")), delimiter=",", dtype=str)
    x, outcome = 0.5 * stats.zscore(cells[:, :-1].astype(float)), (cells[:, -1] == "R").astype(int)
    priors = {"intercept": Prior("normal", 0, 20), "slope": Prior("normal", 0, 5)}
    model, data = bench.model("logistic", k=60, priors=priors), {"x": x, "outcome": outcome}
    draws = gpusmc.MCMC(model, **bench.options).run(data, 5000).draws
    draws = np.column_stack([draws["intercept"].ravel(), draws["slope"].reshape(-1, 60)])
    law, terms = stats.multivariate_t(draws.mean(axis=0), np.cov(draws.T), 40, seed=1), []
    for _ in range(10):
        theta = law.rvs(20_000)
        fits = special.log_expit((2 * outcome - 1) * (theta[:, :1] + theta[:, 1:] @ x.T)).sum(axis=1)
        terms.append(fits + stats.norm.logpdf(theta, 0, [20] + [5] * 60).sum(axis=1) - law.logpdf(theta))
    return Problem("sonar", model, data, np.column_stack([x, outcome]), special.logsumexp(terms) - np.log(200_000))


def climb(problem: Problem, cells: list[str], measure: Callable[[int], dict[str, Any]], most: float = np.inf) -> float:
    """Print ever larger runs until one is accurate enough, and return its time; or give up beyond `most` seconds."""
    n = FEWEST_PARTICLES
    while n < 100 * FEWEST_PARTICLES:
        found = measure(n)
        errors = np.subtract(found["value"], problem.exact)
        error = float(np.sqrt(np.mean(errors**2)))
        row(*cells, n, found["seconds"], float(np.mean(errors)), error, round(found["compile"], 1))
        if error <= WANTED_ERROR:
            return found["seconds"]
        growth = float(np.clip(np.nan_to_num(error / WANTED_ERROR, nan=3), 1.3, 3))
        if growth**0.5 * found["seconds"] > most:
            break
        n = round(n * growth / 10) * 10
    return np.inf


def compare(bench: Bench, problem: Problem, precision: str) -> Iterator[float]:
    runs, options = 2 if bench.quick else 8, bench.options | {"precision": precision}

    def own(n: int, seed: int) -> float:
        return gpusmc.Tempering(problem.model, n, **options | {"seed": seed}).run(problem.data).log_evidence

    yield (ours := climb(problem, [precision, "gpusmc"], lambda n: repeated(partial(own, n), runs)))
    best, request = np.inf, {"problem": problem.name, "precision": precision, "runs": runs}
    for moves, leaps, metric in () if bench.arguments.no_peers else PEER_MOVES:
        request |= {"moves": moves, "leaps": leaps, "dense": metric == "dense"}
        peer = partial(bench.peer, "jax", "evidence", problem.array, **request)
        cells = [precision, f"BlackJAX, {moves} × {leaps} leaps, {metric}"]
        best = min(best, climb(problem, cells, lambda n, peer=peer: peer(n=n), min(best, 5 * ours)))
    yield best


def main() -> None:
    bench, times = Bench(__doc__), []
    for problem in [gaussian(bench, 10 if bench.quick else 100)] + ([] if bench.arguments.no_peers else [sonar(bench)]):
        columns = ("precision", "method", "particles", "seconds", "bias", "root mean square error", "compile, s")
        heading(f"{problem.name}: the log-evidence, which is {problem.exact:.2f}", *columns)
        times += [(problem.name, precision, *compare(bench, problem, precision)) for precision in bench.precisions]
    heading(f"seconds to an error of {WANTED_ERROR}", "problem", "precision", "gpusmc", "BlackJAX", "× BlackJAX")
    for name, precision, ours, theirs in times:
        row(name, precision, ours, theirs, theirs / ours)


if __name__ == "__main__":
    main()
