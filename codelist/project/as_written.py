"""The code list for modes that must see every rounding."""

from dataclasses import replace

from codelist.analysis.activity import keep_active
from codelist.analysis.entry import Subject, analyse
from codelist.analysis.refusals import always_refuses, problems_in
from codelist.analysis.varying import VaryingInterpreter
from codelist.errors import refusal
from codelist.frontend.reader import Reader
from codelist.project.inner import InnerDerivatives
from codelist.project.pipeline import Prepared
from codelist.project.request import Request
from codelist.transform.inline import inline_calls
from codelist.transform.tuples import split_tuples


def prepare_as_written(request: Request, interpreter: VaryingInterpreter) -> Prepared:
    """The operations as the user wrote them: every callee is read, and nothing is folded or shared."""
    subject = Subject(request.function, request.signature, request.wrt, request.arguments, request.declared)
    inner = InnerDerivatives(request, Reader())
    analysed = analyse(
        subject,
        inner.reader,
        inner.generate,
        scalar_result=True,
        read_everything=True,
        interpreter=interpreter,
    )
    program = analysed.program
    keep_active(program)
    problems = [replace(problem, label="reaches the result") for problem in problems_in(program)]
    if problems and (request.strict or always_refuses(program)):
        raise refusal(*problems)
    inline_calls(program)
    for key, function in program.functions.items():
        program.functions[key] = split_tuples(program, function)
    return Prepared(request, analysed, [*problems, *inner.warnings], list(inner.functions))
