"""Moves that tune themselves: proposals shaped by the population, and chosen by how far they carry particles.

The choice follows Fearnhead and Taylor (2013).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError, warn
from gpusmc.language.model import Definition
from gpusmc.samplers.moves.arms import ACCEPTED, JUMPED, TRIED, Arm, Kind, Tally
from gpusmc.samplers.moves.metropolis import Mover

BUILT_IN = ("auto", "walk", "independent", "binary")
# A step costs a state-space model a filter for each particle, and is often rejected for their noise alone.
FEWEST_STEPS, MOST_STEPS, MOST_FILTERING_STEPS = 3, 200, 60
# A particle's squared jumps, in variances, add up to 2 when it is redrawn independently.
WANTED_JUMP = 4.0


def own_proposals(model: Definition, proposal: str | Sequence[str]) -> list[str]:
    names = [proposal] if isinstance(proposal, str) else list(proposal)
    if len(names) == 1 and names[0] in BUILT_IN:
        return []
    if not names:
        raise OptionError("proposal lists no functions")
    return [
        checks.choice("proposal", name, [*BUILT_IN[: 4 * isinstance(proposal, str)], *model.functions])
        for name in names
    ]


def factor_of(covariance: np.ndarray) -> tuple[np.ndarray, int]:
    """A lower Cholesky factor, and the rank. A lost direction keeps a small step, and a constant coordinate none."""
    spreads = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(spreads > 0, spreads, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    lost = values < 1e-6 / len(values)
    correlation = (vectors * np.where(lost, 1e-7 if (~lost).sum() == len(values) - 1 else 1e-3, values)) @ vectors.T
    return spreads[:, None] * np.linalg.cholesky(correlation), int((~lost).sum())


class Tuner:
    def __init__(
        self, mover: Mover, proposal: str | Sequence[str] = "auto", blocks: Sequence[Sequence[str]] | None = None
    ) -> None:
        self.mover, self.cloud, self.proposal = mover, mover.cloud, proposal
        words = [mover.model.params.words[k] for k in mover.free]
        self.integers = np.array([word.integer for word in words])
        names = {word.field for word in words}
        self.blocks = [
            np.isin(
                [word.field for word in words],
                [checks.choice("estimated parameter", name, sorted(names)) for name in np.ravel(block).tolist()],
            )
            for block in blocks or ()
        ]
        if blocks and (not np.any(self.blocks, axis=0).all() or proposal not in ("auto", "walk")):
            raise OptionError("blocks must cover every estimated parameter, and are moved by random walks")
        if (proposal == "binary" and not self.integers.all()) or (proposal == "independent" and self.integers.any()):
            raise OptionError(
                f"proposal={proposal!r} needs every estimated parameter to be "
                f"{'an int' if proposal == 'binary' else 'a real'}"
            )
        self.arms = self._list_arms(len(words))
        self.reset()

    def reset(self) -> None:
        size = len(self.integers)
        self.tallies = np.zeros((len(self.arms), len(Tally)))
        self.shrink, self.warned = 1.0, False
        self.spreads, self.coefficients = np.zeros(size), np.zeros((size, size))

    def _list_arms(self, size: int) -> list[Arm]:
        if own := own_proposals(self.mover.model, self.proposal):
            return [Arm(Kind.OWN_FUNCTION + k) for k in range(len(own))]
        if self.proposal in ("independent", "binary"):
            return [Arm(Kind.INDEPENDENT if self.proposal == "independent" else Kind.NESTED_LOGISTIC)]
        if self.blocks:
            return [
                Arm(Kind.WALK, 2.38 / block.sum() ** 0.5 / 3**k, matrix=2 + place)
                for place, block in enumerate(self.blocks)
                for k in range(3)
            ]
        arms = [Arm(Kind.WALK, 2.38 / size**0.5 / 3**k) for k in range(3)]
        if self.proposal == "auto":
            # Between modes the covariance is far too wide, and moving a few coordinates at a time does better.
            rates = [0, 2 / size] if size > 3 else [0]
            arms += [Arm(Kind.SUBSET, 2 / (1 + rate * size) ** 0.5 / 3**k, rate) for rate in rates for k in range(4)]
            arms += [Arm(Kind.INDEPENDENT)] * (not self.integers.any())
        return arms

    def _chances(self, full_rank: bool) -> np.ndarray:
        usable = np.array([arm.kind != Kind.INDEPENDENT or full_rank for arm in self.arms], float)
        if self.arms[0].kind >= Kind.OWN_FUNCTION or not self.tallies[:, JUMPED].any():
            return usable / usable.sum() if usable.any() else usable + 1
        merit = self.tallies[:, JUMPED] / np.maximum(self.tallies[:, TRIED], 1) * usable
        # Each block keeps an equal share, since none can do another's work.
        groups = (merit / max(merit.max(), 1e-300) + 1e-9).reshape(len(self.blocks) or 1, -1) ** 2
        chances = 0.7 * (groups / groups.sum(axis=1, keepdims=True)).ravel() / len(groups) + 0.3 * usable / max(
            usable.sum(), 1
        )
        return np.asarray(chances / chances.sum())

    def measure(self) -> None:
        """Take the proposals' shape from the weighted population, before resampling makes duplicates."""
        free = self.mover.free
        self.means, covariance = self.cloud.means[free], self.cloud.covariance(free)
        covariance = np.nan_to_num(covariance, posinf=0, neginf=0)
        flat = np.sqrt(np.maximum(np.diag(covariance), 0)) <= 2 * np.finfo(self.cloud.context.real).eps * np.abs(
            self.means
        )
        # A coordinate that has collapsed still moves; one that the prior never draws does not.
        covariance[flat], covariance[:, flat] = 0, 0
        covariance[flat, flat] = (0.1 * self.spreads[flat]) ** 2
        if self.proposal != "binary":
            covariance[self.integers, self.integers] += 0.25
        held = self.mover.held
        covariance[held], covariance[:, held] = 0, 0
        self.covariance, (self.factor, self.rank) = covariance, factor_of(covariance)
        self.spreads = np.sqrt(np.diag(covariance))
        if self.proposal == "binary":
            if (np.abs(self.means * (1 - self.means) - self.cloud.variances[free])[~held] > 1e-3).any():
                raise OptionError("proposal='binary' needs every estimated parameter to be 0 or 1")
        elif (self.rank < len(free) or flat.any()) and not self.warned:
            self.warned = True
            rank = min(self.rank, int((~flat).sum()))
            warn(
                f"the particles have lost rank: they span {rank} of {len(free)} dimensions. Use more "
                "particles, or pin constant parameters with params="
            )

    def fit_logistic(self) -> None:
        """After resampling. Böhning's bound on the curvature gives steps that cannot overshoot."""
        size, means = len(self.means), self.means
        second = self.covariance + np.outer(means, means)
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

    def arm(self) -> None:
        """Hand the mover its proposals."""
        full = self.rank == len(self.means) and self.spreads.all()
        matrices = (
            [self.coefficients]
            if self.proposal == "binary"
            else [self.factor, np.linalg.inv(self.factor) if full else self.factor]
        )
        matrices += [factor_of(self.covariance * np.outer(block, block))[0] for block in self.blocks]
        arms = [arm._replace(scale=arm.scale * self.shrink) if arm.kind <= Kind.SUBSET else arm for arm in self.arms]
        if not full and self.proposal == "independent":
            arms = [Arm(Kind.WALK, 2.38 / len(self.means) ** 0.5)]
        self.chances = self._chances(bool(full))
        self.mover.set_arms(arms, self.chances, self.means, np.maximum(self.spreads, 1e-18), matrices)

    def learn(self) -> np.ndarray:
        """Return the totals since `arm`."""
        tallies = self.mover.read_tallies()
        self.tallies = 0.5 * self.tallies + tallies
        rates = self.tallies[:, ACCEPTED] / np.maximum(self.tallies[:, TRIED], 1)
        # When even the shortest steps mostly fail, the modes are narrower than any arm.
        self.shrink = float(
            np.clip(self.shrink * (0.5 if rates.max() < 0.3 else 1.5 if rates.max() > 0.6 else 1), 1e-6, 1)
        )
        return np.asarray(tallies.sum(axis=0))

    def steps_needed(self, totals: np.ndarray) -> int:
        """How many more steps should make the particles forget where they were, after those in `totals`."""
        n, size = self.cloud.n, max(1, int((self.spreads > 0).sum()))
        done = round(totals[TRIED] / n)
        if not self.tallies[:, TRIED].any():
            return FEWEST_STEPS
        jump = self.chances @ (self.tallies[:, JUMPED] / np.maximum(self.tallies[:, TRIED], 1)) / size
        wanted = (WANTED_JUMP - totals[JUMPED] / n / size) / max(jump, 1e-9)
        most = max(MOST_FILTERING_STEPS if self.mover.model.state else MOST_STEPS, 5 * size)
        return int(np.clip(np.round(wanted), max(FEWEST_STEPS - done, 0), most - done))

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("tallies", "shrink", "warned", "spreads", "coefficients")}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self.state()})
