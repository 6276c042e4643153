"""Runs a compiled sweep at the points of a batch, in threads."""

from codelist.backends.base import Batched
from codelist.backends.numba.jitted_sweeps import compile_whole
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import TRUE, Call, Const, builtin, fresh, op
from codelist.transform.generated import Generated


def in_threads(
    function: Generated, program: ir.Program, batched: Batched
) -> tuple[list[ir.Stmt], list[Generated]]:
    """Returns the lines that share the points among threads, and the kernels that they call."""
    checks, at_one, inputs, draws = compile_whole(function, program)
    results, start, stop, position = map(fresh, ("results", "start", "stop", "position"))
    points = {function.parameters[place]: name for place, name in batched}
    chosen = [helpers.compiled_point_of(var, position) if var in points else var for var in at_one.parameters]
    store = helpers.compiled_store_point(results, position, Call(at_one.name, tuple(chosen)))
    at_many = Generated(
        function.part_named("range"),
        (results, start, stop, *at_one.parameters),
        (ir.For(position, builtin("range", start, stop), (ir.Assign(None, store),)),),
        decorators=(helpers.threaded_kernel,),
    )
    lines, callees = list[ir.Stmt](), [at_one, at_many]
    if checks:  # All points are of one kind.
        callees.append(Generated(function.part_named("checks"), function.parameters, checks))
        first = helpers.at_point(op("tuple", *function.parameters), Const(batched), Const(0))
        lines.append(ir.Assign(None, Call(callees[-1].name, (op("star", first),))))
    places = tuple((at_one.parameters.index(var), name) for var, name in points.items())
    run = helpers.over_points_in_threads(at_one.name, at_many.name, op("tuple", *inputs), Const(places))
    if draws:
        run = draws.around(Call(run.function, (*run.args, TRUE)))
    return [*lines, ir.Jump("return", run)], callees
