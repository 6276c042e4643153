"""Loops marked `fixed-point` and `checkpoint`."""

import dataclasses
import math
import random
import sys
import tracemalloc

import numpy as np
import pytest

import codelist
from harness import check, check_first_order
from rule_cases import sample

ROOT = 0.9003672225897472  # Of x = cos(x / 2).
SLOPE, CURVATURE = -0.3217712605136567, 2 * -0.08719257


def until_close(m, x):
    old = x + 1
    while abs(x - old) > 1e-13:  # codelist: fixed-point
        old, x = x, math.cos(m * x)
    return x


def never_entered(m, x):
    # codelist: fixed-point
    while abs(x - math.cos(m * x)) > 1e-13:
        x = math.cos(m * x)
    return x


def returning(m, x):
    for count in range(200):  # codelist: fixed-point
        new = math.cos(m * x)
        if abs(new - x) < 1e-13:
            return new
        if count > 100:
            raise ArithmeticError
        x = new


def by_newton(m, x):
    while True:  # codelist: fixed-point
        step = (x - math.cos(m * x)) / (1 + m * math.sin(m * x))
        if abs(step) < 1e-13:
            break
        x -= step
    return x


@pytest.mark.parametrize("solver", [until_close, never_entered, returning, by_newton])
def test_fixed_point(solver):
    gradient, tangent, hessian = (
        codelist.value_and_grad(solver, "all"),
        codelist.jvp(solver),
        codelist.hessian(solver),
    )
    for start in (ROOT, 0.0):
        value, (slope, by_start) = gradient(0.5, start)
        assert value == solver(0.5, start) and by_start == 0
        assert [slope, tangent(1.0, 0.5, start)[1]] == pytest.approx([SLOPE, SLOPE], rel=1e-14)
        assert hessian(0.5, start) == pytest.approx(CURVATURE, rel=1e-6)


def gauss_seidel(load, u):
    for _ in range(500):  # codelist: fixed-point
        change = 0.0
        for i in range(1, len(u) - 1):
            new = 0.4 * (u[i - 1] + u[i + 1]) + math.sin(load[i])
            change, u[i] = max(change, abs(new - u[i])), new
        if change < 1e-14:
            break
    return u


def jacobi(load, given):
    u, new = given, given.copy()
    for _ in range(100):  # codelist: fixed-point
        new[1:-1] = 0.4 * (u[2:] + u[:-2]) + np.sin(load[1:-1])
        u, new = new, u
    return u + given


@pytest.mark.parametrize(
    ("solver", "form"), [(gauss_seidel, np.array), (gauss_seidel, np.ndarray.tolist), (jacobi, np.array)]
)
def test_fixed_point_in_place(solver, form):
    load = sample(4)
    answer = gauss_seidel(load, sample(4, seed=1))
    check(solver, load, form(answer), wrt="all", typed=(True,))
    assert codelist.jacobian(solver)(load, form(answer))[1, 1] != 0


def test_a_loop_that_forgets_nothing_is_refused():
    def bisection(m):
        low, high = 0.0 * m, 2.0
        while high - low > 1e-12:  # codelist: fixed-point
            middle = (low + high) / 2
            low, high = (middle, high) if middle < math.cos(m * middle) else (low, middle)
        return low

    with pytest.raises(codelist.CodelistError, match=r"test_marked_loops.py:\d+: .* does not converge"):
        codelist.grad(bisection)(0.5)


def excess(u, p):
    return np.linalg.norm(u + 0.3 * np.sin(u) - p)


def step_length(u, newton, p, shortest, small):
    t = 1.0
    while excess(u, p) > small and t > shortest and excess(u - t * newton, p) >= excess(u, p):
        t /= 2
    return t


def damped_newton(p, shortest, small):
    u = np.zeros(3)
    while excess(u, p) > 1e-14:  # codelist: fixed-point
        newton = (u + 0.3 * np.sin(u) - p) / (1 + 0.3 * np.cos(u))
        u = u - step_length(u, newton, p, shortest, small) * newton
    return u @ u


def test_a_line_search_is_refused_unless_it_stops_near_the_fixed_point():
    gradient, p, tracer = codelist.grad(damped_newton), np.array([0.3, -0.7, 1.2]), sys.gettrace()
    for shortest, reason in [(1e-4, "shrink to nothing"), (-1.0, "does not end")]:
        with pytest.raises(
            codelist.CodelistError, match=rf"test_marked_loops.py:\d+: .*{reason}.*skip a line"
        ):
            gradient(p, shortest, -1.0)
    for shortest, small in [(-1.0, 1e-8), (0.2, -1.0)]:
        assert gradient(p, shortest, small) == pytest.approx([0.3579581, -0.8667523, 1.62809575])
    assert sys.gettrace() is tracer


