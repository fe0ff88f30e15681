"""SMC² (Chopin, Jacob and Papaspiliopoulos, 2013): IBIS, with a particle filter for each parameter particle."""

import weakref
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.filters.recipe import KINDS, Recipe
from gpusmc.inference.filter_bank import FilterBank
from gpusmc.inference.forecasting import Forecaster
from gpusmc.io.rows import Rows
from gpusmc.population import storing
from gpusmc.population.records import INCREMENT
from gpusmc.results.populations import SamplerResult
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.log import Log
from gpusmc.samplers.ibis import RowByRow
from gpusmc.samplers.moves.arms import Target
from gpusmc.samplers.moves.mixing import Metropolis
from gpusmc.samplers.parameter_sampler import ACCEPTANCE, LEVEL, REPORT, MoveOptions


class SMC2(RowByRow):
    """Estimate a state-space model's parameters and evidence row by row, with a filter for each parameter particle.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the number of parameter particles.
        n_states: the particles in each one's filter.
        kind, qmc: the filters'.
        least_acceptance: when a move accepts less, it goes through the rows again with filters of twice the size.
        most_states: a limit to that size.
        **options: `params`, `moves`, `proposal`, `replicates` and the rest, as for `Tempering`.
    """

    _static = False
    _if_collapsed = "Use more particles, a larger n_states or a narrower prior; or PMMH"

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        n_states: int = 128,
        kind: str = "bootstrap",
        qmc: bool = False,
        least_acceptance: float = 0.1,
        most_states: int | None = None,
        **options: Unpack[MoveOptions],
    ) -> None:
        n_states = checks.count("n_states", n_states)
        settings = {
            "n_states": n_states,
            "kind": checks.choice("kind", kind, KINDS),
            "qmc": bool(qmc),
            "least_acceptance": checks.number("least_acceptance", least_acceptance, 0, 1),
            "most_states": 32 * n_states if most_states is None else checks.count("most_states", most_states, n_states),
        }
        super().__init__(model, n, settings, **options)
        self._recipe = Recipe(self._model, kind, quasi=bool(qmc))
        self._banks: list[FilterBank] = []

    def _joined(self, earlier: Rows, later: Rows) -> Rows:
        if later.max_step != earlier.max_step:
            raise OptionError(f"SMC2 filters all its rows again at each move, so max_step must stay {earlier.max_step}")
        return super()._joined(earlier, later)

    def _use(self, rows: Rows) -> None:
        super()._use(rows)
        for bank in self._banks:
            bank.filters.set_rows(self._uploaded)

    def _forecaster(self) -> Forecaster:
        settings = self._settings
        return Forecaster(
            self._context,
            self._model,
            self._rows,
            settings["params"],
            self._banks[0].filters.n if self._banks else settings["n_states"],
            kind=settings["kind"],
        )

    def _allocate(self, n_states: int) -> None:
        """Two banks of filters: the particles' own, and a spare for proposals and resampling."""
        self._banks = []
        first = FilterBank(self._mover, self._recipe, n_states, self._uploaded, self._ranks)
        self._context.check_fits(
            f"two banks of filters of {n_states:,} particles", 2 * first.filters.population.sizes, "Lower most_states."
        )
        self._banks = [first, FilterBank(self._mover, self._recipe, n_states, self._uploaded, self._ranks)]

    def _begin(self, n_states: int | None = None) -> None:
        self._allocate(n_states or self._settings["n_states"])
        self._cloud.observe("drawing from the prior")

    def _absorb(self, row: int) -> np.ndarray:
        """Weight by a row, rejuvenate if need be, and return the row's line."""
        cloud, threshold, bank = self._cloud, self._settings["ess_threshold"], self._banks[0]
        bank.run(row, row + 1, cloud.next_step())
        bank.take_evidence()
        self._row, line = row, self._line(bank.filters.n, cloud.weigh_by(f"row {row}, in a filter", cloud.result))
        if not cloud.dead and (cloud.ess < threshold * cloud.n or threshold == 1):
            self._rejuvenate(line, True, Target(row + 1))
        return line

    def _advance(self) -> None:
        row, settings, size = len(self._log), self._settings, self._banks[0].filters.n
        line = self._absorb(row)
        if line[ACCEPTANCE] < settings["least_acceptance"] and 2 * size <= settings["most_states"]:
            line = self._replay(row, 2 * size)
        self._log.extend(line[None])

    def _replay(self, row: int, n_states: int) -> np.ndarray:
        """Start again with larger filters, and return the line of this row, which brings the evidence up to date.

        Reweighting by the ratio of new to old likelihoods would be cheaper. But those are noisy just when this is
        needed, and biased if the old filters could fail.
        """
        self._draw_from_prior(self._cloud.steps)
        self._signs = Log()
        self._begin(n_states)
        evidence = -self._log.values[:, REPORT + INCREMENT].sum() if row else 0.0
        for earlier in range(row + 1):
            line = self._absorb(earlier)
            evidence += line[REPORT + INCREMENT]
            if self._cloud.dead:
                break
        line[REPORT + INCREMENT] = evidence
        return line

    def _resample(self) -> None:
        super()._resample()
        parents = self._cloud.operations.parents(self._cloud.n).get(0)
        self._banks[1].copy_members(self._banks[0], parents, self._row)
        self._banks.reverse()

    def _own_metropolis(self) -> Metropolis:
        # The mixer must not keep this sampler, and with it the device's memory, alive.
        move = weakref.WeakMethod(self._move)
        return lambda steps, target, *_: move()(steps, target)  # type: ignore[misc]

    def _move(self, steps: int, target: Target) -> None:
        own, spare = self._banks
        for _ in range(steps):
            spare.metropolis_step(target.rows)
            own.copy_members(spare, spare.origins.get(), self._row)

    def _result(self, **values: Any) -> SamplerResult:
        return super()._result(extras={"n_states": self._log.values[:, LEVEL].astype(int)})

    def _own_state(self) -> dict[str, Any]:
        state, filters = super()._own_state(), self._banks[0].filters
        stored = storing.dump(filters.population, max(len(self._log) - 1, 0), self._ranks)
        return state | {"n_states": filters.n, "filters": stored}

    def _restore_own(self, state: dict[str, Any]) -> None:
        super()._restore_own(state)
        self._allocate(state["n_states"])
        if len(self._log):
            bank = self._banks[0]
            storing.restore(bank.filters.population, len(self._log) - 1, state["filters"], bank.members)
            bank.filters.replan(len(self._log) - 1)
