"""Data once it has been read: plain arrays, checked against a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_BY_ROW = ("values", "times", "gaps", "covariates")


@dataclass
class Rows:
    """Consecutive rows, from row number `first` on."""

    first: int
    values: np.ndarray
    times: np.ndarray
    gaps: np.ndarray
    covariates: np.ndarray
    knots: np.ndarray  # the covariates' own times, then their values
    held: list[int]  # integer covariates, which keep their last value instead of being interpolated
    timed: bool = False
    start: float | None = None
    max_step: float | None = None  # that of the latest rows
    read_at: str = "end"

    def __len__(self) -> int:
        return len(self.values)

    @property
    def repeats(self) -> bool:
        """Whether any row shares its time with the one before."""
        return self.timed and not self.gaps[int(self.first == 0) :].all()

    def covariates_at(self, times: np.ndarray) -> np.ndarray:
        knots, values = self.knots[:, 0], self.knots[:, 1:]
        if not values.shape[1]:
            return np.zeros((len(times), 0))
        before = np.maximum(np.searchsorted(knots, times + 4 * np.spacing(np.abs(times)), "right") - 1, 0)
        return np.column_stack(
            [column[before] if k in self.held else np.interp(times, knots, column) for k, column in enumerate(values.T)]
        )

    def after(self, count: int) -> "Rows":
        rest: dict[str, Any] = {name: getattr(self, name)[count:] for name in _BY_ROW}
        rest["first"] = self.first + count
        return Rows(**vars(self) | rest)

    def tail(self) -> "Rows":
        """The last row, which is all that the rows after it depend on."""
        last = self.after(len(self) - 1)
        last.knots = self.knots[-1:]
        return last

    def followed_by(self, later: "Rows") -> "Rows":
        return joined([self, later])

    def stored(self) -> dict[str, Any]:
        return vars(self)

    def fingerprint(self) -> bytes:
        return self.values.tobytes() + self.times.tobytes() + self.covariates.tobytes()


@dataclass
class PanelRows:
    """Each unit's rows. Its length is the longest unit's."""

    names: list[str]
    units: list[Rows]
    first = 0

    def __len__(self) -> int:
        return max(map(len, self.units))

    @property
    def lengths(self) -> np.ndarray:
        return np.array([len(unit) for unit in self.units])

    @property
    def times(self) -> np.ndarray:
        """As (units, rows), and NaN beyond a unit's last row."""
        return np.array([np.pad(unit.times, (0, len(self) - len(unit)), constant_values=np.nan) for unit in self.units])

    def stored(self) -> dict[str, Any]:
        return {"names": self.names, "units": {str(place): unit.stored() for place, unit in enumerate(self.units)}}

    def fingerprint(self) -> bytes:
        return b"".join(unit.fingerprint() for unit in self.units)


def joined(pieces: Sequence[Rows]) -> Rows:
    """Each piece's covariates hold from its first knot on."""
    if len(pieces) == 1:
        return pieces[0]
    whole: dict[str, Any] = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in _BY_ROW}
    knots, later = [pieces[-1].knots], pieces[-1].knots[0, 0]
    for piece in pieces[-2::-1]:
        knots.append(piece.knots if piece.knots[-1, 0] < later else piece.knots[piece.knots[:, 0] < later])
        later = min(later, piece.knots[0, 0])
    whole |= {"knots": np.concatenate(knots[::-1]), "max_step": pieces[-1].max_step}
    return Rows(**vars(pieces[0]) | whole)


def units_of(rows: Rows | PanelRows) -> list[Rows]:
    return rows.units if isinstance(rows, PanelRows) else [rows]


def restored_rows(stored: Mapping[str, Any]) -> Rows | PanelRows:
    if "units" not in stored:
        return Rows(**stored)
    return PanelRows(stored["names"], [Rows(**stored["units"][str(place)]) for place in range(len(stored["names"]))])
