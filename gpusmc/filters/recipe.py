"""What a filter's kernels do, whatever its size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gpusmc.errors import ModelError, OptionError
from gpusmc.filters import quasi
from gpusmc.language.model import Definition
from gpusmc.population.schemes import SCHEMES, Phase

KINDS = ("bootstrap", "guided", "auxiliary")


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

    def __post_init__(self) -> None:
        model = self.model
        model.require_state("a particle filter")
        model.require("a particle filter", "init", "transition", "log_likelihood")
        if self.proposes:
            model.require(f"the {self.kind} filter", "propose", *({"propose_init"} & model.functions.keys()))
        if self.kind == "auxiliary":
            model.require("the auxiliary filter", "log_lookahead")
        if self.quasi and (self.resampling != "systematic" or self.distributed):
            raise OptionError("qmc=True resamples systematically at every row, on one process")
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
    def planes(self) -> int:
        return len(self.model.state.words) + len(self.perturbed) + sum(self.monitors.values())

    def phases(self, lanes: int) -> list[Phase]:
        first_stage = []
        if self.quasi:
            first_stage += quasi.sorting_phases(lanes)
        if self.quasi or self.kind == "auxiliary":
            first_stage += [
                Phase("weigh_first_stage", True, "continuing"),
                Phase("end_first_stage", False, "continuing", merges=True, plans=True),
            ]
        resampling = SCHEMES[self.resampling].phases("resampling_first")
        end = Phase("end_row", False, "alive", merges=True, plans=not first_stage)
        return [*first_stage, *resampling, Phase("propagate", True, "alive"), end]

    def variables(self, substeps: bool) -> dict[str, Any]:
        if substeps and self.proposes:
            raise OptionError("a proposal cannot be combined with a start time, sub-steps or accumulators")
        return {
            "model": self.model,
            "kind": self.kind,
            "guided": self.proposes,
            "two_stage": self.quasi or self.kind == "auxiliary",
            "substeps": substeps,
            "monitors": dict(self.monitors),
            **{name: getattr(self, name) for name in ("quasi", "history", "conditional", "perturbed", "distributed")},
        }
