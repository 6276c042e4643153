"""Builds the module for reverse mode: `vjp`, `value_and_grad` and `grad`."""

from codelist.analysis.entry import Analysed
from codelist.driver.lean_copies import add_sweeps
from codelist.driver.module_builder import ModuleBuilder
from codelist.errors import refusal
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, Const, Ref, fresh, op
from codelist.transform.ad.entry_points import no_gradient
from codelist.transform.generated import Generated

FUNCTIONS = {
    "vjp": "Return the value, and `seed` times its Jacobian.",
    "value_and_grad": "Return the value, which must be a scalar, and its gradient.",
    "grad": "Return the gradient.",
}
_GRADIENT = Ref(GENERATED, "value_and_grad")


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    general = builder.prepared()
    function = general.program.functions[0]
    result = general.program.value(function.result)
    if "vjp" in wanted:
        if result.only(kinds.REAL) and len(wanted) > 1 and not builder.request.batch:
            _add_vjp_from_gradient(builder, general.analysed)
        else:
            add_sweeps(builder, general, "vjp")
    if wanted == ("vjp",):
        return
    if result.only(kinds.REAL):
        add_sweeps(builder, general, "value_and_grad")
    elif not (problem := no_gradient(general.program)):
        add_sweeps(builder, builder.prepared(scalar_result=True), "value_and_grad", scalar_result=True)
    else:
        if "vjp" not in wanted:
            raise refusal(problem)
        raising = ir.Raise(helpers.Refusal(Const(problem.one_line())))
        builder.publish(Generated(_GRADIENT, builder.parameters(), (raising,)))
    if "grad" in wanted:
        parameters = builder.parameters()
        gradient = op("getitem", builder.call(_GRADIENT, parameters), Const(1))
        builder.publish(Generated(Ref(GENERATED, "grad"), parameters, (ir.Jump("return", gradient),)))


def _add_vjp_from_gradient(builder: ModuleBuilder, analysed: Analysed) -> None:
    """Publishes a `vjp` that scales the gradient by the seed, so that the module needs only one sweep."""
    parameters = builder.parameters()
    seed, value, gradient = fresh("seed"), fresh("value"), fresh("gradient")
    values = [analysed.program.value(analysed.parameters[name]) for name in builder.request.wrt]
    if all(each.only(kinds.REAL) for each in values):
        adjoint = helpers.scaled_numbers(gradient, seed)
    elif all(each.only(kinds.NUMERIC) for each in values):
        adjoint = helpers.scaled_arrays(gradient, seed)
    else:
        adjoint = helpers.scaled(gradient, seed)
    body = (
        ir.Unpack((value, gradient), builder.call(_GRADIENT, parameters)),
        ir.Jump("return", op("tuple", value, adjoint)),
    )
    builder.publish(Generated(Ref(GENERATED, "vjp"), (seed, *parameters), body))
