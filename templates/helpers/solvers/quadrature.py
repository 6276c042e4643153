"""Differentiates `scipy.integrate.quad` by Leibniz's rule.

An integrand is `function(x, problem)`, and returns a vector.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy import integrate

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.marks import constant, perturbation, stop_derivative, with_derivative
from codelist.templates.helpers.solver_marks import (
    by_parameters,
    calling_line,
    has_derivative,
    may_jump,
    not_handled,
    parameters_of,
)
from codelist.templates.helpers.solvers.jumps import require_steady_integrand
from codelist.templates.helpers.solvers.parameters import natural_sizes, vector_of


def integrand_vector(x: Any, problem: Any) -> Any:
    function, args = problem
    return np.ravel(function(x, *args))


def parameter_slopes(x: Any, bundle: Any) -> Any:
    """The Jacobian of an integrand by its parameters, row after row."""
    kernel, function, problem, parameters, seeds, sizes = bundle
    rows = []
    for seed in seeds:
        rows.append(sizes * vector_of(kernel(seed, function, x, problem, parameters)[1]))
    return np.concatenate(rows)


def integrals(function: Any, a: Any, b: Any, problem: Any, count: int, options: Any, line: str) -> Any:
    """Each has error control of its own. They are halved alike, and so share most of their points."""
    values_at = functools.cache(lambda x: function(x, problem))

    def integral(position: int) -> float:
        met = []

        def component(x: float) -> Any:
            met.append(values_at(x)[position])
            return met[-1]

        value, error, _, *complaints = integrate.quad(component, a, b, full_output=1, **options)
        if complaints:
            wanted = max(options["epsabs"], options["epsrel"] * abs(value), 1e-12 * np.median(np.abs(met)))
            if "roundoff" not in complaints[0].lower() or not error <= 100 * wanted:
                reason = " ".join(complaints[0].split()).partition(". ")[0]
                refuse(line, f"the integral of the derivative did not converge: {reason}")
        return float(value)

    return np.array([integral(position) for position in range(count)])


def step_inside(function: Any, end: Any, other: Any, problem: Any, options: Any, line: str) -> Any:
    """To the nearest point in the range, since the integrand may jump or be undefined at the end itself."""
    if options["weight"] is not None:
        refuse(line, "quad has no derivative by its limits with weight=; put the weight in the integrand")
    if end == other:
        return 0.0
    step = math.copysign(max(math.ulp(end), 1e-100), other - end)
    try:
        near, farther = (np.abs(function(end + k * step, problem)) for k in (1, 16))
        is_bounded = bool(np.all(np.isfinite(near) & (near <= 1.01 * farther + 1e-8)))
    except (ArithmeticError, ValueError):
        is_bounded = False
    if not is_bounded:
        refuse(
            line, "the integrand is singular at a limit that has a derivative; substitute to fix the limit"
        )
    return step


def change_at_end(function: Any, end: Any, other: Any, problem: Any, count: int, options: Any) -> Any:
    if math.isinf(end):
        return np.zeros(count)
    inside = end + step_inside(function, end, other, problem, options, calling_line())
    return perturbation(end) * constant(function(inside, problem))


def change_of_integrals(function: Any, a: Any, b: Any, problem: Any, count: int, options: Any) -> Any:
    if has_derivative((options["points"], options["wvar"])):
        not_handled(
            "quad has no derivative by 'points' or 'wvar'", "split the range, or write the weight out"
        )
    line, parameters = calling_line(), parameters_of(problem)
    kernel = by_parameters("vjp", None, function, float(a), problem, parameters)
    if may_jump(kernel):
        require_steady_integrand(function, a, b, problem, parameters, options, line)
    vector = vector_of(parameters)
    sizes = natural_sizes(vector, line)
    bundle = (kernel, function, problem, stop_derivative(parameters), np.eye(count), sizes)
    slopes = integrals(
        parameter_slopes, constant(a), constant(b), constant(bundle), count * len(sizes), options, line
    )
    change = np.reshape(slopes, (count, len(sizes))) @ (perturbation(vector) / sizes)
    if has_derivative(a):
        change = change - change_at_end(function, float(a), b, problem, count, options)
    if has_derivative(b):
        change = change + change_at_end(function, float(b), a, problem, count, options)
    return change


def moved_integrals(function: Any, a: Any, b: Any, problem: Any, count: int, options: Any, line: str) -> Any:
    values = integrals(function, constant(a), constant(b), constant(problem), count, constant(options), line)
    change = change_of_integrals(function, a, b, problem, count, options)
    return with_derivative(np.ravel(np.asarray(values, float)), change)


def definite_integral(
    func: Any,
    a: Any,
    b: Any,
    args: Any = (),
    full_output: Any = 0,
    epsabs: Any = 1.49e-08,
    epsrel: Any = 1.49e-08,
    limit: Any = 50,
    points: Any = None,
    weight: Any = None,
    wvar: Any = None,
    wopts: Any = None,
    maxp1: Any = 50,
    limlst: Any = 50,
    complex_func: Any = False,
) -> Any:
    if complex_func:
        not_handled("the rule for quad does not handle 'complex_func='", "integrate the two parts separately")
    options = {
        "epsabs": constant(epsabs),
        "epsrel": constant(epsrel),
        "limit": constant(limit),
        "points": points,
        "weight": weight,
        "wvar": wvar,
        "wopts": constant(wopts),
        "maxp1": constant(maxp1),
        "limlst": constant(limlst),
    }
    found = integrate.quad(
        constant(func),
        constant(a),
        constant(b),
        constant(args),
        constant(full_output),
        options["epsabs"],
        options["epsrel"],
        options["limit"],
        constant(points),
        weight,
        constant(wvar),
        options["wopts"],
        options["maxp1"],
        options["limlst"],
    )
    problem = (func, args if isinstance(args, tuple) else (args,))
    change = change_of_integrals(integrand_vector, a, b, problem, 1, options)
    value = with_derivative(float(found[0]), float(change[0]))
    return (value, *stop_derivative(found[1:])) if full_output else (value, found[1])
