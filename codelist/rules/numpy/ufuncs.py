"""States the rules for NumPy's ufuncs that have no counterpart in `math`, or that return several results."""

from dataclasses import replace

from codelist.rules.conditions import Arguments, is_varied
from codelist.rules.model import Rule, composite, constant, elementwise, linear, step
from codelist.templates.helpers.numpy import ufuncs


def _is_varied_and_complex(arguments: Arguments) -> bool:
    return is_varied(arguments) and arguments["x"].may_be_complex


RULES: list[Rule] = [
    *composite(
        "numpy.sign", ufuncs.direction_of, shape="elementwise", keeps_value=True, when=_is_varied_and_complex
    ),
    *step("numpy.sign", "elementwise"),
    *elementwise("numpy.sinc", "x", "sinc_slope(x, result)"),
    *linear("numpy.conjugate", "x, /", "elementwise", {"x": "np.conjugate(seed)"}, spreads=("x",)),
    # Not a ufunc: it gives an array of rank zero for a scalar.
    *(replace(rule, shape="numeric") for rule in elementwise("numpy.i0", "x", "i0_slope(x, result)")),
    *composite("numpy.modf", ufuncs.fractions_and_wholes),
    *composite("numpy.frexp", ufuncs.mantissas_and_exponents),
    *composite("numpy.divmod", ufuncs.quotients_and_remainders),
    *composite("cmath.polar", ufuncs.modulus_and_phase),
    *composite("numpy.emath.sqrt", ufuncs.complex_root),
    *composite("numpy.emath.log", ufuncs.complex_logarithm),
    *constant("numpy.bitwise_and numpy.bitwise_or numpy.bitwise_xor numpy.invert", "elementwise"),
    *constant(
        "numpy.left_shift numpy.right_shift numpy.bitwise_count numpy.gcd numpy.lcm", "elementwise", "int"
    ),
]
