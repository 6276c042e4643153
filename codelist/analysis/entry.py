"""Analyses a target from its arguments down, until nothing more is learned."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from types import FunctionType
from typing import Any

from codelist.analysis.calls.call_frames import Wandered, enter, new_frame
from codelist.analysis.core.differentiator import Enclosing, InnerDerivative
from codelist.analysis.core.frame import TARGET, Frame, Origin
from codelist.analysis.core.heap import holding
from codelist.analysis.core.state import Analysis, Effort, Settings
from codelist.analysis.hidden_state.decorator_defaults import checks_of_defaults
from codelist.analysis.hidden_state.earlier_calls import Memory, may_remember
from codelist.analysis.hidden_state.outside_aliases import note_sharing, refuse_hidden_sharing
from codelist.analysis.hidden_state.stale_caches import guard_caches
from codelist.analysis.hidden_state.warm_starts import find_warm_loops
from codelist.analysis.interpret import Waiting
from codelist.analysis.nested.derivative_calls import derivative_call
from codelist.analysis.nested.transplant import Transplant
from codelist.analysis.nested.warm_loops import WarmLoops
from codelist.analysis.primitives.result_kinds import array
from codelist.analysis.unread.carrying import UnreadCode, operands_of
from codelist.dataflow.activity import find_active
from codelist.errors import refusal
from codelist.frontend.source.declared import Declared
from codelist.frontend.source.function_text import Unreadable
from codelist.frontend.source.importing import module_name_of
from codelist.frontend.source.locations import definition_of
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Expr, Var, fresh, op
from codelist.ir.position import NOWHERE, Problem
from codelist.ir.values import Value
from codelist.ir.walk import all_statements, all_variables, placed, rename, targets, walk
from codelist.rules import user
from codelist.rules.registry import name_of

_MAX_ROUNDS = 200  # Most programs need about five.
_SCALAR_KINDS = {
    "float": kinds.REAL,
    "int": kinds.INT | kinds.BOOL,
    "bool": kinds.REAL,
    "inexact": kinds.FLOAT,
    "complex": kinds.SCALAR,
}


@dataclass(frozen=True)
class Subject:
    """Says what to differentiate, and what is known about its arguments."""

    target: Any
    signature: inspect.Signature
    wrt: tuple[str, ...]
    arguments: Mapping[str, object] | None = None  # Those of a real call, if there is one.
    declared: Mapping[str, Declared] | None = None
    of_gradient: bool = False  # The subject is the target's `value_and_grad`.


@dataclass(frozen=True)
class Inner:
    """Stands for a derivative that another analysis has met."""

    derivative: InnerDerivative
    enclosing: Enclosing


@dataclass
class Analysed:
    """Holds the outcome of analysis."""

    program: ir.Program
    analysis: Analysis
    parameters: dict[str, Var]
    assumed_scalar: tuple[Var, ...]  # Parameters whose kind was inferred from their use.
    updates_in_place: bool


def analyse(subject: Subject | Inner, settings: Settings, *, scalar_result: bool = False) -> Analysed:
    """Returns the subject's code lists, with each line's meaning. `scalar_result` assumes a real result."""
    effort = Effort()
    while True:
        with suppress(Wandered):  # `effort` then has one more call that is not to be followed.
            analysed = _attempt(subject, Analysis(settings, effort), kinds.REAL if scalar_result else 0)
            if isinstance(subject, Inner):
                _report_to(subject.enclosing, analysed.analysis)
            return analysed


def _report_to(outer: Enclosing, inner: Analysis) -> None:
    """Adds what an inner derivative relies on to the outer one, which is right only while the inner is."""
    for path, found in inner.heap.observations.items():
        known = outer.heap.observations.get(path, ())
        outer.heap.observations[path] = found if path[-1] == ("keys",) else tuple(sorted({*found, *known}))
    outer.heap.namespace_paths.update(inner.heap.namespace_paths)
    outer.rules_used.update(inner.rules_used)


def _start(subject: Subject | Inner, analysis: Analysis, result: int) -> tuple[Frame, list[Value]]:
    """Returns the first frame, and its arguments."""
    if isinstance(subject, Inner):
        derivative, transplant = subject.derivative, Transplant(subject.enclosing.heap, analysis.heap)
        frame = new_frame(analysis, derivative.function, result, Origin(subject.enclosing.module))
        pairs = zip(derivative.function.parameters, derivative.arguments)
        return frame, [
            transplant.value(value, var if var in derivative.wrt else None) for var, value in pairs
        ]
    analysis.globals.supply(TARGET, analysis.heap.observe([subject.target], (("target",),)))
    function, is_stored_derivative = _entry_function(subject, analysis)
    origin = Origin(module_name_of(subject.target), is_stored_derivative=is_stored_derivative)
    frame = new_frame(analysis, function, result, origin)
    return frame, [_argument(frame, subject, var.name) for var in function.parameters]


def _attempt(subject: Subject | Inner, analysis: Analysis, result: int) -> Analysed:
    """Analyses the subject until it converges, and then finds what is active. Raises Wandered."""
    frame, stated = _start(subject, analysis, result)
    function = frame.function
    arguments = [frame.narrow(var, value) for var, value in zip(function.parameters, stated)]
    while True:
        _converge(frame, arguments)
        program = _assemble(analysis)
        find_active(program)
        lines = all_statements(program)
        hopeful = (stmt for stmt in lines if isinstance(stmt, ir.Unsupported) and stmt.withholds)
        running = {stmt.withholds for stmt in hopeful if program.active.isdisjoint(targets(stmt))}
        analysis.findings(UnreadCode).tainting.update(running)
        seeded = analysis.heap.seeded
        memory = Memory(program, seeded) if not running and may_remember(program, seeded) else None
        analysis.findings(WarmLoops).found.update(find_warm_loops(memory) if memory else ())
        if not analysis.progress.has_learned:
            break
    if isinstance(subject, Subject):
        refuse_hidden_sharing(analysis.heap, program)
    if memory:
        guard_caches(memory)
    parameters = program.functions[0].parameters
    assumed = tuple(var for var, old, new in zip(parameters, stated, arguments) if old != new)
    updates = any(
        isinstance(stmt, ir.Update) for each in analysis.frames for stmt in walk(each.function.body)
    )
    return Analysed(program, analysis, {var.name: var for var in parameters}, assumed, updates)


def _entry_function(subject: Subject, analysis: Analysis) -> tuple[ir.Function, bool]:
    """Returns the code list to start from, and whether it stands in a generated module."""
    target = subject.target
    is_plain = isinstance(target, FunctionType) and not name_of(target) and not user.sources_for(target)
    if is_plain and not subject.of_gradient and list(subject.signature.parameters) == _own_parameters(target):
        try:
            lowered = analysis.globals.lower(target.__code__, analysis.settings.reader.namespace_of(target))
        except Unreadable as failure:
            raise refusal(failure.problem) from None
        function = lowered.function
        if not lowered.takes_itself:
            return function, lowered.is_stored_derivative
        itself, *parameters = function.parameters
        body = (ir.Assign(itself, TARGET), *function.body)
        return replace(function, parameters=tuple(parameters), body=body), lowered.is_stored_derivative

    return _forwarding_function(subject), False


def _forwarding_function(subject: Subject) -> ir.Function:
    """Returns a function that has the target's signature, and calls it."""
    args: list[Expr] = []
    keywords: list[tuple[str | None, Expr]] = []
    listed = subject.signature.parameters
    has_varargs = any(each.kind is each.VAR_POSITIONAL for each in listed.values())
    for name, parameter in listed.items():
        is_required = parameter.default is parameter.empty
        if parameter.kind is parameter.VAR_POSITIONAL:
            args.append(op("star", Var(name)))
        elif parameter.kind is parameter.VAR_KEYWORD:
            keywords.append((None, Var(name)))
        elif parameter.kind is parameter.KEYWORD_ONLY:
            keywords.append((name, Var(name)))
        elif is_required or has_varargs or parameter.kind is parameter.POSITIONAL_ONLY:
            args.append(Var(name))
        else:
            keywords.append((name, Var(name)))
    call = Call(TARGET, tuple(args), tuple(keywords))
    result = fresh()
    body = _gradient_lines(subject.wrt, call, result) if subject.of_gradient else (ir.Assign(result, call),)
    body = (*checks_of_defaults(subject.target, subject.signature), *body)
    name = getattr(subject.target, "__name__", "function")
    return ir.Function(name, tuple(map(Var, listed)), body, result, definition_of(subject.target))


