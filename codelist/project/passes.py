"""The passes between analysis and differentiation."""

from codelist.analysis.activity import keep_active
from codelist.analysis.entry import Analysed
from codelist.analysis.refusals import always_refuses, problems_in
from codelist.errors import refusal
from codelist.ir.position import Problem
from codelist.project.request import Request
from codelist.transform.checks import add_checks
from codelist.transform.inline import inline_calls
from codelist.transform.simplify import simplify_source
from codelist.transform.tuples import split_tuples


def make_ready(analysed: Analysed, request: Request, for_listing: bool = False) -> list[Problem]:
    """Changes the program in place. Returns the offences that lie only on a branch, and refuses any other."""
    program, compiled = analysed.program, request.backend == "numba"
    keep_active(program, keep_calls=compiled)
    problems = problems_in(program)
    if problems and (request.strict or always_refuses(program)):
        raise refusal(*problems)
    inline_calls(program, everything=compiled)
    for key, function in program.functions.items():
        function = split_tuples(program, function)
        function = function if for_listing else add_checks(program, function)
        program.functions[key] = simplify_source(program, function)
    return problems
