"""Checking a model without running it: does it compile, does it vectorise, and how does it fit a GPU?"""

from dataclasses import dataclass, field
from typing import Any, Unpack

from gpusmc import checks
from gpusmc.backends import offline, templates
from gpusmc.backends.context import Context, DeviceOptions
from gpusmc.filters.recipe import Recipe
from gpusmc.model.model import Definition, definition_of
from gpusmc.model.source import MOST_DRAWING
from gpusmc.population.schemes import SCHEMES
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.parameters import parameter_values

SCALAR_CALLS = frozenset(["remainder", "ldexp", "frexp", "modf", "printf"])
HOT = ("transition", "propose", "log_lookahead", "log_likelihood")


@dataclass
class Check:
    """`source` is the assembled program. `scalar` maps each function that does not vectorise to the likely cause."""

    model: str
    device: str
    precision: str
    source: str = field(repr=False)
    structs: dict[str, str]
    functions: list[str]
    scalar: dict[str, str] | None = None
    kernels: dict[str, offline.Usage] = field(default_factory=dict)
    uses_double: bool | None = None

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
        return "\n".join(lines)


def _default_lengths(model: Definition) -> dict[str, int]:
    unknown = [k for k, word in enumerate(model.params.words) if model.params.named[word.field].default is None]
    return model.loop_lengths(parameter_values(model, None, model.params.named), unknown)


def main_program(model: Definition, lanes: int) -> tuple[str, dict[str, Any]]:
    """The template that holds most of a model's work, and its variables."""
    if model.state:
        recipe = Recipe(model, loop_lengths=_default_lengths(model))
        shared = {"phases": recipe.phases(lanes), "scheme": SCHEMES[recipe.resampling]}
        return "filters/program.cl", recipe.variables(bool(model.accumulators)) | shared
    if {"log_prior", "log_likelihood"} <= model.functions.keys():
        return "samplers/program.cl", {
            "model": model,
            "free": list(range(len(model.params.words))),
            "proposals": [],
        }
    return "runs/model.cl", {"model": model}


def _likely_cause(model: Definition, name: str, backend: str) -> str:
    words = model.reaches(name)
    if calls := words & SCALAR_CALLS:
        return f"{min(calls)} is a scalar call; docs/library.md lists the vectorised functions"
    if words & {"while", "do", "goto"}:
        return "a while loop runs a different number of times for each particle"
    if model.normals(name, _default_lengths(model)) > MOST_DRAWING:
        return f"a loop of over {MOST_DRAWING} random draws is not unrolled; the draws themselves still vectorise"
    if "for" in words and model.has_open_loops:
        return "a for loop is not unrolled: its length varies, or it has over 128 trips (1,024 with those inside it)"
    if backend == "host":
        return "GCC 12 gives up on a choice that is the same for every particle; try an OpenCL device, or CC=clang"
    if "[" in words:
        return "an array is indexed by a value that differs between particles; select in a loop, or make it a table"
    return "the compiler gave up on its branches; compute both sides and choose with ?:"


def check(model: ModelLike, *, target: str | None = None, **options: Unpack[DeviceOptions]) -> Check:
    """Compile a model for a device; or for a `target` such as "sm_80" or "gfx90a", which need not be present."""
    definition = definition_of(model)
    definition.require("checking", *(name for name in definition.signatures if name in definition.functions))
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
        template, variables = main_program(definition, templates.GPU_LANES)
        source = templates.render(
            template, templates.Target(offline.dialect_of(target), templates.GPU_LANES, precision), **variables
        )
        compiled = offline.compile_for(source, target)
        return Check(
            str(definition.path), target, precision, source, *about, None, compiled.kernels, compiled.uses_double
        )
    context = Context(**options)
    template, variables = main_program(definition, context.lanes)
    context.program(template, **variables)
    source = templates.render(template, context.target, **variables)
    found = Check(str(definition.path), repr(context.device), context.precision, source, *about)
    if context.lanes == 1 and not context.sanitized:
        lines = {900_000 + 10_000 * place: name for place, name in enumerate(HOT) if name in definition.functions}
        probe = templates.render(
            "tools/probe.cl",
            context.target,
            model=definition,
            lines=lines,
            loop_lengths=variables.get("loop_lengths"),
        )
        found.scalar = {
            lines[line]: _likely_cause(definition, lines[line], context.device.backend)
            for line in sorted(context.scalar_lines(probe, lines))
        }
    return found
