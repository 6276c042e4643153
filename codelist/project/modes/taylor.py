"""Taylor coefficients in one variable: the lifted function, on a truncated series."""

from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir.expressions import Const, fresh, helper
from codelist.ir.position import Problem
from codelist.project.builder import ModuleBuilder
from codelist.project.modes.lifted import LiftedTarget

FUNCTIONS = {"taylor": "Return the Taylor coefficients from 0 to `order`, along the first axis."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    if len(builder.request.wrt) != 1:
        way_out = "name one with --wrt, or use codelist.taylor, which expands in several"
        raise refusal(Problem("a Taylor module expands in one variable", way_out))
    target, order = LiftedTarget(builder), fresh("order")
    entry = builder.entry(target.prepared)
    (variable,) = entry.wrt
    start = ir.Assign(variable, helper("variable_to_order", variable, order, Const(variable.name)))
    body = (*entry.checks, start, *target.lifting.main_body(leaves_plain=True))
    target.add("taylor", (order,), body, helper("coefficients_of", entry.function.result, order))
