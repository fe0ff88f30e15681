"""Keeping a model's branches in a form that Clang vectorises.

It cannot vectorise a `switch`, and it turns a chain of `if (k == 0) ... else if (k == 1)` into one. The macros added
here are in kernels/runs/model.cl, and change nothing on other devices.
"""

import dataclasses
from collections import defaultdict

from gpusmc.model.tokens import Token, closing, constant

_BEFORE_AN_OPERAND = frozenset(["(", "&&", "||", "?", ":", "=", ",", "return"])


class Insertions:
    """Tokens to write before others, or in their place."""

    def __init__(self) -> None:
        self._before: dict[int, list[Token]] = defaultdict(list)
        self._instead: dict[int, Token] = {}

    def replace(self, token: Token, text: str) -> None:
        self._instead[id(token)] = dataclasses.replace(token, text=text)

    def add(self, anchor: Token, *parts: str | Token) -> None:
        for part in parts:
            text = part if isinstance(part, str) else part.text
            self._before[id(anchor)].append(dataclasses.replace(anchor, text=text, spaced=True))

    def expand(self, tokens: list[Token]) -> list[Token]:
        return [
            written
            for token in tokens
            for written in (*self._before.get(id(token), ()), self._instead.get(id(token), token))
        ]


def separate_comparisons(body: list[Token], constants: dict[str, float], macros: set[str], added: Insertions) -> None:
    """Mark the left side of each `name == 2` or `s->name != 2`."""
    for index, token in enumerate(body[:-1]):
        if token.text not in ("==", "!=") or not isinstance(constant(body[index + 1 : index + 2], constants), int):
            continue
        start = index - 1
        while start >= 2 and body[start - 1].text in ("->", "."):
            start -= 2
        names = body[start:index:2]
        plain = all(name.kind == "name" and name.text not in macros and name.text not in constants for name in names)
        if start > 0 and plain and body[start - 1].text in _BEFORE_AN_OPERAND:
            added.add(body[start], "UNSWITCHED(")
            added.add(token, ")")


def _labels(body: list[Token], first: int, last: int) -> list[tuple[int, int]]:
    """Where each of a switch's own labels starts, and where its colon is."""
    found, index = [], first
    while index < last:
        if body[index].text == "switch":
            index = closing(body, closing(body, index + 1) + 1)
        elif body[index].text in ("case", "default"):
            found.append((index, next(k for k in range(index, last) if body[k].text == ":")))
        index += 1
    return found


def spell_out_switches(body: list[Token], added: Insertions) -> None:
    """Precede each switch by jumps to its labels, which keeps what `break` and falling through mean."""
    switches = [index for index, token in enumerate(body) if token.text == "switch"]
    try:
        blocks = [closing(body, index + 1) + 1 for index in switches]
        if any(
            body[index + 1].text != "(" or body[block].text != "{"
            for index, block in zip(switches, blocks, strict=True)
        ):
            return
        ends = [closing(body, block) for block in blocks]
        labels = [_labels(body, block, end) for block, end in zip(blocks, ends, strict=True)]
    except (IndexError, KeyError, StopIteration):
        return  # the compiler will say what is wrong
    if any(token.text in ("?", "...") for own in labels for start, colon in own for token in body[start:colon]):
        return
    # Inner switches first, so that their closing braces come first.
    for index, block, end, own in reversed(list(zip(switches, blocks, ends, labels, strict=True))):
        value, otherwise = f"smc_value{index}", f"smc_label{end}"
        added.replace(body[index], f"{{ i64 {value} =")
        added.add(body[block], ";")
        for start, colon in own:
            added.add(body[colon + 1], f"smc_label{start}:;")
            if body[start].text == "default":
                otherwise = f"smc_label{start}"
            else:
                case = body[start + 1 : colon]
                added.add(body[block], f"JUMP_IF(UNSWITCHED({value}) == (", *case, f"), smc_label{start})")
        added.add(body[block], f"JUMP_IF(true, {otherwise}) switch ({value})")
        added.add(body[end + 1], f"smc_label{end}:; }}")
