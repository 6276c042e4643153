"""Taylor coefficients in one variable: the lifted function, on a truncated series."""

from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Const, Ref, fresh, helper
from codelist.ir.position import Problem
from codelist.project.builder import ModuleBuilder
from codelist.project.modes.lifted import lifting_for
from codelist.transform.generated import generated

FUNCTIONS = {"taylor": "Return the Taylor coefficients from 0 to `order`, along the first axis."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    if len(builder.request.wrt) != 1:
        way_out = "name one with --wrt, or use codelist.taylor, which expands in several"
        raise refusal(Problem("a Taylor module expands in one variable", way_out))
    lifting, prepared = lifting_for(builder)
    entry, order = builder.entry(prepared), fresh("order")
    (variable,), function = entry.wrt, entry.function
    coefficients = fresh("coefficients")
    body = (
        *entry.checks,
        ir.Assign(variable, helper("variable_to_order", variable, order, Const(variable.name))),
        *lifting.main_body(leaves_plain=True),
        ir.Assign(coefficients, helper("coefficients_of", function.result, order)),
        ir.Jump("return", coefficients),
    )
    main = generated(lifting.program, 0, Ref(GENERATED, "taylor"), (order, *function.parameters), body)
    builder.add([main, *lifting.callees()], prepared)
