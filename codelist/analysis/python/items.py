"""Analyses displays of tuples, lists and dicts, and reads and writes by index or key."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

from codelist.analysis.core.cases import split_off
from codelist.analysis.core.frame import Frame, Residual, subject_of
from codelist.analysis.core.heap import holding
from codelist.analysis.core.losses import lost, unsupported
from codelist.analysis.core.moves import change, mirror, through_hidden_aliases
from codelist.analysis.primitives.result_kinds import array, rank_of
from codelist.analysis.python.attributes import has_python_method
from codelist.analysis.unread.carrying import UnreadCode, note_handed_out
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    NONE,
    Const,
    Expr,
    Op,
    Shadow,
    Var,
    builtin,
    fresh,
    method,
    op,
    subexpressions,
    variables,
)
from codelist.ir.values import Site, Value, join_all
from codelist.rules.registry import name_of_owner, rules_named
from codelist.templates.helpers.core.shadows import Cell, Fields

_BUILT_IN = kinds.SEQUENCE | kinds.DICT | kinds.NOTHING | kinds.LAZY
_OBJECT_HELP = "keep the numbers in a NumPy array, a list or a dict"


def display(frame: Frame, stmt: ir.Assign, expr: Op) -> Residual:
    if expr.name != "dict":
        key, stmt = stmt, replace(stmt, pure=True)
        container = kinds.TUPLE if expr.name == "tuple" else kinds.LIST
        value = frame.display(key, container, [frame.value(item) for item in expr.args])
        return mirror(frame, stmt, value, Op(expr.name, tuple(map(Shadow, expr.args))))
    site = frame.site(stmt, kinds.DICT)
    pairs = list(zip(expr.args[::2], expr.args[1::2]))
    for name, item in pairs:
        _store_entry(frame, site, frame.value(name), frame.value(item))
    shadows = (part for name, item in pairs for part in (name, Shadow(item)))
    return mirror(frame, stmt, holding(site), op("dict", *shadows))


def _store_entry(frame: Frame, site: Site, key: Value, item: Value) -> None:
    frame.heap.store(site, _field(site, key), item)
    if key.is_varied:
        frame.heap.varied_keys.add(site)
        frame.heap.mark(site, "varied")


def _field(site: Site, index: Value) -> Hashable | None:
    key = index.constant.value if index.constant else None
    if site.kinds == kinds.DICT:
        return key if isinstance(key, str) else None
    if (
        site.kinds == kinds.TUPLE
        and site.length
        and isinstance(key, int)
        and -site.length <= key < site.length
    ):
        return key % site.length
    return None


def load_item(frame: Frame, stmt: ir.Assign, base: Expr, index: Expr) -> Residual:
    """Analyses `base[index]`."""
    container, position = frame.value(base), frame.value(index)
    has_rule = rules_named(f"{name_of_owner(subject_of(container))}.__getitem__")
    if has_rule or has_python_method(frame, container, "__getitem__"):
        slices = [part for part in subexpressions(index) if isinstance(part, Op) and part.name == "slice"]
        checks = checked_bounds(frame, stmt, [bound for part in slices for bound in part.args])
        call = frame.choice(stmt, "method", lambda: _by_method(stmt.target, base, "__getitem__", index))
        return [*checks, *call]
    index_varies = any(frame.value(var).is_varied for var in variables(index))
    if container.only(kinds.OBJECT | kinds.NOTHING) and (container.is_varied or index_varies):
        note_handed_out(frame, lost(frame, stmt), container.sites)
        return [unsupported(frame, stmt, "indexing this kind of object has no derivative rule", _OBJECT_HELP)]
    checks = []
    if index_varies and container.may_be(kinds.OBJECT):
        check = helpers.require_plain_index(base, index, Const(str(frame.position_of(stmt))))
        checks.append(ir.Assign(None, check, where=stmt.where))
    frame.may_be_dead.add(stmt.target)

    parts = [
        _site_item(frame, stmt, site, index) for site in container.sorted_sites() if site.kinds != kinds.ARRAY
    ]
    is_basic = False
    if container.may_be(kinds.NUMERIC):
        element, is_basic = _array_item(frame, stmt, container, index)
        parts.append(element)
    parts.append(Value(container.kinds & (kinds.TEXT | kinds.PRINTED)))
    if container.may_be(kinds.RANGE):
        parts.append(Value(kinds.INT if position.only(kinds.REAL) else kinds.INT | kinds.RANGE))
    value = join_all(parts)

    if container.only(_BUILT_IN) or (container.is_array and is_basic and value.is_array):
        return mirror(frame, stmt, value, op("getitem", Shadow(base), index))
    frame.bind(stmt.target, frame.narrow(stmt.target, value))
    return [*checks, ir.Load(stmt, where=stmt.where) if value.is_varied else stmt]


def checked_bounds(frame: Frame, stmt: ir.Stmt, bounds: Iterable[Expr]) -> Residual:
    """Returns checks that a slice's differentiated bounds are whole numbers.

    A slice carries no derivative, which only matters for a float, as in `np.r_[0:length:5j]`.
    """
    line = Const(frame.problem(stmt, "", "").place)
    return [
        ir.Assign(None, helpers.require_whole_bound(bound, line), where=stmt.where)
        for bound in bounds
        if frame.value(bound).is_varied and frame.value(bound).may_be(kinds.FLOAT)
    ]


def _by_method(target: Var | None, base: Expr, name: str, index: Expr, *rest: Expr) -> list[ir.Stmt]:
    key = fresh()
    return [ir.Assign(key, index), ir.Assign(target, method(base, name, key, *rest))]


def _site_item(frame: Frame, stmt: ir.Stmt, site: Site, index: Expr) -> Value:
    position = frame.value(index)
    if site.kinds == kinds.OBJECT:
        found = frame.unknown(stmt, varied=site.varied)
        frame.analysis.findings(UnreadCode).origins.link(next(iter(found.sites)), [site])
        note_handed_out(frame, found, [site] if _may_have_items(site) else [])
        return found
    if not site.kinds & kinds.SEQUENCE or site.opaque or not position.may_be(kinds.SLICE):
        return frame.heap.load(site, _field(site, position))
    if site.kinds == kinds.TUPLE and site.length is not None and isinstance(index, Op):
        bounds = [frame.value(bound).constant for bound in index.args]
        if all(bounds):
            chosen = range(site.length)[slice(*(bound.value for bound in bounds if bound))]
            return frame.display(
                (stmt, site, chosen), kinds.TUPLE, [frame.heap.load(site, k) for k in chosen]
            )
    items = frame.heap.load(site, None)
    part = frame.collection(stmt, site.kinds, items)
    return part if position.only(kinds.SLICE) else part.join(items)


def index_parts(frame: Frame, index: Expr) -> list[Value]:
    if isinstance(index, Op) and index.name == "tuple":
        return [frame.value(part) for part in index.args]
    return [frame.value(index)]


def _array_item(frame: Frame, key: Hashable, base: Value, index: Expr) -> tuple[Value, bool]:
    """Returns the result of indexing an array, and whether that is certain to be basic indexing."""
    parts = index_parts(frame, index)
    rank = rank_of(frame, base) if base.is_numeric else None
    dtype = base.dtype | base.kinds & kinds.SCALAR
    sites = frozenset(site for site in base.sites if site.kinds & kinds.ARRAY)
    varied = base.varied or any(site.varied for site in sites)
    scalar = Value(dtype, varied, origins=kinds.NUMPY)
    copied = array(frame, key, None, dtype, varied=varied)

    # A comparison of scalars is a mask, though a number from outside that may be a bool is taken as an int.
    masks = [part for part in parts if part.only(kinds.BOOL)]
    whole = [part for part in parts if part.only(kinds.REAL) and part not in masks]
    slices = [part for part in parts if part.only(kinds.SLICE)]
    added = [part for part in parts if part.only(kinds.NOTHING)]
    if masks or any(part.only(kinds.LIST) or (part.is_array and part.rank) for part in parts):
        is_vector = rank == 1 and len(parts) == 1 and rank_of(frame, parts[0]) == 1
        return replace(copied, rank=1 if is_vector else _gathered_rank(rank, parts)), False
    if len(whole) + len(slices) + len(added) < len(parts):
        return replace(copied, sites=sites | copied.sites).join(scalar), False
    remaining = None if rank is None else rank - len(whole) + len(added)
    view = replace(copied, sites=sites | copied.sites if base.may_be(kinds.SCALAR) else sites, rank=remaining)
    if slices or added:
        return view, True
    return view.join(scalar) if remaining is None else view if remaining > 0 else scalar, True


def _gathered_rank(rank: int | None, parts: list[Value]) -> int | None:
    """Returns the result's rank, if the index is made only of arrays of integers and of slices."""
    picked = [part for part in parts if not part.only(kinds.SLICE)]
    ranks = [
        part.rank for part in picked if part.kinds == kinds.ARRAY and part.dtype == kinds.INT and part.rank
    ]
    if rank is None or len(ranks) < len(picked) or rank < len(picked):
        return None
    return rank - len(picked) + max(ranks)


