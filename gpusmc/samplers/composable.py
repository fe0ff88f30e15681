"""A sampler that users compose from their own pieces, after vSMC (Zhou, 2015)."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import NumericalError, OptionError, held_warnings, warn
from gpusmc.io.rows import Rows
from gpusmc.io.series import read_rows
from gpusmc.population import storing
from gpusmc.population.failures import VANISHED
from gpusmc.population.records import ESS, INCREMENT, MOMENTS, RESAMPLE
from gpusmc.population.schemes import scheme_name
from gpusmc.results.base import elements
from gpusmc.results.populations import SamplerResult
from gpusmc.results.posteriors import conclude
from gpusmc.runs.algorithm import ModelLike, Options
from gpusmc.runs.parameters import free_words, single_values
from gpusmc.runs.rows import DeviceRows
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.arms import ACCEPTED, NOT_A_NUMBER, TRIED, Arm, Kind, Target
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.moves.mixing import Mixer
from gpusmc.samplers.moves.tuning import built_in
from gpusmc.samplers.parameter_sampler import cloud_summaries, warn_of_nan_in
from gpusmc.samplers.predictive import RowScorer
from gpusmc.samplers.steering import Steering

Piece = str | Callable[["Sampler"], Any]
MOMENTS_OF_A_STEP = ("move", "resample", "end")
_PROGRESS = ("iteration", "temperature", "_target", "_increment", "_stale")


@dataclass
class _Monitor:
    piece: Piece
    size: int
    when: str
    record_only: bool
    values: list[np.ndarray] = field(default_factory=list)


def _name_of(piece: Piece) -> str:
    if not isinstance(piece, str) and not callable(piece):
        raise OptionError(f"a piece is the name of a C function or a Python callable, not {piece!r}")
    return piece if isinstance(piece, str) else getattr(piece, "__name__", "callable")


class Sampler(Steering):
    """A sampler made of your own pieces. Each iteration runs the moves, resamples if need be, and runs the MCMC
    moves.

    The particles are the model's State, or its Params if it has none. A piece is the name of a C function in the model,
    or a callable that is given this sampler. Add them with `init`, `move`, `mcmc` and `monitor`.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the number of particles.
        data: a row for each iteration; or all the data of a static model.
        params: values in place of the model's defaults.
        resampling: a scheme's name, or a callable `(weights, n, generator)` that returns ancestors.
        ess_threshold: resample when the effective sample size falls below this share of `n`.
        **options: those of every algorithm, such as `seed`, `precision` and `device`; see `ParticleFilter`.

    Example:
        sampler = gpusmc.Sampler("regression.cl", 10_000, data="data.csv")
        sampler.move(lambda s: s.temper(s.iteration / 20)).mcmc("auto", steps=5)
        print(sampler.iterate(20).log_evidence)
    """

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        data: Any = None,
        params: Mapping[str, Any] | None = None,
        resampling: str | Callable[[np.ndarray, int, np.random.Generator], Any] = "systematic",
        ess_threshold: float = 0.5,
        **options: Unpack[Options],
    ) -> None:
        settings = {
            "n": checks.count("n", n),
            "params": dict(params or {}),
            "ess_threshold": checks.number("ess_threshold", ess_threshold, 0, 1),
            "resampling": resampling if callable(resampling) else scheme_name(resampling, fixed_size=True),
        }
        super().__init__(model, settings, **options)
        if self._ranks and callable(resampling):
            raise OptionError("a resampling scheme of your own needs the whole population on one process")
        self._rows = None if data is None else read_rows(self._model, data)
        if self._rows:
            checks.unused("a Sampler, whose pieces run once a row", max_step=self._rows.max_step is not None)
        self._values = single_values(self._model, params, () if self._model.state else self._model.params.named)
        self._queues: dict[str, list[tuple[Piece, int]]] = {"init": [], "move": [], "mcmc": []}
        self._monitors: dict[str, _Monitor] = {}
        self._built: Cloud | None = None
        self._pending: dict[str, Any] | None = None
        self._target = -1
        self.iteration, self.temperature = -1, 0.0

    def _add(self, queue: str, piece: Piece, steps: int = 1) -> Self:
        if self._built:
            raise OptionError("pieces must be added before initialize()")
        if _name_of(piece) == piece and not (
            queue == "mcmc" and piece in built_in(self._model) and not self._model.state
        ):
            self._model.call(_name_of(piece))
        self._queues[queue].append((piece, checks.count("steps", steps)))
        return self

    def init(self, piece: Piece) -> Self:
        """Add an initialiser. It may return a log-weight."""
        return self._add("init", piece)

    def move(self, piece: Piece) -> Self:
        """Add a move, which runs before resampling. It may return what to add to the log-weight."""
        return self._add("move", piece)

    def mcmc(self, piece: Piece, steps: int = 1) -> Self:
        """Add an MCMC move, which runs `steps` times after resampling and leaves the weights alone."""
        return self._add("mcmc", piece, steps)

    def monitor(
        self, piece: Piece, size: int = 1, *, name: str | None = None, when: str = "end", record_only: bool = False
    ) -> Self:
        """Record the weighted mean of `size` numbers a particle; or, if `record_only`, whatever a callable returns."""
        name = name or _name_of(piece)
        if self._built or name in self._monitors or (record_only and isinstance(piece, str)):
            raise OptionError(
                "a monitor needs a new name, must be added before initialize(), and must be a callable if record_only"
            )
        if isinstance(piece, str):
            self._model.call(piece, "out")
        self._monitors[name] = _Monitor(
            piece, checks.count("size", size, 1, 256), checks.choice("moment", when, MOMENTS_OF_A_STEP), record_only
        )
        return self

    def _is_proposal(self, piece: Piece) -> bool:
        """For a static model the library does the Metropolis test, given a function that returns a real."""
        return (
            isinstance(piece, str)
            and not self._model.state
            and (piece in built_in(self._model) or self._model.functions[piece].returns not in ("void", "int"))
        )

    def _build(self, n: int) -> None:
        model, context, resampling = self._model, self._context, self._settings["resampling"]
        monitors = {
            monitor.piece: monitor.size for monitor in self._monitors.values() if isinstance(monitor.piece, str)
        }
        layout: dict[str, Any] = {
            "monitors": monitors,
            "resampling": "systematic" if callable(resampling) else resampling,
            "ranks": self._ranks,
            "has_rows": self._rows is not None,
            "pinned": []
            if model.state
            else [k for k, word in enumerate(model.params.words) if word.field in self._settings["params"]],
        }
        self._built = cloud = Cloud(context, model, model.state or model.params, n, **layout)
        self._mover: Mover | None = None
        self._has_complained = False
        self._mixers: dict[str, Mixer] = {}
        rows: Rows | None = self._rows or (None if model.reads_data else read_rows(model, np.zeros(1)))
        self._uploaded = rows and DeviceRows(context, model, rows)
        if self._uploaded:
            cloud.shared |= {name: self._uploaded.arguments[name] for name in ("records", "record_pitch")}
        self.set_params()

    @property
    def _cloud(self) -> Cloud:
        if self._pending is not None:
            state, self._pending = self._pending, None
            self._adopt(state)
        if self._built is None:
            raise OptionError("call initialize() first")
        return self._built

    def _scorer(self) -> Mover:
        """The static model's kernels, with every particle's prior and likelihood up to date."""
        model, cloud = self._model, self._cloud
        if model.state or not self._uploaded:
            raise OptionError(
                "tempering and Metropolis proposals need a static model, and its data as Sampler(..., data=)"
            )
        if self._mover is None:
            model.require("tempering", "log_prior", "log_likelihood")
            self._proposals = [
                str(piece)
                for piece, _ in self._queues["mcmc"]
                if self._is_proposal(piece) and piece not in built_in(self._model)
            ]
            binary = any(piece == "binary" for piece, _ in self._queues["mcmc"])
            self._mover = Mover(
                cloud,
                free_words(model, self._settings["params"]),
                self._values,
                proposals=self._proposals,
                binary=binary,
            )
            self._mover.use_rows(self._uploaded)
        if self._stale:
            self._mover.score(self._uploaded.count)
            self._stale = False
        return self._mover

    def _apply(self, name: str) -> None:
        cloud, function = self._cloud, self._model.functions[name]
        # A static model's single row stands for all its data.
        by_row = self._model.state or (len(self._rows or ()) > 1 and self._model.reads("Data", name) - {"t"})
        if self._rows and by_row and "Data*" in function.parameters:
            if self.iteration >= len(self._rows):
                raise OptionError(f"{name} reads row {self.iteration}, and the data have {len(self._rows)} rows")
            cloud.shared["record"] = self.iteration
        cloud.shared |= {"iteration": self.iteration, "temperature": self.temperature}
        cloud.apply(name)

    def _run_moves(self, queue: str) -> None:
        for piece, _ in self._queues[queue]:
            if self._cloud.dead:
                return
            if isinstance(piece, str):
                self._apply(piece)
                self._stale = True
                self._weighed(self._cloud.weigh_by(f"{self._where}, in {piece}", self._cloud.result))
            elif (increments := piece(self)) is not None:
                self.add_log_weights(increments)

    def _run_mcmc(self, piece: Piece, steps: int) -> float:
        """Return the number of acceptances."""
        cloud = self._cloud
        if not isinstance(piece, str):
            return sum(float(np.sum(piece(self) or 0)) for _ in range(steps))
        if not self._is_proposal(piece):
            accepted = 0.0
            for _ in range(steps):
                self._apply(piece)
                accepted += cloud.total(cloud.result)
            if np.isnan(accepted):
                raise NumericalError(f"{self._where}: {piece} drew from a distribution with impossible parameters")
            self._stale = True
            return accepted
        mover, target = self._scorer(), Target(self._uploaded.count if self._uploaded else 0, self.temperature)
        if piece in built_in(self._model):
            mixer = self._mixers[piece] = self._mixers.get(piece) or Mixer(mover, piece)
            cloud.weigh(self._where)
            if (complaint := mixer.measure(target)) and not self._has_complained:
                self._has_complained = True
                warn(complaint)
            tallies = mixer.take_steps(steps, target).totals
        else:
            mover.set_shapes()
            mover.set_arms([Arm(Kind.OWN_FUNCTION + self._proposals.index(piece))])
            mover.move(steps, target)
            tallies = mover.read_tallies()[0]
        if tallies[NOT_A_NUMBER]:
            warn(
                f"{self._where}: {tallies[NOT_A_NUMBER] / tallies[TRIED]:.2%} of the proposals by {piece} "
                "were rejected as NaN or +inf"
            )
        return float(tallies[ACCEPTED])

    def _watch(self, when: str) -> None:
        cloud, due = self._cloud, [monitor for monitor in self._monitors.values() if monitor.when == when]
        for monitor in due:
            if isinstance(monitor.piece, str):
                self._apply(monitor.piece)
        if due or when == "end":
            self._weighed(cloud.weigh(self._where) if not cloud.dead else 0)
        for monitor in due:
            if isinstance(monitor.piece, str):
                value = storing.split_monitors(cloud.monitors, cloud.means[cloud.first_monitor :])[monitor.piece]
            elif monitor.record_only:
                value = np.array(monitor.piece(self))
            else:
                value = np.tensordot(self.weights, monitor.piece(self), 1)
                value = self._ranks.joined(value[None]).sum(axis=0) if self._ranks else value
            monitor.values.append(value)

    def _iterate(self, queue: str) -> None:
        cloud, threshold = self._cloud, self._settings["ess_threshold"]
        self._run_moves(queue)
        ess = cloud.ess
        self._watch("move")
        resample = not cloud.dead and (threshold == 1 or ess < threshold * cloud.n)
        if resample:
            self.resample()
        self._watch("resample")
        accepted = [
            self._run_mcmc(*entry) if queue == "move" and not cloud.dead else 0 for entry in self._queues["mcmc"]
        ]
        self._watch("end")
        line = np.concatenate([cloud.report[: MOMENTS + 2 * cloud.words], [cloud.n, self.temperature], accepted])
        line[[INCREMENT, ESS, RESAMPLE]], self._increment = (self._increment, ess, resample), 0.0
        self._lines.append(line)
        if cloud.dead:
            warn(f"at {self._where}, {VANISHED}")

    def initialize(self) -> Self:
        """Start afresh, as iteration 0. A static model with no initialiser draws from its prior."""
        if not self._queues["init"]:
            self._model.require("a Sampler with no init()", "init" if self._model.state else "sample_prior")
            single_values(self._model, self._settings["params"], () if self._model.state else self._model.estimated)
            self._queues["init"] = [("init" if self._model.state else "sample_prior", 1)]
        with self._running(None, "iteration"), self._step():
            self._pending = None
            self._build(self._settings["n"])
            self.iteration, self.temperature, self._target, self._increment, self._stale = 0, 0.0, 0, 0.0, True
            self._lines: list[np.ndarray] = []
            for monitor in self._monitors.values():
                monitor.values = []
            self._cloud.clear()
            if not self._model.state:
                self.particles = self._model.params.split(self._values)
            self._cloud.weigh(self._where)
            self._iterate("init")
        return self

    def iterate(self, count: int = 1) -> SamplerResult:
        """Run further iterations. The result covers all of them, from 0."""
        count = checks.count("count", count, 0)
        if self.iteration < 0:
            self.initialize()
        _ = self._cloud  # a loaded or cloned state is taken up first
        self._target = self.iteration + count
        return self.resume()

    def resume(self) -> SamplerResult:
        """Finish the iterations that were asked for. After `load`, add the same pieces again first."""
        self._require_whole()
        cloud = self._cloud
        with self._running(self._target - self.iteration, "iteration") as reached:
            while self.iteration < self._target and not cloud.dead:
                with self._step():
                    self.iteration += 1
                    self._iterate("move")
                reached(1)
        with self._together(), held_warnings() as messages:
            result = self._result()
            warn_of_nan_in(result, "iteration")
        rows = None if self._model.state else self._rows
        conclude(result, RowScorer(self._context, self._model, rows, self._values) if rows else None, messages)
        return result

    def _result(self) -> SamplerResult:
        cloud, lines, queue = self._cloud, np.array(self._lines), self._queues["mcmc"]
        reports, (sizes, temperatures, *counts) = np.split(lines.T, [MOMENTS + 2 * cloud.words])
        names = [_name_of(piece) for piece, _ in queue]
        labels = [name if names.count(name) == 1 else f"{name}_{k}" for k, name in enumerate(names)]
        accepted = {label: count.astype(np.int64) for label, count in zip(labels, counts, strict=True)}
        moves = sum(steps for _, steps in queue) * (np.arange(len(lines)) > 0)
        return SamplerResult(
            self._description(),
            self._context.profile,
            self._snapshot(cloud.population, cloud.struct, cloud.operations.side, cloud.n),
            **cloud_summaries(cloud, reports.T),
            monitors={name: np.array(monitor.values) for name, monitor in self._monitors.items()},
            log_evidence_se=float(np.sqrt(cloud.evidence_variance)),
            moves=moves,
            acceptance=np.sum(counts, axis=0) / np.where(moves, moves * sizes, np.nan),
            accepted=accepted,
            extras={"size": sizes.astype(int)} | elements(accepted, 1, "accepted_"),
            temperatures=temperatures if temperatures.any() else None,
            unit="iteration",
        )

    def clone(self, *, seed: int | None = None) -> "Sampler":
        """A copy that goes on alone: with the same random numbers, or with those of another seed."""
        if self._ranks:
            raise OptionError("cloning needs the whole population on one process")
        state, other = self._state() if self.iteration >= 0 else None, self._twin(seed)
        other._queues = {name: list(queue) for name, queue in self._queues.items()}
        other._monitors = {name: copy.copy(monitor) for name, monitor in self._monitors.items()}
        other._built, other._pending = None, copy.deepcopy(state)
        return other

    def _has_begun(self) -> bool:
        return self.iteration >= 0

    def _unstored(self) -> Any:
        return self._queues, self._monitors, self._rows

    def _take_up(self, state: dict[str, Any] | None, unstored: Any) -> None:
        self._queues, self._monitors, self._rows = unstored
        super()._take_up(state, None)

    def _pieces(self) -> list[Any]:
        queues = [[_name_of(piece) for piece, _ in self._queues[queue]] for queue in ("move", "mcmc")]
        return [*queues, list(self._monitors)]

    def _state(self) -> dict[str, Any]:
        if self._pending is not None:
            return self._pending
        return {
            "cloud": self._cloud.state(),
            "n": self.n,
            "lines": np.array(self._lines),
            "pieces": self._pieces(),
            "monitors": {str(k): np.array(monitor.values) for k, monitor in enumerate(self._monitors.values())},
            "tuners": {name: mixer.state() for name, mixer in self._mixers.items()},
            "rows": self._rows and vars(self._rows),
            **{name: getattr(self, name) for name in _PROGRESS},
        }

    def _restore(self, state: dict[str, Any]) -> None:
        # Callables cannot be stored, so the rest waits until the pieces have been added again.
        self._pending, self.iteration = state, state["iteration"]
        self._rows = state["rows"] and Rows(**state["rows"])

    def _adopt(self, state: dict[str, Any]) -> None:
        if self._pieces() != state["pieces"]:
            self._pending = state
            raise OptionError(f"add the stored run's moves, MCMC moves and monitors again first: {state['pieces']}")
        self._build(state["n"])
        self._cloud.restore(state["cloud"])
        self._lines = list(state["lines"])
        vars(self).update({name: state[name] for name in _PROGRESS})
        for place, monitor in enumerate(self._monitors.values()):
            monitor.values = list(state["monitors"][str(place)])
        for name, stored in state["tuners"].items():
            self._mixers[name] = Mixer(self._scorer(), name)
            self._mixers[name].restore(stored)
