"""Unconstrained coordinates for parameters that have a support. kernels/runs/coordinates.cl has the device's twins.

Each word has the coordinate of the same number. A word that the others determine, such as a simplex's last, has 0.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpusmc.language.model import Definition
from gpusmc.language.supports import Support


class Group(NamedTuple):
    """`repeats` parts of `size` words, from word `first` on. A bounded word is a part by itself."""

    kind: str  # "bounded", or the shape of a Support
    first: int
    size: int
    repeats: int
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def words(self) -> range:
        return range(self.first, self.first + self.size * self.repeats)

    @property
    def side(self) -> int:
        return math.isqrt(self.size) if self.kind == "cholesky_factor_corr" else self.size

    @property
    def determined(self) -> list[int]:
        if self.kind == "cholesky_factor_corr":
            return [word for k, word in enumerate(self.words) if k % self.side >= k // self.side % self.side]
        return list(self.words[self.size - 1 :: self.size]) if self.kind == "simplex" else []


def word_supports(model: Definition, *, implied: bool = True) -> list[Support]:
    """Each word's, as declared and as its Prior implies. An int needs no coordinate, and has none."""
    supports: list[Support] = []
    for field in model.params.fields:
        term = model.prior_terms.get(field.name)
        if term and term.shape:
            positive = term.is_sorted and (term.lower == 0).all()
            supports += [Support("positive_ordered" if positive else term.shape)] * field.size
        elif term and implied and not field.integer:
            supports += [Support("", *bounds) for bounds in zip(term.lower.tolist(), term.upper.tolist(), strict=True)]
        else:
            supports += [Support() if field.integer else field.support] * field.size
    return supports


def groups_of(model: Definition, supports: Mapping[int, Support]) -> tuple[Group, ...]:
    """For those words that are given. A shape needs all of its field's."""
    groups = []
    for name, span in model.params.spans.items():
        shape = model.params.named[name].shape
        for support, run in itertools.groupby(range(span.start, span.stop), supports.get):
            words = list(run)
            if support and not support.shape:
                groups.append(Group("bounded", words[0], 1, len(words), support.lower, support.upper))
            elif support and len(words) == span.stop - span.start:
                size = shape[-1] ** (2 if support.shape == "cholesky_factor_corr" else 1)
                groups.append(Group(support.shape, words[0], size, len(words) // size))
    return tuple(groups)


def independent(words: Collection[int], groups: Sequence[Group]) -> list[int]:
    return sorted({*words} - {word for group in groups for word in group.determined})


def _parts(groups: Sequence[Group], values: np.ndarray) -> Iterator[tuple[Group, np.ndarray]]:
    """Views, with the words of a part, or of a factor's row, along the last axis."""
    for group in groups:
        view = values[..., group.words.start : group.words.stop]
        yield group, view.reshape(*view.shape[:-1], -1, *[group.side] * (2 if group.side < group.size else 1))


def unconstrained(groups: Sequence[Group], values: np.ndarray) -> np.ndarray:
    """Words lie along the last axis. A value on the edge of its support has no finite coordinate."""
    found = np.array(values, np.float64, order="C")
    with np.errstate(all="ignore"):
        for group, x in _parts(groups, found):
            if group.kind == "bounded":
                above, below = (
                    np.log(gap) if np.isfinite(bound) else 0
                    for gap, bound in ((x - group.lower, group.lower), (group.upper - x, group.upper))
                )
                x[:] = above - below
            elif group.kind == "simplex":
                x[:] = np.log(x / x[..., -1:])
            elif group.kind == "cholesky_factor_corr":
                rest = np.sqrt(np.cumsum(x[..., :0:-1] ** 2, -1)[..., ::-1])
                x[..., :-1] = np.arcsinh(x[..., :-1] / rest)
                x[:] = np.tril(x, -1) if group.size > 1 else 0
            else:
                x[..., 1:] = np.log(np.diff(x))
                x[..., 0] = x[..., 0] if group.kind == "ordered" else np.log(x[..., 0])
    return found


def constrained(groups: Sequence[Group], coordinates: np.ndarray) -> np.ndarray:
    found = np.array(coordinates, np.float64, order="C")
    with np.errstate(all="ignore"):
        for group, u in _parts(groups, found):
            if group.kind == "bounded" and np.isfinite(width := group.upper - group.lower):
                u[:] = group.lower + width / (1 + np.exp(-u))
            elif group.kind == "bounded":
                u[:] = group.lower + np.exp(u) if np.isfinite(group.lower) else group.upper - np.exp(-u)
            elif group.kind == "simplex":
                u[..., -1] = 0
                u[:] = np.exp(u - np.logaddexp.reduce(u, -1, keepdims=True))
            elif group.kind == "cholesky_factor_corr":
                angles = np.tril(u, -1) if group.size > 1 else 0 * u
                u[:] = (np.tanh(angles) + np.eye(group.side)) * np.cosh(angles) / np.cumprod(np.cosh(angles), -1)
            else:
                first = int(group.kind == "ordered")
                u[..., first:] = np.exp(u[..., first:])
                u[:] = np.cumsum(u, -1)
    return found


def slopes_of_values(groups: Sequence[Group], coordinates: np.ndarray, moving: Sequence[int]) -> np.ndarray:
    """The derivative of each word's value in each moving coordinate, along two last axes."""
    steps, at = 1e-6 * np.eye(coordinates.shape[-1])[list(moving)], coordinates[..., None, :]
    with np.errstate(invalid="ignore"):
        slopes = (constrained(groups, at + steps) - constrained(groups, at - steps)) / 2e-6
    grouped = np.isin(range(coordinates.shape[-1]), [word for group in groups for word in group.words])
    return np.asarray(np.where(grouped, slopes, 1e6 * steps).swapaxes(-1, -2))