def elements(frame: Frame, key: Hashable, value: Value) -> Value:
    """Returns what iterating over a value yields."""
    parts = [
        Value(value.kinds & kinds.TEXT),
        Value(kinds.INT if value.may_be(kinds.RANGE) else 0, origins=kinds.PYTHON),
    ]
    if value.may_be(kinds.ARRAY):
        parts.append(_array_item(frame, key, value, Const(0))[0])
    for site in value.sorted_sites():
        if site.kinds == kinds.DICT and not frame.heap.load(site, None).kinds:
            continue
        if site.kinds in (kinds.DICT, kinds.OBJECT):
            item = frame.unknown((key, "keys"), varied=site.kinds == kinds.OBJECT and site.varied)
            note_handed_out(frame, item, [site] if _may_have_items(site) else [])
            parts.append(item)
        elif site.kinds != kinds.ARRAY:
            parts.append(frame.heap.load(site, None))
    return join_all(parts)


def store_item(frame: Frame, stmt: ir.Store, base: Expr, index: Expr) -> Residual:
    """Analyses `base[index] = value`."""
    container, position, item = frame.value(base), frame.value(index), frame.value(stmt.value)
    if has_python_method(frame, container, "__setitem__"):
        return frame.choice(stmt, "method", lambda: _by_method(None, base, "__setitem__", index, stmt.value))
    if by_class := split_off(frame, stmt, base, lambda each: has_python_method(frame, each, "__setitem__")):
        return by_class
    if container.only(kinds.LIST) and position.only(kinds.SLICE) and not item.only(kinds.SEQUENCE):
        items = fresh()
        listed = [ir.Assign(items, builtin("list", stmt.value)), ir.Store(stmt.place, items)]
        return frame.choice(stmt, "listed", lambda: listed)
    objects = (
        site for site in container.sites if site.kinds == kinds.OBJECT and site.cls not in (Cell, Fields)
    )
    refused = [site for site in objects if item.is_varied or site.varied]
    if refused:
        return [
            unsupported(
                frame, stmt, "storing into this kind of object has no derivative rule", _OBJECT_HELP, refused
            )
        ]
    is_spliced = position.may_be(kinds.SLICE) and any(site.kinds & kinds.LIST for site in container.sites)
    spliced = elements(frame, stmt, item) if is_spliced else kinds.UNREACHED
    for site in container.sites:
        if site.kinds == kinds.DICT:
            _store_entry(frame, site, position, item)
        elif site.kinds & kinds.LIST:
            frame.heap.store(site, None, spliced)
            if not position.only(kinds.SLICE):
                frame.heap.store(site, None, item)
        elif (
            site.holds_objects and _is_one_element(frame, container, index) and not item.may_be(kinds.SCALAR)
        ):
            frame.heap.store(site, None, item)
        if item.is_varied and site.kinds & kinds.ARRAY:
            frame.heap.mark(site, "varied")
    if container.only(_BUILT_IN):
        return change(frame, stmt, base, ir.Store(op("getitem", Shadow(base), index), Shadow(stmt.value)))
    touch = frame.heap.touch(container.sites)
    line = ir.Write(stmt, where=stmt.where) if container.is_varied else stmt
    return [*through_hidden_aliases(frame, stmt, container), line, touch]


