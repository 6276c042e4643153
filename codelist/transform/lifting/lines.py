"""Lifts a code list: the lines stay the same, with each operation in the arithmetic of its operands.

    Before                    After
    if x > 0:                 if _bare(x) > 0:
        T1 = math.sin(x)          T1 = _sin(x, 'm.py:30')
        T2 = T1 * x               T2 = T1 * x

Active lines keep their numbers whole. Passive lines see no derivatives, so they may be any Python.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from codelist.analysis.core.frame import subject_of
from codelist.analysis.primitives.rule_calls import has_stars
from codelist.dataflow.activity import base_of, stored_by
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    NONE,
    WHERE,
    Attr,
    Call,
    Const,
    Expr,
    Op,
    Ref,
    Var,
    map_children,
    op,
    substitute,
    variables,
)
from codelist.ir.opcodes import IDENTITY_TESTS, MOVES, RATIONAL
from codelist.ir.values import Site, reachable
from codelist.ir.walk import (
    all_statements,
    expressions,
    map_blocks,
    map_expressions,
    placed,
    reads,
    targets,
)
from codelist.rules.model import Composite, Elementwise, Linear
from codelist.rules.registry import name_of, rules_named
from codelist.transform.ad.runtime_checks import letting_refusals_through
from codelist.transform.ad.terms import Terms
from codelist.transform.generated import Generated, generated, name_of_part, refusing
from codelist.transform.lifting.array_rules import definition_of, is_defined, works_on_objects
from codelist.transform.lifting.functions import LiftedFunctions, elementwise_rule
from codelist.transform.lifting.handlers import lines_under_handlers, tried_on_floats
from codelist.transform.lifting.lasting_effects import is_buffer, with_effects
from codelist.transform.lifting.liftable import (
    RuledCall,
    calls_helper,
    derived_from,
    given_value,
    has_rule_of,
    is_held_constant,
    ruled_calls,
)

# The rules of the operators that every number type has, which stay as they are written.
OPERATORS = frozenset(f"op.{opcode}" for opcode in RATIONAL | {"pos"})
_MOVES = MOVES | IDENTITY_TESTS
_SHAPE_ONLY = ("builtins.len", "numpy.shape", "numpy.ndim", "numpy.size")


def _may_be_a_number(program: ir.Program, operand: Expr) -> bool:
    """Tells whether what is indexed may be a scalar.

    NumPy's scalars can be indexed, as in `x[None]`, but lifted numbers cannot.
    """
    value = program.value(operand)
    return value.is_numeric and value.may_be(kinds.SCALAR)


def _stops_derivative(expr: Expr) -> bool:
    return is_held_constant(expr) or calls_helper(expr, helpers.stop_derivative)


def _is_conversion(stmt: ir.Stmt) -> bool:
    return any(calls_helper(expr, helpers.numeric) for expr in expressions(stmt))


def _passes_refusals_on(stmt: ir.Try | ir.With) -> bool:
    """Tells whether a statement has been kept off refusals already, as those with active lines have."""
    if isinstance(stmt, ir.Try):
        return any(each.exception == helpers.Refusal for each in stmt.handlers)
    match stmt.body:
        case (ir.Try(handlers=(ir.Handler(helpers.Refusal),)),):
            return True
    return False


class Lifting:
    """Lifts the functions of one program."""

    def __init__(
        self,
        program: ir.Program,
        elementary: LiftedFunctions,
        partials_of: Callable[[RuledCall], Ref],
        scope: str = "",
    ) -> None:
        """Studies the program.

        `scope` keeps its callees apart from those of another program in the same module.
        """
        self.program, self.elementary, self.partials_of, self.scope = program, elementary, partials_of, scope
        self.lines = all_statements(program)
        self.ruled = ruled_calls(program)
        self.holders = self._holders()
        self.constants = derived_from(program, _stops_derivative)
        self.held = derived_from(program, is_held_constant) - program.active if self.ruled else set()
        self.only_values = self._only_values()
        self.under_handlers = lines_under_handlers(program)

    def _holders(self) -> set[Site]:
        """Returns the arrays that hold objects, lifted numbers or not, and what holds those arrays."""
        made = [self.program.value(var).sites for stmt in self.lines for var in self._needing_room(stmt)]
        return reachable(site for sites in made for site in sites)

    def _only_values(self) -> set[Expr]:
        """Returns the results that a composite rule takes from the library only for their rounding."""
        # A result of unknown kind is also converted for its mark, which is no use of its own.
        lines = (stmt for stmt in self.lines if not _is_conversion(stmt))
        uses = Counter(var for stmt in lines for var in set(reads(stmt)))
        calls = (expressions(stmt)[0] for stmt in self.lines if has_rule_of(stmt, helpers.with_derivative))
        values = (call.args[0] for call in calls if isinstance(call, Call))
        return {value for value in values if isinstance(value, Var) and uses[value] == 1}

    def _needing_room(self, stmt: ir.Stmt) -> list[Var]:
        """Returns the target of a line that may make an array in which lifted numbers are stored."""
        line = stmt.primal if isinstance(stmt, ir.Primitive | ir.Load) else stmt
        if (
            not isinstance(line, ir.Assign)
            or not line.target
            or isinstance(line.value, Var | Const | Ref | Attr)
        ):
            return []
        inherited = self._storage_read_by(stmt)
        sites = reachable(self.program.value(line.target).sites)
        is_container = not self.program.value(line.target).is_numeric
        if any(site.path for site in sites) or (is_container and not sites.isdisjoint(inherited)):
            sites = {site for site in self.program.value(line.target).sites if not site.path} - inherited
        return [line.target] if any(map(is_buffer, sites)) else []

    def _made_unread(self, stmt: ir.Stmt) -> list[Var]:
        """Returns a target that may need such room, where analysis cannot tell what the line makes."""
        if not isinstance(stmt, ir.Assign) or not stmt.target or not isinstance(stmt.value, Call | Op):
            return []
        if isinstance(stmt.value, Op) and stmt.value.name in _MOVES:
            return []
        own = self.program.value(stmt.target).sites - self._storage_read_by(stmt)
        is_stored_in = any(site.opaque and not site.path and site.written and site.varied for site in own)
        return [stmt.target] if is_stored_in else []

    def _storage_read_by(self, stmt: ir.Stmt) -> set[Site]:
        return reachable(site for var in reads(stmt) for site in self.program.value(var).sites)

    def main_body(self, *, leaves_plain: bool) -> ir.Block:
        """Returns the lifted body of the target, with the handling of its lasting effects."""
        function = self.program.functions[0]
        body = with_effects(self.program, self.block(function.body), leaves_plain=leaves_plain)
        called = (expr for stmt in self.lines for expr in expressions(stmt))
        if any(calls_helper(expr, helpers.steps_to_settle, helpers.order_of_call) for expr in called):
            return (ir.Assign(None, helpers.note_order(*function.parameters)), *body)
        return body

    def callees(self) -> list[Generated]:
        found = []
        for key, function in self.program.functions.items():
            if key:
                body = (*self.block(function.body), ir.Jump("return", function.result))
                found.append(generated(self.program, key, self._name(key), function.parameters, body))
        return found

    def _name(self, key: int) -> Ref:
        name = name_of_part(self.program, key, "lifted")
        return replace(name, name=name.name + self.scope)

    def block(self, block: ir.Block) -> ir.Block:
        lines: list[ir.Stmt] = []
        for stmt, following in zip(block, (*block[1:], None)):
            effect = following if isinstance(following, ir.Touch) else None
            room = [ir.Assign(var, helpers.with_room(var)) for var in self._needing_room(stmt)]
            room = room or [ir.Assign(var, helpers.stand_in_for(var)) for var in self._made_unread(stmt)]
            lifted = self._statement(stmt, effect)
            if stmt in self.under_handlers:
                lifted = tried_on_floats(stmt, lifted, self._may_be_foreign)
            lines += placed([*lifted, *room], stmt)
        return tuple(lines)

    def _statement(self, stmt: ir.Stmt, effect: ir.Touch | None) -> list[ir.Stmt]:
        match stmt:
            case ir.Primitive():
                is_pure = has_rule_of(stmt, helpers.numeric, helpers.add_derivative)
                return [ir.Assign(targets(stmt)[0], self._operation(stmt), is_pure)]
            case ir.Write() if stored_by(stmt) in self.program.active:
                check = helpers.require_objects(base_of(stmt)[0], stored_by(stmt), Const(str(stmt.where)))
                return [ir.Assign(None, check), stmt.primal]
            case ir.Load(ir.Assign(target, Op(_, (base, index)))) if _may_be_a_number(self.program, base):
                return [ir.Assign(target, op("getitem", helpers.as_array(base), index))]
            case ir.Wrapper():
                return [stmt.primal]
            case ir.Invoke():
                return [ir.Assign(stmt.target, Call(self._name(stmt.callee), stmt.arguments))]
            case ir.Refuse():
                return [refusing(stmt)]
            case ir.Touch():
                return []
            case ir.Assign(Var() as target, Var()) if target in self.program.active:
                return [stmt]
            case ir.Assign(Var() as target) if target in self.ruled:
                return [replace(stmt, value=self._by_stated_rule(self.ruled[target], Const(str(stmt.where))))]
            case ir.Assign():
                # A rule's lines for the first derivative are not needed, and may be dropped.
                is_pure = stmt.pure or (stmt.target in self.held and not effect)
                changed = effect.sites if effect else frozenset()
                return [replace(stmt, value=self._passive(stmt, changed), pure=is_pure)]
            case ir.Store():
                is_array = isinstance(stmt.place, Op) and self.program.value(stmt.place.args[0]).is_array
                value = self._seen(stmt.value, is_deep=is_array)
                return [replace(stmt, place=self._place(stmt.place), value=value)]
            case ir.Update():
                is_number = self.program.value(stmt.place).is_scalar
                place = self._seen(stmt.place, is_deep=False) if is_number else self._place(stmt.place)
                return [replace(stmt, place=place, value=self._seen(stmt.value, is_deep=True))]
            case ir.Delete():
                return [replace(stmt, place=self._place(stmt.place))]
            case ir.Raise():
                return [map_expressions(stmt, lambda expr: self._seen(expr, is_deep=True))]
        lifted = map_blocks(stmt, self.block)
        if isinstance(lifted, ir.Try | ir.With) and not _passes_refusals_on(lifted):
            return letting_refusals_through(lifted)  # Here even a passive line may refuse.
        return [lifted]

    def _operation(self, stmt: ir.Primitive) -> Expr:
        rule, line = stmt.rule, Const(str(stmt.where))
        assert isinstance(rule, Elementwise | Linear) and isinstance(stmt.primal, ir.Assign)
        arguments = dict(stmt.arguments)
        if rule.is_for(helpers.with_derivative):
            return helpers.with_value(*arguments.values(), line)
        if value := given_value(stmt):  # It has all its derivatives already.
            return value
        if rule.is_for(helpers.numeric):
            return helpers.as_operand(arguments["value"])
        if isinstance(rule, Linear):
            return self._on_arrays(stmt, rule)
        if is_defined(rule):
            return self._by_definition(stmt, arguments)
        exponent = arguments.get("y")
        is_whole_power = rule.name == "op.pow" and isinstance(exponent, Const) and type(exponent.value) is int
        if rule.name == "op.truediv" and not self.program.value(targets(stmt)[0]).is_scalar:
            # The objects in an array would raise for a zero divisor, where NumPy does not.
            rule = elementwise_rule(name_of(np.divide), 2) or rule
        if rule.name in OPERATORS or is_whole_power:
            return stmt.primal.value
        return self.elementary.call(rule, tuple(arguments.values()), line)

    def _by_stated_rule(self, ruled: RuledCall, line: Expr) -> Expr:
        call, keywords = ruled.call, dict(ruled.call.keywords)
        places = tuple(
            position if position < len(call.args) else name if name in keywords else None
            for position, name in enumerate(ruled.arguments)
        )
        rule = helpers.StatedRule(call.function, self.partials_of(ruled), Const(places), line)
        return helpers.by_stated_rule(rule, *ruled.arguments.values())

    def _on_arrays(self, stmt: ir.Primitive, rule: Linear) -> Expr:
        line, arguments = Const(str(stmt.where)), dict(stmt.arguments)
        for name, argument in stmt.arguments:
            if name == "dtype" and argument != NONE:
                arguments[name] = helpers.object_dtype(self._seen(argument, is_deep=True), line)
            elif name not in rule.adjoints:
                arguments[name] = self._seen(argument, is_deep=True)
            elif is_defined(rule) or not (rule.view or name in rule.raw):
                arguments[name] = helpers.as_objects(argument)
            elif name not in rule.raw and not self.program.value(argument).is_array:
                arguments[name] = helpers.as_array(argument)
        if is_defined(rule):
            return self._by_definition(stmt, arguments)
        terms = Terms(self.program, stmt)
        if works_on_objects(rule):
            return terms.call_with(arguments)
        (operand,) = rule.adjoints
        call = terms.call_with(arguments | {operand: Const(...)})
        assert isinstance(call, Call)
        return Call(helpers.by_weights, (arguments[operand], call.function, *call.args), call.keywords)

    def _by_definition(self, stmt: ir.Primitive, arguments: dict[str, Expr]) -> Expr:
        line, names = Const(str(stmt.where)), {Var(name): each for name, each in arguments.items()}
        return substitute(self.elementary.in_definition(definition_of(stmt), line), {**names, WHERE: line})

    def _holds_objects(self, expr: Expr) -> bool:
        if not isinstance(expr, Var | Ref):
            return False
        if expr in self.ruled:
            return True
        value = self.program.value(expr)
        return value.is_varied or not self.holders.isdisjoint(value.sites)

    def _may_be_foreign(self, expr: Expr) -> bool:
        return self._holds_objects(expr) or expr in self.constants

    def _seen(self, expr: Expr, kept: frozenset[Site] = frozenset(), *, is_deep: bool) -> Expr:
        """Returns an operand as a passive line sees it, with plain values for lifted numbers.

        Storage in `kept` is changed or shared by the line, so is never copied.
        """
        if not self._holds_objects(expr):
            return map_children(expr, lambda child: self._seen(child, kept, is_deep=is_deep))
        value = self.program.value(expr)
        if is_deep and not value.is_scalar and kept.isdisjoint(reachable(value.sites)):
            return helpers.plain(expr)
        return helpers.bare(expr) if value.may_be(kinds.SCALAR) else expr

    def _place(self, place: Expr) -> Expr:
        if isinstance(place, Op) and place.name == "getitem":
            return op("getitem", place.args[0], self._seen(place.args[1], is_deep=True))
        return place

    def _passive(self, stmt: ir.Assign, changed: frozenset[Site]) -> Expr:
        """Returns what a passive line computes, rewritten to see no lifted numbers."""
        expr, line = stmt.value, Const(str(stmt.where))
        match expr:
            case Op(args=(inner,)) | Call(args=(inner,)) if _stops_derivative(expr):
                return self._seen(inner, is_deep=True)
            case Op() if expr.name in _MOVES:
                return self._seen(expr, is_deep=False)
            case Var() | Ref() | Attr():
                return self._seen(
                    expr, is_deep=isinstance(expr, Attr) and expr.name in ("dtype", "real", "imag")
                )
            case Call(helpers.numeric | helpers.numeric_or_sparse):
                return helpers.as_operand(expr.args[0])
        shared = self.program.value(stmt.target).sites if stmt.target else frozenset()
        seen = self._seen(expr, changed | {site for site in shared if site.written}, is_deep=True)
        if not isinstance(expr, Call) or not isinstance(seen, Call):
            return seen
        if calls_helper(expr, helpers.steps_to_settle):
            return helpers.steps_for_order(seen, line)
        name = name_of(subject_of(self.program.value(expr.function)))
        if name in _SHAPE_ONLY and all(self.program.value(each).is_array for each in expr.args):
            return expr
        if stmt.target in self.only_values and any(isinstance(r, Composite) for r in rules_named(name or "")):
            return replace(seen, function=helpers.if_built_in, args=(seen.function, *seen.args))
        # A fraction or an interval is its own value, and so still needs functions that take it.
        rule = elementwise_rule(name, len(expr.args))
        may_be_foreign = seen is not expr or any(var in self.constants for var in variables(expr))
        if rule and may_be_foreign and not expr.keywords and not has_stars(expr):
            return self.elementary.call(rule, seen.args, line)
        return seen
