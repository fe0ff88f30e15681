"""Which moves to make, and how many: enough that the particles forget their log-likelihoods and their coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusmc.samplers.moves.arms import ACCEPTED, TRIED, Tally, Target
from gpusmc.samplers.moves.hamiltonian import Flights, FlightTuner
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.moves.survey import Survey
from gpusmc.samplers.moves.tuning import BY_GRADIENT, Tuner, own_proposals

WANTED_CORRELATION = 0.2
# Costs are in Metropolis steps. A step costs a state-space model a filter for each particle.
USUAL_BUDGET, FILTERING_BUDGET = 200, 60
OVERTIME = 10  # budgets, for a stage whose correlations are still falling
GRADIENTS_PAY = 25  # once Metropolis steps alone would cost more than this
LAG_ALARM, LAG_FORGIVEN = 3.0, 0.7  # in standard errors: of the drifts' running sum, and of each drift
FUNNEL_CARE, MOST_CARE = 4, 32
METROPOLIS, HAMILTONIAN = range(2)

Metropolis = Callable[[int, Target, int, int], None]


@dataclass
class Mixing:
    """What a stage's moves did. `kept` is each feature's correlation across them, and `drift` is as in a Survey."""

    kept: np.ndarray
    steps: int = 0
    cost: float = 0.0
    drift: float = 0.0
    totals: np.ndarray = field(default_factory=lambda: np.zeros(len(Tally)))

    @property
    def acceptance(self) -> float:
        return float(self.totals[ACCEPTED] / self.totals[TRIED]) if self.steps else np.nan


class Mixer:
    """Moves come in rounds. Each is of the kind, Metropolis or Hamiltonian, that does most for the slowest feature.

    `metropolis(steps, target, chains, done)` takes the place of the mover's own steps.
    """

    def __init__(
        self,
        mover: Mover,
        proposal: str | Sequence[str] = "auto",
        blocks: Sequence[Sequence[str]] | None = None,
        metropolis: Metropolis | None = None,
    ) -> None:
        own = len(own_proposals(mover.model, proposal))
        self.proposal = "" if own else proposal if isinstance(proposal, str) else proposal[0]
        self.mover, self.cloud, self.tuner = mover, mover.cloud, Tuner(mover, self.proposal, blocks, own)
        self.metropolis, self.survey = metropolis, Survey(mover)
        self.may_fly = self.proposal == "auto" and not blocks and not mover.model.state
        self.reset()

    def reset(self) -> None:
        self.tuner.reset()
        self.flying: FlightTuner | None = None
        # For each kind: the decay of each feature's correlation in a step, and what the other has cost since it ran.
        self.rates, self.neglect = np.zeros((2, 0)), np.full(2, np.inf)
        self.last_cost, self.has_asked = 0.0, False
        # A population that lags behind its target gets `care` times the moves that its correlations ask for.
        self.lag, self.care = 0.0, 1.0

    def _ask_for_gradients(self) -> None:
        forced, self.has_asked = self.proposal in BY_GRADIENT, True
        flights = Flights(self.mover) if forced else Flights.if_possible(self.mover)
        self.flying = FlightTuner(flights, single=self.proposal == "mala") if flights else None

    def measure(self, target: Target) -> str:
        """Fit the moves to the weighted population, before resampling makes duplicates. Returns any complaint."""
        if self.survey.size != len(self.mover.moving):
            self.survey = Survey(self.mover)
        if (
            not self.has_asked
            and not self.flying
            and (self.proposal in BY_GRADIENT or (self.may_fly and self.care > 1))
        ):
            self._ask_for_gradients()
        self.survey.measure()
        if self.rates.shape[1] != self.survey.size + 1:
            self.rates = np.zeros((2, self.survey.size + 1))
        if self.flying:
            self.flying.take(self.survey, target)
        return self.tuner.take(self.survey)

    def _round(self, mixing: Mixing, kind: int, steps: int, target: Target, chains: int) -> None:
        cost, done = steps * self._costs()[kind], mixing.steps
        if kind == HAMILTONIAN and self.flying:
            mixing.totals += self.flying.move(steps, target, chains, done)
        else:
            self.tuner.arm()
            if self.metropolis:
                self.metropolis(steps, target, chains, done)
            else:
                self.mover.move(steps, target, chains=chains, done=done)
            mixing.totals += self.tuner.learn()
        mixing.steps, mixing.cost = done + steps, mixing.cost + cost
        mixing.kept, across_round, mixing.drift = self.survey.compare(chains, mixing.steps)
        self.rates[kind] = -np.log(np.clip(across_round, 0.05, 1 - 1e-7)) / steps
        self.neglect += cost
        self.neglect[kind] = 0

    def _costs(self) -> np.ndarray:
        return np.array([1, self.flying.cost if self.flying else np.inf])

    def _begin(self, chains: int) -> Mixing:
        if self.proposal == "binary":
            self.tuner.fit_logistic()
        self.survey.mark(chains)
        return Mixing(np.ones(self.survey.size + 1))

    def _needs(self, mixing: Mixing, count: int) -> np.ndarray:
        """The decay that each feature still lacks. The largest of many correlations is above the truth by chance."""
        chance = np.sqrt(2 * np.log(len(mixing.kept)) / count) * (1 - np.clip(mixing.kept, 0, 1))
        return np.asarray(np.log(np.maximum((mixing.kept - chance) / WANTED_CORRELATION, 1)))

    def _choose(self, needs: np.ndarray, costs: np.ndarray) -> tuple[int, float]:
        """A kind of move, and how many steps of it would do its part."""
        flying, forced = self.flying, self.proposal in BY_GRADIENT
        kinds = self._kinds()
        for kind in reversed(kinds):
            trial = 3 if kind == METROPOLIS else 1
            unsure = kind == HAMILTONIAN and flying and not flying.is_settled and flying.angle > 1e-4
            # What has not been tried lately may have become the better.
            if self.neglect[kind] > 10 * trial * self._costs()[kind] or (
                unsure and self.neglect[1 - kind] < 4 * self._costs()[kind]
            ):
                return kind, trial
        speeds = np.maximum(self.rates[kinds], 1e-9) / costs[kinds, None]
        if forced and len(kinds) > 1:
            speeds[0] *= np.append(self.mover.integers, False) + 1e-9
        best = speeds.argmax(axis=0)
        chosen = best[(needs / speeds.max(axis=0)).argmax()]
        return kinds[chosen], float((needs / np.maximum(self.rates[kinds[chosen]], 1e-9))[best == chosen].max())

    def _wants_gradients(self, needs: np.ndarray, spent: float, enough: float) -> bool:
        slowest = (needs / np.maximum(self.rates[METROPOLIS], 1e-9))[np.append(~self.mover.integers, True)].max()
        return self.may_fly and not self.has_asked and spent >= 6 and spent + slowest > enough

    def mix(self, target: Target, *, resampled: bool) -> Mixing:
        """After `measure` and any resampling: move until the particles have mixed, or until that is hopeless."""
        mixing, n, is_static = self._begin(0), self.cloud.n, not self.mover.model.state
        budget = max(USUAL_BUDGET if is_static else FILTERING_BUDGET, 5 * self.survey.size)
        history: list[tuple[float, float]] = []
        while (needs := self._needs(mixing, n)).any():
            if self._wants_gradients(needs, mixing.cost, GRADIENTS_PAY):
                self._ask_for_gradients()
                self.cloud.weigh("measuring the particles")
                self.measure(target)
                self.survey.mark()
                mixing.kept, history = np.ones_like(needs), []
                continue
            history.append((mixing.cost, needs.max()))
            if mixing.cost >= budget:
                # Between separate modes the correlations level off, and no number of moves would do.
                earlier = max((entry for entry in history if entry[0] <= 0.6 * mixing.cost), default=history[0])
                left = OVERTIME * budget * is_static - mixing.cost
                if left * (earlier[1] - needs.max()) <= needs.max() * (mixing.cost - earlier[0]):
                    break
            kind, steps = self._choose(needs, costs := self._costs())
            most = min(
                max(0.7 * self.last_cost - mixing.cost, 0.5 * mixing.cost, 3),
                max(budget - mixing.cost, 0.5 * mixing.cost * is_static),
            )
            least = 3 if kind == METROPOLIS and not mixing.steps else 0.1 * mixing.cost / costs[kind]
            self._round(mixing, kind, int(np.ceil(min(max(steps, least, 1), most / costs[kind]))) or 1, target, 0)
        self.last_cost = mixing.cost
        if is_static and resampled:
            self._catch_up(mixing, target, OVERTIME * budget)
        return mixing

    def _catch_up(self, mixing: Mixing, target: Target, budget: float) -> None:
        """The bulk may forget its past long before a thin tail fills, as in a funnel. Then the moves raise the mean
        log-likelihood stage after stage, and each stage that stops short loses evidence."""
        n = self.cloud.n
        error = np.sqrt(1 / max(self.survey.whole.size, 1) + 2 / n)
        self.lag = max(0.0, self.lag + min(mixing.drift / error, 2 * LAG_ALARM) - LAG_FORGIVEN)
        if self.lag > LAG_ALARM:
            self.lag, self.care = 0, min(4 * self.care, MOST_CARE)
        else:
            self.care = max(1, self.care * (1 if self.lag else 0.7))
        if (care := max(self.care, FUNNEL_CARE * bool(self.tuner.funnels))) < 1.2:
            return
        wanted = min(care * max(mixing.cost, 4), max(budget, mixing.cost))
        while mixing.cost < wanted:
            before, spent = mixing.drift, mixing.cost
            for kind in (kinds := self._kinds()):
                steps = max(min(spent, wanted - spent), 3) / len(kinds) / self._costs()[kind]
                self._round(mixing, kind, int(np.ceil(steps)), target, 0)
            if mixing.drift - before > 2 * np.sqrt(2 / n):
                wanted = min(max(wanted, 2 * mixing.cost), budget)

    def _kinds(self) -> list[int]:
        walks = self.proposal not in BY_GRADIENT or self.mover.integers.any()
        return [METROPOLIS] * bool(walks) + [HAMILTONIAN] * bool(self.flying)

    def take_steps(self, steps: int, target: Target, chains: int = 0) -> Mixing:
        """As `mix`, with a given number of steps. Only `chains`, which are waste-free, choose between the kinds."""
        mixing, forced = self._begin(chains), self.proposal in BY_GRADIENT
        if not chains or not (self.may_fly or forced):
            while forced and mixing.steps < steps - 1 and self.flying and not self.flying.is_settled:
                self._round(mixing, HAMILTONIAN, 1, target, chains)
            self._round(mixing, int(forced), steps - mixing.steps, target, chains)
            if forced and self.mover.integers.any():
                self._round(mixing, METROPOLIS, steps, target, chains)
            return mixing
        # A chain's draws all count, so it should forget its past many times over.
        needs = np.full(len(mixing.kept), 10.0)
        while left := steps - mixing.steps:
            slow = (self.rates[METROPOLIS] * steps < needs).any()
            kind, wanted = self._choose(needs, np.ones(2) if slow else self._costs())
            self._round(
                mixing,
                kind,
                min(left, max(1, steps // 4), int(np.ceil(wanted if wanted <= 3 else left))),
                target,
                chains,
            )
        if self._wants_gradients(needs, mixing.cost, 2 * steps):
            self._ask_for_gradients()
        return mixing

    def state(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("rates", "neglect", "last_cost", "has_asked", "lag", "care")}
        return self.tuner.state() | {"mixing": own, "flying": self.flying and self.flying.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.tuner.restore(state)
        vars(self).update(state.get("mixing", {}))
        if flying := state.get("flying"):
            self.flying = FlightTuner(Flights(self.mover, flying["trips"]), single=self.proposal == "mala")
            self.flying.restore(flying)
