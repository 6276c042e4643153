import cmath
import math
import operator
import pkgutil

import mpmath as mp
import numpy as np

from rule_cases import case, curvatures, sample

INF = math.inf


def find(name):
    """None for a function that this version of Python lacks."""
    try:
        return pkgutil.resolve_name(name)
    except AttributeError:
        return None


def unary(name):
    function = find(name)
    return lambda x: function(x)


def binary(name):
    function = find(name)
    return lambda x, y: function(x, y)


def at_each(name, points):
    """Scalar calls at several points, so that one derivative serves them all."""
    function = find(name)
    return lambda x: [function(point) for point in x], list(points)


def slopes_of(reference, points):
    with mp.workdps(60):
        steps = [(abs(mp.mpf(x)) or 1) * mp.mpf(10) ** -20 for x in points]
        return [complex((reference(x + h) - reference(x - h)) / (2 * h)) for x, h in zip(points, steps)]


def real_function(name, reference, points, extreme=None, libraries="math numpy"):
    """On scalars from each library, and on an array. An extreme point has a case to itself."""
    jacobian = np.diag(np.real(slopes_of(reference, points)))
    second = curvatures(reference, [(point,) for point in points])
    for library in libraries.split():
        full = f"{library}.{name}"
        if find(full):
            yield case(full, *at_each(full, points), jacobian=jacobian, second=second)
            if extreme is not None:
                argument = np.array([extreme]) if library == "numpy" else extreme
                yield case(full, unary(full), argument, jacobian=extreme_slope(reference, extreme))


def extreme_slope(reference, x):
    with mp.workdps(400):
        step = abs(mp.mpf(x)) * mp.mpf(10) ** -30
        return [float((reference(x + step) - reference(x - step)) / (2 * step))]


def complex_function(name, libraries="cmath numpy"):
    for library in libraries.split():
        yield off_axis(f"{library}.{name}")


def off_axis(name):
    function = find(name)
    x = sample(4) if name.startswith("numpy") else -1.3
    return case(name, lambda x, y: np.real(function(x + 1j * y) * (1 + 2j)), x, 0.7)


def along_cut(name, x, direction):
    function = find(name)
    return case(name, lambda x: np.real(function(x * direction) * (1 + 2j)), x)


def known(name, args, jacobian):
    return case(name, (unary if len(args) == 1 else binary)(name), *args, jacobian=jacobian)


def broadcasting(name, low=-2.0):
    return case(name, binary(name), sample(2, 1, low=low), sample(3, low=low, seed=1))


def precise(name, reference, *args):
    return case(name, (unary if len(args) == 1 else binary)(name), *args, reference=reference)


ARITHMETIC = [
    case("op.add", lambda x, y: x + y, sample(2, 1), sample(3)),
    case("op.sub", lambda x, y: x - y, 0.5, sample(3)),
    case("op.mul", lambda x, y: x * y, sample(2, 3), sample(3)),
    case("op.mul", lambda x, y: abs((x + 1j) * (2 - 1j * y)), 0.5, sample(3)),
    case("op.truediv", lambda x, y: x / y, sample(2, 1), sample(3)),
    case("op.truediv", lambda x, y: x / y, 1e200, 1e180, reference=operator.truediv),
    case("op.neg", lambda x: -x, sample(3)),
    case("op.pos", lambda x: +x, sample(3)),
    case("op.mod", lambda x, y: x % y, -7.5, 2.0, jacobian=[1, 4]),
    *(broadcasting(f"numpy.{name}") for name in "add subtract multiply divide remainder fmod".split()),
    *(
        precise(f"operator.{name}", find(f"operator.{name}"), -1.5, 0.4)
        for name in "add sub mul truediv".split()
    ),
    known("numpy.divide", (1.0, 0.0), [INF, -INF]),
    *(known(name, (1.5,), [-1]) for name in ("numpy.negative", "operator.neg")),
    *(known(name, (1.5,), [1]) for name in ("numpy.positive", "operator.pos")),
    known("operator.mod", (7.5, -2.0), [1, 4]),
    known("math.fmod", (-7.5, 2.0), [1, 3]),
    known("math.remainder", (7.5, 2.0), [1, -4]),
    known("numpy.square", (-3.0,), [-6]),
    known("numpy.reciprocal", (-2.0,), [-0.25]),
    *complex_function("square", "numpy"),
    *complex_function("reciprocal", "numpy"),
    *([case("math.fma", lambda x, y, z: math.fma(x, y, z), 1.5, -2.0, 0.5)] if find("math.fma") else []),
]

