"""Markov chain Monte Carlo for a static model."""

from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.errors import warn
from gpusmc.results.chains import ChainResult
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.log import Log
from gpusmc.samplers.chains import ChainOptions, Chains
from gpusmc.samplers.moves.arms import Arm, Fate, Leap, Target
from gpusmc.samplers.moves.hamiltonian import Flights
from gpusmc.samplers.moves.shapes import Metric, fisher_metric, inverse_of
from gpusmc.samplers.walks import WINDOW
from gpusmc.samplers.windows import Window

WANTED_ACCEPTANCE = 0.85
EARLY_LEAPS, MOST_LEAPS = 32, 256
RARE_DIVERGENCE = 0.002


class MCMC(Chains):
    """Chains for a static model. A step is a Hamiltonian trajectory, where there is a gradient, and then a random
    walk.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        proposal: "auto"; "hmc" or "mala" to insist on gradients; or "walk" to do without them.

    Every method of chains also takes:
        chains: how many (4).
        params: pins parameters at these values.
        start: values for all the chains, or for each. By default each starts at the best of 20 draws from the prior.
        monitors, and the options of every algorithm: see `ParticleFilter`.

    Example:
        chains = gpusmc.MCMC("regression.cl").run("data.csv", draws=2000)
        print(chains.draws["slope"].mean(), chains.r_hat["slope"])
    """

    _static = True
    _flights: Flights | None = None

    def __init__(self, model: ModelLike, *, proposal: str = "auto", **options: Unpack[ChainOptions]) -> None:
        super().__init__(
            model, {"proposal": checks.choice("proposal", proposal, ("auto", "hmc", "mala", "walk"))}, **options
        )

    def _score(self) -> None:
        self._mover.score(self._uploaded.count)

    def _start(self) -> None:
        super()._start()
        proposal, mover = self._settings["proposal"], self._mover
        self._flights = (
            None if proposal == "walk" else Flights.if_possible(mover) if proposal == "auto" else Flights(mover)
        )
        self._phases, self._diverged = Log(), Log()  # coordinates and gradients in the warm-up; then divergences
        if flights := self._flights:
            flights.write_gradients(
                self._context.empty(2, len(flights.reals), self._cloud.population.stride), Target(self._uploaded.count)
            )
            centre = self._coordinates(self._cloud.struct.values(self._cloud.all_words()))[0, flights.reals]
            factor = np.diag(np.sqrt(np.diag(self._notes["covariance"]))[flights.reals])
            self._flight: dict[str, Any] = {"centre": centre, "factor": factor, "reach": 1.0, "share": 1.0, "leaps": 8}
            self._flight |= {"rate": 1.0, "tallies": np.zeros(len(Leap))}
            self._set_sizes(np.full(self._cloud.n, 0.25))

    def _set_sizes(self, sizes: np.ndarray) -> None:
        assert self._flights
        self._flights.sizes, self._flights.size_pitch = self._context.upload(sizes), 1

    def _steps(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Every rank holds all the chains, and moves its own."""
        cloud, window, flights = self._cloud, Window(self._cloud.n, 1, self._ranks), self._flights
        if not self._ranks:
            return super()._steps(steps)
        if flights:
            self._set_sizes(flights.sizes.get(window.first, count=window.own))
        with cloud.through(window):
            words, tallies = super()._steps(steps)
        cloud.population.set_words(0, window.joined(cloud.all_words()[window.first :][: window.own])[None])
        if flights:
            self._set_sizes(window.joined(flights.sizes.get()))
        return window.joined(words, 2), tallies

    def _walk(self, steps: int, trace: Array) -> None:
        target, flights = Target(self._uploaded.count), self._flights
        if flights is None:
            self._mover.move(steps, target, trace=trace)
            return
        flight, size, warming = self._flight, len(flights.reals), self._is_warming
        leaps = np.ceil(flight["leaps"] * np.array([0.5, 1, 1.4])) if self._settings["proposal"] != "mala" else [1]
        flights.set_metrics([Metric(flight["centre"], flight["factor"], 1)])
        flights.set_arms([Arm(leaps=count) for count in leaps], np.full(len(leaps), 1 / len(leaps)))
        phases = self._context.empty(steps, 2 * size + 1, self._cloud.layout["n"])
        options = {
            "trace": phases,
            "stiffness": 0,
            "learning_rate": flight["rate"] * warming,
            "wanted": WANTED_ACCEPTANCE,
        }

        def work() -> None:
            for step in range(steps):
                flights.queue(1, target, entry=step, **options)
                self._mover.move(1, target, trace=trace, entry=step)

        flights.with_tapes(work)
        tallies, found, window = flights.read_tallies().sum(axis=0), phases.get(), self._cloud.window
        found = np.ascontiguousarray((window.joined(found, 2) if window else found).swapaxes(1, 2), np.float64)
        flight["tallies"] = flight["tallies"] + tallies
        if warming:
            # A step at a time, so that the sums do not depend on how the run was cut into pieces.
            inverse, factor = inverse_of(flight["factor"]), flight["factor"]
            with np.errstate(all="ignore"):
                self._phases.extend(
                    np.array(
                        [[each[:, :size] @ factor.T + flight["centre"], each[:, size:-1] @ inverse] for each in found]
                    )
                )
        else:
            self._notes["not_a_number"] += tallies[Leap.NOT_A_NUMBER]
            diverged = found[..., -1] == Fate.DIVERGED
            self._diverged.extend(diverged.reshape(-1, self._notes["thin"], self._cloud.n).any(axis=1))

    def _adapt(self) -> None:
        super()._adapt()
        if (flights := self._flights) is None:
            return
        flight, done, warmup, sizes = self._flight, len(self._trace), self._notes["warmup"], flights.sizes.get()
        scores = self._trace.values[-WINDOW:, :, self._cloud.words :][..., :2].sum(axis=2).mean(axis=0)
        # A chain this far below the best is still on its way, or in a mode of no mass.
        leading = scores >= scores.max() - 25 - 3 * len(flights.reals)
        early = done <= 0.3 * warmup
        if self._is_shaping and self._fit(self._phases.values[done // 2 :, :, leading]) and early:
            sizes = np.maximum(sizes, 0.05)
        if any(done - WINDOW < share * warmup <= done for share in (0.3, 0.45)) and not leading.all():
            sources = np.where(leading, np.arange(len(leading)), np.resize(np.flatnonzero(leading), len(leading)))
            self._cloud.population.set_words(0, self._cloud.all_words()[sources][None])
            sizes, self._phases = sizes[sources], Log(self._phases.values[:, :, sources])
        tallies, flight["tallies"] = flight["tallies"], np.zeros(len(Leap))
        walled = tallies[Leap.WALLED] / max(tallies[Leap.FLOWN], 1)
        flight["share"] = float(np.clip(flight["share"] * np.exp(1.5 * (0.3 - walled)), 0.01, 1))
        length, step = np.pi / 2 * min(flight["reach"], 10) * flight["share"], 2 * np.median(sizes[leading])
        flight["leaps"] = float(np.clip(length / step, 1, EARLY_LEAPS if done < 0.15 * warmup else MOST_LEAPS))
        flight["rate"] = 1.0 if early else 0.25 if done < 0.8 * warmup else 0.05
        self._set_sizes(sizes)
        if self._settings["proposal"] == "auto" and done > 0.5 * warmup and step * MOST_LEAPS < 0.2 * length:
            self._flights = None  # the density has steps or cliffs that its gradient does not show

    def _fit(self, recent: np.ndarray) -> bool:
        """Fit the metric to coordinates and gradients, as (steps, 2, chains, size), if the chains have moved."""
        moves = int(np.diff(recent[:, 0], axis=0).any(axis=2).sum())
        if moves < 5 or not np.isfinite(recent).all():
            return False
        places, slopes = (
            np.reshape(part - part.mean(axis=0), (-1, recent.shape[-1])) for part in recent.swapaxes(0, 1)
        )
        mean = recent[:, 0].mean(axis=(0, 1))
        with np.errstate(over="ignore"):
            metric = fisher_metric(
                mean, places.T @ places / len(places), 0 * mean, slopes.T @ slopes / len(slopes), moves / 2
            )
        self._flight |= metric._asdict()
        return True

    def _diverging(self) -> np.ndarray | None:
        return self._diverged.values.T > 0 if self._flights else None

    def _warn_of_chains(self, result: ChainResult) -> None:
        super()._warn_of_chains(result)
        if result.diverging is not None and result.diverging.sum() > max(
            2, RARE_DIVERGENCE * result.diverging.size * self._notes["thin"]
        ):
            warn(
                f"trajectories diverged: {result.diverging.sum():,} of {result.diverging.size:,} draws met a place too "
                "narrow for their steps, which the chains may be missing. Give a hierarchy its non-centred form, "
                "declare the parameters' supports, or compare with Tempering"
            )

    def _state(self) -> dict[str, Any]:
        state, flights = super()._state(), self._flights
        if flights:
            logs = {
                "phases": self._phases.values[: len(self._phases) * self._is_warming],
                "diverged": self._diverged.values,
            }
            state |= {"flight": self._flight, "sizes": flights.sizes.get(), "trips": flights.trips, **logs}
        return state

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        if "flight" in state:
            self._flights, self._flight = Flights(self._mover, state["trips"]), state["flight"]
            self._phases, self._diverged = Log(state["phases"]), Log(state["diverged"])
            self._set_sizes(state["sizes"])
