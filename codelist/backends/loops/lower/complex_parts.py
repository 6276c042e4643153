"""Complex arithmetic, spelled out on real and imaginary parts, which then need no rules of their own."""

from collections.abc import Sequence

from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.values import Inexpressible, Number, require
from codelist.backends.loops.nodes import MOST_MULTIPLIED, ONE, ZERO, Node, apply, select

Pair = tuple[Node, Node]
_TAME = 1e150  # Squares of numbers within this factor of one neither overflow nor lose digits.


def compute(builder: Builder, name: str, operands: Sequence[Number]) -> tuple[Node, ...]:
    """Give the parts of the result, or just one node if that is real or a truth value."""
    (x, y), (u, v) = ((each.node, each.imag) for each in (operands[0], operands[-1]))
    match name:
        case "add" | "subtract":
            return apply(name, x, u), apply(name, y, v)
        case "multiply" | "square":
            return product((x, y), (u, v))
        case "divide":
            return _quotient(builder, (x, y), (u, v))
        case "reciprocal":
            return _quotient(builder, (ONE, ZERO), (x, y))
        case "negative" | "positive" | "conjugate":
            return -x if name == "negative" else x, y if name == "positive" else -y
        case "absolute":
            return (apply("hypot", x, y),)
        case "equal" | "not_equal":
            is_equal = x.equals(u) & y.equals(v)
            return (is_equal if name == "equal" else ~is_equal,)
        case "power":
            return _power(builder, (x, y), (u, v))
        case "log":
            return _logarithm(builder, (x, y))
        case "sqrt":
            return _root(builder, (x, y))
        case "exp" | "sinh" | "cosh":
            return _exponential(builder, name, (x, y))
        case "sin":
            real_part, imaginary_part = _exponential(builder, "sinh", (-y, x))
            return imaginary_part, -real_part
        case "cos":
            return _exponential(builder, "cosh", (-y, x))
    raise Inexpressible(f"{name} on complex numbers")


def product(first: Pair, second: Pair) -> Pair:
    (x, y), (u, v) = first, second
    if v is ZERO or y is ZERO:
        return (x * u, y * u) if v is ZERO else (x * u, x * v)
    return x * u - y * v, x * v + y * u


def _tame_square(builder: Builder, z: Pair) -> Node:
    """Square the modulus. Near the ends of the range the library's own scaling is needed, so Python runs."""
    square = z[0] * z[0] + z[1] * z[1]
    builder.check((square > _TAME**-2) & (square < _TAME**2))
    return square


def _quotient(builder: Builder, top: Pair, bottom: Pair) -> Pair:
    square = _tame_square(builder, bottom)
    if bottom[1] is ZERO:
        return top[0] / bottom[0], top[1] / bottom[0]
    return product(top, (bottom[0] / square, -bottom[1] / square))


def _logarithm(builder: Builder, z: Pair) -> Pair:
    _tame_square(builder, z)
    return apply("log", apply("hypot", *z)), apply("atan2", z[1], z[0])


def _root(builder: Builder, z: Pair) -> Pair:
    x, y = z
    modulus = apply("sqrt", _tame_square(builder, z))
    is_right = x >= 0
    larger = apply("sqrt", (modulus + select(is_right, x, -x)) * 0.5)
    side = apply("copysign", ONE, apply("stop", y))
    smaller = y / (larger * 2)
    return select(is_right, larger, smaller * side), select(is_right, smaller, larger * side)


def _exponential(builder: Builder, name: str, z: Pair) -> Pair:
    x, y = z
    builder.check(x < 700 if name == "exp" else apply("absolute", x) < 700)
    other = {"exp": "exp", "sinh": "cosh", "cosh": "sinh"}[name]
    return apply(name, x) * apply("cos", y), apply(other, x) * apply("sin", y)


def _power(builder: Builder, base: Pair, exponent: Pair) -> Pair:
    count = exponent[0].data if exponent[0].op == "const" and exponent[1] is ZERO else 0.5
    if count % 1 or abs(count) > MOST_MULTIPLIED:
        return _exponential(builder, "exp", product(_logarithm(builder, base), exponent))
    require(count, "a complex number to the power zero")
    power = base
    for _ in range(abs(int(count)) - 1):
        power = product(power, base)
    return power if count > 0 else _quotient(builder, (ONE, ZERO), power)
