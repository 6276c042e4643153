"""Calls to Python functions: which are read, how arguments bind, and which frame serves them."""

import inspect
from dataclasses import replace
from functools import partial

from codelist.analysis.calls.solver_calls import call_solver_helper, is_for_solvers
from codelist.analysis.core.frame import Frame, Residual, subject_of
from codelist.analysis.core.state import Analysis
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
    abandoned_call,
    carry,
    is_library,
    note_handed_out,
    operands_of,
)
from codelist.dataflow.demand import proven_kinds
from codelist.frontend.reader import Lowered
from codelist.frontend.source.function_text import Unreadable
from codelist.frontend.source.importing import module_name_of
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, HELPERS, Call, Ref
from codelist.ir.position import Problem
from codelist.ir.values import Site, Value
from codelist.rules import user
from codelist.rules.model import signature_of
from codelist.rules.registry import name_of, uses_marks

MAX_DEPTH = 400  # Calls within calls.
MAX_FRAMES = 20_000
_MAX_PROBE_FRAMES = 2_000
_MAX_COPIES = 40  # Beyond this many frames for one function, callers with like arguments share one.
_MAX_EXCURSION = 60  # Frames under one call to another package's class, or into one that is imported late.
_LARGE = 40  # Lines. Callers that pass such a function the same kinds of scalars share one frame.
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
    assert site.code
    if site.namespace == HELPERS and is_for_solvers(site.code.co_name):
        return call_solver_helper(
            frame, stmt, call, site.code.co_name, lambda: _call_source(frame, stmt, call, site)
        )
    if site.namespace == user.__name__ and not frame.probe_depth:
        message = (
            f"codelist.{site.code.co_name} is applied inside differentiated code, where it comes too late"
        )
        return [ir.Refuse(frame.problem(stmt, message, "apply it outside the function"), where=stmt.where)]
    if site.code.co_flags & inspect.CO_GENERATOR and not is_library(site.namespace):
        _note_generator(frame, stmt, call)
    return _call_source(frame, stmt, call, site)


def _note_generator(frame: Frame, stmt: ir.Assign, call: Call) -> None:
    """It goes on running as it is iterated over, and may yield parts of its arguments."""
    made = frame.unknown(stmt).join(frame.lost(stmt))
    frame.analysis.generators |= made.sites
    note_handed_out(
        frame, made, (site for operand in operands_of(call) for site in frame.value(operand).sites)
    )


def _call_source(frame: Frame, stmt: ir.Assign, call: Call, site: Site) -> Residual:
    assert site.code
    analysis, title, library = frame.analysis, _title(site), is_library(site.namespace)
    is_ours = site.namespace in (HELPERS, GENERATED)
    must_read = stmt.target in analysis.must_read or (
        site.namespace == HELPERS and uses_marks(site.code.co_name)
    )
    needed = is_varied_call(frame, stmt) or is_ours or must_read or frame.is_stored_derivative
    if not library:
        reads_all = frame.heap.shared_state_varied or analysis.read_everything
        needed = needed or reads_all or frame.is_filled_later(stmt)
    may_look = (
        not library and frame.probe_depth < analysis.probe_depth and len(analysis.frames) < _MAX_PROBE_FRAMES
    )
    if not (needed or may_look) or (library and not _is_readable_library(site.namespace)):
        problem = Problem(f"no derivative rule for {title}", NO_RULE_HELP)
        return carry(frame, stmt, problem, pure=library and site.namespace.startswith(_PURE), aliases=library)
    if stmt.where in analysis.abandoned:
        return abandoned_call(frame, stmt, title)
    if frame.depth >= MAX_DEPTH or len(analysis.frames) >= MAX_FRAMES:
        message = f"calls are nested more than {MAX_DEPTH} deep, or more than {MAX_FRAMES} are in play"
        return carry(frame, stmt, Problem(message, "give an inner function a @codelist.rule"), pure=False)
    try:
        lowered = analysis.read(site.code, site.namespace)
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
    callee = _frame_for(frame, stmt, lowered, site, values)
    callee.probe_depth = frame.probe_depth * is_ours if needed else frame.probe_depth + 1
    enter(callee, values)
    frame.bind(stmt.target, callee.value(callee.function.result))
    body = (*setup, replace(pending, callee=callee.key))
    # A stored derivative makes shadows of its own classes, which the code that calls it would not know.
    is_copied = must_read or (frame.is_stored_derivative and lowered.is_stored_derivative)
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


