"""Analyses reads and writes of attributes."""

from dataclasses import replace
from types import BuiltinMethodType, FunctionType, MethodDescriptorType, MethodType, ModuleType

import numpy as np

from codelist.analysis.core.cases import class_cases, identity_of, kind_case, object_sites, split, split_off
from codelist.analysis.core.frame import Frame, Residual, subject_of
from codelist.analysis.core.heap import holding
from codelist.analysis.core.losses import unsupported
from codelist.analysis.core.moves import blank_for, change, mirror, shadow_with
from codelist.analysis.primitives.rule_calls import apply_rules
from codelist.analysis.python.members import Member, changed_in_passing, class_member, look_up
from codelist.analysis.unread.carrying import carry
from codelist.analysis.unread.libraries import is_users_object
from codelist.frontend.source.importing import module_name_of
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    RESULT,
    WHERE,
    Attr,
    Call,
    Const,
    Expr,
    Shadow,
    builtin,
    method,
    op,
)
from codelist.ir.position import Problem
from codelist.ir.values import Site, Value, constant_value, join_all
from codelist.rules.model import Constant
from codelist.rules.registry import rules_named

_BUILT_IN_CLASSES = {kinds.LIST: list, kinds.DICT: dict, kinds.ARRAY: np.ndarray}
_HELD = ("stored", "field", "overridden")  # Members that the object itself may hold.


def one_class(value: Value) -> list[Site]:
    """Returns the sites of a value that is certain to be an object of one class, and otherwise none."""
    sites = object_sites(value)
    certain = value.only(kinds.OBJECT | kinds.TUPLE | kinds.NOTHING) and len(sites) == len(value.sites)
    return sites if certain and len({identity_of(site) for site in sites}) == 1 else []


def has_python_method(frame: Frame, value: Value, name: str) -> bool:
    """Says whether the value's class is certain, and defines this method in Python."""
    sites = one_class(value)
    cls = frame.heap.class_of(sites[0]) if sites else None
    found = class_member(frame, cls, name)[0] if cls else None
    # SciPy's and NumPy's own operators are covered by rules, or not at all.
    is_operator = name != "__call__" and module_name_of(found).startswith(("scipy.", "numpy."))
    return isinstance(found, FunctionType) and not is_operator


def _stored_shadow(frame: Frame, base: Expr, name: str, value: Value) -> Expr:
    return helpers.attribute_shadow(Shadow(base), base, Const(name), RESULT, blank_for(frame, value), WHERE)


def load_attribute(frame: Frame, stmt: ir.Assign, base: Expr, name: str) -> Residual:
    """Analyses `base.name`."""
    owner, rules = frame.value(base), rules_named(f"ndarray:{name}")
    if owner.is_numeric and rules:
        return apply_rules(frame, stmt, rules, Call(base, (base,)), f"the attribute '{name}'")
    if name == "__class__":
        return frame.choice(stmt, "class", lambda: [ir.Assign(stmt.target, builtin("type", base))])
    if _is_built_in_method(owner, name):
        return _bound_built_in(frame, stmt, base, name)
    if sites := one_class(owner):
        return _load_member(frame, stmt, base, name, sites)
    problem = Problem(
        f"no derivative rule for the attribute '{name}'", "call a function that has one instead"
    )
    has_derivative = bool(rules) and not isinstance(rules[0], Constant)
    objects = object_sites(owner)
    if not owner.is_varied and (held := _held_by_all(frame, owner, name)):
        return mirror(frame, stmt, held, _stored_shadow(frame, base, name, held))
    if not owner.is_varied or not (objects or rules or owner.may_be(kinds.OBJECT)):
        return carry(frame, stmt, problem, pure=True, aliases=has_derivative or not rules)
    if rules and not has_derivative and not objects and not owner.may_be(kinds.OBJECT):
        return apply_rules(frame, stmt, rules, Call(base, (base,)), f"the attribute '{name}'")
    members = {site: look_up(frame, site, name) for site in objects}
    stored = {site: member.value for site, member in members.items() if member.how in _HELD}
    cases = class_cases(frame, base, replace(owner, sites=owner.sites.difference(stored)))
    if has_derivative and owner.may_be(kinds.NUMERIC):
        cases.append(kind_case(base, kinds.NUMERIC))
    if cases and not stmt.is_fallback:
        return split(frame, stmt, base, cases)
    unknown = [frame.heap.load(site, name) for site in owner.sites if site.opaque]
    value = join_all([*stored.values(), *unknown, Value(kinds.NOTHING, varied=True)])
    if rules and not has_derivative:
        value = value.join(frame.unknown(stmt))
    return mirror(frame, stmt, value, _stored_shadow(frame, base, name, value))


def _held_by_all(frame: Frame, owner: Value, name: str) -> Value | None:
    """Returns what an attribute may hold, if the owner is always a user's object that simply stores it."""
    if not owner.only(kinds.OBJECT | kinds.NOTHING) or not all(map(is_users_object, owner.sites)):
        return None
    members = [look_up(frame, site, name) for site in owner.sorted_sites()]
    held = join_all(member.value for member in members)
    return held if held.kinds and all(member.how == "stored" for member in members) else None


