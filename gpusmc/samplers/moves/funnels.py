"""Funnels: one coordinate, the pivot, sets the spread of others, as a regression's noise does of its slopes.

Moves of one shape leave the particles in the neck where they are, so the neck empties and the evidence falls short. A
funnel's move steps in the pivot and rescales the rest to match.
"""

from typing import NamedTuple

import numpy as np

from gpusmc.samplers.moves.survey import Moments, Survey

LEAST_WIDENING = 0.1  # the squared log ratios of the spreads on the pivot's two sides, added up


class Funnel(NamedTuple):
    """Of `to_axes` (point - `centre`), entry 0 is the pivot t, and entry j has a spread of exp(slopes[j] t)."""

    to_axes: np.ndarray
    from_axes: np.ndarray
    centre: np.ndarray
    slopes: np.ndarray


def find_funnels(survey: Survey) -> list[Funnel]:
    """One to move each half of a measured population by, or none."""
    size, draws = survey.size, survey.whole.size
    if size < 2 or draws < 12 * size + 40:
        return []
    widening = (survey.log_spread_ratios() ** 2 * (1 - np.eye(size))).sum(axis=1)
    if widening.max() < LEAST_WIDENING + 10 * size / draws:
        return []
    pivot = int(widening.argmax())
    lows, highs = (survey.side_moments(pivot, side) for side in (-1, 1))
    if not len(lows) == len(highs) == len(survey.halves):
        return []
    try:
        with np.errstate(all="raise", under="ignore"):
            return [_fit(pivot, low, high) for low, high in zip(lows, highs, strict=True)]
    except (np.linalg.LinAlgError, FloatingPointError):
        return []


def _fit(pivot: int, low: Moments, high: Moments) -> Funnel:
    from scipy import linalg

    size, gap = len(low.mean), high.mean - low.mean
    distance = 1.6  # between the means of a standard normal's two sides
    to_pivot = np.eye(size)[pivot] * distance / gap[pivot]
    rest = np.delete(np.eye(size), pivot, axis=0)
    rest /= np.sqrt(rest @ np.diag(low.covariance + high.covariance))[:, None]
    level = rest - np.outer(rest @ gap / distance, to_pivot)
    below, above = (level @ side.covariance @ level.T for side in (low, high))
    shares, vectors = linalg.eigh(above, below + above, check_finite=False)
    shares, axes = shares.clip(1e-6, 1 - 1e-6), vectors.T @ rest

    # What sampling noise explains is taken off the ratios' differences, and off the means' slopes.
    ratios, noise = np.log(shares / (1 - shares)), 1 / low.size + 1 / high.size
    ratios -= (ratios - ratios.mean()) * min(1, (size - 2) * noise / max(ratios.var(), 1e-12))
    rises = axes @ gap
    rises *= np.maximum(0, 1 - 3 * (shares / high.size + (1 - shares) / low.size) / np.maximum(rises**2, 1e-30))
    # The narrower side knows the centre better.
    offsets = (0.5 - shares) * (axes @ gap - rises)

    slopes = ratios / (2 * distance)
    units = (shares * (1 - shares)) ** 0.25 * np.exp(-0.36 * slopes**2)
    to_axes = np.vstack([to_pivot, (axes - np.outer(rises / distance, to_pivot)) / units[:, None]])
    scales = np.abs(to_axes).max(axis=0)
    from_axes = np.linalg.inv(to_axes / scales) / scales[:, None]
    centre = low.mean + gap / 2 + from_axes @ np.append(0, offsets / units)
    return Funnel(to_axes, from_axes, centre, np.append(0, slopes))
