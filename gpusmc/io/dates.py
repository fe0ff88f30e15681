"""Dates, weeks, months and quarters as publishers spell them. Each becomes the days from 1970 to its beginning."""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from gpusmc.errors import DataError

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
YEARS = range(1500, 2401)  # that a bare number may stand for
_NAMES = (
    "january januar janvier, february februar février, march märz mär mrz mars, april avril, may mai, june juni juin, "
    "july juli juillet, august août, september sept septembre, october oktober okt octobre, november novembre, "
    "december dezember dez décembre"
)
MONTHS = {name: month for month, names in enumerate(_NAMES.split(", "), 1) for name in [names[:3], *names.split()]}
_NUMERIC = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?:(?:, | |T)(.+))?", re.ASCII)
_CLOCK = re.compile(r"(\d\d?)(:\d\d(?::\d\d(?:\.\d+)?)?) ?([ap]m)? ?(z|utc|gmt|[+-]\d\d:?\d\d)?", re.I | re.ASCII)
_YEAR, _WORD, _GAP, _REST = r"(?P<year>\d{4})", r"(?P<word>[^\W\d_]{3,9})\.?", "[-/ ]?", r"(?:,? (?P<rest>.+))?"
_DAY, _SHORT_YEAR = r"(?P<day>\d\d?)", r"(?P<year>\d{4}|\d\d)"
_FORMS = (
    rf"{_YEAR}(?:[-/]|{_GAP}M)(?P<month>\d\d?)(?:D{_DAY})?",
    rf"(?P<month>\d\d?)[-/]{_YEAR}",
    rf"{_YEAR}[-/ :.]?Q(?P<quarter>[1-4])",
    rf"Q(?P<quarter>[1-4]){_GAP}{_YEAR}",
    rf"(?P<quarter>[1-4])(?:\. Quartal |Q ?){_YEAR}",
    rf"{_YEAR}{_GAP}[SH](?P<half>[12])",
    rf"{_YEAR}{_GAP}K?W(?P<week>\d\d?)(?:-(?P<weekday>[1-7]))?",
    rf"{_YEAR}{_GAP}{_WORD}(?:{_GAP}{_DAY})?",
    rf"{_WORD}{_GAP}{_YEAR}",
    rf"{_DAY}\.?{_GAP}{_WORD},?{_GAP}{_SHORT_YEAR}{_REST}",
    rf"{_WORD}{_GAP}{_DAY}(?:, ?|[-/ ]){_YEAR}{_REST}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)[ T](?P<rest>\d\d.*)",
)
_ORDERS = {"day first": (4, 3, 1), "month first": (4, 1, 3), "year first": (1, 3, 4)}
_PATTERNS = {"day first": "%d{0}%m{0}{1}", "month first": "%m{0}%d{0}{1}", "year first": "{1}{0}%m{0}%d"}


def days(moment: datetime.date) -> float:
    """Taking a time with no zone as UTC."""
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - EPOCH) / datetime.timedelta(days=1)


def spelt(value: float) -> str:
    with contextlib.suppress(OverflowError, ValueError):
        return (
            str(EPOCH + datetime.timedelta(seconds=round(86400 * value)))
            .removesuffix("+00:00")
            .removesuffix(" 00:00:00")
        )
    return f"{value:.15g}"


def _parts(cell: str) -> dict[str, str] | None:
    for form in _FORMS:
        if (match := re.fullmatch(form, cell, re.IGNORECASE)) and (
            match.groupdict().get("word") or "may"
        ).lower() in MONTHS:
            return {name: part for name, part in match.groupdict().items() if part}
    return None


def is_date(cell: str) -> bool:
    if not 4 <= len(cell) < 50 or cell.isdecimal() or not re.search(r"\d", cell):
        return False
    return bool(_NUMERIC.fullmatch(cell) or _CLOCK.fullmatch(cell) or _parts(cell))


def _at(year: str, month: int, day: int, rest: str | None) -> float:
    if len(year) not in (2, 4):
        raise ValueError(year)
    # Two digits are read as POSIX reads them: 69 is 1969 and 68 is 2068.
    date = datetime.date(int(year) + (len(year) == 2) * (1900 if int(year) >= 69 else 2000), month, day)
    if rest and (clock := _CLOCK.fullmatch(rest)):
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "pm") if clock[3] else int(clock[1])
        rest = f"{hour:02}{clock[2]}{clock[4] if clock[4] and clock[4][0] in '+-' else ''}"
    return days(datetime.datetime.fromisoformat(f"{date}T{rest}") if rest else date)


def _week(year: int, week: int, weekday: int = 1) -> float:
    """An ISO week. Other calendars have a 53rd in other years, which is put halfway between its neighbours."""
    if week == 53 and datetime.date(year, 12, 28).isocalendar().week == 52:
        return _week(year, 52, weekday) + 3.5
    return days(datetime.date.fromisocalendar(year, week, weekday))