def _is_built_in_method(owner: Value, name: str) -> bool:
    cls = _BUILT_IN_CLASSES.get(owner.kinds & ~kinds.NOTHING)
    return cls is not None and isinstance(vars(cls).get(name), MethodDescriptorType)


def _bound_built_in(frame: Frame, stmt: ir.Assign, base: Expr, name: str) -> Residual:
    """Analyses a method of a list, a dict or an array that is kept for later, as in `add = items.append`."""
    bound = frame.site(stmt, kinds.OBJECT, BuiltinMethodType)
    frame.heap.store(bound, "__self__", frame.value(base))
    frame.heap.store(bound, "__name__", constant_value(Const(name)))
    return mirror(frame, stmt, holding(bound), shadow_with({"__self__": Shadow(base)}))


def _load_member(frame: Frame, stmt: ir.Assign, base: Expr, name: str, sites: list[Site]) -> Residual:
    members = [look_up(frame, site, name) for site in sites]
    first, value = members[0], join_all(member.value for member in members)
    if value.is_varied and (special := changed_in_passing(frame, sites[0], name)):
        message = f"the attribute '{name}' is assigned in {special}, which is not differentiated"
        return [unsupported(frame, stmt, message, "assign it in an ordinary method")]
    ways = {member.how for member in members}
    ways -= {"method"} if "overridden" in ways else set()
    match ways.pop() if len(ways) == 1 else "foreign":
        case "stored" | "function" | "overridden":
            return mirror(frame, stmt, value, _stored_shadow(frame, base, name, value))
        case "field":
            return mirror(frame, stmt, value, op("getitem", Shadow(base), Const(first.position)))
        case "property":
            getter = Attr(Attr(builtin("type", base), name), "fget")
            return frame.choice(stmt, value, lambda: call_found(frame, stmt, getter, first, (base,)))
        case "missing":
            by_method = [ir.Assign(stmt.target, method(base, "__getattr__", Const(name)))]
            return frame.choice(stmt, "missing", lambda: by_method)
        case "method":
            bound = frame.site(stmt, kinds.OBJECT, MethodType)
            frame.heap.store(bound, "__func__", value)
            frame.heap.store(bound, "__self__", frame.value(base))
            shadow = shadow_with({"__self__": Shadow(base)})
            return mirror(frame, stmt, holding(bound), shadow)
        case "classmethod" if isinstance(subject_of(frame.value(base)), type):
            bound = frame.site(stmt, kinds.OBJECT, MethodType)
            frame.heap.store(bound, "__func__", value)
            frame.heap.store(bound, "__self__", holding(sites[0]))
            return mirror(frame, stmt, holding(bound), helpers.Fields())
    problem = Problem(
        f"the attribute '{name}' is computed by code that cannot be read", "store it as a plain attribute"
    )
    return carry(frame, stmt, problem, pure=True)


def call_found(
    frame: Frame, stmt: ir.Stmt, function: Expr, member: Member, args: tuple[Expr, ...]
) -> list[ir.Stmt]:
    """Spells a call of the function behind a method or property, with any keywords that `stmt` has."""
    found = frame.looked_up(function, member.value)
    assert found.target
    original = stmt.value if isinstance(stmt, ir.Assign) else None
    keywords = original.keywords if isinstance(original, Call) else ()
    return [found, ir.Assign(getattr(stmt, "target", None), Call(found.target, args, keywords))]


def store_attribute(frame: Frame, stmt: ir.Store, base: Expr, name: str) -> Residual:
    """Analyses `base.name = value`, which may go through a property or `__setattr__`."""
    if has_python_method(frame, frame.value(base), "__setattr__"):
        by_method = ir.Assign(None, method(base, "__setattr__", Const(name), stmt.value))
        return frame.choice(stmt, "method", lambda: [by_method])
    owner = frame.value(base)
    if not one_class(owner) and (
        by_class := split_off(frame, stmt, base, lambda each: _has_setter(frame, each, name))
    ):
        return by_class
    lines = store_as_object_does(frame, stmt, base, name, stmt.value)
    return [*lines, *_check_of_unknown_owner(frame, stmt, base, Const(name), stmt.value)]


def _check_of_unknown_owner(frame: Frame, stmt: ir.Stmt, base: Expr, name: Expr, value: Expr) -> Residual:
    """Returns a check that the `__setattr__` of an unknown object did no more than store the value."""
    if not frame.value(value).is_varied or not any(site.opaque for site in frame.value(base).sites):
        return []
    line = Const(str(frame.position_of(stmt)))
    return [ir.Assign(None, helpers.require_plain_setattr(base, name, value, line), where=stmt.where)]


