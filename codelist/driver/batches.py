"""Turns a sweep at one point into a function over an array of points.

The sweep becomes a callee, and the back end writes the last line. With the Python one:

    def value_and_grad(x):        def value_and_grad(x):
        ...                           x = _as_point_array(x, 'x')
        return T3, bx                 return _over_points(_value_and_grad_at_point, (x,), ((0, 'x'),))
"""

from codelist.backends.base import Batched
from codelist.driver.units import Prepared
from codelist.errors import refusal
from codelist.guards.assumptions import changed_parameters
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Const, Expr, Var, builtin, op
from codelist.ir.position import Problem
from codelist.transform.generated import Generated


def batched_arguments(prepared: Prepared, leading: tuple[Var, ...] = ()) -> Batched:
    """Returns the position and the name of each argument with an axis of points: `leading`, then `wrt`."""
    own = prepared.program.functions[0].parameters
    positions = [(own.index(prepared.analysed.parameters[name]), name) for name in prepared.request.wrt]
    shifted = [(position + len(leading), name) for position, name in positions]
    return (*((position, var.name) for position, var in enumerate(leading)), *shifted)


def over_points(function: Generated, prepared: Prepared) -> list[Generated]:
    """Returns a function of the same name and parameters that takes a batch, and those that it calls."""
    _require_independent_points(prepared)
    parameters, own = function.parameters, prepared.program.functions[0].parameters
    leading, count = parameters[: len(parameters) - len(own)], len(prepared.request.wrt)
    batched, lines = batched_arguments(prepared, leading), list[ir.Stmt]()
    for position, name in batched:
        var = parameters[position]
        given: Expr = var
        if var in leading and name == "direction" and count > 1:
            given = builtin("tuple", helpers.directions(var, Const(count)))
        convert = helpers.as_points if var in leading else helpers.as_point_array
        lines.append(ir.Assign(var, convert(given, Const(name))))
    if [var.name for var in leading] == ["direction"]:
        for part, (position, name) in enumerate(batched[1:]):
            given = op("getitem", leading[0], Const(part)) if count > 1 else leading[0]
            lines.append(
                ir.Assign(None, helpers.require_directions(given, parameters[position], Const(name)))
            )
    rest, callees = prepared.backend.over_points(function, prepared.program, batched)
    return [Generated(function.name, parameters, (*lines, *rest)), *callees]


def _require_independent_points(prepared: Prepared) -> None:
    """Refuses a function through which one point could affect another."""
    program = prepared.program
    changed = [var.name for var in changed_parameters(prepared.analysed)]
    if prepared.backend.runs_points_in_threads:
        changed += [ref.name for ref, value in program.globals.items() if value.is_written]
    if changed:
        message = f"the points of a batch are independent, but the function changes '{changed[0]}'"
        raise refusal(Problem(message, "change a copy of it", program.functions[0].where))
