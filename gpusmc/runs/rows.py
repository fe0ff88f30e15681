"""Rows of data as a kernel reads them: records, and a schedule of the sub-steps between them."""

from typing import Any

import numpy as np

from gpusmc.backends import streams
from gpusmc.backends.context import Context
from gpusmc.errors import DataError, warn
from gpusmc.io.rows import PanelRows, Rows, units_of
from gpusmc.language.model import Definition
from gpusmc.language.structs import MISSING

MOST_SUBSTEPS = streams.PARTS - 2
MOST_RECORDS = 50_000_000
ENDED = -1  # in place of `observed`, beyond a unit's last row
NO_DENSITY = "a start time, sub-steps, accumulators, read_at='start' or rows that share a time"
LARGEST_SINGLE = float(np.finfo(np.float32).max)
SCHEDULE = np.dtype([("observed", np.int32), ("first_substep", np.int32), ("substeps", np.int32)])


def uses_substeps(model: Definition, rows: Rows) -> bool:
    return bool(model.accumulators) or rows.start is not None or rows.max_step is not None or rows.read_at == "start"


def has_density(model: Definition, rows: Rows | PanelRows) -> bool:
    """Whether each row is one call of `transition` from the last, so that log_transition describes it."""
    return not any(uses_substeps(model, unit) or unit.repeats for unit in units_of(rows))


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
    for field in (field.name for field in model.data.fields if field.integer and not model.tests_for_missing):
        missing = np.isnan(rows.values[:, model.data.spans[field]]).any(axis=1)
        if missing.any():
            missing &= (observed > 0) | (field in model.reads("Data", "init", "transition"))
            if missing.any() and field in model.reads("Data", *model.functions.keys() - {"observe"}):
                warn(
                    f"row {rows.first + missing.argmax()} lacks {field}, which the model reads as the number "
                    f"{MISSING}; test it with is_missing(d->{field})"
                )


def _records(
    context: Context, model: Definition, rows: Rows, substeps: bool, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """The schedule of `room` rows, and the stored words of their records and then of their sub-steps'."""
    count, schedule = len(rows), np.empty((room, 3), np.int32)
    schedule[count:] = ENDED
    # A model with no Data is scored on every row.
    schedule[:count, 0] = ~np.isnan(rows.values).all(axis=1) if model.data else 1
    schedule[:count, 1], schedule[:count, 2] = 0, rows.gaps > 0
    _warn_of_missing_ints(model, rows, schedule[:count, 0])
    owner: Any = np.minimum(np.arange(room), count - 1)
    times, gaps, covariates = rows.times[owner], rows.gaps[owner], rows.covariates[owner]
    if substeps:
        counts = _substep_counts(rows)
        context.check_fits(f"{counts.sum():,} sub-steps", [8 * int(counts.sum()) * len(model.record.words)])
        starts, within = np.cumsum(counts) - counts, np.repeat(owner[:count], counts)
        lengths = gaps[within] / counts[within]
        left = counts[within] - (np.arange(len(within)) - starts[within]) - (rows.read_at == "end")
        # One record for init comes before the sub-steps. A row's first starts exactly where the row before ended.
        before = np.concatenate([[times[0] - gaps[0] * (counts[0] > 0)], rows.times[:-1]])
        between = np.append(before[0], np.where(left == counts[within], before[within], times[within] - lengths * left))
        schedule[:count, 1], schedule[:count, 2] = room + 1 + starts, counts
        owner, gaps = np.concatenate([owner, [0], within]), np.concatenate([gaps, [0], lengths])
        # Rows that share a time may differ in their covariates, so a step that ends at a row takes that row's.
        at_row = np.append(not counts[0], left == 0)[:, None]
        covariates = np.vstack(
            [covariates, np.where(at_row, rows.covariates[owner[room:]], rows.covariates_at(between))]
        )
        times = np.concatenate([times, between])
    values, first = np.empty((len(owner), len(model.record.words))), rows.values.shape[1]
    values[:, :first], values[:, first : first + covariates.shape[1]] = rows.values[owner], covariates
    for place, name in enumerate(model.clock.named, first + covariates.shape[1]):
        values[:, place] = rows.first + owner if name == "t" else times if name == "time" else gaps
    if context.precision == "single" and (large := np.abs(values) > LARGEST_SINGLE).any():
        record, word = np.argwhere(large)[0]
        raise DataError(
            f"row {rows.first + owner[record]}: {model.record.words[word].label} = {values[record, word]:g} "
            "is too large for single precision"
        )
    return schedule, model.record.pack(values, context.real)


def _single_record(context: Context, model: Definition, rows: Rows) -> tuple[np.ndarray, np.ndarray] | None:
    """What `_records` gives for one ordinary row, sooner: live tracking waits for it."""
    clock = {"t": rows.first, "time": rows.times.item(), "dt": rows.gaps.item()}
    values = np.array([[*rows.values[0].tolist(), *rows.covariates[0].tolist(), *map(clock.get, model.clock.named)]])
    if not np.vdot(values, values) < LARGEST_SINGLE:  # or any is missing
        return None
    return np.array([[1, 0, clock["dt"] > 0]], np.int32), model.record.pack(values, context.real)


class DeviceRows:
    """A panel's units lie `unit_pitch` records apart. `padding` is for loops that take a vector of rows at a time."""

    def __init__(self, context: Context, model: Definition, rows: Rows | PanelRows, padding: int = 32) -> None:
        units, self.count = units_of(rows), len(rows)
        self.first, self.last, self.is_panel = rows.first, rows.first + self.count, type(rows) is PanelRows
        self.substeps = self.repeats = False
        for unit in units:
            self.substeps |= uses_substeps(model, unit)
            self.repeats |= unit.repeats
        self.repeats &= not self.substeps
        is_single = self.count == len(units) == 1 and not self.substeps and not padding
        if single := _single_record(context, model, units[0]) if is_single else None:
            (schedule, records), pitch = single, 1
        else:
            parts = [_records(context, model, unit, self.substeps, self.count) for unit in units]
            pitch, schedule = max(len(own) for _, own in parts) + padding, np.concatenate([own for own, _ in parts])
            context.check_fits(f"{self.count:,} rows", [len(units) * pitch * parts[0][1][0].nbytes])
            records = np.concatenate([own[np.minimum(np.arange(pitch), len(own) - 1)] for _, own in parts])
        self.work, self.observed = (pitch - padding) / self.count, schedule[:, 0]
        self.arguments: dict[str, Any] = {
            "records": context.upload(records.T),
            "schedule": context.upload(schedule, np.int32),
            "record_pitch": pitch * len(units),
            "first_record": rows.first,
        }
        if self.is_panel:
            self.arguments |= {"units": len(units), "unit_pitch": pitch, "unit_rows": self.count}
