"""Works out whether each number in a kernel is Python's or NumPy's in the user's code, and how wide it is.

Numba forgets both, and they decide what `a + b` or `~a` means for integers and truth values. The **origin**
of an expression is a set of alternatives, since a variable may be assigned in several places. Each is a
**mixture**: the set of the sources that arithmetic has mixed, which is empty for Python's bool. A source is a
type, or a call that finds an input's type before the kernel runs. A container has the origin of its items.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from functools import reduce

import numpy as np

from codelist.backends.numba.known_functions import as_operator, draws_array, library_name
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import HELPERS, Attr, Call, Const, Expr, Op, Ref, Var, op
from codelist.ir.opcodes import BINARY, COMPARISON, NUMERIC_COMPARISONS, UNARY
from codelist.ir.walk import walk
from codelist.rules.model import Elementwise
from codelist.rules.registry import rules_named

Mixture = frozenset[Expr]
Origin = frozenset[Mixture]

INT, FLOAT = Ref("builtins", "int"), Ref("builtins", "float")
NUMPY_INT, NUMPY_BOOL = Ref("numpy", "int64"), Ref("numpy", "bool_")
NUMPY_ANY = Ref("numpy", "generic")  # Only Numba's typing will tell which.
_MOST_ALTERNATIVES = 8


def _only(*sources: Expr) -> Origin:
    return frozenset({frozenset(sources)})


# Mixing with NumPy's bool, the lowest of its types, makes a number NumPy's and leaves its width alone.
_NUMPYS = _only(NUMPY_BOOL)
_NUMPY_FLOAT = _only(FLOAT, NUMPY_BOOL)
_UNKNOWN = _only(INT) | _only(NUMPY_ANY)
_BY_DTYPE = {"bool": _NUMPYS, "int": _only(NUMPY_INT), "float64": _NUMPY_FLOAT, "float": _NUMPY_FLOAT}
_PYTHON_TYPES = {"bool": _NUMPYS, "int": _only(NUMPY_INT), "float": _NUMPY_FLOAT, "complex": _NUMPY_FLOAT}
_GIVE_INT = "int len range ord floor ceil trunc gcd".split()
_GIVE_BOOL = "bool any all isinstance hasattr isnan isinf isfinite".split()
_WIDEN = "sum prod cumsum cumprod nansum nanprod trace".split()
_TYPED_BY = {
    "where": slice(1, 3),
    "full": slice(1, 2),
    "clip": slice(3),
    "append": slice(2),
    "arange": slice(3),
}


def is_numpys(mixture: Mixture) -> bool:
    """Tells whether an alternative is certain to be NumPy's."""
    return any(isinstance(source, Ref) and source.module == "numpy" for source in mixture)


def is_pythons(mixture: Mixture) -> bool:
    return mixture <= {INT, FLOAT}


def is_float(origin: Origin) -> bool:
    """Tells whether Numba makes a float of it, as it does of a variable that is one on any path."""
    return any(FLOAT in mixture for mixture in origin)


def _as_truth(mixture: Mixture) -> Mixture:
    """Returns the alternative for the outcome of a comparison."""
    if is_numpys(mixture):
        return frozenset({NUMPY_BOOL})
    return frozenset(helpers.truth_type(*source.args) for source in mixture if isinstance(source, Call))


def _as_float(origin: Origin) -> Origin:
    return frozenset(_as_truth(mixture) | {FLOAT} for mixture in origin)


def _simplified(mixture: Mixture) -> Mixture:
    if FLOAT in mixture:
        return _as_truth(mixture) | {FLOAT}
    if mixture == {INT, NUMPY_BOOL} or (NUMPY_INT in mixture and mixture <= {INT, NUMPY_BOOL, NUMPY_INT}):
        return frozenset({NUMPY_INT})
    return mixture


