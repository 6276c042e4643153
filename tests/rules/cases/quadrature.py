import math

import numpy as np
from scipy.integrate import quad

from codelist.templates.helpers.solvers import quadrature
from rule_cases import case

OPTIONS = {"epsabs": 1e-12, "epsrel": 1e-12, "weight": None, "points": None, "wvar": None}


def _powers(x, problem):
    return problem[0] * np.array([x, x * x])


CASES = [
    case(
        "scipy.integrate.quad",
        lambda a, k: quad(lambda x: math.exp(-k * x), a, math.inf)[0],
        0.5,
        2.0,
        jacobian=[-1 / math.e, -0.5 / math.e],
    ),
    case(
        "helpers.integrals",
        lambda b, k: quadrature.integrals(_powers, 0.0, b, (k,), 2, OPTIONS, ""),
        3.0,
        2.0,
        jacobian=[[6.0, 4.5], [18.0, 9.0]],
    ),
]
