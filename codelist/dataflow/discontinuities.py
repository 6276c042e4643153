"""Finds out whether a function may be discontinuous in what it is differentiated by."""

from codelist.ir import statements as ir
from codelist.ir.expressions import Attr, Call, Op, Ref
from codelist.ir.walk import all_statements, expressions, reads

_STEPS = frozenset(
    """
    lt le gt ge less less_equal greater greater_equal isclose allclose floordiv mod floor_divide remainder
    fmod divmod modf floor ceil trunc fix rint round around int astype sign signbit copysign heaviside
    searchsorted digitize bisect bisect_left bisect_right argmax argmin argsort atan2 arctan2 angle phase
    """.split()
)


def has_steps(program: ir.Program) -> bool:
    """Says whether a varied value goes into a comparison, a rounding or another step.

    The program must still have the spelling of its passive calls.
    """
    for stmt in all_statements(program):
        for expr in expressions(stmt):
            operation = expr.function if isinstance(expr, Call) else expr
            is_step = isinstance(operation, Op | Ref | Attr) and operation.name in _STEPS
            if is_step and any(program.value(var).is_varied for var in reads(stmt)):
                return True
    return False
