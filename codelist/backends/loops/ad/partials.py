"""Gives the partial derivatives of the loop form's operations, from the same rule tables as Python's."""

from collections.abc import Callable, Mapping
from functools import cache

from codelist.backends.loops.nodes import ONE, ZERO, Buffer, Node, apply, convert, real, select
from codelist.backends.loops.opcodes import OPCODES
from codelist.ir import expressions as code
from codelist.ir import helpers
from codelist.ir import values as kinds
from codelist.rules.formulas import formula
from codelist.rules.model import Elementwise
from codelist.rules.registry import rules_named

_OPERATORS: dict[str, Callable[..., Node]] = {
    "add": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "mul": lambda x, y: x * y,
    "neg": lambda x: -x,
    "pow": lambda x, y: apply("power", x, y),
    "truediv": lambda x, y: x / y,
    "lt": lambda x, y: convert(x < y, "real"),
    "gt": lambda x, y: convert(x > y, "real"),
    "eq": lambda x, y: convert(x.equals(y), "real"),
}


def _truth(number: Node) -> Node:
    """Take a formula's number as a test, undoing the conversion of a comparison."""
    is_comparison = number.op == "select" and number.args[1:] == (ONE, ZERO)
    return number.args[0] if is_comparison else convert(number, "truth")


def _slope_in_exponent(base: Node, power: Node) -> Node:
    is_zero = base.equals(0)
    return select(is_zero, ZERO, power * apply("log", select(is_zero, ONE, base)))


def _sech_squared(x: Node) -> Node:
    """Give the slope of tanh in a form that neither overflows nor cancels."""
    decay = apply("exp", select(x < 0, x, -x) * 2)
    return decay * 4 / ((decay + 1) * (decay + 1))


# The functions that formulas call, apart from those that are operations themselves.
_FUNCTIONS: dict[code.Ref, Callable[..., Node]] = {
    code.Ref("numpy", "where"): lambda test, x, y: select(_truth(test), x, y),
    helpers.ieee_power: lambda base, exponent: apply("power", base, exponent),
    helpers.slope_in_base: lambda x, y: y * apply("power", x, select(y.equals(0), ONE, y - 1)),
    helpers.slope_in_exponent: _slope_in_exponent,
    helpers.sech_squared: _sech_squared,
}


def _evaluated(expr: code.Expr, values: Mapping[code.Var, Node]) -> Node:
    """Turn a formula of the rule tables into a node."""
    match expr:
        case code.Var():
            return values[expr]
        case code.Const(number):
            return real(number)
        case code.Op(name, operands):
            return _OPERATORS[name](*(_evaluated(each, values) for each in operands))
    assert isinstance(expr, code.Call) and isinstance(expr.function, code.Ref), expr
    function, args = expr.function, [_evaluated(each, values) for each in expr.args]
    return _FUNCTIONS[function](*args) if function in _FUNCTIONS else apply(function.name, *args)


@cache
def _rule_for(name: str, constants: tuple[float | None, ...]) -> Elementwise:
    """Find the first rule of this name that applies to floats, of which some may be these constants."""
    values = [
        kinds.Value(kinds.FLOAT, constant=None if each is None else code.Const(each)) for each in constants
    ]
    for rule in rules_named(name):
        if isinstance(rule, Elementwise) and len(rule.signature.parameters) == len(values):
            if rule.when is None or rule.when(dict(zip(rule.signature.parameters, values))):
                return rule
    raise LookupError(f"the rule tables lack {name}")


def scaled(seed: Node, partial: Node) -> Node:
    """Multiply a derivative by a partial derivative. The product is zero for a zero seed."""
    if partial.op == "negative":
        return -scaled(seed, partial.args[0])
    return -scaled(seed.args[0], partial) if seed.op == "negative" else apply("scale", seed, partial)


def through(node: Node, position: int, seed: Node) -> Node:
    """Carry a tangent or an adjoint between a node and one of its operands."""
    match node.op:
        case "add" | "single" | "follow":
            return seed
        case "select":
            return select(node.args[0], *((seed, ZERO) if position == 1 else (ZERO, seed)))
        case "scale":
            return scaled(seed, node.args[1 - position])
        case "length":
            return scaled(seed, select(node.equals(0), ZERO, 0.5 / select(node.equals(0), ONE, node)))
        case "divide":
            # One reciprocal serves both operands, and leaves the loop if the divisor does.
            quotient = scaled(seed, 1 / node.args[1])
            return -scaled(quotient, node) if position else quotient
    constants = tuple(each.data if each.op == "const" and node.op == "power" else None for each in node.args)
    rule = _rule_for(OPCODES[node.op].rule, constants)
    names = tuple(rule.signature.parameters)
    text = rule.partials.get(names[position], "0")
    values = dict(zip(map(code.Var, names), node.args)) | {code.RESULT: node}
    partial = _evaluated(formula(text, names), values)
    if partial is ZERO:
        return ZERO
    return apply("scale", partial, seed) if rule.selects else scaled(seed, partial)


def differentiable_operands(node: Node) -> range:
    """Find the positions of the operands whose derivatives reach a node's."""
    if node.kind != "real" or node.op not in OPCODES or node.op == "stop":
        return range(0)
    if node.op in ("select", "follow"):
        return range(1, len(node.args))
    has_slope = OPCODES[node.op].rule or node.op in ("single", "scale", "length")
    return range(len(node.args) if has_slope else 0)


class Sources:
    """Finds the buffers from which a derivative can reach a node."""

    def __init__(self) -> None:
        self._known: dict[Node, frozenset[Buffer]] = {}

    def __call__(self, node: Node) -> frozenset[Buffer]:
        if node not in self._known:
            own = [node.data] if node.op == "load" and node.kind == "real" else []
            of_operands = (self(node.args[k]) for k in differentiable_operands(node))
            self._known[node] = frozenset(own).union(*of_operands)
        return self._known[node]
