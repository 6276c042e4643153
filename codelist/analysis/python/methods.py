"""Analyses method calls on arrays, lists, dicts and objects."""

import inspect
from dataclasses import replace
from types import FunctionType, ModuleType

import numpy as np

from codelist.analysis.core.cases import Case, chain, class_cases, kind_case, split
from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.heap import holding
from codelist.analysis.core.moves import change, mirror
from codelist.analysis.primitives.out_arguments import may_be_given_out, with_out_by_keyword
from codelist.analysis.primitives.result_kinds import result_of
from codelist.analysis.primitives.rule_calls import apply_rules, changes_argument, has_stars
from codelist.analysis.python.arguments import expand_stars, is_varied_call
from codelist.analysis.python.attributes import call_found, one_class
from codelist.analysis.python.copies import replace_fields
from codelist.analysis.python.members import Member, class_member, look_up, super_parts
from codelist.analysis.unread.carrying import NO_RULE_HELP, carry, operands_of
from codelist.analysis.unread.libraries import is_users_object
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Ref, Shadow, builtin, fresh, method, op
from codelist.ir.position import Problem
from codelist.ir.values import UNREACHED, Site, Value, join_all
from codelist.rules.model import Constant, Linear
from codelist.rules.registry import name_of, name_of_owner, rules_named

# For each method that shadows can repeat: which arguments are stored, and which may be returned.
_MIRRORED = {
    kinds.LIST: {"append": (0,), "insert": (1,), "pop": (), "reverse": (), "clear": ()},
    kinds.DICT: {"pop": (1,), "clear": ()},
}
_MAX_KEYS = 64
_FAMILIES = {kinds.NUMERIC: "ndarray", kinds.LIST: "list", kinds.DICT: "dict"}
_TEXT_METHODS = frozenset(
    "lower upper strip lstrip rstrip replace format join title capitalize casefold".split()
)
# For a receiver of unknown class. Objects other than text are apt to be changed by the two left out.
_PURE_METHODS = frozenset(
    {name for name in dir(str) if not name.startswith("_")}.difference({"center", "translate"})
    | set("keys values items get copy debug info warning error".split())
    | {f"__{name}__" for name in "len contains hash repr str format sizeof eq ne lt le gt ge".split()}
)
# What `object` does for these is understood, by whichever way it is reached.
_OF_OBJECT = ("__setattr__", "__delattr__")
_RETURN_NEW = frozenset({*dir(str), *dir(np.random.Generator), *dir(np.random.RandomState)})
_UNKNOWN_CLASS_HELP = "if the object is an argument, annotate it with its class or use the Python API"
_TEXT = Constant("str.method", "*args", "text")


def call_method(frame: Frame, stmt: ir.Assign, call: Call, function: Attr) -> Residual:
    """Analyses `base.name(...)`, with a branch for each class if the receiver may have several."""
    base, name = function.base, function.name
    receiver = frame.value(base)
    if receiver.only(kinds.TEXT | kinds.PRINTED | kinds.NOTHING) and name in _TEXT_METHODS:
        operands = [
            receiver,
            *map(frame.value, call.args),
            *(frame.value(value) for _, value in call.keywords),
        ]
        frame.bind(
            stmt.target,
            result_of(frame, stmt, _TEXT, {str(k): v for k, v in enumerate(operands)}, varied=False),
        )
        return [stmt]
    if name == "resize":
        frame.heap.note_reshaped(receiver.sites)
    if sites := one_class(receiver):
        return _call_on_object(frame, stmt, call, function, sites)
    families = [mask for mask in _FAMILIES if receiver.may_be(mask) and _knows(mask, name)]
    if any(isinstance(each, ModuleType) for site in receiver.sites for each in site.subjects):
        families = []  # It is an array namespace.
    if len(families) == 1 and receiver.only(families[0] | kinds.NOTHING | kinds.LAZY):
        return _call_built_in(frame, stmt, call, function, families[0])
    may_return_part = any(map(is_users_object, receiver.sites)) and frame.is_filled_later(stmt)
    if is_varied_call(frame, stmt) or frame.heap.shared_state_varied or may_return_part:
        cases = class_cases(frame, base, receiver) + [kind_case(base, mask) for mask in families]
        if receiver.may_be(kinds.OBJECT) and not receiver.is_varied and name_of(vars(np).get(name)):
            cases.append(_numpy_case(frame, base))
        if cases:
            return split(frame, stmt, base, cases)
    is_unseen_argument = any(site.opaque and site.path and not site.subjects for site in receiver.sites)
    if is_unseen_argument and not hasattr(np.ndarray, name):
        return _carry_method(frame, stmt, name, _UNKNOWN_CLASS_HELP)
    return _carry_method(frame, stmt, name)


