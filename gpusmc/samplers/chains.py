"""What the Markov chain methods share: chains side by side, a random walk that adapts in warm-up, and the result."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.backends.base import host_memory
from gpusmc.errors import DeviceError, NumericalError, OptionError, warn
from gpusmc.io.series import Rows, read_rows
from gpusmc.population.failures import warn_of_nan
from gpusmc.results.chains import ChainResult
from gpusmc.runs.algorithm import ModelLike, Options, checked_monitors
from gpusmc.runs.log import Log
from gpusmc.runs.pacing import Pace
from gpusmc.runs.parameters import parameter_values
from gpusmc.samplers.cloud import Cloud, check_function, monitored
from gpusmc.samplers.estimation import Estimation
from gpusmc.samplers.moves.arms import ACCEPTED, NOT_A_NUMBER, TRIED, Arm, Kind, Tally
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.moves.tuning import factor_of

WINDOW = 25  # steps between changes to the proposal
CANDIDATES = 20  # draws from the prior, of which each chain starts at the best
STUCK = 0.02


class ChainOptions(Options, total=False):
    """The keywords that every Markov chain method takes."""

    chains: int
    params: Mapping[str, Any] | None
    start: Mapping[str, Any] | None
    monitors: str | Sequence[str] | Mapping[str, int] | None


class Chains(Estimation):
    _static = False
    _wanted_acceptance = 0.234

    def __init__(self, model: ModelLike, settings: dict[str, Any], **options: Unpack[ChainOptions]) -> None:
        given: dict[str, Any] = dict(options)
        settings |= {
            "chains": checks.count("chains", given.pop("chains", 4)),
            "monitors": checked_monitors(given.pop("monitors", None)),
        }
        settings |= {name: given.pop(name, None) for name in ("params", "start")}
        super().__init__(model, settings, **given)
        with self._together():
            self._choose_estimated()
            for name in settings["monitors"]:
                check_function(self._model, name, monitor=True, on_params=True, has_rows=False)
            self._cloud = Cloud(self._context, self._model, self._model.params, settings["chains"])
            self._mover = Mover(self._cloud, self._free, self._pinned)

    def _use(self, rows: Rows) -> None:
        super()._use(rows)
        # For a parameter that has a density, `start` stands in for a draw from the prior.
        started = self._model.reads("Params", "log_prior") & {*(self._settings["start"] or ())}
        self._mover.held &= [self._model.params.words[k].field not in started for k in self._free]

    @abstractmethod
    def _score(self) -> None:
        """Give each chain's current point its likelihood."""

    @abstractmethod
    def _walk(self, steps: int, trace: Array) -> None:
        """Take steps, writing each one's points to `trace`."""

    def run(self, data: Any, draws: int = 1000, warmup: int = 1000) -> ChainResult:
        """Tune the proposal for `warmup` steps, freeze it, and keep `draws` steps of each chain."""
        draws, warmup = checks.count("draws", draws), checks.count("warmup", warmup, 0)
        with self._together():
            rows = read_rows(self._model, data)
            path = len(rows) * len(self._model.state.words) if self._settings.get("paths") else 0
            words = self._cloud.first_monitor + path
            if (size := 8 * (draws + warmup) * self._cloud.n * words) > 0.3 * host_memory():
                raise DeviceError(
                    f"the draws would need {checks.size_text(size)}; ask for fewer draws or chains, or for no paths"
                )
            with self._timed(), self._step():
                self._use(rows)
                self._trace, self._paths = Log(), Log()
                self._notes = {
                    "draws": draws,
                    "warmup": warmup,
                    "scale": 1.0,
                    "tallies": np.zeros(len(Tally)),
                    "not_a_number": 0.0,
                }
                self._start()
        return self.resume()

    def _start(self) -> None:
        cloud, free, start = self._cloud, self._mover.free, self._settings["start"]
        cloud.clear()
        candidates = []
        for attempt in range(50 * CANDIDATES):
            self._mover.draw_prior()
            drawn = cloud.struct.values(cloud.all_words())
            if start:
                self._place(drawn, start)
            self._score()
            candidates.append((cloud.all_words(), drawn[:, free]))
            scores = np.array([words[:, cloud.words] + words[:, cloud.likelihood] for words, _ in candidates])
            scores[~np.isfinite(scores)] = -np.inf
            if attempt + 1 >= CANDIDATES and (start or np.isfinite(scores.max(axis=0)).all()):
                break
        if not np.isfinite(scores.max(axis=0)).all():
            where = (
                "at start="
                if start
                else f"at any of {len(scores)} draws from the prior; give start=, or more particles"
            )
            raise NumericalError(f"a chain has no finite prior and likelihood {where}")
        cloud.population.set_words(
            0, np.array([candidates[best][0][chain] for chain, best in enumerate(scores.argmax(axis=0))])[None]
        )
        low, high = np.quantile(np.vstack([drawn for _, drawn in candidates]), [0.25, 0.75], axis=0)
        self._notes["covariance"] = np.diag((0.1 * (high - low)) ** 2)

    def _place(self, drawn: np.ndarray, start: Mapping[str, Any]) -> None:
        model, values = self._model, drawn.copy()
        given = parameter_values(model, start, model.params.named)
        if (given.ndim > 1 and len(given) != len(values)) or set(start) & set(self._settings["params"] or ()):
            raise OptionError(
                f"start needs one value, or one for each of the {len(values)} chains, of parameters that are not pinned"
            )
        for name in start:
            values[:, model.params.spans[name]] = given[..., model.params.spans[name]]
        self._cloud.population.set_words(0, model.params.pack(values, self._context.real)[None])

    def _arm(self) -> None:
        covariance, size = self._notes["covariance"], len(self._mover.free)
        integers = np.array([self._model.params.words[k].integer for k in self._mover.free])
        moving = np.outer(~self._mover.held, ~self._mover.held)
        factor = factor_of(moving * (self._notes["scale"] ** 2 * covariance + np.diag(0.1 * size * integers)))[0]
        self._mover.set_arms([Arm(Kind.WALK, 2.38 / size**0.5)], np.ones(1), np.zeros(size), np.ones(size), [factor])

    def _adapt(self) -> None:
        """Haario, Saksman and Tamminen (2001), on the latter half of the warm-up so far, pooled within chains."""
        notes, done, size = self._notes, len(self._trace), len(self._mover.free)
        if notes["tallies"][TRIED]:
            rate = notes["tallies"][ACCEPTED] / notes["tallies"][TRIED]
            notes["scale"] *= np.exp(3 * (rate - self._wanted_acceptance) / (done / WINDOW) ** 0.4)
        notes["tallies"] = np.zeros(len(Tally))
        if done < 0.8 * notes["warmup"] and (done <= 40 * WINDOW or done % (20 * WINDOW) == 0):
            recent = self._trace.values[done // 2 :][:, :, self._mover.free]
            moves = np.diff(recent, axis=0).any(axis=2).sum()
            gaps = (recent - recent.mean(axis=0)).reshape(-1, size)
            trust = moves / (moves + 10 * size)
            notes["covariance"] = (
                trust * gaps.T @ gaps / len(gaps) + (1 - trust) * notes["scale"] ** 2 * notes["covariance"]
            )
            notes["scale"] **= trust
        # A noisy likelihood rejects at any step size, so the steps are not allowed to shrink away.
        notes["scale"] = float(np.clip(notes["scale"], 0.3, 3))

    def resume(self, draws: int | None = None) -> ChainResult:
        """Finish a run that was interrupted or loaded; or lengthen it, to `draws` in all."""
        if self._rows is None:
            raise OptionError("there is nothing to resume; call run()")
        self._require_whole()
        notes, cloud = self._notes, self._cloud
        if draws is not None:
            notes["draws"] = checks.count("draws", draws, max(1, len(self._trace) - notes["warmup"]))
        total, pace = notes["warmup"] + notes["draws"], Pace(2**21, fixed=WINDOW if self._ranks else None)
        with self._running(total - len(self._trace), "step") as reached:
            while (done := len(self._trace)) < total:
                warming = done < notes["warmup"]
                end = min(notes["warmup"], done - done % WINDOW + WINDOW) if warming else total
                for first, last in pace.pieces(done, end, max(1, 2**20 // cloud.n)):
                    with self._step():
                        self._arm()
                        trace = self._context.empty(last - first, cloud.first_monitor, cloud.n)
                        self._walk(last - first, trace)
                        self._trace.extend(cloud.struct.values(trace.get().swapaxes(1, 2)))
                        tallies = self._mover.read_tallies()[0]
                        notes["tallies"] = notes["tallies"] + tallies
                        notes["not_a_number"] += tallies[NOT_A_NUMBER]
                        if warming and last == end:
                            self._adapt()
                    reached(last - first)
        return self._result()

    def _result(self) -> ChainResult:
        cloud, warmup, struct = self._cloud, self._notes["warmup"], self._model.params
        kept = self._trace.values[warmup:].swapaxes(0, 1)
        moved: Any = np.diff(self._trace.values[max(warmup - 1, 0) :, :, : cloud.words], axis=0).any(axis=2)
        acceptance = moved.mean(axis=0) if len(moved) else np.full(cloud.n, np.nan)
        if len(moved) >= 50 and len(stuck := np.flatnonzero(acceptance < STUCK)):
            advice = "a longer warm-up" if self._static else "more particles"
            warn(
                f"chain {stuck[0]} is stuck: it accepted {acceptance[stuck[0]]:.1%} of its proposals "
                f"({len(stuck)} such chains); try {advice}"
            )
        self._warn_of_rejections()
        monitors = monitored(self._context, self._model, self._settings["monitors"], kept)
        paths = self._model.state.unpack(np.moveaxis(self._paths.values, 2, 0)) if len(self._paths) else None
        labelled = {f"the monitor {name}": values for name, values in monitors.items()}
        warn_of_nan(labelled | {f"the state's {name}": values for name, values in (paths or {}).items()}, "draw", 1)
        estimated = {struct.words[k].field for k in self._mover.free}
        return ChainResult(
            self._description() | {"draws": self._notes["draws"], "warmup": warmup},
            self._context.profile,
            draws={
                name: values for name, values in struct.unpack(kept[..., : cloud.words]).items() if name in estimated
            },
            log_likelihood=kept[..., cloud.likelihood] + kept[..., cloud.likelihood + 1],
            acceptance=acceptance,
            monitors=monitors,
            paths=paths,
        )

    def _state(self) -> dict[str, Any]:
        if self._rows is None:
            raise OptionError("there is nothing to save; call run() first")
        logs = {"trace": self._trace.values, "paths": self._paths.values}
        return {"rows": vars(self._rows), "notes": self._notes, "cloud": self._cloud.state(), **logs}

    def _restore(self, state: dict[str, Any]) -> None:
        self._use(Rows(**state["rows"]))
        self._trace, self._paths, self._notes = Log(state["trace"]), Log(state["paths"]), state["notes"]
        self._cloud.restore(state["cloud"])
