"""Turns each array expression into one loop, together with the temporaries that only it reads.

    T4 = T1 * x
    T5 = T4.shape        ->     T5 = _joint_shape((T1, x), ())
    T6 = np.sum(T4)             T6 = _compiled_summed(lambda a, b: a * b, (T1, x), ())

The loop is a helper that takes a function of single elements.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from codelist.backends.numba.kinds import Kinds, elementwise_operands
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.effects import accumulation, effect_of
from codelist.ir.expressions import (
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    map_children,
    op,
    subexpressions,
    variables,
)
from codelist.ir.opcodes import (
    CONDITIONAL,
    FOUR_OPERATIONS,
    Effect,
)
from codelist.ir.spelling import spelled
from codelist.ir.walk import (
    all_subexpressions,
    blocks,
    expressions,
    map_blocks,
    map_expressions,
    reads,
    rewrite,
    targets,
    walk,
)

Lambda = Callable[[list[Var], Expr], Expr]  # Spells a function of these parameters.
_OLD = Var("old")
_MOST_NODES = 60
_FARTHEST = 50  # Lines that an array is moved past.
_PURE_HELPERS = {helpers.cells, helpers.zeros, helpers.joint_shape, helpers.unbroadcast, helpers.own}


def fused(body: ir.Block, kinds: Kinds, spell: Lambda) -> ir.Block:
    return rewrite(_Merging(body, kinds).block(body), _Loops(kinds, spell).statement)


class _Element:
    """Splits an array expression into a formula for one element, and what that is applied to."""

    def __init__(self, expr: Expr, kinds: Kinds) -> None:
        self.kinds = kinds
        self.operands: dict[Expr, Var] = {}
        self.shapes: dict[Expr, None] = {}
        self.formula = self._formula(expr)

    def _formula(self, expr: Expr) -> Expr:
        if isinstance(expr, Const):
            return expr
        if not self.kinds.is_fusible(expr):
            count = len(self.operands)
            return self.operands.setdefault(expr, Var(chr(ord("a") + count % 26) + "_" * (count // 26)))
        if isinstance(expr, Call) and expr.function == helpers.spread:
            self.shapes[expr.args[1]] = None
            return self._formula(expr.args[0])
        assert isinstance(expr, Op | Call)
        return replace(expr, args=tuple(map(self._formula, expr.args)))

    def arguments(self) -> tuple[Expr, Expr]:
        return op("tuple", *self.operands), op("tuple", *self.shapes)


class _Merging:
    """Moves an array that is read once into the line that reads it. Its shape is found without it."""

    def __init__(self, body: ir.Block, kinds: Kinds) -> None:
        self.kinds = kinds
        self.assignments = Counter(var for stmt in walk(body) for var in targets(stmt))
        self.uses = Counter(var for stmt in walk(body) for var in reads(stmt))

    def block(self, block: ir.Block) -> ir.Block:
        pending, done = [map_blocks(stmt, self.block) for stmt in block], list[ir.Stmt]()
        while pending:
            stmt = pending.pop(0)
            if not self._merge(stmt, pending):
                done.append(stmt)
        return tuple(done)

    def _merge(self, stmt: ir.Stmt, later: list[ir.Stmt]) -> bool:
        """Tries to move a line's array into the later line that reads it, and tells whether it did."""
        if not isinstance(stmt, ir.Assign) or not stmt.target or self.assignments[stmt.target] != 1:
            return False
        var, value = stmt.target, stmt.value
        if not self.kinds.is_fusible(value) or len(subexpressions(spelled(value))) > _MOST_NODES:
            return False
        element, needed = _Element(value, self.kinds), set(variables(value))
        if not all(map(self._is_quiet, element.operands)):
            return False
        shape, seen, elements = Attr(var, "shape"), 0, 0
        reached = 0
        for each in later[:_FARTHEST]:
            reached += 1
            if blocks(each):
                return False
            parts = all_subexpressions([each])
            seen += parts.count(var)
            elements += parts.count(var) - parts.count(shape)
            if parts.count(var) > parts.count(shape) and not self._takes_in(each, var):
                return False
            if seen == self.uses[var]:
                break
            leaves_alone = self._changes_nothing(each) or (var in self.kinds.sums and accumulation(each))
            if not leaves_alone or needed.intersection(targets(each)):
                return False
        if seen != self.uses[var] or elements != 1 or var in needed:
            return False
        joint = helpers.joint_shape(*element.arguments())

        def change(expr: Expr) -> Expr:
            return joint if expr == shape else value if expr == var else map_children(expr, change)

        self.uses.subtract(read for each in (stmt, *later[:reached]) for read in reads(each))
        later[:reached] = [map_expressions(each, change) for each in later[:reached]]
        self.uses.update(read for each in later[:reached] for read in reads(each))
        return True

    def _takes_in(self, stmt: ir.Stmt, var: Var) -> bool:
        """Tells whether a line evaluates the variable once, before it has any effect, and only to read it."""
        if isinstance(stmt, ir.Store | ir.Update) and var in variables(stmt.place):
            return False
        parts = accumulation(stmt) or expressions(stmt)
        return isinstance(stmt, ir.Assign | ir.Store | ir.Update) and all(map(self._is_quiet, parts))

    def _changes_nothing(self, stmt: ir.Stmt) -> bool:
        return isinstance(stmt, ir.Assign) and self._is_quiet(stmt.value)

    def _is_quiet(self, expr: Expr) -> bool:
        """Tells whether an expression has no effect, and evaluates all of its parts."""
        match expr:
            case Var() | Const() | Ref():
                return True
            case Attr(base):
                return self._is_quiet(base)
            case Op(name, args):
                is_plain = name not in CONDITIONAL and effect_of(expr) is Effect.NONE
                return is_plain and all(map(self._is_quiet, args))
            case Call(function, args, ()):
                is_pure = elementwise_operands(expr) or _summed_operand(expr)
                is_helper = isinstance(function, Ref) and function in _PURE_HELPERS
                return bool(is_pure or is_helper) and all(map(self._is_quiet, (function, *args)))
        return False


