"""Moves the sweeps of a function into a kernel, spelled as Numba can compile them.

    def vjp(seed, x, n):                       def vjp(seed, x, n):
        _require_scalar_kind(x, ...)               _require_scalar_kind(x, ...)
        boundary                                   y, bx = vjp_kernel(n, x, seed)
        ...                             ->         return y, bx
        for _ in reversed(range(n)):
            ...                                @_kernel
        return y, bx                           def vjp_kernel(n, x, seed):
                                                   ...
                                                   for _ in range(n - 1, -1, -1):
                                                       ...
                                                   return y, bx

The checks of the arguments and the shaping of the results stay in Python. `_adapted` runs this package's
other passes on the kernel.
"""

import ast
import inspect
from collections.abc import Container
from dataclasses import replace
from itertools import takewhile

from codelist.backends.numba.draws import Draws
from codelist.backends.numba.float_products import with_products_in_floats
from codelist.backends.numba.fusion import fused
from codelist.backends.numba.kinds import Kinds
from codelist.backends.numba.known_functions import (
    is_compilable,
    is_from_numpy_or_python,
    library_name,
    resolved,
)
from codelist.backends.numba.late_shadows import without_needless_shadows
from codelist.backends.numba.origins import Origins
from codelist.backends.numba.stencils import with_vector_loops
from codelist.backends.numba.tapes import with_recomputation, with_tapes_in_blocks
from codelist.backends.numba.true_arithmetic import bound_to_their_lines, with_true_arithmetic
from codelist.backends.numba.twins import compiled_twin
from codelist.emit.syntax_trees import Syntax
from codelist.errors import refusal
from codelist.frontend.lower.block_writer import is_fixed
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.effects import accumulation
from codelist.ir.expressions import (
    CELL_VALUE,
    FALSE,
    FREE_NAME,
    GENERATED,
    HELPERS,
    NONE,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    Verbatim,
    builtin,
    children,
    fresh,
    map_children,
    op,
    substitute,
    variables,
)
from codelist.ir.position import Problem
from codelist.ir.spelling import spelled_block
from codelist.ir.walk import assigned_in, map_expressions, reads, rewrite, walk
from codelist.transform.generated import Generated
from codelist.transform.optimise.algebra import fold

_WAY_OUT = "use the python back end, or rewrite the line with numbers, arrays and loops"
_REDUCTIONS = {
    "sum": helpers.sum_along,
    "mean": helpers.mean_along,
    "max": helpers.max_along,
    "amax": helpers.max_along,
    "min": helpers.min_along,
    "amin": helpers.min_along,
}
_ELLIPSIS = Const(...)
_UNCOMPILABLE = {ir.Try: "'try'", ir.With: "'with'", ir.Import: "an import", ir.Delete: "'del'"}


def compile_with_numba(function: Generated, program: ir.Program) -> list[Generated]:
    """Splits a function into a wrapper that stays in Python and a kernel, and returns both.

    `function` takes in its arguments, reaches a Boundary, runs the sweeps, and returns.
    """
    start = next(k for k, stmt in enumerate(function.body) if isinstance(stmt, ir.Boundary))
    before, (*sweeps, last) = function.body[:start], function.body[start + 1 :]
    assert isinstance(last, ir.Jump) and last.value
    outputs = tuple(var for var in dict.fromkeys(variables(last.value)) if var in assigned_in(sweeps))
    outside = {*function.parameters, *assigned_in(before)}
    lines = (*sweeps, ir.Jump("return", op("tuple", *outputs)))
    body, held, draws = _adapted(lines, program, function.scalars, outside)
    inputs = list(dict.fromkeys(var for stmt in walk(body) for var in reads(stmt) if var in outside))
    kernel = _kernel(function, (*inputs, *held.values()), body, helpers.kernel)
    call = draws.around(Call(kernel.name, (*inputs, *held)))
    run = ir.Unpack(outputs, call) if outputs else ir.Assign(None, call)
    return [replace(function, body=(*before, run, last)), kernel]