def _gradient_lines(wrt: tuple[str, ...], call: Call, result: Var) -> ir.Block:
    """Returns lines that give the gradient, and beside it the value, which needs no derivative."""
    names: list[int | str | None] = [*range(len(call.args)), *(name for name, _ in call.keywords)]
    positions = [operands_of(call).index(Var(name)) - 1 for name in wrt]
    places = tuple(names[position] or position for position in positions)
    pair, value, constant, gradient = (fresh() for _ in range(4))
    return (
        ir.Assign(pair, derivative_call("value_and_grad", places, call)),
        ir.Unpack((value, gradient), pair),
        ir.Assign(constant, helpers.stop_derivative(value)),
        ir.Assign(result, op("tuple", constant, gradient)),
    )


def _own_parameters(function: FunctionType) -> list[str]:
    """Returns the parameters of a function's code, whatever a decorator makes it advertise."""
    own = inspect.getargs(function.__code__)
    positional, named = own.args[: function.__code__.co_argcount], own.args[function.__code__.co_argcount :]
    return [name for name in (*positional, own.varargs, *named, own.varkw) if name]


def _argument(frame: Frame, subject: Subject, name: str) -> Value:
    seeded = name in subject.wrt
    if subject.arguments is not None:
        return frame.heap.observe([subject.arguments[name]], (("argument", name),), seeded=seeded)
    declared = (subject.declared or {}).get(name, Declared())
    value = _declared_value(frame, (("argument", name),), declared, seeded=seeded)
    # A default that is a function is the likeliest callee.
    default = subject.signature.parameters[name].default
    if isinstance(default, FunctionType) or name_of(default):
        value = value.join(frame.heap.observe([default], (("target",), ("default", name))))
    return value


