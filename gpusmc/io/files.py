"""Opening a data file of any supported kind."""

import io
import os
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from gpusmc.errors import DataError
from gpusmc.io import text_tables
from gpusmc.io.columns import Columns, cell_text, in_memory, plain_name

LARGEST_FILE = 2**29


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > LARGEST_FILE else file.read(LARGEST_FILE + 1)
        size = max(len(content), path.stat().st_size)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    _check_size(size, path)
    return content


def _check_size(size: int, path: Path) -> None:
    if size > LARGEST_FILE:
        raise DataError(f"{path} holds more than 512 MiB; pass an array, or stream the rows with update()")


def _sheet_lines(sheet: Any, formulas: Any, origin: str) -> list[text_tables.Line]:
    lines = []
    for number, (row, written) in enumerate(zip(sheet.values, formulas.values, strict=True), 1):
        for value, formula in zip(row, written, strict=True):
            if value is None and str(formula).startswith("=") and '""' not in str(formula):
                raise DataError(
                    f"{origin}, line {number}: {formula!r} has no stored value; recalculate and save the file"
                )
        lines.append((number, [cell_text(value) for value in row]))
    used = [k for _, row in lines for k, cell in enumerate(row) if cell]
    left, right = min(used, default=0), max(used, default=0) + 1
    return [(number, (row + [""] * right)[left:right] if any(row) else []) for number, row in lines]


def _read_workbook(content: bytes, wanted: Collection[str], path: Path) -> Columns:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which are not read
        books = [
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored) for stored in (True, False)
        ]
        sheets = {}
        for sheet, formulas in zip(*(book.worksheets for book in books), strict=True):
            for view in (sheet, formulas):
                view.reset_dimensions()  # some writers store a wrong extent
            origin = f"{path}, sheet {sheet.title!r}"
            sheets[origin] = _sheet_lines(sheet, formulas, origin)
    filled = [origin for origin, lines in sheets.items() if any(row for _, row in lines)]
    headed = [
        origin
        for origin in filled
        if any(plain_name(cell) in wanted for _, row in sheets[origin][: text_tables.SAMPLE_LINES] for cell in row)
    ]
    if len(chosen := headed or filled) != 1:
        raise DataError(f"{path} has {len(chosen)} sheets that could hold the data; keep exactly one")
    return text_tables.gather(iter(sheets[chosen[0]]), wanted, chosen[0], None)


def _read_binary(content: bytes, wanted: Collection[str], path: Path) -> Columns:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_size(sum(entry.file_size for entry in archive.infolist()), path)
            if "xl/workbook.xml" in archive.namelist():
                return _read_workbook(content, wanted, path)
            if not all(name.endswith(".npy") for name in archive.namelist()):
                raise DataError(f"{path} is an archive, but neither .xlsx nor .npz; save the table as CSV")
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    if not isinstance(loaded, np.ndarray):
        loaded = loaded["arr_0"] if loaded.files == ["arr_0"] else dict(loaded)
    return in_memory(loaded, str(path))


def open_table(data: Any, wanted: Collection[str], origin: str = "the data") -> Columns:
    """`wanted` holds plain names that mark a header. A file's kind is told from its content."""
    if not isinstance(data, str | os.PathLike):
        return in_memory(data, origin)
    path = Path(data)
    content = _read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if not content.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        return text_tables.read_text(content, wanted, str(path))
    try:
        return _read_binary(content, wanted, path)
    except DataError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise DataError(f"cannot read {path}: {error}") from None
