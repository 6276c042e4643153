"""Lists the functions of Python and NumPy that mean the same in Numba. A kernel calls no others of theirs.

Numba compiles more, such as `hash` and `np.random.gamma`, and gives other results. What the listed ones do to
integers and truth values is the business of `true_arithmetic.py`.
"""

import importlib
import pkgutil
from functools import cache
from typing import Any

from codelist.ir.expressions import GENERATED, HELPERS, Call, Expr, Op, Ref
from codelist.ir.opcodes import BINARY, OPCODES, UNARY

# With the state of NumPy's generator, these draw the same numbers. Each takes this many before its `size`.
_DRAWS_BY_PARAMETERS = (
    "rand randn random random_sample ranf sample standard_normal standard_exponential standard_cauchy",
    "seed shuffle permutation choice exponential poisson rayleigh weibull pareto geometric power zipf "
    "logseries",
    "normal uniform randint lognormal laplace logistic gumbel binomial wald",
    "triangular",
)
NUMPY_DRAWS = {
    f"numpy.random.{name}": count
    for count, names in enumerate(_DRAWS_BY_PARAMETERS)
    for name in names.split()
}
_ALIKE = {
    "builtins": """
        abs all any bool chr complex divmod enumerate filter float getattr hasattr int isinstance iter len
        list map max min next ord pow print range reversed round slice sorted str sum tuple type zip
    """,
    "math": """
        acos acosh asin asinh atan atan2 atanh ceil copysign cos cosh degrees erf erfc exp exp2 expm1 fabs
        floor frexp gamma gcd hypot isfinite isinf isnan ldexp lgamma log log10 log1p log2 nextafter pow
        radians sin sinh sqrt tan tanh trunc
    """,
    "cmath": """
        acos acosh asin asinh atan atanh cos cosh exp isfinite isinf isnan log log10 phase polar rect sin sinh
        sqrt tan tanh
    """,
    "operator": """
        add and_ contains delitem eq floordiv ge getitem gt iadd imul invert is_ is_not isub itruediv le
        lshift lt matmul mod mul ne neg not_ or_ pos pow rshift setitem sub truediv truth xor
    """,
    "numpy": """
        absolute add all allclose amax amin angle any append arange arccos arccosh arcsin arcsinh arctan
        arctan2 arctanh argmax argmin argpartition argsort argwhere around array array_equal array_split
        asarray asarray_chkfinite ascontiguousarray asfortranarray atleast_1d atleast_2d atleast_3d average
        bartlett bincount bitwise_and bitwise_or bitwise_xor blackman bool_ broadcast_arrays broadcast_shapes
        broadcast_to cbrt ceil clip column_stack complex128 complex64 concatenate conjugate convolve copy
        copysign corrcoef correlate cos cosh count_nonzero cov cross cumprod cumsum deg2rad degrees delete
        diag diagflat diff digitize divide divmod dot dsplit dstack dtype ediff1d empty empty_like equal exp
        exp2 expand_dims expm1 extract eye fabs fill_diagonal finfo flatnonzero flip fliplr flipud float32
        float64 float_power floor floor_divide fmax fmin fmod full full_like gcd geomspace greater
        greater_equal hamming hanning histogram hsplit hstack hypot identity iinfo imag indices insert int16
        int32 int64 int8 intc interp intersect1d intp invert isclose iscomplex iscomplexobj isfinite isin
        isinf isnan isneginf isposinf isreal isrealobj isscalar kaiser kron lcm ldexp left_shift less
        less_equal linspace log log10 log1p log2 logaddexp logaddexp2 logical_and logical_not logical_or
        logical_xor logspace longlong max maximum mean median min minimum moveaxis multiply nan_to_num
        nanargmax nanargmin nancumprod nancumsum nanmax nanmean nanmedian nanmin nanpercentile nanprod
        nanquantile nanstd nansum nanvar ndenumerate ndindex nditer negative nextafter nonzero not_equal ones
        ones_like outer partition percentile positive power prod ptp quantile rad2deg radians ravel real
        reciprocal remainder repeat reshape resize right_shift rint roll roots rot90 round row_stack
        searchsorted select setdiff1d setxor1d shape sign signbit sin sinc sinh size sort spacing split sqrt
        square stack std subtract sum swapaxes take take_along_axis tan tanh trace transpose trapezoid trapz
        tri tril tril_indices tril_indices_from trim_zeros triu triu_indices triu_indices_from trunc uint16
        uint32 uint64 uint8 uintp union1d unique unwrap vander var vdot vsplit vstack where zeros zeros_like
    """,
    "numpy.linalg": """
        cholesky cond det eig eigh eigvals eigvalsh inv lstsq matrix_power matrix_rank norm pinv qr slogdet
        solve svd
    """,
    "numpy.polynomial.polynomial": "polyadd polydiv polyint polymul polysub polyval",
    "numpy.lib.stride_tricks": "as_strided sliding_window_view",
    "numpy.random": " ".join(_DRAWS_BY_PARAMETERS),
    # The kernel calls back into Python for these.
    "random": """
        betavariate expovariate gammavariate gauss getrandbits lognormvariate normalvariate paretovariate
        randint random randrange seed triangular uniform vonmisesvariate weibullvariate
    """,
}
# Listed functions that differ on these types of element, and refuse them.
UNLIKE_ON = {
    "numpy.correlate": "bool",
    "numpy.sign": "uint8 uint16 uint32 uint64",
    **dict.fromkeys(("numpy.trapezoid", "numpy.trapz"), "bool int8 int16 uint8 uint16"),
}


