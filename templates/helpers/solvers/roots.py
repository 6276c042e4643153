"""Differentiates SciPy's root finders. Each runs as the user called it, and its result gets a derivative."""

from typing import Any

import numpy as np
from scipy import optimize

from codelist.templates.helpers.marks import constant
from codelist.templates.helpers.solver_marks import amended, calling_line, not_handled
from codelist.templates.helpers.solvers.implicit import moved_root, moved_solution, require_real_root


def as_arguments(args: Any) -> Any:
    return args if isinstance(args, tuple) else (args,)


def plain_residual(x: Any, problem: Any) -> Any:
    function, args = problem
    return function(x, *args)


def first_residual(x: Any, problem: Any) -> Any:
    """A function may return its derivatives too."""
    function, args, returns_more = problem
    values = function(x, *args)
    return values[0] if returns_more else values


def residual_vector(x: Any, problem: Any) -> Any:
    return np.ravel(np.asarray(first_residual(x, problem)))


def fixed_point_residual(x: Any, problem: Any) -> Any:
    return np.asarray(plain_residual(x, problem)) - x


def is_flag(option: Any) -> Any:
    """True, where a function that computes the derivatives could have stood."""
    return False if option is None else not callable(option) and bool(option)


def finished_root(found: Any, problem: Any, tolerance: Any, full_output: Any) -> Any:
    root = found[0] if full_output else found
    require_real_root(root, found[1].converged if full_output else True, calling_line())
    root = moved_root(float(root), plain_residual, problem, tolerance)
    return (root, amended(found[1], root=root)) if full_output else root


def bracketed_root(
    solver: Any,
    f: Any,
    a: Any,
    b: Any,
    args: Any = (),
    xtol: Any = 2e-12,
    rtol: Any = 8.881784197001252e-16,
    maxiter: Any = 100,
    full_output: Any = False,
    disp: Any = True,
) -> Any:
    given = (f, a, b, args, xtol, rtol, maxiter, full_output, disp)
    found = solver(*constant(given))
    return finished_root(found, (f, as_arguments(args)), (xtol, rtol), full_output)


def root_by_brentq(*args: Any, **keywords: Any) -> Any:
    return bracketed_root(optimize.brentq, *args, **keywords)


def root_by_brenth(*args: Any, **keywords: Any) -> Any:
    return bracketed_root(optimize.brenth, *args, **keywords)


def root_by_ridder(*args: Any, **keywords: Any) -> Any:
    return bracketed_root(optimize.ridder, *args, **keywords)


def root_by_bisect(*args: Any, **keywords: Any) -> Any:
    return bracketed_root(optimize.bisect, *args, **keywords)


def root_by_toms748(
    f: Any,
    a: Any,
    b: Any,
    args: Any = (),
    k: Any = 1,
    xtol: Any = 2e-12,
    rtol: Any = 8.881784197001252e-16,
    maxiter: Any = 100,
    full_output: Any = False,
    disp: Any = True,
) -> Any:
    given = (f, a, b, args, k, xtol, rtol, maxiter, full_output, disp)
    found = optimize.toms748(*constant(given))
    return finished_root(found, (f, as_arguments(args)), (xtol, rtol), full_output)


def root_by_newton(
    func: Any,
    x0: Any,
    fprime: Any = None,
    args: Any = (),
    tol: Any = 1.48e-08,
    maxiter: Any = 50,
    fprime2: Any = None,
    x1: Any = None,
    rtol: Any = 0.0,
    full_output: Any = False,
    disp: Any = True,
) -> Any:
    given = (func, x0, fprime, args, tol, maxiter, fprime2, x1, rtol, full_output, disp)
    found = optimize.newton(*constant(given))
    if full_output:
        if np.size(x0) > 1:
            not_handled("the rule for newton does not handle full_output with an array", "leave it out")
        return finished_root(found, (func, args), (tol, rtol), True)
    require_real_root(found, True, calling_line())
    return moved_root(np.asarray(found, float)[()], plain_residual, (func, args), (tol, rtol))


def root_by_any_method(
    f: Any,
    args: Any = (),
    method: Any = None,
    bracket: Any = None,
    fprime: Any = None,
    fprime2: Any = None,
    x0: Any = None,
    x1: Any = None,
    xtol: Any = None,
    rtol: Any = None,
    maxiter: Any = None,
    options: Any = None,
) -> Any:
    given = (f, args, method, bracket, fprime, fprime2, x0, x1, xtol, rtol, maxiter, options)
    found = optimize.root_scalar(*constant(given))
    require_real_root(found.root, found.converged, calling_line())
    problem = (f, as_arguments(args), is_flag(fprime) or is_flag(fprime2))
    root = moved_root(float(found.root), first_residual, problem, (xtol or 1e-6, rtol or 1e-5))
    return amended(found, root=root)


def solution_by_fsolve(
    func: Any,
    x0: Any,
    args: Any = (),
    fprime: Any = None,
    full_output: Any = 0,
    col_deriv: Any = 0,
    xtol: Any = 1.49012e-08,
    maxfev: Any = 0,
    band: Any = None,
    epsfcn: Any = None,
    factor: Any = 100,
    diag: Any = None,
) -> Any:
    given = (func, x0, args, fprime, full_output, col_deriv, xtol, maxfev, band, epsfcn, factor, diag)
    found = optimize.fsolve(*constant(given))
    solution = np.ravel(np.asarray(found[0] if full_output else found, float))
    require_real_root(solution, True, calling_line())
    # MINPACK often reports trouble while it stands on a root. It then gets no allowance for its tolerance.
    allowed = 0.0 if full_output and found[2] != 1 else xtol
    problem = (func, as_arguments(args), False)
    solution = moved_solution(solution, residual_vector, problem, (allowed, allowed))
    return (solution, found[1], found[2], found[3]) if full_output else solution


def solution_by_any_method(
    fun: Any,
    x0: Any,
    args: Any = (),
    method: Any = "hybr",
    jac: Any = None,
    tol: Any = None,
    callback: Any = None,
    options: Any = None,
) -> Any:
    if callback is not None:
        not_handled("the derivative rule for scipy.optimize.root does not handle 'callback='", "leave it out")
    given = (fun, x0, args, method, jac, tol, None, options)
    found = optimize.root(*constant(given))
    require_real_root(found.x, found.success, calling_line())
    problem = (fun, as_arguments(args), is_flag(jac))
    tolerance = (tol or 1e-5, tol or 1e-4)
    return amended(found, x=moved_solution(np.asarray(found.x, float), residual_vector, problem, tolerance))


def point_that_stays(
    func: Any, x0: Any, args: Any = (), xtol: Any = 1e-08, maxiter: Any = 500, method: Any = "del2"
) -> Any:
    found = optimize.fixed_point(
        constant(func), constant(x0), constant(args), constant(xtol), constant(maxiter), constant(method)
    )
    require_real_root(found, True, calling_line())
    tolerance = (xtol, 1000 * xtol)  # It bounds the last step, and a slow iteration has many more to go.
    moved = moved_solution(np.asarray(found, float), fixed_point_residual, (func, args), tolerance)
    return moved if isinstance(found, np.ndarray) else moved[()]
