"""Checks of what each stage promises the next. A failure is a fault in codelist, never the user's."""

from codelist.ir import statements as ir
from codelist.ir.expressions import Op, Shadow, Var
from codelist.ir.walk import all_subexpressions, walk

_ANALYSED = (ir.Wrapper, ir.Invoke, ir.Touch, ir.Refuse)
_SPELLED_OUT_BY_TRANSFORMS = ("constant", "shape", "dtype_of", "float")


def validate_lowered(function: ir.Function) -> None:
    """No jump is left, so that every block can be run backwards."""
    for stmt in walk(function.body):
        if isinstance(stmt, ir.Jump):
            raise AssertionError(f"{stmt.where}: a jump is left in the code list of {function.name}")


def validate_output(body: ir.Block) -> None:
    """Only plain Python is left: no step of analysis, and no placeholder."""
    for stmt in walk(body):
        if isinstance(stmt, _ANALYSED):
            raise AssertionError(f"{stmt.where}: {type(stmt).__name__} was not transformed")
        for part in all_subexpressions([stmt]):
            is_placeholder = isinstance(part, Shadow) or (isinstance(part, Var) and part.version < 0)
            if is_placeholder or (isinstance(part, Op) and part.name in _SPELLED_OUT_BY_TRANSFORMS):
                raise AssertionError(f"{stmt.where}: {part} was not filled in")
