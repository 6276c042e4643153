"""scipy.integrate: initial value problems, by their first state, their parameters and their times."""

from codelist.rules.model import Rule, composite, constant, linear
from codelist.templates.helpers import flows

RULES: list[Rule] = [
    *composite("scipy.integrate.solve_ivp", flows.solution_of_ivp),
    *composite("scipy.integrate.odeint", flows.solution_by_odeint),
    *constant("helpers.flows.checked_stepper helpers.flows.odeint_stepper helpers.flows.natural_directions"),
    *constant("helpers.sensitivities.require_same_solution"),
    *linear(
        "helpers.flows.with_flow",
        "states, start, flow",
        "matrix",
        {"start": "flow_adjoint(seed, flow)"},
        tangents={"start": "flow_tangent(seed, flow)"},
        dtype="float64",
    ),
    # The rest is met when a derivative is differentiated again.
    *composite("helpers.flows.linearised", flows.sensitivity_array),
    *composite("helpers.flows.trajectory", flows.moved_trajectory),
    *linear(
        "helpers.flows.pushed_through",
        "direction, flow",
        "matrix",
        {"direction": "pulled_through(seed, flow)"},
        dtype="float64",
    ),
    *linear(
        "helpers.flows.pulled_through",
        "seeds, flow",
        "vector",
        {"seeds": "pushed_through(seed, flow)"},
        dtype="float64",
    ),
]
