"""Makes Iri's bound the gradient of one more argument, the tally, which has an element for each source line.

    Before              After
    def f(x):           def f(tally, x):
        T7 = x * x          ...  # The same for each operand, giving T3 and T6.
        return T7           T7 = x * x  # rule op.mul, on T3, T6
                            error_2 = _operation_error(T7, 1, 'm.py:3', T3, T6)
                            T8 = tally[0]
                            T9 = 0.0  # rule rounding, on T8, error_2
                            T10 = T7  # rule rounding, on T7, T9
                            return T10

Each rounding is followed by a copy of its result. In the reverse sweep that copy passes its adjoint on, and
adds |adjoint| times the rounding's own error to the adjoint of the tally.
"""

from dataclasses import replace

from codelist.analysis.variants.for_rounding import Rounded
from codelist.analysis.variants.varying import fits_every_float
from codelist.dataflow.activity import base_of, stored_by
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    RESULT,
    WHERE,
    ZERO,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    fresh,
    map_children,
    op,
    substitute,
)
from codelist.ir.position import Position
from codelist.ir.values import Site, Value
from codelist.ir.walk import expressions, map_targets, placed, rewrite, targets
from codelist.rules.formulas import formula
from codelist.rules.model import Elementwise, Linear
from codelist.rules.registry import rules_named

SourceLine = tuple[str, int, str]  # File, number and text.

_COPY = Linear(
    "rounding",
    "value, tally, error",
    adjoints={"value": "seed", "tally": "weighted_error(seed, error)"},
    raw=("value", "tally"),
)
# The same in two steps, which leaves less code for a scalar.
_ERROR = Linear("rounding", "tally, error", adjoints={"tally": "weighted_error(seed, error)"}, raw=("tally",))
_PERTURBED = Elementwise("rounding", "value, change", partials={"value": "1", "change": "1"})
_WORDS = ("operands", "first", "on_magnitudes", "on_indicators")


def add_tally(program: ir.Program) -> list[SourceLine]:
    """Makes the tally each function's first parameter, and returns the line that each element stands for."""
    lines: dict[SourceLine, int] = {}
    site = Site(kinds.ARRAY, varied=True)
    program.active_sites.add(site)
    for key, function in program.functions.items():
        tally = fresh("tally")
        program.values[tally] = Value(kinds.ARRAY, sites=frozenset({site}), rank=1, dtype=kinds.FLOAT)
        program.active.add(tally)
        body = rewrite(function.body, _Marker(program, tally, lines).statement)
        program.functions[key] = replace(function, parameters=(tally, *function.parameters), body=body)
    return list(lines)


