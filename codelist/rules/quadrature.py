"""scipy.integrate.quad, by its limits and by the parameters of its integrand."""

from codelist.rules.model import Rule, composite, constant
from codelist.templates.helpers import quadrature

RULES: list[Rule] = [
    *composite("scipy.integrate.quad", quadrature.definite_integral),
    *composite("helpers.quadrature.integrals", quadrature.moved_integrals),
    *constant("helpers.quadrature.step_inside", "scalar", "float64"),
    *constant("helpers.jumps.require_steady_integrand helpers.jumps.require_steady_rate"),
    *constant("helpers.parameters.natural_sizes", "vector", "float64"),
]
