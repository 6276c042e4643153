"""Builds the module for Taylor coefficients in one variable: the lifted function, on a truncated series."""

from dataclasses import replace

from codelist.backends.numba.series import CompiledSeries
from codelist.driver.modes.lifted import LiftedTarget, liftable
from codelist.driver.module_builder import ModuleBuilder
from codelist.errors import refusal
from codelist.frontend.source.declared import Declared
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Const, Ref, fresh, op
from codelist.ir.position import Problem
from codelist.transform.generated import Generated

FUNCTIONS = {"taylor": "Return the Taylor coefficients from 0 to `order`, along the first axis."}


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    if len(builder.request.wrt) != 1:
        way_out = "name one with --wrt, or use codelist.taylor with the python back end"
        raise refusal(Problem("a Taylor module expands in one variable", way_out))
    if builder.backend.compiles_series:
        _compiled(builder)
    else:
        _lifted(builder)


def _compiled(builder: ModuleBuilder) -> None:
    """Adds a `taylor` that computes the coefficients by recurrences which the back end compiles."""
    prepared = liftable(builder, builder.request)
    order, size, result = fresh("order"), fresh("size"), fresh("terms")
    entry = builder.entry(prepared)
    body = (
        *entry.checks,
        ir.Assign(size, op("add", helpers.checked_order(order), Const(1))),
        ir.Boundary(),
        *CompiledSeries(prepared.program, size).body(entry.wrt[0], result),
        ir.Jump("return", result),
    )
    name, parameters = Ref(GENERATED, "taylor"), (order, *entry.function.parameters)
    builder.add([Generated(name, parameters, body, home=entry.function.where.function)], prepared)


def _lifted(builder: ModuleBuilder) -> None:
    """Adds a `taylor` that runs the lifted function on a series."""
    request, order = builder.request, fresh("order")
    (name,) = request.wrt
    is_undeclared = request.arguments is None and not request.declared.get(name, Declared()).is_checked
    # The variable can only be one number, and the code is leaner for knowing it.
    narrowed = replace(request, declared={**request.declared, name: Declared("float")})
    target = LiftedTarget(builder, narrowed if is_undeclared else request)
    entry = builder.entry(replace(target.prepared, request=request))
    (variable,) = entry.wrt
    start = ir.Assign(variable, helpers.variable_to_order(variable, order, Const(variable.name)))
    body = (*entry.checks, start, *target.lifting.main_body(leaves_plain=True))
    target.add("taylor", (order,), body, helpers.coefficients_of(entry.function.result, order))
