"""C as a list of tokens, each of which knows where it came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gpusmc.errors import ModelError

NUMBER = r"\.?[0-9](?:[eEpP][+-]|[\w.])*"
STRING = r""""(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'"""
_TOKEN = re.compile(
    rf"(?P<comment>//[^\n]*|/\*.*?\*/)|(?P<unclosed>/\*)|(?P<space>\s+)|(?P<number>{NUMBER})|(?P<name>[A-Za-z_]\w*)"
    rf"|(?P<string>{STRING})|(?P<symbol>->|\+\+|--|<<=?|>>=?|&&|\|\||\#\#|\.\.\.|[-+*/%&|^<>=!]=|.)",
    re.DOTALL | re.ASCII,
)
MOST_NESTING = 63  # as C99 promises
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Place(NamedTuple):
    file: str
    line: int
    text: str = ""


@dataclass(slots=True)
class Token:
    kind: str
    text: str
    place: Place
    line: int  # in the rendered text
    column: int
    spaced: bool  # whether white space came before it
    directive: bool  # whether it is on a preprocessor line
    number: int = -1  # its place among a model's tokens after preprocessing; -1 in the library's own code

    def describe(self, message: str) -> str:
        """The message, with the file, the line and a caret."""
        first = max(0, self.column - 80)
        shown = self.place.text[first : self.column + 80].replace("\t", " ")
        indent = len(shown) - len(shown.lstrip())
        caret = " " * (self.column - first - indent) + "^"
        return f"{self.place.file}:{self.place.line}: {message}\n    {shown.strip()}\n    {caret}"

    def error(self, message: str) -> ModelError:
        return ModelError(self.describe(message))


def tokenise(text: str, places: Sequence[Place]) -> list[Token]:
    """`places` has an entry for each line."""
    tokens: list[Token] = []
    line, line_start, spaced, directive = 0, 0, False, False
    for match in _TOKEN.finditer(text):
        kind, found = match.lastgroup or "", match[0]
        if kind in ("comment", "space"):
            if "\n" in found:
                line, line_start = line + found.count("\n"), match.start() + found.rindex("\n") + 1
            spaced, directive = True, directive and (kind == "comment" or "\n" not in found)
            continue
        directive |= found == "#" and (not tokens or tokens[-1].line != line)
        tokens.append(Token(kind, found, places[line], line, match.start() - line_start, spaced, directive))
        if kind == "unclosed":
            raise tokens[-1].error("this comment is never closed")
        spaced = False
    return tokens


def match_brackets(tokens: Sequence[Token]) -> dict[int, int]:
    """Where each bracket closes."""
    opened: list[int] = []
    closes = {}
    for index, token in enumerate(tokens):
        if token.text in _CLOSERS:
            opened.append(index)
            if len(opened) > MOST_NESTING:
                raise token.error(f"brackets are nested more than {MOST_NESTING} deep")
        elif token.text in (")", "]", "}"):
            if not opened:
                raise token.error(f"this {token.text!r} closes nothing")
            if _CLOSERS[tokens[opened[-1]].text] != token.text:
                raise tokens[opened[-1]].error(f"this {tokens[opened[-1]].text!r} is never closed")
            closes[opened.pop()] = index
    if opened:
        raise tokens[opened[-1]].error(f"this {tokens[opened[-1]].text!r} is never closed")
    return closes


def split(tokens: Sequence[Token], separator: str) -> list[list[Token]]:
    """Split at separators outside brackets."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if depth == 0 and token.text == separator:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts
