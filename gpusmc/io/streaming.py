"""Reading a text table a line at a time, as it arrives."""

import codecs
import dataclasses
import io
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from gpusmc.errors import DataError, warn
from gpusmc.io import cells, codes, headings, layout, shapes, text_tables
from gpusmc.io.columns import Columns
from gpusmc.io.reading import Reading

ORIGIN = "standard input"
LONGEST_LINE = 2**20


def _lines(stream: io.BufferedReader) -> Iterator[str]:
    wide = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", errors="replace")
    while line := text.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise DataError(f"{ORIGIN} has a line of more than {LONGEST_LINE:,} characters")
        yield line


def _opening(lines: Iterator[str], reading: Reading) -> tuple[list[str], str, list[headings.Line], headings.Heading]:
    """The lines up to the first row of data, which decide the layout."""
    opening, found = [], None
    for line in itertools.islice(lines, headings.SAMPLE_LINES):
        opening.append(line)
        if text_tables.is_comment(line):
            continue
        text_tables.uncommented(plain := list(opening), reading)
        delimiter = text_tables.choose_delimiter(plain, reading, ORIGIN)
        sample = list(text_tables.split_lines(plain, delimiter, ORIGIN, strict=False))
        heading = headings.find_heading(sample, reading)
        rows = [row for _, row in sample[heading.first :] if any(row) and not headings.is_rule(row)]
        found = (plain, delimiter, sample, heading) if rows else None
        if any(cells.looks_like_data(cell) or cell in reading.marks for row in rows for cell in row):
            break
    if not found:
        raise DataError(f"{ORIGIN} has no rows")
    return found


def stream_rows(stream: io.BufferedReader, reading: Reading, where: Mapping[Any, Any]) -> Iterator[Columns]:
    """Each row as a table of its own."""
    opening, delimiter, sample, heading = _opening(lines := _lines(stream), reading)
    headings.warn_of_doubts(heading, ORIGIN)
    heading = headings.with_row_names(heading, [sample[-1][1]], delimiter == "," and not opening[-1].startswith('"'))
    rows = text_tables.split_lines(itertools.chain(opening, lines), delimiter, ORIGIN)
    width, said, count = len(heading.names or sample[-1][1]), set(), 0
    blank = Columns(
        ORIGIN,
        [[]] * width,
        delimiter=delimiter,
        reading=reading,
        codes=codes.declared(opening[:-1]),
        is_file=True,
        is_stream=True,
    )
    blank = blank.named(heading.names, heading.lines)

    def warn_once(kind: str, message: str) -> None:
        if kind not in said:
            said.add(kind)
            warn(message)

    for number, row in itertools.islice(rows, heading.first, None):
        if row and not (headings.is_rule(row) and len(row) < width):
            table = dataclasses.replace(
                blank, values=[[cell] for cell in layout.fit_row((number, row), width, ORIGIN)], lines=[number]
            )
            if not blank.reading.decimal and delimiter == ";":
                # One row says little, so the first proof of the decimal mark holds for the rest.
                proof = cells.proofs([(row, str)])
                blank.reading = dataclasses.replace(reading, decimal=next(iter(proof)) if len(proof) == 1 else None)
            for code in (cell for cell in row if cell[:3] == "-99" and reading.missing is None):
                if codes.is_usual(value := cells.either_number(code) or 0) and value not in blank.codes:
                    warn_once(
                        "code",
                        f"{ORIGIN}, line {number}: if {code} is a code for a missing value, pass --missing={code}",
                    )
            if (table := shapes.selected(table, where, may_be_empty=True)).count:
                count += 1
                yield table
        elif width == 1:
            warn_once("blank", f"{ORIGIN}, line {number}: passing over blank lines; write NA for a missing value")
    if not count:
        raise DataError(f"{ORIGIN} has no rows{f' where {dict(where)}' * bool(where)}")
