"""The operations on real numbers, each with its cost and the rule that states its partial derivatives."""

from dataclasses import dataclass

DIVISION = 6  # Costs are rough multiples of one addition.
ELEMENTARY = 20
RARE = 60


@dataclass(frozen=True)
class Opcode:
    cost: int
    rule: str = ""  # Its name in the rule tables. Without one, the result is piecewise constant.


def _like_numpy(names: str, cost: int) -> dict[str, Opcode]:
    return {name: Opcode(cost, f"numpy.{name}") for name in names.split()}


OPCODES: dict[str, Opcode] = {
    **_like_numpy("add subtract multiply negative absolute copysign", 1),
    **_like_numpy("maximum minimum fmax fmin", 2),
    **_like_numpy("divide sqrt", DIVISION),
    **_like_numpy("exp log log1p expm1 tanh hypot remainder", ELEMENTARY),
    **_like_numpy("sin cos sinh cosh atan atan2", 2 * ELEMENTARY),
    **_like_numpy("power tan asin acos asinh acosh atanh cbrt exp2 log2 log10 fmod", RARE),
    **dict.fromkeys(("floor", "ceil", "trunc", "rint", "sign"), Opcode(1)),
    "floor_divide": Opcode(ELEMENTARY),
    "erf": Opcode(2 * ELEMENTARY, "math.erf"),
    "erfc": Opcode(RARE, "math.erfc"),
    "python_max": Opcode(2, "builtins.max"),
    "python_min": Opcode(2, "builtins.min"),
    # The rest have no counterpart in the rule tables; partials.py states their derivatives.
    "select": Opcode(1),
    "single": Opcode(2),  # Rounds to float32.
    "scale": Opcode(1),  # `seed * partial`, which is zero for a zero seed whatever the partial.
    "length": Opcode(DIVISION),  # The root of a sum of squares, whose slope at zero is zero by convention.
    "stop": Opcode(0),  # Its operand, without a derivative.
    "follow": Opcode(0),  # Its first operand, with the derivative of its second.
}
