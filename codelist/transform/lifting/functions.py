"""Writes the functions that lifted code calls: one for each elementwise rule, with its partial derivatives.

    Before                                 After
    math.sin, with the partial cos(x)      def _sin(x, line):
                                               return _apply_lifted(_Elementary('sin', ...), x)
                                           def _sin_slope(x, result, line):
                                               return _cos(x, line)

A partial derivative is lifted in turn, so a module holds the functions that it uses and all that those lead
to.
"""

import ast
import importlib
from dataclasses import replace

import numpy as np

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import (
    GENERATED,
    HELPERS,
    NONE,
    RESULT,
    WHERE,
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
    variables,
)
from codelist.ir.opcodes import COMPARISON
from codelist.ir.walk import expressions
from codelist.rules.formulas import Dialect, formula
from codelist.rules.helper_index import helper_definitions
from codelist.rules.model import Constant, Elementwise, Rule
from codelist.rules.registry import name_of, reference_to, rules_named
from codelist.transform.generated import Generated

# The name by which a number type knows a function, where that is not the last part of the rule's name.
_KNOWN_AS = {
    "abs": "absolute fabs",
    "pow": "power float_power",
    "max": "maximum",
    "min": "minimum",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "divide",
    "neg": "negative",
    "float": "pos positive float16 float32 float64 longdouble complex64 complex128",
    "degrees": "rad2deg",
    "radians": "deg2rad",
    "lgamma": "gammaln",
}
_NAMES = {alias: name for name, aliases in _KNOWN_AS.items() for alias in aliases.split()}

# What the helpers that only guard against rounding and overflow compute, in `a`, `b` and `c`. Their own
# code is right for a value, but its branches and truncated series are not right to every order.
_MEANINGS = {
    helpers.divide: "ieee_quotient(a, b)",
    helpers.scale: "a * b",
    helpers.digamma: "special.psi(a)",
    helpers.trigamma: "special.polygamma(1, a)",
    helpers.digamma_gap: "special.psi(a + b) - special.psi(a)",
    helpers.beta_slope: "-c * digamma_gap(a, b)",
    helpers.rgamma_slope: "-special.rgamma(a) * special.psi(a)",
    helpers.log_of_quotient: "np.log(a / b)",
    helpers.slope_in_exponent: "b * np.log(a) if a else 0",
}
# Within one rule. The result closes the recurrence, where a lower power, say, would start another.
_BY_RESULT = {
    ("pow", helpers.slope_in_base): "b * result / a if a else b * ieee_power(a, b - 1)",
    ("logaddexp", helpers.share_of_sum): "np.exp(a - result)",
    ("logaddexp2", helpers.share_of_sum): "np.exp2(a - result)",
}
_WAY_OUT = "write it with other functions, or give it a @codelist.rule"


class _NotLiftable(Exception):
    """Says why a partial derivative cannot be lifted."""

    pass


def known_name(rule: Rule) -> str:
    """Returns the name by which a number type knows a rule's function, whichever library it is from."""
    return "mod" if rule.name == "numpy.remainder" else _NAMES.get(rule.short_name, rule.short_name)


def elementwise_rule(name: str | None, count: int) -> Elementwise | None:
    """Returns the rule of that name, for that many arguments, that holds most widely."""
    fitting = [
        rule
        for rule in rules_named(name or "")
        if isinstance(rule, Elementwise) and len(rule.signature.parameters) == count
    ]
    return fitting[-1] if fitting and not fitting[-1].helper else None


def _original(rule: Rule) -> Ref:
    if rule.is_operator:
        return Ref("operator", rule.opcode)
    return reference_to(rule.name.replace("ndarray:", "numpy."))


def _name_behind(function: Ref) -> str | None:
    try:
        return name_of(getattr(importlib.import_module(function.module), function.name))
    except ImportError:
        raise _NotLiftable("its derivatives need SciPy; install codelist[scipy]") from None


