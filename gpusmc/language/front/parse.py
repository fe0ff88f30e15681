"""Parsing, by pycparser, after taking out the few things in a model file that are not C."""

import dataclasses
import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from pycparser import c_lexer, c_parser

from gpusmc.language.structs import STRUCTS
from gpusmc.language.supports import SHAPED
from gpusmc.language.tokens import Token, match_brackets, split

# Hints and address spaces, which the compiler now chooses for itself.
_NOISE = frozenset(
    [
        "INLINE",
        "UNROLL",
        "GLOBAL",
        "SHARED",
        "CONSTANT",
        "__global",
        "__constant",
        "__private",
        "__local",
        "__inline",
        "__inline__",
    ]
)
_BASIC = frozenset(["real", "int", "float", "double", "long", "short", "char", "unsigned", "signed", "bool"])
# Ordinary names in C99, which later standards reserve.
_LATER_KEYWORDS = "alignas alignof constexpr nullptr offsetof static_assert thread_local typeof_unqual true false bool"


@dataclass
class Declared:
    """A field of one of the model's structs. It reaches the parser as the constants `key`, `key_lower`, `key_upper`."""

    name: Token
    key: str
    support: str = ""


@dataclass
class Parsed:
    items: list[Any]  # pycparser's nodes, whose line numbers count `tokens` from 1
    tokens: list[Token]
    structs: dict[str, list[Declared]] = field(default_factory=dict)


def _spelt(text: str, origin: Token) -> list[Token]:
    return [dataclasses.replace(origin, text=word, kind="symbol") for word in text.split()]


def _bounds(tokens: list[Token]) -> tuple[dict[str, list[Token]], list[Token]]:
    """Read `<lower=a, upper=b>`, and return what follows it too."""
    inside, *after = split(tokens[1:], ">")
    bounds = {}
    for part in split(inside, ","):
        words = [token.text for token in part]
        if not after or len(part) < 3 or words[0] not in ("lower", "upper") or words[0] in bounds or words[1] != "=":
            raise (part or tokens)[0].error("bounds are written as in real<lower=0, upper=1>")
        bounds[words[0]] = part[2:]
    return bounds, tokens[len(inside) + 2 :]


def _fields(struct: Token, body: list[Token], declared: list[Declared]) -> list[Token]:
    """Each field as a constant, so that its type, lengths, default and bounds are read as C reads them."""
    *statements, rest = split(body, ";")
    if rest:
        raise rest[-1].error(f"expected ';' at the end of struct {struct.text}")
    written = []
    for first, *others in filter(None, statements):
        kind, support = [first], ""
        bounds: dict[str, list[Token]] = {}
        if first.text in SHAPED and others and others[0].kind == "name":
            kind, support = _spelt("real", first), first.text
        elif first.text in ("enum", "const") and others:
            kind, others = [first, others[0]], others[1:]
        elif others and others[0].text == "<":
            bounds, others = _bounds(others)
        if (support or bounds) and struct.text != "Params":
            raise first.error(f"only fields of Params have supports, and this is in {struct.text}")
        for declarator in split(others, ","):
            if not declarator or declarator[0].kind != "name" or declarator[0].text in _BASIC:
                raise first.error(
                    f"expected a field's name in struct {struct.text}; fields are real or int, or arrays of them"
                )
            name = declarator[0]
            if any(name.text == earlier.name.text for earlier in declared):
                raise name.error(f"struct {struct.text} has two fields named {name.text}")
            declared.append(Declared(name, f"{struct.text}${name.text}", support))
            written += [
                *_spelt("const", first),
                *kind,
                *_spelt(declared[-1].key, name),
                *declarator[1:],
                *_spelt(";", name),
            ]
            for side, value in bounds.items():
                written += [*_spelt(f"const real {declared[-1].key}${side} =", value[0]), *value, *_spelt(";", name)]
    return written