def test_a_slow_contraction_is_not_taken_for_a_line_search():
    def relaxed(m, x):
        while abs(x - math.cos(m * x)) > 1e-13:  # codelist: fixed-point
            x += 0.004 * (math.cos(m * x) - x)
        return x

    assert codelist.jvp(relaxed)(1.0, 0.5, ROOT)[1] == pytest.approx(SLOPE)


def newton_in_place(p):
    u = p.copy()
    for _ in range(20):  # codelist: fixed-point
        u -= (u + 0.3 * np.sin(u) - p) / (1 + 0.3 * np.cos(u))
    return u @ u


def test_fixed_points_without_types():
    check_first_order(until_close, 0.5, 0.0, typed=(False,))
    check_first_order(newton_in_place, sample(3), typed=(False,))


def in_place(u, rate, steps):
    u, energy = u.copy(), 0.0
    inner = rate[1:]
    for step in range(steps):  # codelist: checkpoint 3
        print(end=".")
        u[1:] += 0.1 * inner * np.sin(u[:-1] + step)
        energy += u[0] * u[-1]
    return u * energy


def advance(u, rate):
    for _ in range(1):
        u = np.tanh(u[::-1] * rate) + 0.1 * u
    return u if u[0] < 1e6 else advance(u / 2, rate)


def swapping(u, rate, steps):
    first, time = u * rate, 0.0
    old, new = first, np.zeros(3)
    while time < steps:  # codelist: checkpoint 2
        new[:] = advance(old, rate)
        old, new, time = new, old, time + 1 + 0.01 * new[0]
        if time < 4:
            last = old * time
    rate *= rate
    return first + new, last, time


@dataclasses.dataclass
class Tank:
    levels: np.ndarray
    history: list

    def drain(self, rate):
        self.levels = self.levels * np.cos(rate * self.history[-1])
        self.history.append(self.levels[0])


def with_objects(u, rate, steps):
    total = 0.0
    for weight in (1.0, 2.0):
        tank = Tank(u * weight, [u[1]])
        history = tank.history
        for each in rate:  # codelist: checkpoint 1
            tank.drain(each * total + each)
        total += sum(history)
    return total


@pytest.mark.parametrize("function", [swapping, with_objects])
def test_checkpoints(function):
    check(function, sample(3), sample(3, seed=1), 7, wrt="u,rate")


def test_checkpoints_under_other_modes():
    check(in_place, sample(3), sample(3, seed=1), 5, wrt="u,rate", typed=(True,))


@pytest.mark.parametrize(("steps", "repeats"), [(0, 0), (1, 0), (4, 1), (10, 2), (11, 3), (35, 4), (50, 5)])
def test_the_schedule_is_the_binomial_one(capsys, steps, repeats):
    codelist.vjp(in_place)(np.ones(3), sample(3), sample(3), steps)
    fewest = repeats * steps - (math.comb(3 + repeats, 4) if repeats else 0)
    assert len(capsys.readouterr().out) == 2 * steps + fewest


def test_checkpoints_bound_the_memory():
    def long_run(u):
        for _ in range(400):  # codelist: checkpoint 5
            u = np.sin(u)
        return u.sum()

    gradient, field = codelist.grad(long_run), np.ones(10_000)
    gradient(field[:2])
    tracemalloc.start()
    gradient(field)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 30 * field.nbytes


def test_what_cannot_be_run_again_is_refused():
    def noisy(x):
        for _ in range(5):  # codelist: checkpoint 2
            x = x * random.random()
        return x

    def viewed(u):
        inner = u[1:]
        for _ in range(5):  # codelist: checkpoint 2
            inner *= u[0]
        return u.sum()

    def misspelled(x):
        for _ in range(5):  # codelist: checkpoint
            x = x * x
        return x

    for function, point, reason in [
        (noisy, 1.0, "repeatable"),
        (viewed, np.ones(2), "view"),
        (misspelled, 1.0, "no meaning"),
    ]:
        with pytest.raises(codelist.CodelistError, match=reason):
            codelist.grad(function)(point)
