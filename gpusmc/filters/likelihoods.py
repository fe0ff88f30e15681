"""The log-likelihood and its gradient at many parameters, again and again, for the algorithms that search."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc.errors import held_warnings
from gpusmc.filters.estimates import running_scores
from gpusmc.filters.log import FilterLog, RowChain
from gpusmc.filters.particle_filter import ParticleFilter
from gpusmc.io.rows import PanelRows, Rows
from gpusmc.runs.pacing import Pace
from gpusmc.runs.rows import has_density


class Likelihoods(ParticleFilter):
    """`values` are always (points, filters at each, units, words), where data that is no panel is one unit."""

    def __init__(
        self, model: Any, n: int, rows: Rows | PanelRows, values: np.ndarray, score: Sequence[str] = (), **options: Any
    ) -> None:
        self._data = rows
        super().__init__(model, n, params=model.params.unpack(values[0, 0, 0].copy()), score=score, **options)
        self._build(values, self._may_use_density and has_density(model, rows))
        self._load(rows)
        self._chain = RowChain(rows)

    def _build_early(self) -> None:
        self._plain = np.zeros((1, 1))  # a batch, whose size comes later

    def at(self, values: np.ndarray, epoch: int) -> np.ndarray:
        """Each filter's log-evidence, which is not finite if it failed. Each `epoch` has its own random numbers."""
        self._use_params(values)
        self._filters.bind(epoch=epoch)
        self._log, pace = FilterLog(), Pace(self._filters.work)
        with held_warnings():
            for piece in pace.pieces(0, len(self._data), self._filters.population.report_rows):
                self._filter(*piece)
        return self._all_members(self._log.evidence[None]).reshape(self._lead)

    def score_steps(self) -> np.ndarray:
        """After `at`: what each row added to the score, as (points, filters, units, rows, scored words)."""
        sums = self._all_members(running_scores({name: self._log[name] for name in self._log.logs}, len(self._scored)))
        steps = np.diff(sums.reshape(*self._lead, *sums.shape[1:]), axis=-2, prepend=0)
        lengths = self._data.lengths if isinstance(self._data, PanelRows) else np.array([len(self._data)])
        return np.where((np.arange(len(self._data)) < lengths[:, None])[..., None], steps, 0)

    def doubts_of_score(self) -> list[str]:
        return self._doubts_of_score()


def pooled(log_evidences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (points, filters, units): the log of each point's mean likelihood, and its error by the jackknife."""
    count = log_evidences.shape[1]
    with np.errstate(invalid="ignore"):
        totals = np.logaddexp.reduce(log_evidences, axis=1) - np.log(count)
        left_out = [np.logaddexp.reduce(np.delete(log_evidences, place, 1), axis=1) for place in range(count)]
        return totals.sum(axis=-1), np.sqrt((count - 1) * np.var(left_out, axis=0).sum(axis=-1))
