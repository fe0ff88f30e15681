"""What the SMC samplers over parameters share: a cloud from the prior, resample-move, and the result."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Self, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.backends.streams import HostUse, on_host
from gpusmc.errors import OptionError, held_warnings, warn
from gpusmc.io.rows import Rows
from gpusmc.io.shares import Private, in_memory
from gpusmc.population import storing
from gpusmc.population.failures import VANISHED, warn_of_nan
from gpusmc.population.records import ESS, INCREMENT, MOMENTS, RESAMPLE
from gpusmc.population.schemes import scheme_name
from gpusmc.results.populations import SamplerResult, summaries
from gpusmc.results.posteriors import conclude
from gpusmc.runs.algorithm import ModelLike, Options, checked_monitors
from gpusmc.runs.log import Log
from gpusmc.samplers import diagnostics
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.estimation import Estimation
from gpusmc.samplers.moves.arms import NOT_A_NUMBER, Target
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.moves.mixing import Metropolis, Mixer, Mixing
from gpusmc.samplers.moves.tuning import own_proposals
from gpusmc.samplers.prior_check import prior_mismatch
from gpusmc.samplers.replicates import stack, warn_of_replicates
from gpusmc.samplers.windows import ChainWindow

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
    replicates: int | None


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


def warn_of_nan_in(result: SamplerResult, unit: str, *, from_prior: bool = False) -> None:
    """The early moments of a run `from_prior` may overflow, if that is vague, and do no harm."""
    alive = np.isfinite(result.log_evidence_steps)
    lasting = [name for name, values in result.mean.items() if not from_prior or np.isnan(values[-1:]).any()]
    named = {f"the mean of {name}": result.mean[name] for name in lasting}
    named |= {f"the monitor {name}": values for name, values in result.monitors.items() if values.dtype.kind == "f"}
    warn_of_nan({name: values[alive] for name, values in named.items() if len(values) == len(alive)}, unit)


class ParameterSampler(Estimation):
    """With `replicates`, it holds that many samplers of other seeds, and runs them in turn.

    Ranks share out the replicates if there are enough, and else each replicate's particles.
    """

    _unit, _shares_replicates = "stage", False
    _if_collapsed = "Use more particles"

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
        moves, replicates = given.pop("moves", "auto"), given.pop("replicates", None)
        # Those that use it take it by name. The others have accepted it since the first release.
        checks.unused(type(self).__name__, waste_free=bool(given.pop("waste_free", False)))
        settings |= {
            "n": checks.count("n", n),
            "params": given.pop("params", None),
            "resampling": scheme_name(given.pop("resampling", "systematic"), fixed_size=True),
            "ess_threshold": checks.number("ess_threshold", given.pop("ess_threshold", 0.5), 0, 1),
            "moves": moves if moves == "auto" else checks.count("moves ('auto' or a number)", moves, 0, 100_000),
            "proposal": given.pop("proposal", "auto"),
            "blocks": given.pop("blocks", None),
            "monitors": checked_monitors(given.pop("monitors", None)),
            "replicates": None if replicates is None else checks.count("replicates", replicates, 1, 10_000),
        }
        self._chains = settings["n"] // length if (length := chain_length(waste_free, settings["n"])) else 0
        checks.unused("waste_free, which sets their number", moves=bool(self._chains) and moves != "auto")
        super().__init__(model, settings, **given)
        self._replicates: list[Self] = []
        with self._together():
            if self._chains and settings["resampling"] == "killing":
                raise OptionError("a waste-free sampler cannot resample by killing")
            self._choose_estimated()
            if replicates:
                self._replicate(given)
                return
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
            self._mover = Mover(self._cloud, self._free, self._pinned, proposals=proposals, binary=binary)
            self._mixer = Mixer(self._mover, settings["proposal"], settings["blocks"], self._own_metropolis())

    def _own_metropolis(self) -> Metropolis | None:
        return None

    def _replicate(self, options: dict[str, Any]) -> None:
        context, settings = self._context, self._settings
        shared = {"replicates": None, "checkpoint": None, "progress": False, "profile": context.profile or False}
        arguments = settings | options | shared | {"device": context.device, "precision": context.precision}
        kind: Any = type(self)
        seeds, ranks = (
            on_host(context.seed, HostUse.REPLICATE_SEEDS).integers(2**53, size=settings["replicates"]),
            self._ranks,
        )
        self._own = slice(0, len(seeds))
        if ranks and len(seeds) >= ranks.size > 1:
            self._own, self._shares_replicates = ranks.own(ranks.bounds(len(seeds), "replicates")), True
            arguments |= {"comm": None}
        for seed in seeds[self._own]:
            with held_warnings():  # this one has given them
                self._replicates.append(kind(self._first_model, **arguments | {"seed": int(seed)}))
            if len(self._replicates) == 1:
                sizes = self._replicates[0]._cloud.population.sizes * 2 * len(seeds[self._own])
                context.check_fits(f"{settings['replicates']:,} replicates", sizes, "Use fewer, or fewer particles.")

    @property
    def _members(self) -> list[Self]:
        return self._replicates or [self]

    def run(self, data: Any = None) -> SamplerResult:
        """Sample from the start. A model with no struct Data needs no data."""
        with self._together():
            rows = self._read(data)
            if self._ranks and self._shares_replicates:
                self._ranks.agree("data", rows.fingerprint())
            with self._timed(), self._step():
                for member in self._members:
                    member._start(rows)
                self._rows = rows
        return self.resume()

    def _start(self, rows: Rows) -> None:
        self._release()
        self._use(rows)
        self._log, self._signs, self._notes = Log(), Log(), {"variance": 0.0, "not_a_number": 0.0}
        self._draw_from_prior()
        self._begin()

    def _draw_from_prior(self, first_step: int = 0) -> None:
        self._mixer.reset()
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
        counts = [member._remaining() for member in self._members]
        with self._running(None if None in counts else sum(filter(None, counts)), self._unit) as reached:
            stages = (steps for member in self._members for steps in member._go_on(self._step))
            for steps in self._in_step(stages):
                reached(steps)
        with self._together(), self._timed():
            judged = [member._judged() for member in self._members]
            if self._ranks and self._shares_replicates:
                judged = [each for part in self._ranks.listed(judged) for each in part]
            results, said = zip(*judged, strict=True)
            result, messages = results[0], said[0]
            if self._replicates:
                result = stack(results, self._description(), self._context.profile)
                with held_warnings() as messages:
                    warn_of_replicates(result, said)
        conclude(result, self._scorer(), messages, self._forecaster())
        return result

    def _in_step(self, stages: Iterator[int]) -> Iterator[int]:
        """Ranks save together, so with a checkpoint those that have ended their replicates keep the others company."""
        if not (self._ranks and self._shares_replicates and self._checkpoint is not None):
            yield from stages
            return
        while self._ranks.summed(np.array([(steps := next(stages, None)) is not None], np.int32)).item():
            yield steps or 0

    def _go_on(self, step: Callable[[], AbstractContextManager[None]]) -> Iterator[int]:
        """To the end, yielding how many lines each `step` has logged."""
        self._release()
        while self._remaining() != 0 and not self._cloud.dead:
            before = len(self._log)
            with step():
                self._advance()
            yield len(self._log) - before

    def _judged(self) -> tuple[SamplerResult, list[str]]:
        """The result, and the reasons to doubt it."""
        with held_warnings() as messages:
            if self._cloud.dead:
                warn(f"at {self._unit} {max(len(self._log) - 1, 0)}, {VANISHED}")
            self._warn_of_rejections()
            result = self._result()
            warn_of_nan_in(result, self._unit, from_prior=True)
            for message in filter(None, (self._notes.get("lost_rank"), prior_mismatch(self._mover))):
                warn(message)
            if not self._cloud.dead:
                labels = [self._model.params.words[word].label for word in self._mover.moving]
                diagnostics.warn_of_mixing(self._telling_signs(), labels, self._if_mixing_poorly())
                diagnostics.warn_of_collapse(self._weighed_ess(), self._cloud.n, self._unit, self._if_collapsed)
                diagnostics.warn_of_error(result.log_evidence_se)
        return result, messages

    def _telling_signs(self) -> np.ndarray:
        return self._signs.values

    def _weighed_ess(self) -> np.ndarray:
        return self._log.values[:, REPORT + ESS]

    def _if_mixing_poorly(self) -> str:
        if self._chains:
            return "Give waste_free a longer chain, or leave it out"
        if (self._settings["moves"], self._settings["proposal"], self._settings["blocks"]) != ("auto", "auto", None):
            return "Leave moves and proposal at 'auto', or give more moves"
        return "Use more particles, declare the parameters' supports, or give a hierarchy its non-centred form"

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

    def _resample(self) -> None:
        self._cloud.resample(self._chains, weighed=True)

    def _rejuvenate(self, line: np.ndarray, resample: bool, target: Target) -> None:
        """Resample if asked, move, and bring `line` up to date."""
        cloud, mixer, moves, ess = self._cloud, self._mixer, self._settings["moves"], self._cloud.ess
        if self._chains:
            self._notes["variance"] += cloud.chain_variances(self._window(), 0)[0]
            moves, resample = cloud.n // self._chains - 1, True
        if moves and (complaint := mixer.measure(target)):
            self._notes.setdefault("lost_rank", complaint)
        binary = moves and mixer.proposal == "binary"
        if binary and self._chains:
            raise OptionError("proposal='binary' cannot be waste-free")
        if resample := bool(resample or binary):
            self._resample()
        if moves:
            if moves == "auto":
                mixing = mixer.mix(target, resampled=resample)
            elif self._chains:
                mixing = self._run_chains(moves, target)
            else:
                mixing = mixer.take_steps(moves, target)
            mixing.drift *= resample  # particles that still have weights are behind their target by design
            self._notes["not_a_number"] += mixing.totals[NOT_A_NUMBER]
            self._signs.extend(diagnostics.signs_of(mixing, ess, self._chains or cloud.n)[None])
            line[MOVES], line[ACCEPTANCE] = line[MOVES] + mixing.steps, mixing.acceptance
        line[REPORT + RESAMPLE] = resample
        cloud.observe(f"{self._unit} {len(self._log)}")
        line[REPORT + MOMENTS :] = cloud.report[MOMENTS:]

    def _window(self) -> ChainWindow:
        return ChainWindow(self._cloud.population, self._chains, self._mover.launcher.batch)

    def _run_chains(self, steps: int, target: Target) -> Mixing:
        cloud, window = self._cloud, self._window()
        window.fetch_starts(cloud.operations.side)
        with cloud.through(window):
            mixing = self._mixer.take_steps(steps, target, window.own)
        window.deliver(cloud.operations.side)
        cloud.families.forget(cloud.operations)
        return mixing

    def _result(self, **values: Any) -> SamplerResult:
        cloud, log, variance = self._cloud, self._log.values, self._cloud.evidence_variance
        if self._chains and not cloud.dead:
            # Dau and Chopin (2022): the chains are nearly independent, so their spread gives the error.
            variances = cloud.chain_variances(self._window(), cloud.words)
            errors = np.full((len(log), cloud.words), np.nan)
            errors[-1] = np.sqrt(variances[1:])
            variance = max(self._notes["variance"] + variances[0], variance)
            values["mean_se"] = cloud.struct.split(errors)
        values.setdefault("log_evidence_se", float(np.sqrt(variance)))
        monitors = storing.split_monitors(cloud.monitors, log[:, REPORT + MOMENTS :: 2][:, cloud.first_monitor :])
        moved = {"moves": log[:, MOVES].astype(int), "acceptance": log[:, ACCEPTANCE], "monitors": monitors}
        values = {**cloud_summaries(cloud, log[:, REPORT:]), **moved, "extras": {}, "unit": self._unit, **values}
        if "snapshot" not in values:
            values["snapshot"] = self._snapshot(cloud.population, cloud.struct, cloud.operations.side, cloud.n)
        return SamplerResult(self._description(), self._context.profile, **values)

    def _state(self) -> dict[str, Any]:
        if self._rows is None:
            raise OptionError("there is nothing to save; call run() first")
        if self._replicates:
            members = {str(place): member._state() for place, member in enumerate(self._replicates, self._own.start)}
            return {"replicates": Private(members) if self._shares_replicates else members}
        return self._own_state()

    def _own_state(self) -> dict[str, Any]:
        assert self._rows
        parts = {"cloud": self._cloud.state(), "tuner": self._mixer.state(), "signs": self._signs.values}
        return {"rows": vars(self._rows), "log": self._log.values, "notes": self._notes, **parts}

    def _restore(self, state: dict[str, Any]) -> None:
        for place, member in enumerate(self._members, self._own.start if self._replicates else 0):
            member._restore_own(in_memory(state["replicates"][str(place)]) if self._replicates else state)
        self._rows = self._members[0]._rows

    def _restore_own(self, state: dict[str, Any]) -> None:
        self._use(Rows(**state["rows"]))
        self._log, self._signs, self._notes = Log(state["log"]), Log(state.get("signs")), state["notes"]
        self._cloud.restore(state["cloud"])
        self._mixer.restore(state["tuner"])
        if "families" not in state["cloud"] and len(self._log):
            reports = self._log.values[:, REPORT:]
            ess = reports[reports[:, RESAMPLE] > 0, ESS]
            self._cloud.families.closed = self._cloud.families.independent = float(np.sum(1 / ess - 1 / self._cloud.n))
