"""What samplers and Markov chains over a model's parameters share."""

from collections.abc import Collection
from typing import Any

import numpy as np

from gpusmc.errors import ModelError, warn
from gpusmc.io.series import Rows
from gpusmc.runs.algorithm import Algorithm
from gpusmc.runs.parameters import copied, free_words, single_values
from gpusmc.runs.rows import DeviceRows
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.metropolis import Mover


class Estimation(Algorithm):
    _static = True  # whether it is for static models, or for those with a State
    _rows: Rows | None = None
    _cloud: Cloud
    _mover: Mover
    _notes: dict[str, Any]  # the small things that a checkpoint keeps

    def _estimated(self) -> tuple[list[int], np.ndarray]:
        """Check that the model suits, and return its estimated words and every word's starting value."""
        model, name, params = self._model, type(self).__name__, self._settings["params"]
        if self._static and model.state:
            raise ModelError(f"{name} needs a static model, and {model.path} has a struct State; try PMMH or SMC2")
        if not self._static:
            model.require_state(name)
        model.require(name, "sample_prior", "log_prior", "log_likelihood")
        pinned = single_values(model, params, model.estimated)
        self._settings["params"] = copied(params)
        return free_words(model, params), pinned

    def _loop_lengths(self, changing: Collection[str] = ()) -> dict[str, int]:
        """Of parameters that are neither estimated nor `changing` in some other way."""
        free, pinned = self._estimated()
        return {name: value for name, value in self._model.loop_lengths(pinned, free).items() if name not in changing}

    def _use(self, rows: Rows) -> None:
        """Prepare the kernels for these rows."""
        if self._ranks:
            self._ranks.agree("data", rows.values.tobytes())
        self._rows, self._uploaded = rows, DeviceRows(self._context, self._model, rows)
        self._mover.use_rows(self._uploaded)

    def _warn_of_rejections(self) -> None:
        if count := self._notes["not_a_number"]:
            warn(f"{count:,.0f} proposals were rejected because their likelihood was NaN or +inf")
