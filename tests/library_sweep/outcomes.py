"""Runs the compiler on one function, and says what came of it."""

import inspect
import signal
import time
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

from codelist.driver.pipeline import room_to_recurse
from codelist.errors import CodelistError, refusal
from codelist.frontend.lower.block_writer import nested_functions
from codelist.frontend.reader import Reader
from codelist.frontend.source.function_text import Unreadable
from codelist.project.freshness import outputs_for
from codelist.project.options import Options

from .finding import layers_of

FAULTS = ("unlocated refusal", "traceback", "over time")
VERDICTS = ("code list", "module", "located refusal", *FAULTS)


@dataclass(frozen=True)
class Outcome:
    target: str
    verdict: str
    detail: str
    seconds: float


class _OverTime(BaseException):
    """No `except Exception` in the compiler may swallow it."""


def lower(member):
    """The front end alone: the function, its decorators' wrappers, and all that is nested in them."""
    reader = Reader()
    pending = [(layer.__code__, reader.namespace_of(layer)) for layer in layers_of(member)]
    problems = []
    with room_to_recurse():
        for code, module in pending:  # It grows meanwhile.
            pending += [(inner, module) for inner in nested_functions(code)]
            if not code.co_flags & inspect.CO_OPTIMIZED:  # The body of a class is never lowered.
                continue
            try:
                reader.lower(code, module)
            except Unreadable as failure:
                problems.append(failure.problem)
    if problems:
        raise refusal(*problems)
    return "code list"


def differentiate(target):
    """What `codelist diff TARGET` does, short of writing the files. The text is compiled, but not run."""
    for output in outputs_for([Options(target)], regenerate=lambda _: True):
        with warnings.catch_warnings():
            warnings.simplefilter("error", SyntaxWarning)
            compile(output.text, str(output.path), "exec", dont_inherit=True)
    return "module"


def outcome_of(target, attempt, limit):
    """`limit` is in seconds of CPU time."""
    started = time.process_time()
    try:
        with _cpu_limit(limit):
            verdict, detail = attempt(), ""
    except CodelistError as error:
        unlocated = [problem for problem in error.problems if not problem.where.line]
        verdict = "located refusal" if error.problems and not unlocated else "unlocated refusal"
        detail = (unlocated or error.problems)[0].one_line() if error.problems else str(error)
    except _OverTime:
        verdict, detail = "over time", traceback.format_exc(limit=14)
    except Exception:
        verdict, detail = "traceback", traceback.format_exc(limit=-8)
    return Outcome(target, verdict, detail, round(time.process_time() - started, 3))


@contextmanager
def _cpu_limit(seconds):
    def interrupt(*_):
        raise _OverTime

    earlier = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)  # It repeats, since a finaliser may swallow the first.
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, earlier)
