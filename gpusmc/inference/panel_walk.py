"""PMMH's steps on a panel. A step moves every unit's own parameters at once, each accepted apart, and then the shared.

Each half is one batch of filters, with a member for each unit of each chain. The few numbers that it proposes and
accepts stay on the host.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from gpusmc.backends.arrays import Array
from gpusmc.backends.streams import HostUse, on_host
from gpusmc.errors import ModelError
from gpusmc.filters.batch import Filters
from gpusmc.filters.recipe import Recipe
from gpusmc.inference.renewal import Renewal
from gpusmc.language.model import Definition
from gpusmc.population.population import padded
from gpusmc.population.ranks import Ranks
from gpusmc.runs.coordinates import constrained, unconstrained
from gpusmc.runs.pacing import Pace
from gpusmc.runs.rows import DeviceRows
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.walks import adapt_walk, walk_factor, walk_reach


class _Prior:
    """A model's log-prior, and the log-volume of some words' coordinates, for each point."""

    def __init__(self, mover: Mover, model: Definition | None, words: Collection[int]) -> None:
        self.context, groups = mover.context, tuple(group for group in mover.groups if group.first in words)
        variables = {"model": model or mover.model, "groups": groups, "has_prior": model is not None}
        self.kernel = self.context.program("inference/priors.cl", **variables)["priors"]
        self.kernel.take(mover.cloud.inputs)

    def __call__(self, words: Array, shape: tuple[int, ...]) -> np.ndarray:
        found, count = self.context.empty(2, words.shape[1]), int(np.prod(shape))
        self.kernel(self.context.tiles(count), found=found, words=words, stride=words.shape[1], n=count)
        return found.get()[:, :count].astype(np.float64).reshape(2, *shape)


class PanelWalk:
    """Values are (chains, units, words). `by_unit` names the parameters that differ between units, pinned or not."""

    def __init__(
        self,
        mover: Mover,
        recipe: Recipe,
        n: int,
        rows: DeviceRows,
        by_unit: Collection[str],
        correlation: float,
        ranks: Ranks | None,
    ) -> None:
        model, self.mover, self.context, self.ranks = mover.model, mover, mover.context, ranks
        self.shape = chains, units = mover.cloud.n, rows.arguments["units"]
        self.members = ranks.own(ranks.bounds(chains * units, "filters")) if ranks else slice(0, chains * units)
        self.filters = Filters(self.context, recipe, n, self.members.stop - self.members.start, moments=False)
        self.filters.bind(first_member=self.members.start, params_offset=self.members.start)
        self.filters.set_rows(rows)
        self.renewal = Renewal(self.filters, correlation) if recipe.coupled else None
        self.pace, self.struct = Pace(self.filters.work), model.params
        self.is_own = np.array([word.field in by_unit for word in model.params.words])
        moving = [] if mover.is_still else mover.moving
        self.own, self.shared = ([word for word in moving if self.is_own[word] == wanted] for wanted in (True, False))
        self.unit_prior = _Prior(mover, model, np.flatnonzero(self.is_own).tolist())
        shared_model: Definition | None = model
        if model.draws_all:
            names = [name for name in model.prior_terms if name not in by_unit]
            for name in (name for name in names if model.prior_terms[name].parents & {*by_unit}):
                raise ModelError(
                    f"{name} is shared, so its prior cannot depend on a parameter that differs between units"
                )
            shared_model = model.with_priors_of(names) if names else None
        self.shared_prior = _Prior(mover, shared_model, np.flatnonzero(~self.is_own).tolist())

    def _uploaded(self, values: np.ndarray) -> Array:
        words = self.struct.pack(values.reshape(-1, values.shape[-1]), self.context.real).T
        return self.context.upload(np.pad(words, [(0, 0), (0, padded(words.shape[1]) - words.shape[1])], "edge"))

    def likelihoods(self, values: np.ndarray, epoch: int, *, afresh: bool = False) -> np.ndarray:
        filters = self.filters
        filters.set_params(self._uploaded(values))
        filters.bind(epoch=epoch)
        if self.renewal:
            (self.renewal.restart if afresh else self.renewal.propose)(epoch)
        for piece in self.pace.pieces(0, filters.rows.count):
            filters.queue(*piece)
            self.context.finish()
        found = filters.log_evidence()
        return (self.ranks.joined(found) if self.ranks else found).reshape(self.shape)

    def _priors(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each unit's whole set of parameters, and of each chain's shared ones; each with its volume."""
        words = self._uploaded(values)
        return self.unit_prior(words, self.shape), self.shared_prior(words, self.shape)[..., 0]

    def begin(self, values: np.ndarray, covariance: np.ndarray, epoch: int) -> None:
        """`covariance` is over all the moving coordinates."""
        places = [
            [self.mover.moving.index(word) for word in words] for words in (self.shared, *[self.own] * self.shape[1])
        ]
        self.walks = [{"scale": 1.0, "covariance": covariance[np.ix_(own, own)]} for own in places]
        self.values, self.scores = values, self.likelihoods(values, epoch, afresh=True)
        self.accepted, self.not_a_number = np.zeros((self.shape[0], len(places))), 0
        self._prepare()

    def _prepare(self) -> None:
        self.unit_priors, self.shared_priors = self._priors(self.values)
        words = self.struct.words
        self.factors = [
            walk_factor(walk, np.array([words[k].integer for k in moving])) * walk_reach(len(moving))
            if moving
            else None
            for walk, moving in zip(self.walks, (self.shared, *[self.own] * self.shape[1]), strict=True)
        ]

    def _stepped(self, moving: Sequence[int], steps: np.ndarray, changing: np.ndarray) -> np.ndarray:
        coordinates = unconstrained(self.mover.groups, self.values)
        coordinates[..., moving] += np.where(
            [self.struct.words[word].integer for word in moving], np.rint(steps), steps
        )
        found = np.where(changing, constrained(self.mover.groups, coordinates), self.values)
        return self.struct.values(self.struct.pack(found, self.context.real))

    def _decide(
        self, proposed: np.ndarray, before_data: np.ndarray, epoch: int, generator: np.random.Generator
    ) -> np.ndarray:
        """`before_data` has a column for each unit, or one for all. Returns which of its entries were accepted."""
        possible = np.isfinite(before_data)
        scores = self.likelihoods(np.where(possible[..., None], proposed, self.values), epoch)
        gains = (scores - self.scores).reshape(*before_data.shape, -1).sum(axis=-1)
        self.not_a_number += int(
            (possible & (before_data > -30) & np.isnan(scores).reshape(*gains.shape, -1).any(axis=-1)).sum()
        )
        accepted = possible & (-generator.standard_exponential(gains.shape) < before_data + gains)
        self.values, self.scores = (
            np.where(accepted[..., None], proposed, self.values),
            np.where(accepted, scores, self.scores),
        )
        if self.renewal:
            self.renewal.keep(self.context.upload(np.broadcast_to(accepted, self.shape).ravel() - 1, np.int32))
        return np.asarray(accepted)

    def step_own(self, epoch: int) -> None:
        generator = on_host(self.context.seed, HostUse.PANEL_STEPS, epoch)
        noise = generator.standard_normal((*self.shape, len(self.own), 1))
        proposed = self._stepped(self.own, (np.array(self.factors[1:]) @ noise)[..., 0], self.is_own)
        priors = self.unit_prior(self._uploaded(proposed), self.shape)
        accepted = self._decide(proposed, (priors - self.unit_priors).sum(axis=0), epoch, generator)
        self.unit_priors = np.where(accepted, priors, self.unit_priors)
        self.accepted[:, 1:] += accepted
        if not self.mover.model.draws_all:
            self.shared_priors[0] = self.unit_priors[0, :, 0]

    def step_shared(self, epoch: int) -> None:
        generator = on_host(self.context.seed, HostUse.PANEL_STEPS, epoch)
        noise = generator.standard_normal((self.shape[0], 1, len(self.shared)))
        proposed = self._stepped(self.shared, noise @ np.transpose(self.factors[0]), ~self.is_own)  # type: ignore[arg-type]
        units, shared = self._priors(proposed)
        # Every unit's prior includes that of the shared parameters, which must count once.
        once, each = shared - self.shared_priors, units[0] - self.unit_priors[0]
        given_shared = each - once[0][:, None]
        if not self.mover.model.draws_all:
            rounding = (
                200
                * np.finfo(self.context.real).eps
                * (10 + np.abs(units[0]) + np.abs(self.unit_priors[0])).max(axis=1, keepdims=True)
            )
            if (np.abs(given_shared) > rounding).any() or (np.isfinite(once[0]) & np.isinf(each).any(axis=1)).any():
                raise ModelError(
                    "log_prior ties the units' own parameters to the shared ones, and cannot say which terms "
                    "are whose. "
                    "Give a hierarchy as priors={...}, with Prior('normal', 'mean', 'sd') or the like"
                )
            given_shared = np.zeros(self.shape)
        accepted = self._decide(proposed, (given_shared.sum(axis=1) + once.sum(axis=0))[:, None], epoch, generator)
        self.unit_priors = np.where(accepted, units, self.unit_priors)
        self.shared_priors = np.where(accepted[:, 0], shared, self.shared_priors)
        self.accepted[:, :1] += accepted

    def step(self) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            for moving, half in ((self.own, self.step_own), (self.shared, self.step_shared)):
                if moving:
                    half(self.mover.cloud.next_step())

    def line(self) -> np.ndarray:
        """For the chains' trace: the first unit's words, the prior, and the likelihood with no rounding error."""
        prior = self.unit_priors[0].sum(axis=1) - (self.shape[1] - 1) * self.shared_priors[0]
        return np.column_stack([self.values[:, 0], prior, self.scores.sum(axis=1), 0 * prior])

    def adapt(self, steps: int, done: int, wanted: float, recent: np.ndarray | None) -> None:
        """`recent` has the values of some steps."""
        coordinates = (
            None if recent is None else np.nan_to_num(unconstrained(self.mover.groups, recent), posinf=0, neginf=0)
        )
        for place, walk in enumerate(self.walks):
            if moving := self.own if place else self.shared:
                seen = None if coordinates is None else coordinates[:, :, max(place - 1, 0)][..., moving]
                adapt_walk(walk, self.accepted[:, place].mean() / steps - wanted, done, seen)
        self.accepted[:] = 0
        self._prepare()

    def moves(self) -> np.ndarray:
        """Each chain's accepted steps since the warm-up, in its block that has the fewest."""
        return np.asarray(
            self.accepted[:, [bool(self.shared), *[bool(self.own)] * self.shape[1]]].min(axis=1, initial=np.inf)
        )

    def state(self) -> dict[str, Any]:
        walks = {str(place): walk for place, walk in enumerate(self.walks)}
        return {"values": self.values, "scores": self.scores, "accepted": self.accepted, "walks": walks}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.values, self.scores, self.accepted, self.not_a_number = (
            state["values"],
            state["scores"],
            state["accepted"],
            0,
        )
        self.walks = [state["walks"][str(place)] for place in range(len(state["walks"]))]
        self._prepare()
