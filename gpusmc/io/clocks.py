"""A table's times, and the order of its rows."""

import contextlib
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from gpusmc.errors import DataError, held_warnings, warn
from gpusmc.io import calendars, cells, dates
from gpusmc.io.columns import Columns, cell_text
from gpusmc.io.reading import plain_name
from gpusmc.language.structs import Field

_YEAR = re.compile(r"#?(years?|yr|yy|yyyy|jahr|année|annee)")
_CLOCK = re.compile(
    rf"(.*_)?(date|datum|time|timestamp|datetime|period|t|seas|season|{'|'.join(calendars.PARTS.values())})|time_.*|{_YEAR.pattern}"
)
_UNIT = re.compile("(.*_)?(id|country|geo|region|entity|station|site|town|city|series|subject|patient|ticker|symbol)")
MOST_LABELS = 40  # columns that are searched for the one that tells series apart


class Clock(NamedTuple):
    """The times in a column, as numbers. Dates count in days."""

    times: np.ndarray
    table: Columns
    place: int
    is_dates: bool = False

    def spelt(self, row: int) -> str:
        """As the file has it."""
        cell = self.table.values[self.place][row]
        if isinstance(cell, np.ndarray | np.number | float) and not self.is_dates:
            return f"{self.times[row]:.15g}"
        return re.sub(r"T00:00(:00(\.0+)?)?$|\.0$", "", cell_text(cell))

    def like(self, time: float) -> str:
        """Another time, in the same terms."""
        return dates.spelt(time) if self.is_dates else f"{time:.15g}"

    def taken(self, rows: Sequence[int]) -> "Clock":
        return Clock(self.times[list(rows)], self.table.taken(rows), self.place, self.is_dates)


def clock_of(table: Columns, place: int, after: float = -np.inf) -> Clock:
    given, form = table.values[place], table.reading.date_format
    name = table.names[place] if table.names else "" if table.is_file else None
    kind = "U" if isinstance(given, list) else given.dtype.kind
    if kind in "mM":
        since = given - np.datetime64(0, "D") if kind == "M" else given
        return Clock(np.asarray(since / np.timedelta64(1, "D")), table, place, kind == "M")
    if form or (kind not in "biuf" and form is None and dates.is_date(next(filter(None, table.text(place, 20)), ""))):
        return Clock(dates.read(table.text(place), table.where(place), name or "", form), table, place, True)
    times = table.read([Field("time")], [[place]], has_codes=False)[:, 0]
    spelt = dates.from_digits(times, name, after) if form is None else None
    return Clock(times if spelt is None else spelt, table, place, spelt is not None)


def refined(clock: Clock) -> Clock:
    """A year or date that several rows share takes in the columns of months, days or hours beside it."""
    table, times = clock.table, clock.times
    if len(table.values) < 2 or not (table.is_stream or not (np.diff(times) != 0).all() or np.isnan(times[1:]).any()):
        return clock
    if clock.is_dates:
        parts = calendars.finer_parts(table, clock.place, ("hour", "minute"))
        hours = [
            k
            for k in range(len(table.values))
            if k != clock.place and re.fullmatch(r"\d\d?:\d\d.*", "".join(table.text(k, 1)))
        ]
        if (
            len(hours) == 1
            and not parts
            and _CLOCK.fullmatch(plain_name(table.names[hours[0]] if table.names else "time"))
        ):
            return clock._replace(times=times + clock_of(table, hours[0]).times)
        return (
            clock._replace(times=times + (parts.get("hour", 0) + parts.get("minute", 0) / 60) / 24)
            if "hour" in parts
            else clock
        )
    # A spreadsheet may give each year once.
    years = times[np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))]
    if not np.isin(years, dates.YEARS).all() or not (
        parts := calendars.finer_parts(table, clock.place, calendars.PARTS)
    ):
        return clock
    share = calendars.share_of_year(years, parts)
    return clock if share is None else clock._replace(times=years + share)


