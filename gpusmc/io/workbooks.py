"""The sheets of an Excel workbook."""

import functools
import io
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from gpusmc.errors import DataError
from gpusmc.io import headings, layout
from gpusmc.io.columns import Columns, cell_text
from gpusmc.io.reading import Reading

CELL_BYTES = 8
FREE_CELLS = 2**22  # beyond these, a sheet may span as many cells as its XML has bytes


def _rows(sheet: Any, formulas: Any, origin: str) -> Iterator[headings.Line]:
    for view in (sheet, formulas):
        view.reset_dimensions()  # some writers store a wrong extent
    for number, (row, written) in enumerate(zip(sheet.values, formulas.values, strict=True), 1):
        for value, formula in zip(row, written, strict=True):
            if value is None and formula and str(formula).startswith("=") and '""' not in str(formula):
                raise DataError(
                    f"{origin}, line {number}: {formula!r} has no stored value; recalculate and save the file"
                )
        yield number, [cell_text(value) for value in row]


def _table(
    rows: Callable[[], Iterator[headings.Line]], most: int, largest: int, reading: Reading, origin: str, *, sample: bool
) -> Columns:
    lines, left, right, filled, spanned, size = [], 2**30, 0, 0, 0, 0
    for number, row in itertools.islice(rows(), headings.SAMPLE_LINES if sample else None):
        used = [k for k, cell in enumerate(row) if cell]
        if used:
            left, right, filled = min(left, used[0]), max(right, used[-1] + 1), filled + 1
        spanned, size = spanned + len(row) + 1, size + sum(map(len, row))
        if max(spanned, filled * right) > most or size + CELL_BYTES * filled * right > largest:
            raise DataError(
                f"{origin}, line {number}: the sheet expands to more than can be read; save the table as CSV"
            )
        lines.append((number, row if used else []))
    padded = ((number, row and (row + [""] * (right - len(row)))[left:right]) for number, row in lines)
    return layout.gather(padded, reading, origin, None)


def sheets(
    content: bytes, expanded: int, largest: int, reading: Reading, origin: str
) -> dict[str, Callable[..., Columns]]:
    """A reader for each sheet, of all of it or of a `sample`."""
    import openpyxl

    books = [openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored) for stored in (True, False)]
    found: dict[str, Callable[..., Columns]] = {}
    for sheet, formulas in zip(*(book.worksheets for book in books), strict=True):
        own = f"{origin}, sheet {sheet.title!r}"
        rows = functools.partial(_rows, sheet, formulas, own)
        found[sheet.title] = functools.partial(_table, rows, FREE_CELLS + expanded, largest, reading, own)
    return found
