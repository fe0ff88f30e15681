"""Kinds of proposal, and the counts that tune them. The kernels declare them from this file."""

from enum import IntEnum
from typing import NamedTuple


class Tally(IntEnum):
    """What is counted for each arm."""

    TRIED = 0
    ACCEPTED = 1
    JUMPED = 2  # the squared distance of accepted moves, in variances
    NOT_A_NUMBER = 3


TRIED, ACCEPTED, JUMPED, NOT_A_NUMBER = map(int, Tally)


class Kind(IntEnum):
    WALK = 0
    SUBSET = 1
    INDEPENDENT = 2
    NESTED_LOGISTIC = 3
    OWN_FUNCTION = 4


class Arm(NamedTuple):
    """One kind of proposal. `rate` is each coordinate's chance of being in a subset."""

    kind: int
    scale: float = 1.0
    rate: float = 0.0
    matrix: int = 0
