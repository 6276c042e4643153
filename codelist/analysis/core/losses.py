"""Accounts for lines that have no derivative. Each is refused later, but only if its result matters."""

from collections.abc import Iterable
from dataclasses import replace

from codelist.analysis.core.frame import Frame
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Var
from codelist.ir.values import Site, Value
from codelist.ir.walk import reads, targets


def lost(frame: Frame, stmt: ir.Stmt) -> Value:
    """Returns the unknown, varied value that a line without a derivative makes of differentiated ones."""
    return frame.unknown((stmt, "unsupported"), varied=True)


def unsupported(
    frame: Frame, stmt: ir.Stmt, message: str, way_out: str, taints: Iterable[Site] = ()
) -> ir.Unsupported:
    """Marks a statement as having no derivative. Whatever it produces is taken to depend on its operands."""
    poison = lost(frame, stmt)
    # It may return a view, and a store through that must count as a store into the operand.
    viewed = frozenset(
        site
        for var in reads(stmt)
        for site in frame.value(var).sites
        if site.kinds & kinds.ARRAY and site.varied
    )
    is_fallback = isinstance(stmt, ir.Assign) and stmt.is_fallback
    for target in targets(stmt):
        if is_fallback:
            _bind_unforeseen(frame, target)
        else:
            frame.bind(target, replace(poison, sites=poison.sites | viewed))
    tainted = taint(frame, stmt, taints)
    problem = replace(frame.problem(stmt, message, way_out), unexpected=is_fallback)
    return ir.Unsupported(stmt, problem, tainted, where=stmt.where)


def _bind_unforeseen(frame: Frame, target: Var) -> None:
    """Binds the result of a dispatch's last arm.

    The other arms give it its kinds, and their constants must not hide this one.
    """
    unforeseen, sites = Value(kinds.NOTHING, varied=True), frame.value(target).sites
    if not any(site.varied for site in sites):  # For one that is partly varied, see `_hidden_fallbacks`.
        for site in sites:
            if site.kinds & kinds.CONTAINER and not site.path:
                frame.heap.store(site, None, unforeseen)
    frame.bind(target, unforeseen)


def taint(frame: Frame, stmt: ir.Stmt, sites: Iterable[Site]) -> frozenset[Site]:
    """Notes that these sites may have been given something whose derivative is lost."""
    tainted = frozenset(sites)
    for site in tainted:
        if site.kinds == kinds.ARRAY:
            frame.heap.mark(site, "varied")
        else:
            frame.heap.store(site, None, lost(frame, stmt))
    return tainted