@cache
def _names_by_identity() -> dict[int, str]:
    found = {}
    for library, names in _ALIKE.items():
        members = vars(importlib.import_module(library))
        found.update({id(members[name]): f"{library}.{name}" for name in names.split() if name in members})
    return found


def resolved(callee: Ref) -> Any:
    """Returns the object that a reference names, or None if it cannot be imported."""
    if callee.module in (HELPERS, GENERATED):
        return None
    try:
        return pkgutil.resolve_name(f"{callee.module}:{callee.name}")
    except (ValueError, AttributeError, ImportError):
        return None


def library_name(callee: Expr) -> str:
    """Returns the full name under which a function is listed, however it was imported, or else ""."""
    return _names_by_identity().get(id(resolved(callee)), "") if isinstance(callee, Ref) else ""


def as_operator(expr: Expr) -> Expr:
    """Returns `pow(a, b)` as `a ** b`, and likewise for `operator`. Anything else is left as it is."""
    if not isinstance(expr, Call) or expr.keywords:
        return expr
    library, _, name = library_name(expr.function).partition(".")
    name = {"and_": "bitand", "or_": "bitor"}.get(name, name)
    is_operator = library in ("builtins", "operator") and (name in BINARY or name in UNARY)
    return Op(name, expr.args) if is_operator and len(expr.args) == OPCODES[name].arity else expr


def is_from_numpy_or_python(callee: Ref) -> bool:
    """Tells whether Numba's version of a function is its own, and not one that the user has given it."""
    function = resolved(callee)
    owner = getattr(function, "__self__", None)
    homes = (callee.module, getattr(function, "__module__", None), owner and type(owner).__module__)
    return any(home and home.lstrip("_").partition(".")[0] in _ALIKE for home in homes)


def is_compilable(callee: Ref) -> bool:
    """Tells whether Numba has any version of a function."""
    from numba.core.registry import cpu_target

    function = resolved(callee)
    cpu_target.target_context.refresh()
    try:
        cpu_target.typing_context.resolve_value_type(function)
    except (ValueError, AttributeError, ImportError):
        return False
    return function is not None


def draws_array(call: Call) -> bool:
    """Tells whether a random draw gives NumPy's numbers. A single one is Python's."""
    name = library_name(call.function)
    if name.endswith(("permutation", "choice")) or any(key == "size" for key, _ in call.keywords):
        return True
    return name in NUMPY_DRAWS and len(call.args) > NUMPY_DRAWS[name]