def _summed_operand(expr: Expr) -> Expr | None:
    match expr:
        case Call(Ref("numpy", "sum"), (operand,), ()) | Call(Attr(operand, "sum"), (), ()):
            return operand
    return None


class _Loops:
    """Replaces array expressions and stores by calls of the helpers that loop over their elements."""

    def __init__(self, kinds: Kinds, spell: Lambda) -> None:
        self.kinds, self.spell = kinds, spell

    def statement(self, stmt: ir.Stmt) -> list[ir.Stmt]:
        shadow, term = accumulation(stmt) or (None, None)
        if shadow and term and self.kinds.is_array(shadow):
            sign = "add"
            if isinstance(term, Op) and term.name == "neg":
                sign, term = "sub", term.args[0]
            is_reduced = isinstance(term, Call) and term.function == helpers.unbroadcast
            term = term.args[0] if isinstance(term, Call) and is_reduced else term
            loop = helpers.compiled_fold if is_reduced else helpers.compiled_update
            return [self._into(loop, shadow, sign, term, stmt)]
        match stmt:
            case ir.Update(target, name, place, value) if (
                name in FOUR_OPERATIONS and self._is_storage(place) and self.kinds.is_array(value)
            ):
                rebound = [ir.Assign(target, place, where=stmt.where)] if target and target != place else []
                return [self._into(helpers.compiled_update, place, name, value, stmt), *rebound]
            case ir.Store(place, value) if self._is_storage(place) and self.kinds.is_array(value):
                return [self._into(helpers.compiled_update, place, "", value, stmt)]
            case ir.Update(place=place, value=value) if self.kinds.may_overlap(place, value):
                # Numba would read elements that it has already changed, as in `a += a.T`.
                stmt = replace(stmt, value=helpers.snapshot(value))
        return [map_expressions(stmt, self._expression)]

    def _is_storage(self, place: Expr) -> bool:
        """Tells whether a place is an array of floats or a view of one. An index array would give a copy."""
        if not self.kinds.is_array(place) or not self.kinds.is_floating(place):
            return False
        match place:
            case Op("getitem", (_, index)):
                return self._is_basic(index)
        return isinstance(place, Var)

    def _is_basic(self, index: Expr) -> bool:
        match index:
            case Op("tuple" | "add" | "sub" | "neg", parts):
                return all(map(self._is_basic, parts))
            case Var():
                return self.kinds.value(index).is_scalar
        return isinstance(index, Const) or (isinstance(index, Op) and index.name == "slice")

    def _into(self, loop: Ref, place: Expr, operator: str, value: Expr, stmt: ir.Stmt) -> ir.Stmt:
        """Returns the line that combines `value` into `place` by `operator`, or stores it if that is ""."""
        element = _Element(value, self.kinds)
        formula = op(operator, _OLD, element.formula) if operator else element.formula
        function = self.spell([_OLD, *element.operands.values()], formula)
        arguments = map(self._expression, element.arguments())
        return ir.Assign(None, loop(function, place, *arguments), where=stmt.where)

    def _expression(self, expr: Expr) -> Expr:
        summed = _summed_operand(expr)
        if summed and self.kinds.is_fusible(summed) and self.kinds.is_floating(summed):
            return self._loop(helpers.compiled_summed, summed)
        match expr:
            case Call(Attr(Op("getitem") as view, "copy"), (), ()) if self.kinds.is_array(view):
                return self._loop(helpers.compiled_mapped, view)
        return (
            self._loop(helpers.compiled_mapped, expr)
            if self.kinds.is_fusible(expr)
            else map_children(expr, self._expression)
        )

    def _loop(self, loop: Ref, expr: Expr) -> Expr:
        element = _Element(expr, self.kinds)
        function = self.spell(list(element.operands.values()), element.formula)
        return loop(function, *map(self._expression, element.arguments()))