def compile_whole(function: Generated, program: ir.Program) -> tuple[ir.Block, Generated, list[Expr], Draws]:
    """Returns a function's opening checks, a kernel that does all the rest, its arguments and its draws."""
    checks = tuple(takewhile(_is_check, function.body))
    body, held, draws = _adapted(function.body[len(checks) :], program, function.scalars, function.parameters)
    kernel = _kernel(function, (*function.parameters, *held.values()), body, helpers.threaded_kernel)
    return checks, kernel, [*function.parameters, *held], draws


def _is_check(stmt: ir.Stmt) -> bool:
    callee = getattr(getattr(stmt, "value", None), "function", None)
    return isinstance(callee, Ref) and callee in helpers.CHECKS


def _kernel(function: Generated, parameters: tuple[Var, ...], body: ir.Block, decorator: Ref) -> Generated:
    return replace(
        function,
        name=function.part_named("kernel"),
        parameters=parameters,
        body=body,
        decorators=(decorator,),
        cites_lines=True,
        allows_walrus=False,  # Numba cannot type it.
    )


def _adapted(
    body: ir.Block, program: ir.Program, scalars: Container[Var], inputs: Container[Var]
) -> tuple[ir.Block, dict[Expr, Var], Draws]:
    """Returns the lines as a kernel's body, the parameters for what is read before it, and its draws."""
    body, adapter = rewrite(body, _without_errstate), _Adapter(program)
    body = _without_source_lookups(body)
    kinds = Kinds(program, body)
    _require_fixed_globals(body, kinds)
    body = without_needless_shadows(body, kinds)
    body = with_recomputation(
        body, kinds, bound_to_their_lines(body, Origins(program, body, inputs, _is_global))
    )
    body = rewrite(body, lambda stmt: [_with_any_reshape(stmt, kinds)])
    body, kinds.made_floats = with_products_in_floats(body, Origins(program, body, inputs, _is_global))
    body = with_vector_loops(with_tapes_in_blocks(body, kinds), program, scalars)
    body = with_true_arithmetic(body, Origins(program, body, inputs, _is_global))
    body = fused(body, kinds, adapter.function_of)
    body = rewrite(spelled_block(body), adapter.statement)
    if adapter.problems:
        raise refusal(*adapter.problems.values())
    return body, adapter.globals, adapter.draws


def _require_fixed_globals(body: ir.Block, kinds: Kinds) -> None:
    """Refuses a line that rebinds a global.

    A kernel is handed the values of globals, so it can change an array among them, but rebind none.
    """
    updates = (stmt for stmt in walk(body) if isinstance(stmt, ir.Update))
    changed_in_place = {stmt.target for stmt in updates if stmt.target and kinds.is_array(stmt.target)}
    for stmt in walk(body):
        match stmt:
            case ir.Store(Ref() | Attr() as place, value) if value not in changed_in_place:
                if _is_global(place):
                    message = "Numba cannot compile an assignment to a global"
                    raise refusal(Problem(message, _WAY_OUT, stmt.where))


def _without_source_lookups(body: ir.Block) -> ir.Block:
    """Looks up the source of an `@njit` function where its defaults are read, since no kernel can hold it."""
    assignments = (stmt for stmt in walk(body) if isinstance(stmt, ir.Assign))
    lookups = {
        stmt.target: stmt.value for stmt in assignments if stmt.target and _is_source_lookup(stmt.value)
    }

    def change(stmt: ir.Stmt) -> list[ir.Stmt]:
        if isinstance(stmt, ir.Assign) and stmt.target in lookups:
            return []
        return [map_expressions(stmt, lambda expr: substitute(expr, lookups))]

    return rewrite(body, change) if lookups else body


def _without_errstate(stmt: ir.Stmt) -> ir.Block:
    """Replaces a `with np.errstate(...)` by its body, since compiled code never warns."""
    if isinstance(stmt, ir.With) and getattr(stmt.context, "function", None) == Ref("numpy", "errstate"):
        return stmt.body
    return (stmt,)


