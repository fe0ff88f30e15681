"""Tuning a chain's random walk in its warm-up (Haario, Saksman and Tamminen, 2001)."""

from typing import Any

import numpy as np

from gpusmc.samplers.moves.shapes import factor_of

WINDOW = 25  # steps between changes to the proposal


def walk_factor(walk: dict[str, Any], integers: np.ndarray) -> np.ndarray:
    """A walk has a `covariance` like the target's, and a `scale`. Its steps are this factor's, times `walk_reach`."""
    return factor_of(walk["scale"] ** 2 * walk["covariance"] + np.diag(0.1 * len(integers) * integers))


def walk_reach(size: int) -> float:
    return float(2.38 / size**0.5)


def adapt_walk(walk: dict[str, Any], excess_acceptance: float, done: int, recent: np.ndarray | None) -> None:
    """`recent` has the coordinates to learn the shape from, as (steps, chains, size). They are pooled within chains."""
    walk["scale"] *= np.exp(3 * excess_acceptance / (done / WINDOW) ** 0.4)
    if recent is not None:
        moves, size = np.diff(recent, axis=0).any(axis=2).sum(), recent.shape[-1]
        gaps = (recent - recent.mean(axis=0)).reshape(-1, size)
        trust = moves / (moves + 10 * size)
        walk["covariance"] = trust * gaps.T @ gaps / len(gaps) + (1 - trust) * walk["scale"] ** 2 * walk["covariance"]
        walk["scale"] **= trust
    # A noisy likelihood rejects at any step size, so the steps are not allowed to shrink away.
    walk["scale"] = float(np.clip(walk["scale"], 0.3, 3))
