"""Takes a request to a code list that is ready to be differentiated."""

import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from codelist.analysis.core.frame import Frame
from codelist.analysis.core.state import PROBE_DEPTH, Settings
from codelist.analysis.entry import Subject, analyse
from codelist.analysis.guessed_kinds import guess_kinds
from codelist.analysis.interpret import interpret
from codelist.backends import backend_named
from codelist.driver.inner_derivatives import InnerDerivatives
from codelist.driver.passes import run_code_list_passes
from codelist.driver.units import AS_WRITTEN, Mode, Prepared
from codelist.errors import CodelistError
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.request import Request

_RECURSION_LIMIT = 50_000
_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000  # The passes make many nodes and few cycles.
_lock = threading.RLock()


@contextmanager
def room_to_recurse() -> Iterator[None]:
    """Lets one thread at a time generate, with a higher recursion limit and fewer garbage collections.

    The passes recurse, so a long expression or a deep chain of calls needs a deep stack.
    """
    with _lock:
        limit, thresholds = sys.getrecursionlimit(), gc.get_threshold()
        gc.set_threshold(thresholds[0] and max(thresholds[0], _ALLOCATIONS_BETWEEN_COLLECTIONS))
        sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
        try:
            yield
        finally:
            sys.setrecursionlimit(limit)
            gc.set_threshold(*thresholds)


def prepare(
    request: Request,
    reader: Reader,
    mode: Mode = Mode.DERIVATIVE,
    interpreter: Callable[[Frame, ir.Block], ir.Block] = interpret,
    *,
    scalar_result: bool = False,
    of_gradient: bool = False,
) -> Prepared:
    """Analyses the target, and runs the mode's passes on its code list.

    `of_gradient` asks for the code list of the target's `value_and_grad` instead of its own.
    """
    backend, inner = backend_named(request.backend), InnerDerivatives(request, reader)
    backend.require_installed()
    if backend.guesses_undeclared_kinds:
        request = _with_guessed_kinds(request, inner)
    subject = Subject(
        request.function, request.signature, request.wrt, request.arguments, request.declared, of_gradient
    )
    read_everything = backend.inlines_every_call or mode in AS_WRITTEN

    def attempt(inner: InnerDerivatives, depth: int) -> Prepared:
        settings = Settings(
            reader,
            inner,
            interpreter,
            read_everything=read_everything,
            probe_depth=depth,
            has_fixed_points=not backend.inlines_every_call,
        )
        analysed = analyse(subject, settings, scalar_result=scalar_result)
        prepared = Prepared(request, analysed, mode, of_gradient, inner=list(inner.functions))
        run_code_list_passes(prepared)
        prepared.warnings += inner.warnings
        return prepared

    if backend.extra_probe_depth and mode is Mode.DERIVATIVE:
        with suppress(CodelistError):  # Reading more than is needed must never be what causes a refusal.
            return attempt(InnerDerivatives(request, reader), PROBE_DEPTH + backend.extra_probe_depth)
    return attempt(inner, PROBE_DEPTH)


def _with_guessed_kinds(request: Request, inner: InnerDerivatives) -> Request:
    """Returns the request with a guess for each kind that is neither stated nor known from a call."""
    undeclared = [name for name, kind in request.declared.items() if not kind.is_checked]
    if request.arguments is not None or not undeclared:
        return request
    subject = Subject(request.function, request.signature, request.wrt, None, request.declared)
    guesses = guess_kinds(analyse(subject, Settings(inner.reader, inner, interpret, read_everything=True)))
    guessed = {name: replace(guesses[name], optional=request.declared[name].optional) for name in undeclared}
    return replace(request, declared={**request.declared, **guessed})
