"""Searching for the step in temperature that leaves a wanted ESS, with many trials to a launch."""

from collections.abc import Callable

import numpy as np

TRIALS = 12
FIRST_SPAN = 1e-6
TOLERANCE = 0.01  # between a line and a cubic through the nearest trials, in the ESS's logarithm


def search_gain(
    sizes_after: Callable[[np.ndarray], np.ndarray],
    largest: float,
    ess: float,
    real: np.dtype,
    guess: float | None = None,
) -> float:
    """If even the least gain that `real` can hold leaves too few, that is returned. A fair `guess` needs one round."""
    least = 4 * float(np.finfo(real).tiny)
    low, high = max(largest * FIRST_SPAN, least), largest
    if guess:
        high = min(4 * guess, largest)
        low = max(high / 6, least)
    while True:
        gains = np.geomspace(low, high, TRIALS).astype(real).astype(np.float64)
        excess = np.log(np.maximum(sizes_after(gains), 1e-300) / ess)
        if excess[-1] >= 0:
            if high == largest:
                return float(gains[-1])
            low, high = high, largest
            continue
        place = int(np.argmax(excess < 0))
        if not place:
            if low <= least:
                return least
            low, high = max(low * min(low, FIRST_SPAN) ** 2, least), low
            continue
        low, high = gains[place - 1 : place + 1]
        share = excess[place - 1] / (excess[place - 1] - excess[place])
        near = np.arange(4) + np.clip(place - 2, 0, TRIALS - 4)
        error = np.polyval(np.polyfit(near - (place - 1), excess[near], 3), share)
        if abs(error) < TOLERANCE and high < 1.5 * low:
            share = np.clip(share + error / (excess[place - 1] - excess[place]), 0, 1)
            return float(real.type(low * (high / low) ** share))
        if high < low * (1 + 1e-4):
            return float(low)
