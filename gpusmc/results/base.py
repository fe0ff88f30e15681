"""What all results can do: describe themselves, and go to tables, files and plots."""

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusmc.backends.profile import Profile
from gpusmc.errors import OptionError
from gpusmc.io import export

Named = dict[str, np.ndarray]


def elements(named: Mapping[str, np.ndarray], lead: int, prefix: str = "") -> dict[str, np.ndarray]:
    """One entry for each element of each field: `position[0]`. The first `lead` axes are kept."""
    return {
        prefix + name + "".join(f"[{k}]" for k in index): values[(slice(None),) * lead + index]
        for name, values in named.items()
        for index in np.ndindex(values.shape[lead:])
    }


class Result(ABC):
    """`description` records the algorithm, its options, the model's hash, the seed, the device and the version."""

    def __init__(self, description: dict[str, Any], profile: Profile | None = None) -> None:
        self.description, self.profile = description, profile

    @property
    def seed(self) -> int:
        """Give it as `seed=` to get the same numbers again."""
        return int(self.description["seed"])

    @property
    def warnings(self) -> list[str]:
        """The reasons that were given for doubting it."""
        return list(self.description.get("warnings", ()))

    @abstractmethod
    def table(self) -> dict[str, np.ndarray]:
        """Columns of equal length, with a line for each row, stage or draw."""

    @abstractmethod
    def _facts(self) -> dict[str, str]: ...

    def _estimates(self) -> dict[str, dict[str, float]]:
        return {}

    def _scalars(self) -> dict[str, Any]:
        return {}

    def _posterior(self) -> dict[str, np.ndarray]:
        """Equally weighted draws, as (chains, draws, ...)."""
        raise OptionError(f"a {type(self).__name__} holds no draws")

    def _observations(self) -> Named:
        """The data, for plots to show beside the estimates."""
        return {}

    def _flat_posterior(self) -> Named:
        return elements(self._posterior(), 2)

    def _groups(self) -> dict[str, Named]:
        """ArviZ's."""
        return {"posterior": self._posterior()}

    def to_frame(self) -> Any:
        """The table as a pandas data frame, with the description in its `attrs`."""
        frame = export.optional("pandas", "pandas").DataFrame(self.table())
        frame.attrs.update(self.description | self._scalars())
        return frame

    def to_arviz(self) -> Any:
        """The posterior as an ArviZ `DataTree`. ArviZ knows nothing of weights, so particles are resampled first."""
        tree = export.optional("arviz_base", "arviz").from_dict(self._groups())
        tree.attrs["gpusmc"] = export.as_json(self.description | self._scalars())
        return tree

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table and the description as .csv, .json or .h5."""
        export.save(path, self.table(), self.description | self._scalars())

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Return a Matplotlib figure, and save it if given a path."""
        export.optional("matplotlib", "plot")
        from gpusmc.results import plots

        return plots.plot(self, path)

    def _heading(self) -> dict[str, str]:
        about = self.description
        run = f"{about['algorithm']} on {about['model']}, {about['precision']} precision, seed {about['seed']}"
        said = {f"warning {place + 1}": text for place, text in enumerate(about.get("warnings", ()))}
        return {"run": run, "device": about["device"], **self._facts(), **said}

    def _cells(self) -> list[list[str]]:
        estimates = self._estimates()
        rows = [[name, *(f"{value:.5g}" for value in row.values())] for name, row in list(estimates.items())[:40]]
        return [["", *next(iter(estimates.values()))], *rows] + [["..."]] * (len(estimates) > 40) if rows else []

    def __repr__(self) -> str:
        heading, cells = self._heading(), self._cells()
        width = max(map(len, [*heading, *(row[0] for row in cells)])) + 2
        lines = [f"{name:<{width}}{text}" for name, text in heading.items()] + [""] * bool(cells)
        return "\n".join(lines + [f"{row[0]:<{width}}" + "".join(f"{cell:>12}" for cell in row[1:]) for row in cells])

    def _repr_html_(self) -> str:
        def table(rows: Any) -> str:
            cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
            return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"

        return table(self._heading().items()) + table(self._cells())


def spread_text(values: np.ndarray) -> str:
    """For one number from each member of a batch."""
    finite = values[np.isfinite(values)]
    return f"mean {finite.mean():.3f}, sd {finite.std():.3f}" if finite.size else "none finite"


def beside(own: Mapping[str, np.ndarray], fields: Mapping[str, np.ndarray]) -> Named:
    """The library's columns and then the model's. The model's keep their names, and a clashing one gains a `_`."""
    return {name + "_" * (name in fields): values for name, values in own.items()} | dict(fields)


def column(table: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    """One of the library's own columns, whatever `beside` named it."""
    return table.get(f"{name}_", table[name])


def long_table(columns: Mapping[str, np.ndarray], *axes: str) -> dict[str, np.ndarray]:
    """Flatten columns that share leading axes, adding an index column for each."""
    shape = np.broadcast_shapes(*(np.shape(values) for values in columns.values()))
    indices: dict[str, Any] = dict(zip(axes[-len(shape) :], np.indices(shape), strict=True))
    return {name: np.broadcast_to(values, shape).ravel() for name, values in beside(indices, columns).items()}
