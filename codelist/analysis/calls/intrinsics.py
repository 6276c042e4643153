"""Analyses the built-in functions and helpers that move values about, and so cannot be stated as rules."""

import copy
import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from types import CellType, FunctionType

from codelist.analysis.core.frame import Frame, Intrinsic, Residual, of_kinds, subject_of
from codelist.analysis.core.heap import holding
from codelist.analysis.core.losses import lost, unsupported
from codelist.analysis.core.moves import blank_for, change, mirror, shadow_with
from codelist.analysis.nested.derivative_calls import specialised
from codelist.analysis.nested.shadow_calls import SHADOW_INTRINSICS
from codelist.analysis.primitives.rule_calls import has_stars
from codelist.analysis.python.attributes import (
    has_python_method,
    one_class,
    set_any_attribute,
    store_as_object_does,
)
from codelist.analysis.python.constructors import new_object
from codelist.analysis.python.copies import copy_object, deep_copy_dataclass, replace_fields
from codelist.analysis.python.items import checked_bounds, elements, is_indexable
from codelist.analysis.python.type_tests import TYPE_TESTS
from codelist.analysis.unread.carrying import note_handed_out
from codelist.analysis.unread.libraries import is_users_object
from codelist.analysis.unread.reflection import REFLECTION
from codelist.analysis.unread.special_methods import stores_in_passing
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    BLANK,
    HELPERS,
    RESULT,
    WHERE,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Shadow,
    builtin,
    fresh,
    method,
    op,
)
from codelist.ir.values import Site, Value, join_all
from codelist.templates.helpers import marks
from codelist.templates.helpers.core import refusal, shadows, syntax

INTRINSICS: dict[int, Intrinsic] = {
    **SHADOW_INTRINSICS,
    **TYPE_TESTS,
    **REFLECTION,
    id(marks.specialised): specialised,
    id(syntax.new_object): new_object,
    id(dataclasses.replace): replace_fields,
    id(copy.copy): copy_object,
    id(copy.deepcopy): deep_copy_dataclass,
}


def _handles(*functions: object) -> Callable[[Intrinsic], Intrinsic]:
    def register(handler: Intrinsic) -> Intrinsic:
        INTRINSICS.update({id(function): handler for function in functions})
        return handler

    return register


def without_derivative(frame: Frame, key: object, value: Value) -> Value:
    """Returns the same object, seen as a constant."""
    return _twinned(frame, key, value, 0, set())


def _twinned(frame: Frame, key: object, value: Value, depth: int, filled: set[tuple[Site, int]]) -> Value:
    """Returns the value with a passive twin for each site.

    A container that many others hold is `filled` only once for each depth.
    """
    twins, is_anything = set(), False
    for site in value.sorted_sites():
        is_plain = site.kinds in (kinds.ARRAY, kinds.LIST, kinds.TUPLE) and depth < 3
        if site.kinds == kinds.OBJECT and not site.varied:
            twins.add(site)
            continue
        while site in frame.heap.twins:  # Or a loop would make twins of twins without end.
            site = frame.heap.twins[site]
        twin = frame.site((key, site), site.kinds if is_plain else kinds.MUTABLE)
        if site.path or site.escaped:
            frame.heap.mark(twin, "escaped")
        twin.length = None if site.written else site.length
        frame.heap.twins[twin] = site
        twins.add(twin)
        is_anything = is_anything or not is_plain
        if is_plain and site.kinds != kinds.ARRAY and (twin, depth) not in filled:
            filled.add((twin, depth))
            frame.heap.store(twin, None, _twinned(frame, key, frame.heap.load(site, None), depth + 1, filled))
    value = value.join(kinds.UNKNOWN) if is_anything else value
    return replace(value, varied=False, sites=frozenset(twins))