def store_as_object_does(frame: Frame, stmt: ir.Stmt, base: Expr, name: str, value: Expr) -> Residual:
    """Analyses what `object.__setattr__` does: it runs a property's setter, or else stores the value."""
    owner = frame.value(base)
    if frame.value(value).is_varied and any(
        isinstance(each, type) for site in owner.sites for each in site.subjects
    ):
        message = "a differentiated value is stored on a class, where its instances would lose the derivative"
        return [ir.Refuse(frame.problem(stmt, message, "store it on an instance"), where=stmt.where)]
    if name in ("__defaults__", "__kwdefaults__") and any(site.code for site in owner.sites):
        message = "a function's defaults are assigned inside differentiated code"
        return [ir.Refuse(frame.problem(stmt, message, "pass the values as arguments"), where=stmt.where)]
    if name == "__dict__" and owner.is_varied:
        message = "an object that holds a differentiated value is given another __dict__"
        return [ir.Refuse(frame.problem(stmt, message, "assign its attributes one by one"), where=stmt.where)]
    sites = one_class(owner)
    cls = frame.heap.class_of(sites[0]) if sites else None
    raw, descriptor = class_member(frame, cls, name) if cls else (None, None)
    if isinstance(raw, property) and descriptor:
        setter = Member("property", join_all(frame.heap.load(site, "fset") for site in descriptor.sites))
        function = Attr(Attr(builtin("type", base), name), "fset")
        return frame.choice(
            stmt, setter, lambda: call_found(frame, ir.Stmt(), function, setter, (base, value))
        )
    if isinstance(getattr(type(raw), "__set__", None), FunctionType) and frame.value(value).is_varied:
        message = f"the attribute '{name}' is stored by a descriptor, which is not differentiated"
        return [unsupported(frame, stmt, message, "make it a property", owner.sites)]
    if name == "shape":
        frame.heap.note_reshaped(owner.sites)
    if owner.is_array and (owner.is_varied or frame.value(value).is_varied):
        message = f"assigning to the attribute '{name}' of an array has no derivative rule"
        return [unsupported(frame, stmt, message, "make a new array, or assign to its items", owner.sites)]
    return set_attribute(frame, stmt, base, name, value, checked=not sites)


def _has_setter(frame: Frame, owner: Value, name: str) -> bool:
    cls = frame.heap.class_of(owner.sorted_sites()[0])
    is_property = cls is not None and isinstance(class_member(frame, cls, name)[0], property)
    return is_property or has_python_method(frame, owner, "__setattr__")


def set_attribute(
    frame: Frame, stmt: ir.Stmt, base: Expr, name: str, value: Expr, *, checked: bool = False
) -> Residual:
    """Analyses a plain store of an attribute.

    `checked` makes sure at run time that no property intercepts it.
    """
    if on_tuple := _set_on_tuple(frame, stmt, base, name, value):
        return on_tuple
    for site in frame.value(base).sites:
        if site.kinds & kinds.OBJECT:
            frame.heap.store(site, name, frame.value(value))
    shadow: ir.Stmt = ir.Store(Attr(Shadow(base), name), Shadow(value))
    if checked:
        shadow = ir.Assign(
            None, helpers.set_attribute_shadow(Shadow(base), base, Const(name), Shadow(value), WHERE)
        )
    return change(frame, stmt, base, shadow)


def set_any_attribute(frame: Frame, stmt: ir.Assign, base: Expr, name: Expr, value: Expr) -> Residual | None:
    """Analyses `setattr` with a name that is known only at run time."""
    sites = frame.value(base).sites
    if any(isinstance(each, type | ModuleType) for site in sites for each in site.subjects):
        return None
    is_overridable = (
        subject_of(frame.value(stmt.value.function)) is setattr if isinstance(stmt.value, Call) else False
    )
    if is_overridable and has_python_method(frame, frame.value(base), "__setattr__"):
        return frame.choice(
            stmt, "method", lambda: [ir.Assign(None, method(base, "__setattr__", name, value))]
        )
    if on_tuple := _set_on_tuple(frame, stmt, base, None, value):
        return on_tuple
    for site in sites:
        if site.kinds & kinds.OBJECT:
            frame.heap.store(site, None, frame.value(value))
    shadow = helpers.set_attribute_shadow(Shadow(base), base, name, Shadow(value), WHERE)
    checks = _check_of_unknown_owner(frame, stmt, base, name, value) if is_overridable else []
    return [*change(frame, stmt, base, ir.Assign(None, shadow)), *checks]


def _set_on_tuple(frame: Frame, stmt: ir.Stmt, base: Expr, name: str | None, value: Expr) -> Residual:
    """Refuses a differentiated attribute on a subclass of a tuple, whose shadow has no place for it."""
    owner, stored = frame.value(base), frame.value(value)
    tuples = [site for site in object_sites(owner) if site.kinds == kinds.TUPLE]
    tuples = [site for site in tuples if site.cls and site.cls.__dictoffset__]
    for site in tuples:
        frame.heap.store(site, name, stored)
    if tuples and stored.is_varied:
        message = "a differentiated value is stored as an attribute of a tuple"
        return [
            ir.Refuse(frame.problem(stmt, message, "make it a field, or use a dataclass"), where=stmt.where)
        ]
    return [stmt] if tuples and len(tuples) == len(owner.sites) else []
