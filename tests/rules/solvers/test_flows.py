"""Derivatives of `solve_ivp` and `odeint`, against closed forms."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import odeint, solve_ivp
from scipy.interpolate import interp1d

import codelist

TIGHT = {"rtol": 1e-9, "atol": 1e-11}
MATRIX = np.array([[-1.0, 2.0], [-0.5, -4.0]])


def linear_system(p, method, options):
    found = solve_ivp(
        lambda t, y, speed: speed * (MATRIX @ y), (0, 1), p[:2], method, [0, 0.4, 1], args=(p[2],), **options
    )
    return found.y


@pytest.mark.parametrize(
    ("method", "hint"),
    [
        ("RK45", {}),
        ("LSODA", {}),
        ("BDF", {"jac": lambda t, y, speed: speed * MATRIX}),
        ("Radau", {"jac_sparsity": np.ones((2, 2))}),
    ],
)
def test_every_method_in_both_modes(method, hint):
    p, direction, seed = (
        np.array([1.0, -2.0, 0.7]),
        np.array([0.3, 1.0, -2.0]),
        np.array([[1, 2, 3], [4, 0, -1.0]]),
    )
    flows = [linalg.expm(p[2] * t * MATRIX) for t in (0, 0.4, 1)]
    blocks = [np.column_stack([flow, t * MATRIX @ flow @ p[:2]]) for t, flow in zip((0, 0.4, 1), flows)]
    jacobian = np.stack(blocks, axis=1)
    options = TIGHT | hint
    tangent = codelist.jvp(linear_system)(direction, p, method, options)[1]
    np.testing.assert_allclose(tangent, jacobian @ direction, atol=2e-7)
    adjoint = codelist.vjp(linear_system)(seed, p, method, options)[1]
    np.testing.assert_allclose(adjoint, np.tensordot(seed, jacobian, 2), atol=2e-6)


def growth(p):
    """y' = k t y from y(t0) = y0 to t1."""
    k, y0, t0, t1 = p
    return solve_ivp(lambda t, y: k * t * y, (t0, t1), [y0], **TIGHT).y[0, -1]


def growth_by_odeint(p):
    k, y0, t0, t1 = p
    return odeint(lambda y, t: k * t * y, y0, [t0, t0, 1.0, t1], **TIGHT)[-1, 0]


def exact_growth(p):
    k, y0, t0, t1 = p
    return y0 * math.exp(k * (t1**2 - t0**2) / 2)


@pytest.mark.parametrize(
    ("function", "derivative"),
    [(growth, codelist.grad), (growth_by_odeint, codelist.grad), (growth_by_odeint, codelist.hessian)],
)
def test_times_forwards_and_backwards(function, derivative):
    for p in ([0.6, 2.0, 0.5, 1.5], [0.6, 2.0, 1.5, 0.5]):
        np.testing.assert_allclose(derivative(function)(p), derivative(exact_growth)(p), atol=1e-6)


def forced(p):
    return solve_ivp(lambda t, y: -y + p * np.sin(20 * t), (0, 5), [0.0], rtol=1e-7, atol=1e-9).y[0, -1]


def test_an_equilibrium_still_gets_a_fine_mesh():
    expected = (math.sin(100) - 20 * math.cos(100) + 20 * math.exp(-5)) / 401
    assert codelist.grad(forced)(0.0) == pytest.approx(expected, rel=1e-5)
    assert codelist.jvp(forced)(1e-20, 0.0)[1] == pytest.approx(1e-20 * expected, rel=1e-5, abs=0)
    assert math.isnan(codelist.jvp(forced)(math.nan, 0.0)[1])


def pulse(t, centre):
    return math.exp(-(((t - centre) / 0.5) ** 2))


@pytest.mark.parametrize("method", ["RK45", "LSODA"])
def test_a_costate_at_rest_meets_a_short_event(method):
    def rate(t, y):
        return [math.cos(3 * t), -pulse(t, 41) * y[1]]

    def survivors(y0):
        return solve_ivp(rate, (0, 100), y0, method, rtol=1e-6, atol=1e-8).y[1, -1]

    expected = [0, math.exp(-math.sqrt(math.pi) / 2)]
    np.testing.assert_allclose(codelist.grad(survivors)(np.ones(2)), expected, atol=1e-4)