def _declared_value(frame: Frame, path: kinds.Path, declared: Declared, *, seeded: bool) -> Value:
    if declared.form in _SCALAR_KINDS:
        value = Value(_SCALAR_KINDS[declared.form], seeded)
    elif declared.form == "numeric":
        value = _declared_value(frame, path, Declared("array", Declared("float")), seeded=seeded)
        value = value.join(Value(kinds.REAL, seeded))
    elif declared.form == "str":
        value = Value(kinds.TEXT)
    elif declared.form == "array":
        dtype = _SCALAR_KINDS[declared.item.form] if declared.item else kinds.SCALAR
        value = array(frame, path, declared.rank, dtype, varied=seeded)
        next(iter(value.sites)).path = path
    elif declared.form in ("list", "tuple"):
        site = frame.heap.outside_site(
            path, kinds.LIST if declared.form == "list" else kinds.TUPLE, path, seeded=seeded
        )
        site.rest = _declared_value(frame, (*path, ("each",)), declared.item or Declared(), seeded=seeded)
        value = holding(site)
    else:
        value = holding(frame.heap.outside_site(path, kinds.MUTABLE, path, seeded=seeded))
    if declared.cls:
        value = value.join(_instance_of(frame, declared.cls, value, seeded=seeded))
    return value.join(Value(kinds.NOTHING)) if declared.optional else value


def _instance_of(frame: Frame, cls: type, contents: Value, *, seeded: bool) -> Value:
    site = frame.site((cls, contents), kinds.TUPLE if issubclass(cls, tuple) else kinds.OBJECT, cls)
    site.rest, site.varied = contents, seeded
    path = (("module", cls.__module__), *(("attribute", name) for name in cls.__qualname__.split(".")))
    (frame.heap.classes[site],) = frame.heap.observe([cls], path).sites
    return holding(site)


def _converge(frame: Frame, arguments: list[Value]) -> None:
    """Runs rounds of analysis until one learns nothing."""
    analysis = frame.analysis
    for _ in range(_MAX_ROUNDS):
        analysis.start_round()
        enter(frame, arguments)
        if not analysis.progress.has_learned:
            note_sharing(analysis.heap)
        if not analysis.progress.has_learned:
            # A variable that nothing was seen to assign may still hold something: assume anything.
            unreached = analysis.findings(Waiting).variables
            waiting = [(owner, var) for owner, var in unreached if not owner.value(var).kinds]
            if not waiting:
                return
            for owner, var in _first_in_each_frame(waiting):
                owner.bind(var, owner.unknown(var))
    message = f"the kinds in {frame.function.name} did not settle in {_MAX_ROUNDS} rounds of analysis"
    raise refusal(
        Problem(message, "look for containers that nest deeper in each iteration", frame.function.where)
    )


def _first_in_each_frame(waiting: list[tuple[Frame, Var]]) -> list[tuple[Frame, Var]]:
    """Returns the first waiting variable of each frame. Later ones may only be waiting for that."""
    first: dict[Frame, Var] = {}
    for owner, var in waiting:
        first.setdefault(owner, var)
    return list(first.items())


def _assemble(analysis: Analysis) -> ir.Program:
    """Returns the frames as one program, in which each has variables of its own."""
    program = ir.Program(
        {}, {}, set(), globals={ref: value for ref, value in analysis.globals.read.items() if value.kinds}
    )
    program.jitted = analysis.settings.reader.jitted
    for frame in analysis.frames:
        if frame.visit.round != analysis.progress.round:
            continue
        call = ir.Stmt(where=next(iter(frame.calls()), NOWHERE))
        function = replace(frame.function, body=placed(frame.visit.residual, call))
        names = {var: fresh(var.name) for var in all_variables(function)}
        program.values.update({new: frame.value(old) for old, new in names.items()})
        parameters = tuple(names[var] for var in function.parameters)
        program.functions[frame.key] = replace(
            function, parameters=parameters, body=rename(function.body, names), result=names[function.result]
        )
    return program
