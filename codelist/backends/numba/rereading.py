"""Prepares an adjoint that is about to be differentiated again.

    bT2 = _cells(T2)
    accumulate(bT2, _spread(1.0, T3))            ->   bT2 = _spread(1.0, T3)
    accumulate(bx, _matmul_left(bT2, x, T1))          accumulate(bx, _left_adjoint(bT2, x, T1))

It drops needless shadows, and calls helpers that have rules where Numba could not type the source.
"""

from dataclasses import replace

from codelist.backends.numba.kinds import Kinds
from codelist.backends.numba.late_shadows import without_needless_shadows
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Ref, map_children
from codelist.ir.walk import map_expressions, rewrite
from codelist.transform.generated import Generated

# The source of these branches on ranks, which Numba cannot type, so helpers with rules take their place.
_WITH_RULES = {
    helpers.matmul_left: helpers.left_adjoint,
    helpers.matmul_right: helpers.right_adjoint,
}


def ready_for_numba(function: Generated, program: ir.Program) -> Generated:
    body = without_needless_shadows(function.body, Kinds(program, function.body))
    return replace(function, body=rewrite(body, lambda stmt: [map_expressions(stmt, _with_rules)]))


def _with_rules(expr: Expr) -> Expr:
    return _WITH_RULES.get(expr, expr) if isinstance(expr, Ref) else map_children(expr, _with_rules)