def _numpy_case(frame: Frame, base: Expr) -> Case:
    """Returns the case in which the receiver is NumPy itself, as in `xp.sum(x)` with an argument `xp`."""
    numpy = frame.value(Ref("numpy"))
    return Case("numpy", op("is", base, Ref("numpy")), lambda _: numpy)


def _knows(mask: int, name: str) -> bool:
    return (
        name in _MIRRORED.get(mask, ())
        or (mask, name) == (kinds.DICT, "copy")
        or bool(rules_named(f"{_FAMILIES[mask]}.{name}"))
    )


def _carry_method(frame: Frame, stmt: ir.Assign, name: str, way_out: str = NO_RULE_HELP) -> Residual:
    rules = rules_named(f"ndarray.{name}")
    has_out = bool(rules) and may_be_given_out(stmt.value, vars(np).get(name))
    pure = (name in _PURE_METHODS or bool(rules)) and not has_out and not changes_argument(f"ndarray.{name}")
    aliases = name not in _RETURN_NEW and (
        not rules or has_out or any(isinstance(rule, Linear) and rule.view for rule in rules)
    )
    if _may_be_users_method(frame, stmt, name):  # Then its name says nothing of what it does.
        pure, aliases = False, True
    problem = Problem(f"no derivative rule for the method '{name}'", way_out)
    lines = carry(frame, stmt, problem, pure=pure, aliases=aliases)
    return [*_check_of_unknown_method(frame, stmt, name), *lines] if pure else lines


def _check_of_unknown_method(frame: Frame, stmt: ir.Assign, name: str) -> Residual:
    """Returns a check that a method which is trusted for its name is not one of the user's that stores."""
    receiver, *arguments = operands_of(stmt.value)
    is_unknown = any(site.opaque for site in frame.value(receiver).sites)
    if stmt.is_fallback or not is_unknown or not any(frame.value(each).is_varied for each in arguments):
        return []
    line = Const(str(frame.position_of(stmt)))
    return [ir.Assign(None, helpers.require_harmless_method(receiver, Const(name), line), where=stmt.where)]


def _may_be_users_method(frame: Frame, stmt: ir.Assign, name: str) -> bool:
    receiver = frame.value(operands_of(stmt.value)[0])
    classes = (site.cls for site in receiver.sites if is_users_object(site))
    return any(isinstance(inspect.getattr_static(cls, name, None), FunctionType) for cls in classes)


