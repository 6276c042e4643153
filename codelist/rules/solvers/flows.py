"""States the rules for SciPy's initial value problems, by their first state, parameters and times."""

from codelist.rules.model import Rule, composite, constant, linear
from codelist.templates.helpers.solvers import flows

RULES: list[Rule] = [
    *composite("scipy.integrate.solve_ivp", flows.solution_of_ivp),
    *composite("scipy.integrate.odeint", flows.solution_by_odeint),
    *constant("helpers.checked_stepper helpers.odeint_stepper helpers.natural_directions"),
    *constant("helpers.require_same_solution"),
    *linear(
        "helpers.with_flow",
        "states, start, flow",
        "matrix",
        {"start": "flow_adjoint(seed, flow)"},
        tangents={"start": "flow_tangent(seed, flow)"},
        dtype="float64",
    ),
    # The rest is met when a derivative is differentiated again.
    *composite("helpers.linearised", flows.sensitivity_array),
    *composite("helpers.trajectory", flows.moved_trajectory),
    *linear(
        "helpers.pushed_through",
        "direction, flow",
        "matrix",
        {"direction": "pulled_through(seed, flow)"},
        dtype="float64",
    ),
    *linear(
        "helpers.pulled_through",
        "seeds, flow",
        "vector",
        {"seeds": "pushed_through(seed, flow)"},
        dtype="float64",
    ),
]
