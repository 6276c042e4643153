"""States the rules for the root finders of `scipy.optimize`, by the equations that they solve."""

from codelist.rules.model import Rule, composite
from codelist.templates.helpers.solvers import roots

RULES: list[Rule] = [
    *composite("scipy.optimize.brentq", roots.root_by_brentq),
    *composite("scipy.optimize.brenth", roots.root_by_brenth),
    *composite("scipy.optimize.ridder", roots.root_by_ridder),
    *composite("scipy.optimize.bisect", roots.root_by_bisect),
    *composite("scipy.optimize.toms748", roots.root_by_toms748),
    *composite("scipy.optimize.newton", roots.root_by_newton),
    *composite("scipy.optimize.root_scalar", roots.root_by_any_method),
    *composite("scipy.optimize.fsolve", roots.solution_by_fsolve),
    *composite("scipy.optimize.root", roots.solution_by_any_method),
    *composite("scipy.optimize.fixed_point", roots.point_that_stays),
]
