"""Analyses the helpers that make and add to shadows, when a derivative is differentiated again."""

from dataclasses import replace
from functools import partial

from codelist.analysis.core.cases import chain, kind_case
from codelist.analysis.core.frame import Frame, Intrinsic, Residual, of_kinds
from codelist.analysis.core.heap import holding
from codelist.analysis.core.moves import mirror
from codelist.analysis.core.progress import Progress, Switch
from codelist.analysis.core.state import Findings
from codelist.analysis.primitives.result_kinds import array
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import FALSE, NONE, Call, Const, Shadow, op
from codelist.ir.opcodes import ADD_AT
from codelist.ir.values import UNREACHED, Site, Value, constant_value, join_all, reachable
from codelist.rules.model import Linear
from codelist.templates.helpers.core import shadows, storage

_FLOAT = Value(kinds.FLOAT)
_TOTAL = Linear("helpers.total", "shadow", "numeric", adjoints={"shadow": "seed"}, raw=("shadow",))


class _Adjoints(Findings):
    def __init__(self, progress: Progress) -> None:
        self.may_be_complex = Switch(progress)  # In the cells of a derivative that is being read.


def _cell(frame: Frame, stmt: ir.Assign) -> Value:
    return holding(frame.site(stmt, kinds.OBJECT, shadows.Cell))


