"""Runs the passes: from a request to a code list that is ready to be differentiated."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from codelist.analysis.activity import keep_active
from codelist.analysis.entry import Analysed, Subject, analyse
from codelist.analysis.guesses import guess_kinds
from codelist.analysis.refusals import always_refuses, problems_in
from codelist.emit.numba import require_numba
from codelist.errors import refusal
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.ir.position import Problem
from codelist.project.request import Request
from codelist.transform.checks import add_checks
from codelist.transform.inline import inline_calls
from codelist.transform.simplify import simplify_source
from codelist.transform.tuples import split_tuples

_RECURSION_LIMIT = 50_000
_lock = threading.RLock()


@contextmanager
def room_to_recurse() -> Iterator[None]:
    """The passes recurse, so a long expression or a deep chain of calls needs a deep stack."""
    with _lock:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)


@dataclass
class Prepared:
    request: Request  # With the kinds that were guessed, if any.
    analysed: Analysed
    warnings: list[Problem]

    @property
    def program(self) -> ir.Program:
        return self.analysed.program


def prepare(
    request: Request, reader: Reader, scalar_result: bool = False, for_listing: bool = False
) -> Prepared:
    compiled = request.backend == "numba"
    if compiled:
        require_numba()
        request = _with_guessed_kinds(request, reader)
    subject = Subject(request.function, request.signature, request.wrt, request.arguments, request.declared)
    analysed = analyse(subject, reader, scalar_result, read_everything=compiled)
    program = analysed.program
    keep_active(program, keep_calls=compiled)
    problems = problems_in(program)
    if problems and (request.strict or always_refuses(program)):
        raise refusal(*problems)
    inline_calls(program, everything=compiled)
    for key, function in program.functions.items():
        function = split_tuples(program, function)
        function = function if for_listing else add_checks(program, function)
        program.functions[key] = simplify_source(program, function)
    return Prepared(request, analysed, problems)


def _with_guessed_kinds(request: Request, reader: Reader) -> Request:
    undeclared = [name for name, kind in request.declared.items() if not kind.is_checked]
    if request.arguments is not None or not undeclared:
        return request
    subject = Subject(request.function, request.signature, request.wrt, None, request.declared)
    guesses = guess_kinds(analyse(subject, reader, read_everything=True))
    guessed = {name: replace(guesses[name], optional=request.declared[name].optional) for name in undeclared}
    return replace(request, declared={**request.declared, **guessed})
