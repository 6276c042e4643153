"""Lowers comprehensions, the heads of loops, and the targets that these and assignments bind.

    Before                   After
    [x * x for x in xs]      either T1 = [x * x for x in xs]
                             or:
                                 T1 = []
                                 for x in xs:
                                     T2 = x * x
                                     T1.append(T2)

The comprehension stays as it was written unless something in it turns out to be active.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from codelist.frontend.source.scopes import Comprehension, bound_names
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Attr, Call, Const, Expr, Ref, Var, builtin, fresh, method, op

if TYPE_CHECKING:
    from codelist.frontend.lower.lower_expressions import Expressions

_LOOP_BUILTINS = (range, zip, enumerate, reversed)


class Loops:
    """Emits the lines for comprehensions, loop heads and assignment targets."""

    def __init__(self, expressions: Expressions) -> None:
        self.expressions, self.out, self.atom = expressions, expressions.out, expressions.atom

    def comprehension(self, node: Comprehension) -> Var:
        collected = fresh()
        empty = op("dict" if isinstance(node, ast.DictComp) else "list")
        body = (*self.out.block(lambda: self.out.assign(empty, collected)), *self._filling(collected, node))
        shares_variables = any(isinstance(part, ast.Lambda | ast.NamedExpr) for part in ast.walk(node))
        if shares_variables and not isinstance(node, ast.GeneratorExp):
            self.out.emit(*body)
        else:
            self.out.emit(
                ir.Choice(ir.Assign(collected, self.expressions.carry(node), where=self.out.where), body)
            )
        return collected

    def extend(self, call: ast.Call, receiver: ast.Name, items: ast.GeneratorExp) -> None:
        """Lowers `receiver.extend(generator)` to a loop, for the case that the receiver is a list.

        A list takes each item as it comes, which later items and an exception's handler can see.
        """
        target = self.atom(receiver)
        is_list = self.out.assign(builtin("isinstance", target, Ref("builtins", "list")))
        self.out.emit(ir.If(is_list, self._filling(target, items), self.out.block(lambda: self.atom(call))))

    def _filling(self, collected: Expr, node: Comprehension) -> ir.Block:
        """Returns the loops that put a comprehension's items into `collected`."""
        outer = dict(self.out.bindings)

        def collect() -> None:
            if isinstance(node, ast.DictComp):
                self.out.emit(ir.Store(op("getitem", collected, self.atom(node.key)), self.atom(node.value)))
            else:
                self.out.emit(ir.Assign(None, method(collected, "append", self.atom(node.elt))))

        def only_if(conditions: list[ast.expr], then: Callable[[], None]) -> None:
            if not conditions:
                return then()
            test = self.atom(conditions[0])
            self.out.emit(ir.If(test, self.out.block(partial(only_if, conditions[1:], then))))

        def clauses(generators: list[ast.comprehension]) -> None:
            if not generators:
                return collect()
            first = generators[0]
            iterable = self.iterable(first.iter)
            if first is node.generators[0]:  # The clauses share one scope, and so their cells.
                for name in sorted(bound_names(each.target for each in generators)):
                    self.out.declare(name, fresh(name))
            rest = partial(only_if, first.ifs, partial(clauses, generators[1:]))
            self.out.emit(self.loop(first.target, iterable, rest))

        self.out.comprehension_depth += 1
        body = self.out.block(partial(clauses, node.generators))
        self.out.comprehension_depth -= 1
        self.out.bindings = outer
        return body

    def iterable(self, node: ast.expr) -> Expr:
        """Lowers what a loop runs over.

        It keeps zip, enumerate and reversed in view, so that the loop can reach their items by index.
        """
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not has_star(node.args):
            if node.func.id not in self.out.bindings:
                callee = self.out.peek(self.out.reference(node.func.id))
                if any(callee is each for each in _LOOP_BUILTINS) and all(k.arg for k in node.keywords):
                    args = tuple(map(self.atom if callee is range else self.iterable, node.args))
                    keywords = tuple((each.arg, self.atom(each.value)) for each in node.keywords)
                    return Call(Ref("builtins", callee.__name__), args, keywords)
        return self.expressions.consumed(node)

    def loop(
        self, target: ast.expr, iterable: Expr, body: Callable[[], None], stop: Var | None = None
    ) -> ir.For:
        plain = self.out.plain_variable(target.id) if isinstance(target, ast.Name) else None
        item = plain or fresh()

        def bind_and_run() -> None:
            if not plain:
                self.bind(target, item)
            body()

        return ir.For(item, iterable, self.out.block(bind_and_run), stop)

    def bind(self, target: ast.expr, value: Expr) -> None:
        """Assigns to a name, an item, an attribute, or a pattern of those."""
        with self.out.at(target):
            match target:
                case ast.Name():
                    self.out.write(self.out.mangle(target.id), value)
                case ast.Subscript():
                    self.out.emit(ir.Store(self.expressions.item(target), value))
                case ast.Attribute():
                    self.out.emit(
                        ir.Store(Attr(self.atom(target.value), self.out.mangle(target.attr)), value)
                    )
                case ast.Tuple() | ast.List():
                    self._unpack(target.elts, value)

    def _unpack(self, elements: list[ast.expr], value: Expr) -> None:
        if has_star(elements):
            star = next(k for k, element in enumerate(elements) if isinstance(element, ast.Starred))
            after = len(elements) - star - 1
            value = self.out.assign(helpers.split_starred(value, Const(star), Const(after)))
            elements = [each.value if isinstance(each, ast.Starred) else each for each in elements]
        plain = [
            self.out.plain_variable(each.id) if isinstance(each, ast.Name) else None for each in elements
        ]
        parts = [var if var and all(plain) and value not in plain else fresh() for var in plain]
        self.out.emit(ir.Unpack(tuple(parts), value))
        for element, var, part in zip(elements, plain, parts):
            if part is not var:
                self.bind(element, part)


def has_star(elements: list[ast.expr]) -> bool:
    return any(isinstance(element, ast.Starred) for element in elements)