def _labels(clock: Clock, used: Collection[int]) -> dict[str, str] | None:
    """The columns that tell apart several series in one table, each with its first label."""
    table, count = clock.table, len(clock.times)
    names = table.names or []
    found = {}
    for place in [k for k, name in enumerate(names) if k not in used and k != clock.place and name][:MOST_LABELS]:
        if (
            not _CLOCK.fullmatch(plain_name(names[place]))
            and np.ndim(table.values[place][:1]) == 1
            and len(text := table.text(place)) == count
        ):
            distinct = {label: k for k, label in enumerate(dict.fromkeys(text))}
            is_words = not all(map(cells.looks_like_data, filter(None, list(distinct)[:20])))
            if 1 < len(distinct) <= 2 * count / 3 and (is_words or all(label.isdecimal() for label in distinct)):
                found[place] = is_words, np.array([distinct[label] for label in text])
    worded = [place for place in found if found[place][0]]
    for places in [*([place] for place in sorted(found, key=lambda place: not found[place][0])), worded]:
        if places and len(np.unique(np.column_stack([clock.times, *(found[k][1] for k in places)]), axis=0)) == count:
            return {names[k]: table.text(k, 1)[0] for k in places}
    return None


def _stacked(table: Columns, labels: dict[str, str]) -> str:
    return (
        f"{table.origin} holds several series, told apart by {' and '.join(map(repr, labels))}; choose one with "
        f"where={labels} (--where), or take all as gpusmc.Panel(data, by={next(iter(labels))!r}) (--panel)"
    )


def _warn_if_interleaved(clock: Clock, used: Collection[int]) -> None:
    if 3 * (np.diff(clock.times) == 0).sum() >= len(clock.times) > 3 and (labels := _labels(clock, used)):
        warn(f"{_stacked(clock.table, labels)}. If they do observe one state, list all their labels in `where`")


def _warn_of_periods(clock: Clock, used: Collection[int], *, is_named: bool) -> None:
    """Rows that still share a year have a column of periods that could not be read."""
    table, times = clock.table, clock.times
    if clock.is_dates or np.diff(times).all() or not np.isin(times, dates.YEARS).all():
        return
    for place, name in enumerate(table.names or ()):
        if place not in (clock.place, *used) and _CLOCK.fullmatch(plain_name(name)):
            text, roles = table.text(place), calendars.roles_of(table, place)[:1]
            odd = [cell for cell in dict.fromkeys(text) for role in roles if calendars.part_of(cell, role) is None]
            if 0 < 2 * len(odd) < len(set(text)):
                warn(
                    f"{table.where(place)(text.index(odd[0]))}: {odd[0]!r} is not a {roles[0]}, and may be a year's "
                    f"summary. Such rows are kept; list the others in where={{{name!r}: [...]}} (--where)"
                )
            elif is_named and ((np.diff(times) == 0) & np.not_equal(text[1:], text[:-1])).any():
                warn(
                    f"{table.origin}: rows of one year are taken as at one time, with no transition between them, "
                    f"since column {name!r} cannot be read as months, quarters or weeks; give their times as an array"
                )


def checked(clock: Clock, after: float = -np.inf, *, may_repeat: bool = True, used: Collection[int] = ()) -> Clock:
    times, table = clock.times, clock.table
    earlier = np.concatenate([[after], times[:-1]])
    if len(wrong := np.flatnonzero(~(times >= earlier if may_repeat else times > earlier))):
        row = int(wrong[0])
        before = clock.spelt(row - 1) if row else clock.like(after)
        fault = "is missing" if np.isnan(times[row]) else f"{clock.spelt(row)} is not after {before}"
        labels = (
            _labels(clock, used) if row and np.isfinite(times).all() and len(np.unique(times)) < len(times) else None
        )
        cause = f". {_stacked(clock.table, labels)}" if labels else ""
        raise DataError(f"{table.where(clock.place)(row)}: {f'in row {row} ' * table.is_file}the time {fault}{cause}")
    return clock


def _is_newest_first(times: np.ndarray) -> bool:
    return len(times) > 1 and times[0] > times[-1] and bool((np.diff(times) <= 0).all())


def oldest_first(
    table: Columns, place: int, after: float = -np.inf, *, may_repeat: bool = True, used: Collection[int] | None = None
) -> Clock:
    """The clock of a column that the user named. Unless `used` is None, other columns may show stacked series."""
    clock = refined(clock_of(table, place, after))
    if _is_newest_first(clock.times):
        clock = clock.taken(range(len(clock.times) - 1, -1, -1))
    clock = checked(clock, after, may_repeat=may_repeat, used=used or ())
    if used is not None:
        _warn_of_periods(clock, used, is_named=True)
        _warn_if_interleaved(clock, used)
    return clock


