import numpy as np

from rule_cases import case, sample

V, W, M = sample(5), sample(4, seed=1), sample(3, 4)
KNOTS, POINTS = np.array([-1.5, -0.2, 0.4, 1.3]), np.array([[-2.0, -1.0, 0.1], [0.2, 1.0, 1.7]])


def spun(a):
    return np.exp((0.3 + 1j) * a)


def in_every_mode(function):
    return lambda a, v: [function(a, v, mode) for mode in ("full", "same", "valid")]


CASES = [
    case("numpy.diff", lambda a: np.diff(a), V),
    case("numpy.diff", lambda a: (np.diff(a, 2, axis=0), np.diff(a, 5)), M),
    case("numpy.diff", lambda a: np.diff(a, 0), V),
    case("numpy.diff", lambda a, b: np.diff(a, axis=-2, prepend=b, append=a[:2] ** 2), M, 0.5),
    case("numpy.ediff1d", lambda a, b: np.ediff1d(a, to_begin=b, to_end=[1.0, b]), M, 0.5),
    case("numpy.gradient", lambda a: np.gradient(a) ** 2, V),
    case("numpy.gradient", lambda a, h: np.gradient(a, h, edge_order=2), M, 0.5),
    case("numpy.gradient", lambda a, x: np.gradient(a, 2.0, x), M, KNOTS),
    case("numpy.gradient", lambda a, x: np.gradient(a, x, axis=-1, edge_order=2), M, np.arange(4.0)),
    case("numpy.trapezoid", lambda y, x: np.trapezoid(y, x), W, KNOTS),
    case(
        "numpy.trapezoid", lambda y, h: (np.trapezoid(y, dx=h, axis=0), np.trapezoid(y, y**2, axis=0)), M, 0.5
    ),
    case("numpy.unwrap", lambda a: np.unwrap(4 * a, axis=0), M),
    case("numpy.interp", lambda x, xp, fp: np.interp(x, xp, fp), POINTS, KNOTS, W),
    case("numpy.interp", lambda x, fp: np.interp(x, [-1, 0, 1, 3], fp), 0.3, [1.0, 3.0, 2.0, 5.0]),
    case("numpy.interp", lambda x, fp, e: np.interp(x, KNOTS, fp, e, right=e * e), POINTS, W, 0.5),
    case("numpy.interp", lambda x, xp, fp: np.interp(x, xp, spun(fp)).imag + 0, POINTS, KNOTS, W),
    case("numpy.interp", lambda x, fp: np.interp(x, [0.0], fp), POINTS, W[:1]),
    case("numpy.interp", lambda x, xp, fp, p: np.interp(x, xp, fp, period=p), POINTS, KNOTS, W, 2.37),
    case("numpy.interp", lambda xp: np.interp(xp, xp, W), KNOTS, jacobian=np.zeros((4, 4))),
    case("numpy.convolve", in_every_mode(np.convolve), V, W),
    case("numpy.convolve", in_every_mode(np.convolve), V[:2], V),
    case("numpy.convolve", lambda a, v: np.convolve(a, v), V, 0.5),
    case("numpy.convolve", lambda v: np.convolve([1, 2, np.nan], v, "valid")[0], V[:2], jacobian=[2, 1]),
    case("numpy.correlate", in_every_mode(np.correlate), V, W),
    case("numpy.correlate", in_every_mode(np.correlate), W, V),
    case("numpy.correlate", lambda a, v: np.correlate(spun(a), spun(v), "same").imag + 0, W, V[:4]),
    case("numpy.polyval", lambda p, x: np.polyval(p, x), W, M),
    case("numpy.polyval", lambda a, x: np.polyval([a, 2, a * a], x), 0.5, 1.5),
    case("numpy.polynomial.polynomial.polyval", lambda x, c: np.polynomial.polynomial.polyval(x, c), V, M),
    case(
        "numpy.polynomial.polynomial.polyval", lambda x, c: np.polynomial.polynomial.polyval(x, c), 0.5, [2.0]
    ),
    case("numpy.polyder", lambda p: np.polyder(p, 2), V),
    case("numpy.polyint", lambda p, k: (np.polyint(p), np.polyint(p, 2, k)), V, W[:2]),
    case("numpy.polymul", lambda p, q: (np.polymul(p, q), np.polymul([0, 1, 2], q)), V, W),
    case("numpy.polyfit", lambda x, y: np.polyfit(x, y, 2), KNOTS, W),
    case("numpy.polyfit", lambda x, y, w: np.polyfit(x, y, 1, w=w), KNOTS, M.T, W),
    case("numpy.roots", lambda p: np.roots(p), np.array([1.0, -0.5, -4.0, 1.0])),
    case("numpy.roots", lambda p: np.abs(np.roots(p) + 1j), np.array([1.0, 0.5, 4.0, 1.0])),
    case("numpy.vander", lambda x: (np.vander(x), np.vander(x, 3, increasing=True), np.vander(x, 1)), V),
]
if hasattr(np, "trapz"):
    CASES.append(case("numpy.trapz", lambda y, x: np.trapz(y, x), W, KNOTS))
