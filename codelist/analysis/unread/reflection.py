"""Refuses reads of the interpreter's own records, which hold variables without their derivatives."""

import sys

from codelist.analysis.core.frame import Frame, Intrinsic, Residual
from codelist.analysis.core.losses import unsupported
from codelist.analysis.core.progress import Progress, Switch
from codelist.analysis.core.state import Findings
from codelist.ir import statements as ir
from codelist.ir.expressions import Call, Expr

_NAMESPACES = ("__globals__", "f_globals")


class _Exceptions(Findings):
    def __init__(self, progress: Progress) -> None:
        self.carry_derivative = Switch(progress)  # Some exception holds a value that has one.


def read_of_variables(frame: Frame, stmt: ir.Assign, base: Expr, name: str) -> Residual | None:
    """Marks the read of a function's or a stack frame's attribute that may hold a varied variable."""
    may_lose_derivative = (
        name == "f_locals"
        or (name == "__closure__" and frame.value(base).is_varied)
        or (name in _NAMESPACES and frame.heap.shared_state_varied)
    )
    if not may_lose_derivative:
        return None
    message = f"a variable that is read through '{name}' loses its derivative"
    return [unsupported(frame, stmt, message, "pass it as an argument")]


def note_varied_exception(frame: Frame) -> None:
    frame.analysis.findings(_Exceptions).carry_derivative.turn_on()


def caught_exception(frame: Frame, stmt: ir.Stmt) -> ir.Unsupported | None:
    """Marks a line that gets hold of an exception, if some exception carries a differentiated value."""
    if not frame.analysis.findings(_Exceptions).carry_derivative.is_on:
        return None
    message = "a differentiated value travels inside an exception"
    return unsupported(frame, stmt, message, "return the value instead of raising it")


def _current_exception(frame: Frame, stmt: ir.Assign, call: Call) -> Residual | None:
    lost = caught_exception(frame, stmt)
    return [lost] if lost else None


REFLECTION: dict[int, Intrinsic] = {id(each): _current_exception for each in (sys.exc_info, sys.exception)}
