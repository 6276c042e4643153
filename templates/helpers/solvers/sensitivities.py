"""Integrates the derivatives of y' = rate(t, y, problem): sensitivities forwards, or one costate back."""

import copy
from typing import Any

import numpy as np
from scipy import integrate, sparse

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.matrices.jacobians import flat_numbers, like_value
from codelist.templates.helpers.solvers.parameters import frozen, natural_sizes


def joint_rate(t: Any, both: Any, bundle: Any) -> Any:
    """Of a state followed by its tangent."""
    forward, rate, problem, direction = bundle
    count = len(both) // 2
    value, tangent = forward((both[count:], direction), rate, t, both[:count], problem, direction)
    return np.concatenate([value, tangent])


class Stepper:
    """The user's method and tolerances, for the systems that are derived from the user's."""

    def __init__(self, method: Any, options: Any, args: Any, count: int, line: str) -> None:
        self.method, self.args, self.count, self.line = method, () if args is None else args, count, line
        self.options = {name: options[name] for name in ("max_step", "min_step") if name in options}
        self.rtol = max(np.min(options.get("rtol", 1e-3)), 100 * np.finfo(float).eps)
        # The user's absolute tolerance is in the units of the state, and a derivative may start from zero.
        self.given_atol = np.asarray(options.get("atol", 1e-6))
        self.atol = np.minimum(self.given_atol, self.rtol)
        is_implicit = getattr(method, "__name__", method) in ("Radau", "BDF")
        self.jacobian = options.get("jac") if is_implicit else None
        self.pattern = options.get("jac_sparsity") if is_implicit else None

    def hints(self, count: int, matrix_for: Any, state_at: Any) -> dict[str, Any]:
        """What the user has said of the Jacobian, if a system with `count` states is the user's own."""
        jacobian = self.jacobian
        if count != self.count or (jacobian is None and self.pattern is None):
            return {}
        if jacobian is None:
            return {"jac_sparsity": abs(matrix_for(sparse.csr_array(self.pattern, dtype=float), True))}
        if not callable(jacobian):
            return {"jac": matrix_for(jacobian, False)}
        return {"jac": lambda t, y: matrix_for(jacobian(t, state_at(t, y), *self.args), False)}

    def solve(self, rate: Any, span: Any, start: Any, atol: Any, **options: Any) -> Any:
        failures = [1000]  # SciPy recovers from a step that overflows, but never from a bad start.

        def checked(t: float, y: Any) -> Any:
            slope = rate(t, y)
            failures[0] = 0 if np.isfinite(slope).all() else failures[0] + 1
            if failures[0] > 1000:
                refuse(self.line, f"the derivative of this differential equation is not finite at t = {t:g}")
            return slope

        options = self.options | options
        options.update(rtol=self.rtol, atol=np.where(atol > 0, atol, 1e-3 * self.rtol))
        with np.errstate(all="ignore"):
            found = integrate.solve_ivp(checked, span, start, self.method, **options)
        if not found.success or not np.isfinite(found.y).all():
            reason = "it is not finite" if found.success else found.message
            refuse(
                self.line, f"the derivative of this differential equation could not be integrated: {reason}"
            )
        return found

    def states(self, rate: Any, t0: float, start: Any, times: Any, **options: Any) -> Any:
        """A row for each time. Times may repeat."""
        if times[-1] == t0:
            return np.tile(start, (len(times), 1))
        sign = np.sign(times[-1] - t0)
        distinct, places = np.unique(sign * times, return_inverse=True)
        atol = np.resize(self.atol, len(start))
        return self.solve(rate, (t0, times[-1]), start, atol, t_eval=sign * distinct, **options).y.T[places]


def require_same_solution(again: Any, states: Any, y0: Any, stepper: Any) -> None:
    """Other steps than the user's solver took may pass over a short event, and over its derivative."""
    count = stepper.count
    known = np.vstack([y0, states])[:, :count]
    allowed = (
        100 * (stepper.given_atol + stepper.rtol * np.abs(known).max(axis=0)) + np.ptp(known, axis=0) / 100
    )
    if np.any(np.abs(again[:, :count] - known[1:]).mean(axis=0) > allowed):
        reason = "the solution of this differential equation changes with the solver's steps"
        refuse(stepper.line, f"{reason}; limit them with max_step= or hmax=, or tighten the tolerances")


def even_stretches(mesh: Any, later: float, earlier: float) -> list[tuple[float, float, float]]:
    """Cuts a range where the steps of `mesh` change much in length. Each part has its longest step."""
    sign = np.sign(earlier - later)
    mesh = np.sort(sign * mesh)
    first, last = np.searchsorted(mesh, sign * later, "right") - 1, np.searchsorted(mesh, sign * earlier)
    stretches, start, shortest, longest = [], later, np.inf, 0.0
    for k in range(first, last):
        step = mesh[k + 1] - mesh[k]
        if max(longest, step) > 16 * min(shortest, step):
            stretches.append((start, sign * mesh[k], longest))
            start, shortest, longest = sign * mesh[k], np.inf, 0.0
        shortest, longest = min(shortest, step), max(longest, step)
    return [*stretches, (start, earlier, longest)]


def joint_matrix(jacobian: Any, is_pattern: bool) -> Any:
    """Newton's method converges without the block of second derivatives, but differences would meet it."""
    if not sparse.issparse(jacobian):
        return np.kron(np.eye(2), jacobian)
    return sparse.bmat([[jacobian, None], [jacobian if is_pattern else None, jacobian]], "csc")


def costate_matrix(jacobian: Any, is_pattern: bool) -> Any:
    return -(jacobian if sparse.issparse(jacobian) else np.asarray(jacobian)).T