def _likely_clock(table: Columns, used: Collection[int]) -> Clock | None:
    def merit(place: int) -> int:
        name, first = plain_name(table.names[place]) if table.names else "", "".join(table.text(place, 1))
        if dates.is_date(first) and ":" not in first[:3]:
            return 4 if _CLOCK.fullmatch(name) or place == 0 else 1
        return (
            3
            if _YEAR.fullmatch(name)
            else 2
            * bool(re.fullmatch("(.*_)?(date|datum|time|t|day|week|period|timestamp|unix|epoch)|time_period", name))
        )

    free = [
        k
        for k in range(len(table.values))
        if k not in used and len(table.values[k]) == table.count and np.ndim(table.values[k][:1]) == 1
    ]
    for place in sorted((k for k in free[:MOST_LABELS] if merit(k)), key=merit, reverse=True)[:3]:
        with contextlib.suppress(DataError), held_warnings():
            if np.isfinite((clock := refined(clock_of(table, place))).times).all() and np.ptp(clock.times):
                return clock
    return None


def _warn_if_in_blocks(table: Columns, used: Collection[int]) -> None:
    """With no times at all, only a column's name and its runs of labels can show stacked series."""
    for place, name in enumerate(table.names or ()):
        if place not in used and _UNIT.fullmatch(plain_name(name)):
            labels = table.text(place)
            if 1 < len(set(labels)) <= len(labels) / 2:
                warn(f"{_stacked(table, {name: labels[0]})}. They are taken as one")
                return


def _warn_of_mixed_periods(table: Columns, used: Collection[int]) -> None:
    """Some offices put a series' years, quarters and months in one column."""
    if 0 in used or not isinstance(text := table.values[0], list):
        return
    sample = {*text[:50], *text[:: len(text) // 50 + 1], *text[-50:]}
    years = {cell for cell in sample if re.fullmatch(r"[12][0-9]{3}", cell)}
    if all(map(dates.is_date, sample - years)):
        kinds = {(cell in years, "Q" in cell): cell for cell in sorted(sample, reverse=True)}
        if len(kinds) > 1:
            examples = " and ".join(map(repr, sorted(kinds.values())))
            warn(
                f"{table.origin} mixes periods of different lengths, such as {examples}, and they are taken as one "
                "series; keep the rows of one kind"
            )


def in_likely_order(table: Columns, used: Collection[int]) -> Columns:
    """With no time column named, rows are taken as they come, unless some column shows that to be wrong."""
    if table.count < 2:
        return table
    _warn_of_mixed_periods(table, used)
    if not (clock := _likely_clock(table, used)):
        _warn_if_in_blocks(table, used)
        return table
    times, column = clock.times, table.names[clock.place] if table.names else clock.place
    settle = f"say so with time={column!r} (--time), or keep the file's order with time=numpy.arange({table.count})"
    if _is_newest_first(times):
        span = f"{table.origin} runs from {clock.spelt(0)} back to {clock.spelt(-1)} in column {column!r}"
        # Plain numbers may count down to the present, as a sample's age does.
        if not clock.is_dates and not np.isin(np.floor(times), dates.YEARS).all():
            if np.diff(times).all():
                warn(f"{span}. If it is newest first, {settle}")
            return table
        warn(f"{span}, so its rows are taken in reverse; {settle}")
        clock = clock.taken(range(table.count - 1, -1, -1))
    elif len(back := np.flatnonzero(np.diff(times) < 0)):
        if len(np.unique(times)) < len(times) and (labels := _labels(clock, used)):
            warn(f"{_stacked(clock.table, labels)}. They are taken as one")
        elif clock.is_dates or np.isin(np.floor(times), dates.YEARS).all():
            row = int(back[0]) + 1
            warn(
                f"{table.where(clock.place)(row)}: {clock.spelt(row)} comes after {clock.spelt(row - 1)}, and "
                "the rows are taken in that order"
            )
        return table
    _warn_of_periods(clock, used, is_named=False)
    _warn_if_interleaved(clock, used)
    return clock.table
