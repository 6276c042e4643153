"""Finds the differentiated values that a function carries in its closure, its object or its preset arguments.

A rule for an integrator has to differentiate by these explicitly. They are read out into a tuple, and inside
the generated derivative each is given the shadow of its place in that tuple.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import count
from types import MethodType

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.heap import Heap
from codelist.analysis.core.moves import mirror, shadow_with
from codelist.analysis.nested.derivative_calls import as_value, inner_derivative, options_of_mark
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    BLANK,
    NONE,
    Attr,
    Call,
    Const,
    Expr,
    Shadow,
    builtin,
    fresh,
    op,
)
from codelist.ir.values import UNREACHED, Site, Value, join_all, reachable


@dataclass(frozen=True)
class Parameter:
    """Stands for one differentiated value, by its position in that tuple."""

    position: int
    passive_keys: tuple[str, ...]  # Of a dict, which may also hold settings and tables.


@dataclass(frozen=True)
class Holder:
    """Stands for a tuple, a function or an object, and lists its varied parts."""

    length: int | None  # Of a tuple.
    cells: tuple[str, ...]  # The variables that a function captures.
    parts: tuple[tuple[Hashable, "Holder | Parameter"], ...]

    def part(self, owner: Expr, key: Hashable) -> Expr:
        if self.length is not None:
            return op("getitem", owner, Const(key))
        if key in self.cells:
            return helpers.cell_of(owner, Const(key))
        # An object may be given the attribute only later.
        is_certain = self.cells or key in ("cell_contents", "__self__", "__defaults__", "func")
        return Attr(owner, str(key)) if is_certain else builtin("getattr", owner, Const(key), NONE)


class _Hidden(Exception):
    """A function with differentiated values cannot be reached by one fixed path."""


class _Search:
    def __init__(self, frame: Frame) -> None:
        self.frame, self.positions = frame, count()

    def find(self, value: Value, around: frozenset[Site] = frozenset()) -> Holder | Parameter:
        sites = value.sorted_sites()
        if not self._has_one_form(value) or not around.isdisjoint(sites):
            if any(site.varied and _is_callable(site) for site in reachable(sites)):
                raise _Hidden
            return Parameter(next(self.positions), self._passive_keys(value))
        keys = dict.fromkeys(key for site in sites for key, held in site.fields.items() if held.is_varied)
        held = {key: join_all(site.fields.get(key, UNREACHED) for site in sites) for key in keys}
        parts = tuple((key, self.find(part, around | value.sites)) for key, part in held.items())
        return Holder(sites[0].length, sites[0].code.co_freevars if sites[0].code else (), parts)

    def _passive_keys(self, value: Value) -> tuple[str, ...]:
        if not value.only(kinds.DICT):
            return ()
        keys = {key for site in value.sites for key in site.fields}
        load = self.frame.heap.load
        passive = (key for key in keys if not any(load(site, key).is_varied for site in value.sites))
        return tuple(sorted(map(str, passive)))

    def _has_one_form(self, value: Value) -> bool:
        forms = {(site.kinds, site.cls, site.code, site.length) for site in value.sites}
        if len(forms) != 1 or value.kinds not in (kinds.OBJECT, kinds.TUPLE):
            return False
        return not any(
            site in self.frame.heap.seeded
            or (site.rest and site.rest.is_varied)
            or (site.kinds == kinds.TUPLE and site.length is None)
            for site in value.sites
        )


def _is_callable(site: Site) -> bool:
    return bool(site.code) or site.cls in (MethodType, functools.partial)


def _holder(frame: Frame, stmt: ir.Assign, problem: Expr) -> Holder | ir.Refuse:
    if frame.heap.shared_state_varied:
        message = "a differentiated value is kept in a global, where an integrator cannot follow it"
        return ir.Refuse(frame.problem(stmt, message, "pass it with args="), where=stmt.where)
    try:
        holder = _Search(frame).find(frame.value(problem))
    except _Hidden:
        message = "a function that captures differentiated values is chosen at run time, or captures itself"
        return ir.Refuse(frame.problem(stmt, message, "pass those values with args="), where=stmt.where)
    assert isinstance(holder, Holder), "a helper must write the problem out as a tuple"
    return holder


def parameters_of(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    """Spells the mark that reads a problem's parameters out into a tuple."""
    holder = _holder(frame, stmt, call.args[0])
    if isinstance(holder, ir.Refuse):
        frame.may_be_dead.add(stmt.target)
        return [holder]

    def spelled_out() -> list[ir.Stmt]:
        lines: list[ir.Stmt] = []

        def read(node: Holder | Parameter, owner: Expr) -> list[Expr]:
            if isinstance(node, Parameter):
                if not node.passive_keys:
                    return [owner]
                lines.append(
                    ir.Assign(part := fresh(), helpers.without_keys(owner, Const(node.passive_keys)))
                )
                return [part]
            found = []
            for key, inner in node.parts:
                lines.append(ir.Assign(part := fresh(), node.part(owner, key)))
                found += read(inner, part)
            return found

        parameters = op("tuple", *read(holder, call.args[0]))
        return [*lines, ir.Assign(stmt.target, parameters)]

    return list(frame.spell_out(stmt, holder, spelled_out))


