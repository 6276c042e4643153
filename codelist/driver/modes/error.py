"""Builds the module for Iri's bound on rounding error, which takes one reverse sweep."""

from dataclasses import replace

from codelist.analysis.variants.for_rounding import RoundingInterpreter
from codelist.driver.module_builder import ModuleBuilder
from codelist.driver.pipeline import prepare
from codelist.driver.units import Mode, Sweep
from codelist.errors import refusal
from codelist.frontend.reader import Reader
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, Call, Const, Ref, fresh
from codelist.ir.position import Problem
from codelist.transform.ad.entry_points import no_gradient
from codelist.transform.generated import Generated

FUNCTIONS = {"value_and_error": "Return the value, a scalar, and a first-order bound on its rounding error."}
_SWEEP = "value_and_tally"


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    if not builder.backend.bounds_rounding_error:
        message = f"rounding error has no {builder.backend.title} back end"
        raise refusal(Problem(message, "use the python back end"))
    prepared = prepare(
        builder.request, Reader(), Mode.ERROR, scalar_result=True, interpreter=RoundingInterpreter()
    )
    builder.analyses.append(prepared)
    program = prepared.program
    result = program.value(program.functions[0].result)
    if no_gradient(program):
        message = "a bound on rounding error needs a real scalar result, and this function's never is one"
        raise refusal(Problem(message, "return one element of it", program.functions[0].where))
    tally, lines = program.functions[0].parameters[0], prepared.tallied_lines
    entry = builder.entry(prepared, check_result=not result.only(kinds.REAL))
    entry = replace(entry, wrt=(tally, *entry.wrt))
    builder.add_sweep(Sweep("value_and_grad", Ref(GENERATED, _SWEEP), entry), prepared)

    parameters, outcome = builder.parameters(), fresh("outcome")
    blank = Call(Ref("numpy", "zeros"), (Const(len(lines)),))
    body = (
        ir.Assign(outcome, Call(Ref(GENERATED, _SWEEP), (blank, *parameters))),
        ir.Jump("return", helpers.tallied(outcome, Const(tuple(lines)))),
    )
    builder.publish(Generated(Ref(GENERATED, "value_and_error"), parameters, body))
