"""Finds the lines marked `# codelist: constant` that leave nothing of the result depending on `wrt`.

A passive line does not say whether it would pass a derivative on: it may be a test, or take a length. So the
target is analysed again without the marks, but only if it has some and its result is constant.
"""

from codelist.analysis.core.state import Settings
from codelist.analysis.entry import Subject, analyse
from codelist.analysis.interpret import interpret
from codelist.dataflow.activity import active_lines
from codelist.driver.inner_derivatives import InnerDerivatives
from codelist.driver.units import Mode, Prepared
from codelist.errors import CodelistError
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.ir.position import Problem
from codelist.request import Request

_WAY_OUT = "to keep the derivative, remove the mark, and give what has none a @codelist.rule"


def severing_marks(prepared: Prepared) -> list[Problem]:
    """Returns a warning for each mark through which a result that is now constant would depend on `wrt`."""
    request = prepared.request
    if not prepared.analysed.analysis.settings.reader.constant_marks:
        return []
    # The other programs are not the target's own, or count every rounded number as varied.
    is_plain = prepared.mode is Mode.DERIVATIVE and not prepared.is_of_gradient
    unmarking = Reader(obeys_constant_marks=False)
    try:
        if _result_varies(prepared.program if is_plain else _program(request, Reader())):
            return []
        unmarked = _program(request, unmarking)
    except CodelistError:  # Looking for a warning must never be what causes a refusal.
        return []
    if not _result_varies(unmarked):
        return []
    active = {(stmt.where.file, stmt.where.line) for stmt in active_lines(unmarked)}
    names = " or ".join(f"'{name}'" for name in request.wrt)
    message = f"the derivative by {names} is all zero, since this line is marked '# codelist: constant'"
    return [
        Problem(message, _WAY_OUT, where)
        for where, lines in unmarking.constant_marks.items()
        if any((where.file, line) in active for line in lines)
    ]


def _program(request: Request, reader: Reader) -> ir.Program:
    subject = Subject(request.function, request.signature, request.wrt, request.arguments, request.declared)
    return analyse(subject, Settings(reader, InnerDerivatives(request, reader), interpret)).program


def _result_varies(program: ir.Program) -> bool:
    return program.value(program.functions[0].result).is_varied
