"""Spells the nodes of derivatives as plain Python, once no pass has to recognise them.

push(tape, (x, y))                     tape.append((x, y))
accumulate(bx, unless_zero(b, p * b))  accumulate(bx, b and p * b), with the helper of that name
"""

from collections.abc import Callable
from functools import partial

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Op, builtin, map_children, method, op
from codelist.ir.walk import map_expressions, rewrite

_SPELLINGS: dict[str, Callable[..., Expr]] = {
    "float": helpers.as_float,
    "unless_zero": partial(op, "and"),
    "accumulate": helpers.accumulate,
    "accumulate_at": helpers.add_at,
    "new_tape": partial(op, "list"),
    "push": lambda tape, record: method(tape, "append", record),
    "pop": lambda tape: method(tape, "pop"),
    "tape_length": partial(builtin, "len"),
    "has_records": lambda tape: tape,
    "new_block": helpers.tape,
    "record": helpers.record,
    "recall": helpers.recall,
}


def spelled(expr: Expr) -> Expr:
    """Returns the expression as it will be printed."""
    expr = map_children(expr, spelled)
    if type(expr) is Op and expr.name in _SPELLINGS:
        return _SPELLINGS[expr.name](*expr.args)
    return expr


def spelled_block(block: ir.Block) -> ir.Block:
    return rewrite(block, lambda stmt: [map_expressions(stmt, spelled)])