def _call_built_in(frame: Frame, stmt: ir.Assign, call: Call, function: Attr, mask: int) -> Residual:
    base, name = function.base, function.name
    if has_stars(call):
        return expand_stars(frame, stmt, call, None)
    # An array's method has `out` in the same place as the function of that name.
    namesake = vars(np).get(name) if mask == kinds.NUMERIC else None
    if by_keyword := with_out_by_keyword(frame, stmt, call, namesake, has_receiver=True):
        return by_keyword
    if mask == kinds.DICT and name == "copy" and not call.args:
        return _copy_dict(frame, stmt, base)
    stored = _MIRRORED.get(mask, {}).get(name)
    if stored is None:
        title = f"{_FAMILIES[mask]}.{name}"
        return apply_rules(frame, stmt, rules_named(title), replace(call, args=(base, *call.args)), title)
    sites = frame.value(base).sites
    given = join_all(frame.value(argument) for k, argument in enumerate(call.args) if k in stored)
    if name == "pop":
        key = frame.value(call.args[0]).constant if mask == kinds.DICT and call.args else None
        field = key.value if key and isinstance(key.value, str) else None
        frame.bind(stmt.target, join_all([given, *(frame.heap.load(site, field) for site in sites)]))
    else:
        frame.bind(stmt.target, frame.value(Const(None)))
    for site in sites:
        if name != "pop":
            frame.heap.store(site, None, given)
        elif given.is_varied:
            frame.heap.mark(site, "varied")
    shadows = (Shadow(argument) if k in stored else argument for k, argument in enumerate(call.args))
    return change(
        frame,
        stmt,
        base,
        ir.Assign(stmt.target if name == "pop" else None, method(Shadow(base), name, *shadows)),
    )


def _copy_dict(frame: Frame, stmt: ir.Assign, base: Expr) -> Residual:
    copy = frame.site(stmt, kinds.DICT)
    sites = frame.value(base).sorted_sites()
    if len({tuple(site.fields) for site in sites}) > 1:  # Then it need not have all their keys.
        frame.heap.mark(copy, "written")
    for site in sites:
        outside = frame.heap.keys_of(site) if site.subjects else []
        if len(outside) > _MAX_KEYS or not all(isinstance(key, str) for key in outside):
            frame.heap.store(copy, None, frame.heap.load(site, None))
            continue
        for key in [*outside, *site.fields]:
            frame.heap.store(copy, key, frame.heap.load(site, key))
        if site.path and site.path[0][0] != "argument":  # A global may have other entries by then.
            frame.heap.mark(copy, "written")
        frame.heap.store(copy, None, site.rest or UNREACHED)
        if site.written:
            frame.heap.mark(copy, "written")
        if site in frame.heap.varied_keys:
            frame.heap.varied_keys.add(copy)
    return mirror(frame, stmt, holding(copy), method(Shadow(base), "copy"))


def _call_on_object(frame: Frame, stmt: ir.Assign, call: Call, function: Attr, sites: list[Site]) -> Residual:
    base, name = function.base, function.name
    if sites[0].cls is super:
        return _call_on_super(frame, stmt, call, function, sites[0])
    if name == "_replace" and sites[0].kinds == kinds.TUPLE and not call.args and not has_stars(call):
        return replace_fields(frame, stmt, replace(call, args=(base,))) or _carry_method(frame, stmt, name)
    subject = sites[0].subjects[0] if sites[0].subjects else None
    title = f"{name_of_owner(subject)}.{name}"
    of_ufunc = getattr(subject, name, None) if isinstance(subject, np.ufunc) else None
    if by_keyword := with_out_by_keyword(frame, stmt, call, of_ufunc):
        return by_keyword
    if rules_named(title) and len(sites) == 1:
        return (
            expand_stars(frame, stmt, call, None)
            if has_stars(call)
            else apply_rules(frame, stmt, rules_named(title), call, title)
        )
    members = [look_up(frame, site, name) for site in sites]
    if any(each.how == "overridden" for each in members):
        return _call_overridden(frame, stmt, call, function, sites)
    member = replace(members[0], value=join_all(each.value for each in members))
    if member.how == "foreign":
        return _call_foreign(frame, stmt, call, function, sites[0])

    def spelled_out() -> list[ir.Stmt]:
        if member.how == "method":
            return call_found(frame, stmt, Attr(builtin("type", base), name), member, (base, *call.args))
        if member.how == "classmethod":
            cls = sites[0] if isinstance(subject, type) else frame.heap.class_of(sites[0])
            owner = frame.looked_up(
                Attr(function, "__self__"), Value(kinds.OBJECT, sites=frozenset(filter(None, [cls])))
            )
            arguments = (owner.target or base, *call.args)
            return [owner, *call_found(frame, stmt, Attr(function, "__func__"), member, arguments)]
        held = fresh()
        return [ir.Assign(held, function), ir.Assign(stmt.target, replace(call, function=held))]

    return frame.choice(stmt, (member.how, member.value if member.how != "stored" else None), spelled_out)


