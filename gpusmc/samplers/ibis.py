"""Iterated batch importance sampling (Chopin, 2002): the posterior after each row."""

from typing import Any, Unpack

import numpy as np

from gpusmc.errors import NumericalError
from gpusmc.io.rows import Rows
from gpusmc.io.series import read_rows
from gpusmc.population.phases import Phases
from gpusmc.population.records import ESS, INCREMENT, MOMENTS, RESAMPLE
from gpusmc.population.schemes import Phase
from gpusmc.results.populations import SamplerResult
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.pacing import Pace
from gpusmc.samplers.moves.arms import Target
from gpusmc.samplers.parameter_sampler import REPORT, MoveOptions, ParameterSampler

MOST_STAGES = 10_000  # for one row


class RowByRow(ParameterSampler):
    """A sampler that takes its data a row at a time, and so can take more later."""

    _unit = "row"

    def _remaining(self) -> int:
        return self._uploaded.count - len(self._log)

    def update(self, data: Any) -> SamplerResult:
        """Go on with further rows. The result covers all rows so far."""
        if self._rows is None:
            return self.run(data)
        with self._together():
            rows = self._joined(self._rows, read_rows(self._model, data, self._rows.tail()))
            for member in self._members:
                member._use(rows)
            self._rows = rows
        return self.resume()

    def _joined(self, earlier: Rows, later: Rows) -> Rows:
        return earlier.followed_by(later)


class IBIS(RowByRow):
    """Sample a static model row by row, resampling and moving whenever the ESS falls below `ess_threshold` of n.

    `update` takes further rows. A row that would leave far fewer effective particles is tempered in, by stages.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the number of particles.
        waste_free: True or a chain's length, to keep every step of the moves as a particle.
        **options: `params`, `moves`, `proposal`, `replicates` and the rest, as for `Tempering`.
    """

    def __init__(
        self, model: ModelLike, n: int, *, waste_free: bool | int = False, **options: Unpack[MoveOptions]
    ) -> None:
        super().__init__(model, n, {"waste_free": waste_free}, waste_free, **options)

    def _use(self, rows: Rows) -> None:
        super()._use(rows)
        cloud = self._cloud
        phases = [Phase("absorb", True, "absorbing"), Phase("end_row", False, "absorbing", merges=True)]
        self._absorbing = Phases(cloud.population, "samplers/absorb.cl", phases, model=self._model)
        self._absorbing.bind(
            **self._uploaded.arguments,
            **cloud.inputs,
            integers=cloud.operations.integers,
            spare_plane=cloud.result,
            threshold=self._settings["ess_threshold"],
        )
        self._pace = Pace(cloud.n, fixed=16 if self._ranks else None)

    def _begin(self) -> None:
        self._cloud.observe("drawing from the prior")

    def _advance(self) -> None:
        cloud, population, first = self._cloud, self._cloud.population, len(self._log)
        # The device stops at the first row that calls for a move. Such rows grow rarer, so queue more as they do.
        for _, last in self._pace.pieces(
            first, first + min(self._remaining(), 8 + first // 4, population.report_rows, self._pace.size)
        ):
            self._absorbing.bind(side=cloud.operations.side, first_report=first)
            self._absorbing.run(first, last)
            status = population.status.get(0)
        row = int(status["failed_row"])
        cloud.check(f"row {row}")
        reports = population.read_reports(row + 1 - first)[:, 0]
        if cloud.dead:
            reports[-1, INCREMENT], reports[-1, ESS], reports[-1, MOMENTS:] = -np.inf, 0, np.nan
        cloud.report = reports[-1]
        lines = np.column_stack(
            [np.arange(first, row + 1), np.zeros(len(reports)), np.full(len(reports), np.nan), reports]
        )
        wanted = min(self._settings["ess_threshold"], 0.5) * cloud.n
        if lines[-1, REPORT + RESAMPLE] and cloud.ess < wanted / 2 and self._settings["moves"]:
            self._temper_in(row, lines[-1], wanted)
        elif lines[-1, REPORT + RESAMPLE]:
            self._rejuvenate(lines[-1], True, Target(row + 1))
        self._log.extend(lines)

    def _temper_in(self, row: int, line: np.ndarray, wanted: float) -> None:
        cloud, mover, where, real = self._cloud, self._mover, f"row {row}", self._context.real
        retract = self._absorbing.program["retract"]
        retract.take(cloud.layout, {"log_weights": cloud.population.log_weights, "spare_plane": cloud.result})
        retract(cloud.population.own_tiles)
        cloud.weigh(where)
        share, line[REPORT + INCREMENT], line[REPORT + ESS] = 0.0, 0, cloud.n
        for _ in range(MOST_STAGES):
            mover.score(row + 1, first_row=row, plane=cloud.result)
            gain, centre = cloud.operations.find_gain(1 - share, wanted, cloud.result)
            # Some gain, however small, removes the particles that the row rules out.
            before, share = (
                share,
                1.0 if gain >= real.type(1 - share) else share + max(gain, 1e3 * float(np.finfo(real).tiny)),
            )
            line[REPORT + INCREMENT] += cloud.weigh_by(where, cloud.result, share - before, centre)
            line[REPORT + ESS] = min(line[REPORT + ESS], cloud.ess) if before else cloud.ess
            mover.score(row + 1, last_share=share)
            cloud.weigh(where)
            self._rejuvenate(line, True, Target(row + 1, last_share=share))
            if share == 1:
                return
        raise NumericalError(f"{where}: its tempering is stuck at {share:g}; use double precision")
