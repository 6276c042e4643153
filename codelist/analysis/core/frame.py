"""Defines the frame: one function, as it is analysed for one place where it is called."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from codelist.analysis.core.heap import holding
from codelist.analysis.core.observations import MISSING
from codelist.analysis.core.progress import GrowingValues
from codelist.analysis.core.state import Analysis
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Call, Const, Expr, Op, Ref, Var, fresh
from codelist.ir.position import NOWHERE, Position, Problem
from codelist.ir.values import Site, Value, constant_value
from codelist.ir.walk import placed

TARGET = Ref("<target>")  # The function being differentiated.
MAX_WORK = 1_500_000  # Assignments analysed, weighted by their aliases: some tens of seconds.
_PAIRS_PER_UNIT = 400  # Each of many aliases tends to hold all the others, and reading them visits each pair.
Residual = list[ir.Stmt]
Intrinsic = Callable[["Frame", ir.Assign, Call], Residual | None]  # None leaves the call to the usual rules.


@dataclass
class Origin:
    """Says where a frame's function comes from, and which call leads to it."""

    module: str
    caller: Frame | None = None
    call: Position = NOWHERE
    is_stored_derivative: bool = False  # The function stands in a generated module.
    depth: int = 0
    probe_depth: int = 0  # Calls made in a row that were read only for the kind of their result.
    identity: Hashable = None  # A recursive call shares the frame only if this is the same.
    excursion: Position | None = None  # The call into an optional package that it lies under.


@dataclass
class Rewrites:
    """Holds the lines that analysis wrote in place of the user's, and what it knows of their variables."""

    blocks: dict[Hashable, ir.Block] = field(default_factory=dict)  # By the statement that each replaces.
    filters: dict[Var, Callable[[Value], Value]] = field(default_factory=dict)  # See `Frame.narrowed`.
    pinned: dict[Var, Value] = field(default_factory=dict)  # See `Frame.looked_up`.
    same_kind: dict[Var, Var] = field(default_factory=dict)  # Passive results with the kind of another.
    counters: set[Var] = field(default_factory=set)  # Targets of loops that now go by index.


@dataclass
class Visit:
    """Records the last time that a frame's body was analysed, so that the work is not repeated."""

    round: int = 0
    arguments: tuple[Value, ...] = ()
    is_running: bool = False
    residual: ir.Block = ()  # The body, with each line's meaning for derivatives.
    # The arithmetic whose outcome stands while its operands do: their kinds, and that outcome.
    settled: dict[ir.Stmt, tuple[list[tuple[Value, bool]], Residual]] = field(default_factory=dict)


