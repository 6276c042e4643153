"""Iri's bound on rounding error, from one reverse sweep."""

from dataclasses import replace

from codelist.analysis.roundings import RoundingInterpreter
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, Call, Const, Ref, fresh, helper
from codelist.ir.position import Problem
from codelist.project.as_written import prepare_as_written
from codelist.project.builder import ModuleBuilder
from codelist.transform.checks import add_checks
from codelist.transform.entry_points import adjoint_entry_functions, no_gradient
from codelist.transform.generated import Generated
from codelist.transform.tally import add_tally

FUNCTIONS = {"value_and_error": "Return the value, a scalar, and a first-order bound on its rounding error."}
_SWEEP = "value_and_tally"


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    if builder.is_compiled:
        raise refusal(Problem("rounding error has no Numba back end", "use the python back end"))
    prepared = prepare_as_written(builder.request, RoundingInterpreter())
    builder.analyses.append(prepared)
    program = prepared.program
    result = program.value(program.functions[0].result)
    if no_gradient(program):
        message = "a bound on rounding error needs a real scalar result, and this function's never is one"
        raise refusal(Problem(message, "return one element of it", program.functions[0].where))
    tally, lines = add_tally(program)
    for key, function in program.functions.items():
        program.functions[key] = add_checks(program, function)
    entry = builder.entry(prepared, check_result=not result.only(kinds.REAL))
    builder.add(adjoint_entry_functions(replace(entry, wrt=(tally, *entry.wrt)), _SWEEP), prepared)

    parameters, outcome = builder.parameters(), fresh("outcome")
    blank = Call(Ref("numpy", "zeros"), (Const(len(lines)),))
    body = (
        ir.Assign(outcome, Call(Ref(GENERATED, _SWEEP), (blank, *parameters))),
        ir.Jump("return", helper("tallied", outcome, Const(tuple(lines)))),
    )
    builder.publish(Generated(Ref(GENERATED, "value_and_error"), parameters, body))
