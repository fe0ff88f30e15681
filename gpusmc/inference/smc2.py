"""SMC² (Chopin, Jacob and Papaspiliopoulos, 2013): IBIS, with a particle filter for each parameter particle."""

from typing import Any, Unpack

from gpusmc import checks
from gpusmc.filters.recipe import KINDS, Recipe
from gpusmc.inference.filter_bank import FilterBank
from gpusmc.io.series import Rows
from gpusmc.population import storing
from gpusmc.population.records import ESS, INCREMENT, MOMENTS
from gpusmc.results.populations import SamplerResult
from gpusmc.runs.algorithm import ModelLike
from gpusmc.samplers.ibis import RowByRow
from gpusmc.samplers.parameter_sampler import ACCEPTANCE, LEVEL, REPORT, MoveOptions


class SMC2(RowByRow):
    """Estimate a state-space model's parameters and evidence with `n` parameter particles.

    Each has a filter of `n_states` particles, of the given `kind`. When a move accepts less than `least_acceptance`,
    the filters double in size, up to `most_states`.
    """

    _static = False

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
        self._recipe = Recipe(self._model, kind, quasi=bool(qmc), loop_lengths=self._loop_lengths())
        self._banks: list[FilterBank] = []

    def _use(self, rows: Rows) -> None:
        super()._use(rows)
        for bank in self._banks:
            bank.filters.set_rows(self._uploaded)

    def _allocate(self, n_states: int) -> None:
        """Two banks of filters: the particles' own, and a spare for proposals and resampling."""
        self._banks = []
        first = FilterBank(self._mover, self._recipe, n_states, self._uploaded, self._ranks)
        self._context.check_fits(
            f"two banks of filters of {n_states:,} particles", 2 * first.filters.population.sizes, "Lower most_states."
        )
        self._banks = [first, FilterBank(self._mover, self._recipe, n_states, self._uploaded, self._ranks)]

    def _begin(self) -> None:
        self._allocate(self._settings["n_states"])
        self._cloud.observe("drawing from the prior")

    def _reweigh(self, first: int, row: int) -> float:
        self._banks[0].run(first, row + 1, self._cloud.next_step())
        self._banks[0].take_evidence()
        return self._cloud.weigh_by(f"row {row}, in a filter", self._cloud.result)

    def _advance(self) -> None:
        cloud, row, settings, size = self._cloud, len(self._log), self._settings, self._banks[0].filters.n
        line = self._line(size, self._reweigh(row, row))
        if not cloud.dead and (cloud.ess < settings["ess_threshold"] * cloud.n or settings["ess_threshold"] == 1):
            self._rejuvenate(line, True, rows=row + 1)
            if line[ACCEPTANCE] < settings["least_acceptance"] and 2 * size <= settings["most_states"]:
                # The exchange step: larger filters replace the old, and the weights take the ratio of the likelihoods.
                self._allocate(2 * size)
                line[REPORT + INCREMENT] += self._reweigh(0, row)
                line[LEVEL], line[REPORT + ESS] = 2 * size, min(line[REPORT + ESS], cloud.ess)
                if not cloud.dead:
                    self._rejuvenate(line, True, rows=row + 1)
                line[REPORT + MOMENTS :] = cloud.report[MOMENTS:]
        self._log.extend(line[None])

    def _resample(self) -> None:
        super()._resample()
        self._banks[1].copy_members(
            self._banks[0], self._cloud.operations.parents(self._cloud.n).get(0), len(self._log)
        )
        self._banks.reverse()

    def _move(self, steps: int, **target: Any) -> None:
        own, spare = self._banks
        for _ in range(steps):
            spare.metropolis_step(target["rows"])
            own.copy_members(spare, spare.origins.get(), len(self._log))

    def _result(self, **values: Any) -> SamplerResult:
        return super()._result(extras={"n_states": self._log.values[:, LEVEL].astype(int)})

    def _state(self) -> dict[str, Any]:
        state, filters = super()._state(), self._banks[0].filters
        stored = storing.dump(filters.population, max(len(self._log) - 1, 0), self._ranks)
        return state | {"n_states": filters.n, "filters": stored}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._allocate(state["n_states"])
        if len(self._log):
            bank = self._banks[0]
            storing.restore(bank.filters.population, len(self._log) - 1, state["filters"], bank.members)
            bank.filters.replan(len(self._log) - 1)
