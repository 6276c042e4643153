"""Spells the output as Python runs it fastest.

    T3 = np.sum(T1)                T3 = T1.sum()
    for _ in range(2):      ->     for _ in (0, 1):
    _mirrored_numbers(bx, x)       _mirrored_array(x, bx)

No result changes.
"""

from dataclasses import replace

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    GENERATED,
    HELPERS,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    Verbatim,
    map_children,
    op,
)
from codelist.ir.opcodes import (
    FOUR_OPERATIONS,
    RATIONAL,
)
from codelist.ir.walk import (
    all_subexpressions,
    assigned_in,
    map_blocks,
    map_expressions,
    targets,
    walk,
)
from codelist.transform.generated import QUIET, Generated


def tuned(program: ir.Program, functions: list[Generated]) -> list[Generated]:
    """Tunes the first function and the others, which are its callees.

    One that is called only with warnings off need not turn them off again.
    """
    by_name = {function.name: function for function in functions}
    done: dict[Ref, Generated] = {}
    pending = [functions[0].name]
    while pending:
        if (name := pending.pop()) in by_name and name not in done:
            tuner = _Tuner(program, by_name[name])
            done[name] = _tuned(tuner, is_quiet=False)
            pending += tuner.called_aloud
    return [done.get(each.name) or _tuned(_Tuner(program, each), is_quiet=True) for each in functions]


def _tuned(tuner: "_Tuner", *, is_quiet: bool) -> Generated:
    program, function = tuner.program, tuner.function
    made = (stmt for stmt in walk(function.body) if isinstance(stmt, ir.Assign) and _makes_array(stmt.value))
    arrays = {
        var for stmt in made for var in targets(stmt) if program.value_in_output(var).kinds == kinds.ARRAY
    }
    parts = all_subexpressions(walk(function.body))
    # Perhaps read lazily.
    captured = {var for part in parts if isinstance(part, Verbatim) for var in part.args}
    temporaries = frozenset(var for var in arrays - captured if var.is_derivative or not var.name)
    lines = frozenset(var for var in assigned_in(function.body) - temporaries if var in function.lines)
    return replace(
        function, body=tuner.block(function.body, is_quiet=is_quiet), lines=lines, temporaries=temporaries
    )


def _makes_array(value: Expr) -> bool:
    return isinstance(value, Call) or (isinstance(value, Op) and value.name != "getitem")


