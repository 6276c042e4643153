"""Lines that move values about, so that the same move on the shadows is their derivative."""

from codelist.analysis.frame import Frame, Residual
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Expr
from codelist.ir.values import Value


def mirror(frame: Frame, stmt: ir.Assign, value: Value, shadow: Expr) -> Residual:
    """A line that only moves values; `shadow` moves their derivatives."""
    frame.bind(stmt.target, value)
    if not value.is_varied:
        return [stmt]
    return [ir.Mirror(stmt, ir.Assign(stmt.target, shadow), where=stmt.where)]


def change(frame: Frame, stmt: ir.Stmt, base: Expr, shadow: ir.Stmt) -> Residual:
    """A line that rearranges a container or an object."""
    changed = frame.value(base)
    touch = frame.touch(site for site in changed.sites if site.kinds != kinds.ARRAY)
    if not changed.is_varied:
        return [stmt, touch]
    return [ir.Mirror(stmt, shadow, changed.sites, where=stmt.where), touch]
