"""Finding a table's header among lines of cells, and where its rows begin."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gpusmc.errors import warn
from gpusmc.io import cells, dates
from gpusmc.io.reading import Reading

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
    """A short run of dashes alone may be a missing value."""
    text = " ".join(row).strip()
    if re.fullmatch(r"```\w*", text):
        return True
    return (
        not text.strip("-=_+:|~ ")
        and bool(re.search("----|===|___|:---|---:" + "|---" * (len(row) > 1), text))
        and "-" not in row
    )


def has_words(row: Sequence[str]) -> bool:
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


def numeric_columns(rows: Sequence[list[str]]) -> list[int]:
    columns = enumerate(itertools.zip_longest(*rows[:30], fillvalue=""))
    return [k for k, column in columns if 2 * sum(map(cells.looks_like_data, column)) > sum(map(bool, column))]


def _is_subheading(row: list[str], numeric: Sequence[int], reading: Reading) -> bool:
    """Units, tickers and the like: words above columns of numbers."""
    filled = [row[k] for k in numeric if k < len(row) and row[k]]
    if len(row) > 1 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in row):  # the widths and types of an RDB file
        return True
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
        is_title = has_words(row) and (len(row) != width or (sum(map(bool, row)) == 1 < fullest))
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
    numeric, end, doubts = numeric_columns(body), best + 1, []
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


def with_row_names(heading: Heading, rows: Sequence[list[str]], may_be_split: bool) -> Heading:
    """`may_be_split` says that a decimal comma could have made the extra cell."""
    rows = [row for row in rows if any(row)]
    if heading.names is None or not _has_row_names(rows, len(heading.names)):
        return heading
    if may_be_split and all(re.fullmatch(r"[-+]?\d*", cell) for row in rows for cell in row):
        return heading
    return Heading(heading.first, ["", *heading.names], [["", *line] for line in heading.lines], heading.doubts)
