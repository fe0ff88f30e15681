"""One filter in two precisions, or on two devices, judged against the Monte Carlo error."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError, quietly
from gpusmc.filters.particle_filter import ParticleFilter
from gpusmc.results.base import Result, elements
from gpusmc.runs.algorithm import ModelLike

# The chance of calling two equally good runs different.
FALSE_ALARM = 0.001


class Comparison(Result):
    """`labels`, `seconds` and `compile_seconds` have an entry for each side, and `log_evidence` a row of replicates.

    `scores[name]` is each row's difference in means, in standard errors. `safe` says that the second side shows no
    difference from the first that Monte Carlo error does not explain.
    """

    def __init__(
        self, labels: list[str], results: list[Any], seconds: list[float], compile_seconds: list[float]
    ) -> None:
        from scipy import stats

        super().__init__(
            results[0].description
            | {
                "algorithm": "compare",
                "precision": " and ".join(dict.fromkeys(r.description["precision"] for r in results)),
            }
        )
        self.labels, self.seconds, self.compile_seconds = labels, seconds, compile_seconds
        self.log_evidence = np.array([result.log_evidence for result in results])
        self.failures = [int(result.failed.sum()) for result in results]
        alive = [~result.failed for result in results]
        usable = min(kept.sum() for kept in alive) > 1

        def score(values: Sequence[np.ndarray], resolution: float) -> np.ndarray:
            if not usable:
                return np.full(values[0].shape[1:], np.nan)
            first, second = (part[kept] for part, kept in zip(values, alive, strict=True))
            error = np.sqrt(first.var(axis=0, ddof=1) / len(first) + second.var(axis=0, ddof=1) / len(second))
            # A quantity with no Monte Carlo error may still differ by rounding.
            error = np.where(
                first.std(axis=0) <= 1e-12 * np.abs(first[0]), resolution * np.abs(first[0]) + 1e-30, error
            )
            return np.asarray((second.mean(axis=0) - first.mean(axis=0)) / error)

        self.evidence_score = float(score(list(self.log_evidence), 1e-6))
        self.scores: dict[str, np.ndarray] = {}
        for prefix, kind in (("", "mean"), ("var_", "var")):
            sides = [elements(getattr(result, kind), 2, prefix) for result in results]
            self.scores |= {
                name: score([side[name] for side in sides], 1e-6)
                for name in sides[0]
                if not prefix or np.nanmax(sides[0][name], initial=0) > 1e-20
            }
        tests = 1 + sum(values.size for values in self.scores.values())
        self.limit = float(stats.t.isf(FALSE_ALARM / 2 / tests, self.log_evidence.shape[1] - 1))
        self.worst = float(np.max(np.abs(np.concatenate([[self.evidence_score], *self.scores.values()]))))
        lost = stats.fisher_exact([[kept.sum(), (~kept).sum()] for kept in alive]).pvalue < FALSE_ALARM
        self.safe = bool(self.worst < self.limit and not lost)

    def table(self) -> dict[str, np.ndarray]:
        return {"row": np.arange(len(next(iter(self.scores.values()))))} | {
            f"score_{name}": values for name, values in self.scores.items()
        }

    def _scalars(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("labels", "seconds", "log_evidence", "failures", "safe")}

    def _facts(self) -> dict[str, str]:
        facts = {}
        for label, evidence, seconds, compiling, failed in zip(
            self.labels, self.log_evidence, self.seconds, self.compile_seconds, self.failures, strict=True
        ):
            finite = evidence[np.isfinite(evidence)]
            estimate = (
                f"{finite.mean():.3f} (standard error {finite.std(ddof=1) / len(finite) ** 0.5:.3f})"
                if len(finite) > 1
                else "unknown"
            )
            facts[label] = f"log-evidence {estimate}, {failed} failed; {seconds:.3g} s, and {compiling:.1f} s compiling"
        facts["differences"] = (
            f"log-evidence {self.evidence_score:+.1f} standard errors; worst of all {self.worst:.1f}, against "
            f"a limit of {self.limit:.1f}"
        )
        if self.labels[1] == "single":
            return facts | {
                "verdict": (
                    f"single precision is {'safe' if self.safe else 'NOT safe'} for this model, data and number "
                    "of particles"
                )
            }
        return facts | {"verdict": f"the devices {'agree' if self.safe else 'DO NOT agree'}"}


def compare(
    model: ModelLike,
    data: Any,
    n: int = 10_000,
    *,
    replicates: int = 32,
    devices: Sequence[Any] | None = None,
    **options: Any,
) -> Comparison:
    """Filter in double and in single precision, and say whether they differ by more than Monte Carlo error.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        data: an array, a table, a file or a `Series`.
        n: the number of particles.
        replicates: the filters on each side.
        devices: two to compare, in place of the precisions.
        **options: `ParticleFilter`'s.
    """
    replicates = checks.count("replicates", replicates, 4)
    if (devices is not None and (isinstance(devices, str) or len(devices) != 2)) or options.get(
        "device" if devices else "precision"
    ):
        raise OptionError("compare two precisions on one device, or two devices=[first, second] in one precision")
    sides = (
        [{"device": device} for device in devices] if devices else [{"precision": "double"}, {"precision": "single"}]
    )
    results: list[Any] = []
    seconds, compiling = [], []
    for side in sides:
        # Different seeds, because the standard errors take the two sides as independent.
        seed = {"seed": (results[0].seed + 1) % 2**64} if results else {}
        filters, times = ParticleFilter(model, n, replicates=replicates, **options | side | seed), []
        for _ in range(2):
            result, started = None, time.perf_counter()
            with quietly():
                result = filters.run(data)
            times.append(time.perf_counter() - started)
        results.append(result)
        seconds.append(times[1])
        compiling.append(max(0.0, times[0] - times[1]))
    labels = (
        [f"{place + 1}: {result.description['device']}" for place, result in enumerate(results)]
        if devices
        else ["double", "single"]
    )
    return Comparison(labels, results, seconds, compiling)
