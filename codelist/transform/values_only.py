"""A code list without its derivatives."""

from codelist.ir import statements as ir
from codelist.ir.expressions import Call
from codelist.ir.walk import placed, rewrite
from codelist.transform.generated import Generated, generated, name_of_part, refusing, without_marks


def values_only(program: ir.Program, block: ir.Block) -> ir.Block:
    def plain(stmt: ir.Stmt) -> ir.Block:
        match stmt:
            case ir.Touch():
                return ()
            case ir.Wrapper():
                return placed([stmt.primal], stmt)
            case ir.Invoke():
                call = Call(name_of_part(program, stmt.callee, "value"), stmt.arguments)
                return placed([ir.Assign(stmt.target, call)], stmt)
            case ir.Refuse():
                return (refusing(stmt),)
        return (without_marks(stmt),)

    return rewrite(block, plain)


def value_function(program: ir.Program, key: int) -> Generated:
    function = program.functions[key]
    body = (*values_only(program, function.body), ir.Jump("return", function.result))
    return generated(program, key, name_of_part(program, key, "value"), function.parameters, body)
