"""Metropolis moves that tune themselves: shaped by the population, and chosen by how far they carry particles.

The choice follows Fearnhead and Taylor (2013).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.language.model import Definition
from gpusmc.samplers.moves.arms import ACCEPTED, JUMPED, TRIED, Arm, Kind, Tally
from gpusmc.samplers.moves.funnels import Funnel, find_funnels
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.moves.shapes import factor_of, inverse_of, rank_of
from gpusmc.samplers.moves.survey import Moments, Survey

BY_GRADIENT = ("hmc", "mala")
FUNNEL_SHARE = 0.5
FUNNEL_ARMS = [Arm(Kind.FUNNEL, scale, rate, 2) for scale, rate in ((2, 0), (0.6, 0), (1.5, 1), (0.6, 0.4))]


def built_in(model: Definition) -> list[str]:
    """A model's own function keeps the name of a move by gradient."""
    return ["auto", "walk", "independent", "binary", *(name for name in BY_GRADIENT if name not in model.functions)]


def own_proposals(model: Definition, proposal: str | Sequence[str]) -> list[str]:
    names = [proposal] if isinstance(proposal, str) else list(proposal)
    if len(names) == 1 and names[0] in built_in(model):
        return []
    if not names:
        raise OptionError("proposal lists no functions")
    return [
        checks.choice("proposal", name, [*built_in(model) * isinstance(proposal, str), *model.functions])
        for name in names
    ]


def by_merit(merit: np.ndarray, groups: int = 1) -> np.ndarray:
    """Chances that favour the best arms, and still try the others. Each of some `groups` keeps an equal share."""
    squares = (merit / max(merit.max(), 1e-300) + 1e-9).reshape(groups, -1) ** 2
    chances = 0.7 * (squares / squares.sum(axis=1, keepdims=True)).ravel() / groups + 0.3 / len(merit)
    return np.asarray(chances / chances.sum())


