"""Gives a kernel's integers, truth values and rounding the meaning that they have in the user's code.

    k = a + 100                  k = _operate(operator.add, (a, 100), (a_type, int), 'm.py:3')
    n = int(y)            ->     n = int(_fitting(y, 'm.py:4'))
    z = round(y, 2)              z = _round(y, 2, float, 'm.py:5')

An operation stays as it is only where Numba is known to agree: on floats, and on integers of 64 bits that
cannot overflow. Any other goes through a helper, which costs nothing if its operands turn out to be floats.
Lines of the user's own `@njit` functions mean what Numba makes of them, and are left alone.
"""

from dataclasses import replace

from codelist.backends.numba.known_functions import UNLIKE_ON, as_operator, library_name
from codelist.backends.numba.origins import (
    INT,
    NUMPY_ANY,
    NUMPY_BOOL,
    NUMPY_INT,
    Mixture,
    Origin,
    Origins,
    is_float,
    is_numpys,
    is_pythons,
    mixed,
)
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Const, Expr, Op, Ref, Var, children, map_children, op
from codelist.ir.walk import map_expressions, rewrite, targets, walk

# For each operation whose result on integers depends on their type: the function in `operator`.
_OPERATORS = {
    **{name: name for name in "add sub mul floordiv mod pow lshift rshift xor neg invert".split()},
    "bitand": "and_",
    "bitor": "or_",
}
_UFUNCS = "add subtract multiply floor_divide mod remainder power left_shift right_shift negative square"
_FUNCTIONS = {"builtins.abs", *(f"numpy.{name}" for name in _UFUNCS.split())}
_TO_INTEGER = {"builtins.int", "builtins.round", "math.floor", "math.ceil", "math.trunc"}
_RING = ("add", "sub", "mul")
_LARGEST_SMALL, _LARGEST_FACTOR = 2**32, 2**16


def with_true_arithmetic(body: ir.Block, origins: Origins) -> ir.Block:
    """Returns the lines with a helper for each operation that Numba is not known to get right."""
    is_jitted = origins.program.is_jitted
    return rewrite(body, lambda stmt: [stmt if is_jitted(stmt.where) else _Line(stmt, origins).rewritten()])


def bound_to_their_lines(body: ir.Block, origins: Origins) -> set[Var]:
    """Returns the variables whose formulas would change meaning if moved into or out of `@njit` code."""
    if not origins.program.jitted:
        return set()
    lines = (stmt for stmt in walk(body) if isinstance(stmt, ir.Assign))
    return {var for stmt in lines for var in targets(stmt) if _Line(stmt, origins).changes(stmt.value)}