def _with_any_reshape(stmt: ir.Stmt, kinds: Kinds) -> ir.Stmt:
    """Makes a line reshape by a helper that may copy, where nothing is written through the result.

    Numba itself reshapes no transpose or slice.
    """

    def change(expr: Expr) -> Expr:
        match expr := map_children(expr, change):
            case Call(Ref("numpy", "reshape"), (array, *shape), ()) | Call(
                Attr(array, "reshape"), [*shape], ()
            ):
                return helpers.reshaped(array, shape[0] if len(shape) == 1 else op("tuple", *shape))
        return expr

    if not isinstance(stmt, ir.Assign):
        return stmt
    target = stmt.target and kinds.value(stmt.target)
    is_only_read = target and target.sites and not target.is_written
    return (
        map_expressions(stmt, change)
        if is_only_read or stmt.target in kinds.sums or accumulation(stmt)
        else stmt
    )


class _Adapter:
    """Rewrites what Numba spells differently, and notes what it cannot compile."""

    def __init__(self, program: ir.Program) -> None:
        self.program, self.draws = program, Draws(program)
        self.problems: dict[object, Problem] = {}
        self.globals: dict[Expr, Var] = {}  # Numba would freeze them, so they are passed in.
        self._stmt = ir.Stmt()

    def _refuse(self, what: str, way_out: str = _WAY_OUT) -> None:
        where = self._stmt.where
        self.problems.setdefault(
            (where.file, where.line), Problem(f"Numba cannot compile {what}", way_out, where)
        )

    def statement(self, stmt: ir.Stmt) -> list[ir.Stmt]:
        self._stmt = next((each for each in walk((stmt,)) if each.where.line), stmt)
        if type(stmt) in _UNCOMPILABLE:
            self._refuse(_UNCOMPILABLE[type(stmt)])
        if isinstance(stmt, ir.Raise) and isinstance(stmt.exception, Call):
            return [replace(stmt, exception=self._exception(stmt.exception), cause=None)]
        return [map_expressions(stmt, self._expression)]

    def function_of(self, parameters: list[Var], formula: Expr) -> Expr:
        """Returns a lambda for a formula that calls only NumPy and the helpers."""
        callees: dict[Ref, int] = {}

        def path_of(ref: Ref) -> list[str]:
            return [f"{FREE_NAME}{callees.setdefault(self._callee(ref), len(callees))}"]

        body = Syntax(lambda var: var.name, path_of).tree(formula)
        names = ast.arguments([], [ast.arg(var.name) for var in parameters], None, [], [], None, [])
        return Verbatim(ast.Lambda(names, body), tuple(callees))

    def _exception(self, call: Call) -> Expr:
        """Returns the call that makes an exception, with the user's line for each computed argument.

        Numba needs the class to be a global, and cannot format a message.
        """
        return Call(
            call.function,
            tuple(
                each if isinstance(each, Const) else Const(self._stmt.where.statement) for each in call.args
            ),
        )

    def _expression(self, expr: Expr) -> Expr:
        match expr:
            case Call(Ref("builtins", "reversed"), (Call(Ref("builtins", "range"), (*start, stop)),)) if (
                len(start) < 2
            ):
                ends = (
                    fold(op("sub", self._expression(end), Const(1))) for end in (stop, *(start or [Const(0)]))
                )
                return builtin("range", *ends, Const(-1))
            case Op("matmul", args) | Call(Ref("numpy", "matmul"), (_, _) as args, ()):
                return helpers.compiled_matmul(*map(self._expression, args))
            case Call(Ref("numpy", "array"), (source,), ()):
                return helpers.compiled_array(self._expression(source))
            case Call(helpers.number_type | helpers.truth_type as finder, (source,)):
                name = source.name.rpartition(".")[2] if isinstance(source, Var | Ref | Attr) else "item"
                return self.globals.setdefault(
                    expr, fresh(f"{name}_{'type' if finder == helpers.number_type else 'truth'}")
                )
            case Call(Ref()) if drawn := self.draws.respelled(expr, self._stmt.where):
                return replace(drawn, args=tuple(map(self._expression, drawn.args)))
            case Call(Ref("numpy", "median"), (values,), ()) if not self.program.is_jitted(self._stmt.where):
                return helpers.compiled_median(self._expression(values))
            case Call() if reduction := _along_an_axis(expr):
                return self._expression(reduction)
            case Call(Ref() as callee, args, keywords):
                named = tuple(
                    (name, self._expression(value))
                    for name, value in keywords
                    if not _is_default(callee, name, value)
                )
                return Call(self._callee(callee), tuple(map(self._expression, args)), named)
            case Call(Attr(base, name), args, keywords):
                named = tuple((keyword, self._expression(value)) for keyword, value in keywords)
                return Call(Attr(self._expression(base), name), tuple(map(self._expression, args)), named)
            case Attr(cell, name) if name == CELL_VALUE:
                return op("getitem", self._expression(cell), op("tuple"))
            case Op("tuple", parts):  # Beside other indices, an ellipsis stands for any number of axes.
                return op("tuple", *(part if part == _ELLIPSIS else self._expression(part) for part in parts))
            case Const() if expr == _ELLIPSIS:
                return op("slice", NONE, NONE, NONE)
            case Ref() | Attr() | Op("getitem", (Attr(_, "__defaults__" | "__kwdefaults__"), _)) if (
                _is_global(expr)
            ):
                return self.globals.setdefault(
                    expr, fresh(expr.name.rpartition(".")[2] if isinstance(expr, Ref) else "")
                )
            case Op("dict") | Verbatim(
                ast.DictComp() | ast.SetComp() | ast.Set() | ast.GeneratorExp() | ast.ClassDef()
            ):
                self._refuse("dicts, sets, generators and classes")
        return map_children(expr, self._expression)

    def _callee(self, callee: Ref) -> Ref:
        """Returns what the kernel calls in the place of a function, and notes if Numba lacks it."""
        if callee.module == HELPERS:
            if twin := compiled_twin(callee):
                return twin
            self._refuse("the derivative of this line")
        elif callee.module == GENERATED:
            self._refuse("a recursive or very large call")
        elif not is_compilable(callee):
            self._refuse(f"a call of {callee.name}")
        elif is_from_numpy_or_python(callee) and not self.program.is_jitted(self._stmt.where):
            if not library_name(callee):
                way_out = "call it outside the function and pass the result in, or use the python back end"
                self._refuse(f"{callee.name} so that it gives the same results as in Python", way_out)
        return callee