POWERS = [
    *(
        precise(name, operator.pow, 1.5, -2.5)
        for name in "builtins.pow math.pow numpy.power numpy.float_power operator.pow".split()
    ),
    broadcasting("numpy.power", low=0.5),
    case("op.pow", lambda x: (x**0, x**1, x**2, x**0.5, x**1.5), 0.0, jacobian=[0, 1, 0, INF, 0]),
    case("op.pow", lambda x: (x**3, x**-2, x**2.0), -2.0, jacobian=[12, 0.25, -4]),
    case("op.pow", lambda x: x**-1, 1e-200, jacobian=[-INF]),
    case("op.pow", lambda x, y: x**y, 0.0, 2.0, jacobian=[0, 0]),
    case("op.pow", lambda x, y: x**y, 0.0, 0.5, jacobian=[INF, 0]),
    case("op.pow", lambda x: x ** np.arange(3), 0.0, jacobian=[0, 1, 0]),
    case("op.pow", lambda y: np.array([0, 2]) ** y, 3.0, jacobian=[0, 8 * math.log(2)]),
    case("op.pow", lambda x, n: x**n, -2.0, 3, wrt="x", jacobian=[12]),
    case("op.pow", lambda x, y: abs((x + 1j) ** (y - 0.5j) + 1), -1.5, 0.5),
    case("op.pow", lambda x, y: np.imag(x ** (1j * y)), 1.5, sample(3)),
]

CONVERSIONS = [
    *(known(name, (1.5,), [1]) for name in "builtins.float numpy.float64 numpy.float32".split()),
    *(known(name, (1.5,), [1]) for name in "numpy.float16 numpy.longdouble".split()),
    case("numpy.float64", lambda x: np.float64(x), sample(3)),
    case("numpy.float64", lambda x: np.float64(np.asarray(x)) * x, 1.5),
    case("numpy.complex128", lambda x: np.abs(np.complex128(x) + 1j), sample(3)),
    case("builtins.complex", lambda x, y: abs(complex(x, y) + complex(y)), 1.5, -0.5),
    case("numpy.complex128", lambda x: np.imag(np.complex128(x) * 2j), 1.5, jacobian=[2]),
    case("numpy.complex64", lambda x: np.imag(np.complex64(x) * 2j), 1.5, jacobian=[2]),
    case("numpy.real", lambda x: np.real(np.exp(1j * x)), sample(3)),
    case("numpy.real", lambda x: np.real(x), sample(3)),
    case("numpy.imag", lambda x: np.imag(np.exp(1j * x)), 0.7),
    case("numpy.imag", lambda x: np.imag(x), 1.5, jacobian=[0]),
    case("cmath.phase", lambda x, y: cmath.phase(complex(x, y)), -1.5, 0.5),
    case("numpy.angle", lambda x, y: (np.angle(x + 1j * y), np.angle(y - 1j * x, deg=True)), sample(3), 0.5),
    case("numpy.angle", lambda x: np.angle(x * 1j), 0.0, jacobian=[0]),
    case("cmath.rect", lambda r, phi: abs(cmath.rect(r, phi) + 1), 1.5, 2.5),
]

PAIRS = np.array([1.0, 2.0, 3.0]), np.array([2.0, 2.0, 2.0])
LARGER = np.hstack([np.diag([0, 0.5, 1]), np.diag([1, 0.5, 0])])
SMALLER = np.hstack([np.diag([1, 0.5, 0]), np.diag([0, 0.5, 1])])

KINKS = [
    *(
        case(name, *at_each(name, [-2.0, 0.0, 3.0]), jacobian=np.diag([-1, 0, 1]))
        for name in "builtins.abs math.fabs numpy.absolute numpy.fabs operator.abs".split()
    ),
    case("numpy.absolute", lambda x, y: np.abs(x + 1j * y), sample(3), 0.5),
    case("builtins.abs", lambda x, y: abs(complex(x, y)), 0.0, 0.0, jacobian=[0, 0]),
    known("builtins.max", (1.0, 2.0), [0, 1]),
    known("builtins.max", (2.0, 2.0), [0.5, 0.5]),
    known("builtins.max", (2.0, math.nan), [1, 0]),
    known("builtins.min", (1.0, 2.0), [1, 0]),
    known("builtins.min", (2.0, 2.0), [0.5, 0.5]),
    case("builtins.max", lambda x: max(math.sqrt(x), 1.0), 0.0, jacobian=[0]),
    *(known(name, PAIRS, LARGER) for name in ("numpy.maximum", "numpy.fmax")),
    *(known(name, PAIRS, SMALLER) for name in ("numpy.minimum", "numpy.fmin")),
    known("numpy.fmax", (math.nan, 2.0), [0, 1]),
    known("numpy.fmin", (2.0, 2.0), [0.5, 0.5]),
    broadcasting("numpy.maximum"),
    known("math.copysign", (-2.0, -0.0), [1, 0]),
    broadcasting("numpy.copysign"),
    *(known(name, (1.5, 2.0), [1, 0]) for name in ("math.nextafter", "numpy.nextafter")),
    case("math.ldexp", lambda x: math.ldexp(x, -3), 1.5, jacobian=[0.125]),
    case("numpy.ldexp", lambda x: np.ldexp(x, [-1, 4]), 1.5, jacobian=[0.5, 16]),
    case("numpy.heaviside", lambda y: np.heaviside([-1.0, 0.0, 1.0], y), 0.5, jacobian=[0, 1, 0]),
    known("numpy.heaviside", (1.0, 0.5), [0, 0]),
]

