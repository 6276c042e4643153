"""Defines the composite rules for `solve_ivp` and `odeint`. Here the states have a row for each time."""

from typing import Any

import numpy as np
from scipy import integrate

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import is_array
from codelist.templates.helpers.marks import constant, copy_of, perturbation, with_derivative
from codelist.templates.helpers.matrices.jacobians import flat_numbers, like_value
from codelist.templates.helpers.solver_marks import (
    amended,
    by_parameters,
    calling_line,
    has_derivative,
    may_jump,
    not_handled,
    parameters_of,
)
from codelist.templates.helpers.solvers.jumps import require_steady_rate
from codelist.templates.helpers.solvers.parameters import natural_sizes, vector_of
from codelist.templates.helpers.solvers.sensitivities import Flow, Stepper, joint_rate, require_same_solution


def rate_in_ivp(t: Any, y: Any, problem: Any) -> Any:
    function, args, vectorized = problem
    return np.ravel(np.asarray(function(t, y[:, None] if vectorized else y, *args), float)) + np.zeros(len(y))


def rate_in_odeint(t: Any, y: Any, problem: Any) -> Any:
    function, args, tfirst = problem
    return np.ravel(np.asarray(function(t, y, *args) if tfirst else function(y, t, *args), float))


def with_flow(states: Any, start: Any, flow: Any) -> Any:
    """`states`, with the derivative that they get from `start`: the first state and the parameters."""
    return copy_of(states)


def linearised(system: Any) -> Any:
    return Flow(system)


def pushed_through(direction: Any, flow: Any) -> Any:
    return flow.tangents(np.asarray(direction))


def pulled_through(seeds: Any, flow: Any) -> Any:
    return flow.adjoints(np.asarray(seeds))


def flow_tangent(direction: Any, flow: Any) -> Any:
    return flow @ direction if is_array(flow) else pushed_through(direction, flow)


def flow_adjoint(seeds: Any, flow: Any) -> Any:
    return np.tensordot(seeds, flow, 2) if is_array(flow) else pulled_through(seeds, flow)


def natural_directions(y0: Any, parameters: Any, stepper: Any) -> Any:
    sizes = natural_sizes(flat_numbers((y0, parameters)), stepper.line)
    return [(size, *like_value(row, (y0, parameters))) for size, row in zip(sizes, np.diag(sizes))]


def sensitivity_array(system: Any) -> Any:
    """Stands for a Flow that is differentiated in turn. It takes a forward system for each input."""
    forward, _, rate, problem, parameters, t0, y0, times, states, stepper = system
    columns = []
    for size, of_state, of_parameters in natural_directions(y0, parameters, stepper):
        start = np.concatenate([y0, of_state])
        both = trajectory(joint_rate, (forward, rate, problem, of_parameters), t0, start, times, stepper)
        require_same_solution(both, states, y0, stepper)
        columns.append(both[:, len(y0) :] / size)
    return np.stack(columns, axis=-1)


def trajectory(rate: Any, problem: Any, t0: Any, y0: Any, times: Any, stepper: Any) -> Any:
    return stepper.states(lambda t, y: rate(t, y, problem), t0, y0, times)


def moved_trajectory(rate: Any, problem: Any, t0: Any, y0: Any, times: Any, stepper: Any) -> Any:
    states = trajectory(rate, constant(problem), constant(t0), constant(y0), constant(times), stepper)
    return moved_states(states, rate, problem, t0, y0, times, stepper)


def moved_states(found: Any, rate: Any, problem: Any, t0: Any, first: Any, times: Any, stepper: Any) -> Any:
    y0, parameters = np.asarray(np.ravel(first), float), parameters_of(problem)
    states = np.reshape(np.asarray(found, float), (len(times), len(y0)))
    forward = by_parameters("jvp", 1, rate, t0, y0, problem, parameters)
    reverse = by_parameters("vjp", 1, rate, t0, y0, problem, parameters)
    if may_jump(forward):
        require_steady_rate(rate, problem, parameters, t0, y0, times[-1], stepper)
    flow = linearised(constant((forward, reverse, rate, problem, parameters, t0, y0, times, states, stepper)))
    start = y0 - perturbation(t0) * constant(rate(t0, y0, problem)) if has_derivative(t0) else y0
    change = with_flow(states, np.concatenate([start, vector_of(parameters)]), flow)
    if has_derivative(times):
        rates = np.array([rate(times[k], states[k], problem) for k in range(len(times))])
        change = change + perturbation(times)[:, None] * constant(rates)
    return with_derivative(states, change)


