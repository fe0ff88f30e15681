"""The profile likelihood of one parameter, as one batch of IF2 searches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.inference.iterated_filtering import IF2
from gpusmc.io.rows import PanelRows, Rows
from gpusmc.results.profiles import FEWEST_VALUES, ProfileResult
from gpusmc.runs.algorithm import ModelLike

SEARCHES = 2  # at each value, by default


class ProfileLikelihood(IF2):
    """Hold one parameter at each of some values, maximise over the others by IF2, and find a confidence interval.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the particles in each search.
        parameter: its name, or one element of an array, as "beta[2]".
        values: at least 7, which should reach beyond the interval on both sides.
        steps: as for `IF2`.
        confidence: the interval's.
        **options: `IF2`'s. `params` gives the start, and `replicates` the searches at each value.

    Example:
        profile = gpusmc.ProfileLikelihood(model, 1000, parameter="rho", values=grid, steps=steps, params=fit.params)
        print(profile.run(y).interval)
    """

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        parameter: str,
        values: Sequence[float],
        steps: Mapping[str, Any],
        confidence: float = 0.95,
        **options: Any,
    ) -> None:
        self._parameter, confidence = parameter, checks.number("confidence", confidence, 0, 1, strict=True)
        self._values = np.unique([checks.number("a value of the profile", value) for value in np.ravel(values)])
        if len(self._values) < FEWEST_VALUES:
            raise OptionError(f"a profile needs at least {FEWEST_VALUES} different values, and is best with 12 or more")
        super().__init__(model, n, steps=steps, **options)
        self._settings |= {"parameter": parameter, "values": self._values, "confidence": confidence}
        field = self._model.params.named[self._model.params.words[self._word].field]
        if field.support.shape or field.name in self._settings["specific"] or field.integer:
            raise OptionError(
                f"{parameter} cannot be profiled: it is an int, specific to a unit, or part of a "
                f"{field.support.shape or 'shape'}"
            )
        if problem := field.support.violation(self._values, ()):
            raise OptionError(f"parameter {field.name} {problem}")

    def _own_steps(self, steps: np.ndarray) -> np.ndarray:
        labels = [word.label for word in self._model.params.words]
        self._word = labels.index(checks.choice("parameter", self._parameter, labels))
        return np.where(np.arange(len(labels)) == self._word, 0, steps)

    def _starts(self, rows: Rows | PanelRows) -> tuple[np.ndarray, bool]:
        starts, is_batch = super()._starts(rows)
        starts = np.tile(starts, (len(self._values), 1 if is_batch else SEARCHES, 1, 1))
        starts[..., self._word] = self._values[:, None, None]
        return starts.reshape(-1, *starts.shape[2:]), True

    def run(self, data: Any, iterations: int = 100) -> ProfileResult:  # type: ignore[override]
        """Search at every value. `resume(iterations=)` goes on from there."""
        profile: ProfileResult = self._run(data, iterations)
        return profile

    def _result(self) -> ProfileResult:  # type: ignore[override]
        return ProfileResult(super()._result(), self._parameter, self._values, self._settings["confidence"])
