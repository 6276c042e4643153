"""Chooses the frame that serves a call, and enters it.

Each call site has a frame of its own, so that its kinds stay sharp. Recursive calls share one, and so do the
calls of a function that has many frames already.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace

from codelist.analysis.calls.solver_calls import is_for_solvers
from codelist.analysis.core.frame import Frame, Origin, subject_of
from codelist.analysis.core.progress import GrowingSet, Progress
from codelist.analysis.core.state import Analysis, Findings
from codelist.dataflow.demand import proven_kinds
from codelist.frontend.reader import Lowered
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import HELPERS, Ref, Var
from codelist.ir.position import Position
from codelist.ir.values import Site, Value
from codelist.rules.registry import name_of

_MAX_COPIES = 40  # Beyond this many frames for one function, callers with like arguments share one.
_MAX_EXCURSION = 60  # Frames under one call to another package's class, or into one that is imported late.
_LARGE = 40  # Lines. Callers that pass such a function the same kinds of scalars share one frame.


class Calls(Findings):
    """Records which frame serves each call."""

    def __init__(self, progress: Progress) -> None:
        self.frames: dict[Hashable, Frame] = {}
        self.copies: Counter[int] = Counter()  # How many frames each function has.
        self.proven: dict[Hashable, dict[Var, int]] = {}  # For each function, the kinds that its uses prove.
        self.must_read = GrowingSet[Var](
            progress
        )  # Results of calls that are never left to the user's module.


class Excursions(Findings):
    """Counts how far analysis goes into packages that the program may never need."""

    def __init__(self, progress: Progress) -> None:
        self.imported_late: set[str] = set()  # Packages that some function imports for itself.
        self.frames_under: Counter[Position] = Counter()  # For each call into one.


class Wandered(Exception):
    """Analysis has gone too far into an optional package, and must start again without that call."""


def enter(callee: Frame, arguments: list[Value]) -> None:
    """Analyses a frame, unless it is being analysed or was in this round with these arguments."""
    for parameter, value in zip(callee.function.parameters, arguments):
        callee.bind(parameter, value)
    visit = callee.visit
    now = (callee.analysis.progress.round, tuple(map(callee.value, callee.function.parameters)))
    if not visit.is_running and now != (visit.round, visit.arguments):
        visit.round, visit.arguments = now
        visit.is_running = True
        visit.residual = callee.run(callee.function.body)
        visit.is_running = False


def new_frame(analysis: Analysis, function: ir.Function, result: int, origin: Origin) -> Frame:
    """Makes a frame. `result` has the kinds that the caller's use of the result proves, or is zero."""

    def rule_name(ref: Ref) -> str | None:
        return name_of(subject_of(analysis.globals.value_of(ref)))

    proven, key = analysis.findings(Calls).proven, (function.result, result)
    if key not in proven:
        proven[key] = proven_kinds(function, result, rule_name)
    return Frame(analysis, function, origin, proven[key])


def frame_for(frame: Frame, stmt: ir.Assign, lowered: Lowered, site: Site, arguments: list[Value]) -> Frame:
    """Returns the frame for the call in `stmt`, of the function at `site`."""
    calls, function = frame.analysis.findings(Calls), lowered.function
    key: Hashable = (frame, stmt, function.result)
    if key in calls.frames:
        return calls.frames[key]
    result = frame.proven.get(stmt.target, 0) if stmt.target else 0
    identity = _identity(lowered, site, result, arguments)
    if ancestor := _recursion(frame, function, identity):
        return calls.frames.setdefault(key, ancestor)
    if calls.copies[id(function)] >= _MAX_COPIES:
        key = (
            function.result,
            identity,
            tuple((each.kinds, each.is_varied, each.rank) for each in arguments),
        )
    elif lowered.size > _LARGE and not any(each.sites for each in arguments):
        scalars = (replace(each, constant=None) if each.only(kinds.FLOAT) else each for each in arguments)
        key = (function.result, identity, tuple(scalars))
    if key not in calls.frames:
        calls.copies[id(function)] += 1
        origin = Origin(
            site.namespace,
            frame,
            stmt.where,
            is_stored_derivative=lowered.is_stored_derivative,
            depth=frame.origin.depth + 1,
            identity=identity,
            excursion=frame.origin.excursion,
        )
        calls.frames[key] = new_frame(frame.analysis, function, result, origin)
        _count_excursion(calls.frames[key], frame, stmt)
    return calls.frames[key]


def _identity(lowered: Lowered, site: Site, result: int, arguments: list[Value]) -> Hashable:
    """Returns what two calls of one function must agree in, to share a frame."""
    identity: tuple[object, ...] = (site if lowered.takes_itself else None, result)
    if site.namespace == HELPERS:  # They recur over the structure of a value, whose levels differ in kind.
        identity += tuple(each.kinds for each in arguments)
    if site.namespace == HELPERS and site.code and is_for_solvers(site.code):
        identity += (_functions_in(arguments),)  # A solver inside another is no recursion.
    return identity


def _functions_in(arguments: list[Value]) -> frozenset[object]:
    return frozenset(site.code for site in kinds.reachable(s for each in arguments for s in each.sites))


def _recursion(caller: Frame, function: ir.Function, identity: Hashable) -> Frame | None:
    """Returns the frame among the callers that a recursive call goes back to, if there is one."""
    ancestors = [each for each in caller.chain()[:-1] if each.function is function]
    for ancestor in ancestors:
        is_deep = len(ancestors) > 3 and not ancestor.proven.get(function.result)
        if ancestor.origin.identity == identity or is_deep:
            return ancestor
    return None


def _count_excursion(callee: Frame, caller: Frame, call: ir.Stmt) -> None:
    """Raises Wandered once a call into an optional package has led to too many frames."""
    analysis, origin, package = caller.analysis, callee.origin, callee.module.partition(".")[0]
    excursions = analysis.findings(Excursions)
    is_optional = package in excursions.imported_late or callee.function.name == "__init__"
    is_foreign = package not in (caller.module.partition(".")[0], analysis.frames[0].module.partition(".")[0])
    if not origin.excursion and is_optional and is_foreign and call.where.line:
        origin.excursion = call.where
    if origin.excursion:
        excursions.frames_under[origin.excursion] += 1
        if excursions.frames_under[origin.excursion] > _MAX_EXCURSION:
            analysis.effort.abandoned.add(origin.excursion)
            raise Wandered