def _may_have_items(site: Site) -> bool:
    """Says whether the site is an object that can be indexed or iterated over.

    A variable may hold one that cannot, on a path that never tries.
    """
    has_items = site.cls is None or hasattr(site.cls, "__getitem__") or hasattr(site.cls, "__iter__")
    return site.kinds == kinds.OBJECT and has_items


def _is_one_element(frame: Frame, container: Value, index: Expr) -> bool:
    parts = index_parts(frame, index)
    return container.rank in (None, len(parts)) and all(part.only(kinds.REAL) for part in parts)


def delete_item(frame: Frame, stmt: ir.Delete, base: Expr, index: Expr) -> Residual:
    if has_python_method(frame, frame.value(base), "__delitem__"):
        return frame.choice(stmt, "method", lambda: _by_method(None, base, "__delitem__", index))
    return change(frame, stmt, base, ir.Delete(op("getitem", Shadow(base), index)))


def unpack(frame: Frame, stmt: ir.Unpack) -> Residual:
    """Spells `a, b = value` as a load for each target."""
    source, count = frame.value(stmt.value), len(stmt.targets)

    def one_by_one() -> list[ir.Stmt]:
        items = stmt.value if is_indexable(source) else fresh()
        lines: list[ir.Stmt] = []
        if isinstance(items, Var) and (items is not stmt.value or items in stmt.targets):
            items = fresh()
            lines.append(ir.Assign(items, helpers.indexable(stmt.value)))
        if not has_length:
            lines.append(ir.Assign(None, helpers.require_length(items, Const(count))))
        return lines + [ir.Assign(var, op("getitem", items, Const(k))) for k, var in enumerate(stmt.targets)]

    has_length = source.only(kinds.TUPLE) and all(site.length == count for site in source.sites)
    return frame.choice(stmt, (is_indexable(source), has_length), one_by_one)


def is_indexable(value: Value) -> bool:
    return value.only(kinds.SEQUENCE | kinds.ARRAY | kinds.RANGE | kinds.NOTHING)


def whole(base: Expr) -> Expr:
    return op("getitem", base, Const(...))


def whole_slice(base: Expr) -> Expr:
    return op("getitem", base, op("slice", NONE, NONE, NONE))
