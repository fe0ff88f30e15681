"""Kinds of proposal, what they aim at, and the counts that tune them. The kernels declare them from this file."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Tally(IntEnum):
    """What is counted for each arm."""

    TRIED = 0
    ACCEPTED = 1
    JUMPED = 2  # the squared distance of accepted moves, in variances
    NOT_A_NUMBER = 3


TRIED, ACCEPTED, JUMPED, NOT_A_NUMBER = map(int, Tally)


class Leap(IntEnum):
    """What is counted for each arm of a Hamiltonian move."""

    TRIED = 0
    ACCEPTED = 1
    JUMPED = 2
    NOT_A_NUMBER = 3
    FLOWN = 4  # those that had a gradient to start from
    SMOOTH = 5  # the chances of acceptance by the error in energy alone
    WALLED = 6
    DIVERGED = 7


class Fate(IntEnum):
    """How a trajectory ended."""

    FLYING = 0
    GROUNDED = 1
    WALLED = 2
    DIVERGED = 3
    NOT_A_NUMBER = 4


class Kind(IntEnum):
    WALK = 0
    SUBSET = 1
    INDEPENDENT = 2
    FUNNEL = 3
    NESTED_LOGISTIC = 4
    OWN_FUNCTION = 5


class Arm(NamedTuple):
    """One kind of proposal. `rate` is a coordinate's chance of being in a subset, or the share a funnel renews."""

    kind: int = Kind.WALK
    scale: float = 1.0
    rate: float = 0.0
    matrix: int = 0
    leaps: int = 0


class Target(NamedTuple):
    """Prior times likelihood^temperature, where the log-likelihood is above `lowest`.

    The last of the `rows` counts for `last_share` of itself. Gradients are those at the temperature `pull`, if given.
    """

    rows: int
    temperature: float = 1.0
    lowest: float = -np.inf
    last_share: float = 1.0
    pull: float | None = None
