"""Accounts for the special methods that Python calls for a test, a length or a text, which are never read.

Their results have no derivative. But such a method may store a differentiated value on its way.
"""

from dataclasses import replace

from codelist.analysis.core.frame import Frame, Residual
from codelist.analysis.unread.carrying import unsupported_with
from codelist.analysis.unread.keepers import footprint_within, keepers_by_name
from codelist.analysis.unread.libraries import is_users_object
from codelist.ir import statements as ir
from codelist.ir.expressions import NONE
from codelist.ir.position import Problem
from codelist.ir.values import Value, reachable

# They take no operand, so they can store only what their object holds already.
DESCRIBING_METHODS = [f"__{name}__" for name in "bool len hash index int repr str format".split()]
_METHODS_RUN_BY = {
    **dict.fromkeys(("lt", "gt"), ("__lt__", "__gt__")),
    **dict.fromkeys(("le", "ge"), ("__le__", "__ge__")),
    **dict.fromkeys(("eq", "ne"), ("__eq__", "__ne__")),
    **dict.fromkeys(("in", "not_in"), ("__contains__", "__iter__", "__getitem__", "__eq__")),
    **dict.fromkeys(("is", "is_not"), ()),
    "iter": ("__iter__", "__next__", "__getitem__"),
}
_PROBLEM = Problem("a special method that runs here stores a value", "store it in an ordinary method")


def stores_in_passing(frame: Frame, stmt: ir.Stmt, operands: list[Value], operation: str = "") -> Residual:
    """Returns a line that taints whatever the operands' special methods assign, or nothing if they do not."""
    objects = {site for value in operands for site in value.sites if is_users_object(site)}
    if not objects or not any(value.is_varied for value in operands):
        return []
    footprint = footprint_within(objects, set(_METHODS_RUN_BY.get(operation, DESCRIBING_METHODS)))
    if operation not in _METHODS_RUN_BY:
        # Most of these keep a length or a text. `changed_in_passing` refuses a differentiated attribute.
        footprint = replace(footprint, own_attributes=frozenset(), changed_attributes=frozenset())
    keepers = keepers_by_name(frame, footprint, reachable(site for each in operands for site in each.sites))
    if not keepers:
        return []
    (marker,) = frame.written_once(stmt, "stores", lambda: [ir.Assign(None, NONE, pure=True)])
    return [unsupported_with(frame, marker, _PROBLEM, keepers)]
