"""Finding a table's header, rows and notes among lines of cells, from a text file or a sheet."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpusmc.errors import DataError, warn
from gpusmc.io import cells, codes, dates
from gpusmc.io.columns import Columns
from gpusmc.io.reading import Reading, plain_name

SAMPLE_LINES = 400
Line = tuple[int, list[str]]


class Heading(NamedTuple):
    """Where the rows begin, and the header's lines from the top, of which `names` is one."""

    first: int
    names: list[str] | None = None
    lines: Sequence[list[str]] = ()
    doubts: Sequence[Line] = ()


def is_data(row: Sequence[str]) -> bool:
    filled = [cell for cell in row[:200] if cell]
    return bool(filled) and (
        cells.looks_like_data(filled[0]) or 2 * sum(map(cells.looks_like_data, filled)) > len(filled)
    )


def is_rule(row: Sequence[str]) -> bool:
    return (
        any(row)
        and all(re.fullmatch(r"[-=_+:|~ ]*(----|===|___|:---|---:)[-=_+:|~ ]*|---", cell) for cell in row if cell)
        and (len(row) > 1 or row[0] != "---")
    )


def _has_words(row: Sequence[str]) -> bool:
    return any(re.search(r"[^\W\d_]{2}|©", cell) and not cells.looks_like_data(cell) for cell in row)


def dates_across(row: Sequence[str]) -> list[int]:
    """The places in a header that are dates, or years in a run."""
    places = [k for k, cell in enumerate(row) if cell[:1].isalnum() and ":" not in cell[:3] and dates.is_date(cell)]
    if len(places) < 2:
        places = [k for k, cell in enumerate(row) if len(cell) == 4 and cell.isdecimal() and int(cell) in dates.YEARS]
        steps = {int(row[after]) - int(row[before]) for before, after in itertools.pairwise(places)}
        if not (steps and (steps <= {1, 2, 5, 10} or steps <= {-1, -2, -5, -10})):
            return []
    return places if len({row[k] for k in places}) == len(places) else []


def _wide_header(rows: Sequence[Line], reading: Reading) -> int | None:
    for k, (_, row) in enumerate(rows):
        if places := dates_across(row):
            below = [other for _, other in rows[k + 1 : k + 6] if len(other) > places[1] and any(other[places[0] :])]
            is_headed = any(len(other) == len(row) and all(other) and not is_data(other) for _, other in rows[:k])
            is_labelled = not cells.looks_like_data(row[0]) or dates.is_date(row[1])
            values = [
                cell.split(" ")[0]
                for other in below
                for place in places[:50]
                for cell in other[place : place + 1]
                if cell
            ]
            has_values = 2 * sum(map(cells.looks_like_data, values)) > len(values) and not any(
                map(dates.is_date, values)
            )
            if has_values and is_labelled and not is_headed and not row[0].endswith(":"):
                return k
        if len(row) > 2 and all(row) and is_data(row):
            break
    return None


def _numeric_columns(rows: Sequence[list[str]]) -> list[int]:
    columns = enumerate(itertools.zip_longest(*rows[:30], fillvalue=""))
    return [k for k, column in columns if 2 * sum(map(cells.looks_like_data, column)) > sum(map(bool, column))]


def _is_subheading(row: list[str], numeric: Sequence[int], reading: Reading) -> bool:
    """Units, tickers and the like: words above columns of numbers."""
    filled = [row[k] for k in numeric if k < len(row) and row[k]]
    if len(row) > 1 and 0 in numeric and row[0][:1].isalpha() and not cells.looks_like_data(row[0]):
        return row[0] not in cells.LETTER_MARKS | reading.marks

    def is_word(cell: str) -> bool:
        if re.fullmatch(r"1( ?000)+", cell):
            return 0 in numeric and not row[0]
        is_damaged = re.match(r"[-+<>~]? ?\.?\d", cell) and not re.search(r"=|\d [^\W\d]|^1/", cell)
        return not (
            is_damaged or cells.looks_like_data(cell) or cell in cells.LETTER_MARKS | reading.marks or cell[0] == "#"
        )

    return bool(filled) and all(map(is_word, filled))


def _first_row(rows: Sequence[Line], reading: Reading) -> tuple[int, int]:
    """The first line that looks like data, and the usual number of cells in those that do."""
    found = [
        k for k, (_, row) in enumerate(rows) if is_data(row) and not reading.count_wanted(row) and not is_rule(row)
    ]
    found = found or [
        k
        for k, (_, row) in enumerate(rows)
        if any(map(cells.looks_like_data, row[:200])) and not reading.count_wanted(row) and not is_rule(row)
    ]
    if not found:
        return len(rows), 0
    width = Counter(len(rows[k][1]) for k in reversed(found)).most_common(1)[0][0]
    fullest = Counter(sum(map(bool, rows[k][1])) for k in reversed(found)).most_common(1)[0][0]
    for k in found:
        row = rows[k][1]
        is_span = len(row) == 2 and width == 13 and rows[k + 1 : k + 2] and rows[k + 1][1][:1] == row[:1]  # of years
        is_title = _has_words(row) and (len(row) != width or (sum(map(bool, row)) == 1 < fullest))
        if not is_title and not is_span:
            return k, width
    return found[0], width


