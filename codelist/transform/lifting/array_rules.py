"""Says how each rule for arrays is carried out on lifted numbers. One that is not listed is refused."""

from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir.expressions import Expr, Var, substitute
from codelist.rules.formulas import formula
from codelist.rules.model import Linear, Rule, rule_name


def _named(module: str, names: str) -> list[str]:
    return [f"{module}.{name}" for name in names.split()]


# They are not linear or state their tangents apart, but NumPy computes them on objects by + and * or by
# moving elements.
_ON_OBJECTS = {
    *_named(
        "numpy", "asarray asanyarray asarray_chkfinite array ascontiguousarray asfortranarray astype full"
    ),
    *_named("numpy", "sum prod cumprod multiply.reduce multiply.accumulate insert pad partition"),
    *_named("numpy", "matmul dot inner outer tensordot einsum vdot vecdot matvec vecmat cross vander"),
    *_named("numpy", "convolve polymul lib.stride_tricks.sliding_window_view"),
    *_named("numpy.linalg", "matmul outer tensordot vecdot cross"),
    *_named("ndarray", "astype sum prod cumprod dot"),
    *("op.matmul", "operator.matmul", "builtins.sum"),
}
_NOT_ON_OBJECTS = ("numpy.fft.", "numpy.bincount", "scipy.")

_EXTREME = "shared_extreme(a, np.{}, axis, keepdims)"
_VARIANCE = "variance_of(a, axis, ddof, keepdims)"
_NORM = "np.sqrt(sum_of_squares({}, ord, {}, keepdims, line))"
_SHIFTED = "{0} - peak_of({0}, axis)"
_LOG_SUM = f"np.log(np.sum(np.exp({_SHIFTED}), axis=axis, keepdims=True))"

# What the others compute, in the parameters of their rules. A call with any further parameter is refused.
_DEFINITIONS = {
    "numpy.float64 numpy.float32 numpy.float16 numpy.longdouble numpy.complex128 numpy.complex64": "x[()]",
    "numpy.real": "parts_of(val, 'real')",
    "numpy.imag": "parts_of(val, 'imag')",
    "ndarray:real": "parts_of(a, 'real')",
    "ndarray:imag": "parts_of(a, 'imag')",
    "numpy.max numpy.amax ndarray.max numpy.maximum.reduce": _EXTREME.format("max"),
    "numpy.min numpy.amin ndarray.min numpy.minimum.reduce": _EXTREME.format("min"),
    "numpy.var ndarray.var": _VARIANCE,
    "numpy.std ndarray.std": f"np.sqrt({_VARIANCE})",
    "numpy.sort": "np.take_along_axis(a, np.argsort(plain(a), axis, kind='stable'), axis)",
    "numpy.median": "with_value(np.median(plain(a), axis, keepdims=keepdims), "
    "np.median(a, axis, keepdims=keepdims), line)",
    "numpy.correlate": "np.correlate(a, np.conj(v), mode)",  # NumPy does not conjugate objects.
    "numpy.interp": "interpolated(x, xp, fp)",
    "numpy.linalg.norm": _NORM.format("x", "axis"),
    "scipy.linalg.norm": _NORM.format("a", "axis"),
    "numpy.linalg.matrix_norm": _NORM.format("x", "(-2, -1)"),
    "numpy.linalg.solve scipy.linalg.solve": "solved(a, b, line)",
    "numpy.linalg.inv scipy.linalg.inv": "solved(a, as_objects(np.eye(len(a))), line)",
    "numpy.linalg.det scipy.linalg.det": "determinant_of(a, line)",
    "numpy.linalg.cholesky": "cholesky_factor(a, upper, np.sqrt, line)",
    "scipy.linalg.cholesky": "cholesky_factor(a, not lower, np.sqrt, line)",
    "scipy.special.logsumexp": f"np.sum({_LOG_SUM.format('a')} + peak_of(a, axis), axis, keepdims=keepdims)",
    "scipy.special.log_softmax": f"{_SHIFTED} - {_LOG_SUM}".format("x"),
    "scipy.special.softmax": f"np.exp({_SHIFTED} - {_LOG_SUM})".format("x"),
}
# Most of these are the arithmetic that derivatives are written in, for a function that calls one.
_DEFINITIONS_OF_HELPERS = {
    helpers.added_at: "added_in_copy(a, indices, b)",
    helpers.scale: "factor * other",
    helpers.times: "factor * other",
    helpers.scaled_number: "factor * other",
    helpers.divide: "np.divide(x, y)",
    helpers.as_float: "x",
    helpers.ieee_power: "np.power(x, y)",
    helpers.slope_in_base: "y * np.power(x, y - 1)",
    helpers.slope_in_exponent: "y * np.log(x)",
    helpers.mirrored_real: "parts_of(np.reshape(as_objects(number), np.shape(value)), 'real')",
    helpers.mirrored_array: "np.array(spread(parts_of(shadow, 'real'), np.shape(value)), 'O')",
    helpers.unbroadcast: "unbroadcast(a, shape)",
    helpers.spread: "spread(a, shape)",
}
DEFINITIONS = {
    **{name: text for names, text in _DEFINITIONS.items() for name in names.split()},
    **{rule_name(helper): text for helper, text in _DEFINITIONS_OF_HELPERS.items()},
}


def is_defined(rule: Rule) -> bool:
    """Tells whether a rule is lifted by its entry in DEFINITIONS."""
    return rule.name in DEFINITIONS and (isinstance(rule, Linear) or bool(rule.helper))


def definition_of(stmt: ir.Primitive) -> Expr:
    """Returns the parsed definition of a line's operation, in the parameters of its rule."""
    assert isinstance(stmt.rule, Rule)
    names = tuple(dict(stmt.arguments))
    parsed = formula(DEFINITIONS[stmt.rule.name], (*names, "ddof"))
    return parsed if "ddof" in names else substitute(parsed, {Var("ddof"): Var("correction")})


def is_linear(rule: Linear) -> bool:
    """Tells whether the function itself is linear in its one operand, or in all of them together."""
    return not rule.tangents and (rule.jointly or len(rule.adjoints) == 1)


def works_on_objects(rule: Linear) -> bool:
    """Tells whether NumPy itself computes the function rightly on an array of objects."""
    return rule.name in _ON_OBJECTS or (is_linear(rule) and not rule.name.startswith(_NOT_ON_OBJECTS))