def _bounded(alternatives: Iterable[Mixture]) -> Origin:
    """Returns the alternatives, or if they are too many, their sources one by one, which are no wider."""
    origin = frozenset(map(_simplified, alternatives))
    if len(origin) <= _MOST_ALTERNATIVES:
        return origin
    common = frozenset.intersection(*origin)
    return frozenset(_simplified(common | {source}) for mixture in origin for source in mixture) | (
        origin & {common}
    )


def _is_item(expr: Expr) -> bool:
    return isinstance(expr, Op) and expr.name in ("getitem", "star")


def mixed(*origins: Origin) -> Origin:
    """Returns the origin of what arithmetic makes of operands with these origins."""
    return reduce(lambda left, right: _bounded(a | b for a in left for b in right), origins, _only())


class Origins:
    """Gives the origin of any expression in one kernel."""

    def __init__(
        self, program: ir.Program, body: ir.Block, inputs: Container[Var], is_global: Callable[[Expr], bool]
    ) -> None:
        self.program, self._inputs, self._is_global = program, inputs, is_global
        self.assigned: dict[Var, list[Expr]] = defaultdict(list)  # A `star` stands for any one item.
        self._boxed: set[Var] = set()  # Results of the user's own compiled code.
        self._unpacked: list[ir.Unpack] = []
        for stmt in walk(body):
            self._note(stmt)
        for stmt in self._unpacked:
            for position, var in enumerate(stmt.targets):
                self.assigned[var] += self._parts(stmt.value, position, set())
        self._items = {var for stmt in self._unpacked for var in stmt.targets}  # Taken from containers.
        self._items.update(var for var, values in self.assigned.items() if all(map(_is_item, values)))
        self._known: dict[Var, Origin] = {}
        self._open: list[Var] = []

    def of_other_lines(self, body: ir.Block) -> "Origins":
        """Returns the origins in a changed version of the kernel."""
        return Origins(self.program, body, self._inputs, self._is_global)

    def _note(self, stmt: ir.Stmt) -> None:
        match stmt:
            case ir.Assign(Var() as target, value):
                self.assigned[target].append(value)
                if self.program.is_jitted(stmt.where) and self.program.value(target).is_scalar:
                    self._boxed.add(target)
            case ir.Update(target, name, Var() as place, value) if not self.program.value(place).is_array:
                self.assigned[target or place].append(op(name, place, value))
            case ir.Update(Var() as target, _, place):
                self.assigned[target].append(place)
            case ir.For(target, iterable):
                self.assigned[target].append(op("star", iterable))
            case ir.Unpack(_, value) if not (isinstance(value, Op) and value.name in ("pop", "recall")):
                self._unpacked.append(stmt)  # A tape gives back what the same variables held before.
            case ir.Store(Op("getitem", (Var() as items, _)), value) if self._is_list(items):
                self.assigned[items].append(value)
            case ir.Update(_, name, Op("getitem", (Var() as items, _)), value) if self._is_list(items):
                self.assigned[items].append(op(name, items, value))
        match stmt:
            case ir.Assign(_, Call(Attr(Var() as items, "append" | "extend" | "insert"), (*_, value))):
                self.assigned[items].append(value)

    def _is_list(self, var: Var) -> bool:
        return self.program.value(var).only(kinds.LIST)

    def _parts(self, items: Expr, position: int, seen: set[Expr]) -> list[Expr]:
        """Returns what may stand at one position of a sequence."""
        match items:
            case Op("tuple", parts) if position < len(parts):
                return [parts[position]]
            case Op("star", (Call(Ref("builtins", "enumerate"), (inner, *_)),)):
                return [op("star", inner) if position else Const(0)]
            case Op("star", (Call(Ref("builtins", "zip"), parts),)) if position < len(parts):
                return [op("star", parts[position])]
            case Var() if items in self.assigned and items not in self._inputs and not self._is_list(items):
                sources = [] if items in seen else self.assigned[items]
                return [part for each in sources for part in self._parts(each, position, seen | {items})]
        return [op("getitem", items, Const(position)) if self._is_input_tuple(items) else items]

    def _is_input_tuple(self, expr: Expr) -> bool:
        is_input = (isinstance(expr, Var) and expr in self._inputs) or self._is_global(expr)
        return is_input and self.program.value(expr).only(kinds.TUPLE)

    def of(self, expr: Expr) -> Origin:
        """Returns the origin of an expression, having solved for the variables that it depends on."""
        self._evaluated(expr)
        has_grown = bool(self._open)
        while has_grown:
            has_grown = False
            for var in self._open:  # It gets longer as more variables are met.
                known, found = self._known[var], self._of_variable(var)
                self._known[var] = known | found
                has_grown = has_grown or not found <= known
            self._open.reverse()  # Operands were met after their results, and are better solved before.
        self._open.clear()
        return self._evaluated(expr) or _UNKNOWN

    def _of_variable(self, var: Var) -> Origin:
        value, origin = self.program.value_in_output(var), self._any_of(self.assigned.get(var, ()))
        if var in self._inputs and var not in self.program.values:  # A seed or a direction.
            return _only(FLOAT)
        if var in self._inputs:
            origin |= self._of_input(var)
        elif var not in self.assigned:
            origin = _UNKNOWN
        if var in self._boxed:
            return _only(FLOAT if is_float(origin) else INT)
        if value.is_array:
            origin = mixed(origin, _NUMPYS)
        if not value.is_numeric:
            return origin
        elements = value.kinds & kinds.SCALAR | (value.dtype if value.may_be(kinds.ARRAY) else 0)
        if var.is_derivative or var in self.program.active or not elements & (kinds.BOOL | kinds.INT):
            return _as_float(origin)
        if var in self._items and not elements & (kinds.FLOAT | kinds.COMPLEX):
            return frozenset(each for each in origin if FLOAT not in each)  # Those are its neighbours.
        return origin

    def _of_input(self, expr: Expr) -> Origin:
        value = self.program.value(expr)
        if value.is_scalar and value.origins == kinds.PYTHON:
            return _only(INT)
        if value.is_array and not value.dtype & (kinds.BOOL | kinds.INT):
            return _NUMPY_FLOAT
        return _only(helpers.number_type(expr), *[NUMPY_BOOL] * value.is_array)

    def _any_of(self, alternatives: Iterable[Expr]) -> Origin:
        return frozenset(mixture for each in alternatives for mixture in self._evaluated(each))

    def _mixed(self, operands: Iterable[Expr]) -> Origin:
        return mixed(*map(self._evaluated, operands))

    def _evaluated(self, expr: Expr) -> Origin:
        match expr := as_operator(expr):
            case Const(bool()):
                return _only()
            case Const(int()):
                return _only(INT)
            case Const(float() | complex()):
                return _only(FLOAT)
            case Const():
                return frozenset()
            case Var():
                if expr not in self._known:
                    self._known[expr] = frozenset()
                    self._open.append(expr)
                return self._known[expr]
            case Attr(_, "shape" | "size" | "ndim"):
                return _only(INT)
            case Op("getitem", (base, Const(int(position)))) if self._is_input_tuple(base):
                return self._of_input(expr)
            case Op("getitem", (Var() as base, Const(int(position)))) if position >= 0:
                return self._any_of(self._parts(base, position, set()))
            case Attr(base) if self._is_input_tuple(base):
                return self._of_input(expr)
            case Ref() | Attr() if self._is_global(expr):
                return self._of_input(expr)
            case Ref() | Attr(Ref()):  # A constant of a library, such as pi.
                return _only(FLOAT)
            case Attr(base) | Op("getitem" | "star", (base, *_)):
                return self._evaluated(base)
            case Op():
                return self._of_operation(expr)
            case Call():
                return self._of_call(expr)
        return _UNKNOWN

    def _of_operation(self, expr: Op) -> Origin:
        name, operands = expr.name, expr.args
        if name in NUMERIC_COMPARISONS:
            return frozenset(map(_as_truth, self._mixed(operands)))
        if name in COMPARISON or name == "not":
            return _only()
        if name in ("truediv", "float", "unless_zero"):
            return _as_float(self._mixed(operands))
        if name in ("bitand", "bitor", "xor"):
            return self._mixed(operands)
        if name in BINARY or name in UNARY:
            return frozenset(mixture or frozenset({INT}) for mixture in self._mixed(operands))
        return self._any_of(operands[1:] if name == "if" else operands)

    def _of_call(self, call: Call) -> Origin:
        if isinstance(call.function, Attr):
            return self._of_numpy(call.function.name, (call.function.base, *call.args), call)
        if isinstance(call.function, Ref) and call.function.module == HELPERS:
            first = self._any_of(call.args[:1])
            return _as_float(first) if call.function == helpers.as_float else first
        library, _, name = library_name(call.function).rpartition(".")
        if library in ("random", "numpy.random"):
            return _only(NUMPY_ANY if draws_array(call) else INT)
        if library.startswith("numpy"):
            return self._of_numpy(name, call.args, call)
        if name in _GIVE_INT or (name == "round" and len(call.args) + len(call.keywords) == 1):
            return _only(INT)
        if name in _GIVE_BOOL:
            return _only()
        if library in ("math", "cmath") or name in ("float", "complex"):
            return _only(FLOAT)
        if name in ("sum", "pow", "divmod"):
            return mixed(_only(INT), self._mixed(call.args))
        if name == "enumerate":
            return _only(INT) | self._any_of(call.args)
        return self._any_of(call.args[:1] if name == "round" else call.args)

    def _of_numpy(self, name: str, args: tuple[Expr, ...], call: Call) -> Origin:
        """Returns the origin of the result of a function of NumPy's, or of the method of that name."""
        dtypes = (call.function, *call.args, *(value for key, value in call.keywords if key == "dtype"))
        if stated := next(filter(None, map(self._of_dtype, dtypes)), None):
            return stated
        if name in ("item", "tolist"):
            return frozenset(
                frozenset({FLOAT if FLOAT in each else INT}) for each in self._evaluated(args[0])
            )
        if name in ("pop", "copy") and isinstance(call.function, Attr):  # A list has these too.
            return self._evaluated(args[0])
        if name in _WIDEN:
            return frozenset(
                frozenset({FLOAT, NUMPY_BOOL} if FLOAT in each else {NUMPY_INT})
                for each in self._any_of(args[:1])
            )
        rules = rules_named(f"numpy.{name}")
        if not rules or any(key == "dtype" for key, _ in call.keywords) or name == "astype":
            return _only(NUMPY_ANY)
        if rules[-1].shape == "dimensions" or name in ("size", "ndim"):
            return _only(INT)
        if rules[-1].dtype in _BY_DTYPE:
            return _BY_DTYPE[rules[-1].dtype]
        takes_all = isinstance(rules[-1], Elementwise) or isinstance(vars(np).get(name), np.ufunc)
        return mixed(_NUMPYS, self._mixed(args[_TYPED_BY.get(name, slice(None if takes_all else 1))]))

    def _of_dtype(self, expr: Expr) -> Origin | None:
        """Returns the origin that a `dtype` argument asks for, or None if this is not one."""
        if isinstance(expr, Attr) and expr.name == "dtype":
            return self._evaluated(expr.base)
        library, _, name = library_name(expr).rpartition(".")
        if library == "builtins":
            return _PYTHON_TYPES.get(name)
        found = vars(np).get(name) if library == "numpy" else None
        if not isinstance(found, type) or not issubclass(found, np.generic):
            return None
        if issubclass(found, np.inexact):
            return _NUMPY_FLOAT
        return _NUMPYS if found is np.bool_ else _only(Ref("numpy", np.dtype(found).name))
