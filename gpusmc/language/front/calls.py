"""Checking calls, among them those to the library's functions that take any type."""

import functools
import re
from collections import Counter
from typing import Any

from pycparser import c_ast

from gpusmc.language.front import types
from gpusmc.language.front.expressions import Expressions, is_vector, text_of
from gpusmc.language.front.parse import plain
from gpusmc.language.front.tree import Function, Node, Variable
from gpusmc.language.front.types import BOOL, INT, REAL, VOID, Number, Pointer, Record
from gpusmc.language.structs import MISSING
from gpusmc.language.tokens import Token

_CONVERSION = re.compile(r"%%|%([-+ #0]*\d*(?:\.\d*)?)(?:hh|h|ll|l|z|L)?([a-zA-Z]?)")
_ARITY = {"min": 2, "max": 2, "abs": 1, "clamp": 3, "is_missing": 1, "select": 3, "assert": 1}
_ARITY |= {"dot": 2, "length": 1, "distance": 2, "normalize": 1, "cross": 2, "memcpy": 3, "memmove": 3, "memset": 3}
_SOLVERS = {"ode_rk4": "steps", "ode_rk45": "tolerance"}
_CASTS = re.compile(r"(convert|as)_(u?(?:int|long)|float|double)(\d*)(?:_rt([zepn]))?")
_ROUNDINGS = {"e": "rint", "p": "ceil", "n": "floor", "z": "trunc"}
_SIMPLE = types.NAMED | {"int": INT, "long": types.LONG, "float": types.FLOAT, "double": types.DOUBLE}


