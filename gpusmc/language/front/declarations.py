"""Checking types, declarations and initialisers."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

from pycparser import c_ast

from gpusmc.language.front import types
from gpusmc.language.front.parse import plain
from gpusmc.language.front.tree import Node, Scope, TypeName, Variable
from gpusmc.language.front.types import INT, VOID, Array, Number, Pointer, Record, Type, size_of
from gpusmc.language.tokens import Token

MOST_SLOTS = 2**20
_BASIC: dict[str, Type] = {
    "void": VOID,
    "_Bool": types.BOOL,
    "float": types.FLOAT,
    "double": types.DOUBLE,
    "char": types.CHAR,
    "short": types.SHORT,
    "long": types.LONG,
}
_UNSIGNED: dict[Type, Type] = {
    types.CHAR: types.UCHAR,
    types.SHORT: types.USHORT,
    INT: types.UINT,
    types.LONG: types.ULONG,
}


@dataclasses.dataclass
class Setting:
    """What the checking of one text shares."""

    tokens: list[Token]
    evaluate: Callable[[Node], Any]  # a constant's value, or None
    library: Callable[[str], Any]
    suggestions: list[str]  # the library's names, for a misspelling
    warnings: list[str] = dataclasses.field(default_factory=list)


class Declarations(ABC):
    def __init__(self, setting: Setting, scope: Scope) -> None:
        self.setting, self.scope, self.last = setting, scope, setting.tokens[0]

    @abstractmethod
    def value(self, source: Any) -> Node: ...

    @abstractmethod
    def converted(self, node: Node, wanted: Type, purpose: str) -> Node: ...

    def at(self, source: Any) -> Token:
        if source.coord and source.coord.line:
            self.last = self.setting.tokens[min(source.coord.line, len(self.setting.tokens)) - 1]
        return self.last

    def warn(self, at: Token, message: str) -> None:
        if at.number >= 0:
            self.setting.warnings.append(at.describe(message))

    def whole_constant(self, source: Any, what: str) -> int:
        node = self.value(source)
        value = self.setting.evaluate(node) if isinstance(node.type, Number) and not node.type.floating else None
        if value is None:
            raise node.at.error(f"{what} must be a whole constant")
        return int(value)

    def type_of(self, source: Any) -> TypeName:
        at = self.at(source)
        if isinstance(source, c_ast.Typename | c_ast.Decl | c_ast.Typedef):
            return self.type_of(source.type)
        if isinstance(source, c_ast.TypeDecl):
            kind, const = self.type_of(source.type)
            return TypeName(kind, const or "const" in source.quals)
        if isinstance(source, c_ast.PtrDecl):
            return TypeName(Pointer(*self.type_of(source.type)), "const" in source.quals)
        if isinstance(source, c_ast.ArrayDecl):
            element, const = self.type_of(source.type)
            length = None if source.dim is None else self.whole_constant(source.dim, "an array's length")
            if (length is not None and length < 1) or not size_of(self.complete(element, at)):
                raise at.error("an array's length must be a positive whole constant")
            if (length or 1) * size_of(element) > MOST_SLOTS:
                raise at.error(f"this array has more than {MOST_SLOTS:,} numbers; pass large arrays as tables")
            return TypeName(Array(element, length), const)
        if isinstance(source, c_ast.Struct | c_ast.Union):
            return TypeName(self._record(source, at))
        if isinstance(source, c_ast.Enum):
            self._enumerate(source)
            return TypeName(INT)
        if isinstance(source, c_ast.IdentifierType):
            return self._named([plain(name) for name in source.names], at)
        raise at.error("pointers to functions are not possible; choose with if or switch")

    def complete(self, kind: Type, at: Token) -> Type:
        if (isinstance(kind, Record) and not kind.complete) or (isinstance(kind, Array) and kind.length is None):
            raise at.error(f"the size of {kind} is not known here")
        return kind

    def _named(self, words: list[str], at: Token) -> TypeName:
        if isinstance(found := self.scope.find(words[0]), TypeName):
            return found
        if unknown := {*words} - {*_BASIC, "int", "signed", "unsigned"}:
            raise at.error(f"{min(unknown)} is not a type here")
        kind = next((kind for word, kind in _BASIC.items() if word in words), INT)
        return TypeName(_UNSIGNED.get(kind, kind) if "unsigned" in words else kind)

    def _record(self, source: Any, at: Token) -> Record:
        tag = f"struct {source.name}"
        known = self.scope.find(tag) if source.decls is None else self.scope.names.get(tag)
        if known is None or source.name is None:
            known = self.scope.names[tag] = Record(source.name or "a struct", union=isinstance(source, c_ast.Union))
        # Declarators that share a definition each lead here.
        if source.decls is not None and (made := self.scope.names.get(f"at {id(source)}")):
            return made  # type: ignore[no-any-return]
        if source.decls is not None:
            if known.complete:
                raise at.error(f"{tag} is declared twice")
            members = []
            for place, member in enumerate(source.decls):
                if getattr(member, "bitsize", None) or not isinstance(member, c_ast.Decl):
                    raise self.at(member).error("a struct's members must be plain declarations, and not bit fields")
                kind = self.complete(self.type_of(member).type, self.at(member))
                members.append((plain(member.name or f" {place}"), kind))
            if sum(size_of(kind) for _, kind in members) > MOST_SLOTS:
                raise at.error(f"this struct has more than {MOST_SLOTS:,} numbers")
            known.complete, self.scope.names[f"at {id(source)}"] = lambda: members, known
        return known  # type: ignore[no-any-return]

    def _enumerate(self, source: Any) -> None:
        value = -1
        for item in source.values.enumerators if source.values else ():
            value = value + 1 if item.value is None else self.whole_constant(item.value, f"the value of {item.name}")
            self.scope.names[plain(item.name)] = Node("constant", INT, self.at(item), data=value)

    def define_type(self, source: Any) -> None:
        named, name = self.type_of(source), plain(source.name)
        if isinstance(named.type, Record) and named.type.name == "a struct":
            named.type.name = name
        # The run's precision decides what `real` is, whatever the file says.
        if name != "real":
            self.scope.names[name] = named

    def declare(self, source: Any, *, shared: bool) -> Variable:
        at, (kind, const) = self.at(source), self.type_of(source)
        shared = shared or "static" in source.storage
        variable = Variable(plain(source.name), kind, at, const or shared, shared)
        if variable.name in self.scope.names:
            raise at.error(f"{variable.name} is declared twice")
        self.scope.names[variable.name] = variable
        if source.init is not None:
            variable.type, variable.initial = self.initialiser(kind, source.init, variable.name.rpartition("$")[2])
        self.complete(variable.type, at)
        return variable

    def initialiser(self, kind: Type, source: Any, name: str) -> tuple[Type, dict[int, Node]]:
        """The values by slot, and the type, in which an array may have gained its length."""
        values: dict[int, Node] = {}
        at = self.at(source)
        if not isinstance(kind, Array) or kind.length is not None:
            self.complete(kind, at)
        if isinstance(source, c_ast.InitList):
            items = list(reversed(source.exprs))
            count = self._fill(kind, 0, items, values, braced=True)
            if items:
                raise at.error(f"{name} has {size_of(kind)} elements but {len(values) + len(items)} values")
            if isinstance(kind, Array) and kind.length is None:
                kind = Array(kind.element, max(count, 1))
        elif isinstance(kind, Array):
            # `real a[3] = 0` is not C, but its meaning is plain.
            if self.setting.evaluate(self.converted(self.value(source), types.REAL, name)) != 0:
                raise at.error(f"{name} is an array, so its values go in braces")
        else:
            values[0] = self.converted(self.value(source), kind, name)
        return kind, values

    def _parts(self, kind: Type) -> Iterator[tuple[Any, Type, int]]:
        if isinstance(kind, Array):
            size = size_of(kind.element)
            return ((k, kind.element, k * size) for k in range(kind.length or MOST_SLOTS // size))
        return (
            ((name, *member) for name, member in kind.members.items())
            if isinstance(kind, Record)
            else iter([(0, kind, 0)])
        )

    def _fill(self, kind: Type, first: int, items: list[Any], values: dict[int, Node], *, braced: bool) -> int:
        """Take items from the end of the list for an aggregate. Returns how many of its parts that reached."""
        parts, reached = enumerate(self._parts(kind), 1), 0
        while items:
            item = items[-1]
            if isinstance(item, c_ast.NamedInitializer):
                if not braced:
                    break
                designator, *further = item.name
                key = (
                    plain(designator.name)
                    if isinstance(kind, Record) and isinstance(designator, c_ast.ID)
                    else self.whole_constant(getattr(designator, "expr", designator), "an index")
                )
                parts = enumerate(self._parts(kind), 1)
                if (part := next((part for part in parts if part[1][0] == key), None)) is None:
                    raise self.at(designator).error(f"{kind} has no element {key}")
                inner = c_ast.InitList([c_ast.NamedInitializer(further, item.expr)], designator.coord)
                items[-1] = inner if further else item.expr
            elif (part := next(parts, None)) is None or (reached and isinstance(kind, Record) and kind.union):
                break
            reached = max(reached, part[0])
            self._fill_part(part[1][1], first + part[1][2], items, values)
        return reached

    def _fill_part(self, kind: Type, first: int, items: list[Any], values: dict[int, Node]) -> None:
        if isinstance(item := items[-1], c_ast.InitList):
            inner = list(reversed(items.pop().exprs))
            self._fill(kind, first, inner, values, braced=True)
            if inner:
                raise self.at(item).error(f"these are too many values for {kind}")
            return
        items[-1] = node = item if isinstance(item, Node) else self.value(item)
        if isinstance(kind, Array | Record) and node.type != kind:
            self._fill(kind, first, items, values, braced=False)
        else:
            values[first] = self.converted(items.pop(), kind, "an initial value")
