"""Differentiates the square of a length in one step.

`abs(x) ** 2` is smooth at zero. By the chain rule its first derivative is right there, but its second is the
square of the slope that `abs` is given by convention, and so zero.
"""

from dataclasses import replace
from functools import partial

from codelist.analysis.activity import find_active
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, variables
from codelist.ir.walk import assigned_in, map_blocks, targets, walk
from codelist.rules.model import Rule
from codelist.rules.squares import rule_for_square

_POWERS = ("op.pow", "builtins.pow", "math.pow", "numpy.power", "numpy.float_power", "operator.pow")
_PRODUCTS = ("op.mul", "numpy.multiply", "operator.mul")

# For each variable that holds a length, a line with the rule and the arguments for its square.
_Lengths = dict[Expr, ir.Primitive]


def smooth_squares(program: ir.Program) -> None:
    """Changes the program in place."""
    for key, function in program.functions.items():
        program.functions[key] = replace(function, body=_smoothed(program, function.body, {}))
    find_active(program)


def _smoothed(program: ir.Program, block: ir.Block, lengths: _Lengths) -> ir.Block:
    lines: list[ir.Stmt] = []
    for stmt in block:
        if isinstance(stmt, ir.Primitive) and (root := _root_of(program, stmt)) and root in lengths:
            stmt = replace(stmt, rule=lengths[root].rule, arguments=lengths[root].arguments)
            lines.append(stmt)
            lengths = _surviving(program, stmt, lengths)
            continue
        copied = lengths.get(stmt.value) if isinstance(stmt, ir.Assign) else None
        lengths = _surviving(program, stmt, lengths)
        lines.append(map_blocks(stmt, partial(_smoothed, program, lengths=lengths)))
        if square := copied or _square_of(program, stmt):
            if _operands(square).isdisjoint(targets(stmt)):
                lengths = lengths | dict.fromkeys(targets(stmt), square)
    return tuple(lines)


def _root_of(program: ir.Program, stmt: ir.Primitive) -> Expr | None:
    """What the line squares, if it does."""
    name, operands = getattr(stmt.rule, "name", ""), [argument for _, argument in stmt.arguments]
    if name in _POWERS:
        exponent = program.value(operands[1]).constant
        return operands[0] if exponent and exponent.value == 2 else None
    is_square = name == "numpy.square" or (name in _PRODUCTS and operands[0] == operands[1])
    return operands[0] if is_square else None


def _square_of(program: ir.Program, stmt: ir.Stmt) -> ir.Primitive | None:
    if not isinstance(stmt, ir.Primitive) or not isinstance(stmt.rule, Rule):
        return None
    rule = rule_for_square(stmt.rule, {name: program.value(each) for name, each in stmt.arguments})
    return replace(stmt, rule=rule) if rule else None


def _operands(square: ir.Primitive) -> set[Expr]:
    return {var for _, argument in square.arguments for var in variables(argument)}


def _surviving(program: ir.Program, stmt: ir.Stmt, lengths: _Lengths) -> _Lengths:
    """The lengths that are still those of their operands, anywhere in the statement and after it."""
    if not lengths:
        return lengths
    assigned = assigned_in([stmt])
    may_write = not all(
        isinstance(each, ir.Primitive | ir.Load | ir.If) or getattr(each, "pure", False)
        for each in walk([stmt])
    )

    def survives(involved: set[Expr]) -> bool:
        is_changed = may_write and any(
            site.written or site.escaped for each in involved for site in program.value(each).sites
        )
        return not is_changed and involved.isdisjoint(assigned)

    return {length: square for length, square in lengths.items() if survives({length, *_operands(square)})}
