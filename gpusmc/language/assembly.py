"""A kernel template, with a model compiled into it."""

import re
from functools import cached_property
from typing import Any, NamedTuple

from gpusmc import templates
from gpusmc.cache import remembered
from gpusmc.language.model import Definition
from gpusmc.language.tokens import NUMBER, STRING

_LITERAL = re.compile(rf"{STRING}|//[^\n]*|[A-Za-z_]\w*|({NUMBER})")
_REAL = re.compile(r"(\d+\.\d*|\.\d+)([eE][+-]?\d+)?|\d+[eE][+-]?\d+")


class Assembled(NamedTuple):
    source: str
    checks: int = 0  # the places where it may report a fault
    scratch: int = 0  # words of 8 bytes that each particle at work needs in `scratch`
    scalar: tuple[str, ...] = ()  # the functions whose arrays are too large for vectors
    jumps: tuple[int, ...] = ()  # the tokens at which a value that has a tangent may make a result jump


def key_of(variables: dict[str, Any]) -> str:
    return repr({name: value.key if isinstance(value, Definition) else value for name, value in variables.items()})


class _Pieces:
    """The compiled parts of one program. The compiler is loaded only if there are any."""

    def __init__(self, target: templates.Target, variables: dict[str, Any]) -> None:
        self.target, self.variables, self.texts = target, variables, [""]

    @cached_property
    def unit(self) -> Any:
        from gpusmc.language.library import Variant
        from gpusmc.language.unit import Unit

        program = self.variables["model"].program if "model" in self.variables else None
        variant = Variant(*(bool(self.variables.get(name)) for name in Variant._fields))
        return Unit(program, self.target, variant, open_trips=self.variables.get("open_trips", 1))

    def add(self, text: str) -> str:
        from gpusmc.language.program import compiling

        with compiling(self.variables["model"].path if "model" in self.variables else "a kernel"):
            self.texts.append(self.unit.compile(text))
        return f"@{len(self.texts) - 1}@"


def _assemble(template: str, target: templates.Target, variables: dict[str, Any]) -> Assembled:
    pieces = _Pieces(target, variables)
    source = templates.render(template, target, compile=pieces.add, **variables)
    if target.precision == "single":
        # One double literal makes an expression double, and NVRTC has no switch to stop that.
        source = _LITERAL.sub(lambda match: match[0] + "f" * bool(match[1] and _REAL.fullmatch(match[1])), source)
    source = re.sub(r"@(\d+)@", lambda match: pieces.texts[int(match[1])], source.encode("ascii", "ignore").decode())
    notes = pieces.unit.notes if pieces.texts[1:] else {}
    return Assembled(source, **notes)


def assemble(template: str, target: templates.Target, **variables: Any) -> Assembled:
    return remembered(f"{template} {target} {key_of(variables)}", lambda: _assemble(template, target, variables))
