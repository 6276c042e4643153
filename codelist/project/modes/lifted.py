"""The function itself, on other numbers. Only the Python API asks for this mode."""

from dataclasses import replace

from codelist.analysis.refusals import always_refuses, problems_in
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, Ref
from codelist.ir.position import Problem
from codelist.project.builder import ModuleBuilder
from codelist.project.pipeline import Prepared
from codelist.transform.generated import generated
from codelist.transform.liftable import with_refusals
from codelist.transform.lifted import Lifting
from codelist.transform.lifted_functions import LiftedFunctions

FUNCTIONS = {
    "lifted": "Return the result, in the arithmetic of the arguments.",
    "expanded": "Return the result as a series, and leave plain values in arguments and globals.",
}


def lifting_for(builder: ModuleBuilder) -> tuple[Lifting, Prepared]:
    if builder.is_compiled:
        raise refusal(Problem("series have no Numba back end", "use the python back end"))
    prepared = builder.prepared()
    program = with_refusals(prepared.program)
    problems = problems_in(program)
    if problems and (builder.request.strict or always_refuses(program)):
        raise refusal(*problems)
    builder.analyses[-1] = replace(prepared, warnings=list(dict.fromkeys([*prepared.warnings, *problems])))
    return Lifting(program, LiftedFunctions()), prepared


def build(builder: ModuleBuilder, wanted: tuple[str, ...]) -> None:
    for name in wanted:
        lifting, prepared = lifting_for(builder)
        function = lifting.program.functions[0]
        body = (*lifting.main_body(leaves_plain=name == "expanded"), ir.Jump("return", function.result))
        main = generated(lifting.program, 0, Ref(GENERATED, name), function.parameters, body)
        builder.add([main, *lifting.callees()], prepared)
