"""The small records that kernels keep about a population. kernels/population/job.cl declares them from these lists."""

import functools

import numpy as np

# A member's `failure`.
HEALTHY, DEAD, INVALID = range(3)
# A report on a row; from MOMENTS on, each column's mean and variance.
INCREMENT, ESS, RESAMPLE, DRAWN_BEFORE, MOMENTS = range(5)

_MEMBERS = {
    "Status": {
        "u64": "reciprocal rate",
        "real": "evidence lost log_mean first_stage ess",
        "u32": "offset",
        "int": "shift draws resample failure failed_row heaviest",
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
