"""Runs the passes: from a request to a code list that is ready to be differentiated."""

import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from codelist.analysis.entry import Analysed, Subject, analyse
from codelist.analysis.frame import Frame
from codelist.analysis.guesses import guess_kinds
from codelist.analysis.interpret import interpret
from codelist.emit.numba import require_numba
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.ir.position import Problem
from codelist.project.inner import InnerDerivatives
from codelist.project.passes import make_ready
from codelist.project.request import Request
from codelist.transform.generated import Generated

_RECURSION_LIMIT = 50_000
_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000  # The passes make many nodes and few cycles.
_lock = threading.RLock()


@contextmanager
def room_to_recurse() -> Iterator[None]:
    """The passes recurse, so a long expression or a deep chain of calls needs a deep stack."""
    with _lock:
        limit, thresholds = sys.getrecursionlimit(), gc.get_threshold()
        gc.set_threshold(thresholds[0] and max(thresholds[0], _ALLOCATIONS_BETWEEN_COLLECTIONS))
        sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)
            gc.set_threshold(*thresholds)


@dataclass
class Prepared:
    request: Request  # With the kinds that were guessed, if any.
    analysed: Analysed
    warnings: list[Problem]
    inner: list[Generated]  # The derivatives that the code itself calls.
    is_of_gradient: bool = False

    @property
    def program(self) -> ir.Program:
        return self.analysed.program


def prepare(
    request: Request,
    reader: Reader,
    scalar_result: bool = False,
    for_listing: bool = False,
    of_gradient: bool = False,
    interpreter: Callable[[Frame, ir.Block], ir.Block] = interpret,
) -> Prepared:
    """`of_gradient` asks for the code list of the target's `value_and_grad` instead of its own."""
    compiled, inner = request.backend == "numba", InnerDerivatives(request, reader)
    if compiled:
        require_numba()
        request = _with_guessed_kinds(request, inner)
    subject = Subject(
        request.function, request.signature, request.wrt, request.arguments, request.declared, of_gradient
    )
    analysed = analyse(subject, reader, inner.generate, scalar_result, compiled, interpreter)
    problems = make_ready(analysed, request, for_listing)
    return Prepared(request, analysed, [*problems, *inner.warnings], list(inner.functions), of_gradient)


def _with_guessed_kinds(request: Request, inner: InnerDerivatives) -> Request:
    undeclared = [name for name, kind in request.declared.items() if not kind.is_checked]
    if request.arguments is not None or not undeclared:
        return request
    subject = Subject(request.function, request.signature, request.wrt, None, request.declared)
    guesses = guess_kinds(analyse(subject, inner.reader, inner.generate, read_everything=True))
    guessed = {name: replace(guesses[name], optional=request.declared[name].optional) for name in undeclared}
    return replace(request, declared={**request.declared, **guessed})
