"""Gathering lines of cells, from a text file or a sheet, into a table without its notes."""

import itertools
import re
from collections.abc import Iterator, Sequence

from gpusmc.errors import DataError, warn
from gpusmc.io import cells, codes
from gpusmc.io.columns import Columns
from gpusmc.io.headings import (
    SAMPLE_LINES,
    Heading,
    Line,
    dates_across,
    find_heading,
    has_words,
    is_data,
    is_rule,
    numeric_columns,
    warn_of_doubts,
    with_row_names,
)
from gpusmc.io.reading import Reading, plain_name


def fit_row(line: Line, width: int, origin: str) -> list[str]:
    number, row = line
    if len(row) < width or any(row[width:]):
        raise DataError(f"{origin}, line {number}: expected {width} cells but found {len(row)}: {row[:12]}")
    return row if len(row) == width else row[:width]


def _is_row(row: list[str], width: int, numeric: Sequence[int]) -> bool:
    filled = [row[k] for k in numeric if k < len(row) and row[k]]
    is_whole = len(row) >= width and not any(row[width:]) and not is_rule(row)
    return (
        is_whole
        and 2 * sum(map(cells.looks_like_data, filled)) > len(filled)
        and not (width > 1 and row[0] == ":" and has_words(row))
    )


def _cut_notes(body: list[Line], width: int, origin: str) -> list[str]:
    """Take the notes off the end. They get a warning unless a rule or a blank line sets them apart."""
    numeric = numeric_columns(
        [row for _, row in body[:30] if len(row) >= width and is_data(row)] or [row for _, row in body[:30]]
    )
    last = next((k for k in range(len(body) - 1, -1, -1) if _is_row(body[k][1], width, numeric)), 0)
    end, is_apart, doubt, has_begun = last + 1, False, None, False
    for place, (number, row) in enumerate(body[last + 1 :], last + 2):
        filled = [cell for cell in row if cell]
        text = " ".join(filled)
        is_code = len(filled) == 1 < width and codes.is_usual(cells.either_number(text) or 0)
        is_prose = (
            bool(re.search(r"[ :]", text))
            and has_words(row)
            and not (len(filled) > 1 and len(row) == width and cells.looks_like_data(row[0]))
        )
        if not filled or is_rule(row) or is_code:
            is_apart, has_begun = True, has_begun or bool(filled)
        elif (has_begun and has_words(row)) or (
            is_apart and (is_prose or (len(filled) == 1 < width and has_words(row)))
        ):
            has_begun = True
        elif (
            is_prose
            and not text[0].isdigit()
            and (len(text.split()) > 2 if width == 1 else len(row) != width or len(filled) == 1)
        ):
            doubt, has_begun = f"{origin}, line {number}: taking {text[:60]!r} as a note below the table", True
        else:
            end, is_apart, doubt, has_begun = place, False, None, False
    if doubt:
        warn(doubt)
    notes = [" ".join(row) for _, row in body[end:] if any(row)]
    del body[end:]
    return [f"missing: {note}" if cells.either_number(note.strip()) else note for note in notes]


def _refuse_summary(body: Sequence[Line], origin: str) -> None:
    for number, row in body[1:][-1:]:
        label, *rest = [cell for cell in row if cell] or [""]
        if (
            re.match(r"(grand )?(total|sum|mean|average)s?\b", label, re.IGNORECASE)
            and is_data(rest)
            and sum(label in other for _, other in body) == 1
        ):
            raise DataError(f"{origin}, line {number}: {label!r} looks like a summary, not a row of data; remove it")


def _first_table(body: list[Line], heading: Heading, origin: str) -> list[Line]:
    """A header may be repeated for the eye. Under a title of its own, it begins another table."""
    if heading.names is None:
        return body
    repeats = [k for k, (_, row) in enumerate(body) if row == heading.names]
    for k in repeats:
        if (
            k > 2
            and not any(body[k - 2][1])
            and has_words(body[k - 1][1])
            and not is_data(body[k - 1][1])
            and body[k - 1][1] not in heading.lines
        ):
            warn(f"{origin}, line {body[k - 1][0]}: another table begins here, and only the first is read")
            body = body[: k - 2]
            break
    return [line for line in body if line[1] not in heading.lines] if repeats else body


def _lengthwise(sample: Sequence[Line], reading: Reading) -> list[Line] | None:
    """The lines, if each holds a name and then a whole series."""
    lines = [line for line in sample if any(line[1][1:])]
    named = [row[0] for _, row in lines if not cells.looks_like_data(row[0])]
    if lines and dates_across(lines[0][1]) and not reading.count_wanted(lines[0][1][:1]):
        return None
    is_series = all(all(cells.looks_like_data(cell) or not cell for cell in row[1:50]) for _, row in lines)
    if (
        lines
        and is_series
        and len(sample) < SAMPLE_LINES
        and len(named) == len(lines) == len(set(map(plain_name, named)))
    ):
        return lines if reading.count_wanted(named) and len({len(row) for _, row in lines}) == 1 else None
    return None


def gather(
    lines: Iterator[Line],
    reading: Reading,
    origin: str,
    delimiter: str | None,
    notes: Sequence[str] = (),
    *,
    may_be_split: bool = False,
) -> Columns:
    """`notes` are the file's comments, which are complete once `lines` has ended."""
    sample = list(itertools.islice(lines, SAMPLE_LINES))
    if series := _lengthwise(sample, reading):
        places = list(range(2, len(series[0][1]) + 1))
        return Columns(
            origin,
            [row[1:] for _, row in series],
            [row[0] for _, row in series],
            places,
            delimiter,
            reading=reading,
            line_word="cell",
            codes=codes.declared(notes),
        )
    heading = find_heading(sample, reading)
    warn_of_doubts(heading, origin)
    body = _first_table([*sample[heading.first :], *lines], heading, origin)
    heading = with_row_names(heading, [row for _, row in body[:SAMPLE_LINES] if is_data(row)], may_be_split)
    header = heading.names or next((row for _, row in body if any(row)), [])
    # Spreadsheets pad every line with empty cells.
    width = max((k + 1 for k, cell in enumerate(header) if cell), default=min(len(header), 1))
    for _, row in body if width < len(header) else ():
        if any(row[width:]):
            width = max(width, *(k + 1 for k, cell in enumerate(row[: len(header)]) if cell), 1)
    for _, row in body if delimiter == " " else ():
        if len(row) == width + 1 and row[-1].lower() in ("provisional", "preliminary"):
            row.pop()
    below = _cut_notes(body, width, origin)
    if not dates_across(header):
        _refuse_summary(body, origin)
    body = list(itertools.dropwhile(lambda line: not line[1], body))
    blank = [number for number, row in body if not row]
    if width == 1 and blank and len(blank) < len(body) - len(blank) - 1:
        raise DataError(
            f"{origin}, line {blank[0]}: a blank line in a single column could be a missing value; write NA, or "
            "remove it"
        )
    body = [line for line in body if line[1] and not (len(line[1]) < width and is_rule(line[1]))]
    empty, nothing = [number for number, row in body if not any(row)], [""] * width
    if len(empty) * width > 2**24:
        raise DataError(f"{origin} has {len(empty):,} empty rows of {width:,} cells; remove them")
    rows = [fit_row(line, width, origin) if any(line[1]) else nothing for line in body]
    above = [" ".join(row) for _, row in sample[: heading.first]]
    table = Columns(
        origin,
        [[row[k] for row in rows] for k in range(width)],
        None,
        [number for number, _ in body],
        delimiter,
        empty,
        reading,
        codes.declared([*notes, *above, *below]),
    )
    return table.named(heading.names, heading.lines)