class _Line:
    """Rewrites the operations of one line."""

    def __init__(self, stmt: ir.Stmt, origins: Origins) -> None:
        self.stmt, self.origins = stmt, origins
        self.line = Const(str(stmt.where))

    def rewritten(self) -> ir.Stmt:
        stmt, program = self.stmt, self.origins.program
        if not stmt.where.line:
            return stmt
        match stmt:
            case ir.Update(target, name, Var() as place, value) if program.value(place).is_scalar:
                if self._may_differ(operation := op(name, place, value), may_wrap=False):
                    return ir.Assign(target or place, self._expression(operation), where=stmt.where)
            case ir.Update(None, name, Op("getitem", (items, Var() | Const())) as place, value):
                is_in_list = program.value(items).only(kinds.LIST)  # An array converts what it stores.
                if is_in_list and self._may_differ(operation := op(name, place, value), may_wrap=False):
                    return ir.Store(place, self._expression(operation), where=stmt.where)
        return map_expressions(stmt, self._expression)

    def changes(self, expr: Expr) -> bool:
        return self._expression(expr) != expr

    def _expression(self, expr: Expr, *, may_wrap: bool = False) -> Expr:
        """Rewrites an expression. With `may_wrap`, only the lowest 64 bits of its value matter."""
        match expr := as_operator(expr):
            case Op("getitem", (base, index)):  # An index that overflows is out of range in Python too.
                return op("getitem", self._expression(base), self._expression(index, may_wrap=True))
            case Op(name, operands):
                passes_on = _keeps_low_bits(expr) or (may_wrap and name in (*_RING, "tuple", "xor", "lshift"))
                changed = Op(name, tuple(self._expression(each, may_wrap=passes_on) for each in operands))
                if self._may_differ(expr, may_wrap=may_wrap):
                    return self._operation(Ref("operator", _OPERATORS[name]), operands, changed.args)
                return changed
            case Call(Ref()):
                return self._call(expr)
            case Call(Attr(_, "item")):
                return helpers.compiled_widened(map_children(expr, self._expression))
        return map_children(expr, self._expression)

    def _call(self, call: Call) -> Expr:
        name, changed = library_name(call.function), map_children(call, self._expression)
        assert isinstance(changed, Call)
        arguments = (*changed.args, *(value for _, value in changed.keywords))
        if name == "builtins.round" and len(arguments) == 2 and call.args:
            return helpers.compiled_round(*arguments, _spelled(self.origins.of(call.args[0])), self.line)
        if name in UNLIKE_ON and call.args and not is_float(self.origins.of(call.args[0])):
            checked = helpers.compiled_none_of(changed.args[0], Const(UNLIKE_ON[name]))
            return replace(changed, args=(checked, *changed.args[1:]))
        if call.keywords or not call.args:
            return changed
        if name in _TO_INTEGER and len(arguments) == 1:
            return replace(changed, args=(helpers.compiled_fitting(arguments[0], self.line),))
        if name == "builtins.sum" and not _is_wide_or_float(self.origins.of(call)):
            return self._operation(Ref("operator", "pos"), (call,), (changed,))
        if name in _FUNCTIONS and len(arguments) == (
            1 if name.endswith(("abs", "negative", "square")) else 2
        ):
            if not _is_wide_or_float(mixed(*map(self.origins.of, call.args))):
                return self._operation(call.function, call.args, arguments)
        return changed

    def _operation(self, function: Expr, written: tuple[Expr, ...], operands: tuple[Expr, ...]) -> Expr:
        origins = (_spelled(self.origins.of(each)) for each in written)
        return helpers.compiled_operate(function, op("tuple", *operands), op("tuple", *origins), self.line)

    def _may_differ(self, expr: Op, *, may_wrap: bool) -> bool:
        """Tells whether Numba may give an operator another result than Python does."""
        if expr.name not in _OPERATORS or any(map(self._is_sequence, expr.args)):
            return False
        origins = [self.origins.of(each) for each in expr.args]
        if any(map(is_float, origins)):
            return False
        result, last = mixed(*origins), expr.args[-1]
        if expr.name == "invert":  # An input that is Python's may be a bool.
            return not (result <= {frozenset({NUMPY_INT})} or result == {frozenset({NUMPY_BOOL})})
        if expr.name in ("bitand", "bitor", "xor") and all(map(_is_truth, result)):
            return False
        if not _is_wide_or_float(result) or any(_is_huge(each) for each in expr.args):
            return True
        if expr.name == "rshift":
            return not (isinstance(last, Const) and last.value < 64)
        if all(map(is_numpys, result)) or (may_wrap and expr.name in (*_RING, "lshift")):
            return False
        if expr.name in ("add", "sub"):  # Small steps would take years to leave 64 bits.
            return not any(self._is_small(each, set()) for each in expr.args)
        return expr.name in ("mul", "pow", "lshift") and not self._is_small(expr, set())

    def _is_sequence(self, expr: Expr) -> bool:
        is_display = isinstance(expr, Op) and expr.name in ("list", "tuple")
        return is_display or self.origins.program.value(expr).only(kinds.SEQUENCE | kinds.TEXT)

    def _is_small(self, expr: Expr, seen: set[Var]) -> bool:
        """Tells whether an integer is about as large as a length or a loop's counter, at most."""
        match expr:
            case Const(int(number)):
                return abs(number) <= _LARGEST_SMALL
            case Var() if expr not in seen and (sources := self.origins.assigned.get(expr)):
                return all(self._is_small(each, seen | {expr}) for each in sources)
            case Call(Ref("builtins", "len" | "range")) | Attr(_, "shape" | "size" | "ndim"):
                return True
            case Op("lt" | "le" | "gt" | "ge" | "eq" | "ne" | "not"):
                return True
            case Op("star" | "getitem" | "floordiv" | "neg", (first, *_)) | Op("mod", (_, first)):
                return self._is_small(first, seen)
            case Call(Ref("builtins", "reversed"), (first,)):
                return self._is_small(first, seen)
            case Op("mul", (Const(int(factor)), other) | (other, Const(int(factor)))):
                return abs(factor) <= _LARGEST_FACTOR and self._is_small(other, seen)
            case Op("pow", (Const(-1 | 1), _)):
                return True
            case Op("add" | "sub", operands):
                return all(self._is_small(each, seen) for each in operands)
        return False


def _keeps_low_bits(expr: Op) -> bool:
    """Tells whether an operation is a mask, or the remainder by a power of two."""
    match expr:
        case Op("bitand", (_, Const(int(mask))) | (Const(int(mask)), _)):
            return 0 <= mask < 2**63
        case Op("mod", (_, Const(int(divisor)))):
            return 0 < divisor < 2**63 and divisor.bit_count() == 1
    return False


def _is_huge(expr: Expr) -> bool:
    return isinstance(expr, Const) and isinstance(expr.value, int) and expr.value >= 2**63


def _is_truth(mixture: Mixture) -> bool:
    return all(
        each == NUMPY_BOOL or getattr(each, "function", None) == helpers.truth_type for each in mixture
    )


def _is_wide_or_float(origin: Origin) -> bool:
    """Tells whether a result is a float, or else one of Python's integers or NumPy's of 64 bits."""

    def is_wide(mixture: Mixture) -> bool:
        others = mixture - {INT, NUMPY_INT}
        return is_pythons(mixture) or (others != mixture and _is_truth(others))

    return is_float(origin) or all(map(is_wide, origin))


def _spelled(origin: Origin) -> Expr:
    """Returns an origin in the form that the helpers take, in an order that is the same in every run."""

    def together(parts: list[Expr]) -> Expr:
        return parts[0] if len(parts) == 1 else op("tuple", *sorted(parts, key=_sort_key))

    alternatives = [
        together([NUMPY_INT if each == NUMPY_ANY else each for each in mixture]) for mixture in origin
    ]
    is_one_mixture = len(alternatives) == 1 and isinstance(alternatives[0], Op) and alternatives[0].args
    return op("tuple", *alternatives) if is_one_mixture else together(alternatives)


def _sort_key(expr: Expr) -> tuple[str, ...]:
    own = getattr(expr, "name", "") or getattr(expr, "spelling", "")
    return (own, *(part for child in children(expr) for part in _sort_key(child)))
