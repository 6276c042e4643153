"""Readies a code list to be lifted to intervals: no arithmetic that reaches the result may run in floats.

Before            After
T1 = 0.1 * x      undecided.now_at('m.py:3')
                  T1 = interval_operands.enclosed(0.1, True)
                  T2 = interval_operands.enclosed(x, True)
                  T3 = T1 * T2
"""

from dataclasses import replace

from codelist.analysis.core.frame import subject_of
from codelist.ir import statements as ir
from codelist.ir.expressions import Call, Const, Expr, Ref, map_children
from codelist.ir.position import Problem
from codelist.ir.walk import map_expressions, placed, rewrite, targets
from codelist.rules.accuracy import only_moves
from codelist.rules.model import Elementwise, Linear
from codelist.rules.registry import name_of
from codelist.transform.lifting.array_rules import DEFINITIONS, works_on_objects
from codelist.transform.lifting.liftable import passes_numbers_on

# Unlike a module that the user keeps, this code may import codelist, as its intervals do.
_ENCLOSED = Ref("codelist.arithmetic.interval_operands", "enclosed")
_FINITE = Ref("codelist.arithmetic.interval_operands", "finite")
_EXTREME = Ref("codelist.arithmetic.interval_operands", "extreme")
_NOW_AT = Ref("codelist.arithmetic.undecided", "now_at")
_IS_LARGEST = {
    f"{prefix}{end}": end == "max" for prefix in ("numpy.", "numpy.a", "ndarray.") for end in ("max", "min")
}
_FINITENESS = {
    f"{library}.{test}" for library in ("math", "numpy") for test in ("isnan", "isinf", "isfinite")
}


def for_intervals(program: ir.Program) -> ir.Program:
    def change(stmt: ir.Stmt) -> ir.Block:
        if isinstance(stmt, ir.Touch) or not stmt.where.line:
            return tuple(_statement(program, stmt))
        position = _unlifted(ir.Assign(None, Call(_NOW_AT, (Const(str(stmt.where)),))))
        return placed([position, *_statement(program, stmt)], stmt)

    functions = {
        key: replace(each, body=rewrite(each.body, change)) for key, each in program.functions.items()
    }
    return replace(program, functions=functions)


def _unlifted(stmt: ir.Stmt) -> ir.Stmt:
    """Wraps a line so that lifting leaves it as it is."""
    return ir.Wrapper(stmt)


def _statement(program: ir.Program, stmt: ir.Stmt) -> list[ir.Stmt]:
    match stmt:
        case ir.Primitive():
            return _on_intervals(program, stmt)
        case ir.Assign(target, Call(function, (operand,), ())):
            if name_of(subject_of(program.value(function))) in _FINITENESS:
                return [_unlifted(ir.Assign(target, Call(function, (Call(_FINITE, (operand,)),))))]
    return [stmt]


def _on_intervals(program: ir.Program, stmt: ir.Primitive) -> list[ir.Stmt]:
    """Returns an operation after the lines that turn its operands into intervals, or a refusal."""
    rule = stmt.rule
    assert isinstance(rule, Elementwise | Linear)
    if rule.name in _IS_LARGEST:
        given = dict(stmt.arguments)
        arguments = (given["a"], Const(_IS_LARGEST[rule.name]), given["axis"], given["keepdims"])
        return [_unlifted(ir.Assign(targets(stmt)[0], Call(_EXTREME, arguments)))]
    if passes_numbers_on(rule) or (isinstance(rule, Linear) and only_moves(rule.name)):
        return [stmt]
    if isinstance(rule, Linear) and rule.name not in DEFINITIONS and not works_on_objects(rule):
        title = "this call" if rule.helper else rule.name
        problem = Problem(f"{title} has no interval form", "write it with simpler functions", stmt.where)
        return [ir.Refuse(problem, where=stmt.where)]
    keeps_integers = Const(rule.dtype == "promote" and rule.name not in DEFINITIONS)
    stated = rule.partials if isinstance(rule, Elementwise) else rule.adjoints
    operands = [operand for name, operand in stmt.arguments if name in stated]
    converted = {
        operand: program.new_variable(replace(program.value(operand), constant=None), active=True)
        for operand in operands
    }
    lines = [
        _unlifted(ir.Assign(var, Call(_ENCLOSED, (operand, keeps_integers))))
        for operand, var in converted.items()
    ]

    def convert(expr: Expr) -> Expr:
        # An equal constant may be an axis or an exponent.
        is_operand = any(expr is each for each in operands) if isinstance(expr, Const) else expr in converted
        return converted[expr] if is_operand else map_children(expr, convert)

    return [*lines, map_expressions(stmt, convert)]
