"""Rows of data as a kernel reads them: records, and a schedule of the sub-steps between them."""

from typing import Any

import numpy as np

from gpusmc.backends import streams
from gpusmc.backends.context import Context
from gpusmc.errors import DataError, warn
from gpusmc.io.series import Rows
from gpusmc.language.model import Definition
from gpusmc.language.structs import MISSING

MOST_SUBSTEPS = streams.PARTS - 2
MOST_RECORDS = 50_000_000
SCHEDULE = np.dtype([("observed", np.int32), ("first_substep", np.int32), ("substeps", np.int32)])


def uses_substeps(model: Definition, rows: Rows) -> bool:
    return bool(model.accumulators) or rows.start is not None or rows.max_step is not None


def _substep_counts(rows: Rows) -> np.ndarray:
    gaps = rows.gaps if rows.first > 0 or rows.start is not None else np.concatenate([[0], rows.gaps[1:]])
    if rows.max_step is None:
        return (gaps > 0).astype(np.int64)
    # Times carry rounding in proportion to their size: 0.3 after 2^24 is still three steps of 0.1.
    slack = 4 * np.spacing(np.abs(rows.times)) + 1e-9 * gaps
    counts = np.maximum(np.ceil((gaps - slack) / rows.max_step), gaps > 0)
    if counts.max() > MOST_SUBSTEPS or counts.sum() > MOST_RECORDS:
        row = rows.first + int(counts.argmax())
        raise DataError(
            f"max_step={rows.max_step:g} gives {counts.sum():,.0f} sub-steps, {counts.max():,.0f} of them before row "
            f"{row}; the limits are {MOST_RECORDS:,} and {MOST_SUBSTEPS:,}"
        )
    return counts.astype(np.int64)


def _warn_of_missing_ints(model: Definition, rows: Rows, observed: np.ndarray) -> None:
    """A missing real spoils what is computed from it, but a missing int is just a large negative number."""
    for field in (field.name for field in model.data.fields if field.integer):
        missing = np.isnan(rows.values[:, model.data.spans[field]]).any(axis=1)
        if missing.any() and not model.tests_for_missing:
            missing &= (observed > 0) | (field in model.reads("Data", "init", "transition"))
            if missing.any() and field in model.reads("Data", *model.functions.keys() - {"observe"}):
                warn(
                    f"row {rows.first + missing.argmax()} lacks {field}, which the model reads as the number "
                    f"{MISSING}; test it with is_missing(d->{field})"
                )


class DeviceRows:
    def __init__(self, context: Context, model: Definition, rows: Rows) -> None:
        self.count = count = len(rows)
        self.first, self.last, self.substeps = rows.first, rows.first + count, uses_substeps(model, rows)
        schedule = np.zeros(count, SCHEDULE)
        # A model with no Data is scored on every row.
        schedule["observed"] = ~np.isnan(rows.values).all(axis=1) if model.data else 1
        _warn_of_missing_ints(model, rows, schedule["observed"])
        owner, times, gaps, covariates = np.arange(count), rows.times, rows.gaps, rows.covariates
        if self.substeps:
            counts = _substep_counts(rows)
            starts = np.cumsum(counts) - counts
            within = np.repeat(owner, counts)
            lengths = gaps[within] / counts[within]
            ends = times[within] - lengths * (counts[within] - 1 - (np.arange(len(within)) - starts[within]))
            # One record for init comes before the sub-steps.
            between = np.concatenate([[times[0] - gaps[0] * (counts[0] > 0)], ends])
            schedule["first_substep"], schedule["substeps"] = count + 1 + starts, counts
            owner, gaps = np.concatenate([owner, [0], within]), np.concatenate([gaps, [0], lengths])
            times, covariates = np.concatenate([times, between]), np.vstack([covariates, rows.covariates_at(between)])
        self.work, self.observed = len(owner) / count, schedule["observed"]
        clock = {"t": rows.first + owner, "time": times, "dt": gaps}
        planes = [*rows.values[owner].T, *covariates.T, *(clock[name] for name in model.clock.named)]
        # Vectorised loops over rows read a little past the end.
        values = np.empty((len(planes), len(owner) + 32))
        values[:, : len(owner)] = planes
        values[:, len(owner) :] = values[:, len(owner) - 1, None]
        values = values.T
        with np.errstate(over="ignore"):
            words = model.record.pack(values, context.real)
        if np.isinf(words).any():
            record, word = np.argwhere(np.isinf(words))[0]
            raise DataError(
                f"row {rows.first + owner[record]}: {model.record.words[word].label} = {values[record, word]:g} "
                "is too large for single precision"
            )
        self.arguments: dict[str, Any] = {
            "records": context.upload(words.T),
            "schedule": context.upload(schedule, SCHEDULE),
            "record_pitch": len(words),
            "first_record": rows.first,
        }
