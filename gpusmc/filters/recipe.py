"""What a filter's kernels do, whatever its size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from gpusmc.errors import ModelError, OptionError
from gpusmc.filters import quasi
from gpusmc.language.model import Definition
from gpusmc.language.structs import MOST_WORDS
from gpusmc.population.schemes import SCHEMES, Phase

KINDS = ("bootstrap", "guided", "auxiliary")


class Layout(NamedTuple):
    """A particle's planes: its state, its own parameters, monitors, scores, tangents, and then room to work in."""

    scores: int  # the first of them
    tangents: int  # likewise; the planes before this have their moments taken
    carried: int  # how many a child takes from its parent
    kept: int  # and how many are stored
    planes: int


@dataclass(frozen=True)
class Recipe:
    """The options that are compiled in. Constructing one checks that they suit each other and the model."""

    model: Definition
    kind: str = "bootstrap"
    resampling: str = "systematic"
    threshold: float = 0.5
    quasi: bool = False
    history: bool = False
    conditional: str | None = None  # "plain", or "ancestor" for ancestor sampling
    perturbed: tuple[str, ...] = ()  # the scale on which each parameter word is perturbed
    distributed: bool = False
    monitors: Mapping[str, int] = field(default_factory=dict)
    scored: tuple[int, ...] = ()  # the parameter words whose derivatives the particles carry
    coupled: bool = False  # whether two runs with much the same random numbers must give much the same estimate
    ahead: bool = False  # whether the members are the next steps of one Markov chain
    unweighted: bool = False  # for the block filter, which weights the particles itself

    def __post_init__(self) -> None:
        model = self.model
        model.require_state("a particle filter")
        model.require("a particle filter", "init", "transition", *["log_likelihood"] * (not self.unweighted))
        if self.proposes:
            model.require(f"the {self.kind} filter", "propose", *({"propose_init"} & model.functions.keys()))
        if self.kind == "auxiliary":
            model.require("the auxiliary filter", "log_lookahead")
        if self.quasi and (self.resampling != "systematic" or self.distributed):
            raise OptionError("qmc=True resamples systematically at every row, on one process")
        if self.coupled and self.resampling != "systematic":
            raise OptionError("correlated filters resample systematically at every row")
        if self.scored and self.layout.planes > MOST_WORDS:
            raise OptionError(
                f"the score in {len(self.scored)} parameters needs {self.layout.planes:,} numbers a particle, and the "
                f"limit is {MOST_WORDS:,}; name fewer of them"
            )
        for name in self.monitors:
            model.call(name, out="out")
        for name in ("init", "transition", "propose", "propose_init") if self.quasi else ():
            if draws := model.rejects(name):
                raise ModelError(
                    f"qmc=True needs draws by quantile function, but {name} calls {min(draws)}, which uses rejection"
                )

    @property
    def proposes(self) -> bool:
        """An auxiliary filter with no proposal of its own uses the transition."""
        return self.kind == "guided" or (self.kind == "auxiliary" and "propose" in self.model.functions)

    @property
    def sorts(self) -> bool:
        return self.quasi or self.coupled

    @cached_property
    def layout(self) -> Layout:
        state, count = len(self.model.state.words), len(self.scored)
        scores = state + len(self.perturbed) + sum(self.monitors.values())
        kept = scores + count * (1 + state)
        carried = kept if count else state + len(self.perturbed)
        return Layout(scores, scores + count, carried, kept, kept + (1 + state) * bool(count))

    def phases(self, lanes: int, *, panel: bool = False) -> list[Phase]:
        first_stage = quasi.sorting_phases(lanes) if self.sorts else []
        if self.sorts or self.kind == "auxiliary":
            first_stage += [
                Phase("weigh_first_stage", True, "continuing"),
                Phase("end_first_stage", False, "continuing", merges=True, plans=True),
            ]
        resampling = SCHEMES[self.resampling].phases("resampling_first")
        end = Phase("end_row", False, "alive", merges=True, plans=not first_stage)
        phases = [*first_stage, *resampling, Phase("propagate", True, "alive"), end]
        if not panel:
            return phases
        within = [phase._replace(when=f"within(&job, row) && {phase.when}") for phase in phases]
        return [*within, Phase("keep_last", True, "just_ended")]

    def variables(self, substeps: bool, *, repeats: bool = False, panel: bool = False) -> dict[str, Any]:
        if substeps and self.proposes:
            raise OptionError("a proposal cannot be combined with a start time, sub-steps, accumulators or read_at")
        own = (
            "quasi",
            "history",
            "conditional",
            "perturbed",
            "distributed",
            "scored",
            "coupled",
            "ahead",
            "sorts",
            "layout",
            "unweighted",
        )
        return {
            "model": self.model,
            "kind": self.kind,
            "guided": self.proposes,
            "two_stage": self.sorts or self.kind == "auxiliary",
            "substeps": substeps,
            "repeats": repeats,
            "panel": panel,
            "tangents": bool(self.scored),
            "own_keys": self.coupled or self.ahead,
            "monitors": dict(self.monitors),
            **{name: getattr(self, name) for name in own},
        }
