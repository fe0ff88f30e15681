"""What PMMH and particle Gibbs share: a filter for each chain, and each chain's current path of states."""

from typing import Any

import numpy as np

from gpusmc.filters.recipe import Recipe
from gpusmc.inference.filter_bank import FilterBank, trace_paths
from gpusmc.inference.forecasting import Forecaster
from gpusmc.io.rows import Rows
from gpusmc.samplers.chains import Chains


class ParticleChains(Chains):
    _recipe: Recipe

    def _use(self, rows: Rows) -> None:
        super()._use(rows)
        self._bank = self._scorers = self._filters(self._recipe, self._settings["n"])
        self._path = self._context.empty(len(rows) * self._recipe.history, self._cloud.n, len(self._model.state.words))
        # Every rank holds all the paths, and its filters have their own apart.
        members = self._bank.members
        self._own_path = (
            self._context.empty(self._path.shape[0], members.stop - members.start, self._path.shape[2])
            if self._ranks
            else self._path
        )

    def _filters(self, recipe: Recipe, n: int) -> FilterBank:
        slots = max(2, self._uploaded.count * recipe.history)
        return FilterBank(self._mover, recipe, n, self._uploaded, self._ranks, slots)

    def _forecaster(self) -> Forecaster:
        settings = self._settings
        return Forecaster(
            self._context, self._model, self._rows, settings["params"], settings["n"], kind=self._recipe.kind
        )

    def _score(self) -> None:
        self._mover.score(0)
        self._scorers.run_afresh(self._uploaded.count, self._cloud.next_step())
        self._scorers.take_evidence()

    def _draw_paths(self) -> None:
        """For the chains that have just moved, if paths are traced at all."""
        if not self._recipe.history:
            return
        bank = self._bank
        origins = self._context.upload(bank.origins.get()[bank.members], np.int32) if self._ranks else bank.origins
        trace_paths(self._scorers.filters, self._own_path, origins, self._cloud.steps)
        if self._ranks:
            self._path.set(self._ranks.joined(self._own_path.get().swapaxes(0, 1), bank.bounds).swapaxes(0, 1))

    def _keep_paths(self, step: int) -> None:
        if self._settings["paths"] and not self._is_warming and (step + 1) % self._notes["thin"] == 0:
            self._paths.extend(self._model.state.values(self._path.get())[None])

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"path": self._path.get()}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._path.set(state["path"])
        if self._ranks and self._recipe.history:
            self._own_path.set(state["path"][:, self._bank.members])
