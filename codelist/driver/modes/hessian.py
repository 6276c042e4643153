"""Builds the module for second derivatives, as the tangent of the adjoint."""

from codelist.driver.modes.matrix_sweeps import add_sweep, matrix_from, sweeps_of_batch, sweeps_of_call
from codelist.driver.module_builder import ModuleBuilder
from codelist.driver.units import Prepared
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, NONE, Attr, Call, Const, Expr, Ref, fresh, method, op
from codelist.transform.generated import Generated

FUNCTIONS = {
    "hessian": "Return the Hessian.",
    "hvp": "Return the Hessian times `direction`.",
    "value_grad_hessian": "Return the value, the gradient and the Hessian.",
}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    prepared = builder.prepared(of_gradient=True)
    wrt = builder.entry(prepared).wrt
    one_input = len(wrt) == 1 and prepared.program.value(wrt[0]).only(kinds.SCALAR)
    has_lanes = builder.backend.has_lanes and not (one_input or builder.request.batch)
    single = (
        add_sweep(builder, prepared, "forward", has_lanes=False) if "hvp" in wanted or not has_lanes else NONE
    )
    if "hvp" in wanted:
        parameters = fresh("direction"), *builder.parameters()
        product = _item(_item(Call(single, parameters), 1), 1)
        builder.publish(Generated(Ref(GENERATED, "hvp"), parameters, (ir.Jump("return", product),)))
    if wanted != ("hvp",):
        forward = add_sweep(builder, prepared, "forward", has_lanes=True) if has_lanes else single
        _add_matrices(builder, prepared, forward, has_lanes=has_lanes)


def _item(pair: Expr, position: int) -> Expr:
    return op("getitem", pair, Const(position))


def _add_matrices(builder: ModuleBuilder, prepared: Prepared, forward: Expr, *, has_lanes: bool) -> None:
    """Publishes `value_grad_hessian` and `hessian`, which run `forward`, the tangent of the gradient."""
    parameters, sweeps, matrix = builder.parameters(), fresh("sweeps"), fresh("matrix")
    body: ir.Block = (
        ir.Assign(
            sweeps,
            sweeps_of_call(builder, prepared, parameters, (forward, NONE), has_lanes=has_lanes, skip=1),
        ),
        ir.Assign(matrix, matrix_from(builder, sweeps, dense=helpers.dense_hessian)),
        ir.Jump("return", op("tuple", op("star", _item(Attr(sweeps, "values"), 0)), matrix)),
    )
    if builder.request.batch:
        batch = sweeps_of_batch(prepared, parameters, (forward, NONE))
        body = (ir.Jump("return", method(batch, "values_gradients_hessians")),)
    everything = Ref(GENERATED, "value_grad_hessian")
    builder.publish(Generated(everything, parameters, body))
    only_matrix = ir.Jump("return", _item(builder.call(everything, parameters), 2))
    builder.publish(Generated(Ref(GENERATED, "hessian"), parameters, (only_matrix,)))
