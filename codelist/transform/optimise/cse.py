"""Propagates copies and constants, and computes each common subexpression once.

    Before                After
    T1 = math.sin(x)      T1 = math.sin(x)
    T2 = math.sin(x)      T2 = T1
    T3 = T1 * T2          T3 = T1 * T1

The copy that is left is then dropped as dead code.
"""

import itertools
from collections.abc import Callable, Container, Iterable

from codelist.ir import statements as ir
from codelist.ir.expressions import Const, Expr, Op, Var, map_children, op, variables
from codelist.ir.walk import altered, assigned_in, map_blocks, map_expressions, targets
from codelist.transform.optimise.algebra import fold, fold_constants

_Fact = tuple[Expr, list[Var], int]  # An equal expression, the variables on which that rests, and since when.
_MEMORY = Var("memory", -1)  # Stands for the contents of all arrays and containers.


class ValueNumbering:
    """Remembers, along the text, which expressions are equal.

    What is learned inside a block is forgotten after it. `may_forward` says whether a variable may give way
    to what it is a copy of, and `may_share` whether a line may reuse an earlier result.
    """

    def __init__(
        self,
        may_forward: Callable[[Var, Expr], bool],
        may_share: Callable[[ir.Stmt, Expr], bool],
        is_scalar: Callable[[Var], bool],
        narrow: Container[Var] = (),
    ) -> None:
        self.narrow = narrow
        self.may_forward, self.may_share, self.is_scalar = may_forward, may_share, is_scalar
        self.known: dict[Expr, _Fact | None] = {}
        self.hidden: list[tuple[Expr, _Fact | None]] = []  # What to put back at the end of a block.
        self.changed_at: dict[Var, int] = {}
        self.clock = itertools.count(1)

    def block(self, block: ir.Block) -> ir.Block:
        start = len(self.hidden)
        result = tuple([line for stmt in block for line in self._statement(stmt)])
        while len(self.hidden) > start:
            expr, fact = self.hidden.pop()
            self.known[expr] = fact
        return result

    def _forget(self, changed: Iterable[Var]) -> None:
        now = next(self.clock)
        for var in changed:
            self.changed_at[var] = now

    def _look_up(self, expr: Expr) -> Expr | None:
        fact = self.known.get(expr)
        if fact is None:
            return None
        equal, involved, since = fact
        return None if any(self.changed_at.get(var, 0) > since for var in involved) else equal

    def _learn(self, expr: Expr, equal: Expr, *, reads_memory: bool) -> None:
        involved = [*variables(expr), *variables(equal), *([_MEMORY] if reads_memory else [])]
        self.hidden.append((expr, self.known.get(expr)))
        self.known[expr] = equal, involved, next(self.clock)

    def _copies(self, expr: Expr) -> Expr:
        """Replaces each variable by what it is known to be a copy of."""
        return (self._look_up(expr) or expr) if type(expr) is Var else map_children(expr, self._copies)

    def _shared(self, expr: Expr) -> Expr:
        """Replaces each part of an expression by a variable that holds it already."""
        if isinstance(expr, (Var, Const)):
            return expr
        # The seed stays in view as a factor, so that the text can be read again as a product.
        if not (isinstance(expr, Op) and expr.name == "unless_zero"):
            expr = map_children(expr, self._shared)
        return self._look_up(expr) or expr

    def _statement(self, stmt: ir.Stmt) -> list[ir.Stmt]:
        if isinstance(stmt, ir.Touch):
            self._forget([_MEMORY])
        elif isinstance(stmt, ir.If):
            stmt = altered(stmt, test=self._copies(stmt.test))
            if isinstance(stmt.test, Const):
                return [
                    line
                    for inner in (stmt.body if stmt.test.value else stmt.orelse)
                    for line in self._statement(inner)
                ]
            return [map_blocks(stmt, self.block)]
        elif isinstance(stmt, ir.With) and not stmt.suppresses and not stmt.target:
            return [map_blocks(altered(stmt, context=self._copies(stmt.context)), self.block)]
        elif isinstance(stmt, ir.For | ir.While | ir.Try | ir.With):
            return [self._repeated(stmt)]
        stmt = map_expressions(stmt, self._copies)
        if isinstance(stmt, ir.Assign) and stmt.pure and stmt.target and isinstance(stmt.value, Var):
            if self._look_up(op("copy", stmt.target)) == stmt.value:  # It holds that already.
                return []
        return [self._line(stmt)]

    def _repeated(self, stmt: ir.Stmt) -> ir.Stmt:
        """Handles a loop, `try` or `with`.

        Its blocks may be entered with anything that it assigns already changed.
        """
        if isinstance(stmt, ir.For):
            stmt = altered(stmt, iterable=self._copies(stmt.iterable))
        elif isinstance(stmt, ir.With):
            stmt = altered(stmt, context=self._copies(stmt.context))
        changed = assigned_in((stmt,)) | {_MEMORY}
        self._forget(changed)
        return map_blocks(stmt, self.block)

    def _line(self, stmt: ir.Stmt) -> ir.Stmt:
        plain = stmt.primal if isinstance(stmt, ir.Primitive | ir.Load) else stmt
        if not isinstance(plain, ir.Assign) or plain.target is None:
            self._forget(targets(stmt))
            return stmt
        target, value = plain.target, plain.value
        is_shareable = self.may_share(stmt, value)
        if plain is stmt:
            value = self._shared(fold(value, self.narrow)) if target.is_derivative else fold_constants(value)
            stmt = altered(plain, value=value, pure=plain.pure or isinstance(value, Const))
        if is_shareable and not isinstance(value, Var | Const) and (earlier := self._look_up(value)):
            stmt, value = ir.Assign(target, earlier, pure=True, where=stmt.where), earlier
        self._forget([target])
        if isinstance(value, Var | Const):
            self._learn(op("copy", target), value, reads_memory=False)
            if value != target and self.may_forward(target, value):
                self._learn(target, value, reads_memory=False)
        elif is_shareable and target not in variables(value):
            self._learn(value, target, reads_memory=not all(map(self.is_scalar, variables(value))))
        return stmt
