"""Checking expressions."""

import codecs
import difflib
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from pycparser import c_ast

from gpusmc.language.front import types
from gpusmc.language.front.declarations import Declarations
from gpusmc.language.front.parse import plain
from gpusmc.language.front.tree import Function, Node, TypeName, Variable
from gpusmc.language.front.types import BOOL, INT, REAL, VOID, Array, Number, Pointer, Record, Type, layout_of
from gpusmc.language.tokens import Token

PLACES = ("variable", "member", "element", "follow", "temporary")
_ARITHMETIC = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_WHOLE_ONLY = {"%": "remainder", "&": "and", "|": "or", "^": "xor", "<<": "left", ">>": "right"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_SWIZZLE = dict(zip("xyzw", range(4), strict=True))


def is_vector(kind: Type) -> bool:
    return isinstance(kind, Record) and kind.element is not None


def text_of(literal: str) -> str:
    """The bytes of a string or a character, one to a character."""
    return codecs.escape_decode(literal[literal.index(literal[-1]) + 1 : -1].encode())[0].decode("latin-1")


class Expressions(Declarations):
    @abstractmethod
    def call(self, source: Any, at: Token) -> Node: ...

    @abstractmethod
    def statements_with_value(self, source: Any) -> Node: ...

    def expression(self, source: Any) -> Node:
        """A value, or a place that has not been read yet."""
        at = self.at(source)
        if isinstance(source, c_ast.FuncCall):
            return self.call(source, at)
        if isinstance(source, c_ast.Compound):
            return self.statements_with_value(source)
        if (method := getattr(self, f"_on_{type(source).__name__}", None)) is None:
            raise at.error("a value is needed here")
        node: Node = method(source, at)
        return node

    def value(self, source: Any) -> Node:
        return self.read(self.expression(source))

    def read(self, node: Node) -> Node:
        if isinstance(node.type, Array):
            return Node("decay", Pointer(node.type.element, node.const), node.at, (node,))
        return Node("read", self.complete(node.type, node.at), node.at, (node,)) if node.kind in PLACES else node

    def number(self, node: Node, purpose: str, *, whole: bool = False) -> Node:
        if not isinstance(node.type, Number) or (whole and node.type.floating):
            hint = "; write * before a pointer to read it" * isinstance(node.type, Pointer)
            raise node.at.error(f"{purpose} needs {'a whole' if whole else 'a'} number, not {node.type}{hint}")
        return node

    def truth(self, node: Node) -> Node:
        if isinstance(node.type, Pointer):
            return Node("is_set", BOOL, node.at, (node,))
        return self.converted(self.number(node, "a condition"), BOOL, "")

    def converted(self, node: Node, wanted: Type, purpose: str) -> Node:
        have = node.type
        # Each compilation has its own copy of the library's structs.
        if have == wanted or (isinstance(wanted, Record) and str(have) == wanted.name != "a struct"):
            return node
        if isinstance(have, Number) and isinstance(wanted, Number):
            return Node("convert", wanted, node.at, (node,))
        if isinstance(have, Number) and is_vector(wanted):
            return self.vector(wanted, [node], node.at)
        if isinstance(wanted, Pointer) and isinstance(have, Number) and self.setting.evaluate(node) == 0:
            return Node("null", wanted, node.at)
        if isinstance(have, Pointer) and wanted == BOOL:
            return self.truth(node)
        if isinstance(have, Pointer) and isinstance(wanted, Pointer):
            self._check_pointers(have, wanted, node.at, purpose)
            return Node("same", wanted, node.at, (node,))
        raise node.at.error(f"{purpose} must be {wanted}, and this is {have}")

    def _check_pointers(self, have: Pointer, wanted: Pointer, at: Token, purpose: str) -> None:
        ends = (have.target, wanted.target)
        if (
            VOID in ends
            or str(ends[0]) == str(ends[1])
            or all(isinstance(end, Number) and end.floating for end in ends)
        ):
            return
        message = f"{purpose} must be {wanted}, and this is {have}"
        kinds = [[slot.floating or slot.bits for slot in layout_of(end)] for end in ends]
        flat = isinstance(types.innermost(wanted.target), Number) and not isinstance(have.target, Pointer)
        if not flat or not kinds[0] or kinds[0][0] != kinds[1][0]:
            raise at.error(
                message
                + "; leave out the &" * (str(have.target).removeprefix("const ") == str(wanted).removeprefix("const "))
            )
        self.warn(at, f"{message}; it is read as one flat array, which a cast would make plain")

    # Vectors

    def elementwise(self, operands: Sequence[Node], make: Callable[..., Node], at: Token) -> Node:
        counts = {types.size_of(node.type) for node in operands if is_vector(node.type)}
        if len(counts) > 1:
            raise at.error("these vectors differ in length")
        element = next(node.type.element for node in operands if is_vector(node.type))
        parts = [
            make(*(self._part(node, k * is_vector(node.type), element) for node in operands))
            for k in range(max(counts))
        ]
        if parts[0].type == BOOL:  # true is all ones
            parts = [self.binary("*", part, Node("constant", INT, at, data=-1), at) for part in parts]
        else:
            parts = [self.converted(part, element, "an element") for part in parts]
        return Node("compose", types.vector_of(parts[0].type, len(parts)), at, tuple(parts), tuple(operands))

    def _part(self, whole: Node, place: int, element: Number) -> Node:
        own = whole.type.element if is_vector(whole.type) else self.number(whole, "a vector").type
        return self.converted(Node("held", own, whole.at, data=(whole, place)), element, "")

    def vector(self, kind: Any, pieces: Sequence[Node], at: Token) -> Node:
        parts = [self._part(piece, k, kind.element) for piece in pieces for k in range(types.size_of(piece.type))]
        if len(parts) not in (1, len(kind.members)):
            raise at.error(f"{kind} needs {len(kind.members)} numbers, not {len(parts)}")
        return Node("compose", kind, at, tuple(parts * (len(kind.members) // len(parts))), tuple(pieces))

    def _swizzle(self, whole: Node, name: str, at: Token) -> Node:
        kind, count = whole.type, len(whole.type.members)
        halves = {
            "lo": range(count // 2),
            "hi": range(count // 2, count),
            "even": range(0, count, 2),
            "odd": range(1, count, 2),
        }
        numbered = re.fullmatch(r"[sS][\da-fA-F]+", name)
        picks = list(
            halves.get(name)
            or (
                [int(digit, 16) for digit in name[1:]] if numbered else [_SWIZZLE.get(letter, count) for letter in name]
            )
        )
        if max(picks) >= count:
            raise at.error(f"{kind} has no part {name}")
        result = kind.element if len(picks) == 1 else types.vector_of(kind.element, len(picks))
        if picks == list(range(picks[0], picks[0] + len(picks))):
            return Node("member", result, at, (whole,), picks[0], whole.const)
        value = self.read(whole)
        return Node("compose", result, at, tuple(self._part(value, k, kind.element) for k in picks), (value,))

    # Operators

    def binary(self, sign: str, left: Node, right: Node, at: Token) -> Node:
        if is_vector(left.type) or is_vector(right.type):
            return self.elementwise([left, right], lambda a, b: self.binary(sign, a, b, at), at)
        if isinstance(left.type, Pointer) or isinstance(right.type, Pointer):
            return self._with_pointer(sign, left, right, at)
        for node in (left, right):
            hint = "; use fmod" if sign == "%" else "; use pow for a power" if sign == "^" else ""
            if sign in _WHOLE_ONLY and self.number(node, sign).type.floating:
                raise node.at.error(f"{sign} needs whole numbers, and this is {node.type}{hint}")
            self.number(node, sign)
        kind = types.promoted(left.type) if sign in ("<<", ">>") else types.common(left.type, right.type)
        if left.type == right.type == BOOL and sign in "&|^":
            kind = BOOL
        operands = (self.converted(left, kind, sign), self.converted(right, kind, sign))
        if sign in _COMPARISONS:
            return Node("compare", BOOL, at, operands, sign)
        return Node("binary", kind, at, operands, (_ARITHMETIC | _WHOLE_ONLY)[sign])

    def _with_pointer(self, sign: str, left: Node, right: Node, at: Token) -> Node:
        if sign == "+" and isinstance(right.type, Pointer):
            left, right = right, left
        if sign in _COMPARISONS:
            kind = left.type if isinstance(left.type, Pointer) else right.type
            return Node(
                "compare_pointers", BOOL, at, tuple(self.converted(node, kind, sign) for node in (left, right)), sign
            )
        if sign not in ("+", "-") or not isinstance(left.type, Pointer):
            self.number(left if isinstance(left.type, Pointer) else right, sign)
        size = types.size_of(self.complete(left.type.target, at))
        if isinstance(right.type, Pointer) and sign == "-":
            return Node("distance", INT, at, (left, right), size)
        index = self.number(right, "an index", whole=True)
        return Node("advance", left.type, at, (left, index), size if sign == "+" else -size)

    def _follow(self, pointer: Node, at: Token) -> Node:
        if not isinstance(pointer.type, Pointer):
            raise at.error(f"this is {pointer.type}, and not a pointer or an array")
        return Node("follow", pointer.type.target, at, (pointer,), const=pointer.type.const)

    def _changeable(self, source: Any) -> Node:
        place = self.expression(source)
        if place.kind not in PLACES or isinstance(place.type, Array):
            raise place.at.error(
                "an array is set one element at a time"
                if isinstance(place.type, Array)
                else "this cannot be assigned to"
            )
        if place.const:
            raise place.at.error(
                "this is const, and cannot be changed. Particles share p, d, static variables and those outside a "
                "function, so put what changes in State"
            )
        self.complete(place.type, place.at)
        return place

    def _update(self, sign: str, source: Any, amount: Node, at: Token, *, returns_old: bool = False) -> Node:
        place = self._changeable(source)
        old = Node("held", place.type, place.at, data=(place, 0))
        new = self.converted(self.binary(sign, old, amount, at), place.type, "the result")
        return Node("update", place.type, at, (place, new), returns_old)

    def _on_Assignment(self, source: Any, at: Token) -> Node:
        if source.op != "=":
            return self._update(source.op[:-1], source.lvalue, self.value(source.rvalue), at)
        place = self._changeable(source.lvalue)
        return Node(
            "assign", place.type, at, (place, self.converted(self.value(source.rvalue), place.type, "the value"))
        )

    def _on_BinaryOp(self, source: Any, at: Token) -> Node:
        left, right = self.value(source.left), self.value(source.right)
        if source.op in ("&&", "||"):
            decided = Node("constant", BOOL, at, data=source.op == "||")
            arms = (decided, self.truth(right)) if source.op == "||" else (self.truth(right), decided)
            return Node("choose", BOOL, at, (self.truth(left), *arms))
        return self.binary(source.op, left, right, at)

    def _on_UnaryOp(self, source: Any, at: Token) -> Node:
        if source.op == "sizeof":
            inner = (
                self.type_of(source.expr) if isinstance(source.expr, c_ast.Typename) else self.expression(source.expr)
            )
            return Node("sizeof", types.ULONG, at, data=self.complete(inner.type, at))
        if source.op[-2:] in ("++", "--"):
            return self._update(
                source.op[-1], source.expr, Node("constant", INT, at, data=1), at, returns_old=source.op[0] == "p"
            )
        if source.op == "&":
            if (place := self.expression(source.expr)).kind not in PLACES:
                raise at.error("only a variable or a part of one has an address")
            return Node("address", Pointer(place.type, place.const), place.at, (place,))
        operand = self.value(source.expr)
        return self._follow(operand, at) if source.op == "*" else self._signed(source.op, operand, at)

    def _signed(self, sign: str, operand: Node, at: Token) -> Node:
        if is_vector(operand.type):
            return self.elementwise([operand], lambda part: self._signed(sign, part, at), at)
        if sign == "!":
            return Node("not", BOOL, at, (self.truth(operand),))
        kind = types.promoted(self.number(operand, sign, whole=sign == "~").type)
        if sign == "~":
            return self.binary("^", operand, Node("constant", kind, at, data=-1), at)
        return Node("negate" if sign == "-" else "same", kind, at, (self.converted(operand, kind, sign),))

    def _on_TernaryOp(self, source: Any, at: Token) -> Node:
        condition, arms = self.truth(self.value(source.cond)), [self.value(source.iftrue), self.value(source.iffalse)]
        numeric = all(isinstance(arm.type, Number) for arm in arms)
        kind = types.common(arms[0].type, arms[1].type) if numeric else arms[isinstance(arms[0].type, Number)].type
        return Node("choose", kind, at, (condition, *(self.converted(arm, kind, "each side of ?:") for arm in arms)))

    def _on_Cast(self, source: Any, at: Token) -> Node:
        kind = self.type_of(source.to_type).type
        if is_vector(kind):
            listed = source.expr.exprs if isinstance(source.expr, c_ast.ExprList) else [source.expr]
            return self.vector(kind, [self.value(item) for item in listed], at)
        operand = self.value(source.expr)
        if kind is VOID:
            return Node("discard", VOID, at, (operand,))
        if isinstance(kind, Pointer) and isinstance(operand.type, Pointer):
            return Node("same", kind, at, (operand,))
        return self.converted(operand, kind, "what is cast")

    def _on_ExprList(self, source: Any, at: Token) -> Node:
        parts = tuple(self.value(item) for item in source.exprs)
        return Node("comma", parts[-1].type, at, parts)

    # Names and places

    def unknown(self, name: str, at: Token, what: str) -> Exception:
        close = difflib.get_close_matches(name, self.scope.visible() + self.setting.suggestions, 1, 0.75)
        return at.error(f"there is no {what} named {name}" + "".join(f"; did you mean {other}?" for other in close))

    def _on_ID(self, source: Any, at: Token) -> Node:
        found = self.scope.find(name := plain(source.name))
        if isinstance(found, Variable):
            return Node("variable", found.type, at, data=found, const=found.const)
        if isinstance(found, Function | TypeName):
            raise at.error(
                f"{name} is {'a function, so it needs its arguments' if isinstance(found, Function) else 'a type'}"
            )
        if found is None:
            raise self.unknown(name, at, "variable")
        return Node(found.kind, found.type, at, found.parts, found.data)

    def _on_Constant(self, source: Any, at: Token) -> Node:
        text = source.value
        if source.type == "string":
            raise at.error("text can only be given to printf")
        try:
            if text.endswith("'"):
                return Node("constant", INT, at, data=ord(text_of(text)))
            hexadecimal = text[:2].lower() == "0x"
            if re.search("[pP]" if hexadecimal else "[.eE]", text):
                digits = text.rstrip("fFlL")
                kind = types.FLOAT if text[-1] in "fF" else REAL
                return Node("constant", kind, at, data=float.fromhex(digits) if hexadecimal else float(digits))
            digits = text.rstrip("uUlL")
            value, suffix = int(digits, 8 if re.fullmatch(r"0\d+", digits) else 0), text[len(digits) :].lower()
        except (ValueError, TypeError, OverflowError):
            raise at.error(f"{text} is not a number") from None
        for kind in (INT, types.UINT, types.LONG, types.ULONG)[2 * ("l" in suffix) :]:
            allowed = "u" not in suffix if kind.signed else "u" in suffix or digits[0] == "0" or kind.bits == 64
            if allowed and value < 2 ** (kind.bits - kind.signed):
                return Node("constant", kind, at, data=value)
        raise at.error(f"{text} is too large for a whole number; write it with a decimal point")

    def _on_ArrayRef(self, source: Any, at: Token) -> Node:
        whole, index = self.expression(source.name), self.value(source.subscript)
        if isinstance(whole.type, Array):
            return Node(
                "element",
                whole.type.element,
                index.at,
                (whole, self.number(index, "an index", whole=True)),
                const=whole.const,
            )
        if not isinstance(whole.type, Pointer) and not isinstance(index.type, Pointer):
            raise whole.at.error(f"this is {whole.type}, and not a pointer or an array")
        return self._follow(self.binary("+", self.read(whole), index, at), index.at)

    def _on_StructRef(self, source: Any, at: Token) -> Node:
        whole, name = self.expression(source.name), plain(source.field.name)
        at = self.at(source.field)
        if isinstance(whole.type, Pointer | Array) != (source.type == "->"):
            raise at.error(f"this is a part of {whole.type}, so write {'.' if source.type == '->' else '->'}{name}")
        whole = self._follow(self.read(whole), at) if source.type == "->" else whole
        if not isinstance(whole.type, Record):
            raise at.error(f"{whole.type} has no fields")
        if whole.kind not in PLACES:
            whole = Node("temporary", whole.type, at, data=Variable("", whole.type, at, initial={0: whole}))
        if is_vector(whole.type):
            return self._swizzle(whole, name, at)
        self.complete(whole.type, at)
        if (member := whole.type.find(name)) is None:
            close = difflib.get_close_matches(name, whole.type.members, 1)
            hint = (
                f"; did you mean {close[0]}?"
                if close
                else "; a table is passed as Model(..., tables=)" * (whole.type.name == "Params")
            )
            raise at.error(f"{whole.type} has no field {name}{hint}")
        return Node("member", member.type, at, (whole,), member.offset, whole.const)

    def _on_CompoundLiteral(self, source: Any, at: Token) -> Node:
        kind, values = self.initialiser(self.type_of(source.type).type, source.init, "this")
        return Node("temporary", kind, at, data=Variable("", kind, at, initial=values))