ANYWHERE, POSITIVE, INSIDE = (-2.5, 0.0, 0.7), (0.01, 1.0, 30.0), (-0.9999999, 0.0, 0.5)

FUNCTIONS = [
    *real_function("sqrt", mp.sqrt, POSITIVE, 1e-300),
    *real_function("cbrt", lambda x: mp.sign(x) * mp.cbrt(abs(x)), (-8.0, 0.5)),
    *real_function("exp", mp.exp, ANYWHERE, 709.0),
    *real_function("exp2", lambda x: 2**x, ANYWHERE),
    *real_function("expm1", mp.expm1, ANYWHERE, -50.0),
    *real_function("log", mp.log, POSITIVE, 1e-300),
    *real_function("log2", lambda x: mp.log(x, 2), POSITIVE),
    *real_function("log10", mp.log10, POSITIVE),
    *real_function("log1p", mp.log1p, INSIDE),
    *real_function("sin", mp.sin, ANYWHERE),
    *real_function("cos", mp.cos, ANYWHERE),
    *real_function("tan", mp.tan, (*ANYWHERE, 1.5707)),
    *real_function("asin", mp.asin, INSIDE),
    *real_function("acos", mp.acos, INSIDE),
    *real_function("atan", mp.atan, ANYWHERE, 1e200),
    *real_function("sinh", mp.sinh, ANYWHERE),
    *real_function("cosh", mp.cosh, ANYWHERE),
    *real_function("tanh", mp.tanh, ANYWHERE, 30.0),
    *real_function("asinh", mp.asinh, ANYWHERE, -1e200),
    *real_function("acosh", mp.acosh, (1.0000001, 3.0), 1e200),
    *real_function("atanh", mp.atanh, INSIDE),
    *real_function("degrees", mp.degrees, (1.0,)),
    *real_function("radians", mp.radians, (1.0,)),
    *real_function("rad2deg", mp.degrees, (1.0,), libraries="numpy"),
    *real_function("deg2rad", mp.radians, (1.0,), libraries="numpy"),
    *real_function("erf", mp.erf, ANYWHERE, 1e200, "math"),
    *real_function("erfc", mp.erfc, ANYWHERE, 25.0, "math"),
    *real_function("gamma", mp.gamma, (-2.5, 0.1, 6.0), 170.0, "math"),
    *real_function("lgamma", lambda x: mp.log(abs(mp.gamma(x))), (-2.001, 0.1, 40.0), 1e300, "math"),
    *(
        each
        for name in "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split()
        for each in complex_function(name)
    ),
    *(off_axis(f"numpy.{name}") for name in "exp2 expm1 log2 log1p".split()),
    *(along_cut(f"cmath.{name}", x, 1) for name in ("asin", "acos", "acosh") for x in (2.0, -2.0)),
    along_cut("cmath.sqrt", -2.0, 1),
    along_cut("cmath.asinh", -2.0, 1j),
    *(along_cut(f"numpy.{name}", np.array([-2.0, 0.5, 2.0]), 1 + 0j) for name in ("asin", "acos", "acosh")),
    along_cut("numpy.asinh", np.array([-2.0, 2.0]), 1j),
    *(
        known(f"{library}.{name}", (0.0,), [INF])
        for library in ("math", "numpy")
        for name in ("sqrt", "cbrt")
    ),
    known("math.asin", (-1.0,), [INF]),
    known("numpy.acos", (1.0,), [-INF]),
    known("math.acosh", (1.0,), [INF]),
    known("numpy.log", (0.0,), [INF]),
    known("numpy.atanh", (1.0,), [INF]),
    known("math.tanh", (-800.0,), [0]),
    known("numpy.tanh", (np.array([800.0]),), [0]),
    precise("math.log", mp.log, 5.0, 3.0),
    case("cmath.log", lambda x, base: abs(cmath.log(x + 1j, base) + 1), 0.5, -3.0),
    *(broadcasting(f"numpy.{name}") for name in "logaddexp logaddexp2 atan2 hypot".split()),
    known("numpy.logaddexp", (1e18, 1e18), [0.5, 0.5]),
    known("numpy.logaddexp", (-INF, 1.0), [0, 1]),
    known("numpy.logaddexp2", (-2000.0, 2000.0), [0, 1]),
    *(precise("math.atan2", mp.atan2, *point) for point in ((-1.0, -2.0), (1e200, 3e200), (1e-200, -3e-200))),
    known("math.atan2", (0.0, 0.0), [0, 0]),
    precise("math.hypot", mp.hypot, -3e200, 4e200),
    *(known(name, (0.0, 0.0), [0, 0]) for name in ("math.hypot", "numpy.hypot")),
]

CASES = [*ARITHMETIC, *POWERS, *CONVERSIONS, *KINKS, *FUNCTIONS]
