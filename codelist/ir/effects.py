"""Tells what a line of a derivative does to a tape or a shadow."""

from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Op
from codelist.ir.opcodes import OPCODES, Effect


def effect_of(expr: Expr) -> Effect:
    """Returns the effect of the operation itself, leaving out its operands. A call's is not known here."""
    return OPCODES[expr.name].effect if type(expr) is Op else Effect.NONE


def accumulation(stmt: ir.Stmt) -> tuple[Expr, Expr] | None:
    """Returns the shadow and the term of a line that adds to a whole shadow."""
    match stmt:
        case ir.Assign(None, Op("accumulate", (shadow, term))):
            return shadow, term
    return None


def accumulating(shadow: Expr, term: Expr) -> ir.Stmt:
    """Returns the line that adds a term to a whole shadow."""
    return ir.Assign(None, Op("accumulate", (shadow, term)))