class _Marker:
    """Follows each rounding in one function with the lines that charge it to the tally."""

    def __init__(self, program: ir.Program, tally: Var, lines: dict[SourceLine, int]) -> None:
        self.program, self.tally, self.lines = program, tally, lines

    def statement(self, stmt: ir.Stmt) -> ir.Block:
        match stmt:
            case ir.Invoke():
                return (replace(stmt, arguments=(self.tally, *stmt.arguments)),)
            case ir.Primitive():
                before, stmt = self._converted_operands(stmt)
                return placed(
                    [*before, *(self._rounded(stmt) if isinstance(stmt, Rounded) else [stmt])], stmt
                )
            case ir.Write():
                return placed(self._stored(stmt), stmt)
        return (stmt,)

    def _marked(
        self, target: Var, source: Expr, error: Expr, where: Position, *, may_alias: bool
    ) -> ir.Block:
        """Returns the lines for `target = source`, where the source is out by `error`.

        An alias has no error, and must share its shadow.
        """
        program = self.program
        is_scalar = program.value(source).is_scalar
        storage = frozenset() if is_scalar else frozenset({Site(kinds.ARRAY)})
        bound = fresh("error")
        program.values[bound] = Value(kinds.FLOAT | (0 if is_scalar else kinds.ARRAY), sites=storage)
        slot = program.new_variable(Value(kinds.FLOAT, varied=True), active=True)
        position = self.lines.setdefault((where.file, where.line, where.text.strip()), len(self.lines))
        copy = ir.Assign(target, source, pure=True)
        load = ir.Load(ir.Assign(slot, op("getitem", self.tally, Const(position)), pure=True))
        counted = (("tally", slot), ("error", bound))
        marked: ir.Block = (load, ir.Primitive(copy, _COPY, (("value", source), *counted)))
        if is_scalar:
            change = program.new_variable(program.value(slot), active=True)
            marked = (
                load,
                ir.Primitive(ir.Assign(change, ZERO, pure=True), _ERROR, counted),
                ir.Primitive(copy, _PERTURBED, (("value", source), ("change", change))),
            )
        elif may_alias:
            rounds = program.new_variable(Value(kinds.BOOL))
            marked = (ir.Assign(rounds, Call(Ref("numpy", "any"), (bound,))), ir.If(rounds, marked, (copy,)))
        return (ir.Assign(bound, error), *marked)

    def _rounded(self, stmt: Rounded) -> ir.Block:
        (target,) = targets(stmt)
        result = self.program.value(target)
        if not (result.kinds | result.dtype) & (kinds.FLOAT | kinds.COMPLEX):
            return (stmt,)
        raw = self.program.new_variable(result, active=True)
        may_alias = isinstance(stmt.rule, Linear) and stmt.rule.view
        marked = self._marked(target, raw, _error_of(stmt, raw), stmt.where, may_alias=may_alias)
        return (map_targets(stmt, lambda _: raw), *marked)

    def _stored(self, stmt: ir.Write) -> ir.Block:
        """Charges a store with its rounding, since the array may be of a narrower type than the value."""
        value = stored_by(stmt)
        if value not in self.program.active:
            return (stmt,)
        assert isinstance(stmt.primal, ir.Store)
        stored = self.program.new_variable(self.program.value(value), active=True)
        error = helpers.storage_error(value, base_of(stmt)[0])
        marked = self._marked(stored, value, error, stmt.where, may_alias=True)
        return (*marked, replace(stmt, primal=replace(stmt.primal, value=stored)))

    def _converted_operands(self, stmt: ir.Primitive) -> tuple[list[ir.Stmt], ir.Primitive]:
        """Charges a Python float with the rounding that it undergoes to meet a float32.

        Only the derivative sees the marked operand.
        """
        rule, arguments, before = stmt.rule, dict(stmt.arguments), list[ir.Stmt]()
        if not isinstance(rule, Elementwise) or not _may_convert_operands(rule):
            return [], stmt
        for name, operand in stmt.arguments:
            value = self.program.value(operand)
            others = [other for key, other in stmt.arguments if key != name and self._may_be_numpy(other)]
            is_python_float = value.may_be(kinds.FLOAT) and value.origins & kinds.PYTHON
            if not others or not is_python_float or fits_every_float(value) or name in rule.indices:
                continue
            if name not in rule.partials:  # The rule was chosen for a constant exponent.
                stmt = replace(stmt, rule=rules_named(rule.name)[-1])
            marked = arguments[name] = self.program.new_variable(replace(value, constant=None), active=True)
            error = helpers.operand_error(operand, *others)
            before += self._marked(marked, operand, error, stmt.where, may_alias=False)
        return before, replace(stmt, arguments=tuple(arguments.items()))

    def _may_be_numpy(self, operand: Expr) -> bool:
        value = self.program.value(operand)
        return value.may_be(kinds.ARRAY) or bool(value.origins & kinds.NUMPY)


def _may_convert_operands(rule: Elementwise) -> bool:
    """Tells whether NumPy carries out the operation if one of its operands is NumPy's."""
    return rule.library in ("op", "operator", "numpy") or rule.name == "builtins.pow"


def _error_of(stmt: Rounded, result: Var) -> Expr:
    """Returns the expression for an operation's own rounding error, from its model."""
    rule, arguments = stmt.rule, dict(stmt.arguments)
    assert isinstance(rule, Elementwise | Linear)
    carrying = [*rule.adjoints, "start"] if isinstance(rule, Linear) else arguments
    operands = [value for name, value in stmt.arguments if name in carrying]
    (call,) = expressions(stmt)

    def on(function: Ref, expr: Expr) -> Expr:
        # An equal constant may be the axis.
        if any(expr is each or (expr == each and not isinstance(each, Const)) for each in operands):
            return function(expr)
        return map_children(expr, lambda child: on(function, child))

    words = (
        op("tuple", *operands),
        operands[0],
        on(helpers.magnitudes_of, call),
        on(helpers.indicators_of, call),
    )
    names = {Var(name): value for name, value in (*arguments.items(), *zip(_WORDS, words))}
    model = formula(stmt.model, (*arguments, *_WORDS))
    return _without_stars(substitute(model, names | {RESULT: result, WHERE: Const(str(stmt.where))}))


def _without_stars(call: Expr) -> Expr:
    """Rewrites `f(a, *(b, c))` as `f(a, b, c)`."""
    match call:
        case Call(args=(*leading, Op("star", (Op("tuple", rest),)))):
            return replace(call, args=(*leading, *rest))
    return call
