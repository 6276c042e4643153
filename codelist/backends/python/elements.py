"""Runs loops over the elements of arrays on Python floats rather than on NumPy's slower scalars.

    def jvp(direction, x):              def jvp(direction, x):
        ...                                 return _on_floats(jvp_sweeps, (direction, x))
        for i in range(T1):      ->
            T2 = x[i]                   def jvp_sweeps(elements, power, direction, x):
                                            ...
                                            x_at = elements(x)
                                            for i in range(T1):
                                                T2 = x_at[i]

Their arithmetic differs only where Python raises and NumPy gives an infinity or a NaN, once roots are taken
by `math.pow`. So a function without effects or handlers is tried on floats, and run again as it is if any of
that happens.
"""

from dataclasses import replace

from codelist.emit.names import LETTERS
from codelist.frontend.lower.block_writer import is_fixed
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    GENERATED,
    HELPERS,
    Attr,
    Call,
    Expr,
    Op,
    Ref,
    Var,
    Verbatim,
    fresh,
    map_children,
    op,
)
from codelist.ir.walk import (
    all_statements,
    all_subexpressions,
    assigned_in,
    blocks,
    map_blocks,
    map_expressions,
    rewrite,
    targets,
    walk,
)
from codelist.rules.model import Elementwise
from codelist.rules.registry import rules_named
from codelist.transform.generated import Generated
from codelist.transform.truths import tells_bools_apart

_PLAIN = kinds.REAL | kinds.ARRAY | kinds.SEQUENCE | kinds.NOTHING | kinds.RANGE | kinds.SLICE
_BUILTINS = frozenset("abs enumerate float int len list max min range reversed slice sum tuple zip".split())
_METHODS = frozenset("append pop copy sum mean max min dot reshape ravel flatten".split())
_ARRAY_FUNCTIONS = frozenset("array asarray copy dot errstate full mean shape sum".split()) | {
    f"{name}{suffix}" for name in ("empty", "ones", "zeros") for suffix in ("", "_like")
}


def on_python_floats(program: ir.Program, functions: list[Generated]) -> list[Generated]:
    """Makes the first function try its sweeps on floats. The others are its callees.

    They come back as they are if there is nothing to gain.
    """
    main, *callees = functions
    elements, power = fresh("elements"), fresh("power")
    start = next(k for k, stmt in enumerate(main.body) if isinstance(stmt, ir.Boundary))
    checks = [stmt for stmt in main.body[:start] if isinstance(stmt, ir.Assign) and not stmt.target]
    views = _Views(program, elements)
    body, _ = views.block(tuple(stmt for stmt in main.body if stmt not in checks), set(main.parameters))
    if not views.count or not _may_run_twice(program):
        return functions
    body = rewrite(body, lambda stmt: [_with_real_roots(program, stmt, power)])
    name = Ref(GENERATED, f"{main.name.name}_sweeps#")
    constants = [ref for ref in _globals(program) if program.value(ref).origins != kinds.PYTHON]
    given = [op("tuple", *main.parameters), *([op("tuple", *constants)] if constants else [])]
    trying = (*checks, ir.Jump("return", helpers.on_floats(name, *given)))
    sweeps = replace(main, name=name, parameters=(elements, power, *main.parameters), body=body)
    return [replace(main, body=trying), sweeps, *callees]


def _globals(program: ir.Program) -> list[Ref]:
    """Returns the user's globals that the program reads, if they hold plain numbers or containers."""
    parts = all_subexpressions(all_statements(program))
    refs = (part for part in parts if isinstance(part, Ref) and not is_fixed(part.module))
    return [ref for ref in dict.fromkeys(refs) if program.value(ref).only(_PLAIN)]


def _may_run_twice(program: ir.Program) -> bool:
    """Tells whether a run on floats gives the same result, and can be given up half way unnoticed."""
    for stmt in all_statements(program):
        if isinstance(stmt, ir.Try | ir.Import | ir.Refuse) or getattr(stmt, "suppresses", False):
            return False
        if isinstance(stmt, ir.Update) and _is_root(program, op(stmt.operator, stmt.place, stmt.value)):
            return False
        if isinstance(stmt, ir.Touch) and (stmt.anything_outside or any(site.path for site in stmt.sites)):
            return False
    callees = [stmt for key, each in program.functions.items() if key for stmt in walk(each.body)]
    if any(_is_root(program, part) for part in all_subexpressions(callees)) or tells_bools_apart(program):
        return False
    result = program.value(program.functions[0].result)
    is_plain = result.only(kinds.REAL | kinds.ARRAY | kinds.TUPLE)
    parts = all_subexpressions(all_statements(program))
    return is_plain and all(_is_indifferent(program, part) for part in parts)


def _is_root(program: ir.Program, part: Expr) -> bool:
    """Tells whether an expression is a power that Python would make complex for a negative base."""
    if not isinstance(part, Op) or part.name != "pow":
        return False
    base, exponent = map(program.value, part.args)
    return not (exponent.only(kinds.INT) or base.is_array or exponent.is_array)


def _is_of_floats(program: ir.Program, power: Op) -> bool:
    values = [program.value(operand) for operand in power.args]
    return all(each.only(kinds.REAL) for each in values) and any(each.only(kinds.FLOAT) for each in values)


