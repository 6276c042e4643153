"""Complex arithmetic, spelled out on real and imaginary parts, which then need no rules of their own."""

from collections.abc import Sequence
from dataclasses import replace

from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import Inexpressible, Number, require
from codelist.backends.loops.nodes import MOST_MULTIPLIED, ONE, TRUE, ZERO, Node, apply, select

Pair = tuple[Node, Node]
_TAME = 1e150  # Squares of numbers within this factor of one neither overflow nor lose digits.


def compute(writer: NestWriter, name: str, operands: Sequence[Number]) -> tuple[Node, ...]:
    """Give the parts of the result, or just one node if that is real or a truth value."""
    (x, y), (u, v) = ((each.node, each.imag) for each in (operands[0], operands[-1]))
    match name:
        case "add" | "subtract":
            return apply(name, x, u), apply(name, y, v)
        case "multiply" | "square":
            return product((x, y), (u, v))
        case "divide":
            return _quotient(writer, (x, y), (u, v))
        case "reciprocal":
            inverse = _quotient(writer, (ONE, ZERO), (x, y))
            writer.check(~x.equals(0) & ~y.equals(0))  # NumPy's own formula gives zeros other signs.
            return inverse
        case "positive":
            return x, y
        case "negative":
            return -x, -y
        case "conjugate":
            return x, -y
        case "absolute":
            return (apply("hypot", x, y),)
        case "equal" | "not_equal":
            is_equal = x.equals(u) & y.equals(v)
            return (is_equal if name == "equal" else ~is_equal,)
        case "power":
            return _power(writer, (x, y), (u, v))
        case "log":
            return _logarithm(writer, (x, y))
        case "sqrt":
            return _root(writer, (x, y))
        case "exp" | "sinh" | "cosh":
            return _exponential(writer, name, (x, y))
        case "tanh":
            return _hyperbolic_tangent(writer, (x, y))
        case "sin" | "tan":
            real_part, imaginary_part = compute(writer, f"{name}h", [replace(operands[0], node=-y, imag=x)])
            return imaginary_part, -real_part
        case "cos":
            return _exponential(writer, "cosh", (-y, x))
    raise Inexpressible(f"{name} on complex numbers")


def product(first: Pair, second: Pair) -> Pair:
    (x, y), (u, v) = first, second
    # A part that is known to be zero still decides the signs of zeros, and so the side of a branch cut.
    return x * u - y * v, x * v + y * u


def _tame_square(writer: NestWriter, z: Pair) -> Node:
    """Square the modulus. Near the ends of the range the library's own scaling is needed, so Python runs."""
    square = z[0] * z[0] + z[1] * z[1]
    writer.check((square > _TAME**-2) & (square < _TAME**2))
    return square


def _quotient(writer: NestWriter, top: Pair, bottom: Pair) -> Pair:
    """Divide by Smith's method, as both Python and NumPy do."""
    (x, y), (u, v) = top, bottom
    is_wide = TRUE if v is ZERO else apply("absolute", u) >= apply("absolute", v)
    larger, smaller = select(is_wide, u, v), select(is_wide, v, u)
    size = apply("absolute", larger)
    writer.check((size > _TAME**-2) & (size < _TAME**2))
    ratio = smaller / larger
    divisor = larger + smaller * ratio
    along, across = select(is_wide, ONE, ratio), select(is_wide, ratio, ONE)
    return (x * along + y * across) / divisor, (y * along - x * across) / divisor


def _logarithm(writer: NestWriter, z: Pair) -> Pair:
    _tame_square(writer, z)
    return apply("log", apply("hypot", *z)), apply("atan2", z[1], z[0])


def _root(writer: NestWriter, z: Pair) -> Pair:
    """Take the principal square root. The smaller part comes from a quotient, which cancels nothing."""
    x, y = z
    modulus = apply("sqrt", _tame_square(writer, z))
    is_right = x >= 0
    larger = apply("sqrt", (modulus + select(is_right, x, -x)) * 0.5)
    side = apply("copysign", ONE, apply("stop", y))
    smaller = y / (larger * 2)
    return select(is_right, larger, smaller * side), select(is_right, smaller, larger * side)


def _exponential(writer: NestWriter, name: str, z: Pair) -> Pair:
    """Compute "exp", "sinh" or "cosh", which share one formula."""
    x, y = z
    size = x if name == "exp" else apply("absolute", x)
    writer.check((size < 700) & (apply("absolute", y) < _TAME**2))  # The library has special cases beyond.
    other = {"exp": "exp", "sinh": "cosh", "cosh": "sinh"}[name]
    return apply(name, x) * apply("cos", y), apply(other, x) * apply("sin", y)


def _hyperbolic_tangent(writer: NestWriter, z: Pair) -> Pair:
    x, y = z
    # Further out the slope is lost in the rounding of this quotient, though it is far from underflow.
    writer.check(apply("absolute", x) < 5)
    sinh, cos = apply("sinh", x), apply("cos", y)
    divisor = sinh * sinh + cos * cos
    return sinh * apply("cosh", x) / divisor, apply("sin", y) * cos / divisor


def _power(writer: NestWriter, base: Pair, exponent: Pair) -> Pair:
    count = exponent[0].data if exponent[0].op == "const" and exponent[1] is ZERO else None
    if count is None or count % 1 or abs(count) > MOST_MULTIPLIED:
        return _exponential(writer, "exp", product(_logarithm(writer, base), exponent))
    require(count, "a complex number to the power zero")
    power = base
    for _ in range(abs(int(count)) - 1):
        power = product(power, base)
    return power if count > 0 else _quotient(writer, (ONE, ZERO), power)
