"""Numbers such as -99.99 that stand for a missing value."""

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np

from gpusmc.errors import warn

_KEYWORD = re.compile(
    r"missing|no[ _-]?data|not available|unavailable|fill[ _]?value|undef|fehlw|fehlend|\bN/?A\b", re.I
)
_NUMBER = re.compile(r"(?<![\w.,+-])[-+]?\d{1,40}(?:[.,]\d{1,40})?(?:[eE][-+]?\d{1,2})?(?![\w-]|\.\d)")
_BEFORE = re.compile(
    r"[\W_]*(?:(?:values?|data|code|flag|is|are|as|by|with|set to|denoted|coded|marked|indicated)\b\W*){0,6}", re.I
)
_AFTER = re.compile(r"\W*(?:(?:is|means|denotes|indicates|marks|for|a)\b\W*){0,3}", re.I)
NEARBY = 160  # characters between a code and the word that declares it
FAR = 5  # times the spread of the other values


def is_usual(value: float) -> bool:
    """Whether publishers use this number as a code."""
    text = f"{value:.7g}"
    return bool(
        re.fullmatch(
            r"-99+(\.9+)?|-9\.9+|-?9{3,}(\.9+)?|99\.9+|-8{3,}|-7{4}|-?3276[78]|65535|-?1e\+[23]\d|-?9\.9\d*e\+\d\d",
            text,
        )
    )


def declared(notes: Iterable[str]) -> tuple[float, ...]:
    """The codes that a file's notes name."""
    text, found = " ".join(notes)[:200_000], set()
    for word in _KEYWORD.finditer(text):
        for match in _NUMBER.finditer(text, max(word.start() - NEARBY, 0), word.end() + NEARBY):
            value = float(match[0].replace(",", "."))
            follows = match.start() >= word.end() and _BEFORE.fullmatch(text, word.end(), match.start())
            precedes = match.end() <= word.start() and _AFTER.fullmatch(text, match.end(), word.start())
            # "Missing: 12" may be a count.
            if is_usual(value) or ((follows or precedes) and (value < 0 or value == 99)):
                found.add(value)
    return tuple(sorted(found))


def matches(values: np.ndarray, code: float) -> np.ndarray:
    """A file may have stored the code in single precision."""
    with np.errstate(over="ignore"):
        return np.asarray((values == code) | (values == float(np.float32(code))))


def blank_declared(values: np.ndarray, codes: Collection[float], where: Callable[[int], str]) -> None:
    """`values` has the shape (rows, words)."""
    found = {code: hits for code in codes if (hits := matches(values, code)).any()}
    for hits in found.values():
        values[hits] = np.nan
    for code, hits in found.items():
        if (values < code).any() and (values > code).any():
            warn(
                f"{where(int(hits.any(axis=1).argmax()))}: {code:g} is taken as missing, as the file's notes "
                "say, though "
                "it lies among the other values; missing=[] keeps it"
            )


def warn_of_undeclared(values: np.ndarray, where: Callable[[int], str]) -> None:
    for extreme in (np.fmin.reduce(values, None), np.fmax.reduce(values, None)):
        if is_usual(extreme) or extreme in (99, -9):
            rest = values[(values != extreme) & ~np.isnan(values)]
            if len(rest) < 2:
                continue
            # A short or positive code is an ordinary number too, so it must stand further out.
            reach = np.ptp(rest) * (1 if extreme <= -99 else FAR)
            is_apart = np.abs(rest - extreme).min() > reach or (extreme <= -99 and rest.min() >= 0)
            if is_apart and (abs(extreme) > 99 or extreme == -99 or (values == extreme).sum() > 1):
                warn(
                    f"{where(int((values == extreme).any(axis=1).argmax()))}: {extreme:.7g} is taken as a "
                    "value, but looks "
                    f"like a code for a missing one; pass missing=[{extreme:.7g}] (--missing), or missing=[] if "
                    "it is real"
                )
