"""Refining a maximum of the likelihood with the filter's own score."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import NumericalError, OptionError
from gpusmc.filters.recipe import Recipe
from gpusmc.filters.score import scored_words
from gpusmc.inference.search import Search
from gpusmc.io.rows import PanelRows, Rows
from gpusmc.results.base import Named
from gpusmc.results.fits import FitResult
from gpusmc.runs.algorithm import ModelLike, Options
from gpusmc.runs.coordinates import constrained, groups_of, independent, slopes_of_values, unconstrained, word_supports

FILTERS = 4  # at each point, whose scores are averaged
MEMORY = 0.8  # of the information matrix, from one iteration to the next
LEAST_GAIN, MOST_GAIN = 0.3, 1000
MOST_COORDINATES = 2000


def _whitening(information: np.ndarray) -> np.ndarray:
    """A symmetric root keeps each whitened coordinate near one parameter's, so that its gain keeps its meaning."""
    spreads = np.sqrt(np.diag(information))
    units = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
    sizes, axes = np.linalg.eigh(information * np.outer(units, units))
    return np.asarray((axes / np.sqrt(np.maximum(sizes, 1e-4))) @ axes.T * units)


class GradientAscent(Search):
    """Climb the log-likelihood by its gradient, usually from an `IF2` fit.

    The steps need no tuning: they are scaled by the outer product of the rows' scores (Berndt, Hall, Hall and Hausman,
    1974), and the estimate is the mean of the last half of them (Polyak and Juditsky, 1992).

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the particles in each filter.
        estimate: the parameters that move, in the unconstrained coordinates of their declared supports.
        params, replicates, specific, evaluations: as for `IF2`.
        additive_method: the filter's.
        **options: those of every algorithm, such as `seed`, `precision` and `device`; see `ParticleFilter`.

    Example:
        refined = gpusmc.GradientAscent("ar1", 1000, estimate=["rho"], params=fit.params).run(y)
    """

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        estimate: Sequence[str],
        params: Mapping[str, Any] | None = None,
        replicates: int | None = None,
        specific: Sequence[str] = (),
        evaluations: int = 8,
        additive_method: str = "paris",
        **options: Unpack[Options],
    ) -> None:
        settings = {
            "n": n,
            "params": params,
            "replicates": replicates,
            "specific": specific,
            "evaluations": evaluations,
        }
        settings["additive_method"] = checks.choice("additive method", additive_method, ("paris", "quadratic", "naive"))
        super().__init__(model, settings, **options)
        Recipe(self._model)
        self._scored, words = list(scored_words(self._model, estimate)), self._model.params.words
        if not self._scored:
            raise OptionError("estimate must name some real parameters")
        settings["estimate"] = names = list(dict.fromkeys(words[word].field for word in self._scored))
        supports = word_supports(self._model, implied=False)
        self._groups = groups_of(self._model, {word: supports[word] for word in self._scored})
        self._moving = independent(self._scored, self._groups)
        for word in np.nonzero(~np.isfinite(unconstrained(self._groups, self._estimate(names))))[-1]:
            if word in self._scored:
                raise OptionError(f"{words[word].field} starts on the edge of its support, which no step can leave")

    def run(self, data: Any, iterations: int = 60) -> FitResult:
        """Climb from the start. `resume(iterations=)` goes on from there."""
        fit: FitResult = self._run(data, iterations)
        return fit

    def _use(self, rows: Rows | PanelRows) -> None:
        super()._use(rows)
        settings, units = self._settings, self._start.shape[1]
        # For each unit and moving word, its place among a search's coordinates.
        is_own = np.array([self._model.params.words[word].field in settings["specific"] for word in self._moving])
        labels = np.arange(len(is_own)) + is_own * len(is_own) * np.arange(units)[:, None]
        self._places = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
        checks.count("the number of estimated values", self._places.max() + 1, 1, MOST_COORDINATES)
        self._filters = self._likelihoods(
            self._start, FILTERS, settings["estimate"], additive_method=settings["additive_method"]
        )

    def _begin(self) -> None:
        point = np.zeros((len(self._start), size := self._places.max() + 1))
        point[:, self._places] = unconstrained(self._groups, self._start)[..., self._moving]
        self._notes = {
            "point": point,
            "safe": point.copy(),
            "height": np.full(len(point), -np.inf),
            "gain": 0 * point + 0.7,
        }
        self._notes |= {"information": np.zeros((len(point), size, size)), "slope": 0 * point}

    def _coordinates(self, points: np.ndarray) -> np.ndarray:
        """From (searches, ..., coordinates) to every word of every unit."""
        start = unconstrained(self._groups, self._start)
        whole = np.broadcast_to(
            np.expand_dims(start, tuple(range(1, points.ndim - 1))), (*points.shape[:-1], *start.shape[1:])
        ).copy()
        whole[..., self._moving] = points[..., self._places]
        return whole

    def _iterate(self, iteration: int) -> None:
        """A line has each search's log-likelihood, its point, and its whitened gradient."""
        notes, coordinates = self._notes, self._coordinates(self._notes["point"])
        heights = self._filters.at(self._repeated(constrained(self._groups, coordinates), FILTERS), iteration).sum(
            axis=-1
        )
        slopes = slopes_of_values(self._groups, coordinates, self._moving)[..., self._scored, :]
        with np.errstate(invalid="ignore"):
            steps, spreads = self._filters.score_steps().mean(axis=1) @ slopes, heights.std(axis=1)
        for search, height in enumerate(heights.mean(axis=1)):
            if np.isfinite(steps[search]).all() and height > notes["height"][search] - 3 - 4 * spreads[search]:
                notes["safe"][search], notes["height"][search] = notes["point"][search], height
                self._climb(search, steps[search])
            elif not np.isfinite(notes["height"][search]) and len(heights) == 1:
                raise NumericalError(
                    "the likelihood or its gradient is not finite at the start; filter there to see why"
                )
            else:  # too far, or just unlucky, in which case the height to beat must come down
                notes["point"][search] = (notes["point"][search] + 3 * notes["safe"][search]) / 4
                notes["gain"][search] = np.maximum(notes["gain"][search] / 4, LEAST_GAIN)
                notes["height"][search] -= 1
        safe = np.where(np.isfinite(notes["height"])[:, None], notes["safe"], np.nan)
        self._log.extend(np.column_stack([heights.mean(axis=1), safe, notes["slope"]])[None])

    def _climb(self, search: int, steps: np.ndarray) -> None:
        """`steps` are the rows' scores, as (units, rows, moving words)."""
        point, gain, before, information = (
            self._notes[name][search] for name in ("point", "gain", "slope", "information")
        )
        gradient, products = np.zeros_like(point), np.zeros_like(information)
        for places, own in zip(self._places, steps, strict=True):
            gradient[places] += own.sum(axis=0)
            products[np.ix_(places, places)] += own.T @ own
        information[:] = MEMORY * information + (1 - MEMORY) * products if information.any() else products
        slope = (whitening := _whitening(information)) @ gradient
        # The scores' own noise makes the information too large. So steps lengthen while they keep their direction.
        gain[:] = np.clip(gain * np.where(slope * before > 0, 1.5, np.where(before, 0.55, 1)), LEAST_GAIN, MOST_GAIN)
        step, before[:] = whitening.T @ (gain * slope), slope
        bounded = self._places[:, np.isin(self._moving, [word for group in self._groups for word in group.words])]
        point += step / max(1, np.abs(step[bounded]).max(initial=0))

    def _course(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Named]:
        found = self._log.values.swapaxes(0, 1)
        points = np.split(found[..., 1:], 2, axis=-1)[0]
        course, last = (
            constrained(self._groups, self._coordinates(each))
            for each in (points, points[:, len(self._log) // 2 :].mean(axis=1))
        )
        return found[..., 0], course, last, {}

    def _doubts(self) -> list[str]:
        slopes, said = (
            np.split(self._log.values[len(self._log) // 2 :, :, 1:], 2, axis=-1)[1],
            self._filters.doubts_of_score(),
        )
        climbing = np.abs(slopes.mean(axis=0)) > np.maximum(0.3, 5 * slopes.std(axis=0) / len(slopes) ** 0.5)
        if len(slopes) > 4 and climbing.any():
            said += [
                f"search {climbing.any(axis=1).argmax()} is still climbing; go on with "
                f"resume(iterations={2 * len(self._log)})"
            ]
        return said

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"notes": self._notes}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._notes = state["notes"]
