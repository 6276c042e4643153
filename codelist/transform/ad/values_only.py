"""Strips a code list of its derivatives, leaving plain statements that compute only values.

Before                          After
T1 = invoke g(x)                T1 = g_value(x)
touch nothing here
T2 = T1 + 1  # rule op.add      T2 = T1 + 1
"""

from collections.abc import Callable

from codelist.ir import statements as ir
from codelist.ir.expressions import Call, Expr
from codelist.ir.walk import placed, rewrite
from codelist.transform.generated import Generated, generated, name_of_part, refusing, without_marks


def unwrapped(
    block: ir.Block, name_of_callee: Callable[[int], Expr], raising: Callable[[ir.Refuse], ir.Stmt]
) -> ir.Block:
    """Puts plain statements in place of those that analysis gave a meaning."""

    def plain(stmt: ir.Stmt) -> ir.Block:
        match stmt:
            case ir.Touch():
                return ()
            case ir.Wrapper():
                return placed([stmt.primal], stmt)
            case ir.Invoke():
                call = Call(name_of_callee(stmt.callee), stmt.arguments)
                return placed([ir.Assign(stmt.target, call)], stmt)
            case ir.Checkpointed(original=loop) if loop:
                return unwrapped((loop,), name_of_callee, raising)
            case ir.Refuse():
                return (raising(stmt),)
        return (without_marks(stmt),)

    return rewrite(block, plain)


def values_only(program: ir.Program, block: ir.Block) -> ir.Block:
    return unwrapped(block, lambda key: name_of_part(program, key, "value"), refusing)


def value_function(program: ir.Program, key: int) -> Generated:
    """Returns a callee without its derivatives, for loops with checkpoints to run again."""
    function = program.functions[key]
    body = (*values_only(program, function.body), ir.Jump("return", function.result))
    return generated(program, key, name_of_part(program, key, "value"), function.parameters, body)
