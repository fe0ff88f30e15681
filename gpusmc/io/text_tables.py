"""Finding the table in a text file: its encoding, delimiter, header and rows."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence

from gpusmc.errors import DataError, warn
from gpusmc.io import cells
from gpusmc.io.columns import Columns, plain_name

SAMPLE_LINES = 200
SPACES = " "
Line = tuple[int, list[str]]


def decode(content: bytes, origin: str) -> str:
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
    }
    encodings = [name for mark, name in marks.items() if content.startswith(mark)][:1]
    if not encodings and content[:200].count(0) > len(content[:200]) // 4:
        encodings = ["utf-16-le" if content[1:200:2].count(0) > content[0:200:2].count(0) else "utf-16-be"]
    # Numbers are ASCII in every legacy code page, so a wrong guess can only misspell a name.
    for encoding in encodings or ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return text.removesuffix("\x1a")
    raise DataError(f"{origin} is not a text table, or is cut short")


def _is_comment(line: str) -> bool:
    return line.lstrip()[:1] == "#" and not re.match(r"\s*#(N/A|[A-Z/0]+[!?]|#|\s*[,;\t])", line)


def split_lines(lines: Iterable[str], delimiter: str, origin: str, *, strict: bool = True) -> Iterator[Line]:
    """Numbered rows of tidy cells. A blank line has no cells, and comments are left out."""
    number = 0

    def kept() -> Iterator[str]:
        nonlocal number
        for line in lines:
            number += 1
            if not _is_comment(line):
                yield (
                    " ".join(line.split()) if delimiter == SPACES else line.replace('" ', '"') if '" ' in line else line
                )

    reader = csv.reader(kept(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for row in reader:
            if len(row) == 1 and not row[0].strip() and row != [""]:
                row = []
            yield number, [cells.tidy(cell) for cell in row]
    except csv.Error as error:
        raise DataError(f"{origin}, line {number}: {error}") from None


def _names_wanted(row: Sequence[str], wanted: Collection[str]) -> int:
    return sum(plain_name(cell) in wanted for cell in row)


def _is_data(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell]
    return bool(filled) and (
        2 * sum(map(cells.looks_like_data, filled)) > len(filled) or cells.looks_like_data(filled[0])
    )


def choose_delimiter(sample: Sequence[str], wanted: Collection[str], origin: str) -> str:
    """The one that best splits the rows, and finds a header among them."""
    if sample and (declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', sample[0])):
        return declared[1]

    def merit(delimiter: str) -> tuple[float, ...]:
        rows = [row for line in sample for _, row in split_lines([line], delimiter, origin, strict=False) if any(row)]
        body = [row for row in rows if any(map(cells.looks_like_data, row))]
        width = Counter(map(len, body or rows)).most_common(1)[0][0] if rows else 0
        headed = max((_names_wanted(row, wanted) for row in rows if len(row) == width), default=0)
        filled = [cell for row in body for cell in row if cell]
        readable = sum(map(cells.looks_like_data, filled)) / max(len(filled), 1)
        return headed, len(body) >= len(rows) / 2 and width > 1, readable

    return max(("\t", ";", ",", "|", SPACES), key=merit)


def find_header(rows: Sequence[Line], wanted: Collection[str]) -> tuple[int, list[str] | None]:
    """Where the data begin, and the names above them. What comes before that is a title."""
    first = next((k for k, (_, row) in enumerate(rows) if _is_data(row) and not _names_wanted(row, wanted)), len(rows))
    scores = [_names_wanted(row, wanted) for _, row in rows]
    if any(scores):
        width = len(rows[first][1]) if first < len(rows) else 0
        best = max(range(len(rows)), key=lambda k: (scores[k], len(rows[k][1]) == width, -k))
        return best + 1, rows[best][1]
    above = [k for k in range(first) if any(rows[k][1])]
    if above:
        names = rows[above[-1]][1]
        row = rows[first][1] if first < len(rows) else names
        # A padded title has as many cells as the data, but fewer filled. An index column may have no name.
        if len(names) == len(row) and sum(map(bool, names)) + (not names[0]) >= sum(map(bool, row)):
            return above[-1] + 1, names
    return first, None


def fit_row(line: Line, width: int, origin: str) -> list[str]:
    number, row = line
    if len(row) < width or any(row[width:]):
        raise DataError(f"{origin}, line {number}: expected {width} cells but found {len(row)}: {row[:12]}")
    return row[:width]


def _drop_footer(body: list[Line], width: int, origin: str) -> None:
    while body:
        number, row = body[-1]
        filled = [cell for cell in row if cell]
        if filled:
            if re.match(r"(grand )?(total|sum|mean|average)s?\b", filled[0], re.IGNORECASE) and _is_data(filled[1:]):
                raise DataError(
                    f"{origin}, line {number}: {filled[0]!r} looks like a summary, not a row of data; remove it"
                )
            prose = " " in " ".join(filled) and not filled[0][0].isdigit() and not _is_data(row)
            if len(body) == 1 or not prose or (len(filled) == width and (width > 1 or len(filled[0].split()) < 3)):
                return
            if len(row) == width and len(filled) > 1:
                return
            warn(f"{origin}, line {number}: taking {' '.join(filled)[:60]!r} as a note below the table")
        body.pop()


def gather(lines: Iterator[Line], wanted: Collection[str], origin: str, delimiter: str | None) -> Columns:
    sample = list(itertools.islice(lines, SAMPLE_LINES))
    first, names = find_header(sample, wanted)
    body = [*sample[first:], *lines]
    rows = [row for _, row in body if any(row)]
    header = names or (rows[0] if rows else [])
    width = len(header)
    # Spreadsheets pad every line with empty cells.
    while width > 1 and not header[width - 1] and not any(row[width - 1] for row in rows if len(row) >= width):
        width -= 1
    _drop_footer(body, width, origin)
    while body and not body[0][1]:
        body.pop(0)
    blank = [number for number, row in body if not row]
    if width == 1 and blank and len(blank) < len(body) - len(blank) - 1:
        raise DataError(
            f"{origin}, line {blank[0]}: a blank line in a single column could be a missing value; write NA, "
            "or remove it"
        )
    empty = [number for number, row in body if row and not any(row)]
    body = [
        (number, fit_row((number, row), width, origin) if any(row) else [""] * width) for number, row in body if row
    ]
    values = [[row[k] for _, row in body] for k in range(width)]
    return Columns(origin, values, names and names[:width], [number for number, _ in body], delimiter, empty)


def read_text(content: bytes, wanted: Collection[str], origin: str) -> Columns:
    lines = io.StringIO(decode(content, origin), newline=None).readlines()
    # NumPy writes its header as a comment.
    for place, line in enumerate(itertools.takewhile(_is_comment, lines[:SAMPLE_LINES])):
        names = re.split(r"[,;\s]+", line.strip("# \n"))
        following = re.split(r"[,;\s]+", "".join(lines[place + 1 : place + 2]).strip())
        if _names_wanted(names, wanted) and len(names) == len(following) and _is_data(following):
            lines[place] = line.lstrip("# ")
    delimiter = choose_delimiter(lines[:SAMPLE_LINES], wanted, origin)
    return gather(split_lines(lines, delimiter, origin), wanted, origin, delimiter)
