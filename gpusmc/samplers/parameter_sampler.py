"""What the SMC samplers over parameters share: a cloud from the prior, resample-move, and the result."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import OptionError, warn
from gpusmc.io.series import Rows, read_rows
from gpusmc.population import storing
from gpusmc.population.failures import VANISHED, warn_of_nan
from gpusmc.population.records import INCREMENT, MOMENTS, RESAMPLE
from gpusmc.population.schemes import scheme_name
from gpusmc.results.populations import SamplerResult, summaries
from gpusmc.runs.algorithm import ModelLike, Options, checked_monitors
from gpusmc.runs.log import Log
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.estimation import Estimation
from gpusmc.samplers.moves.arms import ACCEPTED, NOT_A_NUMBER, TRIED, Tally
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.moves.tuning import Tuner, own_proposals

# A line of the log is these, then the population's report.
LEVEL, MOVES, ACCEPTANCE, REPORT = range(4)


class MoveOptions(Options, total=False):
    """The keywords that every sampler over parameters takes."""

    params: Mapping[str, Any] | None
    resampling: str
    ess_threshold: float
    moves: int | str
    proposal: str | Sequence[str]
    blocks: Sequence[Sequence[str]] | None
    monitors: str | Sequence[str] | Mapping[str, int] | None


def chain_length(waste_free: bool | int, n: int) -> int:
    """0 if not waste-free. By default about sqrt(n) chains, each of a length that divides n."""
    if waste_free is False:
        return 0
    if waste_free is True:
        lengths = [length for length in range(2, min(n // 2, 1000) + 1) if n % length == 0]
        waste_free = min(lengths, key=lambda length: abs(np.log(length / n**0.5)), default=n)
    length = checks.count("waste_free", waste_free, 2)
    if n % length or n == length:
        raise OptionError(
            f"a waste-free sampler needs n to be 2 or more chains of equal length, and n={n} is not for length {length}"
        )
    return length


def cloud_summaries(cloud: Cloud, reports: np.ndarray) -> dict[str, Any]:
    totals = {"log_evidence": float(reports[:, INCREMENT].sum()), "resampled": reports[:, RESAMPLE] > 0}
    return summaries(cloud.struct, reports) | totals


def warn_of_nan_in(result: SamplerResult, unit: str) -> None:
    alive = np.isfinite(result.log_evidence_steps)
    named = {f"the mean of {name}": values for name, values in result.mean.items()}
    named |= {f"the monitor {name}": values for name, values in result.monitors.items() if values.dtype.kind == "f"}
    warn_of_nan({name: values[alive] for name, values in named.items() if len(values) == len(alive)}, unit)


class ParameterSampler(Estimation):
    _unit = "stage"

    def __init__(
        self,
        model: ModelLike,
        n: int,
        settings: dict[str, Any],
        waste_free: bool | int = False,
        /,
        **options: Unpack[MoveOptions],
    ) -> None:
        given: dict[str, Any] = dict(options)
        moves = given.pop("moves", "auto")
        settings |= {
            "n": checks.count("n", n),
            "params": given.pop("params", None),
            "resampling": scheme_name(given.pop("resampling", "systematic"), fixed_size=True),
            "ess_threshold": checks.number("ess_threshold", given.pop("ess_threshold", 0.5), 0, 1),
            "moves": moves if moves == "auto" else checks.count("moves ('auto' or a number)", moves, 0, 100_000),
            "proposal": given.pop("proposal", "auto"),
            "blocks": given.pop("blocks", None),
            "monitors": checked_monitors(given.pop("monitors", None)),
        }
        self._chains = settings["n"] // length if (length := chain_length(waste_free, settings["n"])) else 0
        checks.unused("waste_free, which sets their number", moves=bool(self._chains) and moves != "auto")
        super().__init__(model, settings, **given)
        with self._together():
            if self._chains and (self._ranks or settings["resampling"] == "killing"):
                raise OptionError("a waste-free sampler runs on one process, and cannot resample by killing")
            self._choose_estimated()
            layout = {name: settings[name] for name in ("monitors", "resampling")}
            self._cloud = Cloud(
                self._context,
                self._model,
                self._model.params,
                settings["n"],
                ranks=self._ranks if self._static else None,
                **layout,
            )
            proposals, binary = own_proposals(self._model, settings["proposal"]), settings["proposal"] == "binary"
            self._mover = Mover(
                self._cloud, self._free, self._pinned, proposals=proposals, binary=binary, chains=bool(self._chains)
            )
            self._tuner = Tuner(self._mover, settings["proposal"], settings["blocks"])

    def run(self, data: Any = None) -> SamplerResult:
        """Sample from the start. A model with no struct Data needs no data."""
        with self._together():
            rows = read_rows(self._model, np.zeros(1) if data is None and not self._model.reads_data else data)
            self._release()
            with self._timed(), self._step():
                self._use(rows)
                self._log, self._notes = Log(), {"variance": 0.0, "not_a_number": 0.0}
                self._draw_from_prior()
                self._begin()
        return self.resume()

    def _draw_from_prior(self, first_step: int = 0) -> None:
        self._tuner.reset()
        self._cloud.clear()
        self._cloud.steps = first_step
        self._mover.draw_prior()
        self._cloud.weigh_by("drawing from the prior (is log_prior finite there?)", self._cloud.likelihood)

    @abstractmethod
    def _begin(self) -> None:
        """Whatever else the first population needs."""

    def resume(self) -> SamplerResult:
        """Finish a run that was interrupted or loaded."""
        if self._rows is None:
            raise OptionError("there is nothing to resume; call run()")
        self._require_whole()
        with self._running(self._remaining(), self._unit) as reached:
            while self._remaining() != 0 and not self._cloud.dead:
                before = len(self._log)
                with self._step():
                    self._advance()
                reached(len(self._log) - before)
        if self._cloud.dead:
            warn(f"at {self._unit} {max(len(self._log) - 1, 0)}, {VANISHED}")
        self._warn_of_rejections()
        result = self._result()
        warn_of_nan_in(result, self._unit)
        return result

    @abstractmethod
    def _remaining(self) -> int | None:
        """Steps left, or None if some are but their number is unknown."""

    @abstractmethod
    def _advance(self) -> None:
        """Take one or more steps, and log a line for each."""

    def _line(self, level: float, increment: float) -> np.ndarray:
        line = np.concatenate([[level, 0, np.nan], self._cloud.report])
        line[REPORT + INCREMENT], line[REPORT + RESAMPLE] = increment, 0
        return line

    def _move(self, steps: int, **target: Any) -> None:
        self._mover.move(steps, chains=self._chains, **target)

    def _resample(self) -> None:
        self._cloud.resample(self._chains)

    def _rejuvenate(self, line: np.ndarray, resample: bool, **target: Any) -> None:
        """Resample if asked, move, and bring `line` up to date."""
        cloud, tuner, moves = self._cloud, self._tuner, self._settings["moves"]
        if self._chains:
            self._notes["variance"] += self._chain_variances()[0]
            moves, resample = cloud.n // self._chains - 1, True
        if moves:
            tuner.measure()
        binary = moves and tuner.proposal == "binary"
        if binary and self._chains:
            raise OptionError("proposal='binary' cannot be waste-free")
        if resample or binary:
            self._resample()
        if binary:
            tuner.fit_logistic()
        totals = np.zeros(len(Tally))
        # One launch is enough unless the moves turn out less mobile than at the last stage.
        for attempt in range(2 if moves == "auto" else int(moves > 0)):
            tuner.arm()
            steps = tuner.steps_needed(totals) if moves == "auto" else moves
            if attempt == 0 or steps > 0.3 * line[MOVES]:
                self._move(steps, **target)
                totals += tuner.learn()
                line[MOVES] += steps
        self._notes["not_a_number"] += totals[NOT_A_NUMBER]
        line[ACCEPTANCE] = totals[ACCEPTED] / totals[TRIED] if moves else np.nan
        line[REPORT + RESAMPLE] = resample or binary
        cloud.observe(f"{self._unit} {len(self._log)}")
        line[REPORT + MOMENTS :] = cloud.report[MOMENTS:]

    def _chain_variances(self) -> np.ndarray:
        return self._cloud.operations.chain_variances(self._chains, self._cloud.means[: self._cloud.words])

    def _result(self, **values: Any) -> SamplerResult:
        cloud, log = self._cloud, self._log.values
        if self._chains and not cloud.dead:
            # Dau and Chopin (2022): the chains are nearly independent, so their spread gives the error.
            variances = self._chain_variances()
            errors = np.full((len(log), cloud.words), np.nan)
            errors[-1] = np.sqrt(variances[1:])
            values |= {
                "log_evidence_se": float(np.sqrt(self._notes["variance"] + variances[0])),
                "mean_se": cloud.struct.split(errors),
            }
        monitors = storing.split_monitors(cloud.monitors, log[:, REPORT + MOMENTS :: 2][:, cloud.first_monitor :])
        moved = {"moves": log[:, MOVES].astype(int), "acceptance": log[:, ACCEPTANCE], "monitors": monitors}
        values = {**cloud_summaries(cloud, log[:, REPORT:]), **moved, "extras": {}, "unit": self._unit, **values}
        if "snapshot" not in values:
            values["snapshot"] = self._snapshot(cloud.population, cloud.struct, cloud.operations.side, cloud.n)
        return SamplerResult(self._description(), self._context.profile, **values)

    def _state(self) -> dict[str, Any]:
        if self._rows is None:
            raise OptionError("there is nothing to save; call run() first")
        parts = {"cloud": self._cloud.state(), "tuner": self._tuner.state()}
        return {"rows": vars(self._rows), "log": self._log.values, "notes": self._notes, **parts}

    def _restore(self, state: dict[str, Any]) -> None:
        self._use(Rows(**state["rows"]))
        self._log, self._notes = Log(state["log"]), state["notes"]
        self._cloud.restore(state["cloud"])
        self._tuner.restore(state["tuner"])
