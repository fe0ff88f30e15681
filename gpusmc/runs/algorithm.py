"""What every algorithm shares: its options, checkpoints, and the snapshots that results read from."""

import contextlib
import copy
import functools
import inspect
import math
import os
import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self, Unpack

from gpusmc import checks
from gpusmc.backends.context import Context, DeviceOptions
from gpusmc.errors import DataError, OptionError
from gpusmc.io import checkpoints
from gpusmc.io.export import as_json
from gpusmc.io.rows import PanelRows, Rows
from gpusmc.language.model import Definition, Model, definition_of
from gpusmc.language.structs import Struct
from gpusmc.population.population import Population
from gpusmc.population.ranks import Ranks
from gpusmc.process import Lock
from gpusmc.results.base import Result
from gpusmc.results.snapshots import DeviceSnapshot
from gpusmc.runs.notices import Notices
from gpusmc.runs.pacing import NOTHING, Uninterrupted, running, timed
from gpusmc.version import __version__


class Options(DeviceOptions, total=False):
    """The keywords that every algorithm takes."""

    comm: Any
    share: float
    checkpoint: str | os.PathLike[str] | None
    checkpoint_every: float


ModelLike = Model | str | os.PathLike[str]


def checked_monitors(monitors: Any) -> dict[str, int]:
    """A name, names, or a mapping from names to how many numbers each function writes."""
    if isinstance(monitors, str):
        monitors = [monitors]
    if not isinstance(monitors, Mapping):
        monitors = dict.fromkeys(monitors or (), 1)
    return {name: checks.count(f"the size of {name}", size, 1, 256) for name, size in monitors.items()}


def describe(algorithm: str, model: Definition, context: Context, settings: Mapping[str, Any]) -> dict[str, Any]:
    identity = {"algorithm": algorithm, "version": __version__, "model": model.path.name, "model_hash": model.hash}
    return {**identity, **context.description(), "options": dict(settings)}


