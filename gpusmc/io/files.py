"""Opening a data file of any supported kind, which is told from its content."""

import bz2
import dataclasses
import functools
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import DataError, Error, held_warnings
from gpusmc.io import cells, documents, r_objects, text_tables, workbooks
from gpusmc.io.columns import Columns, in_memory
from gpusmc.io.export import optional
from gpusmc.io.reading import Reading, plain_name
from gpusmc.process import handlers_kept, ignoring

LARGEST_FILE = 2**29
DEEPEST = 2  # of one compressed file in another
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            _check_size(path.stat().st_size, str(path))
            return _expanded(file, str(path))
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None


def _check_size(size: int, origin: str) -> None:
    if size > LARGEST_FILE:
        raise DataError(f"{origin} holds more than 512 MiB; pass an array, or stream the rows with update()")


def _expanded(file: Any, origin: str) -> bytes:
    pieces, size = [], 0
    while piece := file.read(2**20):
        _check_size(size := size + len(piece), origin)
        pieces.append(piece)
    return b"".join(pieces)


def _merit(table: Columns) -> tuple[int, bool, bool]:
    """How much a sheet looks like the data that is wanted."""
    wanted = [k for k in range(len(table.values)) if table.reading.count_wanted(table.spellings(k))]
    numeric = [k for k in range(len(table.values)) if any(map(cells.looks_like_data, table.text(k, 50)))]
    return (
        len(wanted) * bool(set(wanted) & set(numeric) or (wanted and len(numeric) > 1)),
        bool(numeric),
        bool(table.count),
    )


def _chosen(parts: Mapping[str, Callable[..., Columns]], reading: Reading, origin: str, kind: str) -> Columns:
    """The sheet that was asked for, or the one that best fits."""
    names = list(parts)
    if reading.sheet is not None:
        found = [name for k, name in enumerate(names) if reading.sheet in (k, name)] or [
            name
            for name in names
            if plain_name(reading.sheet) in map(plain_name, (name, name.rpartition("/")[2], Path(name).stem))
        ]
        if len(found) != 1:
            raise DataError(
                f"{origin} has no single {kind} {reading.sheet!r}; {checks.suggestion(reading.sheet, names)}"
            )
        names = found
    elif len(names) > 1:
        merits, failures = {}, []
        for name in names:
            try:
                with held_warnings():
                    merits[name] = _merit(parts[name](sample=True))
            except DataError as error:
                failures.append(error)
        best = max(merits.values(), default=(0,))
        if failures and not best[0]:
            raise DataError(f"{failures[0]}. To read another {kind}, name it with sheet= (--sheet)")
        names = [name for name in merits if merits[name] == best]
    if len(names) != 1:
        listing = f"; choose from {', '.join(map(repr, names[:20]))} with sheet= (--sheet)" * bool(names)
        raise DataError(f"{origin} has {len(names)} {kind}s that could hold the data{listing}")
    return parts[names[0]](sample=False)


def _from_document(document: Any, reading: Reading, origin: str) -> Columns:
    tables = documents.tables(document, reading, origin)
    return _chosen(
        {name: lambda sample, table=table: table for name, table in tables.items()}, reading, origin, "table"
    )


def _from_archive(content: bytes, reading: Reading, origin: str, depth: int) -> Columns:
    archive = zipfile.ZipFile(io.BytesIO(content))
    _check_size(size := sum(entry.file_size for entry in archive.infolist()), f"{origin}, once expanded,")
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if "xl/workbook.xml" in names:
        return _chosen(workbooks.sheets(content, size, LARGEST_FILE, reading, origin), reading, origin, "sheet")
    if all(name.endswith(".npy") for name in names):
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        return in_memory(loaded["arr_0"] if loaded.files == ["arr_0"] else dict(loaded), origin)
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise DataError(f"{origin} is a document, but not an .xlsx workbook; save the table as .xlsx or CSV")

    def member(name: str, sample: bool) -> Columns:
        inner = dataclasses.replace(reading, sheet=None)
        return _from_bytes(_expanded(archive.open(name), origin), inner, f"{origin}, file {name!r}", depth + 1)

    return _chosen({name: functools.partial(member, name) for name in names}, reading, origin, "file")