class Flow:
    """The linear map from a change in the first state and in the parameters to the change at each time."""

    def __init__(self, system: Any) -> None:
        self.forward, self.reverse, self.rate, problem, parameters, t0, y0, times, states, stepper = system
        self.t0, self.y0, self.times, self.count = float(t0), np.array(y0), np.array(times), len(y0)
        self.states, self.stepper = np.array(states), copy.copy(stepper)
        self.path: Any = None  # The solution at all times, found when an adjoint first needs it.
        self.sizes = natural_sizes(np.concatenate([y0, flat_numbers(parameters)]), stepper.line)
        self.probe = like_value(2 + np.cos(np.arange(len(self.sizes) - self.count)), parameters)
        chosen = sorted({0, len(times) // 2, len(times) - 1})
        self.samples = [(times[k], np.concatenate([states[k], self.sizes[: self.count]])) for k in chosen]
        self.problem = problem
        self.sampled = self.sample()
        # The reverse sweep comes after the user's code has gone on.
        held = frozen((problem, parameters, stepper.jacobian, stepper.args), {})
        self.problem, self.parameters, self.stepper.jacobian, self.stepper.args = held

    def sample(self) -> Any:
        bundle = (self.forward, self.rate, self.problem, self.probe)
        with np.errstate(all="ignore"):
            return np.array([joint_rate(t, both, bundle) for t, both in self.samples])

    def require_same_equation(self) -> None:
        if not np.allclose(self.sample(), self.sampled, 1e-9, 0, equal_nan=True):
            reason = "the differential equation depends on something that changed after it was solved"
            refuse(self.stepper.line, f"{reason}; pass that with args=")

    def tangents(self, direction: Any) -> Any:
        count, size = self.count, np.max(np.abs(direction) / self.sizes)
        if not 0 < size < np.inf:
            return np.full((len(self.times), count), 0.0 if size == 0 else np.nan)
        self.require_same_equation()
        unit = direction / size
        bundle = (self.forward, self.rate, self.problem, like_value(unit[count:], self.parameters))
        hints = self.stepper.hints(count, joint_matrix, lambda t, both: both[:count])
        start = np.concatenate([self.y0, unit[:count]])
        both = self.stepper.states(lambda t, y: joint_rate(t, y, bundle), self.t0, start, self.times, **hints)
        require_same_solution(both, self.states, self.y0, self.stepper)
        return size * both[:, count:]

    def adjoints(self, seeds: Any) -> Any:
        """The costate jumps by the seed at each time, and is integrated back to the one before."""
        size = np.max(np.abs(seeds))
        if not 0 < size < np.inf:
            return np.full(len(self.sizes), 0.0 if size == 0 else np.nan)
        self.require_same_equation()
        if self.path is None and self.times[-1] != self.t0:
            self.path = self.whole_path()
        costate, by_parameters = np.zeros(self.count), np.zeros(len(self.sizes) - self.count)
        seeded = np.flatnonzero(np.any(seeds, axis=1))[::-1]
        for k, earlier in zip(seeded, [*self.times[seeded[1:]], self.t0]):
            costate = costate + seeds[k] / size
            if earlier == self.times[k]:
                continue
            for stretch in even_stretches(self.path.t, self.times[k], earlier):
                found = self.costates(costate, *stretch)
                costate, by_parameters = found.y[:, -1], by_parameters + self.parameter_integral(found)
        return size * np.concatenate([costate, by_parameters])

    def state_at(self, t: float) -> Any:
        return self.path.sol(t)

    def whole_path(self) -> Any:
        stepper, span = self.stepper, (self.t0, self.times[-1])
        hints = stepper.hints(self.count, lambda matrix, is_pattern: matrix, lambda t, y: y)
        atol = np.resize(stepper.atol, self.count)
        path = stepper.solve(
            lambda t, y: self.rate(t, y, self.problem), span, self.y0, atol, dense_output=True, **hints
        )
        require_same_solution(path.sol(self.times).T, self.states, self.y0, stepper)
        return path

    def pulled(self, t: float, costate: Any) -> Any:
        """The costate times the Jacobians of the rate, by the state and by the parameters."""
        return self.reverse(costate, self.rate, t, self.state_at(t), self.problem, self.parameters)[1]

    def costates(self, costate: Any, later: float, earlier: float, longest: float) -> Any:
        """A costate at rest would take ever longer steps, and pass over an event that the path has met."""
        hints = self.stepper.hints(self.count, costate_matrix, lambda t, _: self.state_at(t))
        hints["max_step"] = min(longest, self.stepper.options.get("max_step", np.inf))
        atol = np.full(self.count, np.max(self.stepper.atol))
        return self.stepper.solve(
            lambda t, y: -self.pulled(t, y)[0], (later, earlier), costate, atol, dense_output=True, **hints
        )

    def parameter_integral(self, costates: Any) -> Any:
        sizes, (later, earlier) = self.sizes[self.count :], costates.t[[0, -1]]
        if not len(sizes):
            return 0.0
        low, high = sorted((earlier, later))
        # Where either solution took short steps, the integrand must be looked at closely too.
        points = [t for t in (*costates.t[4::4], *self.path.t[4::4]) if low < t < high]
        integral, _, outcome = integrate.quad_vec(
            lambda t: sizes * flat_numbers(self.pulled(t, costates.sol(t))[1]),
            low,
            high,
            epsabs=np.min(self.stepper.atol) or 1e-200,
            epsrel=self.stepper.rtol,
            norm="max",
            limit=2000 + 4 * len(points),
            points=points,
            quadrature="gk15",
            full_output=True,
        )
        if outcome.status not in (0, 2):  # The second means that it is as good as rounding allows.
            refuse(self.stepper.line, f"the derivative by the parameters was not found: {outcome.message}")
        return np.sign(later - earlier) * integral / sizes
