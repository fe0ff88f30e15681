"""The small records that kernels keep about a population. The kernels declare them from this file."""

import functools
from enum import IntEnum

import numpy as np


class Health(IntEnum):
    """A member's `failure`."""

    HEALTHY = 0
    DEAD = 1
    INVALID = 2


class Report(IntEnum):
    """A report on a row. From MOMENTS on it holds each column's mean and variance."""

    INCREMENT = 0
    ESS = 1
    RESAMPLE = 2
    DRAWN_BEFORE = 3
    MOMENTS = 4


class Weighing(IntEnum):
    """What is added to the log-weights: nothing, a gain times a plane, or -inf where a plane is too low."""

    AS_THEY_ARE = 0
    BY_PLANE = 1
    ABOVE_LOWEST = 2


HEALTHY, DEAD, INVALID = map(int, Health)
INCREMENT, ESS, RESAMPLE, DRAWN_BEFORE, MOMENTS = map(int, Report)
BOARD_LINE = 32  # words in a crew's board from one count to the next, so that each has its own cache line

_MEMBERS = {
    "Status": {
        "u64": "reciprocal rate own_mass",
        "real": "evidence lost log_mean first_stage ess peak total",
        "u32": "offset",
        "int": "shift draws resample failure failed_row heaviest planning",
    },
    "Tile": {
        "u64": "mass scale before spacing points_before",
        "real": "peak sum squares factor",
        "int": "heaviest whole wholes_before holder bonus",
    },
}
RECORDS = {
    name: [(field, kind) for kind, fields in members.items() for field in fields.split()]
    for name, members in _MEMBERS.items()
}


@functools.cache
def record_dtype(name: str, real: np.dtype) -> np.dtype:
    types = {"u64": np.uint64, "u32": np.uint32, "int": np.int32, "real": real}
    return np.dtype([(field, types[kind]) for field, kind in RECORDS[name]], align=True)


def column_size(double: bool) -> int:
    """Words that a device keeps for a column's moments: see kernels/population/reports.cl."""
    return 2 if double else 3