def _from_arrow(content: bytes, origin: str) -> Columns:
    with handlers_kept():
        polars = optional("polars", "parquet")
        frame = (polars.scan_parquet if content.startswith(b"PAR1") else polars.scan_ipc)(io.BytesIO(content))
        kinds, origin_expanded = frame.collect_schema(), f"{origin}, once expanded,"
        size = 8 * len(kinds) * frame.select(polars.len()).collect().item()
        _check_size(size, origin_expanded)
        for place, kind in enumerate(kinds.values()):
            column = polars.nth(place)
            if kind in (polars.String, polars.List, polars.Array):
                each = (
                    column.str.len_bytes()
                    if kind == polars.String
                    else 8 * column.cast(polars.List(kind.inner)).list.len().cast(polars.Int64)
                )
                size += frame.select(each.cast(polars.Int64).sum()).collect(engine="streaming").item()
                _check_size(size, origin_expanded)
        return in_memory(frame.collect(), origin)


def _from_text(content: bytes, reading: Reading, origin: str) -> Columns:
    text = text_tables.decode(content, origin)
    if re.match(r"""\s*(\{\s*["}]|\[\s*([\[{"\]]|(-?[\d.eE+-]+|null|NaN)\s*(,|\]\s*$)))""", text):
        return _from_document(documents.parse_json(text, origin), reading, origin)
    if r_objects.OPENING.match(text[:10_000]):
        return _from_document(r_objects.parse_text(text, LARGEST_FILE // 8, origin), reading, origin)
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise DataError(f"{origin} is a web page or XML, not a table; download the data as CSV")
    checks.unused(f"{origin}, which has one table", sheet=reading.sheet is not None)
    return text_tables.read_text(text, reading, origin)


def _from_bytes(content: bytes, reading: Reading, origin: str, depth: int = 0) -> Columns:
    if depth > DEEPEST:
        raise DataError(f"{origin} is compressed too many times over")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{origin} is an old or encrypted Excel file; save it as .xlsx or CSV")
    opening = re.sub(rb"^BZh\d", b"BZh9", content[:8])
    try:
        if packing := next((module for mark, module in _COMPRESSED.items() if opening.startswith(mark)), None):
            inner = _expanded(packing.open(io.BytesIO(content)), f"{origin}, once expanded,")
            return _from_bytes(inner, reading, origin, depth + 1)
        if content.startswith(b"PK\x03\x04"):
            with ignoring(UserWarning):  # about styles, which are not read
                return _from_archive(content, reading, origin, depth)
        if content.startswith((b"RDX2\n", b"RDX3\n", b"X\n\x00\x00\x00")):
            with ignoring(UserWarning):  # about R's classes
                return _from_document(r_objects.parse_binary(content), reading, origin)
        if content.startswith(b"\x93NUMPY"):
            return in_memory(np.load(io.BytesIO(content), allow_pickle=False), origin)
        if content.startswith((b"PAR1\x15", b"ARROW1\x00")) or (content[:4] == content[-4:] == b"PAR1"):
            return _from_arrow(content, origin)
        return _from_text(content, reading, origin)
    except (Error, Warning):
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise DataError(f"cannot read {origin}: {error}") from None


def open_table(data: Any, reading: Reading, origin: str = "the data") -> Columns:
    if isinstance(data, str | os.PathLike):
        table = _from_bytes(_read_bytes(Path(data)), reading, str(Path(data)))
        table.is_file = True
    else:
        table = data if isinstance(data, Columns) else in_memory(data, origin)
    return dataclasses.replace(table, reading=reading)
