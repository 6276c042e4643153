"""Computes the ranges of functions over mpmath's intervals, and converts between those and floats."""

import math
from collections.abc import Callable
from typing import Any

from codelist.errors import refusal
from codelist.ir.position import Problem

try:
    import mpmath
    from mpmath import libmp
except ImportError:
    raise refusal(Problem("intervals need mpmath", "pip install 'codelist[intervals]'")) from None

# Contexts of our own, which the user's precision does not reach. mpmath's functions are accurate to a few of
# these bits but not proved to round one way, so their ranges are widened by far more than that.
_IV, _MP = mpmath.ctx_iv.MPIntervalContext(), mpmath.mp.clone()
_IV.prec = _MP.prec = 120
_MARGIN = _IV.mpf([1 - _MP.ldexp(1, -90), 1 + _MP.ldexp(1, -90)])
_INF = math.inf
_SATURATED = 1000  # Beyond this, erf and erfc are constant to more than a float can tell.

Function = Callable[..., Any]


class OutsideDomain(ValueError):
    pass


def from_floats(lo: float, hi: float) -> Any:
    return _IV.make_mpf((libmp.from_float(lo), libmp.from_float(hi)))


def to_floats(interval: Any) -> tuple[float, float]:
    """Returns the ends as floats, rounded outwards even among subnormals and past the largest float."""
    low, high = interval._mpi_
    lo, hi = libmp.to_float(low), libmp.to_float(high)
    if libmp.mpf_gt(libmp.from_float(lo), low):
        lo = math.nextafter(lo, -_INF)
    if libmp.mpf_lt(libmp.from_float(hi), high):
        hi = math.nextafter(hi, _INF)
    return lo, hi


def _ends(interval: Any) -> tuple[Any, Any]:
    low, high = interval._mpi_
    return _MP.make_mpf(low), _MP.make_mpf(high)


def _require_within(x: Any, least: float, most: float = _INF) -> None:
    low, high = _ends(x)
    if low < least or high > most:
        raise OutsideDomain(f"reaches outside the domain from {least:g} to {most:g}")


def _guarded(
    function: Function,
    domain: tuple[float, float] = (-_INF, _INF),
    image: tuple[float, float] = (-_INF, _INF),
) -> Function:
    """Wraps a function of intervals: checks its domain, widens its range, and clips that to its image."""

    def over(x: Any) -> Any:
        _require_within(x, *domain)
        low, high = _ends(function(x))
        if low == _INF or high == -_INF:
            raise OutsideDomain("is infinite")
        low, high = _ends(_IV.mpf([low, high]) * _MARGIN)
        return _IV.mpf([max(low, image[0]), min(high, image[1])])

    return over


def _monotonic(function: Function, **limits: tuple[float, float]) -> Function:
    return _guarded(lambda x: _IV.mpf(sorted(map(function, _ends(x)))), **limits)


def _saturating(function: Function) -> Function:
    return lambda x: function(max(-_SATURATED, min(x, _SATURATED)))


def _sqrt(x: Any) -> Any:
    _require_within(x, 0)
    return _IV.sqrt(x)


def _log(x: Any, base: Any = None) -> Any:
    natural = _monotonic(_MP.ln, domain=(0, _INF))
    return natural(x) if base is None else natural(x) / natural(_IV.mpf(base))


def _power(x: Any, y: Any) -> Any:
    """Returns the range of a power whose base is not negative.

    It is monotonic in each argument, so it is extreme at the corners.
    """
    _require_within(x, 0)
    corners = [_corner_power(base, exponent) for base in _ends(x) for exponent in _ends(y)]
    return _guarded(lambda _: _IV.mpf([min(corners), max(corners)]), image=(0, _INF))(x)


def _corner_power(base: Any, exponent: Any) -> Any:
    return _MP.one if base == 1 or exponent == 0 else _MP.exp(exponent * _MP.ln(base))


def _atan2(y: Any, x: Any) -> Any:
    (low, high), left = _ends(y), _ends(x)[0]
    if left <= 0 and low <= 0 <= high:
        raise OutsideDomain("meets the origin or the jump along the negative axis")
    corners = [_MP.atan2(up, across) for up in _ends(y) for across in _ends(x)]
    if any(map(_MP.isnan, corners)):
        raise OutsideDomain("is unbounded in both arguments")
    return _IV.mpf([min(corners), max(corners)]) * _MARGIN


def _digamma(x: Any) -> Any:
    """Returns the range of digamma, with an absolute margin: near its zero no relative one would do."""
    return _monotonic(lambda end: _MP.digamma(end) if end else -_MP.inf, domain=(0, _INF))(x) + (_MARGIN - 1)


def _log_gamma(x: Any) -> Any:
    """Returns the range of log gamma, which is convex, so extreme at the ends or at its one minimum."""
    _require_within(x, 0)
    low, high = _ends(x)
    values = [_MP.loggamma(end) if 0 < end < _INF else _MP.inf for end in (low, high)]
    if low < 1.4616321449683625 and high > 1.4616321449683620:
        values.append(_MP.mpf("-0.12148629053584961"))  # Just below the least value.
    return _guarded(lambda _: _IV.mpf([min(values), max(values)]))(x)


_exp = _monotonic(_MP.exp)
_cosh = _monotonic(_MP.cosh, image=(1, _INF))

FUNCTIONS: dict[str, Function] = {
    "sqrt": _sqrt,
    "cbrt": _monotonic(lambda x: _MP.sign(x) * _MP.cbrt(abs(x))),
    "hypot": lambda x, y: _IV.sqrt(x**2 + y**2),
    "pow": _power,
    "exp": _exp,
    "exp2": lambda x: _power(_IV.mpf(2), x),
    "expm1": _monotonic(_MP.expm1, image=(-1, _INF)),
    "expit": lambda x: 1 / (1 + _exp(-x)),
    "log": _log,
    "log2": lambda x: _log(x, 2),
    "log10": lambda x: _log(x, 10),
    "log1p": _monotonic(_MP.log1p, domain=(-1, _INF)),
    "logaddexp": lambda x, y: _log(_exp(x) + _exp(y)),
    "sin": _guarded(_IV.sin, image=(-1, 1)),
    "cos": _guarded(_IV.cos, image=(-1, 1)),
    "tan": _guarded(_IV.tan),
    "asin": _monotonic(_MP.asin, domain=(-1, 1)),
    "acos": _monotonic(_MP.acos, domain=(-1, 1)),
    "atan": _monotonic(_MP.atan),
    "atan2": _atan2,
    "sinh": _monotonic(_MP.sinh),
    "cosh": lambda x: _cosh(abs(x)),
    "tanh": _monotonic(_MP.tanh, image=(-1, 1)),
    "asinh": _monotonic(_MP.asinh),
    "acosh": _monotonic(_MP.acosh, domain=(1, _INF)),
    "atanh": _monotonic(_MP.atanh, domain=(-1, 1)),
    "degrees": lambda x: x * 180 / _IV.pi,
    "radians": lambda x: x * _IV.pi / 180,
    "erf": _monotonic(_saturating(_MP.erf), image=(-1, 1)),
    "erfc": _monotonic(_saturating(_MP.erfc), image=(0, 2)),
    "gamma": lambda x: _exp(_log_gamma(x)),
    "lgamma": _log_gamma,
    "psi": _digamma,
}
