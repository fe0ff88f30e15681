"""Sobol points, for quasi-Monte Carlo filters and smoothers."""

import functools

import numpy as np

from gpusmc.process import ignoring

MOST_DIMENSIONS = 21201
FILTER_DIMENSIONS = 64  # the draws in a row that are quasi-random


@functools.lru_cache(maxsize=8)
def directions(dimensions: int, bits: int) -> np.ndarray:
    """Sobol points 1, 2, 4, ..., bit-reversed, as (bits, dimensions). Every point is an exclusive-or of these."""
    from scipy.stats import qmc

    sequence, points = qmc.Sobol(dimensions, scramble=False, bits=32), np.zeros((bits, dimensions), np.uint32)
    with ignoring(UserWarning):  # about sample sizes that are not powers of two
        sequence.random(1)
        for bit in range(bits):
            sequence.fast_forward(2**bit - sequence.num_generated)
            points[bit] = sequence.random(1)[0] * 2**32
    return np.asarray(sum((points >> place & 1) << (31 - place) for place in range(32)), np.uint32)