def _without_structs(tokens: list[Token], structs: dict[str, list[Declared]]) -> list[Token]:
    closes, kept, index = match_brackets(tokens), [], 0
    while index < len(tokens):
        start = index + (tokens[index].text == "typedef")
        head = [token.text for token in tokens[start : start + 3]]
        if head[:1] == ["struct"] and "{" in head:
            opening = start + head.index("{")
            after = closes[opening] + 1 + (start > index)
            name = tokens[min(after, len(tokens)) - 1 if start > index else opening - 1]
            if name.text in STRUCTS:
                if after >= len(tokens) or tokens[after].text != ";":
                    raise tokens[closes[opening]].error(f"expected ';' after struct {name.text}")
                if name.text in structs:
                    raise name.error(f"struct {name.text} is declared twice; choose between them with #if")
                kept += _fields(name, tokens[opening + 1 : closes[opening]], structs.setdefault(name.text, []))
                index = after + 1
                continue
        end = closes.get(index, index) + 1
        kept += tokens[index:end]
        index = end
    return kept


def _without_noise(tokens: list[Token]) -> list[Token]:
    closes, kept, index = match_brackets(tokens), [], 0
    while index < len(tokens):
        token, index = tokens[index], index + 1
        following = tokens[index] if index < len(tokens) else token
        if token.text in ("__attribute__", "_Pragma") and following.text == "(":
            index = closes[index] + 1
        elif token.text not in ("__restrict", "__restrict__") and not (
            token.text in _NOISE and following.kind == "name"
        ):
            if token.kind == "symbol" and (not token.text.isascii() or token.text in "#@$`\\\"'"):
                raise token.error(
                    f"{token.text!r} cannot stand here" + ", outside a comment" * (not token.text.isascii())
                )
            kept.append(token)
    return kept


def plain(name: str) -> str:
    """A name as the user wrote it."""
    return name.removesuffix("$")


def _complaint(tokens: list[Token], place: int, reason: str) -> Exception:
    token, earlier = tokens[place], tokens[max(place - 1, 0)]
    ends = earlier.kind != "symbol" or earlier.text in (")", "]", "++", "--")
    if ends and (earlier.line != token.line or token.text == "}") and token.text != "{":
        return earlier.error("expected ';' after this")
    if earlier.kind == token.kind == "name" and earlier.text not in _BASIC:
        return earlier.error(f"{earlier.text!r} is not a type; or something is missing before {token.text!r}")
    if "previously declared" in reason:
        return token.error(f"{token.text} is already the name of a type or a value")
    return token.error(f"{token.text.rpartition('$')[2] or token.text!r} is not expected here")


def parse(tokens: list[Token], type_names: Collection[str], *, is_model: bool = False) -> Parsed:
    """`type_names` are known beforehand, unless the text declares something else by that name."""
    parsed = Parsed([], _without_noise(tokens))
    if is_model:
        parsed.tokens = _without_structs(parsed.tokens, parsed.structs)
    words: Sequence[str] = [token.text for token in parsed.tokens]
    declared = {name for kind, name in itertools.pairwise(words) if kind in _BASIC} - {*STRUCTS, "real"}
    # One token to a line, so that a line's number finds its token.
    spelt = [f"{word}$" if word in _LATER_KEYWORDS.split() else word for word in words]
    types = sorted({new for old, new in zip(words, spelt, strict=True) if old in type_names and old not in declared})
    reached = [1]

    class Lexer(c_lexer.CLexer):
        def token(self) -> Any:
            if (found := super().token()) is not None:
                reached[0] = found.lineno
            return found

    try:
        text = "".join(f"typedef int {name};" for name in types) + "\n".join(spelt)
        parsed.items = c_parser.CParser(lexer=Lexer).parse(text, "").ext[len(types) :]
    except RecursionError:
        raise
    except Exception as error:  # on some broken text the parser fails with other errors than its own
        line = int(found[1]) if (found := re.match(r":(\d+)", str(error))) else reached[0]
        raise _complaint(parsed.tokens, min(line, len(words)) - 1, str(error)) from None
    return parsed