class Calls(Expressions):
    callees: Counter[str]

    def call(self, source: Any, at: Token) -> Node:
        if not isinstance(source.name, c_ast.ID):
            raise at.error("only a function can be called, and by its name")
        name, given = plain(source.name.name), source.args.exprs if source.args else []
        found = self.scope.find(name)
        if found is None and name == "printf":
            return self._printf(given, at)
        if name in _SOLVERS and isinstance(found, Function) and found.marker:
            return self._solver(found, given, at)
        arguments = [self.value(item) for item in given]
        if found is None and (name in _ARITY or _CASTS.fullmatch(name)):
            if len(arguments) != _ARITY.get(name, 1):
                raise at.error(f"{name} takes {_ARITY.get(name, 1)} arguments, not {len(arguments)}")
            return self._generic(name, arguments, at)
        if not isinstance(found, Function):
            raise self.unknown(name, at, "function") if found is None else at.error(f"{name} is not a function here")
        return self.invoke(found, arguments, at)

    def invoke(self, function: Function, arguments: list[Node], at: Token) -> Node:
        name, wanted = function.name, function.parameters
        if len(arguments) != len(wanted):
            hint = "; the first is rng" * (name.endswith("_rng") and len(arguments) < len(wanted))
            raise at.error(f"{name} takes {len(wanted)} arguments, not {len(arguments)}{hint}")
        if function.at.number < 0 and arguments:
            if any(is_vector(node.type) for node in arguments) and all(isinstance(kind, Number) for kind in wanted):
                return self.elementwise(arguments, lambda *parts: self.invoke(function, list(parts), at), at)
            # A count may be given as a real.
            if getattr(arguments[0].type, "floating", False) and (other := self.setting.library(f"smc_real_{name}")):
                function, wanted = other, other.parameters
        self.callees[name] += 1
        pairs = enumerate(zip(arguments, wanted, strict=True), 1)
        parts = tuple(self.converted(node, kind, f"argument {place} of {name}") for place, (node, kind) in pairs)
        return Node("call", function.returns, at, parts, function)

    def _solver(self, solver: Function, given: list[Any], at: Token) -> Node:
        """The first argument names the slope function, and those after the solver's own are passed on to it."""
        slope = self.scope.find(plain(given[0].name)) if given and isinstance(given[0], c_ast.ID) else None
        own = len(solver.parameters)
        if not isinstance(slope, Function) or len(given) <= own:
            raise at.error(f"call it as {solver.name}(slope, x, size, from, to, {_SOLVERS[solver.name]}, ...)")
        first = [(getattr(kind, "target", None), kind) for kind in slope.parameters[:3]]
        if slope.returns != VOID or len(first) < 3 or [first[0][0], first[1][0], first[2][1]] != [REAL] * 3:
            raise slope.at.error(f"{solver.name} needs void {slope.name}(real *slope, const real *x, real time, ...)")
        arguments = [self.value(item) for item in given[1:]]
        if len(arguments) - own != len(slope.parameters) - 3:
            raise at.error(
                f"{slope.name} takes {len(slope.parameters) - 3} further arguments, not {len(arguments) - own}"
            )
        pairs = zip(arguments[own:], slope.parameters[3:], strict=True)
        further = [self.converted(node, kind, f"an argument of {slope.name}") for node, kind in pairs]
        self.callees[slope.name] += 7
        return Node("calling_back", VOID, at, (self.invoke(solver, arguments[:own], at), *further), slope)

    def _library(self, name: str, argument: Node, at: Token) -> Node:
        return self.invoke(self.setting.library(name), [argument], at)

    def _generic(self, name: str, arguments: list[Node], at: Token) -> Node:
        if name in ("dot", "length", "distance", "normalize", "cross"):
            return self._geometry(name, arguments, at)
        if name.startswith("mem"):
            return self._memory(name, arguments, at)
        if cast := _CASTS.fullmatch(name):
            return self._cast(cast, arguments[0], at)
        if any(is_vector(node.type) for node in arguments):
            return self.elementwise(arguments, lambda *parts: self._generic(name, list(parts), at), at)
        if name == "assert":
            return Node("assert", VOID, at, (self.truth(arguments[0]),))
        first, *rest = (self.number(node, name) for node in arguments)
        if name == "is_missing":
            if first.type.floating:
                return self._library("smc_real_is_missing", first, at)
            return self.binary("==", first, Node("constant", INT, at, data=MISSING), at)
        if name == "clamp":
            return self._generic("min", [self._generic("max", [first, rest[0]], at), rest[1]], at)
        kind = types.common(first.type, (rest or [first])[0].type)
        operands = tuple(self.converted(node, kind, name) for node in (first, *rest[:1]))
        if name == "select":
            return Node("choose", kind, at, (self.truth(rest[1]), *operands[::-1]))
        return Node("extreme", kind, at, operands, name)

    def _memory(self, name: str, arguments: list[Node], at: Token) -> Node:
        """Memory has no bytes here, so these work on whole numbers of one type, or on a whole struct."""
        target, source, size = arguments
        place = self._follow(target, at)
        element = types.innermost(place.type)
        if place.const:
            raise target.at.error(f"this is const, and {name} cannot change it")
        if name == "memset" and self.setting.evaluate(self.number(source, name)) != 0:
            raise source.at.error("memset can only set numbers to 0; use a loop")
        if isinstance(place.type, Record) and size.kind == "sizeof" and size.data == place.type:
            zero = Node("temporary", place.type, at, data=Variable("", place.type, at, initial={}))
            value = self.read(zero if name == "memset" else self._follow(source, at))
            return Node("assign", place.type, at, (place, self.converted(value, place.type, "the source")))
        if element != INT and not getattr(element, "floating", False):
            raise target.at.error(f"{name} takes arrays of real or int, or one struct and its sizeof; use a loop")
        ends = [target] if name == "memset" else [target, source]
        if any(types.innermost(self._follow(end, at).type) != element for end in ends):
            raise source.at.error(f"{name} needs arrays of one type")
        count = self.binary("/", size, Node("sizeof", types.ULONG, at, data=element), at)
        own = f"smc_{'clear' if name == 'memset' else 'copy'}_{'int' if element == INT else 'real'}s"
        flat = [Node("same", Pointer(element), end.at, (end,)) for end in ends]
        return self.invoke(self.setting.library(own), [*flat, count], at)

    def _cast(self, spelt: re.Match[str], operand: Node, at: Token) -> Node:
        way, name, count, rounding = spelt.groups()
        kind = _SIMPLE[name]
        operand = (
            self._library(_ROUNDINGS[rounding], operand, at)
            if rounding and not getattr(kind, "floating", 0)
            else operand
        )

        def each(part: Node) -> Node:
            return Node("convert" if way == "convert" else "reinterpret", kind, at, (self.number(part, spelt[0]),))

        if not count or not is_vector(operand.type):
            return each(operand)
        parts = tuple(
            each(Node("held", operand.type.element, at, data=(operand, k))) for k in range(len(operand.type.members))
        )
        return Node("compose", types.vector_of(kind, len(parts)), at, parts, (operand,))

    def _geometry(self, name: str, arguments: list[Node], at: Token) -> Node:
        def part(whole: Node, place: int) -> Node:
            return Node("held", whole.type.element if is_vector(whole.type) else whole.type, at, data=(whole, place))

        def total(terms: list[Node]) -> Node:
            return functools.reduce(lambda left, right: self.binary("+", left, right, at), terms)

        if name == "distance":
            name, arguments = "length", [self.binary("-", arguments[0], arguments[1], at)]
        left, right, count = arguments[0], arguments[-1], types.size_of(arguments[0].type)
        if (
            left.type != right.type
            or not (is_vector(left.type) or isinstance(left.type, Number))
            or (name == "cross" and count not in (3, 4))
        ):
            raise at.error(f"{name} needs vectors of one type")

        def product(j: int, k: int) -> Node:
            return self.binary("*", part(left, j), part(right, k), at)

        parts = [total([product(k, k) for k in range(count)])]
        if name == "cross":
            parts = [
                self.binary("-", product(j, k), product(k, j), at) for j, k in ((1, 2), (2, 0), (0, 1), (3, 3))[:count]
            ]
        elif name != "dot":
            parts = [self._library("sqrt", parts[0], at)]
        if name == "normalize":
            parts = [self.binary("/", part(left, k), parts[0], at) for k in range(count)]
        element = part(left, 0).type
        kind = left.type if name in ("cross", "normalize") else element
        return Node("compose", kind, at, tuple(self.converted(node, element, name) for node in parts), tuple(arguments))

    def _printf(self, given: list[Any], at: Token) -> Node:
        """Each argument is converted to what its place in the format expects, so no device can misread it."""
        if not given or getattr(given[0], "type", "") != "string":
            raise at.error("printf needs a format in quotes")
        waiting, parts = list(reversed(given[1:])), []

        def conversion(match: re.Match[str]) -> str:
            if match[0] == "%%":
                return "%%"
            if not waiting or not match[2] or match[2] not in "diuxXocfFeEgGaAs":
                raise at.error(f"printf cannot fill {match[0]}")
            if match[2] == "s":
                if getattr(waiting[-1], "type", "") != "string":
                    raise at.error("printf needs text in quotes for %s")
                return (match[0] % text_of(waiting.pop().value)).replace("%", "%%")
            node = self.number(self.value(waiting.pop()), "printf")
            kind = (
                REAL
                if match[2] in "fFeEgGaA"
                else types.LONG
                if node.type.bits == 64 and not node.type.floating
                else INT
            )
            parts.append(self.converted(node, INT if node.type == BOOL and kind != REAL else kind, "printf"))
            return f"%{match[1]}{'l' * (kind == types.LONG)}{match[2]}"

        try:
            text = _CONVERSION.sub(conversion, text_of(given[0].value))
        except ValueError:
            raise at.error("printf cannot read this format") from None
        return Node("print", VOID, at, tuple(parts), text)