def _new_cell(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    frame.bind(stmt.target, _cell(frame, stmt))
    return [replace(stmt, pure=True)]


class _Blank:
    """Works out the kinds of a zero shadow from those of its value."""

    def __init__(self, frame: Frame, stmt: ir.Assign, *, has_cells: bool, fills_objects: bool) -> None:
        self.frame, self.stmt, self.has_cells, self.fills_objects = frame, stmt, has_cells, fills_objects
        self.seen: set[Site] = set()

    def of(self, value: Value, place: object = None) -> Value:
        frame, key = self.frame, (self.stmt, place)
        if any(site.opaque for site in value.sites):
            return frame.unknown(key)
        parts = [self._container(site) for site in value.sorted_sites() if site.kinds != kinds.ARRAY]
        if value.may_be(kinds.SCALAR | kinds.RANGE):
            leaf = _cell(frame, self.stmt) if self.has_cells else _FLOAT
            parts.append(leaf if value.may_be(kinds.SCALAR) else UNREACHED)
            parts.append(frame.collection(key, kinds.LIST, leaf) if value.may_be(kinds.RANGE) else UNREACHED)
        if value.may_be(kinds.ARRAY):
            parts.append(array(frame, key, value.rank, kinds.FLOAT | value.dtype & kinds.COMPLEX))
        if value.may_be(kinds.NOTHING | kinds.TEXT | kinds.SLICE):
            parts.append(Value(kinds.NOTHING))
        return join_all(parts)

    def _container(self, site: Site) -> Value:
        if site.cls is shadows.Cell:
            return _cell(self.frame, self.stmt)
        heap, is_object = self.frame.heap, site.kinds == kinds.OBJECT
        made = self.frame.site((self.stmt, site), site.kinds, shadows.Fields if is_object else None)
        if site not in self.seen:
            self.seen.add(site)
            made.length = site.length if site.kinds == kinds.TUPLE else None
            for key in self._keys(site):
                heap.store(made, key, self.of(heap.load(site, key), (site, key)))
            if site.kinds == kinds.DICT:
                heap.mark(made, "written")  # Its keys are not all known.
        return holding(made)

    def _keys(self, site: Site) -> list[object]:
        if site.kinds == kinds.OBJECT:
            stored = (name for subject in site.subjects for name in shadows.stored_attributes(subject))
            unknown = [None] if site.rest else []
            return [*site.fields, *stored, *unknown] if self.fills_objects and not site.code else []
        return list(range(site.length)) if site.kinds == kinds.TUPLE and site.length is not None else [None]


def _blank(frame: Frame, stmt: ir.Assign, call: Call, *, has_cells: bool, fills_objects: bool) -> Residual:
    frame.bind(
        stmt.target,
        _Blank(frame, stmt, has_cells=has_cells, fills_objects=fills_objects).of(frame.value(call.args[0])),
    )
    return [replace(stmt, pure=True)]


def _layout(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    """Analyses the copy of a container's layout.

    It is taken for the original, since it holds the same things.
    """
    return mirror(frame, stmt, frame.value(call.args[0]), helpers.layout(Shadow(call.args[0])))


def _same_sequence(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    model, parts = map(frame.value, call.args)
    items = join_all(frame.heap.load(site, None) for site in parts.sorted_sites())
    made = frame.collection(stmt, kinds.TUPLE, items) if model.may_be(kinds.TUPLE) else UNREACHED
    for site in model.sorted_sites():
        if hasattr(site.cls, "_fields") and (cls := frame.heap.class_of(site)):
            named = frame.site((stmt, site.cls), kinds.TUPLE, site.cls)
            frame.heap.classes[named] = cls
            frame.heap.store(named, None, items)
            made = holding(named) if len(model.sites) == 1 else made.join(holding(named))
    shadow = helpers.same_sequence(call.args[0], Shadow(call.args[1]))
    return mirror(frame, stmt, made.join(parts) if model.may_be(kinds.LIST) else made, shadow)


def _is_inside(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    """Answers the test for a cycle.

    Only a container that reaches itself can be found among those around it.
    """
    sites = frame.value(call.args[0]).sites
    held = (
        inner for site in sites for part in (*site.fields.values(), site.rest) if part for inner in part.sites
    )
    if any(site.opaque or site.kinds == kinds.OBJECT for site in sites) or sites & reachable(held):
        frame.bind(stmt.target, Value(kinds.BOOL))
    else:
        frame.bind(stmt.target, constant_value(FALSE))
    return [replace(stmt, pure=True)]


def _add_at(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    shadow, index, amount = call.args[:3] if len(call.args) > 2 else (call.args[0], Const(...), call.args[1])
    frame.bind(stmt.target, constant_value(NONE))
    sites = reachable(frame.value(shadow).sites)
    if frame.value(amount).may_be_complex:
        frame.analysis.findings(_Adjoints).may_be_complex.turn_on()
    if frame.value(amount).is_varied:
        for site in sites:
            frame.heap.mark(site, "varied")
    update = ir.Update(None, ADD_AT, op("getitem", shadow, index), amount, where=stmt.where)
    line = ir.Write(update, where=stmt.where) if frame.value(amount).is_varied else update
    stores = frame.heap.touch(site for site in sites if site.kinds & kinds.ARRAY or site.cls is shadows.Cell)
    return [line, stores, ir.Assign(stmt.target, NONE, pure=True)]


def _total(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    shadow = frame.value(call.args[0])
    if shadow.is_numeric:
        return list(frame.spell_out(stmt, "as it is", lambda: [ir.Assign(stmt.target, call.args[0])]))
    if shadow.may_be(kinds.ARRAY):
        return list(frame.spell_out(stmt, "by kind", lambda: _array_or_total(frame, stmt, call)))
    inside = reachable(shadow.sites)
    may_be_complex = frame.analysis.findings(_Adjoints).may_be_complex.is_on
    dtype = kinds.FLOAT | (kinds.COMPLEX if may_be_complex else 0)
    value = Value(dtype, shadow.is_varied)
    if any(site.cls is not shadows.Cell for site in inside):
        value = value.join(array(frame, stmt, None, dtype, varied=shadow.is_varied))
    frame.bind(stmt.target, value)
    line = ir.Primitive(stmt, _TOTAL, (("shadow", call.args[0]),), where=stmt.where)
    return [line if shadow.is_varied else stmt]


def _array_or_total(frame: Frame, stmt: ir.Assign, call: Call) -> list[ir.Stmt]:
    """Spells the total of what may be an array, whose total is that very array."""
    (shadow,) = call.args
    itself, other = (frame.narrowed(shadow, of_kinds(mask)) for mask in (kinds.ARRAY, ~kinds.ARRAY))
    assert itself.target and other.target
    summed: list[ir.Stmt] = [other, ir.Assign(stmt.target, replace(call, args=(other.target,)))]
    is_array = kind_case(shadow, kinds.ARRAY).test
    return chain(frame, [(is_array, [itself, ir.Assign(stmt.target, itself.target)])], summed)


SHADOW_INTRINSICS: dict[int, Intrinsic] = {
    id(storage.add_at): _add_at,
    id(storage.accumulate): _add_at,
    id(shadows.total): _total,
    id(shadows.is_inside): _is_inside,
    id(shadows.Cell): _new_cell,
    id(shadows.zeros): partial(_blank, has_cells=False, fills_objects=False),
    id(shadows.zero_array): partial(_blank, has_cells=False, fills_objects=False),
    id(shadows.cells): partial(_blank, has_cells=True, fills_objects=False),
    id(shadows.input_cells): partial(_blank, has_cells=True, fills_objects=True),
    id(shadows.layout): _layout,
    id(shadows.same_sequence): _same_sequence,
}
