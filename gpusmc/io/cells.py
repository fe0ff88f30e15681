"""Turning the text of table cells into numbers and dates."""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from gpusmc.errors import DataError

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "missing", ".", "-", "?", "–", "—")
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_PLAIN = re.compile(r"[^0-9eE+.\n-]")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?", re.ASCII),
}
_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\u200b": None, "\ufeff": None})
_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})([ T].+)?", re.ASCII)
EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)

Where = Callable[[int], str]


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TIDY)).strip()


def number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it has none."""
    if cell.lower() in MISSING:
        return np.nan
    if cell.lower() in ("true", "false"):
        return float(cell.lower() == "true")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+0-9{decimal}]", "", cell)
    if decimal == ",":
        cell = cell.translate({ord(","): ".", ord("."): ","})
    return float(cell) if _PLAIN.fullmatch(cell) else None


def looks_like_data(cell: str) -> bool:
    return bool(cell) and (
        number(cell, ".") is not None or number(cell, ",") is not None or bool(_DATE.fullmatch(cell))
    )


def decimal_mark(columns: Sequence[tuple[Sequence[str], Where]], delimiter: str | None) -> str:
    """Decide between 1.5 and 1,5 from the cells that can be read only one way."""
    if not any("," in "".join(cells) for cells, _ in columns):
        return "."
    proof: dict[str, str] = {}
    doubtful = ""
    for cells, where in columns:
        for row, cell in enumerate(cells):
            if "," in cell or "." in cell:
                point, comma = number(cell, "."), number(cell, ",")
                if (point is None) != (comma is None):
                    if (mark := "," if point is None else ".") not in proof:
                        proof[mark] = f"{where(row)}: {cell!r}"
                elif point is not None and "," in cell and not doubtful:
                    doubtful = f"{where(row)}: {cell!r}"
    if len(proof) == 2:
        raise DataError(f"{proof[',']} has a decimal comma, but {proof['.']} has a decimal point")
    if not proof and doubtful and delimiter != ";":
        raise DataError(f"{doubtful} could have a decimal comma or a thousands separator; save it without the comma")
    return next(iter(proof), ",")


def numbers(cells: Sequence[str], decimal: str, where: Where) -> np.ndarray:
    if decimal == "." and not _NOT_PLAIN.search("\n".join(cells)):
        try:
            return np.array(cells, np.float64)
        except ValueError:
            pass  # a missing or malformed cell, which the loop deals with
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if (value := number(cell, decimal)) is None:
            raise DataError(f"{where(row)}: {cell[:80]!r} is not a finite number")
        values[row] = value
    return values


def days(moment: datetime.date) -> float:
    """Days since 1970, taking a time with no zone as UTC."""
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - EPOCH) / datetime.timedelta(days=1)


def _numbered_month(cell: str) -> str:
    """15 Jan 2024, or January 15, 2024, as 2024-01-15."""
    if re.search("[A-Za-z]{3}", cell):
        for form in ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
            with contextlib.suppress(ValueError):
                return datetime.datetime.strptime(re.sub(r"[-,. ]+", " ", cell), form).date().isoformat()
    return cell


def is_date(cell: str) -> bool:
    cell = _numbered_month(cell)
    return bool(_DATE.fullmatch(cell) or re.fullmatch(r"\d{4}-\d\d|\d\d?:\d\d(:\d\d(\.\d+)?)?", cell))


def dates(cells: Sequence[str], where: Where) -> np.ndarray:
    """Dates, months or times of day, in days."""
    cells = [_numbered_month(cell) for cell in cells]
    matches = [_DATE.fullmatch(cell) for cell in cells]
    year_last = [match for match in matches if match and len(match[1]) <= 2]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in year_last)
    if year_last and not day_first and not any(int(match[3]) > 12 for match in year_last):
        row = matches.index(year_last[0])
        raise DataError(f"{where(row)}: {cells[row]!r} could be day first or month first; write dates as 2024-01-31")
    values = np.empty(len(cells))
    for row, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        text = f"1970-01-01 {cell.zfill(5 if cell.count(':') == 1 else 8)}" if ":" in cell else f"{cell}-01"
        if match:
            order = (1, 3, 4) if len(match[1]) > 2 else (4, 3, 1) if day_first else (4, 1, 3)
            year, month, day = (match[place] for place in order)
            text = f"{year}-{month:0>2}-{day:0>2}" + re.sub(r"^ (\d:)", r" 0\1", match[5] or "")
        try:
            values[row] = days(datetime.datetime.fromisoformat(text))
        except ValueError:
            raise DataError(f"{where(row)}: {cell[:80]!r} is not a date with a four-digit year") from None
    return values
