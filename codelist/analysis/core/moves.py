"""Describes lines that only move values about, so that the same move on the shadows is their derivative.

T1 = pair[0]      ->      T1 = pair[0]      # and on the shadows: dT1 = dpair[0]
"""

from collections.abc import Mapping

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.core.losses import taint
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import BLANK, NONE, Call, Expr
from codelist.ir.values import Value


def mirror(frame: Frame, stmt: ir.Assign, value: Value, shadow: Expr) -> Residual:
    """Binds the result of a line that only moves values. `shadow` moves their derivatives."""
    frame.bind(stmt.target, value)
    if not value.is_varied:
        return [stmt]
    return [ir.Mirror(stmt, ir.Assign(stmt.target, shadow), where=stmt.where)]


def shadow_with(parts: Mapping[str, Expr]) -> Expr:
    """Returns the expression for an object's shadow, which has these shadows as its attributes."""
    return Call(helpers.Fields, (), tuple(parts.items()))


def blank_for(frame: Frame, parts: Value) -> Expr:
    """Returns the helper that makes a shadow which an object lacks so far.

    The part may have one already, by another way.
    """
    heap = frame.heap
    varied = (site for site in parts.sites - heap.seeded if site.varied)
    is_shared = any(site.is_lasting or site in heap.deep_copies for site in varied)
    return helpers.shared_blank(BLANK) if is_shared and heap.shares_shadows else BLANK


def change(frame: Frame, stmt: ir.Stmt, base: Expr, shadow: ir.Stmt) -> Residual:
    """Describes a line that rearranges a container or an object. `shadow` does the same to its shadow."""
    changed = frame.value(base)
    touch = frame.heap.touch(site for site in changed.sites if site.kinds != kinds.ARRAY)
    line = ir.Mirror(stmt, shadow, changed.sites, where=stmt.where) if changed.is_varied else stmt
    return [*through_hidden_aliases(frame, stmt, changed), line, touch]


def through_hidden_aliases(frame: Frame, stmt: ir.Stmt, changed: Value) -> Residual:
    """Marks a change that is also seen under names with shadows of their own.

    It is refused if those matter.
    """
    twins, holders = frame.heap.twins, frame.heap.holders
    marked = [twins[site] for site in changed.sites if site in twins and (site.varied or twins[site].varied)]
    owners = [owner for site in changed.sites if site.varied for owner in holders.of(site)]
    if marked:
        message = "this changes a differentiated array through a name that is marked constant"
        way_out = "copy it on the marked line"
    elif owners:
        message = "this stores a differentiated value inside an object whose code cannot be read"
        way_out = "work on a copy"
    else:
        return []
    tainted = taint(frame, stmt, marked + owners)
    marker = ir.Assign(None, NONE, pure=True, where=stmt.where)
    return [ir.Unsupported(marker, frame.problem(stmt, message, way_out), tainted, where=stmt.where)]
