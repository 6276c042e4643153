"""One function, analysed for one place where it is called."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

from codelist.analysis.core.heap import holding
from codelist.analysis.core.observations import MISSING
from codelist.analysis.core.state import Analysis
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Op, Ref, Var, fresh
from codelist.ir.position import Position, Problem
from codelist.ir.values import UNREACHED, Site, Value, constant_value
from codelist.ir.walk import placed, reads, targets

TARGET = Ref("<target>")  # The function being differentiated.
MAX_WORK = 1_500_000  # Assignments analysed, weighted by their aliases: some tens of seconds.
_PAIRS_PER_UNIT = 400  # Each of many aliases tends to hold all the others, and reading them visits each pair.
Residual = list[ir.Stmt]
Intrinsic = Callable[["Frame", ir.Assign, Call], Residual | None]  # None leaves the call to the usual rules.


class Frame:
    def __init__(
        self, analysis: Analysis, function: ir.Function, caller: Frame | None, call: Position
    ) -> None:
        self.analysis, self.heap, self.function = analysis, analysis.heap, function
        self.key, self.caller, self.call = len(analysis.frames), caller, call
        self.depth: int = caller.depth + 1 if caller else 0
        self.probe_depth = 0  # Calls made in a row that were read only for the kind of their result.
        self.identity: Hashable = None
        self.module = ""
        self.is_stored_derivative = False
        self.excursion: Position | None = caller.excursion if caller else None
        self.values: dict[Var, Value] = {}
        self.proven: dict[Var, int] = {}  # The kinds that later uses prove.
        self.filters: dict[Var, Callable[[Value], Value]] = {}
        self.pinned: dict[Var, Value] = {}
        self.same_kind: dict[Var, Var] = {}  # Passive results whose kind is that of another variable.
        self.residual: ir.Block = ()
        self.visit: tuple[int, Hashable] | None = None
        self.running = False
        self.counters: set[Var] = set()  # Targets of loops that were rewritten to go by index.
        self.settled: dict[ir.Stmt, tuple[list[tuple[Value, bool]], Residual]] = {}
        self.may_be_dead: set[Var | None] = set()  # If nothing is seen to reach one of these, nothing does.
        self._sites: dict[Hashable, Site] = {}
        self._expansions: dict[Hashable, ir.Block] = {}
        analysis.frames.append(self)

    def run(self, block: ir.Block) -> ir.Block:
        return self.analysis.interpret(self, block)

    def value(self, expr: Expr | None) -> Value:
        """Of an atom, an index, or a display of those."""
        match expr:
            case Var():
                held = self.values.get(expr, UNREACHED)
                held = self.heap.with_same(held) if self.heap.same else held
                is_reshaped = self.heap.reshaped and not self.heap.reshaped.isdisjoint(held.sites)
                return replace(held, rank=None) if is_reshaped else held
            case Const():
                return constant_value(expr)
            case Ref():
                found = self.analysis.globals[expr] = self.heap.with_same(self.analysis.reference(expr))
                return found if found.kinds else self.unknown(expr)
            case Op("slice"):
                return Value(kinds.SLICE)
            case Op("star"):
                return self.value(expr.args[0])
            case Op("tuple"):
                return self.display(expr, kinds.TUPLE, [self.value(item) for item in expr.args])
        return self.unknown(expr)

    def bind(self, target: Var | None, value: Value) -> None:
        if target is None:
            return
        old = self.values.get(target, UNREACHED)
        aliases = len(old.sites)
        self.spend(1 + aliases + aliases**2 // _PAIRS_PER_UNIT)
        new = old.join(value)
        if new != old:
            self.values[target] = new
            self.heap.changes += 1
        if len(new.sites) > 1 or new.varied:
            self._share_shadows(new)

    def spend(self, work: int) -> None:
        self.analysis.work += work
        if self.analysis.work > MAX_WORK:
            target = self.analysis.frames[0].function
            message = f"{target.name} reaches too much code to analyse"
            way_out = "differentiate an inner function, or give one a @codelist.rule"
            raise refusal(Problem(message, way_out, self._outermost_call() or target.where))

    def _outermost_call(self) -> Position | None:
        """The target's line that leads here."""
        frame, found = self, None
        while frame.caller:
            frame, found = frame.caller, frame.call if frame.call.line else found
        return found

    def _share_shadows(self, value: Value) -> None:
        """A container that changes needs one shadow everywhere if it needs one anywhere."""
        if value.is_varied:
            for site in value.sites:
                if site.written and site.kinds != kinds.ARRAY:
                    self.heap.mark(site, "varied")

    def narrow(self, target: Var | None, value: Value) -> Value:
        """Drop what the uses of `target` rule out."""
        proven = self.proven.get(target, kinds.ANY) if target else kinds.ANY
        if not proven & kinds.ARRAY and value.may_be(kinds.SCALAR) and not value.only(proven):
            return Value(value.kinds & proven or proven, value.is_varied, origins=value.origins)
        return value

    def site(self, key: Hashable, site_kinds: int, cls: type | None = None) -> Site:
        if (key, site_kinds) not in self._sites:
            self._sites[key, site_kinds] = Site(site_kinds, cls=cls)
        return self._sites[key, site_kinds]

    def unknown(self, key: Hashable, *, varied: bool = False) -> Value:
        site = self.site(key, kinds.MUTABLE)
        if varied:
            self.heap.mark(site, "varied")
        return holding(site)

    def is_filled_later(self, stmt: ir.Stmt) -> bool:
        """Whether a derivative is stored into what this line gave while it was left unread."""
        return self.unknown(stmt).is_varied

    def lost(self, stmt: ir.Stmt) -> Value:
        """What a line without a derivative makes of differentiated values."""
        return self.unknown((stmt, "unsupported"), varied=True)

    def display(self, key: Hashable, site_kinds: int, items: list[Value]) -> Value:
        """A new tuple or list of these items."""
        site = self.site(key, site_kinds)
        site.length = len(items)
        for position, item in enumerate(items):
            self.heap.store(site, position if site_kinds == kinds.TUPLE else None, item)
        return holding(site)

    def collection(self, key: Hashable, site_kinds: int, items: Value) -> Value:
        """A new tuple or list of unknown length."""
        site = self.site((key, "collection"), site_kinds)
        self.heap.store(site, None, items)
        return holding(site)

    def touch(self, sites: Iterable[Site]) -> ir.Touch:
        changed = set(sites)
        twins = self.analysis.twins
        changed |= {twin for twin, real in twins.items() if real in changed}
        changed |= {twins[site] for site in changed if site in twins}
        for site in changed:
            self.heap.mark(site, "written")
        overlapping = (self.heap.overlaps.get(site, ()) for site in changed)
        return ir.Touch(frozenset(changed).union(*overlapping))

    def spell_out(self, stmt: ir.Stmt, variant: Hashable, write: Callable[[], Iterable[ir.Stmt]]) -> ir.Block:
        """Analyse other statements in place of `stmt`."""
        return self.run(self.written_once(stmt, variant, write))

    def written_once(
        self, stmt: ir.Stmt, variant: Hashable, write: Callable[[], Iterable[ir.Stmt]]
    ) -> ir.Block:
        """The same statements in every round, so that their variables and sites last."""
        if (stmt, variant) not in self._expansions:
            self._expansions[stmt, variant] = placed(write(), stmt)
        return self._expansions[stmt, variant]

    def choice(self, stmt: ir.Stmt, variant: Hashable, write: Callable[[], Iterable[ir.Stmt]]) -> Residual:
        return [ir.Choice(stmt, self.spell_out(stmt, variant, write), where=stmt.where)]

    def narrowed(self, source: Expr, keep: Callable[[Value], Value]) -> ir.Assign:
        """A copy of `source` that analysis knows to be in one of its cases."""
        target = fresh()
        self.filters[target] = keep
        return ir.Assign(target, source, pure=True)

    def looked_up(self, expr: Expr, value: Value) -> ir.Assign:
        """A passive look-up whose outcome is known already."""
        target = fresh()
        self.pinned[target] = value
        return ir.Assign(target, expr, pure=True)

    def unsupported(
        self, stmt: ir.Stmt, message: str, way_out: str, taints: Iterable[Site] = ()
    ) -> ir.Unsupported:
        """A statement without a derivative. Whatever it produces is taken to depend on its operands."""
        poison = self.lost(stmt)
        # It may return a view, and a store through that must count as a store into the operand.
        viewed = frozenset(
            site
            for var in reads(stmt)
            for site in self.value(var).sites
            if site.kinds & kinds.ARRAY and site.varied
        )
        is_fallback = isinstance(stmt, ir.Assign) and stmt.is_fallback
        for target in targets(stmt):
            if is_fallback:
                self._bind_unforeseen(target)
            else:
                self.bind(target, replace(poison, sites=poison.sites | viewed))
        tainted = self.taint(stmt, taints)
        problem = replace(self.problem(stmt, message, way_out), unexpected=is_fallback)
        return ir.Unsupported(stmt, problem, tainted, where=stmt.where)

    def _bind_unforeseen(self, target: Var) -> None:
        """The other arms of a dispatch give the result its kinds. Their constants must not hide this arm."""
        lost, sites = Value(kinds.NOTHING, varied=True), self.value(target).sites
        if not any(site.varied for site in sites):  # For one that is partly varied, see `_hidden_fallbacks`.
            for site in sites:
                if site.kinds & kinds.CONTAINER and not site.path:
                    self.heap.store(site, None, lost)
        self.bind(target, lost)

    def taint(self, stmt: ir.Stmt, sites: Iterable[Site]) -> frozenset[Site]:
        """Note that these may have been given something whose derivative is lost."""
        tainted = frozenset(sites)
        for site in tainted:
            if site.kinds == kinds.ARRAY:
                self.heap.mark(site, "varied")
            else:
                self.heap.store(site, None, self.lost(stmt))
        return tainted

    def problem(self, stmt: ir.Stmt, message: str, way_out: str) -> Problem:
        places = [stmt.where]
        frame: Frame | None = self
        while frame:
            places.append(frame.call)
            frame = frame.caller
        where, *callers = [place for place in places if place.line] or [
            self.analysis.frames[0].function.where
        ]
        return Problem(message, way_out, where, callers=tuple(callers))

    def position_of(self, stmt: ir.Stmt) -> Position:
        """Its own, or for a line of a helper that of the user's call."""
        return self.problem(stmt, "", "").where


def of_kinds(mask: int) -> Callable[[Value], Value]:
    """A filter for `Frame.narrowed`."""

    def keep(value: Value) -> Value:
        sites = frozenset(site for site in value.sites if site.kinds & mask)
        return replace(
            value, kinds=value.kinds & mask, sites=sites, varied=value.varied and bool(mask & kinds.SCALAR)
        )

    return keep


def of_sites(sites: Iterable[Site]) -> Callable[[Value], Value]:
    chosen = frozenset(sites)
    return lambda _: kinds.join_all(map(holding, chosen))


def subject_of(value: Value) -> Any:
    """The one outside object that a value can be, or MISSING."""
    if len(value.sites) == 1 and value.only(kinds.OBJECT | kinds.NOTHING):
        (site,) = value.sites
        if site.subjects:
            return site.subjects[0]
    return MISSING