def checked_stepper(states: Any, failure: Any, method: Any, options: Any, args: Any, line: str) -> Any:
    if failure:
        refuse(line, f"the differential equation was not solved, so there is no derivative: {failure}")
    if np.iscomplexobj(states):
        refuse(line, "a complex differential equation has no derivative rule; use real and imaginary parts")
    known = ("rtol", "atol", "first_step", "max_step", "min_step", "jac", "jac_sparsity", "lband", "uband")
    for name in options:
        if name not in known:
            refuse(line, f"the derivative rule for solve_ivp does not handle '{name}='; leave it out")
    return Stepper(method, options, args, len(states), line)


def odeint_stepper(states: Any, report: Any, rtol: Any, atol: Any, hmax: Any, line: str) -> Any:
    is_solved = report["message"].startswith(("Integration successful", "Nothing was done"))
    options = {
        "rtol": 1.49012e-8 if rtol is None else rtol,
        "atol": 1.49012e-8 if atol is None else atol,
        "max_step": hmax or np.inf,
    }
    return checked_stepper(states.T, not is_solved and report["message"], "LSODA", options, (), line)


def solution_of_ivp(
    fun: Any,
    t_span: Any,
    y0: Any,
    method: Any = "RK45",
    t_eval: Any = None,
    dense_output: Any = False,
    events: Any = None,
    vectorized: Any = False,
    args: Any = None,
    **options: Any,
) -> Any:
    if dense_output:
        not_handled(
            "the rule for solve_ivp does not handle 'dense_output='", "ask for the times with t_eval="
        )
    if events is not None:
        not_handled("the rule for solve_ivp does not handle 'events='", "find the time with a root finder")
    settings = constant(options)
    found = integrate.solve_ivp(
        constant(fun),
        constant(t_span),
        constant(y0),
        method,
        constant(t_eval),
        vectorized=vectorized,
        args=constant(args),
        **settings,
    )
    stepper = checked_stepper(
        found.y, not found.success and found.message, method, settings, args, calling_line()
    )
    t0, end = t_span
    times = np.ravel(np.asarray(found.t, float))
    if t_eval is not None:
        times = with_derivative(times, np.ravel(np.asarray(t_eval, float)))
    elif has_derivative(t_span):  # The steps in between count as fixed times.
        positions = np.arange(len(times))
        times = with_derivative(
            times, np.where(positions == 0, t0, np.where(positions == len(times) - 1, end, 0.0))
        )
    problem = (fun, () if args is None else args, vectorized)
    states = moved_states(np.transpose(found.y), rate_in_ivp, problem, float(t0), y0, times, stepper)
    return amended(found, t=times, y=states.T)


def solution_by_odeint(
    func: Any,
    y0: Any,
    t: Any,
    args: Any = (),
    Dfun: Any = None,
    col_deriv: Any = 0,
    full_output: Any = 0,
    ml: Any = None,
    mu: Any = None,
    rtol: Any = None,
    atol: Any = None,
    tcrit: Any = None,
    h0: Any = 0.0,
    hmax: Any = 0.0,
    hmin: Any = 0.0,
    ixpr: Any = 0,
    mxstep: Any = 0,
    mxhnil: Any = 0,
    mxordn: Any = 12,
    mxords: Any = 5,
    printmessg: Any = 0,
    tfirst: Any = False,
) -> Any:
    if tcrit is not None:
        not_handled("the rule for odeint does not handle 'tcrit='", "solve from each such time to the next")
    given = (func, y0, t, args, Dfun, col_deriv, True, ml, mu, rtol, atol, None, h0)
    rest = (hmax, hmin, ixpr, mxstep, mxhnil, mxordn, mxords, printmessg, tfirst)
    found, report = integrate.odeint(*constant(given), *constant(rest))
    stepper = odeint_stepper(found, report, rtol, atol, hmax, calling_line())
    times = np.ravel(np.asarray(t, float))
    states = moved_states(found, rate_in_odeint, (func, args, tfirst), float(times[0]), y0, times, stepper)
    return (states, report) if full_output else states