class _Tuner:
    """Rewrites the lines of one function. `is_quiet` says that NumPy's warnings are off where they stand."""

    def __init__(self, program: ir.Program, function: Generated) -> None:
        self.program, self.function = program, function
        self.called_aloud: list[Ref] = []
        self.floats = _certain_floats(program, function)

    def block(self, block: ir.Block, *, is_quiet: bool) -> ir.Block:
        lines: list[ir.Stmt] = []
        for stmt in block:
            silences = isinstance(stmt, ir.With) and self._silences(stmt.context, lines)
            stmt = map_blocks(stmt, lambda inner: self.block(inner, is_quiet=is_quiet or silences))  # noqa: B023
            if isinstance(stmt, ir.With) and silences and is_quiet:
                lines += stmt.body
            elif isinstance(stmt, ir.For) and (items := _few_items(stmt.iterable)):
                lines.append(replace(stmt, iterable=Const(items)))
            elif checked := self._stored_into(stmt):
                is_whole = op("ne", Attr(Attr(checked, "dtype"), "kind"), Const("f"))
                lines.append(ir.If(is_whole, (stmt,), where=stmt.where))
            else:
                lines.append(map_expressions(stmt, lambda expr: self._expression(expr, is_quiet=is_quiet)))
        return tuple(lines)

    def _silences(self, context: Expr, earlier: list[ir.Stmt]) -> bool:
        """Tells whether the context of a `with` turns NumPy's warnings off."""
        last = earlier[-1] if earlier else None
        return (last.value if isinstance(last, ir.Assign) and last.target == context else context) == QUIET

    def _stored_into(self, stmt: ir.Stmt) -> Expr | None:
        """Returns the array that a line checks for room, if any. An array of floats always has room."""
        match stmt:
            case ir.Assign(None, Call(helpers.require_room, (array, *_))) if self._is_array(array):
                return array
        return None

    def _is_array(self, operand: Expr) -> bool:
        return self.program.value_in_output(operand).kinds == kinds.ARRAY

    def _expression(self, expr: Expr, *, is_quiet: bool) -> Expr:
        expr = map_children(expr, lambda child: self._expression(child, is_quiet=is_quiet))
        match expr:
            case Ref(module) if module == GENERATED and not is_quiet:
                self.called_aloud.append(expr)
            case Op(name, (Const(), other) | (other, Const())) if name in FOUR_OPERATIONS and self._is_float(
                other
            ):
                return map_children(expr, _as_float)  # The interpreter has a fast path for two floats.
            case Call(Ref("numpy", "sum" | "mean" | "max" | "min" as name), (Var() as array,)) if (
                self._is_array(array)
            ):
                return Call(Attr(array, name), (), expr.keywords)
            case Call(Ref(module) as helper, args) if module == HELPERS:
                return self._helper(helper, args, is_quiet=is_quiet) or expr
        return expr

    def _is_float(self, operand: Expr) -> bool:
        if isinstance(operand, Op):
            return operand.name in FOUR_OPERATIONS and any(map(self._is_float, operand.args))
        # An adjoint starts from a float, whereas a tangent may be a fraction.
        is_adjoint = isinstance(operand, Var) and operand.is_adjoint
        return operand in self.floats or (is_adjoint and self.program.value_in_output(operand).is_numeric)

    def _helper(self, helper: Ref, args: tuple[Expr, ...], *, is_quiet: bool) -> Expr | None:
        """Returns a call of a quicker helper that does the same here, or None if there is none."""
        match helper, args:
            case helpers.cells | helpers.input_cells | helpers.zeros, (array,) if self._is_array(array):
                return helpers.zero_array(array)
            case helpers.mirrored | helpers.mirrored_numbers, (shadow, array) if self._is_array(array):
                return helpers.mirrored_array(array, shadow)
            case helpers.times, _ if is_quiet:
                return helpers.scale(*args)
        return None


def _few_items(iterable: Expr) -> tuple[int, ...]:
    """Returns the items of a short constant range, which costs more to make than a few passes of a loop."""
    match iterable:
        case Call(Ref("builtins", "reversed"), (inner,)):
            return _few_items(inner)[::-1]
        case Call(Ref("builtins", "range"), (Const(int(count)),)) if count <= 4:
            return tuple(range(count))
    return ()


def _as_float(operand: Expr) -> Expr:
    is_exact = isinstance(operand, Const) and type(operand.value) is int and abs(operand.value) < 2**53
    return Const(float(operand.value)) if isinstance(operand, Const) and is_exact else operand


def _certain_floats(program: ir.Program, function: Generated) -> set[Expr]:
    """Returns the variables that always hold a float.

    The kinds do not say so, since they take a quotient for a float, though it may be a fraction.
    """
    lines = [stmt for stmt in walk(function.body) if targets(stmt)]
    floats: set[Expr] = {var for stmt in lines for var in targets(stmt) if var not in function.parameters}

    def gives_float(stmt: ir.Stmt, target: Var) -> bool:
        value = program.value(target)
        if not value.only(kinds.FLOAT) or value.origins == kinds.NUMPY:
            return value.only(kinds.FLOAT)
        match getattr(stmt, "value", None):
            case Op(name, operands) if name in RATIONAL:
                return any(each in floats or type(getattr(each, "value", None)) is float for each in operands)
            case Call(Ref("math")) | Const(float()):
                return True
        return getattr(stmt, "value", None) in floats

    count = None
    while count != len(floats):
        count = len(floats)
        for stmt in lines:
            floats.difference_update([var for var in targets(stmt) if not gives_float(stmt, var)])
    return floats