def _one_thread_at_a_time(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def locked(self: "Algorithm", *arguments: Any, **keywords: Any) -> Any:
        with self._lock.held:
            return method(self, *arguments, **keywords)

    return locked


def _rebuilt(
    kind: type["Algorithm"], model: Definition, options: dict[str, Any], state: Any, extra: Any
) -> "Algorithm":
    algorithm = kind(model, **options)  # type: ignore[arg-type]
    algorithm._take_up(state, extra)
    return algorithm


class Algorithm(ABC):
    """Threads that share one take turns. It can be pickled and copied, and the copy goes on as it would."""

    _kinds: ClassVar[dict[str, type["Algorithm"]]] = {}
    _rows: Any = None  # all the data so far
    _save_on_return = True

    def __init_subclass__(cls) -> None:
        Algorithm._kinds.setdefault(cls.__name__, cls)
        for name, method in vars(cls).items():
            if inspect.isfunction(method) and not name.startswith("_"):
                setattr(cls, name, _one_thread_at_a_time(method))

    def __init__(self, model: ModelLike, settings: dict[str, Any], **options: Unpack[Options]) -> None:
        """`settings` are the arguments that would construct this algorithm again."""
        for name in options:
            checks.choice("option", name, [*settings, *Options.__annotations__])
        given: dict[str, Any] = dict(options)
        self._lock = Lock()
        comm, share = given.pop("comm", None), given.pop("share", 1.0)
        self._ranks = None if comm is None else Ranks(comm, share)
        self._checkpoint = given.pop("checkpoint", None)
        self._checkpoint_every = checks.number("checkpoint_every", given.pop("checkpoint_every", 60), 0)
        if self._checkpoint is not None and not os.path.isdir(os.path.dirname(os.path.abspath(self._checkpoint))):
            raise OptionError(f"the folder of the checkpoint {self._checkpoint} does not exist")
        self._settings, self._saved_at = settings, time.monotonic()
        self._snapshots: weakref.WeakSet[DeviceSnapshot] = weakref.WeakSet()
        self._whole = True  # whether host and device agree, so that the run can be saved
        with self._together():
            self._model = self._first_model = definition_of(model)  # they differ once an update changes a table
            self._context = Context(
                self._ranks.turn if self._ranks else 0, settings.get("n_states") or settings.get("n", 0), **given
            )
            if ranks := self._ranks:
                self._agree(ranks, seeded=given.get("seed") is not None)

    def _agree(self, ranks: Ranks, *, seeded: bool) -> None:
        context = self._context
        context.seed = context.seed if seeded else ranks.comm.bcast(context.seed)
        context.progress = context.progress if ranks.rank == 0 else False
        alike = (self._model.hash, as_json(self._settings), context.seed, context.precision, context.target[1:])
        ranks.agree("model, options, seed, precision or kind of device", alike)

    def _twin(self, seed: int | None) -> Self:
        """A shallow copy with its own settings, results and, if given, seed. It writes no checkpoints."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _lock=Lock())
        other._context, other._settings = self._context.reseeded(seed), dict(self._settings)
        other._snapshots, other._checkpoint = weakref.WeakSet(), None
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        if self._ranks:
            raise OptionError("a run over ranks cannot be pickled or copied; use save() and gpusmc.load")
        context = self._context
        placement: dict[str, Any] = {
            "device": context.device,
            "progress": context.progress,
            "profile": bool(context.profile),
        }
        placement |= {"checkpoint": self._checkpoint, "checkpoint_every": self._checkpoint_every}
        with self._lock.held:
            options = {**self._stored_settings(), **context.description(), **placement}
            state = copy.deepcopy(self._state()) if self._whole and self._has_begun() else None
            return _rebuilt, (type(self), self._first_model, options, state, self._unstored())

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def _has_begun(self) -> bool:
        return self._rows is not None

    def _unstored(self) -> Any:
        """What a pickle keeps and a checkpoint cannot."""
        return None

    def _take_up(self, state: dict[str, Any] | None, unstored: Any) -> None:
        if state is not None:
            self._restore(state)

    def _placement(self) -> dict[str, Any]:
        """The keywords that spread another algorithm over the same ranks."""
        return {"comm": self._ranks.comm, "share": self._ranks.shares[self._ranks.rank]} if self._ranks else {}

    def _together(self) -> contextlib.AbstractContextManager[None]:
        return self._ranks.together() if self._ranks else NOTHING

    def _description(self) -> dict[str, Any]:
        return describe(type(self).__name__, self._first_model, self._context, self._stored_settings())

    def _stored_settings(self) -> dict[str, Any]:
        """The arguments that would construct it again."""
        return self._settings

    def _snapshot(self, population: Population, struct: Struct, row: int, count: int | None) -> DeviceSnapshot:
        snapshot = DeviceSnapshot(population, struct, row, count, self._lock)
        self._snapshots.add(snapshot)
        return snapshot

    def _release(self, last_row: float = math.inf) -> None:
        """Before the particles change, up to this row, results that are still in use fetch theirs."""
        for snapshot in list(self._snapshots):
            snapshot.is_current = False
            if last_row > snapshot.lasts_until:
                snapshot.detach()
                self._snapshots.discard(snapshot)

    @contextlib.contextmanager
    def _running(self, total: float | None, unit: str, last_row: float = math.inf) -> Iterator[Any]:
        """Yield a function to call at each point where the run could be resumed."""
        self._release(last_row)
        notices = None if self._checkpoint is None else Notices(self._ranks)
        with (
            self._together(),
            notices.listening() if notices else NOTHING,
            running(self._context, total, unit) as advance,
        ):

            def reached(done: float) -> None:
                advance(done)
                if notices and notices.calls_for_saving(time.monotonic() - self._saved_at >= self._checkpoint_every):
                    self.save(self._checkpoint)
                    notices.answer()

            try:
                yield reached
            except KeyboardInterrupt:
                if self._checkpoint is not None and self._whole and not self._ranks:
                    self.save(self._checkpoint)
                raise
            if self._checkpoint is not None and self._save_on_return:
                self.save(self._checkpoint)

    def _step(self) -> "_Step":
        """A piece of work that Ctrl-C does not cut in two."""
        return _Step(self)

    def _timed(self) -> contextlib.AbstractContextManager[Any]:
        """Count work that comes before the main loop in the profile."""
        return timed(self._context)

    def _require_whole(self) -> None:
        if not self._whole:
            raise OptionError("this run stopped in the middle of a step, so it cannot go on; call run() again")

    @_one_thread_at_a_time
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint that `gpusmc.load` can resume. Under MPI every rank must call this."""
        self._require_whole()
        with self._together():
            state = self._state()
            if self._ranks and self._ranks.size > 1:
                checkpoints.write_over_ranks(path, self._description(), state, self._ranks.comm)
            else:
                checkpoints.write(path, self._description(), state)
        self._saved_at = time.monotonic()

    @abstractmethod
    def resume(self) -> Result:
        """Finish a run that was interrupted or loaded, and return its result."""

    @abstractmethod
    def _state(self) -> dict[str, Any]: ...

    @abstractmethod
    def _restore(self, state: dict[str, Any]) -> None: ...


class _Step(Uninterrupted):
    def __init__(self, algorithm: Algorithm) -> None:
        self.algorithm = algorithm

    def __enter__(self) -> None:
        super().__enter__()
        self.algorithm._whole = False

    def __exit__(self, failure: Any, *rest: Any) -> None:
        self.algorithm._whole = failure is None
        super().__exit__(failure, *rest)


def settings_in(algorithm: Algorithm) -> dict[str, Any]:
    """Its description, and beside that each of its options."""
    return algorithm._description() | algorithm._stored_settings()


def rows_in(algorithm: Algorithm) -> Rows | PanelRows:
    """The data of an algorithm that has run."""
    assert algorithm._rows is not None
    rows: Rows | PanelRows = algorithm._rows
    return rows


def load(path: str | os.PathLike[str], model: ModelLike, **options: Any) -> Any:
    """Rebuild the algorithm that wrote a checkpoint; go on with its `update` or `resume`.

    Args:
        path: from an algorithm's `save`, or its `checkpoint`.
        model: the one that it ran.
        **options: `device`, `progress`, `profile`, `comm`, `share`, `checkpoint` and `checkpoint_every`.
    """
    description, state = checkpoints.read(path)
    model = model if isinstance(model, Model) else Model(model)
    if model.hash not in (description["model_hash"], state.get("latest_model_hash")):
        raise checkpoints.changed_model(path, description)
    if description["algorithm"] not in Algorithm._kinds:
        raise DataError(f"{path} was written by {description['algorithm']!r}, which this version does not have")
    for name in options:
        checks.choice(
            "option", name, ["device", "progress", "profile", "comm", "share", "checkpoint", "checkpoint_every"]
        )
    fixed = {name: description[name] for name in ("seed", "precision", "generator")}
    algorithm = Algorithm._kinds[description["algorithm"]](model, **description["options"], **fixed, **options)
    with algorithm._together():
        algorithm._restore(state)
    return algorithm
