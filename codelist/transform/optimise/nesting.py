"""Puts temporaries that are used once back into the expression that uses them.

    Before                After
    T1 = n > 0            if n > 0 and n % 2 == 1:
    if T1:                    ...
        T2 = n % 2
        T3 = T2 == 1
    else:
        T3 = T1
    if T3:
        ...

Conditions, indices and other passive code come out much as the user wrote them. The active lines of the code
list keep a line each.
"""

from collections import Counter
from collections.abc import Container
from dataclasses import replace

from codelist.frontend.lower.block_writer import is_fixed
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    Verbatim,
    children,
    op,
    subexpressions,
    substitute,
    variables,
)
from codelist.ir.opcodes import (
    CONDITIONAL,
)
from codelist.ir.spelling import spelled
from codelist.ir.walk import expressions, map_blocks, map_expressions, reads, targets, walk
from codelist.transform.optimise.algebra import fold

_LONGEST = 16  # Nodes in a nested expression.
_INERT = ("tuple", "slice")


def nest(block: ir.Block, keeps_its_line: Container[Var], narrow: Container[Var] = ()) -> ir.Block:
    return _Nesting(block, keeps_its_line, narrow).block(block)


def _size(expr: Expr) -> int:
    return len(subexpressions(spelled(expr)))


class _Nesting:
    """Counts the uses and assignments of each variable, and merges lines into those that follow."""

    def __init__(self, block: ir.Block, keeps_its_line: Container[Var], narrow: Container[Var]) -> None:
        self.uses = Counter(var for stmt in walk(block) for var in reads(stmt))
        self.assignments = Counter(var for stmt in walk(block) for var in targets(stmt))
        self.keeps_its_line, self.narrow = keeps_its_line, narrow

    def block(self, block: ir.Block) -> ir.Block:
        done: list[ir.Stmt] = []
        for stmt in block:
            stmt = self._as_expression(map_blocks(stmt, self.block))
            if isinstance(stmt, ir.While):
                stmt = self._test_in_head(stmt)
            while done and (merged := self._merge(done[-1], stmt)):
                done.pop()
                stmt = merged
            done.append(stmt)
        return tuple(done)

    def _is_single(self, var: Var) -> bool:
        return not var.name and self.uses[var] == 1 and self.assignments[var] == 1

    def _merge(self, previous: ir.Stmt, stmt: ir.Stmt) -> ir.Stmt | None:
        """Returns a statement with the line before it nested inside, or None if they must stay apart."""
        if (
            not isinstance(previous, ir.Assign)
            or previous.target is None
            or not self._is_single(previous.target)
        ):
            return None
        var, value = previous.target, previous.value
        if isinstance(stmt, ir.Assign) and stmt.value == var:
            return replace(previous, target=stmt.target)
        if (
            isinstance(stmt, ir.While | ir.Try)
            or var in self.keeps_its_line
            or var == getattr(stmt, "stop", None)
        ):
            return None
        exprs = expressions(stmt)
        if not any(var in variables(expr) for expr in exprs) or sum(map(_size, [*exprs, value])) > _LONGEST:
            return None
        if any(isinstance(part, Verbatim) for expr in [*exprs, value] for part in subexpressions(expr)):
            return None
        if not (previous.pure and var.is_derivative) and not _comes_first(var, exprs):
            return None
        merged = map_expressions(stmt, lambda expr: substitute(expr, {var: value}))
        if isinstance(merged, ir.Assign):
            is_derived = var.is_derivative and (merged.target is None or merged.target.is_derivative)
            merged = replace(
                merged,
                value=fold(merged.value, self.narrow) if is_derived else merged.value,
                pure=merged.pure and previous.pure,
            )
        return merged

    def _as_expression(self, stmt: ir.Stmt) -> ir.Stmt:
        """Turns a branch that only chooses a passive value into `and`, `or` or `a if c else b`."""
        match stmt:
            case ir.If(test, (ir.Assign(Var() as target, first),), (ir.Assign(other, second),)) if (
                target == other
            ):
                if (
                    target.name
                    or target.is_derivative
                    or target in self.keeps_its_line
                    or _size(first) + _size(second) > _LONGEST
                ):
                    return stmt
                self.assignments[target] -= 1
                # `b and p * b` would be read again as a product.
                if test in (first, second) and isinstance(test, Var) and not _multiplies(first, test):
                    self.uses[test] -= 1
                    chosen = op("and", test, first) if second == test else op("or", test, second)
                else:
                    chosen = op("if", test, first, second)
                return ir.Assign(target, chosen, where=stmt.where)
        return stmt

    def _test_in_head(self, loop: ir.While) -> ir.While:
        match loop.prelude:
            case (ir.Assign(Var() as target, value),) if target == loop.test and self._is_single(target):
                return replace(loop, prelude=(), test=value)
        return loop


def _comes_first(var: Var, exprs: list[Expr]) -> bool:
    """Tells whether a variable is always read, and before anything that may raise or have an effect."""
    for expr in exprs:
        if expr == var:
            return True
        if var in variables(expr):
            operands = _operands(expr)
            is_conditional = isinstance(expr, Op) and expr.name in CONDITIONAL
            return _comes_first(var, list(operands[:1] if is_conditional else operands))
        if not _is_inert(expr):
            return False
    return False


def _operands(expr: Expr) -> tuple[Expr, ...]:
    """Returns the operands whose order matters.

    A callee is looked up before the arguments are computed, as the user's source has it.
    """
    match expr:
        case Call(Ref()):
            return children(expr)[1:]
        case Call(Attr(base)):
            return base, *children(expr)[1:]
    return children(expr)


def _is_inert(expr: Expr) -> bool:
    """Tells whether it gives the same before and after any other code. An attribute or a global may not."""
    if isinstance(expr, Op):
        return expr.name in _INERT and all(map(_is_inert, expr.args))
    return isinstance(expr, Var | Const) or (isinstance(expr, Ref) and is_fixed(expr.module))


def _multiplies(expr: Expr, factor: Var) -> bool:
    is_product = isinstance(expr, Op) and expr.name in ("mul", "truediv", "neg", "and", "unless_zero")
    return is_product and factor in variables(expr)
