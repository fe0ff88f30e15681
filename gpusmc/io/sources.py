"""What users pass as data: a Series, a Panel of them, or a simulation."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpusmc.errors import OptionError
from gpusmc.io import shapes
from gpusmc.io.columns import Choice
from gpusmc.io.files import open_table
from gpusmc.io.reading import Reading
from gpusmc.io.rows import Rows
from gpusmc.language.model import Definition


@dataclass(frozen=True)
class Series:
    """Data, with how to read it. Every algorithm takes one wherever it takes data.

    Args:
        data: an array, a mapping of columns, a data frame, or a file's path.
        columns: for any field, the name or number of its column, or a list of them.
        time: a column or an array of times or dates. Dates count in days.
        start: the time of `init`, if that is before the first row.
        max_step: cuts each interval between rows into equal sub-steps, no longer than this.
        covariates: a table with its own time column, which is interpolated linearly.
        read_at: "start" lets `transition` see the time and covariates of its step's start, and not of its "end".
        missing: numbers or texts that stand for a missing value. `[]` takes every number as it is.
        sheet: the name or index of a workbook's sheet, an archive's file or a JSON file's table.
        where: keeps the rows in which each of these columns has this value, or one of this list.
        decimal: "." or ",", where the file leaves it in doubt.
        date_format: as for `strptime`, where the file leaves it in doubt. "" reads times as plain numbers.

    Example:
        gpusmc.Series("rates.csv", columns={"y": "OBS_VALUE"}, time="TIME_PERIOD", where={"geo": "DE"})
    """

    data: Any
    _: dataclasses.KW_ONLY
    columns: Mapping[str, Choice] | None = None
    time: Any = None
    start: Any = None
    max_step: float | None = None
    covariates: Any = None
    read_at: str | None = None
    missing: Any = None
    sheet: str | int | None = None
    where: Mapping[Any, Any] | None = None
    decimal: str | None = None
    date_format: str | None = None


def _units_by(data: Any, by: str | int) -> dict[str, Series]:
    series = data if isinstance(data, Series) else Series(data)
    reading = Reading.of(series, [by])
    table = shapes.selected(shapes.with_keys_apart(open_table(series.data, reading)), series.where or {})
    labels = shapes.groups(table := shapes.without_empty_lines(table, False), table.require(by, "the units"))
    where = series.where or {}
    return {
        label: dataclasses.replace(series, data=table.taken(rows), where={**where, by: label})
        for label, rows in labels.items()
    }


class Panel(Mapping[str, Any]):
    """Independent units, such as towns or patients, that one model describes. They may differ in length.

    Units are run as one batch, and a parameter that differs between them has a leading axis of units.

    Args:
        units: a list or a mapping of data sets, each of any kind that an algorithm takes; or, with `by`, one table.
        by: the column that says which unit each row belongs to.

    Example:
        result = gpusmc.ParticleFilter(model, 1000, params={"level": [1, 2]}).run(gpusmc.Panel([first, second]))
    """

    def __init__(self, units: Any, *, by: str | int | None = None) -> None:
        units = units if by is None else _units_by(units, by)
        if isinstance(units, str | bytes) or not isinstance(units, Mapping | Sequence | np.ndarray):
            raise OptionError(
                "a Panel takes a list or a mapping of data sets, or one table and by=COLUMN, not a "
                f"{type(units).__name__}"
            )
        pairs = list(units.items() if isinstance(units, Mapping) else enumerate(units))
        self._units = {str(name): data for name, data in pairs}
        if not pairs or len(self._units) < len(pairs):
            raise OptionError("a Panel needs at least one unit, and a different name for each")

    def __getitem__(self, name: Any) -> Any:
        return self._units[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._units)

    def __len__(self) -> int:
        return len(self._units)

    def __repr__(self) -> str:
        return f"Panel of {len(self)} units: {', '.join(list(self)[:8])}{', ...' * (len(self) > 8)}"


class Timing(NamedTuple):
    """The keywords of a `Series` that a simulation ran with."""

    time: np.ndarray | None
    start: float | None
    max_step: float | None
    covariates: dict[str, np.ndarray]
    read_at: str

    @classmethod
    def of(cls, rows: Rows, model: Definition) -> "Timing":
        covariates = {"time": rows.knots[:, 0]} | model.covariates.split(rows.knots[:, 1:])
        return cls(rows.times if rows.timed else None, rows.start, rows.max_step, covariates, rows.read_at)


class Simulated:
    """Data that knows when it happened."""

    _timing: Timing | None = None