class Frame:
    """Holds the kinds of one function's variables, as it is called from one place."""

    def __init__(
        self, analysis: Analysis, function: ir.Function, origin: Origin, proven: dict[Var, int]
    ) -> None:
        self.analysis, self.heap = analysis, analysis.heap
        self.function, self.origin = function, origin
        self.key = len(analysis.frames)
        self.proven = proven  # The kinds that later uses prove.
        self.may_be_dead: set[Var | None] = set()  # If nothing is seen to reach one of these, nothing does.
        self.rewrites, self.visit = Rewrites(), Visit()
        self._values = GrowingValues[Var](analysis.progress)
        self._sites: dict[Hashable, Site] = {}
        analysis.frames.append(self)

    @property
    def module(self) -> str:
        return self.origin.module

    def chain(self) -> list[Frame]:
        """Returns this frame, its caller, and so on up to the target's."""
        frames = [self]
        while caller := frames[-1].origin.caller:
            frames.append(caller)
        return frames

    def calls(self) -> list[Position]:
        """Returns the user's lines that lead to this frame, from the innermost out."""
        return [each.origin.call for each in self.chain() if each.origin.call.line]

    def run(self, block: ir.Block) -> ir.Block:
        """Analyses a block, and returns its lines with their meanings for derivatives."""
        return self.analysis.settings.interpret(self, block)

    def value(self, expr: Expr | None) -> Value:
        """Returns what an atom, an index or a display of those may hold."""
        match expr:
            case Var():
                held = self._values.of(expr)
                held = self.heap.with_same(held) if self.heap.same else held
                is_reshaped = self.heap.reshaped and not self.heap.reshaped.isdisjoint(held.sites)
                return replace(held, rank=None) if is_reshaped else held
            case Const():
                return constant_value(expr)
            case Ref():
                names = self.analysis.globals
                found = names.read[expr] = self.heap.with_same(names.value_of(expr))
                return found if found.kinds else self.unknown(expr)
            case Op("slice"):
                return Value(kinds.SLICE)
            case Op("star"):
                return self.value(expr.args[0])
            case Op("tuple"):
                return self.display(expr, kinds.TUPLE, [self.value(item) for item in expr.args])
        return self.unknown(expr)

    def bind(self, target: Var | None, value: Value) -> None:
        """Adds `value` to what the variable may hold."""
        if target is None:
            return
        aliases = len(self._values.of(target).sites)
        self.spend(1 + aliases + aliases**2 // _PAIRS_PER_UNIT)
        new = self._values.widen(target, value)
        if len(new.sites) > 1 or new.varied:
            self._share_shadows(new)

    def spend(self, work: int) -> None:
        """Counts work, and refuses the target once it has taken too much."""
        self.analysis.effort.work += work
        if self.analysis.effort.work > MAX_WORK:
            target = self.analysis.frames[0].function
            message = f"{target.name} reaches too much code to analyse"
            way_out = "differentiate an inner function, or give one a @codelist.rule"
            raise refusal(Problem(message, way_out, [target.where, *self.calls()][-1]))

    def _share_shadows(self, value: Value) -> None:
        """Marks the value's changing containers as varied.

        Such a container needs one shadow everywhere if it needs one anywhere.
        """
        if value.is_varied:
            for site in value.sites:
                if site.written and site.kinds != kinds.ARRAY:
                    self.heap.mark(site, "varied")

    def narrow(self, target: Var | None, value: Value) -> Value:
        """Returns the value without the kinds that the uses of `target` rule out."""
        proven = self.proven.get(target, kinds.ANY) if target else kinds.ANY
        if not proven & kinds.ARRAY and value.may_be(kinds.SCALAR) and not value.only(proven):
            return Value(value.kinds & proven or proven, value.is_varied, origins=value.origins)
        return value

    def site(self, key: Hashable, site_kinds: int, cls: type | None = None) -> Site:
        """Returns the site for what one place creates. It is the same in every round."""
        if (key, site_kinds) not in self._sites:
            self._sites[key, site_kinds] = Site(site_kinds, cls=cls)
        return self._sites[key, site_kinds]

    def unknown(self, key: Hashable, *, varied: bool = False) -> Value:
        """Returns a value that may be anything, with a site of its own for this key."""
        site = self.site(key, kinds.MUTABLE)
        if varied:
            self.heap.mark(site, "varied")
        return holding(site)

    def is_filled_later(self, stmt: ir.Stmt) -> bool:
        """Says whether a derivative is stored into what this line gave while it was left unread."""
        return self.unknown(stmt).is_varied

    def display(self, key: Hashable, site_kinds: int, items: list[Value]) -> Value:
        """Returns a new tuple or list of these items."""
        site = self.site(key, site_kinds)
        site.length = len(items)
        for position, item in enumerate(items):
            self.heap.store(site, position if site_kinds == kinds.TUPLE else None, item)
        return holding(site)

    def collection(self, key: Hashable, site_kinds: int, items: Value) -> Value:
        """Returns a new tuple or list of unknown length."""
        site = self.site((key, "collection"), site_kinds)
        self.heap.store(site, None, items)
        return holding(site)

    def spell_out(self, stmt: ir.Stmt, variant: Hashable, write: Callable[[], Iterable[ir.Stmt]]) -> ir.Block:
        """Analyses the statements that `write` gives, in place of `stmt`."""
        return self.run(self.written_once(stmt, variant, write))

    def written_once(
        self, stmt: ir.Stmt, variant: Hashable, write: Callable[[], Iterable[ir.Stmt]]
    ) -> ir.Block:
        """Returns the same statements in every round, so that their variables and sites last."""
        if (stmt, variant) not in self.rewrites.blocks:
            self.rewrites.blocks[stmt, variant] = placed(write(), stmt)
        return self.rewrites.blocks[stmt, variant]

    def choice(self, stmt: ir.Stmt, variant: Hashable, write: Callable[[], Iterable[ir.Stmt]]) -> Residual:
        """Spells `stmt` out, and keeps it beside that spelling in case nothing in there is active."""
        return [ir.Choice(stmt, self.spell_out(stmt, variant, write), where=stmt.where)]

    def narrowed(self, source: Expr, keep: Callable[[Value], Value]) -> ir.Assign:
        """Returns a line that copies `source`. Analysis takes the copy to be what `keep` leaves of it."""
        target = fresh()
        self.rewrites.filters[target] = keep
        return ir.Assign(target, source, pure=True)

    def looked_up(self, expr: Expr, value: Value) -> ir.Assign:
        """Returns a line for a passive look-up, whose outcome analysis knows already."""
        target = fresh()
        self.rewrites.pinned[target] = value
        return ir.Assign(target, expr, pure=True)

    def problem(self, stmt: ir.Stmt, message: str, way_out: str) -> Problem:
        """Returns a refusal at the user's line that `stmt` stands for, with the calls that lead there."""
        places = [stmt.where, *self.calls()] if stmt.where.line else self.calls()
        where, *callers = places or [self.analysis.frames[0].function.where]
        return Problem(message, way_out, where, callers=tuple(callers))

    def position_of(self, stmt: ir.Stmt) -> Position:
        """Returns the line's own position, or for a line of a helper that of the user's call."""
        return self.problem(stmt, "", "").where


def of_kinds(mask: int) -> Callable[[Value], Value]:
    """Returns a filter for `Frame.narrowed` that keeps these kinds."""

    def keep(value: Value) -> Value:
        sites = frozenset(site for site in value.sites if site.kinds & mask)
        return replace(
            value, kinds=value.kinds & mask, sites=sites, varied=value.varied and bool(mask & kinds.SCALAR)
        )

    return keep


def of_sites(sites: Iterable[Site]) -> Callable[[Value], Value]:
    """Returns a filter for `Frame.narrowed` that gives exactly these sites."""
    chosen = frozenset(sites)
    return lambda _: kinds.join_all(map(holding, chosen))


def subject_of(value: Value) -> Any:
    """Returns the one outside object that a value can be, or MISSING."""
    if len(value.sites) == 1 and value.only(kinds.OBJECT | kinds.NOTHING):
        (site,) = value.sites
        if site.subjects:
            return site.subjects[0]
    return MISSING
