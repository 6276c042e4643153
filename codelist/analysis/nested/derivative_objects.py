"""Analyses what `codelist.grad` and its kin return, where differentiated code makes or calls one."""

import functools
import inspect
from dataclasses import replace
from types import CellType, FunctionType
from typing import Any

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.heap import holding
from codelist.analysis.core.moves import mirror, shadow_with
from codelist.analysis.nested.derivative_calls import Places, derivative_call
from codelist.analysis.primitives.rule_calls import bind_arguments, has_stars
from codelist.analysis.python.arguments import expand_stars
from codelist.analysis.unread.carrying import carry
from codelist.errors import CodelistError
from codelist.frontend.source.signatures import resolve_wrt, signature_of
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import FALSE, Attr, Call, Const, Expr, Op, Shadow, Var, fresh
from codelist.ir.position import Problem
from codelist.ir.values import Site, Value, constant_value
from codelist.ir.walk import reads, walk
from codelist.rules.model import parse_signature

_API = "codelist.api"
_TAKE_A_SEED = ("jvp", "vjp", "hvp")
_NAMES = ("grad", "value_and_grad", "jacobian", "hessian", *_TAKE_A_SEED)
_MAKER = parse_signature("f, wrt=None, *, backend='python', sparse=False")


class _MadeInside(functools.partial[Any]):
    """Stands for the class of a derivative that the analysed code makes."""


def is_maker(subject: object) -> bool:
    return isinstance(subject, FunctionType) and subject.__module__ == _API and subject.__name__ in _NAMES


def options_of(site: Site) -> tuple[str, Any] | None:
    """Returns the name and the `wrt` of a derivative, or None for anything else."""
    if site.cls is _MadeInside:
        options = site.fields["options"].constant
        return options.value if options else None
    return site.subjects[0].options if site.subjects and type(site.subjects[0]).__module__ == _API else None


def make_derivative(frame: Frame, stmt: ir.Assign, call: Call, name: str) -> Residual:
    given = None if has_stars(call) else bind_arguments(_MAKER, call)
    wrt = _literal(frame, frame.value(given["wrt"])) if given else None
    if not given or not wrt or frame.value(given["sparse"]).constant != FALSE:
        problem = Problem("the options of this derivative are not known", "write wrt out, and leave it dense")
        return carry(frame, stmt, problem, pure=True)
    site = frame.site((stmt, wrt), kinds.OBJECT, _MadeInside)
    frame.heap.store(site, "options", constant_value(Const((name, wrt.value))))
    frame.heap.store(site, "function", frame.value(given["f"]))

    def record(function: Expr) -> Expr:
        return shadow_with({"function": function})

    if _is_only_called(frame, stmt.target):  # Then the output does not need codelist.
        stmt = replace(stmt, value=record(given["f"]), pure=True)
    return mirror(frame, stmt, holding(site), record(Shadow(given["f"])))


def _literal(frame: Frame, value: Value) -> Const | None:
    if value.constant or not value.only(kinds.TUPLE) or len(value.sites) != 1:
        return value.constant
    (site,) = value.sites
    items = [frame.heap.load(site, k).constant for k in range(site.length or 0)]
    return Const(tuple(item.value for item in items if item)) if items and all(items) else None


def _is_only_called(frame: Frame, var: Var | None) -> bool:
    def only_calls(stmt: ir.Stmt) -> bool:
        is_call = isinstance(stmt, ir.Assign) and getattr(stmt.value, "function", None) == var
        return is_call and reads(stmt).count(var) == 1  # type: ignore[arg-type]

    users = [stmt for stmt in walk(frame.function.body) if var in reads(stmt)]
    return var != frame.function.result and bool(users) and all(map(only_calls, users))


def call_derivative(frame: Frame, stmt: ir.Assign, call: Call, site: Site) -> Residual:
    name, wrt = options_of(site) or ("", None)
    if name not in _NAMES or any(subject.sparse or subject.batch for subject in site.subjects):
        problem = Problem(
            f"this {name} cannot be differentiated again", "use grad, jvp or a dense jacobian, at one point"
        )
        return carry(frame, stmt, problem, pure=False)
    count = int(name in _TAKE_A_SEED)
    leading, inner = call.args[:count], replace(call, args=call.args[count:])
    try:
        places = _places(_stand_in(frame, frame.heap.load(site, "function")), wrt, inner)
    except CodelistError:
        places = None
    if places is None or any(isinstance(each, Op) for each in leading) or len(leading) < count:
        if has_stars(call) and not stmt.is_fallback:
            return expand_stars(frame, stmt, call, None)
        problem = frame.problem(
            stmt, "the argument that this derivative is taken by was not found", "pass it, and name it in wrt"
        )
        return [ir.Refuse(replace(problem, unexpected=stmt.is_fallback), where=stmt.where)]

    def spelled_out() -> list[ir.Stmt]:
        function = fresh("function")
        return [
            ir.Assign(function, Attr(call.function, "function"), pure=True),
            ir.Assign(
                stmt.target, derivative_call(name, places, replace(inner, function=function), *leading)
            ),
        ]

    if site.subjects:
        return frame.choice(stmt, (name, places), spelled_out)
    return list(frame.spell_out(stmt, (name, places), spelled_out))


def _stand_in(frame: Frame, function: Value) -> Any:
    """Returns something with the signature of a callee, if that is known."""
    sites = function.sorted_sites()
    if len(sites) != 1:
        return None
    (site,) = sites
    if site.subjects:
        return site.subjects[0] if len(site.subjects) == 1 else None
    if site.code:
        defaults = [each.length or 0 for each in site.fields["__defaults__"].sites]
        closure = tuple(CellType() for _ in site.code.co_freevars)
        return FunctionType(site.code, {}, None, (None,) * sum(defaults), closure)
    options = options_of(site)
    keeps_signature = options and options[0] not in _TAKE_A_SEED
    return _stand_in(frame, site.fields["function"]) if keeps_signature else None


def _places(function: Any, wrt: Any, call: Call) -> Places | None:
    """Returns where in the call the arguments that `wrt` names stand."""
    plain = next((k for k, each in enumerate(call.args) if isinstance(each, Op)), len(call.args))
    if function is None:
        listed = wrt if isinstance(wrt, tuple) else (wrt or 0,)
        return listed if all(isinstance(each, int) and 0 <= each < plain for each in listed) else None
    names = resolve_wrt(function, wrt)
    parameters = signature_of(function, names).parameters
    places: list[int | str] = []
    for name in names:
        position, kind = list(parameters).index(name), parameters[name].kind
        if name in dict(call.keywords):
            places.append(name)
        elif kind is inspect.Parameter.VAR_POSITIONAL and position == plain == len(call.args) - 1:
            places.append(position)
        elif kind < inspect.Parameter.VAR_POSITIONAL and position < plain:
            places.append(position)
        else:
            return None
    return tuple(places)
