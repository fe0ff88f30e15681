"""What a model can call: kernels/library/, read one definition at a time as they are asked for."""

import functools
import re
from typing import Any, NamedTuple

from gpusmc import templates
from gpusmc.language.front import types
from gpusmc.language.front.declarations import Setting
from gpusmc.language.front.parse import parse
from gpusmc.language.front.statements import Checker
from gpusmc.language.front.tree import Node, Scope, TypeName
from gpusmc.language.middle.lowering import evaluate
from gpusmc.language.tokens import Place, Token, tokenise

MARKERS = ("INLINE", "PRIMITIVE", "SEPARATE", "INTRINSIC")
_DEFINITION = re.compile(r"^(?=[#A-Za-z/])", re.MULTILINE)
_NAMES = (r"#define (\w+) ", r"typedef .*?(\w+);\s*\Z", r"const \w+ (\w+) =", r"\w+ [\w ]+?[ *]+(\w+)\(")
# C's names for floats, and OpenCL's for quick versions, are the same functions here.
_ALIASES = re.compile(r"(?:native_|half_|fast_)(\w+)|(\w+)[fl]")


def own_tokens(text: str, origin: str) -> list[Token]:
    return tokenise(text, [Place(origin, number, line) for number, line in enumerate(text.split("\n"), 1)])


class Variant(NamedTuple):
    """What a program asks of its draws. These are also its template's variables."""

    quasi: bool = False
    coupled: bool = False  # each particle has a counter of its own, even on a CPU
    tangents: bool = False  # derivatives are carried forward


class Library:
    def __init__(self, target: templates.Target, variant: Variant) -> None:
        self.scope = Scope(fallback=self.find)
        self._texts: dict[str, str] = {}
        self._found: dict[str, Any] = {name: TypeName(kind) for name, kind in types.NAMED.items()}
        self.type_names = {*types.NAMED}
        pooled = target.vectors and not variant.coupled
        for text in _DEFINITION.split(
            templates.render("library/library.cl", target, pooled=pooled, **variant._asdict())
        ):
            found = next((match for form in _NAMES if (match := re.match(form, text, re.DOTALL))), None)
            names = re.findall(r"(\w+) =", text) if text.startswith("enum") else [found[1]] if found else []
            self._texts |= dict.fromkeys(names, text)
            self.type_names.update(names * text.startswith("typedef"))
        self.public = [
            name for name in self._texts if not name.lower().startswith(("smc_", "for_")) and "_slope" not in name
        ]

    def setting(self, tokens: list[Token]) -> Setting:
        return Setting(tokens, self.evaluate, self.find, self.public)

    def evaluate(self, node: Node) -> Any:
        return evaluate(node, self.find)

    def find(self, name: str) -> Any:
        if name not in self._found:
            if name not in self._texts:
                alias = _ALIASES.fullmatch(name)
                known = alias and (alias[1] or alias[2]) in self.public and (alias[1] or alias[2])
                return self.find(known) if known and self._texts[known].startswith("INLINE") else None
            self._read(name, self._texts[name])
        return self._found[name]

    def _read(self, name: str, text: str) -> None:
        marker, _, rest = text.partition(" ")
        if marker == "#define":
            rest = f"int defined = {rest.partition(' ')[2]}\n;"
        parsed = parse(
            own_tokens(rest if marker in (*MARKERS, "#define") else text, "the library"), self.type_names - {name}
        )
        checker = Checker(self.setting(parsed.tokens), Scope(self.scope))
        if marker == "#define":
            self._found[name] = checker.value(parsed.items[0].init)
        else:
            checker.item(parsed.items[0], marker if marker in MARKERS else "")
            self._found |= checker.scope.names


@functools.cache
def library_for(target: templates.Target | None = None, variant: Variant | None = None) -> Library:
    """With no target, the one that models are checked against. Every target has the same names and types."""
    return Library(target or templates.Target("host", 1, "double", sanitized=True), variant or Variant())