class Tuner:
    def __init__(
        self, mover: Mover, proposal: str, blocks: Sequence[Sequence[str]] | None = None, own: int = 0
    ) -> None:
        """`own` counts the user's proposals, which replace the built-in ones."""
        self.mover, self.cloud, self.proposal, self.own = mover, mover.cloud, proposal, own
        words = [mover.model.params.words[k] for k in mover.free]
        integers, names = np.array([word.integer for word in words]), sorted({word.field for word in words})
        self.blocks = [
            {checks.choice("estimated parameter", name, names) for name in np.ravel(block).tolist()}
            for block in blocks or ()
        ]
        if blocks and (own or set().union(*self.blocks) != {*names} or proposal not in ("auto", "walk")):
            raise OptionError("blocks must cover every estimated parameter, and are moved by random walks")
        if (proposal == "binary" and not integers.all()) or (proposal == "independent" and integers.any()):
            raise OptionError(
                f"proposal={proposal!r} needs every estimated parameter to be "
                f"{'an int' if proposal == 'binary' else 'a real'}"
            )
        self.arms = self._list_arms(len(words), bool(integers.any()))
        self.reset()

    def reset(self) -> None:
        self.tallies, self.shrink = np.zeros((len(self.arms), len(Tally))), 1.0
        self.spreads, self.coefficients = np.zeros(0), np.zeros((0, 0))
        self.funnels: list[Funnel] = []

    def _list_arms(self, size: int, has_integers: bool) -> list[Arm]:
        if self.own:
            return [Arm(Kind.OWN_FUNCTION + k) for k in range(self.own)]
        if self.proposal in ("independent", "binary"):
            return [Arm(Kind.INDEPENDENT if self.proposal == "independent" else Kind.NESTED_LOGISTIC)]
        matrices = range(2, 2 + len(self.blocks)) or [0]
        arms = [Arm(Kind.WALK, 2.38 / 3**k, matrix=matrix) for matrix in matrices for k in range(3)]
        if self.proposal != "walk" and not self.blocks:
            # Between modes the covariance is far too wide, and moving a few coordinates at a time does better.
            rates = [0, 2 / size] if size > 3 else [0]
            arms += [Arm(Kind.SUBSET, 2 / (1 + rate * size) ** 0.5 / 3**k, rate) for rate in rates for k in range(4)]
            arms += [Arm(Kind.INDEPENDENT), *FUNNEL_ARMS] * (not has_integers)
        return arms

    def take(self, survey: Survey) -> str:
        """Take the proposals' shape from a measured population. Returns what is wrong with it, if anything."""
        mover, whole, size = self.mover, survey.whole, survey.size
        if len(self.spreads) != size:
            self.spreads, self.coefficients = np.zeros(size), np.zeros((size, size))
        rounding = 2 * np.finfo(self.cloud.context.real).eps * np.abs(whole.mean) * ~mover.integers
        flat = np.sqrt(np.maximum(np.diag(whole.covariance), 0)) <= rounding
        self.halves, self.is_shaped = [self._mended(half, rounding) for half in survey.halves], False
        self.whole = self._mended(whole, rounding)
        self.spreads = np.sqrt(np.diag(self.whole.covariance))
        if self.proposal == "binary":
            if (np.abs(whole.mean * (1 - whole.mean) - np.diag(whole.covariance)) > 1e-3).any() and not mover.is_still:
                raise OptionError("proposal='binary' needs every estimated parameter to be 0 or 1")
            return ""
        self.funnels = find_funnels(survey) if mover.has_funnels and FUNNEL_ARMS[0] in self.arms else []
        plenty = whole.size > 4 * size and size > 32
        rank = min(size if plenty else rank_of(self.whole.covariance), int((~flat | mover.integers).sum())) * (
            not mover.is_still
        )
        wanted = len(mover.held) + size * (not mover.is_still)
        return (
            f"the particles have lost rank: they span {rank} of {wanted} dimensions. Use more particles, or pin "
            "constant parameters with params="
        ) * (rank < wanted)

    def _mended(self, moments: Moments, rounding: np.ndarray) -> Moments:
        """A coordinate that has collapsed still moves."""
        covariance, integers = moments.covariance.copy(), self.mover.integers
        flat = np.sqrt(np.maximum(np.diag(covariance), 0)) <= rounding
        covariance[flat], covariance[:, flat] = 0, 0
        covariance[flat, flat] = (0.1 * self.spreads[flat]) ** 2
        if self.proposal != "binary":
            covariance[integers, integers] += 0.25
        return moments._replace(covariance=covariance * (not self.mover.is_still))

    def fit_logistic(self) -> None:
        """After resampling. Böhning's bound on the curvature gives steps that cannot overshoot."""
        size, means = len(self.whole.mean), self.whole.mean
        second = self.whole.covariance + np.outer(means, means)
        steps = []
        for j in range(size):
            curvature = np.block([[second[:j, :j], means[:j, None]], [means[None, :j], np.ones((1, 1))]]) / 4
            steps.append(np.linalg.inv(curvature + 1e-3 * np.eye(j + 1)))
        earlier = self.coefficients
        for iteration in range(25):
            ahead = self.coefficients + iteration / (iteration + 3) * (self.coefficients - earlier)
            gradient = self.mover.logistic_gradient(ahead) - 1e-4 * ahead
            earlier, self.coefficients = self.coefficients, ahead.copy()
            for j in range(size):
                self.coefficients[j, : j + 1] += steps[j] @ gradient[j, : j + 1]

    def _shape(self) -> None:
        mover, halves = self.mover, []
        fields = [mover.model.params.words[word].field for word in mover.moving]
        self.members = [np.ones(len(fields), bool)] * 2 + [np.isin(fields, list(block)) for block in self.blocks]
        self.is_full = all(np.diag(half.covariance).all() for half in self.halves)
        for half in self.halves:
            factor = factor_of(half.covariance, half.size)
            matrices = [factor, inverse_of(factor) if self.is_full else factor]
            matrices += [factor_of(half.covariance * np.outer(block, block), half.size) for block in self.members[2:]]
            halves.append([half.mean, np.sqrt(np.diag(half.covariance)), *matrices])
        for parts, funnel in zip(halves, self.funnels, strict=False):
            parts += funnel
        if self.proposal == "binary":
            halves = [[self.whole.mean, np.maximum(self.spreads, 1e-18) * (not mover.is_still), self.coefficients]]
        self.shapes, self.is_shaped = mover.launcher.matrices(halves), True

    def arm(self) -> None:
        """Hand the mover its proposals."""
        if not self.is_shaped:
            self._shape()

        def scaled(arm: Arm) -> Arm:
            if arm.kind == Kind.INDEPENDENT and not self.is_full:
                arm = Arm(Kind.WALK, 2.38)
            size = max(self.members[arm.matrix].sum(), 1) if arm.kind == Kind.WALK else 1
            return arm._replace(scale=arm.scale * self.shrink / size**0.5) if arm.kind <= Kind.SUBSET else arm

        count = sum(arm.kind != Kind.FUNNEL or bool(self.funnels) for arm in self.arms)
        chances, tallies = np.full(count, 1 / count), self.tallies[:count]
        if not self.own and tallies[:, JUMPED].any():
            # No block can do another's work.
            merit = tallies[:, JUMPED] / np.maximum(tallies[:, TRIED], 1)
            chances = by_merit(merit, len(self.blocks) or 1)
        if self.funnels:
            # Distance counts the many in the mouth, and not the few in the neck.
            chances[-len(FUNNEL_ARMS) :] += FUNNEL_SHARE / len(FUNNEL_ARMS)
        self.mover.shapes = self.shapes
        self.mover.set_arms([scaled(arm) for arm in self.arms[:count]], chances / chances.sum())

    def learn(self) -> np.ndarray:
        """Return the totals since `arm`."""
        tallies = self.mover.read_tallies()
        self.tallies = 0.7 * self.tallies + self._for_all_arms(tallies)
        rates = self.tallies[:, ACCEPTED] / np.maximum(self.tallies[:, TRIED], 1)
        # When even the shortest steps mostly fail, the modes are narrower than any arm.
        self.shrink = float(
            np.clip(self.shrink * (0.5 if rates.max() < 0.3 else 1.5 if rates.max() > 0.6 else 1), 1e-6, 1)
        )
        return np.asarray(tallies.sum(axis=0))

    def _for_all_arms(self, tallies: np.ndarray) -> np.ndarray:
        return np.pad(tallies, [(0, len(self.arms) - len(tallies)), (0, 0)])

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("tallies", "shrink", "spreads", "coefficients")}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self.state()})
        self.tallies = self._for_all_arms(self.tallies)
