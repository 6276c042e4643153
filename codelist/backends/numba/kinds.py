"""Infers what is known of the expressions in a kernel, whose lines are no longer those that were analysed."""

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Op, Ref, Var, children
from codelist.ir.opcodes import ARITHMETIC, ELEMENTWISE, NUMERIC_COMPARISONS
from codelist.ir.walk import walk

_UNARY_UFUNCS = """
    sqrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh
    arctanh abs absolute square sign
"""
_BINARY_UFUNCS = "arctan2 hypot power maximum minimum"
_BINARY_HELPERS = (
    helpers.scale,
    helpers.times,
    helpers.divide,
    helpers.ieee_power,
    helpers.slope_in_base,
    helpers.slope_in_exponent,
)
# The functions that act on each element, with the number of their operands.
_OPERAND_COUNTS = {
    **{Ref("numpy", name): 1 for name in _UNARY_UFUNCS.split()},
    **{Ref("numpy", name): 2 for name in _BINARY_UFUNCS.split()},
    **dict.fromkeys(_BINARY_HELPERS, 2),
}


def elementwise_operands(expr: Expr) -> tuple[Expr, ...]:
    """Returns the operands if an operation does to arrays what it does to each element, and else ()."""
    match expr:
        case Op(name, args) if name in ELEMENTWISE:
            return args
        case Call(Ref() as function, args, ()) if function in _OPERAND_COUNTS:
            return args if len(args) == _OPERAND_COUNTS[function] else ()  # Any more is `out`.
        case Call(helpers.spread, (operand, _)):
            return (operand,)
    return ()


def _parts_of(index: Expr) -> tuple[Expr, ...]:
    return index.args if isinstance(index, Op) and index.name == "tuple" else (index,)


def _is_slice(part: Expr) -> bool:
    return isinstance(part, Op) and part.name == "slice"


class Kinds:
    """Answers questions about the expressions of one kernel. Each `is_` test says no when in doubt."""

    def __init__(self, program: ir.Program, body: ir.Block) -> None:
        self.program = program
        self.arrays: set[Var] = set()  # Besides those that analysis knows.
        self.sums: set[Var] = set()  # Adjoints that are computed from what the reverse sweep never changes.
        self.made_floats: set[Var] = set()  # Integers that the kernel computes in floats.
        for stmt in walk(body):
            if isinstance(stmt, ir.Assign) and stmt.target and stmt.target.primal not in program.values:
                self.arrays.update([stmt.target] * self.is_array(stmt.value))

    def value(self, var: Var) -> kinds.Value:
        return kinds.Value(kinds.FLOAT) if var in self.made_floats else self.program.value_in_output(var)

    def is_array(self, expr: Expr) -> bool:
        """Tells whether an expression gives an array with one axis at least."""
        match expr:
            case Var():
                value = self.value(expr)
                return expr in self.arrays or (value.kinds == kinds.ARRAY and bool(value.rank))
            case Op("getitem", (base, index)):
                return self.is_array(base) and any(map(_is_slice, _parts_of(index)))
            case Call(Attr(base, "copy"), (), ()):
                return self.is_array(base)
            case Call(helpers.unbroadcast, (operand, _)):
                return self.is_array(operand)
            case Call(helpers.spread):
                return True
        return any(map(self.is_array, elementwise_operands(expr)))

    def is_floating(self, expr: Expr) -> bool:
        """Tells whether an expression gives floats or complex numbers.

        Arithmetic on truth values and small integers is not the same for arrays as for numbers.
        """
        match expr:
            case Const(value):
                return isinstance(value, float)
            case Var():
                known = self.value(expr)
                element = known.dtype if known.kinds == kinds.ARRAY else known.kinds
                return expr.is_derivative or element in (kinds.FLOAT, kinds.COMPLEX)
            case Op("getitem") | Call(Attr(_, "copy")):
                first = children(expr)[0]
                base = first.base if isinstance(first, Attr) and isinstance(expr, Call) else first
                return self.is_array(base) and self.is_floating(base)
            case Op(name) if name in NUMERIC_COMPARISONS:
                return False
            case Call(helpers.unbroadcast, (operand, _)):
                return self.is_floating(operand)
        return any(map(self.is_floating, elementwise_operands(expr)))

    def is_fusible(self, expr: Expr) -> bool:
        operands = elementwise_operands(expr)
        return self.is_array(expr) and any(map(self.is_floating, operands))

    def may_overlap(self, first: Expr, second: Expr) -> bool:
        return not self._storage(first).isdisjoint(self._storage(second))

    def _storage(self, expr: Expr) -> set[kinds.Site]:
        """Returns the sites that an expression may be a view of."""
        if isinstance(expr, Var | Ref):
            return kinds.reachable(self.program.value_in_output(expr).sites)
        if elementwise_operands(expr) or self._is_element(expr):
            return set()
        return {site for child in children(expr) for site in self._storage(child)}

    def _is_element(self, expr: Expr) -> bool:
        match expr:
            case Op("getitem", (Var() as base, index)) if self.value(base).is_array:
                parts = _parts_of(index)
                return self.value(base).rank == len(parts) and all(map(self._is_number, parts))
        return False

    def _is_number(self, expr: Expr) -> bool:
        if isinstance(expr, Op):
            return expr.name in ARITHMETIC and all(map(self._is_number, expr.args))
        return self.program.value(expr).is_scalar
