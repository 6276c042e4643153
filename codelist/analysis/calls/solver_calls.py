"""Analyses calls of the helpers that solvers' rules are made of, and of the marks that only those use."""

import importlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from types import CodeType

from codelist.analysis.core.differentiator import Kernel
from codelist.analysis.core.frame import Frame, Intrinsic, Residual
from codelist.analysis.core.heap import holding
from codelist.analysis.core.losses import unsupported
from codelist.analysis.core.moves import mirror
from codelist.analysis.nested.captured_parameters import by_parameters, parameters_of, seeded_by
from codelist.analysis.nested.derivative_calls import InnerKernels
from codelist.analysis.python.arguments import is_varied_call
from codelist.analysis.unread.carrying import carry
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import HELPERS, Call, Const, Ref, Shadow
from codelist.ir.position import Problem
from codelist.ir.values import Value, constant_value
from codelist.rules.helper_index import helper_definitions
from codelist.rules.model import Composite
from codelist.rules.registry import TABLES, reference_to
from codelist.templates.helpers import solver_marks
from codelist.templates.helpers.solvers import implicit

# On constants there is nothing to learn by reading these.
_ONLY_RUN = (implicit.slope_along.__code__, implicit.slope_matrix.__code__)

_PLAIN_FIELDS = """
    converged flag method iterations function_calls success status message fun nfev njev nit nlu
    sol t_events y_events
""".split()
_WITHHELD_FIELDS = ("fjac", "r", "qtf", "cov_x")


def is_for_solvers(code: CodeType) -> bool:
    """Says whether a helper is one of the solvers' marks, or stands in a file that has a table of rules."""
    return code in _MARKS or _table_beside(code) is not None


def _table_beside(code: CodeType) -> str | None:
    """Returns the table in `rules/solvers/` that has the same name as this helper's file."""
    definition = helper_definitions().get(code.co_name)
    table = ".".join(definition.path) if definition and definition.path[0] == "solvers" else None
    return table if any(table in tables for tables in TABLES.values()) else None


def call_solver_helper(
    frame: Frame, stmt: ir.Assign, call: Call, code: CodeType, read: Callable[[], Residual]
) -> Residual:
    """Analyses a call of such a helper. `read` analyses the helper's source."""
    if code in _MARKS:
        return _MARKS[code](frame, stmt, call) or []
    solver, is_varied = _solver_for(code), is_varied_call(frame, stmt)
    if solver is None:
        is_left = code in _ONLY_RUN and not is_varied
        return carry(frame, stmt, Problem(""), pure=True, aliases=False) if is_left else read()
    problem = None
    if is_varied or frame.heap.shared_state_varied:
        lines = read()
        if not (problem := _certain_refusal(frame, lines)):
            return lines
    # Like any call without a rule, it is refused only if its derivative is needed.
    line, *effects = carry(frame, stmt, problem or Problem(""), pure=solver.module == HELPERS, aliases=False)
    if problem and not isinstance(line, ir.Unsupported):  # The function may read a differentiated global.
        line = unsupported(frame, stmt, problem.message, problem.help)
    as_written = replace(stmt, value=replace(call, function=solver))
    return [replace(line, primal=as_written) if isinstance(line, ir.Unsupported) else as_written, *effects]


def _solver_for(code: CodeType) -> Ref | None:
    """Returns the function whose rule has this helper as its body."""
    for rule in importlib.import_module(f"codelist.rules.{_table_beside(code)}").RULES:
        if isinstance(rule, Composite) and rule.body.__code__ is code:
            return reference_to(rule.name)
    return None


def _certain_refusal(frame: Frame, lines: Iterable[ir.Stmt]) -> Problem | None:
    for line in lines:
        if isinstance(line, ir.Refuse) and not line.problem.unexpected:
            return line.problem
        inner = line.body if isinstance(line, ir.Choice) else ()
        if isinstance(line, ir.Invoke) and line.callee > frame.key:
            callee = frame.analysis.frames[line.callee]
            if callee.module == HELPERS and (problem := _certain_refusal(callee, callee.visit.residual)):
                return problem
        if problem := _certain_refusal(frame, inner):
            return problem
    return None


def _known(frame: Frame, stmt: ir.Assign, value: object) -> Residual:
    frame.bind(stmt.target, constant_value(Const(value)))
    return [ir.Assign(stmt.target, Const(value), pure=True, where=stmt.where)]


def _calling_line(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    return _known(frame, stmt, str(frame.position_of(stmt)))


def _has_derivative(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    return _known(frame, stmt, frame.value(call.args[0]).is_varied)


def _may_jump(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    codes = {site.code for site in frame.value(call.args[0]).sites}
    generated = frame.heap.reader.generated
    kernels = (
        each for each in frame.analysis.findings(InnerKernels).by_key.values() if isinstance(each, Kernel)
    )
    return _known(frame, stmt, any(each.has_steps and generated[each.function] in codes for each in kernels))


def _varied_zero(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    frame.bind(stmt.target, Value(kinds.FLOAT, varied=True))
    return [ir.Assign(stmt.target, Const(0.0), pure=True, where=stmt.where)]


def _not_handled(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    reason, way_out = (each.value for each in call.args if isinstance(each, Const))
    return [ir.Refuse(frame.problem(stmt, reason, way_out), where=stmt.where)]


def _amended(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    site = frame.site(stmt, kinds.OBJECT)
    for name in _PLAIN_FIELDS:
        frame.heap.store(site, name, frame.unknown((stmt, "fields")))
    for name in _WITHHELD_FIELDS:  # They have no shadow, so reading one for its derivative is refused.
        frame.heap.store(site, name, frame.unknown((stmt, "withheld"), varied=True))
    for keyword, part in call.keywords:
        frame.heap.store(site, keyword, frame.value(part))
    shadows = tuple((name, Shadow(part)) for name, part in call.keywords)
    return mirror(frame, stmt, holding(site), Call(helpers.Fields, (), shadows))


_MARKS: dict[CodeType, Intrinsic] = {
    solver_marks.calling_line.__code__: _calling_line,
    solver_marks.has_derivative.__code__: _has_derivative,
    solver_marks.may_jump.__code__: _may_jump,
    solver_marks.varied_zero.__code__: _varied_zero,
    solver_marks.not_handled.__code__: _not_handled,
    solver_marks.amended.__code__: _amended,
    solver_marks.parameters_of.__code__: parameters_of,
    solver_marks.by_parameters.__code__: by_parameters,
    solver_marks.seeded_by.__code__: seeded_by,
}
