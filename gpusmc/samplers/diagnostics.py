"""Signs that a sampler's result cannot be trusted. docs/choosing.md#warnings explains each warning."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from gpusmc.errors import warn
from gpusmc.samplers.moves.mixing import Mixing

LARGEST_ERROR = 1.0  # of the log-evidence; beyond it the error is itself a poor guess


class Sign(IntEnum):
    """What is kept of each stage that moves the particles."""

    ESS = 0  # before resampling
    LIKELIHOOD_KEPT = 1
    COORDINATES_KEPT = 2  # the mean over them
    WORST_KEPT = 3
    WORST = 4  # which coordinate that is
    DRIFT = 5  # in standard errors


def signs_of(mixing: Mixing, ess: float, count: int) -> np.ndarray:
    """`count` particles were moved."""
    *coordinates, likelihood = mixing.kept
    drift = mixing.drift / np.sqrt(1 / max(ess, 1) + 2 / count)
    return np.array([ess, likelihood, np.mean(coordinates), np.max(coordinates), np.argmax(coordinates), drift])


def warn_of_mixing(signs: np.ndarray, labels: Sequence[str], remedy: str) -> None:
    if not len(signs):
        return
    likelihood, stages = signs[:, Sign.LIKELIHOOD_KEPT].clip(0, 0.99), len(signs)
    # The stages' worth of memory: 0 for fresh draws, and 1 where the moves keep half.
    memory = (likelihood / (1 - likelihood)).clip(0, 10)
    drift = signs[:, Sign.DRIFT].clip(-10, 10).sum() / np.sqrt(stages)
    if memory.mean() > 1.5 and memory.sum() > 6:
        seen = f"left the log-likelihood up to {likelihood.max():.0%} correlated with its value before them"
    elif abs(drift) > 5:
        way = "raising" if drift > 0 else "lowering"
        seen = f"kept {way} the mean log-likelihood, by {abs(drift):.0f} standard errors in all"
    else:
        return
    slowest = labels[int(np.bincount(signs[:, Sign.WORST].astype(int)).argmax())]
    warn(
        f"the particles mix poorly: a stage's moves {seen}, and {slowest} moved least. The evidence and the posterior "
        f"may be far off. {remedy}"
    )


def warn_of_collapse(ess: np.ndarray, n: int, unit: str, remedy: str) -> None:
    """`ess` has an entry for each step. A few effective particles cannot stand for a posterior, nor show its error."""
    if len(ess) and ess.min() < min(0.05 * n, 50):
        warn(
            f"the particles collapsed: at {unit} {ess.argmin()} their effective number was {ess.min():.1f} of {n:,}. "
            f"The evidence and the posterior may be far off. {remedy}"
        )


def warn_of_error(standard_error: float) -> None:
    if standard_error > LARGEST_ERROR:
        warn(
            f"the log-evidence is uncertain: its standard error is {standard_error:.2g}, and may be more, since few "
            "particles have left descendants. Use more particles"
        )