def _one(cell: str, order: str, is_weeks: bool) -> float:
    if match := _NUMERIC.fullmatch(cell):
        year, month, day = (match[place] for place in _ORDERS["year first" if len(match[1]) > 2 else order])
        return _at(year, int(month), int(day), match[5])
    if _CLOCK.fullmatch(cell):
        return _at("1970", 1, 1, cell)
    if not (parts := _parts(cell)):
        raise ValueError(cell)
    if "week" in parts or (is_weeks and parts.keys() == {"year", "month"}):
        return _week(int(parts["year"]), int(parts.get("week") or parts["month"]), int(parts.get("weekday", 1)))
    first = MONTHS[parts["word"].lower()] if "word" in parts else int(parts.get("month", 1))
    first += 3 * (int(parts.get("quarter", 1)) - 1) + 6 * (int(parts.get("half", 1)) - 1)
    return _at(parts["year"], first, int(parts.get("day", 1)), parts.get("rest"))


def _each(
    cells: Sequence[str], convert: Callable[[str], float], where: Callable[[int], str], wanted: str
) -> np.ndarray:
    known = {"": np.nan}
    for row, cell in enumerate(cells):
        if cell not in known:
            try:
                known[cell] = convert(cell)
            except (ValueError, OverflowError, re.error):
                raise DataError(f"{where(row)}: {cell[:80]!r} is not {wanted}") from None
    return np.array([known[cell] for cell in cells])


def _names_weeks(name: str) -> bool:
    return bool(re.search("week|woche|semaine|yyyyww", name, re.IGNORECASE))


def read(cells: Sequence[str], where: Callable[[int], str], name: str = "", form: str | None = None) -> np.ndarray:
    """A column of dates, in a `form` for strptime or in any usual one."""
    if form:
        return _each(
            cells, lambda cell: days(datetime.datetime.strptime(cell, form)), where, f"a date of the form {form}"
        )
    if all(
        len(cell) in (10, 16, 19)
        and cell[4] == cell[7] == "-"
        and "+" not in cell
        and cell[-1] != "Z"
        and cell.count("-") == 2
        for cell in cells
    ):
        with contextlib.suppress(ValueError):
            return np.array(cells, "datetime64[s]").astype(np.float64) / 86400
    loose = next((match for cell in cells if (match := _NUMERIC.fullmatch(cell)) and len(match[1]) <= 2), None)
    orders = ["day first"] if not loose or loose[2] == "." else ["day first", "month first"]
    orders += ["year first"] * bool(loose and loose[2] == "-" and len(loose[4]) <= 2)
    found, failures = {}, []
    for order in orders:
        try:
            wanted = "a date; describe its form with date_format (--date-format)"
            found[order] = _each(cells, lambda cell, order=order: _one(cell, order, _names_weeks(name)), where, wanted)  # type: ignore[misc]
        except DataError as error:
            failures.append(error)
    if not found:
        raise failures[0]
    in_order = {
        order: times for order, times in found.items() if (np.diff(times) >= 0).all() or (np.diff(times) <= 0).all()
    }
    first, *others = (in_order or found).values()
    if loose and not all(np.array_equal(first, other, equal_nan=True) for other in others):
        year = "%Y" if len(loose[4]) == 4 else "%y"
        forms = " or ".join(repr(_PATTERNS[order].format(loose[2], year)) for order in in_order or found)
        raise DataError(
            f"{where(cells.index(loose[0]))}: {loose[0]!r} could be {' or '.join(in_order or found)}; say which with "
            f"date_format={forms} (--date-format)"
        )
    return first


def _compact(value: int, digits: int, is_weeks: bool) -> float:
    text = str(value)
    if len(text) != digits or int(text[:4]) not in YEARS:
        raise ValueError(text)
    if digits == 6:
        return _week(int(text[:4]), int(text[4:])) if is_weeks else _at(text[:4], int(text[4:]), 1, None)
    if digits == 7:
        return days(datetime.datetime.strptime(text, "%Y%j"))
    return _at(text[:4], int(text[4:6]), int(text[6:8]), text[8:])


def from_digits(values: np.ndarray, name: str | None, after: float) -> np.ndarray | None:
    """The dates that numbers such as 20191231, 201912 or 2019.12 spell, if they are not plain times.

    `name` is their column's, and `after` the time of the row before, if there is one.
    """
    if not len(values) or not values[0] >= YEARS[0] or not np.isfinite(values).all():
        return None
    if values[0] < YEARS[-1]:
        values = np.round(values * 100, 6)
        if not (np.abs(np.diff(values)) == 89).any():  # from December to January
            return None
    digits = len(str(int(values[0])))
    if digits not in (6, 7, 8, 10, 12, 14) or after >= min(values[0] / 2, 10 ** (digits - 1)) or (values % 1).any():
        return None
    is_named = re.search("dat|month|monat|period|yyyy", name or "", re.IGNORECASE) or _names_weeks(name or "")
    # Plain times that ran on past a year's or a day's end would meet a number that is no date.
    wraps = len(np.unique(values // 10 ** (digits - (4 if digits < 8 else 8)))) > 1 and len(values) > 2
    goes_on = 0 < after < values[0] / 5
    if not (is_named or wraps or goes_on or (digits == 8 and name is not None)) or (
        digits < 8 and not (values % 100).any()
    ):
        return None
    distinct, places = np.unique(values, return_inverse=True)
    ends = distinct % 100
    for is_weeks in [True] if _names_weeks(name or "") else [False, True] if ends.max() >= 52 else [False]:
        with contextlib.suppress(ValueError):
            return np.array([_compact(int(value), digits, is_weeks) for value in distinct])[places]
    return None
