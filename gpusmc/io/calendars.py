"""Times that are spread over several columns: a year, and its months, weeks, days or hours."""

import re
from collections.abc import Collection

import numpy as np

from gpusmc.io import dates
from gpusmc.io.columns import Columns
from gpusmc.io.reading import plain_name

PARTS = {
    "month": "month|mo|mon|mth|mm|monat|mois",
    "quarter": "quarter|qtr|quartal",
    "week": "week|wk|woche|kw|epiweek",
    "day of the year": "doy|yday|day_of_year",
    "day": "day|dy|dd|da|tag",
    "hour": "hour|hr|hh|stunde",
    "minute": "minute|min|mn|mm",
}
_MOST = {"month": 12, "quarter": 4, "week": 53, "day of the year": 366, "day": 31, "hour": 24, "minute": 59}
_LETTERED = {"month": r"M\d\d", "quarter": r"Q0?\d", "week": r"W\d\d"}


def part_of(cell: str, role: str) -> int | None:
    if role == "month" and (month := dates.MONTHS.get(cell.lower().rstrip("."))):
        return month
    digits = re.sub(r"^[QMW]|\. Quartal$|\.0$", "", cell)
    is_valid = re.fullmatch(r"[0-9]{1,3}", digits) and (role not in ("hour", "minute")) <= int(digits) <= _MOST[role]
    return int(digits) if is_valid else None


def roles_of(table: Columns, place: int) -> list[str]:
    """The parts of a time that a column may hold, by its name or by such cells as M01."""
    name, first = plain_name(table.names[place]) if table.names else "", "".join(table.text(place, 1))
    lettered = [role for role, form in _LETTERED.items() if "period" in name and re.fullmatch(form, first)]
    return lettered or [role for role, names in PARTS.items() if re.fullmatch(names, name)]


def _part(table: Columns, place: int, role: str) -> np.ndarray | None:
    text = table.text(place)
    known = {cell: part_of(cell, role) for cell in set(text)}
    return None if None in known.values() else np.array([known[cell] for cell in text], int)


def finer_parts(table: Columns, coarse: int, roles: Collection[str]) -> dict[str, np.ndarray]:
    """Those beside the column `coarse`. With no names, only the next column can be its months or quarters."""
    parts = dict[str, np.ndarray]()
    for place, name in enumerate(table.names or [""] * len(table.values)):
        is_next = place == coarse + 1 and not name
        for role in ("month", "quarter") if is_next else roles_of(table, place) if name else ():
            if (
                role in roles
                and role not in parts
                and place != coarse
                and (values := _part(table, place, role)) is not None
            ):
                first = table.text(place, 1)[0]
                is_counted = first.isdecimal() and values.max() != _MOST[role]
                if not (is_next and (is_counted or ("Q" in first) != (role == "quarter"))):
                    parts[role] = values
                    break
    return parts


def _days_before_weeks(new_years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """Week 1 holds 4 January and begins on Monday (ISO) or Sunday (MMWR), or it begins the year: the evenest wins."""
    since_monday = (new_years + 3 + 3) % 7  # of 4 January; 1970 began on a Thursday
    ways = [first + 7 * (weeks - 1) for first in (3 - since_monday, 3 - (since_monday + 1) % 7, 0)]
    return min(ways, key=lambda days: int((np.abs(np.diff(new_years + days)) != 7).sum()))


def share_of_year(years: np.ndarray, parts: dict[str, np.ndarray]) -> np.ndarray | None:
    def days(periods: np.ndarray) -> np.ndarray:
        return periods.astype("datetime64[D]").astype(int)

    first = (years - 1970).astype(int).astype("datetime64[Y]")
    length, day = days(first + 1) - days(first), parts.get("day of the year")
    if "month" in parts and "day" in parts:
        day = days(first.astype("datetime64[M]") + (parts["month"] - 1)) - days(first) + parts["day"]
    if day is not None:
        return np.asarray((day - 1 + (parts.get("hour", 0) + parts.get("minute", 0) / 60) / 24) / length)
    if "week" in parts:
        return np.asarray(_days_before_weeks(days(first), parts["week"]) / length)
    return next(((parts[role] - 1) / _MOST[role] for role in ("month", "quarter") if role in parts), None)
