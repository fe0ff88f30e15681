"""A model's text, parsed and checked: its structs, and its functions as typed trees."""

import contextlib
import dataclasses
import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from gpusmc.errors import ModelError
from gpusmc.language.front import types
from gpusmc.language.front.parse import Declared, parse
from gpusmc.language.front.preprocess import preprocess
from gpusmc.language.front.statements import Checker
from gpusmc.language.front.tree import Function, Scope, TypeName, Variable
from gpusmc.language.front.types import INT, REAL, Array, Pointer, Record, Type
from gpusmc.language.library import library_for
from gpusmc.language.structs import MOST_ROW_WORDS, MOST_WORDS, STRUCTS, Field, Struct, clock_beside
from gpusmc.language.supports import Support
from gpusmc.language.tokens import Token
from gpusmc.process import Lock

MOST_FRAMES = 20_000
_lock = Lock()


@contextlib.contextmanager
def compiling(path: object) -> Iterator[None]:
    """One thread compiles at a time, with room to recurse down a sum of a few thousand terms."""
    with _lock.held:
        before = sys.getrecursionlimit()
        sys.setrecursionlimit(max(before, MOST_FRAMES))
        try:
            yield
        except RecursionError:
            raise ModelError(f"{path}: an expression or a chain of statements is nested over a thousand deep") from None
        finally:
            sys.setrecursionlimit(before)


def _most_words(struct: str) -> int:
    return MOST_ROW_WORDS if struct in ("Data", "Covariates") else MOST_WORDS


def _c_type(field: Field) -> Type:
    kind: Type = INT if field.integer else REAL
    for length in reversed(field.shape):
        kind = Array(kind, length)
    return kind


class Program:
    """`tables` gives each table's kind, "real" or "int"."""

    def __init__(self, tokens: list[Token], tables: Mapping[str, str], *, structs_only: bool = False) -> None:
        self.library, self.tables = library_for(), tables
        self.tokens = [dataclasses.replace(token, number=number) for number, token in enumerate(preprocess(tokens))]
        parsed = parse(self.tokens, {*types.NAMED, *STRUCTS, "Rng", "Words"}, is_model=True)
        self.scope, self._declared = Scope(Scope(self.library.scope)), parsed.structs
        self.setting = self.library.setting(parsed.tokens or tokens)
        self.records = {name: self._record(name) for name in ("State", "Params", "Data")}
        for item in parsed.items:
            Checker(self.setting, self.scope).item(item)
        self.structs = {name: self._struct(name) for name in STRUCTS}
        self.functions = {
            name: found for name, found in self.scope.names.items() if isinstance(found, Function) and found.check
        }
        for function in () if structs_only else self.functions.values():
            _ = function.body

    def _record(self, name: str) -> Record:
        record = Record(name)
        record.complete = lambda: self._members(name)
        assert self.scope.parent
        self.scope.parent.names |= {
            name: TypeName(record),
            f"struct {name}": record,
            "struct Rng": self.library.find("Rng").type,
        }
        return record

    def _members(self, name: str) -> list[tuple[str, Type]]:
        struct = self._struct(name) + self._struct({"State": "Accumulators", "Data": "Covariates"}.get(name, ""))
        members = [
            (field.name, _c_type(field))
            for field in (struct + clock_beside(struct) if name == "Data" else struct).fields
        ]
        if name == "Params":
            for table, kind in self.tables.items():
                members += [(table, Pointer(REAL if kind == "real" else INT, const=True))]
                members += [
                    (f"{table}_{size}", INT)
                    for size in ("size", "rows", "columns")
                    if f"{table}_{size}" not in struct.named
                ]
            members += [("temperature", REAL)] * ("temperature" not in dict(members))
        return members

    def _struct(self, name: str) -> Struct:
        fields = [self._field(name, declared) for declared in self._declared.get(name, ())]
        if sum(field.size for field in fields) > _most_words(name):
            raise self._declared[name][-1].name.error(
                f"struct {name} has more than {_most_words(name)} numbers; pass large arrays as tables"
            )
        return Struct(tuple(fields))

    def _field(self, struct: str, declared: Declared) -> Field:
        at, variable = declared.name, self.scope.names.get(declared.key)
        if variable is None:
            raise at.error(f"the size of struct {struct} is needed before this line")
        kind = variable.type
        shape: list[int] = []
        while isinstance(kind, Array):
            shape.append(kind.length or 0)
            kind = kind.element
        if kind not in (REAL, INT):
            raise at.error(f"a field of {struct} must be real or int, not {kind}")
        if math.prod(shape) > (most := _most_words(struct)) or len(shape) > 8:
            raise at.error(f"{at.text} has more than {most} elements or 8 axes; pass large arrays as tables")
        if variable.initial is not None and struct != "Params":
            raise at.error(f"only fields of Params may have defaults, and {at.text} is in {struct}")
        bounds = {
            side: self._values(found)[0]
            for side in ("lower", "upper")
            if (found := self.scope.names.get(f"{declared.key}${side}"))
        }
        support, default = (
            Support(declared.support, **bounds),
            None if variable.initial is None else self._values(variable),
        )
        field = Field(at.text, kind == INT, tuple(shape), default, support)
        if problem := support.misfit(field.shape) or (default and support.violation(default, field.shape)):
            raise at.error(f"{at.text} {problem}")
        return field

    def _values(self, variable: Variable) -> tuple[float, ...]:
        values: list[Any] = [0.0] * types.size_of(variable.type)
        for slot, node in (variable.initial or {}).items():
            values[slot] = self.library.evaluate(node)
            # C would round this in silence.
            exact = (
                self.library.evaluate(node.parts[0]) if node.kind == "convert" and node.type == INT else values[slot]
            )
            if values[slot] is None or values[slot] != exact:
                raise node.at.error(f"this is not a constant {'int' if node.type == INT else 'number'}")
        return tuple(map(float, values))
