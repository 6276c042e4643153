import math

import numpy as np
from scipy import optimize

from rule_cases import case

SLOPE = -0.3217712605136567  # Of the root of x = cos(m x), at m = 0.5.


def equation(x, m):
    return x - math.cos(m * x)


def circle_and_line(v, radius, slope):
    return [v[0] ** 2 + v[1] ** 2 - radius**2, v[1] - slope * v[0]]


# At radius 5 and slope 4/3, where the two meet in (3, 4).
MEETING = [[0.6, -1.44], [0.8, 1.08]]


def _scalar(name, function):
    return case(f"scipy.optimize.{name}", function, 0.5, jacobian=[SLOPE])


CASES = [
    _scalar("brentq", lambda m: optimize.brentq(equation, 0, 1, args=(m,))),
    _scalar("brenth", lambda m: optimize.brenth(lambda x: x - math.cos(m * x), 0, 1 + m)),
    _scalar("ridder", lambda m: optimize.ridder(equation, 0, 1, m, xtol=1e-14)),
    _scalar("bisect", lambda m: optimize.bisect(equation, 0, 1, (m,), full_output=True)[1].root),
    _scalar("toms748", lambda m: optimize.toms748(equation, 0, 1, (m,))),
    _scalar("newton", lambda m: optimize.newton(equation, m, args=(m,), tol=1e-12)),
    _scalar("root_scalar", lambda m: optimize.root_scalar(equation, (m,), bracket=[0, 1]).root),
    _scalar("fixed_point", lambda m: optimize.fixed_point(lambda x: np.cos(m * x), 1.0, xtol=1e-12)),
    case(
        "scipy.optimize.fsolve",
        lambda r, s: optimize.fsolve(circle_and_line, [2.0, 3.0], (r, s), xtol=1e-12),
        5.0,
        4 / 3,
        jacobian=MEETING,
    ),
    case(
        "scipy.optimize.root",
        lambda r, s: optimize.root(lambda v: circle_and_line(v, r, s), [2.0, 3.0], tol=1e-12).x,
        5.0,
        4 / 3,
        jacobian=MEETING,
    ),
]
