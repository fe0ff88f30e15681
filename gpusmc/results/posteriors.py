"""What can be done with draws of parameters: predictions, pointwise log-likelihoods, files and ArviZ."""

import os
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gpusmc import checks
from gpusmc.backends.streams import HostUse, on_host
from gpusmc.errors import OptionError, warn
from gpusmc.io import export
from gpusmc.io.rows import Rows
from gpusmc.results.base import Named, Result, beside, elements, long_table
from gpusmc.results.paths import Paths

MOST_EXPORTED = 2**27  # numbers in a group of ArviZ's that has one for each draw and row


class Scorer(Protocol):
    """A static model and its data. Draws have one leading axis."""

    rows: Rows

    @property
    def can_predict(self) -> bool: ...
    def tables(self) -> tuple[Named, Named]: ...
    def log_likelihoods(self, draws: Named) -> np.ndarray: ...
    def observations(self, draws: Named, data: Any = None) -> tuple[Named, Rows]: ...


def _flat(named: Named, lead: int) -> Named:
    return {name: values.reshape(-1, *values.shape[lead:]) for name, values in named.items()}


class Posterior(Result):
    """Draws of parameters."""

    _scorer: Scorer | None = None
    _forecaster: Callable[[Named, Any], Any] | None = None

    @abstractmethod
    def _draws(self) -> tuple[Named, np.ndarray]:
        """As they are stored, and their weights, which have the draws' leading axes."""

    def _sample_stats(self) -> Named:
        return {}

    def _static(self, purpose: str) -> Scorer:
        if self._scorer is None:
            raise OptionError(f"{purpose} needs the posterior of a static model; a model with a State has forecast()")
        return self._scorer

    def _chosen(self, n: int) -> Named:
        draws, weights = self._draws()
        if not weights.sum():
            raise OptionError("every weight is zero, so there is no posterior")
        generator, shares = on_host(self.seed, HostUse.PREDICTED_DRAWS), weights.ravel() / weights.sum()
        picks = generator.choice(len(shares), checks.count("n", n), p=shares)
        return {name: values[picks] for name, values in _flat(draws, weights.ndim).items()}

    def forecast(self, rows: Any, n: int = 1000) -> Any:
        """`n` paths beyond the data, each from its own draw of the parameters and its own filter of the data.

        `rows` is as for a filter's forecast. The paths' `params` has the draws. A Panel gives a Panel of paths.
        """
        if self._forecaster is None:
            raise OptionError("forecast needs the posterior of a model with a State; a static model has predict()")
        return self._forecaster(self._chosen(n), rows)

    def predict(self, n: int = 1000, data: Any = None) -> Paths:
        """Draw `n` data sets from the posterior predictive, as `[field]` of shape (n, rows). The model needs `observe`.

        They have the rows of the data that were fitted, unless `data` gives other covariates or a number of rows.
        """
        scorer, chosen = self._static("predict"), self._chosen(n)
        fields, rows = scorer.observations(chosen, data)
        seen = elements(scorer.tables()[0], 1) if data is None else None
        return Paths(self.description, fields, rows.times, 1, seen, params=chosen)

    def pointwise_log_likelihood(self) -> np.ndarray:
        """Each row's, along a last axis, for each particle or draw. A row with no observations has 0."""
        scorer, (draws, weights) = self._static("pointwise_log_likelihood"), self._draws()
        return scorer.log_likelihoods(_flat(draws, weights.ndim)).reshape(*weights.shape, -1)

    def save_draws(self, path: str | os.PathLike[str]) -> None:
        """Write a line for each particle or draw, with its weight, as .csv, .json or .h5."""
        draws, weights = self._draws()
        columns = elements(draws, weights.ndim)
        table = long_table(columns | beside({"weight": weights}, columns), "chain", "draw")
        export.save(path, table, self.description | self._scalars())

    def _groups(self) -> dict[str, Named]:
        groups = super()._groups() | {"sample_stats": self._sample_stats()}
        if scorer := self._scorer:
            posterior, (observed, constant) = groups["posterior"], scorer.tables()
            groups |= {"observed_data": observed, "constant_data": constant}
            lead, seen = next(iter(posterior.values())).shape[:2], ~np.isnan(scorer.rows.values).all(axis=1)
            if np.prod(lead) * len(seen) * max(1, scorer.rows.values.shape[1]) > MOST_EXPORTED:
                warn(f"log_likelihood is left out of the export, since it would hold over {MOST_EXPORTED:,} numbers")
            elif observed:
                terms = scorer.log_likelihoods(_flat(posterior, 2)).reshape(*lead, -1)
                groups["log_likelihood"] = {next(iter(observed)) if len(observed) == 1 else "row": terms[..., seen]}
                drawn = scorer.observations(_flat(posterior, 2))[0] if scorer.can_predict else {}
                groups["posterior_predictive"] = {
                    name: values.reshape(*lead, *values.shape[1:])[:, :, seen] for name, values in drawn.items()
                }
                groups["observed_data"] = {name: values[seen] for name, values in observed.items()}
        return {name: group for name, group in groups.items() if group}


def conclude(result: Posterior, scorer: Scorer | None, messages: list[str], forecaster: Any = None) -> None:
    """Give a result its model, keep the warnings that were held back for it, and give them."""
    result._scorer, result._forecaster = scorer, forecaster
    result.description["warnings"] = list(messages)
    for message in messages:
        warn(message)
