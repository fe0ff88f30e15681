"""Checking statements, functions and whole files."""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import Any

from pycparser import c_ast

from gpusmc.language.front.calls import Calls
from gpusmc.language.front.declarations import Setting
from gpusmc.language.front.parse import plain
from gpusmc.language.front.tree import RETURNING, Body, Function, Jumps, Node, Scope, Variable
from gpusmc.language.front.types import BOOL, INT, VOID, Array, Pointer, Type, promoted
from gpusmc.language.tokens import Token


def _labels_in(nodes: Iterable[Node]) -> frozenset[int]:
    return frozenset().union(*(node.labels for node in nodes))


class Checker(Calls):
    """For the declarations of a file, or for the body of one of its functions."""

    def __init__(self, setting: Setting, scope: Scope, function: Function | None = None) -> None:
        super().__init__(setting, scope)
        self.function, self.callees, self.targets = function, Counter(), itertools.count(RETURNING + 1)
        self.variables: list[Variable] = []
        self.enclosing: list[Jumps] = []
        self.cases: list[dict[int | None, int]] = []
        self.gotos: dict[str, tuple[int, Token]] = {}
        self.placed: set[str] = set()
        self.jumped: set[int] = set()  # the targets of the jumps that can be reached
        self.reachable, self.goes_back = True, False

    # Files

    def item(self, source: Any, marker: str = "") -> None:
        at = self.at(source)
        declaration = source.decl if isinstance(source, c_ast.FuncDef) else source
        if isinstance(source, c_ast.Typedef):
            self.define_type(source)
        elif not isinstance(declaration, c_ast.Decl):
            raise at.error("expected a declaration or a function here")
        elif isinstance(declaration.type, c_ast.FuncDecl):
            self._define(declaration, getattr(source, "body", None), marker)
        elif source is not declaration:
            raise at.error("expected a function's type and name here, or a ';' after this declaration")
        elif source.name is None:
            self.type_of(source)
        elif "extern" not in source.storage or source.init:
            self.declare(source, shared=True)

    def _parameter(self, source: Any) -> Variable:
        if not isinstance(source, c_ast.Decl | c_ast.Typename):
            raise self.at(source).error("each of a function's parameters needs a type")
        # An array's first length does not count here, and need not be constant.
        flat = isinstance(source.type, c_ast.ArrayDecl)
        kind, const = self.type_of(source.type.type if flat else source)
        if flat or isinstance(kind, Array):
            kind, const = Pointer(kind.element if isinstance(kind, Array) and not flat else kind, const), False
        return Variable(plain(source.name or ""), kind, self.at(source), const)

    def _define(self, declaration: Any, body: Any, marker: str) -> None:
        at, name, returns = self.at(declaration), plain(declaration.name), self.type_of(declaration.type.type).type
        listed = [self._parameter(item) for item in (declaration.type.args.params if declaration.type.args else ())]
        listed = [parameter for parameter in listed if parameter.type is not VOID]
        function = self.scope.names.setdefault(name, Function(name, returns, [], at, marker))
        if not isinstance(function, Function) or (body and function.check):
            raise at.error(f"{name} is defined twice")
        if isinstance(returns, Array):
            raise at.error("a function cannot return an array")
        if function.check is None:
            function.returns, function.parameters, function.at = returns, [each.type for each in listed], at
        if body is not None:
            setting, scope = self.setting, self.scope
            function.check = lambda: Checker(setting, Scope(scope), function).body(listed, body)

    def body(self, parameters: list[Variable], source: Any) -> Body:
        assert self.function
        for parameter in parameters:
            self.scope.names[parameter.name] = parameter
            self.complete(parameter.type, parameter.at)
        block = self.statement(source)
        for name, (_, at) in self.gotos.items():
            if name not in self.placed:
                raise at.error(f"there is no label named {name}")
        if self.goes_back:
            block = Node("again", VOID, block.at, (block,), labels=block.labels)
        falls_through = self.reachable and self.function.returns is not VOID
        if falls_through:
            self.warn(self.function.at, f"{self.function.name} can reach its end without returning a value")
        return Body(block, parameters, self.variables, self.callees, falls_through)

    # Statements

    def statement(self, source: Any) -> Node:
        if source is None or isinstance(source, c_ast.EmptyStatement | c_ast.Pragma):
            return self._block([])
        at = self.at(source)
        if method := getattr(self, f"_at_{type(source).__name__}", None):
            node: Node = method(source, at)
            return node
        return Node("evaluate", VOID, at, (self.value(source),))

    def _block(self, items: list[Node], kind: str = "sequence") -> Node:
        """A sequence opens no scope, so it can be spliced into another."""
        flat = tuple(part for item in items for part in (item.parts if item.kind == "sequence" else [item]))
        return Node(kind, VOID, self.last, flat, labels=_labels_in(flat))

    def _at_Compound(self, source: Any, at: Token) -> Node:
        self.scope = Scope(outer := self.scope)
        items = [self.statement(item) for item in source.block_items or ()]
        self.scope = outer
        return self._block(items, "block")

    def statements_with_value(self, source: Any) -> Node:
        *earlier, last = source.block_items or [None]
        self.scope = Scope(outer := self.scope)
        items, final = [self.statement(item) for item in earlier], self.statement(last)
        self.scope = outer
        if final.kind != "evaluate" or not self.function:
            raise final.at.error("statements within an expression must end in a value")
        return Node("after", final.parts[0].type, final.at, (self._block(items), final.parts[0]))

    def _at_DeclList(self, source: Any, at: Token) -> Node:
        return self._block([self.statement(item) for item in source.decls])

    def _at_Typedef(self, source: Any, at: Token) -> Node:
        self.define_type(source)
        return self._block([])

    def _at_Decl(self, source: Any, at: Token) -> Node:
        if isinstance(source.type, c_ast.FuncDecl):
            return self._block([])
        if source.name is None:
            self.type_of(source)
            return self._block([])
        if isinstance(source.type, c_ast.ArrayDecl) and source.type.dim is not None and source.init is None:
            length = self.number(self.value(source.type.dim), "an array's length", whole=True)
            if self.setting.evaluate(length) is None:
                element = self.complete(self.type_of(source.type.type).type, at)
                self.scope.names[plain(source.name)] = variable = Variable(
                    plain(source.name), Pointer(element), at, const=True
                )
                return Node("allocate", VOID, at, (self.converted(length, INT, ""),), variable)
        variable = self.declare(source, shared=False)
        if variable.shared:
            return self._block([])
        self.variables.append(variable)
        return Node("declare", VOID, at, data=variable)

    def _at_If(self, source: Any, at: Token) -> Node:
        condition, before = self.truth(self.value(source.cond)), self.reachable
        arms, ends = [], []
        for arm in (source.iftrue, source.iffalse):
            self.reachable = before
            arms.append(self._block([self.statement(arm)]))
            ends.append(self.reachable)
        self.reachable = any(ends)
        return Node("if", VOID, at, (condition, *arms), labels=_labels_in(arms))

    def _loop(self, source: Any, at: Token, *, tests_first: bool = True) -> Node:
        jumps = Jumps(next(self.targets), next(self.targets), tests_first)
        condition = self.truth(self.value(source.cond)) if source.cond else Node("constant", BOOL, at, data=True)
        step, before = self.statement(getattr(source, "next", None)), self.reachable
        self.enclosing.append(jumps)
        body = self._block([self.statement(source.stmt)])
        self.enclosing.pop()
        tested = self.reachable or jumps.proceed in self.jumped or (before and tests_first)
        self.reachable = jumps.stop in self.jumped or (tested and not self.setting.evaluate(condition))
        return Node("loop", VOID, at, (condition, body, step), jumps, labels=body.labels)

    _at_While = _loop

    def _at_DoWhile(self, source: Any, at: Token) -> Node:
        return self._loop(source, at, tests_first=False)

    def _at_For(self, source: Any, at: Token) -> Node:
        self.scope = Scope(outer := self.scope)
        start = self.statement(source.init)
        if at.number < 0 and source.cond is None and source.init is not None:
            # The kernels' `for (int i = count;;)` runs over the particles.
            variable = start.parts[0].data
            node = Node("each", VOID, at, (variable.initial[0], self.statement(source.stmt)), variable)
        else:
            node = self._block([start, self._loop(source, at)], "block")
        self.scope = outer
        return node

    def _at_Switch(self, source: Any, at: Token) -> Node:
        chooser = self.number(self.value(source.cond), "switch", whole=True)
        jumps = Jumps(next(self.targets), self.enclosing[-1].proceed if self.enclosing else 0)
        self.enclosing.append(jumps)
        self.cases.append({})
        before, self.reachable = self.reachable, False
        body = self._block([self.statement(source.stmt)])
        cases, _ = self.cases.pop(), self.enclosing.pop()
        self.reachable |= jumps.stop in self.jumped or (before and None not in cases)
        chooser = self.converted(chooser, promoted(chooser.type), "switch")
        return Node("switch", VOID, at, (chooser, body), (cases, jumps.stop), labels=body.labels - {*cases.values()})

    def _label(self, target: int, statements: list[Any], at: Token) -> Node:
        self.reachable = True
        label = Node("label", VOID, at, data=target, labels=frozenset([target]))
        return self._block([label, *(self.statement(item) for item in statements)])

    def _at_Case(self, source: Any, at: Token) -> Node:
        value = self.whole_constant(source.expr, "a case") if isinstance(source, c_ast.Case) else None
        if not self.cases or value in self.cases[-1]:
            raise at.error("this case comes twice" if self.cases else "this case is outside any switch")
        target = self.cases[-1][value] = next(self.targets)
        return self._label(target, source.stmts or [], at)

    _at_Default = _at_Case

    def _at_Label(self, source: Any, at: Token) -> Node:
        if source.name in self.placed:
            raise at.error(f"there are two labels named {source.name}")
        self.placed.add(source.name)
        return self._label(self.gotos.setdefault(source.name, (next(self.targets), at))[0], [source.stmt], at)

    def _jump(self, target: int, at: Token, *parts: Node) -> Node:
        self.jumped |= {target} if self.reachable else set()
        self.reachable = False
        return Node("jump", VOID, at, parts, target)

    def _at_Goto(self, source: Any, at: Token) -> Node:
        self.goes_back |= source.name in self.placed
        return self._jump(self.gotos.setdefault(source.name, (next(self.targets), at))[0], at)

    def _at_Break(self, source: Any, at: Token) -> Node:
        stops = isinstance(source, c_ast.Break)
        if not self.enclosing or not (stops or self.enclosing[-1].proceed):
            raise at.error("this is outside any loop")
        return self._jump(self.enclosing[-1].stop if stops else self.enclosing[-1].proceed, at)

    _at_Continue = _at_Break

    def _at_Return(self, source: Any, at: Token) -> Node:
        name, returns = (self.function.name, self.function.returns) if self.function else ("this", VOID)
        wanted: Type = returns
        if source.expr is None:
            if wanted is not VOID:
                raise at.error(f"{name} must return {wanted}")
            return self._jump(RETURNING, at)
        value = self.value(source.expr)
        if wanted is VOID and value.type is not VOID:
            self.warn(at, f"{name} is void, so this value is dropped")
            value = Node("discard", VOID, at, (value,))
        return self._jump(RETURNING, at, self.converted(value, wanted, f"what {name} returns"))