def _along_an_axis(call: Call) -> Expr | None:
    """Respells a reduction along an axis as a call of a helper. Returns None for any other call.

    Numba has no `keepdims`, and an axis only for sums.
    """
    match call.function:
        case Ref("numpy", name):
            args = call.args
        case Attr(base, name):
            args = (base, *call.args)
        case _:
            return None
    given: dict[str | None, Expr] = {"axis": NONE, "keepdims": FALSE}
    given.update([*zip(("a", "axis", "dtype"), args), *call.keywords])
    axis, keepdims = given["axis"], given["keepdims"]
    if name not in _REDUCTIONS or len(given) != 3 or not isinstance(keepdims, Const):
        return None
    if not isinstance(axis, Const | Var) or axis == NONE:
        return None
    reduced = _REDUCTIONS[name](given["a"], axis)
    return reduced if keepdims.value else helpers.without_axis(reduced, axis)


def _is_default(callee: Ref, keyword: str | None, value: Expr) -> bool:
    """Tells whether an `axis` or `keepdims` argument only repeats the default, and so can be left out.

    Numba lacks these keywords, even at their defaults. To `np.sort`, say, no axis means something else.
    """
    if (keyword, value) != ("axis", NONE):
        return (keyword, value) == ("keepdims", FALSE)
    try:
        return inspect.signature(resolved(callee)).parameters["axis"].default is None
    except (ValueError, TypeError, KeyError):
        return False


def _is_source_lookup(expr: Expr) -> bool:
    """Tells whether an expression finds the Python function behind a global that is compiled."""
    match expr:
        case Call(Ref("builtins", "getattr"), (owner, Const("__wrapped__"), _)):
            return _is_global(owner)
    return False


def _is_global(expr: Expr) -> bool:
    """Tells whether this is a global of the user's, or a part of one that can be read before the kernel."""
    if isinstance(expr, Ref):
        return not is_fixed(expr.module) and expr.module != "operator"
    if _is_source_lookup(expr):
        return True
    return isinstance(expr, Attr | Op) and _is_global(children(expr)[0]) and not variables(expr)