class LiftedFunctions:
    """Collects the lifted functions of one module, writing each when it is first asked for."""

    def __init__(self) -> None:
        self.functions: list[Generated] = []
        self._parts: dict[Ref, tuple[Ref, list[Expr]]] = {}  # The original, and its partial derivatives.
        self._made: dict[tuple[Rule, Ref], Ref] = {}

    def call(self, rule: Elementwise, arguments: tuple[Expr, ...], line: Expr) -> Call:
        return Call(self.function(rule), (*arguments, line))

    def function(self, rule: Elementwise, original: Ref | None = None) -> Ref:
        """Returns the name of a rule's lifted function.

        It takes every argument of the rule by position, and then the user's line.
        """
        if known_name(rule) == "pow":  # The rules for known exponents start a new power at each order.
            rule = elementwise_rule(rule.name, 2) or rule
        original = original or _original(rule)
        if (rule, original) in self._made:
            return self._made[rule, original]
        stem = original.name.rpartition(".")[2]
        ref = self._made[rule, original] = Ref(GENERATED, f"{stem}#lifted {len(self._made)}")
        names = tuple(rule.signature.parameters)
        partials: list[Expr] = [
            self._partial(rule, name, ref) if name in rule.partials else NONE for name in names
        ]
        self._parts[ref] = original, partials
        parameters, line = tuple(map(fresh, names)), fresh("line")
        described = helpers.Elementary(Const(known_name(rule)), original, op("tuple", *partials), line)
        given = (helpers.plain(var) if var.name in rule.indices else var for var in parameters)
        self._define(ref, (*parameters, line), helpers.apply_lifted(described, *given))
        return ref

    def original_of(self, function: Ref) -> Ref:
        return self._parts[function][0]

    def partial_at(self, function: Ref, position: int, arguments: tuple[Expr, ...]) -> Expr | None:
        """Returns a partial derivative's formula, given the arguments, the result and the line."""
        name = self._parts[function][1][position]
        for partial in self.functions:
            if partial.name == name:
                return substitute(expressions(partial.body[0])[0], dict(zip(partial.parameters, arguments)))
        return None

    def _define(self, name: Ref, parameters: tuple[Var, ...], result: Expr) -> None:
        self.functions.append(Generated(name, parameters, (ir.Jump("return", result),)))

    def _partial(self, rule: Elementwise, operand: str, function: Ref) -> Ref:
        """Writes the function for the partial derivative in one operand, and returns its name."""
        stem, _, serial = function.name.partition("#")
        names = tuple(rule.signature.parameters)
        ref = Ref(GENERATED, f"{stem}_slope{f'_in_{operand}' if len(names) > 1 else ''}#{serial}")
        own = {var: fresh(var.name) for var in (*map(Var, names), RESULT)} | {WHERE: fresh("line")}
        text = rule.partials[operand]
        if known_name(rule) == "abs":  # The sign of a complex number varies with it.
            text = "slope_of_modulus(x, result)"
        dialect = Dialect(rule.library if rule.library in ("math", "cmath") else "numpy", scalar=True)
        try:
            body = _Formula(self, known_name(rule), {RESULT, *map(Var, rule.partials)}).lifted(
                formula(text, names, dialect)
            )
        except _NotLiftable as failure:
            reason = f"{rule.name} cannot be expanded, since {failure}"
            body = helpers.refuse(WHERE, Const(reason))
        self._define(ref, tuple(own.values()), substitute(body, own))
        return ref

    def in_definition(self, expr: Expr, line: Expr) -> Expr:
        """Lifts NumPy's elementwise functions in a definition, whether called or passed on."""
        ufunc = vars(np).get(expr.name) if isinstance(expr, Ref) and expr.module == "numpy" else None
        if isinstance(ufunc, np.ufunc) and (rule := elementwise_rule(name_of(ufunc), ufunc.nin)):
            return self.function(rule)
        lifted = map_children(expr, lambda child: self.in_definition(child, line))
        if isinstance(lifted, Call) and getattr(lifted.function, "module", "") == GENERATED:
            return replace(lifted, args=(*lifted.args, line))
        return lifted


