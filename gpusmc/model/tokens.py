"""C as a list of tokens, and the constant expressions found in declarations."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpusmc.errors import ModelError
from gpusmc.model.render import Place

_NUMBER = r"\.?[0-9](?:[eEpP][+-]|[\w.])*"
_STRING = r""""(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'"""
_TOKEN = re.compile(
    rf"(?P<comment>//[^\n]*|/\*.*?\*/)|(?P<unclosed>/\*)|(?P<space>\s+)|(?P<number>{_NUMBER})|(?P<name>[A-Za-z_]\w*)"
    rf"|(?P<string>{_STRING})|(?P<symbol>->|\+\+|--|<<=?|>>=?|&&|\|\||\#\#|\.\.\.|[-+*/%&|^<>=!]=|.)",
    re.DOTALL | re.ASCII,
)
_LITERAL = re.compile(rf"{_STRING}|//[^\n]*|[A-Za-z_]\w*|({_NUMBER})")
_REAL = re.compile(r"(\d+\.\d*|\.\d+)([eE][+-]?\d+)?|\d+[eE][+-]?\d+|0[xX][\da-fA-F.]+[pP][+-]?\d+")


@dataclass
class Token:
    kind: str
    text: str
    place: Place
    line: int  # in the rendered text
    spaced: bool  # whether white space came before it
    directive: bool  # whether it is on a preprocessor line

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self.place}: {message}")


def tokenise(text: str, places: Sequence[Place]) -> list[Token]:
    tokens: list[Token] = []
    line, spaced, directive = 0, False, False
    for match in _TOKEN.finditer(text):
        kind, found = match.lastgroup or "", match[0]
        if kind == "unclosed":
            raise ModelError(f"{places[line]}: this comment is never closed")
        if kind in ("comment", "space"):
            line += found.count("\n")
            spaced, directive = True, directive and "\n" not in found
            continue
        directive |= found == "#" and (not tokens or tokens[-1].line != line)
        tokens.append(Token(kind, found, places[line], line, spaced, directive))
        spaced = False
    return tokens


def closing(tokens: Sequence[Token], start: int) -> int:
    """The index of the bracket that closes the one at `start`."""
    opener = tokens[start].text
    closer, depth = {"(": ")", "[": "]", "{": "}"}[opener], 0
    for index in range(start, len(tokens)):
        depth += (tokens[index].text == opener) - (tokens[index].text == closer)
        if depth == 0:
            return index
    raise tokens[start].error(f"this {opener!r} is never closed")


def split(tokens: Sequence[Token], separator: str) -> list[list[Token]]:
    """Split at separators outside brackets."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if depth == 0 and token.text == separator:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def with_single_literals(source: str) -> str:
    """Make every real literal a float. NVRTC has no switch for this."""
    return _LITERAL.sub(lambda match: match[0] + "f" if match[1] and _REAL.fullmatch(match[1]) else match[0], source)


def _divide(left: Any, right: Any) -> Any:
    return int(left / right) if isinstance(left, int) and isinstance(right, int) else left / right


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: _divide,
    ast.Mod: lambda left, right: left - right * _divide(left, right),
    ast.LShift: lambda left, right: left << min(right, 64),
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "pow", "sin", "cos", "tan", "atan")}
BUILT_IN_CONSTANTS = {"M_PI": math.pi, "INFINITY": math.inf, "true": 1, "false": 0}


def constant(tokens: Sequence[Token], names: Mapping[str, float]) -> float | None:
    """The value of a constant C expression, or None if it is not one. `names["->k"]` is that of any `p->k`."""

    def value(node: ast.expr) -> Any:
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            return node.value
        if isinstance(node, ast.Name):
            return names[node.id]
        if isinstance(node, ast.Attribute):
            return names[f"->{node.attr}"]
        if isinstance(node, ast.UnaryOp):
            return _OPERATORS[type(node.op)](value(node.operand))
        if isinstance(node, ast.BinOp):
            return _OPERATORS[type(node.op)](value(node.left), value(node.right))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return _FUNCTIONS[node.func.id](*map(value, node.args))
        raise ValueError

    def spelled(token: Token) -> str:
        plain = token.kind == "number" and not token.text.lower().startswith("0x")
        return token.text.rstrip("fFuUlL") if plain else token.text.replace("->", ".")

    try:
        with warnings.catch_warnings(action="ignore"):
            return value(ast.parse(" ".join(map(spelled, tokens)), mode="eval").body)
    except (SyntaxError, ValueError, KeyError, TypeError, ArithmeticError, RecursionError, MemoryError):
        return None
