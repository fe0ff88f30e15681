"""What sequential quasi-Monte Carlo adds to a filter: Sobol points, and the phases of a sort."""

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.population import sobol
from gpusmc.population.population import Population
from gpusmc.population.schemes import Phase

KEY_BITS = 24  # of a particle's position on the Hilbert curve


def digit_bits(lanes: int) -> int:
    return 4 if lanes > 1 else 8


def sorting_phases(lanes: int) -> list[Phase]:
    phases = [Phase("make_keys", True, "continuing")]
    for number in range(KEY_BITS // digit_bits(lanes)):
        phases += [
            Phase("count_digits", True, "continuing", f", {number}"),
            Phase("scan_digits", False, "continuing"),
            Phase("scatter", True, "continuing", f", {number}"),
        ]
    return phases


def sorted_plane(lanes: int) -> int:
    """Which of a member's four planes in `sorting` ends up holding the order."""
    return KEY_BITS // digit_bits(lanes) % 2 * 2 + 1


def _span(basis: np.ndarray) -> np.ndarray:
    points = np.zeros((1, basis.shape[1]), np.uint32)
    for vector in basis:
        points = np.vstack([points, points ^ vector])
    return points


def points(population: Population) -> Array:
    context, tiles = population.context, population.own_tiles
    low = context.tile.bit_length() - 1
    basis = sobol.directions(sobol.FILTER_DIMENSIONS, low + (tiles - 1).bit_length())
    return context.upload(np.concatenate([_span(basis[:low]).T.ravel(), _span(basis[low:])[:tiles].ravel()]), np.uint32)


def sorting_arguments(population: Population) -> dict[str, Array]:
    context, members, tiles = population.context, population.members, population.own_tiles
    return {
        "sorting": context.empty(members * 4, population.stride, dtype=np.uint32),
        "digit_counts": context.empty(members, 2 ** digit_bits(context.lanes), tiles, dtype=np.int32),
    }
