"""Checking a model without running it: does it compile, does it vectorise, and how does it fit a GPU?"""

from dataclasses import dataclass, field
from typing import Any, Unpack

from gpusmc import checks, templates
from gpusmc.backends import offline
from gpusmc.backends.context import Context, DeviceOptions
from gpusmc.errors import warn
from gpusmc.filters.recipe import Recipe
from gpusmc.language.assembly import assemble
from gpusmc.language.model import Definition, Model, definition_of
from gpusmc.population.schemes import SCHEMES
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.coordinates import groups_of, independent, word_supports
from gpusmc.samplers.moves.launching import shape_for

ROLES = {
    "start_particles_of": "init",
    "move_particles_of": "transition",
    "draw_from_prior": "sample_prior",
    "prior_densities": "log_prior",
}
TOO_LARGE = "its own arrays hold too many numbers for a vector of particles"


@dataclass
class Check:
    """`source` is the assembled program. `scalar` maps each function that does not vectorise to the cause."""

    model: str
    device: str
    precision: str
    source: str = field(repr=False)
    structs: dict[str, str]
    functions: list[str]
    scalar: dict[str, str] | None = None
    kernels: dict[str, offline.Usage] = field(default_factory=dict)
    uses_double: bool | None = None
    _note: str = field(default="", repr=False)

    def __str__(self) -> str:
        lines = [f"{self.model} compiles for {self.device} in {self.precision} precision"]
        lines += [
            f"  {name:<11}{members}"
            for name, members in (self.structs | {"functions": ", ".join(self.functions)}).items()
        ]
        if self.scalar is not None:
            lines += [f"{name} does not vectorise: {cause}" for name, cause in self.scalar.items()] or [
                "It vectorises on this CPU."
            ]
        if self.kernels:
            lines.append(f"{'kernel':<32}{'registers':>10}{'spilled bytes':>15}{'shared bytes':>14}")
            lines += [
                f"{name:<32}{used:>10}{spilled:>15}{shared:>14}"
                for name, (used, spilled, shared) in sorted(self.kernels.items())
            ]
            lines.append(f"Double arithmetic: {'yes' if self.uses_double else 'none'}. Compiled only, not run.")
            lines += filter(None, [self._note])
        return "\n".join(lines)


def main_program(model: Definition, target: templates.Target) -> tuple[str, dict[str, Any]]:
    """The template that holds most of a model's work, and its variables."""
    if model.state:
        recipe = Recipe(
            model,
            unweighted={"log_likelihood", "log_likelihood_unit"} & model.functions.keys() == {"log_likelihood_unit"},
        )
        shared = {"phases": recipe.phases(target.lanes), "scheme": SCHEMES[recipe.resampling]}
        return "filters/program.cl", recipe.variables(bool(model.accumulators)) | shared
    if {"log_prior", "log_likelihood"} <= model.functions.keys():
        free, groups = list(range(len(model.params.words))), groups_of(model, dict(enumerate(word_supports(model))))
        moving = {"free": free, "groups": groups, "moving": independent(free, groups) or free}
        return "samplers/program.cl", {
            "model": model,
            "proposals": [],
            **moving,
            **shape_for(target, 2**20, 0)._asdict(),
        }
    return "runs/model.cl", {"model": model}


def check(model: ModelLike, *, target: str | None = None, **options: Unpack[DeviceOptions]) -> Check:
    """Compile a model, and say whether it vectorises or how it fits a GPU. Print what it returns.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        target: a GPU such as "sm_80", "gfx90a" or "dg2", which need not be present. By default the `device`.
        **options: `seed`, `precision`, `device`, `progress`, `profile` and `generator`; see `ParticleFilter`.
    """
    definition = definition_of(model)
    definition.require(
        "checking", *(definition.signatures.keys() & definition.functions.keys() - {"log_likelihood_unit"})
    )
    definition.require_sound(*definition.functions)
    for message in definition.warnings * isinstance(model, Model):  # a new Model has just warned
        warn(message)
    named = {
        "State": definition.state,
        "Params": definition.params,
        "Data": definition.data,
        "Covariates": definition.covariates,
    }
    about = (
        {name: "; ".join(part.declaration for part in struct.fields) for name, struct in named.items() if struct},
        list(definition.functions),
    )
    if target is not None:
        precision = checks.choice("precision", options.get("precision") or "double", ("single", "double"))
        kind = templates.Target(offline.dialect_of(target), templates.GPU_LANES, precision)
        template, variables = main_program(definition, kind)
        source = assemble(template, kind, **variables).source
        compiled = offline.compile_for(source, target)
        return Check(
            str(definition.path),
            target,
            precision,
            source,
            *about,
            None,
            compiled.kernels,
            compiled.uses_double,
            compiled.note,
        )
    context = Context(**options)
    template, variables = main_program(definition, context.target)
    assembled = context.program(template, **variables).assembled
    found = Check(str(definition.path), repr(context.device), context.precision, assembled.source, *about)
    if context.target.vectors:
        found.scalar = dict.fromkeys((ROLES.get(name, "log_likelihood") for name in assembled.scalar), TOO_LARGE)
    return found
