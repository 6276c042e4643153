"""States how much each operation may round. One that is not listed here has no known bound, and is refused.

A model is a formula, as in a derivative rule, for a bound on the error of each element of `result`. It may
name the rule's parameters, and also:

| word | meaning |
| --- | --- |
| `operands`, `first` | all that can carry a derivative, as a tuple, and the first of those |
| `on_magnitudes` | the same call on their absolute values |
| `on_indicators` | the same call on ones for whatever is not zero, which counts the terms of a sum |
"""

from collections.abc import Mapping

from codelist.ir.values import NOTHING, Value

EXACT = ""

_CORRECTLY_ROUNDED = "relative_error(result, 1, line)"
_CAST = "cast_error(result, line, *operands)"
_DEVIATION = "dispersion_error(result, first, {}, line)"


def _may_underflow(units: int) -> str:
    """Returns the model of an operation that errs by this many units, and may underflow.

    A unit is the error of correct rounding: at most half of one in the last place.
    """
    return f"operation_error(result, {units}, line, *operands)"


def _sum_of_products(factors: str) -> str:
    return f"summation_error(result, on_magnitudes, on_indicators, {factors}, line)"


def _names(libraries: str, functions: str) -> str:
    return " ".join(f"{library}.{name}" for library in libraries.split() for name in functions.split())


_OPERATORS = "op operator"
_ARRAYS = "numpy ndarray"
_POWERS = "op.pow operator.pow builtins.pow math.pow numpy.power numpy.float_power"
_ELEMENTARY = """cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan asin acos atan atan2 hypot sinh cosh
    tanh asinh acosh atanh erf"""
_REARRANGEMENTS = """reshape ravel flatten squeeze expand_dims transpose matrix_transpose swapaxes moveaxis
    rollaxis flip fliplr flipud rot90 roll diagonal diag diagflat tril triu tile repeat resize delete block
    dstack column_stack broadcast_to atleast_1d atleast_2d atleast_3d copy item real conj conjugate compress
    extract take take_along_axis sort partition unique max min amax amin nanmax nanmin maximum.reduce
    minimum.reduce maximum.accumulate minimum.accumulate lib.stride_tricks.sliding_window_view"""
_PRODUCTS = """matmul dot inner tensordot einsum outer vdot vecdot matvec vecmat convolve correlate polymul
    linalg.matmul linalg.outer linalg.tensordot linalg.vecdot"""

# These round only if they are given a `dtype`.
_COPIES = _names(
    "numpy",
    "array asarray asanyarray asarray_chkfinite ascontiguousarray asfortranarray full concatenate stack "
    "hstack vstack",
).split()

_TABLE = {
    EXACT: (
        _names(_OPERATORS, "neg pos abs"),
        _names("builtins", "abs max min"),
        _names("math numpy", "fabs copysign fmod nextafter"),
        _names("numpy", "negative positive absolute maximum minimum fmax fmin heaviside"),
        _names(_ARRAYS, _REARRANGEMENTS),
        "math.remainder ndarray:T ndarray:mT ndarray:real",
        _names("helpers", "numeric as_float spread with_derivative"),
    ),
    _CAST: (
        "builtins.float ndarray.astype",
        _names("numpy", "float16 float32 float64 longdouble astype where choose insert pad nan_to_num"),
        *_COPIES,
    ),
    _CORRECTLY_ROUNDED: (
        _names(_OPERATORS, "add sub mod"),
        _names("numpy", "add subtract remainder sqrt diff median"),
        "math.sqrt",
    ),
    _may_underflow(1): (
        _names(_OPERATORS, "mul truediv"),
        _names("numpy", "multiply divide square reciprocal ldexp"),
        "math.ldexp math.fma",
        _names("helpers", "scale times divide"),
    ),
    _may_underflow(3): (_names("math numpy", "degrees radians deg2rad rad2deg"),),
    _may_underflow(8): (_POWERS, _names("math numpy", _ELEMENTARY)),
    _may_underflow(32): ("math.erfc math.gamma",),
    _sum_of_products("1"): (
        _names(_ARRAYS, "sum cumsum trace"),
        _names("numpy", "add.reduce add.accumulate add.reduceat bincount linalg.trace"),
        "builtins.sum helpers.added_at helpers.unbroadcast",
    ),
    _sum_of_products("len(operands)"): (_names(_OPERATORS, "matmul"), _names(_ARRAYS, _PRODUCTS)),
    "reduction_error(result, on_magnitudes, first, line)": (_names(_ARRAYS, "mean"),),
    "reduction_error(result, result, first, line)": (
        _names(_ARRAYS, "prod multiply.reduce linalg.norm linalg.vector_norm"),
    ),
    "relative_error(result, np.size(first), line)": (_names(_ARRAYS, "cumprod multiply.accumulate"),),
    _DEVIATION.format(False): (_names(_ARRAYS, "var"),),
    _DEVIATION.format(True): (_names(_ARRAYS, "std"),),
    "linspace_error(result, start, stop, line)": ("numpy.linspace",),
}
_MODELS = {name: model for model, groups in _TABLE.items() for group in groups for name in group.split()}

# Composite rules, by their bodies' names. These do the same arithmetic as the function that they stand for,
# or arithmetic that rounds more.
FAITHFUL_BODIES = frozenset(
    """summed multiplied sum_of_products length_of distance quotient_and_remainder running_totals
    horner_descending horner_ascending trapezoid_sum diff_with_ends flat_differences weighted_average
    peak_to_peak kronecker_product samples_and_step running_sum running_product sum_without_nan
    running_sum_without_nan all_sums all_differences all_products all_quotients add_in_place_at""".split()
)
# These take their value from the function itself, through `with_derivative`. This is that value's model.
VALUES_OF_BODIES = {
    "largest": EXACT,
    "largest_or": EXACT,
    "smallest": EXACT,
    "smallest_or": EXACT,
    "summed_exactly": _CORRECTLY_ROUNDED,
    "stepped_range": "arange_error(result, line)",
}


def only_moves(name: str) -> bool:
    """Tells whether the rule of this name at most selects, rearranges, converts or changes signs."""
    return _MODELS.get(name) in (EXACT, _CAST)


def model_of(name: str, arguments: Mapping[str, Value]) -> str | None:
    """Returns the model for a call of the rule of this name, or None if no bound is known."""

    def is_one_of(parameter: str, *choices: object) -> bool:
        known = arguments[parameter].constant
        return known is not None and known.value in choices

    converts = not arguments.get("dtype", Value()).only(NOTHING)
    if name in _COPIES and not converts:
        return EXACT
    if converts and _MODELS.get(name) == _sum_of_products("1"):
        return _sum_of_products("2")  # The conversion of a term rounds as a product would.
    if name in _POWERS.split() and is_one_of("y", 2):
        return _may_underflow(2)
    if name == "math.log" and "base" in arguments:
        return _may_underflow(17)  # Two logarithms and their quotient.
    if name == "numpy.diff" and not is_one_of("n", 1):
        return None
    if name == "numpy.pad" and not is_one_of("mode", "constant", "edge", "reflect", "symmetric", "wrap"):
        return None
    if name.endswith("norm") and "ord" in arguments and not is_one_of("ord", None, "fro", 1):
        is_of_vector = name.endswith("vector_norm") or arguments["x"].rank == 1
        return _MODELS.get(name) if is_of_vector and is_one_of("ord", 2) else None
    return _MODELS.get(name)
