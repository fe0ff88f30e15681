"""Find a model's structs and functions, and turn the rest into C that every back end accepts."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from gpusmc.model import branches
from gpusmc.model.structs import Struct, c_name, parse_struct
from gpusmc.model.tokens import BUILT_IN_CONSTANTS, Token, closing, constant, split

STRUCTS = ("State", "Params", "Data", "Covariates", "Accumulators")
# A loop over a few fields must be unrolled for the loop over particles to vectorise; a long one must not be.
MOST_UNROLLED = 128
MOST_UNROLLED_NESTED = 1024
# Clang gives up on unrolling more random draws than this, after taking long to try.
MOST_DRAWING = 40


@dataclass
class Function:
    token: Token
    returns: str
    parameters: list[str]  # their types, without const or spaces: "State*"
    names: list[str]  # of the parameters
    body: list[Token]

    def members(self) -> list[tuple[str, str, int]]:
        """For each `a->b` or `a.b`: the type of `a` if it is a parameter, `b`, and the place of `b`."""
        kinds = {name: kind.rstrip("*") for name, kind in zip(self.names, self.parameters, strict=True)}
        words = [token.text for token in self.body]
        return [(kinds.get(words[k - 2], ""), words[k], k) for k in range(2, len(words)) if words[k - 1] in ("->", ".")]

    @cached_property
    def mentions(self) -> set[str]:
        return {token.text for token in self.body}


@dataclass
class Source:
    structs: dict[str, Struct] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)
    macros: dict[str, set[str]] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=lambda: dict(BUILT_IN_CONSTANTS))
    loop_bounds: set[str] = field(default_factory=set)  # the fields that the heads of `for` loops read
    code: str = ""
    fingerprint: str = ""  # the tokens alone, so that comments and layout do not count


class _Reader:
    def __init__(self, tokens: list[Token]) -> None:
        self.all = tokens
        self.tokens = [token for token in tokens if not token.directive]
        self.source = Source(fingerprint=" ".join(token.text for token in tokens))
        self.constants = self.source.constants
        self.prefixes: dict[int, str] = {}
        self.bodies: list[list[Token]] = []  # each with its closing brace
        self.declared: set[str] = set()  # file-scope constants and types

    def read(self) -> Source:
        self._read_directives()
        start = 0
        while start < len(self.tokens):
            start = self._read_item(start)
        self._mark_loops()
        self.source.code = self._write(self._with_plain_branches())
        return self.source

    def _with_plain_branches(self) -> list[Token]:
        added, macros = branches.Insertions(), self.source.macros
        # Labels that a macro holds, or that the preprocessor may drop, cannot be listed.
        hidden = any(words & {"case", "default", "switch"} for words in macros.values())
        directives = {token.line for token in self.all if token.directive}
        for body in self.bodies:
            if not hidden and directives.isdisjoint(range(body[0].line, body[-1].line)):
                branches.spell_out_switches(body, added)
            branches.separate_comparisons(body, self.constants, set(macros), added)
        return added.expand(self.all)

    def _read_directives(self) -> None:
        for _, group in itertools.groupby((token for token in self.all if token.directive), lambda token: token.line):
            line = list(group)
            words = [token.text for token in line]
            if words[1:2] == ["define"] and len(line) > 2:
                self.source.macros[words[2]] = set(words[3:])
                if (value := constant(line[3:], self.constants)) is not None:
                    self.constants[words[2]] = value
            elif words[1:2] == ["include"]:
                if "".join(words[2:]) != "<math.h>":
                    raise line[0].error('only #include "file" is possible: devices have no system headers')
                self._drop(line)

    def _drop(self, tokens: list[Token]) -> None:
        for token in tokens:
            token.text = ""

    def _read_item(self, start: int) -> int:
        """Read one file-scope declaration or definition, and return where the next begins."""
        tokens, index = self.tokens, start
        while index < len(tokens) and tokens[index].text != ";":
            if tokens[index].text in (")", "]", "}"):
                raise tokens[index].error(f"this {tokens[index].text!r} closes nothing")
            if tokens[index].text in ("(", "[", "{"):
                opening, index = index, closing(tokens, index)
                if tokens[opening].text == "{" and opening > start and tokens[opening - 1].text == ")":
                    self._read_function(tokens[start:opening], tokens[opening + 1 : index])
                    self.bodies.append(tokens[opening + 1 : index + 1])
                    return index + 1
            index += 1
        self._read_declaration(tokens[start : index + 1])
        return index + 1

    def _read_function(self, head: list[Token], body: list[Token] | None) -> None:
        opening = next((k for k, token in enumerate(head) if token.text == "("), 0)
        if opening < 2 or any(token.text == "{" for token in head):
            raise head[0].error("expected a function's type and name here, or a ';' after this declaration")
        if head[opening - 1].text in self.source.macros:
            return
        self._drop([token for token in head[:opening] if token.text in ("static", "inline")])
        self.prefixes[id(head[0])] = "INLINE "
        if body is not None:
            name = head[opening - 1]
            returns = "".join(token.text for token in head[: opening - 1] if token.text != "const")
            listed = split(head[opening + 1 : -1], ",")
            names = ["".join([token.text for token in tokens if token.kind == "name"][-1:]) for tokens in listed]
            self.source.functions[name.text] = Function(name, returns, list(map(_type_of, listed)), names, body)

    def _read_declaration(self, tokens: list[Token]) -> None:
        words = [token.text for token in tokens]
        if words[0] == "typedef" and len(words) > 2 and tokens[-2].kind == "name":
            self.declared |= {words[-2]} - {*STRUCTS, "real"}
        if "{" in words and "struct" in words[:2]:
            opening = words.index("{")
            end = closing(tokens, opening)
            name = tokens[end + 1] if words[0] == "typedef" and end + 1 < len(tokens) else tokens[opening - 1]
            if name.text in STRUCTS:
                if words[end + 1 + (words[0] == "typedef") :] != [";"]:
                    raise tokens[end].error(f"expected ';' after struct {name.text}")
                if name.text in self.source.structs:
                    raise name.error(f"struct {name.text} is declared twice; choose between them with Mako's % if")
                self.source.structs[name.text] = parse_struct(name, tokens[opening + 1 : end], self.constants)
                self._drop(tokens)
        elif words[0] == "enum" and "{" in words:
            value: float | None = -1
            for item in filter(None, split(tokens[words.index("{") + 1 : closing(tokens, words.index("{"))], ",")):
                value = constant(item[2:], self.constants) if item[1:] else None if value is None else value + 1
                self.declared.add(item[0].text)
                if value is not None:
                    self.constants[item[0].text] = value
        elif "=" in words:
            self._read_constants(tokens, words)
        elif words[-2:] == [")", ";"] and words[0] != "typedef" and words[0] not in self.source.macros:
            self._read_function(tokens[:-1], None)

    def _read_constants(self, tokens: list[Token], words: list[str]) -> None:
        if "const" not in words[: words.index("=")]:
            raise tokens[0].error("a variable outside a function must be const; put what changes in State")
        self._drop([token for token in tokens if token.text == "static"])
        self.prefixes[id(tokens[0])] = "CONSTANT "
        for item in split(tokens[:-1], ","):
            name, *given = split(item, "=")
            self.declared |= {
                token.text
                for token in list(itertools.takewhile(lambda token: token.text != "[", name))[-1:]
                if token.kind == "name"
            }
            if name and given and (value := constant(given[0], self.constants)) is not None:
                self.constants[name[-1].text] = value if "int" in words else float(value)
                if "int" in words and words.count("=") == 1 and isinstance(value, int):
                    # As an enum it can be an array's length in C too.
                    self._drop(tokens[: words.index("=") - 1])
                    self.prefixes[id(tokens[0])], tokens[-1].text = "enum { ", "};"

    def _mark_loops(self) -> None:
        tokens = self.tokens
        inner: list[tuple[int, float]] = []  # (start, copies of the body) for each loop already seen
        for index in reversed(range(len(tokens) - 1)):
            if tokens[index].text != "for" or tokens[index + 1].text != "(":
                continue
            head_end = closing(tokens, index + 1)
            trips = loop_trips(split(tokens[index + 2 : head_end], ";"), self.constants)
            end = statement_end(tokens, head_end + 1)
            copies = max((copies for start, copies in inner if start <= end), default=1)
            if trips is None:
                head = tokens[index + 2 : head_end]
                self.source.loop_bounds |= {name.text for arrow, name in itertools.pairwise(head) if arrow.text == "->"}
                self.prefixes[id(tokens[index])] = "UNROLL_IF_CONSTANT "
            elif MOST_DRAWING < trips <= MOST_UNROLLED and any("rng" in token.text for token in tokens[head_end:end]):
                self.prefixes[id(tokens[index])] = "UNROLL_ON_GPU "
            elif trips <= MOST_UNROLLED and trips * copies <= MOST_UNROLLED_NESTED:
                self.prefixes[id(tokens[index])] = "UNROLL "
                copies *= trips
            inner = [*[loop for loop in inner if loop[0] > end][-1:], (index, copies)]

    def _write(self, tokens: list[Token]) -> str:
        pieces, line, expected = [], -1, None
        # The model's own names get a prefix, so that they cannot clash with a built-in, the library or the engine.
        fields = {name for struct in self.source.structs.values() for name in struct.named}
        pasted = any(token.text == "##" for token in self.all)
        own = set() if pasted else (self.declared | self.source.macros.keys()) - fields
        for index, token in enumerate(tokens):
            if token.line != line:
                if token.place != expected:
                    # Anything that could end the string or start an escape is replaced.
                    name = re.sub(r"[^\w ./:+-]", "_", token.place.file.replace("\\", "/"), flags=re.ASCII)
                    pieces.append(f'\n#line {token.place.line} "{name}"')
                pieces.append("\n")
                line, expected = token.line, token.place._replace(line=token.place.line + 1)
            text = c_name(token.text)
            called = index + 1 < len(tokens) and tokens[index + 1].text == "("
            member = tokens[index - 1].text in (".", "->")
            if token.text in own or (token.text in self.source.functions and called and not member):
                text = f"user_{token.text}"
            pieces.append(" " * token.spaced + self.prefixes.get(id(token), "") + text)
        return "".join(pieces) + "".join(f"\n#undef {c_name(name)}" for name in self.source.macros if name not in own)


def _type_of(tokens: list[Token]) -> str:
    words = [token.text for token in tokens if token.text not in ("const", "struct", "restrict")]
    return "".join(words[:1]) + ("*" if "*" in words or "[" in words else "")


def loop_trips(head: list[list[Token]], constants: Mapping[str, float]) -> float | None:
    """A bound on the trips of `for (k = a; k < b; ...)`."""
    if len(head) != 3 or len(head[1]) < 3 or head[1][1].text not in ("<", "<=", ">", ">="):
        return None
    first, last = constant(split(head[0], "=")[-1], constants), constant(head[1][2:], constants)
    if (first is None and head[1][1].text in (">", ">=")) or last is None:
        return None
    trips = abs(last - (first or 0)) + ("=" in head[1][1].text)
    return trips if math.isfinite(trips) else None


def statement_end(tokens: list[Token], start: int) -> int:
    index = start
    while index < len(tokens) and tokens[index].text not in (";", "{"):
        index = closing(tokens, index) + 1 if tokens[index].text == "(" else index + 1
    return closing(tokens, index) if index < len(tokens) and tokens[index].text == "{" else index


def read_source(tokens: list[Token]) -> Source:
    return _Reader(tokens).read()
