"""What samplers and Markov chains over a model's parameters share."""

from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import ModelError, warn
from gpusmc.io.series import read_rows
from gpusmc.runs.algorithm import Algorithm
from gpusmc.runs.parameters import copied, free_words, single_values
from gpusmc.runs.rows import DeviceRows
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.predictive import RowScorer


class Estimation(Algorithm):
    _static = True  # whether it is for static models, or for those with a State
    _cloud: Cloud
    _mover: Mover
    _notes: dict[str, Any]  # the small things that a checkpoint keeps

    def _choose_estimated(self) -> None:
        """Check that the model suits, and note its estimated words and every word's starting value."""
        model, name, params = self._model, type(self).__name__, self._settings["params"]
        if self._static and model.state:
            raise ModelError(f"{name} needs a static model, and {model.path} has a struct State; try PMMH or SMC2")
        if not self._static:
            model.require_state(name)
        draws = "sample_prior" in model.functions or not self._settings.get("start")
        if draws and "start" in self._settings and "sample_prior" not in model.functions:
            model.require(f"{name} with no start=", "sample_prior")
        model.require(name, *["sample_prior"] * draws, "log_prior", "log_likelihood")
        self._pinned, self._free = single_values(model, params, model.estimated), free_words(model, params)
        self._settings["params"] = copied(params)

    def _read(self, data: Any) -> Any:
        """A model with no struct Data needs no data."""
        return read_rows(self._model, np.zeros(1) if data is None and not self._model.reads_data else data)

    def _scorer(self) -> RowScorer | None:
        return RowScorer(self._context, self._model, self._rows, self._pinned) if self._static and self._rows else None

    def _forecaster(self) -> Any:
        """For a model with a State."""
        return None

    def _use(self, rows: Any) -> None:
        """Prepare the kernels for these rows."""
        if self._ranks:
            self._ranks.agree("data", rows.fingerprint())
        self._rows, self._uploaded = rows, DeviceRows(self._context, self._model, rows)
        self._mover.use_rows(self._uploaded)
        checks.unused("a static model", max_step=self._static and rows.max_step is not None)
        self._require_values()

    def _require_values(self) -> None:
        """A parameter that nothing sets would be read as zero."""
        model, settings = self._model, self._settings
        held = {model.params.words[k].field for k in self._mover.held}
        for name in sorted(held & model.reads("Params", *model.functions) - {*(settings.get("start") or ())}):
            drawn = "sample_prior" in model.functions and name in model.functions["sample_prior"].writes["Params"]
            unset = model.params.named[name].default is None and not drawn
            if unset and not settings.get("update"):
                raise ModelError(f"parameter {name} has no default, and sample_prior never sets it; give it in params")

    def _warn_of_rejections(self) -> None:
        if count := self._notes["not_a_number"]:
            warn(f"{count:,.0f} proposals were rejected because their likelihood was NaN or +inf")
