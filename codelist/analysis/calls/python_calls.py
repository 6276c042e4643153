"""Decides which Python functions are read, and binds the arguments of a call to one that is."""

import inspect
from dataclasses import replace
from functools import partial

from codelist.analysis.calls.call_frames import Calls, enter, frame_for
from codelist.analysis.calls.solver_calls import call_solver_helper, is_for_solvers
from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.losses import lost
from codelist.analysis.python.arguments import (
    Binder,
    can_bind_at_once,
    default_in_force,
    expand_stars,
    fits,
    is_varied_call,
)
from codelist.analysis.unread.carrying import (
    NO_RULE_HELP,
    UnreadCode,
    abandoned_call,
    carry,
    note_handed_out,
    operands_of,
)
from codelist.analysis.unread.libraries import is_library
from codelist.frontend.source.function_text import Unreadable
from codelist.frontend.source.importing import module_name_of
from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, HELPERS, Call
from codelist.ir.position import Problem
from codelist.ir.values import Site
from codelist.rules import user
from codelist.rules.model import signature_of
from codelist.rules.registry import uses_marks

MAX_DEPTH = 400  # Calls within calls.
MAX_FRAMES = 20_000
_MAX_PROBE_FRAMES = 2_000
_PURE = ("numpy", "scipy.special", "logging", "warnings", "inspect", "abc")
_NEVER_READ = (
    "numpy",
    "logging",
    "warnings",
    "inspect",
    "threading",
    "re",
    "os",
    "pathlib",
    "json",
    "abc",
    "enum",
    "importlib",
)


def call_python(frame: Frame, stmt: ir.Assign, call: Call, site: Site) -> Residual:
    """Analyses a call of a function that is written in Python."""
    assert site.code
    if site.namespace == HELPERS and is_for_solvers(site.code):
        return call_solver_helper(frame, stmt, call, site.code, lambda: _call_source(frame, stmt, call, site))
    if site.namespace == user.__name__ and not frame.origin.probe_depth:
        message = (
            f"codelist.{site.code.co_name} is applied inside differentiated code, where it comes too late"
        )
        return [ir.Refuse(frame.problem(stmt, message, "apply it outside the function"), where=stmt.where)]
    if site.code.co_flags & inspect.CO_GENERATOR and not is_library(site.namespace):
        _note_generator(frame, stmt, call)
    return _call_source(frame, stmt, call, site)


def _note_generator(frame: Frame, stmt: ir.Assign, call: Call) -> None:
    """Notes that a generator goes on running as it is iterated over, and may yield parts of its arguments."""
    made = frame.unknown(stmt).join(lost(frame, stmt))
    frame.analysis.findings(UnreadCode).generators.update(made.sites)
    note_handed_out(
        frame, made, (site for operand in operands_of(call) for site in frame.value(operand).sites)
    )


def _call_source(frame: Frame, stmt: ir.Assign, call: Call, site: Site) -> Residual:
    """Reads the callee if the derivative or the result's kind needs that, and otherwise carries the call."""
    assert site.code
    analysis, title, library = frame.analysis, _title(site), is_library(site.namespace)
    is_ours = site.namespace in (HELPERS, GENERATED)
    must_read = stmt.target in analysis.findings(Calls).must_read or (
        site.namespace == HELPERS and uses_marks(site.code.co_name)
    )
    needed = is_varied_call(frame, stmt) or is_ours or must_read or frame.origin.is_stored_derivative
    if not library:
        reads_all = frame.heap.shared_state_varied or analysis.settings.read_everything
        needed = needed or reads_all or frame.is_filled_later(stmt)
    may_look = (
        not library
        and frame.origin.probe_depth < analysis.settings.probe_depth
        and len(analysis.frames) < _MAX_PROBE_FRAMES
    )
    if not (needed or may_look) or (library and not _is_readable_library(site.namespace)):
        problem = Problem(f"no derivative rule for {title}", NO_RULE_HELP)
        return carry(frame, stmt, problem, pure=library and site.namespace.startswith(_PURE), aliases=library)
    if stmt.where in analysis.effort.abandoned:
        return abandoned_call(frame, stmt, title)
    if frame.origin.depth >= MAX_DEPTH or len(analysis.frames) >= MAX_FRAMES:
        message = f"calls are nested more than {MAX_DEPTH} deep, or more than {MAX_FRAMES} are in play"
        return carry(frame, stmt, Problem(message, "give an inner function a @codelist.rule"), pure=False)
    try:
        lowered = analysis.globals.lower(site.code, site.namespace)
    except Unreadable as failure:
        return carry(frame, stmt, failure.problem, pure=False, aliases=False)
    signature = signature_of(lowered.arguments, partial(default_in_force, site))
    if not can_bind_at_once(frame, signature, call):
        return expand_stars(frame, stmt, call, signature)
    if not fits(signature, call):
        problem = Problem(
            f"this call does not fit the parameters of {title}", "correct the call", unexpected=True
        )
        return carry(frame, stmt, problem, pure=True)

    def bind() -> list[ir.Stmt]:
        binder = Binder(call, signature)
        itself = [call.function] if lowered.takes_itself else []
        arguments = itself + binder.arguments()
        return [*binder.lines, ir.Invoke(stmt.target, -1, tuple(arguments))]

    *setup, pending = frame.spell_out(stmt, lowered.function.result, bind)
    frame.may_be_dead.add(stmt.target)
    values = (
        [frame.value(argument) for argument in pending.arguments] if isinstance(pending, ir.Invoke) else []
    )
    if not isinstance(pending, ir.Invoke) or not all(value.kinds for value in values):
        return [stmt]
    callee = frame_for(frame, stmt, lowered, site, values)
    callee.origin.probe_depth = frame.origin.probe_depth * is_ours if needed else frame.origin.probe_depth + 1
    enter(callee, values)
    frame.bind(stmt.target, callee.value(callee.function.result))
    body = (*setup, replace(pending, callee=callee.key))
    # A stored derivative makes shadows of its own classes, which the code that calls it would not know.
    is_copied = must_read or (frame.origin.is_stored_derivative and lowered.is_stored_derivative)
    return list(body) if is_copied else [ir.Choice(stmt, body, where=stmt.where)]


def _is_readable_library(module: str) -> bool:
    compiled_core = module.startswith(
        (
            "scipy.special",
            "scipy.linalg",
            "scipy.integrate._quadpack",
            "scipy.integrate._ode",
            "scipy.sparse",
            "scipy.fft",
        )
    )
    return module.partition(".")[0] not in _NEVER_READ and not compiled_core


def _title(site: Site) -> str:
    assert site.code
    module = module_name_of(site.subjects[0]) if site.subjects else site.namespace
    parts = [part for part in (module or "").split(".") if not part.startswith(("_", "<"))]
    return ".".join([*parts, site.code.co_qualname])
