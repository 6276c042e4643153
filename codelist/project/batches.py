"""Turns a sweep at one point into a function over an array of points."""

from dataclasses import replace

from codelist.emit.numba import compile_whole
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    GENERATED,
    HELPERS,
    Call,
    Const,
    Expr,
    Ref,
    Var,
    builtin,
    fresh,
    helper,
    op,
)
from codelist.ir.position import Problem
from codelist.project.assumptions import changed_parameters
from codelist.project.pipeline import Prepared
from codelist.transform.generated import Generated

Batched = tuple[tuple[int, str], ...]  # The position and the name of each argument with an axis of points.


def batched_arguments(prepared: Prepared, leading: tuple[Var, ...] = ()) -> Batched:
    own = prepared.program.functions[0].parameters
    positions = [(own.index(prepared.analysed.parameters[name]), name) for name in prepared.request.wrt]
    shifted = [(position + len(leading), name) for position, name in positions]
    return (*((position, var.name) for position, var in enumerate(leading)), *shifted)


def over_points(function: Generated, prepared: Prepared) -> list[Generated]:
    """A function of the same name and parameters, and those that it calls."""
    _require_independent_points(prepared)
    parameters, own = function.parameters, prepared.program.functions[0].parameters
    leading, count = parameters[: len(parameters) - len(own)], len(prepared.request.wrt)
    batched, lines = batched_arguments(prepared, leading), list[ir.Stmt]()
    for position, name in batched:
        var = parameters[position]
        given: Expr = var
        if var in leading and name == "direction" and count > 1:
            given = builtin("tuple", helper("directions", var, Const(count)))
        convert = "as_points" if var in leading else "as_point_array"
        lines.append(ir.Assign(var, helper(convert, given, Const(name))))
    if [var.name for var in leading] == ["direction"]:
        for part, (position, name) in enumerate(batched[1:]):
            given = op("getitem", leading[0], Const(part)) if count > 1 else leading[0]
            lines.append(
                ir.Assign(None, helper("require_directions", given, parameters[position], Const(name)))
            )
    if prepared.request.backend == "numba":
        rest, callees = _in_threads(function, prepared, batched)
    else:
        callees = [replace(function, name=_part(function, "at_point"))]
        call = helper("over_points", callees[0].name, op("tuple", *parameters), Const(batched))
        rest = [ir.Jump("return", call)]
    return [Generated(function.name, parameters, (*lines, *rest)), *callees]


def _part(function: Generated, role: str) -> Ref:
    return Ref(GENERATED, f"{function.name.name}_{role}#")


def _require_independent_points(prepared: Prepared) -> None:
    program = prepared.program
    changed = [var.name for var in changed_parameters(prepared.analysed)]
    if prepared.request.backend == "numba":
        changed += [ref.name for ref, value in program.globals.items() if value.is_written]
    if changed:
        message = f"the points of a batch are independent, but the function changes '{changed[0]}'"
        raise refusal(Problem(message, "change a copy of it", program.functions[0].where))


def _in_threads(
    function: Generated, prepared: Prepared, batched: Batched
) -> tuple[list[ir.Stmt], list[Generated]]:
    checks, at_one, inputs = compile_whole(function, prepared.program)
    results, start, stop, position = map(fresh, ("results", "start", "stop", "position"))
    points = {function.parameters[place]: name for place, name in batched}
    chosen = [
        helper("compiled_point_of", var, position) if var in points else var for var in at_one.parameters
    ]
    store = helper("compiled_store_point", results, position, Call(at_one.name, tuple(chosen)))
    at_many = Generated(
        _part(function, "range"),
        (results, start, stop, *at_one.parameters),
        (ir.For(position, builtin("range", start, stop), (ir.Assign(None, store),)),),
        decorators=(Ref(HELPERS, "threaded_kernel"),),
    )
    lines, callees = list[ir.Stmt](), [at_one, at_many]
    if checks:  # All points are of one kind.
        callees.append(Generated(_part(function, "checks"), function.parameters, checks))
        first = helper("at_point", op("tuple", *function.parameters), Const(batched), Const(0))
        lines.append(ir.Assign(None, Call(callees[-1].name, (op("star", first),))))
    places = tuple((at_one.parameters.index(var), name) for var, name in points.items())
    run = helper("over_points_in_threads", at_one.name, at_many.name, op("tuple", *inputs), Const(places))
    return [*lines, ir.Jump("return", run)], callees