def enter(callee: Frame, arguments: list[Value]) -> None:
    """Analyse a frame, unless it is being analysed or was in this round with these arguments."""
    for parameter, value in zip(callee.function.parameters, arguments):
        callee.bind(parameter, value)
    visit = (callee.analysis.round, tuple(map(callee.value, callee.function.parameters)))
    if not callee.running and visit != callee.visit:
        callee.running, callee.visit = True, visit
        callee.residual = callee.run(callee.function.body)
        callee.running = False


def new_frame(
    analysis: Analysis, function: ir.Function, result: int, caller: Frame | None, call: ir.Stmt
) -> Frame:
    frame = Frame(analysis, function, caller, call.where)
    key = (function.result, result)
    if key not in analysis.proven:

        def rule_name(ref: Ref) -> str | None:
            return name_of(subject_of(analysis.reference(ref)))

        analysis.proven[key] = proven_kinds(function, result, rule_name)
    frame.proven = analysis.proven[key]
    return frame


def _frame_for(frame: Frame, stmt: ir.Assign, lowered: Lowered, site: Site, arguments: list[Value]) -> Frame:
    analysis, function = frame.analysis, lowered.function
    result = frame.proven.get(stmt.target, 0) if stmt.target else 0
    key: object = (frame, stmt, function.result)
    if key in analysis.frames_by_key:
        return analysis.frames_by_key[key]
    identity: tuple[object, ...] = (site if lowered.takes_itself else None, result)
    if site.namespace == HELPERS:  # They recur over the structure of a value, whose levels differ in kind.
        identity += tuple(each.kinds for each in arguments)
    if site.namespace == HELPERS and is_for_solvers(function.name):
        identity += (_functions_in(arguments),)  # A solver inside another is no recursion.
    ancestors = []
    caller = frame
    while caller.caller:
        if caller.function is function:
            ancestors.append(caller)
        caller = caller.caller
    for ancestor in ancestors:
        if ancestor.identity == identity or (len(ancestors) > 3 and not ancestor.proven.get(function.result)):
            return analysis.frames_by_key.setdefault(key, ancestor)
    if analysis.copies.get(id(function), 0) >= _MAX_COPIES:
        key = (
            function.result,
            identity,
            tuple((each.kinds, each.is_varied, each.rank) for each in arguments),
        )
    elif lowered.size > _LARGE and not any(each.sites for each in arguments):
        key = (
            function.result,
            identity,
            tuple(replace(each, constant=None) if each.only(kinds.FLOAT) else each for each in arguments),
        )
    if key not in analysis.frames_by_key:
        analysis.copies[id(function)] = analysis.copies.get(id(function), 0) + 1
        callee = analysis.frames_by_key[key] = new_frame(analysis, function, result, frame, stmt)
        callee.identity, callee.module = identity, site.namespace
        callee.is_stored_derivative = lowered.is_stored_derivative
        _count_excursion(callee, frame, stmt)
    return analysis.frames_by_key[key]


def _functions_in(arguments: list[Value]) -> frozenset[object]:
    return frozenset(site.code for site in kinds.reachable(s for each in arguments for s in each.sites))


class Wandered(Exception):
    """Analysis has gone too far into an optional package, and must start again without that call."""


def _count_excursion(callee: Frame, caller: Frame, call: ir.Stmt) -> None:
    analysis, package = caller.analysis, callee.module.partition(".")[0]
    is_optional = package in analysis.imported_late or callee.function.name == "__init__"
    is_foreign = package not in (caller.module.partition(".")[0], analysis.frames[0].module.partition(".")[0])
    if not callee.excursion and is_optional and is_foreign and call.where.line:
        callee.excursion = call.where
    if callee.excursion:
        analysis.excursions[callee.excursion] += 1
        if analysis.excursions[callee.excursion] > _MAX_EXCURSION:
            analysis.abandoned.add(callee.excursion)
            raise Wandered
