"""States the rules for `scipy.integrate.quad`, by its limits and by the parameters of its integrand."""

from codelist.rules.model import Rule, composite, constant
from codelist.templates.helpers.solvers import quadrature

RULES: list[Rule] = [
    *composite("scipy.integrate.quad", quadrature.definite_integral),
    *composite("helpers.integrals", quadrature.moved_integrals),
    *constant("helpers.step_inside", "scalar", "float64"),
    *constant("helpers.require_steady_integrand helpers.require_steady_rate"),
    *constant("helpers.natural_sizes", "vector", "float64"),
]
