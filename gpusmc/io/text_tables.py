"""Splitting a text file into cells: its encoding, comments and delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from gpusmc.errors import DataError
from gpusmc.io import cells
from gpusmc.io.columns import Columns
from gpusmc.io.headings import SAMPLE_LINES, Line, is_data, is_rule
from gpusmc.io.layout import gather
from gpusmc.io.reading import Reading

SPACES = " "
_LOOSELY = re.compile(r"\s*[,;]\s*|\s+")
LONGEST_SAMPLE = 20_000  # characters of a line that choose the delimiter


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


def is_comment(line: str) -> bool:
    return line.lstrip()[:1] == "#" and not re.match(r"\s*#(N/A|NV\b|[A-Z/0]+[!?]|##+\s*(,|;|$)|\s*[,;\t])", line)


def split_lines(lines: Iterable[str], delimiter: str, origin: str, *, strict: bool = True) -> Iterator[Line]:
    """Numbered rows of tidy cells. A blank line has no cells, and comments are left out."""
    number, taken = 0, list[str]()

    def kept() -> Iterator[str]:
        nonlocal number
        for line in lines:
            number += 1
            if not is_comment(line):
                taken.append(line)
                if delimiter == SPACES:
                    yield " ".join(line.split())
                else:
                    yield re.sub(r'" +(?=[,;\t|]|$)', '"', line) if '" ' in line else line

    reader = csv.reader(kept(), delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        try:
            row = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            if strict and (len(taken) > 1 or "end of data" in str(error) or "limit" in str(error)):
                raise DataError(f"{origin}, line {number - len(taken) + 1}: {error}") from None
            row = taken[:1]  # prose with quotes in it, which is refused if it stands among the rows
        taken.clear()
        if len(row) == 1 and not row[0].strip() and row != [""]:
            row = []
        yield number, [cells.tidy(cell) for cell in row]


def choose_delimiter(sample: Sequence[str], reading: Reading, origin: str) -> str:
    """The one that best splits the rows, and finds a header among them."""
    if sample and (declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', sample[0])):
        return declared[1]
    is_cut = any(len(line) > LONGEST_SAMPLE for line in sample)

    def merit(delimiter: str) -> tuple[float, ...]:
        lines = (line[:LONGEST_SAMPLE] for line in sample[: 20 if is_cut else None])
        rows = [row[:100] for line in lines for _, row in split_lines([line], delimiter, origin, strict=False)]
        rows = [row for row in rows if any(row) and not is_rule(row)]
        body = [row for row in rows if any(map(cells.looks_like_data, row))]
        width = (
            Counter(map(len, [row for row in body if is_data(row)][::-1] or body or rows)).most_common(1)[0][0]
            if rows
            else 0
        )
        filled = [cell for row in body if len(row) == width for cell in row if cell]
        readable = sum(map(cells.looks_like_data, filled)) / max(len(filled), 1)
        # A header is one cell short where the rows have names.
        headed = max((reading.count_wanted(row) * {0: 1, 1: 0.5}.get(width - len(row), 0) for row in rows), default=0)
        fitting = sum(len(row) == width for row in body)
        return (
            headed * bool(body),
            width > 1 and (len(body) >= len(rows) / 2 or readable > 0.5) and fitting >= len(body) / 3,
            readable,
            headed,
        )

    merits = {delimiter: merit(delimiter) for delimiter in ("\t", ";", ",", "|", SPACES)}
    best = max(merits, key=merits.__getitem__)
    if best == SPACES and merits["\t"][:2] == merits[SPACES][:2]:
        # Spaces split at tabs too, but lose the empty cells between them.
        tabbed = [line.split("\t") for line in sample if "\t" in line]
        if len({len(row) for row in tabbed}) == 1 and not any(" " in cell.strip() for cell in tabbed[-1]):
            return "\t"
    return best


def uncommented(lines: list[str], reading: Reading) -> None:
    """NumPy and NOAA write the header as a comment. Change it to a plain line."""
    plain = ((k, _LOOSELY.split(line.strip())) for k, line in enumerate(lines) if not is_comment(line))
    first, following = next((each for each in itertools.islice(plain, SAMPLE_LINES) if is_data(each[1])), (0, []))
    for place in range(0 if reading.count_wanted(following) else first)[::-1]:
        if lines[place].strip() and not is_comment(lines[place]):
            return
        text = lines[place].strip("# \t\n")
        for names in (_LOOSELY.split(text), re.split(r"\s*[,;\t]\s*|\s\s+", text)):
            if len(names) == len(following) and reading.count_wanted(names):
                delimiter = next((mark for mark in "\t;," if mark in lines[first]), SPACES)
                lines[place] = delimiter.join(f'"{name.strip(chr(34))}"' for name in names) + "\n"
                return


def _keep_names_whole(lines: list[str], sample: range) -> None:
    """In aligned text, a name may have single spaces in it."""
    widths = Counter(len(row) for k in sample if is_data(row := lines[k].split()))
    for k in sample:
        names = re.split(r"\s\s+", lines[k].strip())
        if (
            widths
            and 1 < len(names) == widths.most_common(1)[0][0] < len(lines[k].split())
            and '"' not in lines[k]
            and not is_comment(lines[k])
        ):
            lines[k] = " ".join(f'"{name}"' for name in names)


def read_text(text: str, reading: Reading, origin: str) -> Columns:
    lines = io.StringIO(text, newline=None).readlines()
    if re.match(r"%\s", text):  # MATLAB's comments
        lines = ["# " + line[1:] if line.startswith("%") else line for line in lines]
    notes = list(itertools.islice(filter(is_comment, lines), 5000))
    uncommented(lines, reading)
    first = next((k for k, line in enumerate(lines) if not is_comment(line)), 0)
    sample = range(first, min(first + SAMPLE_LINES // 2, len(lines)))
    opening = lines[sample.start : sample.stop]
    delimiter = choose_delimiter(opening, reading, origin)
    if delimiter == SPACES:
        _keep_names_whole(lines, sample)
    may_be_split = delimiter == "," and not any(line.startswith('"') for line in opening[1:])
    return gather(split_lines(lines, delimiter, origin), reading, origin, delimiter, notes, may_be_split=may_be_split)
