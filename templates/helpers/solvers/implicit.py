"""Applies the implicit function theorem: a solution of r(x, p) = 0 moves by -(dr/dx)^-1 dr.

`residual(x, problem)` is r, where `problem` holds the user's function and its arguments. `kernel` is its jvp.
"""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import is_number, is_sequence, same_sequence
from codelist.templates.helpers.marks import constant, specialised, with_derivative
from codelist.templates.helpers.solver_marks import calling_line, has_derivative, varied_zero

UNSOLVED = "the solver did not converge, so there is no derivative; start it closer, or scale its unknowns"
SINGULAR = "the equation's Jacobian is singular or not finite at this solution, so there is no derivative"


def slope_along(direction: Any, kernel: Any, residual: Any, x: Any, problem: Any) -> Any:
    return kernel(direction, residual, x, problem)[1]


def slope_matrix(kernel: Any, residual: Any, x: Any, problem: Any) -> Any:
    columns = []
    for unit in np.eye(np.size(x)):
        columns.append(np.ravel(slope_along(np.reshape(unit, np.shape(x)), kernel, residual, x, problem)))
    return np.array(columns).T


def require_real_root(root: Any, is_converged: Any, line: str) -> None:
    if np.asarray(root).dtype.kind not in "fiu":
        refuse(line, "a solution must be a real number or an array of them to have a derivative")
    if not np.all(is_converged) or not np.all(np.isfinite(root)):
        refuse(line, UNSOLVED)


def require_regular(matrix: Any, line: str) -> None:
    """Whatever the units of the equations and of the unknowns."""
    if matrix.shape[0] != matrix.shape[1]:
        refuse(line, f"{matrix.shape[0]} equations in {matrix.shape[1]} unknowns; give one for each unknown")
    with np.errstate(all="ignore"):
        matrix = matrix / np.abs(matrix).max(axis=1, keepdims=True)
        matrix = matrix / np.abs(matrix).max(axis=0)
    if not np.isfinite(matrix).all() or np.linalg.cond(matrix, 1) > 1e14:
        refuse(line, SINGULAR)


def is_short_step(step: Any, root: Any, tolerance: Any) -> bool:
    """Judges each unknown by its own size. Only one that is zero is judged by the largest."""
    absolute, relative = 1e-9 + 10 * tolerance[0], 1e-6 + 10 * tolerance[1]
    lengths, sizes = np.abs(step), np.abs(root)
    # Solvers aim at the norm of the error, and so leave a small unknown with fewer digits.
    is_close = lengths <= absolute + max(relative, 1e-5) * sizes + 1e-14 * np.max(sizes)
    is_zero = np.abs(root + step) <= 1e-3 * lengths
    return bool(np.all(is_close | is_zero) and np.max(lengths) <= absolute + relative * np.max(sizes))


def require_simple_root(
    slopes: Any, kernel: Any, residual: Any, root: Any, problem: Any, tolerance: Any, line: str
) -> None:
    """One more Newton step must be short, and the slope must hold along it, as near no multiple root."""
    is_matrix = np.shape(slopes) != np.shape(root)

    def divided(change: Any) -> Any:
        quotient = np.linalg.solve(slopes, np.ravel(change)) if is_matrix else change / slopes
        return np.reshape(quotient, np.shape(root))[()]

    if is_matrix:
        require_regular(slopes, line)
    elif not np.all(np.isfinite(slopes) & (slopes != 0)):
        refuse(line, SINGULAR)
    step = -divided(residual(root, problem))
    length = np.max(np.abs(step))
    if not is_short_step(step, root, tolerance):
        refuse(line, UNSOLVED)
    if length:
        again = divided(slope_along(step / length, kernel, residual, root + step, problem))
        if not np.max(np.abs(again - step / length)) < 0.25:
            refuse(line, SINGULAR)


def require_uncoupled(slopes: Any, kernel: Any, residual: Any, root: Any, problem: Any, line: str) -> None:
    if np.size(root) > 1:
        uneven = np.reshape(2 + np.cos(np.arange(root.size)), root.shape)
        if not np.allclose(slope_along(uneven, kernel, residual, root, problem), uneven * slopes, 1e-5, 0):
            refuse(line, "each of these equations must have one unknown; use scipy.optimize.root")


def chord_step(root: Any, residual: Any, problem: Any, slope: Any, is_system: bool) -> Any:
    """`root`, with the derivative of a Newton step from it. The root and the slope are constants."""
    error = residual(root, problem)
    if is_system:
        change = np.reshape(-np.linalg.solve(slope, np.ravel(error)), np.shape(root))
    else:
        change = -error / slope
    return with_derivative(root, change if has_derivative(change) else change + varied_zero())


def moved_root(root: Any, residual: Any, problem: Any, tolerance: Any) -> Any:
    """`root` solves one equation, or an array of separate ones. `tolerance` is absolute and relative."""
    kernel = specialised("jvp", 0, residual, root, problem)
    fixed, line = constant(problem), calling_line()
    found = slope_along(0.0 * root + 1.0, kernel, residual, root, fixed)
    slope = float(found) if is_number(root) else np.asarray(found, float)[()]
    require_uncoupled(slope, kernel, residual, root, fixed, line)
    require_simple_root(slope, kernel, residual, root, fixed, tolerance, line)
    return chord_step(root, residual, problem, slope, False)


def moved_solution(solution: Any, residual: Any, problem: Any, tolerance: Any) -> Any:
    """The same for an array that solves a system."""
    kernel = specialised("jvp", 0, residual, solution, problem)
    fixed = constant(problem)
    matrix = np.asarray(slope_matrix(kernel, residual, solution, fixed), float)
    require_simple_root(matrix, kernel, residual, solution, fixed, tolerance, calling_line())
    return chord_step(solution, residual, problem, matrix, True)


def stated_residual(x: Any, problem: Any) -> Any:
    residual, args, keywords = problem
    return residual(x, *args, **keywords)


def stated_residuals(x: Any, problem: Any) -> Any:
    return np.asarray(stated_residual(x, problem))


def implicit_solution(solution: Any, residual: Any, /, *args: Any, **keywords: Any) -> Any:
    """What a solver with `@codelist.implicit(residual)` has returned for these arguments."""
    require_real_root(solution, True, calling_line())
    problem, tolerance = (residual, args, keywords), (1e-7, 1e-5)
    if isinstance(solution, np.ndarray) or is_sequence(solution):
        moved = moved_solution(np.asarray(solution, float), stated_residuals, problem, tolerance)
        return same_sequence(solution, list(moved)) if is_sequence(solution) else moved
    return moved_root(float(solution), stated_residual, problem, tolerance)