def _unwanted_header(rows: Sequence[Line], first: int) -> int | None:
    """With no name to go by, the header is the fullest of the lines just above the data."""
    above = [k for k in range(first) if any(rows[k][1]) and not is_rule(rows[k][1])]
    if not above:
        return None
    row = rows[first][1] if first < len(rows) else rows[above[-1]][1]

    def is_full(names: list[str]) -> bool:
        # A padded title has as many cells as the data, but fewer filled. Columns of labels may have no names.
        unnamed = next(k for k, name in enumerate(names) if name)
        return len(names) == len(row) and sum(map(bool, names)) + unnamed >= sum(map(bool, row))

    block = list(
        itertools.takewhile(lambda k: len(rows[k][1]) == len(row) > 2 and any(rows[k][1]), range(above[-1], -1, -1))
    )
    full = [k for k in block or above[-1:] if is_full(rows[k][1]) and not is_rule(rows[k][1])]
    return (
        full[-1]
        if full
        else above[-1]
        if len(rows[above[-1]][1]) == len(row) - 1
        and _has_row_names([row for _, row in rows[first:] if row], len(row) - 1)
        else None
    )


def _has_row_names(rows: Sequence[list[str]], named: int) -> bool:
    """R writes them with no header cell. They are distinct, and words, dates or rising whole numbers."""
    labels = [row[0] for row in rows if len(row) == named + 1]
    if not rows or len(set(labels)) < len(rows) or not any(row[-1] for row in rows):
        return False
    if all(label.isdecimal() and len(label) < 10 for label in labels):
        return all(int(before) < int(after) for before, after in itertools.pairwise(labels))
    return all(cells.either_number(label) is None for label in labels)


def find_heading(rows: Sequence[Line], reading: Reading) -> Heading:
    """What comes before the header is a title."""
    first, width = _first_row(rows, reading)
    if (best := _wide_header(rows, reading)) is not None:
        following = rows[best + 1][1]
        names_labels = any(following) and not any(following[dates_across(rows[best][1])[0] :]) and "(" in following[0]
        return Heading(best + 1 + names_labels, rows[best][1], [row for _, row in rows[best : best + 1 + names_labels]])
    scores = [
        reading.count_wanted(row) * (k <= first or len(row) != width or not any(map(cells.looks_like_data, row)))
        for k, (_, row) in enumerate(rows)
    ]
    if any(scores):
        best = max(
            range(len(rows)),
            key=lambda k: (len(rows[k][1]) - width in (0, -1) or width < 2, scores[k], len(rows[k][1]) == width, -k),
        )
        best = best if scores[best] else scores.index(max(scores))
    elif (best := _unwanted_header(rows, first)) is None:
        return Heading(first)
    names, body = (
        rows[best][1],
        [row for _, row in rows[max(first, best + 1) :] if is_data(row) and not is_rule(row)]
        or [row for _, row in rows[max(first, best + 1) :] if any(row)],
    )
    numeric, end, doubts = _numeric_columns(body), best + 1, []
    above = itertools.takewhile(
        lambda row: len(row) == len(names) and any(row[1:]) and not is_rule(row),
        (row for _, row in reversed(rows[:best])),
    )
    lines = [*list(above)[::-1], names]
    for place, (number, row) in enumerate(rows[best + 1 : -1], best + 2):
        if is_rule(row):
            end = place
        elif any(row):
            if len(row) > max(len(names), width) or not _is_subheading(row, numeric, reading):
                break
            is_plain = len(numeric) > 1 or re.fullmatch(r"[(\[].*[)\]]|%", row[-1]) or not row[0]
            if not is_plain or (row[0] and any(map(cells.looks_like_data, row))):
                doubts.append((number, row))
            lines, end = [*lines, row], place
    return Heading(end, names, lines, doubts)


def warn_of_doubts(heading: Heading, origin: str) -> None:
    for number, row in heading.doubts[:1]:
        warn(f"{origin}, line {number}: taking {' '.join(row)[:60]!r} as part of the header")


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
        and not (width > 1 and row[0] == ":" and _has_words(row))
    )


def _cut_notes(body: list[Line], width: int, origin: str) -> list[str]:
    """Take the notes off the end. They get a warning unless a rule or a blank line sets them apart."""
    numeric = _numeric_columns(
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
            and _has_words(row)
            and not (len(filled) > 1 and len(row) == width and cells.looks_like_data(row[0]))
        )
        if not filled or is_rule(row) or is_code:
            is_apart, has_begun = True, has_begun or bool(filled)
        elif (has_begun and _has_words(row)) or (
            is_apart and (is_prose or (len(filled) == 1 < width and _has_words(row)))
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
            and _has_words(body[k - 1][1])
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
    is_series = all(all(cells.looks_like_data(cell) or not cell for cell in row[1:50]) for _, row in lines)
    if (
        lines
        and is_series
        and len(sample) < SAMPLE_LINES
        and len(named) == len(lines) == len(set(map(plain_name, named)))
    ):
        return lines if reading.count_wanted(named) and len({len(row) for _, row in lines}) == 1 else None
    return None


def with_row_names(heading: Heading, rows: Sequence[list[str]], may_be_split: bool) -> Heading:
    """`may_be_split` says that a decimal comma could have made the extra cell."""
    rows = [row for row in rows if any(row)]
    if heading.names is None or not _has_row_names(rows, len(heading.names)):
        return heading
    if may_be_split and all(re.fullmatch(r"[-+]?\d*", cell) for row in rows for cell in row):
        return heading
    return Heading(heading.first, ["", *heading.names], [["", *line] for line in heading.lines], heading.doubts)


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