@_handles(marks.constant)
def _constant(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    return list(
        frame.spell_out(stmt, "constant", lambda: [ir.Assign(stmt.target, op("constant", *call.args))])
    )


@_handles(marks.stop_derivative)
def _stop_derivative(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    frame.bind(stmt.target, without_derivative(frame, stmt, frame.value(call.args[0])))
    return [replace(stmt, pure=True)]


@_handles(refusal.refuse)
def _refuse(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    """Puts the user's line in front of a composite rule's refusal, since the rule knows only its own name."""
    title, reason = call.args
    where = frame.position_of(stmt)
    if frame.module != HELPERS or not isinstance(title, Const) or not where.line:
        return None
    frame.bind(stmt.target, frame.unknown(stmt))
    return [replace(stmt, value=replace(call, args=(Const(f"{where}: {title.value}"), reason)))]


@_handles(abs, float, round, math.floor, math.ceil, math.trunc, operator.floordiv)
def _special_method(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    """Spells `abs(x)` and its kin as the call of an object's method of the same name."""
    if not call.args or call.keywords or not frame.value(call.args[0]).may_be(kinds.OBJECT):
        return None
    function = subject_of(frame.value(call.function))
    owner, name = frame.value(call.args[0]), f"__{getattr(function, '__name__', '')}__"
    if not owner.is_varied or not has_python_method(frame, owner, name):
        return None
    return frame.choice(
        stmt, name, lambda: [ir.Assign(stmt.target, method(call.args[0], name, *call.args[1:]))]
    )


@_handles(slice)
def _slice(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    frame.bind(stmt.target, Value(kinds.SLICE))
    return [*checked_bounds(frame, stmt, call.args), stmt]


@_handles(type)
def _type(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    """Finds the class of a named tuple or a user's object, so that a call of that class can be followed."""
    if len(call.args) != 1 or has_stars(call) or (value := frame.value(call.args[0])).may_be(kinds.NOTHING):
        return None
    sites = [site for site in one_class(value) if site.kinds == kinds.TUPLE or is_users_object(site)]
    cls = frame.heap.class_of(sites[0]) if sites else None
    if cls is None:
        return None
    frame.bind(stmt.target, holding(cls))
    return [replace(stmt, pure=True)]


@_handles(CellType)
def _new_cell(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    frame.bind(stmt.target, holding(frame.site(stmt, kinds.OBJECT, CellType)))
    return [replace(stmt, pure=True)]


@_handles(syntax.make_function)
def _make_function(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    parent, name, ordinal, cells, defaults, keyword_defaults = call.args
    assert isinstance(name, Const) and isinstance(ordinal, Const) and isinstance(cells, Op)
    owner = next(site for site in frame.value(parent).sorted_sites() if site.code)
    assert owner.code
    site = frame.site(stmt, kinds.OBJECT, FunctionType)
    code = syntax.chosen_code(owner.code, name.value, ordinal.value)
    frame.heap.set_code(site, code, owner.namespace)
    parts = dict(zip(code.co_freevars, cells.args), __defaults__=defaults, __kwdefaults__=keyword_defaults)
    for field, part in parts.items():
        frame.heap.store(site, field, frame.value(part))
    varied = {field: Shadow(part) for field, part in parts.items() if frame.value(part).is_varied}
    return mirror(frame, stmt, holding(site), shadow_with(varied))


@_handles(syntax.cell_of)
def _cell_of(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    function, name = call.args
    assert isinstance(name, Const)
    sites = [site for site in frame.value(function).sorted_sites() if site.code]
    for site in sites:
        if site.subjects:
            frame.heap.store(site, name.value, frame.heap.follow(site, ("cell", name.value)))
    cell = join_all(site.fields.get(name.value, kinds.UNREACHED) for site in sites)
    shadow = helpers.cell_shadow(Shadow(function), name, RESULT, blank_for(frame, cell))
    return mirror(frame, replace(stmt, pure=True), cell, shadow)


@_handles(functools.partial)
def _partial(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    if not call.args:
        return None
    function, args, keywords = call.args[0], fresh(), fresh()
    named = (part for name, value in call.keywords for part in (Const(name), value))
    lines = [ir.Assign(args, op("tuple", *call.args[1:])), ir.Assign(keywords, op("dict", *named))]
    made = ir.Assign(stmt.target, helpers.new_partial(function, args, keywords))
    return frame.choice(stmt, "partial", lambda: [*lines, made])


def _record(frame: Frame, stmt: ir.Assign, cls: type, parts: dict[str, Expr], key: object = None) -> Residual:
    site = frame.site(key or stmt, kinds.OBJECT, cls)
    for name, part in parts.items():
        frame.heap.store(site, name, frame.value(part))
    return mirror(
        frame, stmt, holding(site), shadow_with({name: Shadow(part) for name, part in parts.items()})
    )


@_handles(syntax.new_partial)
def _new_partial(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    return _record(frame, stmt, functools.partial, dict(zip(("func", "args", "keywords"), call.args)))


@_handles(shadows.Fields)
def _new_fields(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    parts = {name or "": part for name, part in call.keywords}
    return _record(frame, replace(stmt, pure=True), shadows.Fields, parts, key=stmt)


@_handles(super)
def _super(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    if len(call.args) != 2:
        return None
    return _record(frame, stmt, super, dict(zip(("__thisclass__", "__self__"), call.args)))


@_handles(functools.wraps)
def _wraps(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    # It copies names and docstrings, and returns the function that it is given.
    frame.bind(stmt.target, frame.value(helpers.unchanged))
    return [stmt]


def _constant_name(frame: Frame, call: Call) -> str | None:
    name = frame.value(call.args[1]).constant if len(call.args) > 1 else None
    return name.value if name and isinstance(name.value, str) and name.value.isidentifier() else None


@_handles(getattr)
def _getattr(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    if len(call.args) < 2:
        return None
    base, name = call.args[0], _constant_name(frame, call)
    if name is None:
        return _any_attribute(frame, stmt, call)
    load = ir.Assign(stmt.target, Attr(base, name))
    if len(call.args) == 2:
        return frame.choice(stmt, name, lambda: [load])
    return frame.choice(stmt, name, lambda: _or_default(call, load))


def _or_default(call: Call, load: ir.Assign) -> list[ir.Stmt]:
    base, name, default = call.args[:3]
    test = ir.Assign(present := fresh(), builtin("hasattr", base, name))
    return [test, ir.If(present, (load,), (ir.Assign(load.target, default),))]


def _any_attribute(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    """Analyses `getattr(owner, name)` with a name that is known only at run time."""
    owner = frame.value(call.args[0])
    is_filled_later = any(map(is_users_object, owner.sites)) and frame.is_filled_later(stmt)
    if not owner.is_varied and not is_filled_later:
        return None
    if len(call.args) > 2:
        load = ir.Assign(stmt.target, replace(call, args=call.args[:2]))
        return frame.choice(stmt, "any", lambda: _or_default(call, load))
    stored = [frame.heap.load(site, name) for site in owner.sorted_sites() for name in _stored_names(site)]
    value = join_all([*stored, frame.unknown(stmt, varied=True)])
    shadow = helpers.attribute_shadow(
        Shadow(call.args[0]), *call.args, RESULT, blank_for(frame, value), WHERE
    )
    return mirror(frame, stmt, value, shadow)


def _stored_names(site: Site) -> list[str]:
    outside = [name for subject in site.subjects for name in shadows.instance_dict(subject)]
    return [name for name in (*site.fields, *outside) if isinstance(name, str)]


@_handles(setattr, object.__setattr__)
def _setattr(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    if len(call.args) != 3:
        return None
    name = _constant_name(frame, call)
    frame.bind(stmt.target, frame.value(Const(None)))
    if name is None:
        return set_any_attribute(frame, stmt, *call.args)
    if subject_of(frame.value(call.function)) is setattr:
        return frame.choice(stmt, name, lambda: [ir.Store(Attr(call.args[0], name), call.args[2])])
    return store_as_object_does(frame, stmt, call.args[0], name, call.args[2])


@_handles(object.__delattr__)
def _forget(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    if len(call.args) != 2:
        return None
    frame.bind(stmt.target, frame.value(Const(None)))
    base, name = call.args
    return change(frame, stmt, base, ir.Assign(None, helpers.forget_attribute(Shadow(base), name)))


@_handles(delattr)
def _delattr(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    name = _constant_name(frame, call)
    frame.bind(stmt.target, frame.value(Const(None)))
    return frame.choice(stmt, name, lambda: [ir.Delete(Attr(call.args[0], name))]) if name else None


@_handles(syntax.indexable)
def _indexable(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    (source,) = call.args
    value = frame.value(source)
    if is_indexable(value):
        return list(frame.spell_out(stmt, "as it is", lambda: [ir.Assign(stmt.target, source)]))
    if value.only(kinds.OBJECT) and value.is_varied:
        note_handed_out(frame, lost(frame, stmt), value.sites)
        message = "iterating over this kind of object has no derivative rule"
        return [
            *stores_in_passing(frame, stmt, [value], "iter"),
            unsupported(frame, stmt, message, "use a list"),
        ]
    itself = of_kinds(kinds.SEQUENCE | kinds.ARRAY)(value)
    listed = frame.collection(stmt, kinds.LIST, elements(frame, stmt, of_kinds(~itself.kinds)(value)))
    result = itself if value.only(kinds.LIST | kinds.LAZY) else itself.join(listed)
    shadow = helpers.items_shadow(Shadow(source), source, RESULT, BLANK, WHERE)
    if value.sites & frame.heap.varied_keys:
        frame.heap.store(next(iter(listed.sites)), None, Value(kinds.FLOAT, varied=True))
        shadow = replace(shadow, keywords=(("keys_vary", Const(True)),))
    return mirror(frame, stmt, result, shadow)


@_handles(list, tuple)
def _sequence(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    cls = subject_of(frame.value(call.function))
    form = kinds.LIST if cls is list else kinds.TUPLE
    if not call.args:
        return list(frame.spell_out(stmt, "empty", lambda: [ir.Assign(stmt.target, op(cls.__name__))]))
    if len(call.args) > 1 or call.keywords:
        return None
    (source,) = call.args
    value = frame.value(source)
    if value.is_varied and not value.only(kinds.SEQUENCE | kinds.LAZY):
        items = fresh()
        lines = [
            ir.Assign(items, helpers.list_of(source)),
            ir.Assign(stmt.target, builtin(cls.__name__, items)),
        ]
        return frame.choice(stmt, "items", lambda: lines)
    site = next(iter(value.sites)) if len(value.sites) == 1 else None
    if site and site.kinds == form == kinds.TUPLE and site.length is not None:
        made = frame.display((stmt, site), form, [frame.heap.load(site, k) for k in range(site.length)])
    else:
        made = frame.collection(stmt, form, elements(frame, stmt, value))
    # A passive source may be any iterable, whose shadow does not list its items.
    shadow = builtin(cls.__name__, Shadow(source)) if value.is_varied else Call(BLANK, (RESULT,))
    return mirror(frame, stmt, made, shadow)


@_handles(dict)
def _dict(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    if call.args:
        return None
    entries = op("dict", *(part for name, value in call.keywords for part in (Const(name), value)))
    return list(frame.spell_out(stmt, "display", lambda: [ir.Assign(stmt.target, entries)]))