def by_parameters(frame: Frame, stmt: ir.Assign, marked: Call) -> Residual:
    """Generates the derivative of a function by those parameters, as a value."""
    name, places = options_of_mark(frame, marked)
    function, *args = marked.args[2:]
    holder = _holder(frame, stmt, args[-2])
    if isinstance(holder, ir.Refuse):
        return [holder]
    places = tuple(place for place in places if place is not None)
    inner = inner_derivative(frame, name, (*places, len(args) - 1), Call(function, tuple(args)))
    callee, *leading, problem, parameters = inner.function.parameters
    seeded = fresh("problem")
    body = (
        ir.Assign(seeded, helpers.seeded_by(problem, parameters, Const(holder))),
        ir.Assign(inner.function.result, Call(callee, (*leading, seeded))),
    )
    # The arguments are only examples, even if they are literals.
    examples = tuple(replace(value, constant=None) for value in inner.arguments)
    inner = replace(inner, function=replace(inner.function, body=body), arguments=examples)
    return as_value(frame, stmt, inner, holder)


def _varied(heap: Heap, value: Value, passive_keys: tuple[str, ...], seen: set[Site]) -> Value:
    """Returns the value as a varied one.

    It marks the sites themselves, since one from outside may be reached again by its path.
    """
    for site in value.sorted_sites():
        is_global = site.path and site.path[0][0] != "argument"
        if site not in seen and not site.code and not is_global:
            seen.add(site)
            heap.mark(site, "varied")
            heap.seeded.add(site)
            for key, held in [*site.fields.items(), (None, site.rest)]:
                if held and key not in passive_keys:
                    heap.store(site, key, _varied(heap, held, (), seen))
    return replace(value, varied=True, constant=None) if value.may_be(kinds.SCALAR) else value


def seeded_by(frame: Frame, stmt: ir.Assign, call: Call) -> Residual:
    """Analyses the mark that gives each parameter inside a problem its shadow from the tuple."""
    problem, parameters, holder = call.args
    assert isinstance(holder, Const)
    heap = frame.heap

    def seeded(node: Holder | Parameter, value: Value) -> Value:
        if isinstance(node, Parameter):
            return _varied(heap, value, node.passive_keys, set())
        for site in value.sorted_sites():
            for key, inner in node.parts:
                is_outside_cell = key in node.cells and site.subjects
                held = heap.follow(site, ("cell", key)) if is_outside_cell else heap.load(site, key)
                heap.store(site, key, seeded(inner, held))
        return value

    def shadow(node: Holder | Parameter, owner: Expr) -> Expr:
        if isinstance(node, Parameter):
            given = op("getitem", Shadow(parameters), Const(node.position))
            return helpers.overlaid(Call(BLANK, (owner,)), given) if node.passive_keys else given
        parts = {key: shadow(inner, node.part(owner, key)) for key, inner in node.parts}
        if node.length is None:
            return shadow_with({str(key): part for key, part in parts.items()})
        return op("tuple", *(parts.get(k) or Call(BLANK, (node.part(owner, k),)) for k in range(node.length)))

    value = seeded(holder.value, frame.value(problem))
    return mirror(frame, replace(stmt, value=problem, pure=True), value, shadow(holder.value, problem))