def _with_real_roots(program: ir.Program, stmt: ir.Stmt, power: Var) -> ir.Stmt:
    """Makes a line take its roots by calling `power`, unless it computes a derivative.

    A derivative has a complex power only after the function has had one.
    """

    def real(expr: Expr) -> Expr:
        if isinstance(expr, Op) and _is_root(program, expr) and _is_of_floats(program, expr):
            return Call(power, expr.args)
        return map_children(expr, real)

    return stmt if any(var.is_derivative for var in targets(stmt)) else map_expressions(stmt, real)


def _is_indifferent(program: ir.Program, part: Expr) -> bool:
    """Tells whether an expression has no effect, and treats a Python float as it does NumPy's."""
    match part:
        case Call(Attr(base, name)):
            return name in _METHODS and not program.value(base).may_be(kinds.SCALAR | kinds.OBJECT)
        case Call(Ref(module, name), _, keywords):
            return _is_indifferent_function(module, name, part) and "dtype" not in dict(keywords)
        case Call() | Verbatim():
            return False
        case Attr(base):
            return not program.value(base).may_be(kinds.SCALAR | kinds.OBJECT)
        case Op("pow") if _is_root(program, part):
            return _is_of_floats(program, part)
        case Op("eq" | "ne", operands):  # NumPy's scalar is compared with each item of a list.
            first, second = map(program.value, operands)
            pairs = (first, second), (second, first)
            return not any(one.may_be(kinds.FLOAT) and other.may_be(kinds.SEQUENCE) for one, other in pairs)
        case Var() | Ref():
            return not program.value(part).may_be_complex or program.value(part).may_be(
                kinds.SEQUENCE | kinds.OBJECT
            )
    return True


def _is_indifferent_function(module: str, name: str, call: Call) -> bool:
    if module == "numpy":
        rules = rules_named(f"numpy.{name}")
        is_ufunc = (
            any(isinstance(rule, Elementwise) and rule.dtype == "float" for rule in rules) and len(rules) == 1
        )
        has_dtype = name not in ("dot", "full") and len(call.args) > 1
        return (
            is_ufunc
            or name in ("abs", "absolute", "maximum", "minimum")
            or (name in _ARRAY_FUNCTIONS and not has_dtype)
        )
    return module in ("math", HELPERS) or (
        module == "builtins" and (name in _BUILTINS or name.endswith("Error"))
    )


class _Views:
    """Reads and writes elements through a view that is taken once, before the loop."""

    def __init__(self, program: ir.Program, elements: Var) -> None:
        self.program, self.elements, self.count = program, elements, 0

    def block(self, block: ir.Block, bound: set[Var]) -> tuple[ir.Block, set[Var]]:
        """Rewrites the loops of a block, and also returns the variables that it is certain to assign.

        `bound` are the variables that are certain to have a value where it starts.
        """
        lines: list[ir.Stmt] = []
        added: set[Var] = set()
        for stmt in block:
            if isinstance(stmt, ir.For | ir.While):
                stmt = self._loop(stmt, bound, lines)
            stmt, new = self._inside(stmt, bound) if blocks(stmt) else (stmt, set(targets(stmt)) - bound)
            lines.append(stmt)
            bound |= new
            added |= new
        bound -= added
        return tuple(lines), added

    def _inside(self, stmt: ir.Stmt, bound: set[Var]) -> tuple[ir.Stmt, set[Var]]:
        own, added = set(targets(stmt)) - bound, []

        def change(block: ir.Block) -> ir.Block:
            block, new = self.block(block, bound)
            added.append(new | own)
            return block

        bound |= own
        stmt = map_blocks(stmt, change)
        bound -= own
        return stmt, set.intersection(*added) if isinstance(stmt, ir.If | ir.With) else set()

    def _loop(self, loop: ir.Stmt, bound: set[Var], before: list[ir.Stmt]) -> ir.Stmt:
        """Returns the loop with its elements reached through views, and appends those views to `before`."""
        changing, views = assigned_in((loop,)), dict[Var, Var]()

        def through_view(expr: Expr) -> Expr:
            expr = map_children(expr, through_view)
            match expr:
                case Op("getitem", (Var() as array, index)) if (
                    array in bound and array not in changing and self._is_element(array, index)
                ):
                    name = f"{LETTERS[array.role]}{array.name}_at" if array.name else ""
                    return op("getitem", views.setdefault(array, fresh(name or "at")), index)
            return expr

        (loop,) = rewrite((loop,), lambda stmt: [map_expressions(stmt, through_view)])
        before += [ir.Assign(view, Call(self.elements, (array,)), pure=True) for array, view in views.items()]
        self.count += len(views)
        return loop

    def _is_element(self, array: Var, index: Expr) -> bool:
        value = self.program.value_in_output(array)
        parts = index.args if isinstance(index, Op) and index.name == "tuple" else (index,)
        return value.is_array and value.rank == len(parts) and all(map(self._is_whole, parts))

    def _is_whole(self, index: Expr) -> bool:
        if isinstance(index, Op):
            return index.name in ("add", "sub") and all(map(self._is_whole, index.args))
        value = self.program.value(index)
        return value.only(kinds.REAL) and not value.only(kinds.BOOL)