class _Formula:
    """Lifts one partial derivative. It sees single numbers, never arrays."""

    def __init__(self, functions: LiftedFunctions, rule_name: str, varying: set[Var]) -> None:
        self.functions, self.rule_name, self.varying = functions, rule_name, varying

    def lifted(self, expr: Expr) -> Expr:
        match expr:
            case Const(float() as number) if number.is_integer():
                return Const(int(number))
            case Const(float() as number) if (4 * number).is_integer():
                return helpers.exact_like(expr, RESULT)
            case Op("getitem", (inner, Op("tuple", ()))):
                return self.lifted(inner)
            case Call(Ref("numpy", "where"), arguments):
                return self.lifted(Op("if", arguments))
            case Op("if", (Op("eq", (tested, _)) as test, special, general)) if self._varies(tested):
                at_point = helpers.at_one_point(self.lifted(special), self.lifted(tested), WHERE)
                return op("if", self._on_values(test), at_point, self.lifted(general))
            case Op("if", (test, then, otherwise)):
                return op("if", self._on_values(test), self.lifted(then), self.lifted(otherwise))
            case Op(name) if name in COMPARISON:
                return self._on_values(expr)
            case Op("pow", (_, exponent)) if not _is_whole(exponent):
                return self._call(Ref("operator", "pow"), expr.args)
            case Call(Ref() as function, arguments) if self._varies(expr):
                return self._call(function, arguments)
            case Call():
                return helpers.as_scalar(expr)
        return map_children(expr, self.lifted)

    def _varies(self, expr: Expr) -> bool:
        return not self.varying.isdisjoint(variables(expr))

    def _on_values(self, test: Expr) -> Expr:
        """Rewrites a test to look at plain values, without their derivatives."""
        if isinstance(test, Op) and test.name in COMPARISON:
            return map_children(test, self._on_values)
        return helpers.bare(self.lifted(test)) if self._varies(test) else test

    def _call(self, function: Ref, arguments: tuple[Expr, ...]) -> Expr:
        if function.module == HELPERS and function != helpers.ieee_power:
            return self._helper(function, arguments)
        name = "op.pow" if function == helpers.ieee_power else _name_behind(function)
        if rule := elementwise_rule(name, len(arguments)):
            lifted = self.functions.function(rule, function if function == helpers.ieee_power else None)
            return Call(lifted, (*map(self.lifted, arguments), WHERE))
        if any(isinstance(each, Constant) for each in rules_named(name or "")):
            return helpers.as_scalar(Call(function, tuple(map(self._on_values, arguments))))
        raise _NotLiftable(f"its derivative uses {function.name}, which has no rule; {_WAY_OUT}")

    def _helper(self, function: Ref, arguments: tuple[Expr, ...]) -> Expr:
        """Lifts a call of a helper, by putting what the helper computes in its place."""
        if function in (helpers.slope_of_modulus, helpers.ieee_quotient):
            return Call(function, tuple(map(self.lifted, arguments)))
        names: tuple[str, ...]
        if meaning := _BY_RESULT.get((self.rule_name, function), _MEANINGS.get(function)):
            names, text = ("a", "b", "c"), meaning
        else:
            names, text = _sole_expression(function.name)
        parsed = formula(text, names, Dialect("math", scalar=True))
        return self.lifted(substitute(parsed, dict(zip(map(Var, names), arguments))))


def _is_whole(exponent: Expr) -> bool:
    return isinstance(exponent, Const) and type(exponent.value) is int


def _sole_expression(name: str) -> tuple[tuple[str, ...], str]:
    """Returns the parameters and the formula of a helper that is one expression."""
    node = helper_definitions()[name].node
    assert isinstance(node, ast.FunctionDef)
    match node.body[bool(ast.get_docstring(node)) :]:
        case [ast.Return(ast.expr() as value)] if not any(
            isinstance(part, ast.comprehension | ast.BoolOp) for part in ast.walk(value)
        ):
            return tuple(each.arg for each in node.args.args), ast.unparse(value)
    raise _NotLiftable(f"its rule holds for the first derivative only; {_WAY_OUT}")
