"""What the Markov chain methods share: chains side by side, a random walk that adapts in warm-up, and the result."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.arrays import Array
from gpusmc.backends.base import host_memory
from gpusmc.errors import DeviceError, OptionError, held_warnings, warn
from gpusmc.io.rows import restored_rows
from gpusmc.population.failures import warn_of_nan
from gpusmc.results.base import elements
from gpusmc.results.chains import ChainResult
from gpusmc.results.posteriors import conclude
from gpusmc.runs.algorithm import ModelLike, Options, checked_monitors
from gpusmc.runs.coordinates import unconstrained
from gpusmc.runs.log import Log
from gpusmc.runs.pacing import Pace
from gpusmc.samplers.cloud import Cloud, check_function, monitored
from gpusmc.samplers.estimation import Estimation
from gpusmc.samplers.moves.arms import ACCEPTED, NOT_A_NUMBER, TRIED, Arm, Kind, Tally
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.starts import given_starts, place_chains
from gpusmc.samplers.walks import WINDOW, adapt_walk, walk_factor, walk_reach

STUCK = 0.02
LARGEST_R_HAT, LEAST_ESS = 1.05, 100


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
            self._given = given_starts(self._model, settings["start"], settings["params"], settings["chains"])
            values = self._pinned if "sample_prior" in self._model.functions else self._given[0]
            self._mover = Mover(
                self._cloud, self._free, values, started=[*(settings["start"] or ())], one_arm=self._static
            )

    @abstractmethod
    def _score(self) -> None:
        """Give each chain's current point its likelihood."""

    @abstractmethod
    def _walk(self, steps: int, trace: Array) -> None:
        """Take steps, writing each one's points to `trace`."""

    def run(self, data: Any = None, draws: int = 1000, warmup: int = 1000, *, thin: int = 1) -> ChainResult:
        """Tune the moves for `warmup` steps, freeze them, and keep `draws` of each chain, one in every `thin` steps.

        A model with no struct Data needs no data. After Ctrl-C, `result()` has the draws so far.
        """
        draws, warmup = checks.count("draws", draws), checks.count("warmup", warmup, 0)
        thin = checks.count("thin", thin, 1, 10_000)
        with self._together():
            rows = self._read(data)
            path = len(rows) * len(self._model.state.words) if self._settings.get("paths") else 0
            words = self._kept_words(rows) + path
            if (size := 8 * (draws + 3 * (warmup + thin)) * self._cloud.n * words) > 0.3 * host_memory():
                raise DeviceError(
                    f"the draws would need {checks.size_text(size)}; ask for fewer draws or chains, or for no paths"
                )
            with self._timed(), self._step():
                self._use(rows)
                self._trace, self._paths = Log(), Log()
                self._notes = {"draws": draws, "warmup": warmup, "thin": thin, "moved": np.zeros(self._cloud.n)}
                self._notes |= {"scale": 1.0, "tallies": np.zeros(len(Tally)), "not_a_number": 0.0}
                self._start()
        return self.resume()

    def _kept_words(self, rows: Any) -> int:
        return self._cloud.first_monitor

    def _start(self) -> None:
        steps = place_chains(self._mover, self._score, self._given)
        self._notes["covariance"] = self._first_covariance(np.diag(steps**2))

    def _first_covariance(self, own: np.ndarray) -> np.ndarray:
        return own

    @property
    def _is_warming(self) -> bool:
        return bool(len(self._trace) < self._notes["warmup"])

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        found = unconstrained(self._mover.groups, values[..., : self._cloud.words])[..., self._mover.moving]
        return np.asarray(np.nan_to_num(found, posinf=0, neginf=0))

    def _arm(self) -> None:
        mover, size = self._mover, len(self._mover.moving)
        mover.set_shapes(
            [[np.zeros(size), np.ones(size), walk_factor(self._notes, mover.integers) * (not mover.is_still)]]
        )
        mover.set_arms([Arm(Kind.WALK, walk_reach(size))])

    def _adapt(self) -> None:
        """On the latter half of the warm-up so far."""
        done, tallies = len(self._trace), self._notes["tallies"]
        excess = tallies[ACCEPTED] / tallies[TRIED] - self._wanted_acceptance if tallies[TRIED] else 0
        recent = self._coordinates(self._trace.values[done // 2 :]) if self._is_shaping else None
        adapt_walk(self._notes, excess, done, recent)
        self._notes["tallies"] = np.zeros(len(Tally))

    @property
    def _is_shaping(self) -> bool:
        done = len(self._trace)
        return bool(done < 0.8 * self._notes["warmup"] and (done <= 40 * WINDOW or done % (20 * WINDOW) == 0))

    def resume(self, draws: int | None = None) -> ChainResult:
        """Finish a run that was interrupted or loaded; or lengthen it, to `draws` in all."""
        if self._rows is None:
            raise OptionError("there is nothing to resume; call run()")
        self._require_whole()
        notes = self._notes
        if draws is not None:
            notes["draws"] = checks.count("draws", draws, max(1, len(self._trace) - notes["warmup"]))
        total, pace = notes["warmup"] + notes["draws"], Pace(2**21, fixed=WINDOW if self._ranks else None)
        with self._running(total - len(self._trace), "draw") as reached:
            while (done := len(self._trace)) < total:
                warming = self._is_warming
                end = min(notes["warmup"], done - done % WINDOW + WINDOW) if warming else total
                thin = 1 if warming else notes["thin"]
                for first, last in pace.pieces(done, end, max(1, 2**24 // (self._cloud.n * self._cloud.result * thin))):
                    with self._step():
                        self._take(last - first, thin)
                        if warming and last == end:
                            self._adapt()
                    reached(last - first)
        return self.result()

    def _steps(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Each step's points, as (steps, planes, chains); and the tallies."""
        self._arm()
        trace = self._context.empty(steps, self._cloud.first_monitor, self._cloud.layout["n"])
        self._walk(steps, trace)
        return trace.get(), self._mover.read_tallies()[0]

    def _take(self, draws: int, thin: int) -> None:
        notes, cloud = self._notes, self._cloud
        words, tallies = self._steps(draws * thin)
        values = cloud.struct.values(words.swapaxes(1, 2))
        if not self._is_warming:
            points = np.concatenate([self._trace.values[-1:], values]) if len(self._trace) else values
            notes["moved"] = notes["moved"] + np.diff(points[..., : cloud.words], axis=0).any(axis=2).sum(axis=0)
        self._trace.extend(values[thin - 1 :: thin])
        notes["tallies"] = notes["tallies"] + tallies
        notes["not_a_number"] += tallies[NOT_A_NUMBER]

    def result(self) -> ChainResult:
        """The draws so far, of a run that has ended or was interrupted."""
        if self._rows is None or len(self._trace) <= self._notes["warmup"]:
            raise OptionError("there are no draws yet, since the warm-up has not ended")
        with held_warnings() as messages:
            result = self._result()
            self._warn_of_chains(result)
        conclude(result, self._scorer(), messages, self._forecaster())
        return result

    def _diverging(self) -> np.ndarray | None:
        return None

    def _result(self) -> ChainResult:
        cloud, notes, struct = self._cloud, self._notes, self._model.params
        kept = self._trace.values[notes["warmup"] :].swapaxes(0, 1)
        steps = kept.shape[1] * notes["thin"] - (not notes["warmup"])
        monitors = monitored(self._context, self._model, self._settings["monitors"], kept)
        paths = None
        if len(self._paths):
            paths = self._model.state.unpack(np.moveaxis(self._paths.values[: kept.shape[1]], 2, 0))
        labelled = {f"the monitor {name}": values for name, values in monitors.items()}
        warn_of_nan(labelled | {f"the state's {name}": values for name, values in (paths or {}).items()}, "draw", 1)
        estimated = {struct.words[k].field for k in self._mover.free}
        return ChainResult(
            self._description() | {"draws": kept.shape[1], "warmup": notes["warmup"], "thin": notes["thin"]},
            self._context.profile,
            kept[..., cloud.words],
            draws={
                name: values for name, values in struct.unpack(kept[..., : cloud.words]).items() if name in estimated
            },
            log_likelihood=kept[..., cloud.likelihood] + kept[..., cloud.likelihood + 1],
            acceptance=notes["moved"] / steps if steps else np.full(cloud.n, np.nan),
            diverging=self._diverging(),
            monitors=monitors,
            paths=paths,
        )

    def _warn_of_chains(self, result: ChainResult) -> None:
        self._warn_of_rejections()
        acceptance, (chains, draws) = result.acceptance, result.log_likelihood.shape
        if draws >= 50 and len(stuck := np.flatnonzero(acceptance < STUCK)):
            advice = "a longer warm-up" if self._static else "more particles"
            warn(
                f"chain {stuck[0]} is stuck: it accepted {acceptance[stuck[0]]:.1%} of its proposals "
                f"({len(stuck)} such chains); try {advice}"
            )
        r_hats, sizes = (
            {
                name: value
                for name, value in elements({key: np.asarray(part) for key, part in named.items()}, 0).items()
                if not np.isnan(value)
            }
            for named in (result.r_hat, result.ess)
        )
        other = "Tempering" if self._static else "SMC2"
        if r_hats and r_hats[worst := max(r_hats, key=r_hats.__getitem__)] > LARGEST_R_HAT:
            warn(
                f"the chains disagree: R-hat is {r_hats[worst]:.2f} for {worst}, and should be below {LARGEST_R_HAT}; "
                f"its ESS is {sizes[worst]:.0f}. Give more warmup and draws; or if they sit in different modes, use "
                f"{other}"
            )
        elif sizes and sizes[worst := min(sizes, key=sizes.__getitem__)] < LEAST_ESS:
            enough = int(draws * 4 * LEAST_ESS / max(sizes[worst], 1))
            warn(
                f"the chains mix slowly: the ESS of {worst} is {sizes[worst]:.0f} of {chains * draws:,} draws, and "
                f"should be above {LEAST_ESS}. Go on with resume(draws={enough})"
            )

    def _state(self) -> dict[str, Any]:
        if self._rows is None:
            raise OptionError("there is nothing to save; call run() first")
        logs = {"trace": self._trace.values, "paths": self._paths.values}
        return {"rows": self._rows.stored(), "notes": self._notes, "cloud": self._cloud.state(), **logs}

    def _restore(self, state: dict[str, Any]) -> None:
        self._use(restored_rows(state["rows"]))
        self._trace, self._paths, self._notes = Log(state["trace"]), Log(state["paths"]), state["notes"]
        self._cloud.restore(state["cloud"])
        if "thin" not in self._notes:
            self._migrate()

    def _migrate(self) -> None:
        """A run that was stored with no `thin` has its covariance on the own scales of all the free words."""
        notes, cloud, mover = self._notes, self._cloud, self._mover
        points = (
            self._trace.values[max(notes["warmup"] - 1, 0) :, :, : cloud.words]
            if len(self._trace)
            else np.zeros((1, cloud.n, 1))
        )
        notes |= {"thin": 1, "moved": np.diff(points, axis=0).any(axis=2).sum(axis=0)}
        places = [mover.free.index(word) for word in mover.moving]
        covariance, now = notes["covariance"][np.ix_(places, places)], cloud.struct.values(cloud.all_words())
        step = np.zeros(now.shape[1])
        step[mover.moving] = 1e-6 * np.sqrt(np.diag(covariance))
        slopes = np.median(np.abs(self._coordinates(now + step) - self._coordinates(now)), axis=0) / np.maximum(
            step[mover.moving], 1e-300
        )
        slopes = np.where(np.isin(mover.moving, [word for group in mover.groups for word in group.words]), slopes, 1)
        notes["covariance"] = covariance * np.outer(slopes, slopes)
