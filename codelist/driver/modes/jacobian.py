"""Builds the module for the whole Jacobian, by forward or reverse sweeps."""

from codelist.driver.modes.matrix_sweeps import add_sweep, matrix_from, sweeps_of_batch, sweeps_of_call
from codelist.driver.module_builder import ModuleBuilder
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, NONE, Expr, Ref, method
from codelist.transform.generated import Generated

FUNCTIONS = {"jacobian": "Return the Jacobian."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    prepared = builder.prepared()
    program, wrt = prepared.program, builder.entry(prepared).wrt
    is_dense = not builder.request.sparse
    one_input = is_dense and len(wrt) == 1 and program.value(wrt[0]).only(kinds.SCALAR)
    has_complex = any(program.value(var).dtype & kinds.COMPLEX for var in wrt)
    is_real = program.value(program.functions[0].result).only(kinds.REAL)
    one_output = is_dense and is_real and not one_input and not has_complex
    has_lanes = builder.backend.has_lanes and not (one_input or one_output or builder.request.batch)
    forward = NONE if one_output else add_sweep(builder, prepared, "forward", has_lanes=has_lanes)
    reverse = NONE if one_input else add_sweep(builder, prepared, "reverse", has_lanes=has_lanes)
    parameters = builder.parameters()
    if builder.request.batch:
        matrix: Expr = method(sweeps_of_batch(prepared, parameters, (forward, reverse)), "jacobians")
    else:
        sweeps = sweeps_of_call(builder, prepared, parameters, (forward, reverse), has_lanes=has_lanes)
        matrix = matrix_from(builder, sweeps, dense=helpers.dense_jacobian)
    body = (ir.Jump("return", matrix),)
    builder.publish(Generated(Ref(GENERATED, "jacobian"), parameters, body))