def dosed(amount, hmax):
    return odeint(lambda y, t: amount * pulse(t, 5), 0.0, np.arange(1001.0), hmax=hmax)[-1, 0] ** 2


def test_a_pulse_that_other_steps_pass_over():
    """The first step of `odeint` depends on the first time that is asked for."""
    assert dosed(2.0, 0.0) == pytest.approx(math.pi, rel=1e-5)
    for derivative in (codelist.grad(dosed), functools.partial(codelist.jvp(dosed), 1.0)):
        with pytest.raises(NotImplementedError, match="test_flows.py:.*hmax="):
            derivative(2.0, 0.0)
    assert codelist.grad(dosed)(2.0, 1.0) == pytest.approx(math.pi, rel=1e-5)


def test_a_sparse_jacobian():
    def decays(p):
        return np.array([odeint(lambda y, t, k: -k * y, 1.0, [0, 1], (k,))[1, 0] for k in p])

    p = np.array([0.5, 1.0, 2.0])
    jacobian = codelist.jacobian(decays, sparse=True)(p)
    assert jacobian.nnz == 3
    np.testing.assert_allclose(jacobian.toarray(), np.diag(-np.exp(-p)), rtol=1e-6)


def in_stages(p):
    y, scale = np.ones(1), np.ones(1)
    for stage in range(3):
        y = solve_ivp(lambda t, y: -p[stage] * scale * y, (0, 1), y, **TIGHT).y[:, -1]  # noqa: B023
        scale *= 2
    return y[0]


def test_captured_variables_that_change_after_the_solver_has_run():
    p = np.array([0.1, 0.2, 0.3])
    np.testing.assert_allclose(codelist.grad(in_stages)(p), -math.exp(-1.7) * np.array([1, 2, 4]), rtol=1e-6)


SETTINGS = {"speed": 1.0}


def changing_a_global(p):
    SETTINGS["speed"] = 1.0
    y = odeint(lambda y, t: -SETTINGS["speed"] * p * y, 1.0, [0, 1])
    SETTINGS["speed"] = 2.0
    return y[1, 0]


REFUSED = {
    "dense_output": lambda p: solve_ivp(lambda t, y: p * y, (0, 1), [1.0], dense_output=True).sol(1)[0],
    "events": lambda p: solve_ivp(lambda t, y: p * y, (0, 1), [1.0], events=lambda t, y: t - 2).y[0, -1],
    "was not solved": lambda p: solve_ivp(lambda t, y: y * y, (0, 3), [p]).y[0, -1],
    "not finite": lambda p: solve_ivp(lambda t, y: np.sqrt(y), (0, 1), [p - 0.5]).y[0, -1],
    "changed after": changing_a_global,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises((codelist.CodelistError, NotImplementedError), match=message) as caught:
        codelist.grad(REFUSED[message])(0.5)
    assert "test_flows.py:" in str(caught.value)


@dataclass
class Reactor:
    decay: float
    feed: np.ndarray

    def __call__(self, t, y):
        return self.feed - self.decay * y


def test_an_object_whose_array_is_also_the_first_state():
    def total(reactor):
        return solve_ivp(reactor, (0, 1), reactor.feed, **TIGHT).y[:, -1].sum()

    found = codelist.grad(total)(Reactor(1.0, np.array([1.0, 2.0])))
    np.testing.assert_allclose([found.decay, *found.feed], [3 / math.e - 3, 1, 1], rtol=1e-7)


def test_a_dict_that_also_holds_a_table():
    def driven(gain):
        settings = {"gain": gain, "input": interp1d([-1, 9], [-1, 9])}
        return odeint(lambda y, t, s: s["gain"] * s["input"](t), 0.0, [0, 2], (settings,))[1, 0]

    assert codelist.grad(driven)(3.0) == pytest.approx(2.0, rel=1e-6)
