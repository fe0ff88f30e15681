"""Turning the text of table cells into numbers."""

import math
import re
import statistics
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from gpusmc.errors import DataError, warn
from gpusmc.io import dates

_WORDS = "na n/a n.a. n.a #n/a #nv <na> nan -nan nat null none missing n.d. n/d (na)"
MISSING = frozenset(("", *_WORDS.split(), ".", "-", "?", "–", "—", ":", "/", "…"))
# Offices' marks that could also be a column's name, so that they count only below the header.
LETTER_MARKS = frozenset(("x", "X", "(x)", "(X)", "M", "MM", "ND"))
_RUN = re.compile(r"\*+|\.\.+|--+|: [a-z]+")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_PLAIN = re.compile(r"[^0-9eE+.\n-]")
# A currency, or a flag for estimated, provisional or revised.
_ORNAMENT = re.compile(r"(^|(?<=^-))[$€£](?=[-\d])|(?<=\d)( [epr€]| ?\([epr]\)|[*#])$")
_PERCENT = re.compile(r"(?<=\d) ?%$")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?", re.ASCII),
}
_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\u200b": None, "\ufeff": None})
_OTHER = {".": ",", ",": "."}

Where = Callable[[int], str]
Placed = tuple[Sequence[str], Where]


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_TIDY)).strip()


def number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it has none."""
    if len(cell) > 400:
        return None
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if cell.lower() in MISSING or _RUN.fullmatch(cell):
        return np.nan
    if cell.lower() in ("true", "false"):
        return float(cell.lower() == "true")
    cell = _ORNAMENT.sub("", cell)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+0-9{decimal}]", "", cell)
    if decimal == ",":
        cell = cell.translate({ord(","): ".", ord("."): ","})
    return float(cell) if _PLAIN.fullmatch(cell) else None


def either_number(cell: str) -> float | None:
    return value if (value := number(cell, ".")) is not None else number(cell, ",")


def looks_like_data(cell: str) -> bool:
    return bool(cell) and (either_number(cell) is not None or dates.is_date(cell))


def without_percent(cells: list[str], where: Where, marks: Collection[str]) -> list[str]:
    """`marks` for a missing value stay as they are."""
    if "%" not in "".join(cells):
        return cells
    bare = [cell if cell in marks else _PERCENT.sub("", cell) for cell in cells]
    if (row := next((k for k, cell in enumerate(cells) if cell != bare[k]), None)) is not None:
        warn(f"{where(row)}: {cells[row][:80]!r} is taken as the number before its sign, not as a hundredth of that")
    return bare


def proofs(columns: Iterable[Placed]) -> dict[str, str]:
    """For each decimal mark, the first cell that can be read with no other."""
    found: dict[str, str] = {}
    for cells, where in columns:
        for row, cell in enumerate(cells):
            if "," in cell or "." in cell:
                point, comma = number(cell, "."), number(cell, ",")
                if (point is None) != (comma is None) and (mark := "," if point is None else ".") not in found:
                    found[mark] = f"{where(row)}: {cell!r}"
    return found


def _doubtful(columns: Iterable[Placed]) -> tuple[str, str, bool] | None:
    """A cell such as 1.120 with its place, its mark, and if the whole numbers beside it suggest thousands."""
    for cells, where in columns:
        marked = [row for row, cell in enumerate(cells) if re.search(r"\d[.,]\d", cell) and number(cell, ".")]
        if marked:
            whole = [abs(int(cell)) for cell in cells if re.fullmatch(r"[+-]?[1-9]\d{0,2}", cell, re.ASCII)]
            mark = "," if "," in cells[marked[0]] else "."
            size = statistics.median(abs(number(cells[row], mark) or 0) for row in marked)
            is_thousands = bool(whole) and statistics.median(whole) > size * math.sqrt(1000)
            return f"{where(marked[0])}: {cells[marked[0]]!r}", mark, is_thousands
    return None


def decimal_mark(columns: Sequence[Placed], others: Iterable[Placed], delimiter: str | None) -> str:
    """Decide between 1.5 and 1,5 from the cells that can be read only one way: in these columns, or else in others."""
    text = "\n".join("\n".join(cells) for cells, _ in columns)
    if "," not in text and (delimiter in (None, ",") or re.search(r"(?m)\.(\d\d?|\d{4,})$", text)):
        return "."
    proof = proofs(columns)
    if len(proof) == 2:
        raise DataError(f"{proof[',']} has a decimal comma, but {proof['.']} has a decimal point")
    if proof or not (doubt := _doubtful(columns)):
        return next(iter(proof), ".")
    if len(proof := proofs(others)) == 1:
        return next(iter(proof))
    cell, mark, is_thousands = doubt
    settle = f"say which with decimal={mark!r} or decimal={_OTHER[mark]!r} (--decimal)"
    if is_thousands:
        warn(f"{cell} is taken as thousands, since it stands among whole numbers; {settle}")
        return _OTHER[mark]
    if mark == "," and delimiter != ";":
        raise DataError(f"{cell} could have a decimal comma or a thousands separator; {settle}")
    if mark == "." and delimiter == ";":
        warn(f"{cell} is taken to have a decimal point, but in a file with semicolons it may mark thousands; {settle}")
    return mark


def numbers(cells: Sequence[str], decimal: str, where: Where, marks: Collection[str] = ()) -> np.ndarray:
    """`marks` are more texts that stand for a missing value."""
    if decimal == "." and not marks and not _NOT_PLAIN.search("\n".join(cells)):
        try:
            return np.array(cells, np.float64)
        except ValueError:
            pass  # a missing or malformed cell, which the loop deals with
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if (value := np.nan if cell in marks or cell in LETTER_MARKS else number(cell, decimal)) is None:
            advice = f"; if it marks a missing value, pass missing=[{cell!r}] (--missing)" * (len(cell) < 20)
            raise DataError(f"{where(row)}: {cell[:80]!r} is not a finite number{advice}")
        values[row] = value
    return values
