"""What sequential quasi-Monte Carlo adds to a filter: Sobol points, and the phases of a sort."""

import functools
import warnings

import numpy as np

from gpusmc.engine.arrays import Array
from gpusmc.engine.population import Population
from gpusmc.engine.schemes import Phase

DIMENSIONS = 64
MOST_DIMENSIONS = 21201


def _digit_bits(lanes: int) -> int:
    return 4 if lanes > 1 else 8


def sorting_phases(lanes: int) -> list[Phase]:
    phases = [Phase("make_keys", True, "continuing")]
    for number in range(24 // _digit_bits(lanes)):
        phases += [
            Phase("count_digits", True, "continuing", f", {number}"),
            Phase("scan_digits", False, "continuing"),
            Phase("scatter", True, "continuing", f", {number}"),
        ]
    return phases


def sorted_plane(lanes: int) -> int:
    """Which of a member's four planes in `sorting` ends up holding the order."""
    return 24 // _digit_bits(lanes) % 2 * 2 + 1


@functools.lru_cache(maxsize=8)
def directions(dimensions: int, bits: int) -> np.ndarray:
    """Sobol points 1, 2, 4, ..., bit-reversed, as (bits, dimensions). Every point is an exclusive-or of these."""
    from scipy.stats import qmc

    sequence, points = qmc.Sobol(dimensions, scramble=False, bits=32), np.zeros((bits, dimensions), np.uint32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about sample sizes that are not powers of two
        sequence.random(1)
        for bit in range(bits):
            sequence.fast_forward(2**bit - sequence.num_generated)
            points[bit] = sequence.random(1)[0] * 2**32
    return np.asarray(sum((points >> place & 1) << (31 - place) for place in range(32)), np.uint32)


def _span(basis: np.ndarray) -> np.ndarray:
    points = np.zeros((1, basis.shape[1]), np.uint32)
    for vector in basis:
        points = np.vstack([points, points ^ vector])
    return points


def arguments(population: Population) -> dict[str, Array]:
    context, tiles = population.context, population.own_tiles
    low = context.tile.bit_length() - 1
    basis = directions(DIMENSIONS, low + (tiles - 1).bit_length())
    table = np.concatenate([_span(basis[:low]).T.ravel(), _span(basis[low:])[:tiles].ravel()])
    return {
        "sobol": context.upload(table, np.uint32),
        "sorting": context.empty(population.members * 4, population.stride, dtype=np.uint32),
        "digit_counts": context.empty(population.members, 2 ** _digit_bits(context.lanes), tiles, dtype=np.int32),
    }
