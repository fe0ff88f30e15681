"""Reading a text table a line at a time, as it arrives."""

import codecs
import io
import itertools
from collections.abc import Collection, Iterator

from gpusmc.errors import DataError, warn
from gpusmc.io import text_tables
from gpusmc.io.columns import Columns

ORIGIN = "standard input"
LONGEST_LINE = 2**20


def _lines(stream: io.BufferedReader) -> Iterator[str]:
    wide = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", errors="replace")
    while line := text.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise DataError(f"{ORIGIN} has a line of more than {LONGEST_LINE:,} characters")
        yield line


def stream_rows(stream: io.BufferedReader, wanted: Collection[str]) -> Iterator[Columns]:
    """Each row as a table of its own. The layout is decided by the lines up to the first row of data."""
    lines, opening = _lines(stream), []
    for line in itertools.islice(lines, text_tables.SAMPLE_LINES):
        opening.append(line)
        delimiter = text_tables.choose_delimiter(opening, wanted, ORIGIN)
        sample = list(text_tables.split_lines(opening, delimiter, ORIGIN, strict=False))
        first, names = text_tables.find_header(sample, wanted)
        if any(any(row) for _, row in sample[first:]):
            break
    else:
        raise DataError(f"{ORIGIN} has no rows")
    rows = itertools.islice(text_tables.split_lines(itertools.chain(opening, lines), delimiter, ORIGIN), first, None)
    width, warned = len(names or sample[-1][1]), False
    for number, row in rows:
        if row:
            cells = text_tables.fit_row((number, row), width, ORIGIN)
            yield Columns(ORIGIN, [[cell] for cell in cells], names, [number], delimiter)
        elif width == 1 and not warned:
            warned = True
            warn(f"{ORIGIN}, line {number}: passing over blank lines; write NA for a missing value")
