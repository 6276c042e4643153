"""Prints the code list itself, as Python."""

from codelist.emit.names import GlobalNames, local_names
from codelist.emit.printer import Printer
from codelist.emit.syntax_trees import Syntax
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Const, Ref, Var, builtin
from codelist.transform.ad.values_only import unwrapped
from codelist.transform.generated import Generated
from codelist.transform.optimise.nesting import nest


def listing(program: ir.Program) -> str:
    """Returns the text of a program, with one operation to a line where derivatives flow.

    Passive code stays as the user wrote it.
    """
    return "\n".join(_function(program, function) for function in program.functions.values())


def names_in_listing(program: ir.Program, function: ir.Function) -> dict[Var, str]:
    """Returns the name that each variable has in the listing."""
    return local_names(function.parameters, _body(program, function), set(), {})


def _body(program: ir.Program, function: ir.Function) -> ir.Block:
    body = unwrapped(function.body, lambda key: Ref("builtins", program.functions[key].name), _raising)
    return nest((*body, ir.Jump("return", function.result)), program.active)


def _raising(stmt: ir.Refuse) -> ir.Stmt:
    return ir.Raise(builtin("NotImplementedError", Const(stmt.problem.message)), where=stmt.where)


def _function(program: ir.Program, function: ir.Function) -> str:
    body = _body(program, function)
    names = local_names(function.parameters, body, set(), {})
    listed = Generated(Ref(GENERATED, function.name), function.parameters, body, home=function.where.function)
    printer = Printer(Syntax(names.__getitem__, GlobalNames(()).path), listed)
    printer.block(body)
    head = f"def {function.name}({', '.join(names[var] for var in function.parameters)}):"
    return "\n".join([head, *printer.lines, ""])