def _call_overridden(
    frame: Frame, stmt: ir.Assign, call: Call, function: Attr, sites: list[Site]
) -> Residual:
    """Spells a call of a method that some objects of the class may hide behind an attribute."""
    base, name = function.base, function.name
    cls = frame.heap.class_of(sites[0])
    assert cls
    inherited = Member("method", class_member(frame, cls, name)[1])

    def spelled_out() -> list[ir.Stmt]:
        held = fresh()
        own: list[ir.Stmt] = [ir.Assign(held, function), ir.Assign(stmt.target, replace(call, function=held))]
        of_class = call_found(frame, stmt, Attr(builtin("type", base), name), inherited, (base, *call.args))
        return chain(frame, [(op("in", Const(name), builtin("vars", base)), own)], of_class)

    return frame.choice(stmt, "overridden", spelled_out)


def _call_foreign(frame: Frame, stmt: ir.Assign, call: Call, function: Attr, site: Site) -> Residual:
    """Analyses a call of a method that is written in C."""
    subject = site.subjects[0] if site.subjects else None
    if subject is object and function.name in ("__new__", *_OF_OBJECT):
        held = fresh()
        frame.rewrites.pinned[held] = frame.value(Ref("builtins", f"object.{function.name}"))
        lines = [ir.Assign(held, function, pure=True), ir.Assign(stmt.target, replace(call, function=held))]
        return frame.choice(stmt, "object", lambda: lines)
    if not isinstance(subject, type) and _is_objects_own(frame, site, function.name):
        return frame.choice(
            stmt, "object", lambda: [_as_call_on_object(stmt, call, function.name, function.base)]
        )
    return _carry_method(frame, stmt, function.name)


def _is_objects_own(frame: Frame, site: Site, name: str, after: type | None = None) -> bool:
    """Says whether the site's class leaves this method to `object`."""
    cls = frame.heap.class_of(site) if name in _OF_OBJECT else None
    return cls is not None and class_member(frame, cls, name, after)[0] is vars(object)[name]


def _as_call_on_object(stmt: ir.Assign, call: Call, name: str, receiver: Expr) -> ir.Assign:
    direct = replace(call, function=Ref("builtins", f"object.{name}"), args=(receiver, *call.args))
    return ir.Assign(stmt.target, direct)


def _call_on_super(frame: Frame, stmt: ir.Assign, call: Call, function: Attr, site: Site) -> Residual:
    owner, after = super_parts(site)
    sites = one_class(owner)
    member = look_up(frame, sites[0], function.name, after) if sites and after else None
    if (
        member
        and member.how == "foreign"
        and function.name == "__init__"
        and not call.args
        and not call.keywords
    ):
        frame.bind(stmt.target, frame.value(Const(None)))
        return [stmt]
    itself = fresh()
    if member and _is_objects_own(frame, sites[0], function.name, after):
        lines = [
            ir.Assign(itself, Attr(function.base, "__self__")),
            _as_call_on_object(stmt, call, function.name, itself),
        ]
        return frame.choice(stmt, "object", lambda: lines)
    if member is None or member.how != "method":
        return _carry_method(frame, stmt, function.name)
    found = call_found(frame, stmt, Attr(function, "__func__"), member, (itself, *call.args))
    return frame.choice(stmt, member, lambda: [ir.Assign(itself, Attr(function.base, "__self__")), *found])
