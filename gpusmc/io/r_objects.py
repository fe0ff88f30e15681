"""R's objects: as text from dump() and dput(), which Stan and BUGS also read, and from .rds and .RData files."""

import io
import re
from typing import Any

import numpy as np

from gpusmc.errors import DataError
from gpusmc.io.export import optional

OPENING = re.compile(
    r"""(?:\s*#[^\n]*\n)*\s*(?:["'`]?[\w.]+["'`]?\s*(?:<-|=\s*(?:c|structure|list)\()|(?:structure|list|c)\()"""
)
_TOKEN = re.compile(
    r"""#[^\n]*|("(?:[^"\\]|\\.)*"|'[^']*'|`[^`]*`|<-|[-+]?[\d.]+(?:[eE][-+]?\d+)?L?(?![\w.])|-?[\w.]+|[^\s;])"""
)
_WORDS = {"TRUE": 1.0, "T": 1.0, "FALSE": 0.0, "F": 0.0, "NULL": None}


class _Parser:
    """Reads literals. Nothing is run."""

    def __init__(self, text: str, most: int) -> None:
        self.tokens, self.place, self.room = [*filter(None, _TOKEN.findall(text)), "", ""], 0, most
        self.by_rows = self.tokens[0] == "list"  # as BUGS fills its arrays

    def take(self, *wanted: str) -> str:
        token = self.tokens[self.place]
        if not token or (wanted and token not in wanted):
            raise ValueError(
                f"expected {' or '.join(wanted) or 'more'} after "
                f"{' '.join(self.tokens[max(self.place - 6, 0) : self.place])}"
            )
        self.place += 1
        return str(token)

    def name(self) -> str | None:
        if self.tokens[self.place + 1] not in ("<-", "="):
            return None
        self.place += 2
        return str(self.tokens[self.place - 2]).strip("\"'`")

    def value(self) -> Any:
        token = self.take()
        if self.tokens[self.place] == "(":
            self.take()
            arguments = []
            while self.tokens[self.place] != ")":
                arguments.append((self.name(), self.value()))
                if self.tokens[self.place] != ")":
                    self.take(",")
            self.take()
            return self.call(token, arguments)
        if token[0] in "\"'":
            return token[1:-1]
        if token in _WORDS or token.startswith("NA"):
            return _WORDS.get(token)
        first = float(token.removesuffix("L"))
        if self.tokens[self.place] != ":":
            return first
        self.take()
        last = float(self.take().removesuffix("L"))
        self.room -= int(abs(last - first))
        if self.room < 0:
            raise ValueError("its ranges expand to more than can be read")
        return np.linspace(first, last, int(abs(last - first)) + 1).tolist()

    def call(self, function: str, arguments: list[tuple[str | None, Any]]) -> Any:
        if function == "c":
            return [item for _, value in arguments for item in (value if isinstance(value, list) else [value])]
        if function in ("list", "data.frame"):
            return {name or str(place): value for place, (name, value) in enumerate(arguments)}
        if function in ("integer", "double", "numeric", "character"):
            return []
        if function != "structure":
            raise ValueError(f"it calls {function}(), and only plain values are read")
        value, marks = arguments[0][1], {(name or "").lower().lstrip("."): mark for name, mark in arguments[1:]}
        if levels := marks.get("levels") or marks.get("label"):
            return [code and np.ravel(levels)[int(code) - 1] for code in np.ravel(value)]
        if marks.get("class") == "Date":
            return np.array(value, float, ndmin=1).astype("datetime64[D]")
        if "dim" in marks:
            value = np.array(value, float).reshape(np.array(marks["dim"], int), order="C" if self.by_rows else "F")
            names = (marks.get("dimnames") or {}).get("1")
            value = dict(zip(names, value.T, strict=True)) if names else value
        return value


def parse_text(text: str, most: int, origin: str) -> Any:
    """`most` limits the numbers that ranges such as 1:100 stand for."""
    parser = _Parser(text, min(most, 2**20 + 8 * len(text)))
    try:
        found = {}
        while parser.tokens[parser.place]:
            if (name := parser.name()) is None:
                return parser.value()
            found[name] = parser.value()
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise DataError(f"cannot read {origin} as R's data: {error}") from None
    return found


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(name): _plain(part) for name, part in value.items()}
    if hasattr(value, "columns"):
        return value.rename(columns=str)
    return value if isinstance(value, np.ndarray | list) else np.asarray(value)


def parse_binary(content: bytes) -> Any:
    rdata = optional("rdata", "r")
    classes = {"Date": lambda days, _: np.ma.filled(np.ma.asarray(days, float), np.nan).astype("datetime64[D]")}
    read = rdata.read_rda if content.startswith(b"RD") else rdata.read_rds
    return _plain(read(io.BytesIO(content), constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes}))
