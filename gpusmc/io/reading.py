"""The choices that say how a table is read."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.io import cells


def plain_name(name: object) -> str:
    """Letter case, and spaces for underscores, do not count."""
    return re.sub(r"[\s_]+", "_", cells.tidy(str(name))).casefold()


def listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes) else [values]


@dataclass(frozen=True)
class Reading:
    """`wanted` holds the plain names that show a line to be the header. `missing` is None if the user said nothing."""

    wanted: Collection[str] = ()
    missing: tuple[str | float, ...] | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    date_format: str | None = None

    @classmethod
    def of(cls, options: Any, wanted: Iterable[Any] = ()) -> "Reading":
        """From a Series, and the names that its columns may have."""
        if not isinstance(options.where, Mapping | None):
            raise OptionError(f"where maps columns to their values, as {{'geo': 'DE'}}, and is not {options.where!r}")
        missing = None if options.missing is None else tuple(listed(options.missing))
        if not all(isinstance(mark, str | Real) for mark in missing or ()):
            raise OptionError(f"missing takes numbers and texts, not {options.missing!r}")
        if not isinstance(options.sheet, str | int | None) or not isinstance(options.date_format, str | None):
            raise OptionError("sheet is a name or an index, and date_format is a text such as '%d/%m/%Y'")
        if options.decimal is not None:
            checks.choice("decimal", options.decimal, (".", ","))
        chosen = [name for names in (options.columns or {}).values() for name in listed(names)]
        names = [*wanted, *chosen, options.time, *(options.where or ())]
        plain = {plain_name(name) for name in names if isinstance(name, str)}
        return cls(plain, missing, options.sheet, options.decimal, options.date_format)

    @property
    def marks(self) -> frozenset[str]:
        return frozenset(cells.tidy(mark) for mark in self.missing or () if isinstance(mark, str))

    def count_wanted(self, row: Iterable[str]) -> int:
        return len({name for cell in row if (name := plain_name(cell)) in self.wanted}) if self.wanted else 0
