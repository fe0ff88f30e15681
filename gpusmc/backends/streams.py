"""The one list of random streams. The kernels declare them from this file.

A block of random words is a function of a key and a counter. The key comes from (seed, member, epoch), and the counter
is (particle, row or step, purpose, draw). Every use of random numbers has a `Purpose` of its own, and every run that
shares a seed with another has an `Epoch` of its own, so no two uses can meet.
"""

from enum import IntEnum, auto, unique

import numpy as np

# The purpose word holds 4 bits of purpose, a bit that marks a CPU's pool for a whole team, and 20 bits for a part.
POOL_SHIFT, PART_SHIFT = 4, 12
PARTS = 2 ** (32 - PART_SHIFT)


@unique
class Purpose(IntEnum):
    """A purpose below 16 may be cut into parts, such as sub-steps. The rest are themselves parts of 0."""

    KEY = 0
    STATE = 1  # part 0 is init or the row's one move, and part k its sub-step k
    OFFSET = 2
    STRATUM = 3
    MONITOR = 4  # a part for each monitor
    PIECE = 5
    ARM = 6
    PERTURBATION = 7
    NOISE = 8
    SPLIT = 9
    SCRAMBLE = 11
    SIMULATION = 12
    SPACING = 1 << PART_SHIFT
    LAST_SPACING = 2 << PART_SHIFT
    BRANCHING = 3 << PART_SHIFT
    MEETING_OF_LANES = 4 << PART_SHIFT
    MEETING_OF_TILES = 5 << PART_SHIFT
    PRIOR = 6 << PART_SHIFT
    SUBSET = 7 << PART_SHIFT
    BIT = 8 << PART_SHIFT
    OWN_PROPOSAL = 9 << PART_SHIFT
    ACCEPTANCE = 10 << PART_SHIFT
    REFERENCE_PARENT = 11 << PART_SHIFT
    BACKWARD_STEP = 12 << PART_SHIFT
    BACKWARD_DRAW = 13 << PART_SHIFT
    BACKWARD_TRY = 14 << PART_SHIFT
    ADDITIVE_STEP = 15 << PART_SHIFT
    START_PROBE = 16 << PART_SHIFT
    CLOUD_MONITOR = 17 << PART_SHIFT
    TRIAL = 18 << PART_SHIFT  # for kernels whose numbers reach no result
    PREDICTION = 19 << PART_SHIFT
    RENEWAL = 20 << PART_SHIFT


@unique
class Epoch(IntEnum):
    """Epochs from 0 up number the filters that one algorithm runs in turn. These lie beyond them all."""

    SIMULATION = 2**31 - 1
    FORECAST = 2**31 - 2
    CLOUD = 2**31 - 3
    SMOOTHING = 2**31 - 4
    SMOOTHING_PROPOSALS = 2**31 - 5
    TRIAL = 2**31 - 6
    BLOCKS = 2**31 - 7
    EVALUATION = 2**31 - 8


class HostUse(IntEnum):
    PATH_ORDER = auto()
    FORECAST_ORDER = auto()
    POSTERIOR_DRAWS = auto()
    OWN_RESAMPLING = auto()
    OWN_UPDATE = auto()
    REPLICATE_SEEDS = auto()
    STARTS = auto()
    PREDICTED_DRAWS = auto()
    PANEL_STEPS = auto()
    FORECAST_SEED = auto()


def on_host(seed: int, use: HostUse, *counters: int) -> np.random.Generator:
    """It also differs from the `default_rng(seed)` that may have made the user's data."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(use, *counters)))
