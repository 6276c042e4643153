"""States that look like caches or warm starts must keep their value, and the derivative that they have."""

import copy
import math
import random

import numpy as np
import pytest

import codelist

X, Y = np.array([0.7, 1.3]), np.array([0.9, 1.1])


class Reacting:
    """Each method does something at a new input that must not be done again at the same one."""

    def __init__(self):
        self.point, self.last, self.older = np.zeros(2), 0.0, 0.0
        self.level, self.time, self.count, self.is_on = 0.0, 0.0, 0, False
        self.field, self.gains, self.values = np.zeros(2), np.arange(1.0, 9.0), []
        self.rng = np.random.default_rng(0)

    def clears_its_integral(self, x):
        if x[0] != self.last:
            self.last, self.level = x[0], 0.0
        self.level += 0.1 * x[0] * x[1]
        return self.level

    def samples_at_a_time(self, x):
        self.time += 0.1
        if not np.array_equal(x, self.point):
            self.point, self.level = x.copy(), x[0] * math.cos(self.time)
        return self.level

    def adds_noise(self, x):
        if not np.array_equal(x, self.point):
            self.point, self.level = x.copy(), x[0] * self.rng.normal()
        return self.level

    def decays_in_place(self, x):
        if np.any(x != self.point):
            self.point, self.field = x.copy(), x**2
        field = self.field
        field *= 0.9
        return field.sum()

    def counts_its_log(self, x):
        if not np.array_equal(x, self.point):
            self.point = x.copy()
            self.values.append(x @ x)
        return self.values[-1] * len(self.values)

    def debounces(self, x):
        if x[0] != self.last:
            self.last, self.count, self.level = x[0], 0, x[0] ** 2
        self.count += 1
        return self.level if self.count >= 2 else x[1]

    def toggles(self, x):
        if x[0] != self.last:
            self.last, self.level = x[0], x[0] ** 2
            self.is_on = not self.is_on
        return self.level if self.is_on else -self.level

    def takes_the_next_gain(self, x):
        if x[0] != self.last:
            self.last, self.level = x[0], x[0] ** 2
            self.count += 1
        return self.level * self.gains[self.count]

    def shifts(self, x):
        if x[0] != self.last:
            self.older = self.last
            self.last = x[0]
        return (self.last - self.older) * x[1]

    def kicks(self, x):
        gain = 1.0
        if x[0] != self.last:
            self.last, self.level, gain = x[0], x[0] ** 2, 2.0
        return self.level * gain


class Stepping:
    """Each method has a loop with a test of convergence, and carries a state from call to call."""

    def __init__(self):
        self.heat, self.room = np.array([293.0, 294.0]), 300.0
        self.place, self.speed = np.array([0.6, 0.8]), np.array([0.8, -0.6])
        self.shares, self.last, self.integral = np.array([100.0, 100.0]), 0.0, 0.0

    def is_steady(self, change):
        return np.max(np.abs(change)) < 1e-9

    def runs_out_of_steps(self, x):
        heat = self.heat
        for _ in range(10):
            change = 1e-3 * (x - 0.5 * (heat - 293.0))
            heat = heat + change
            if self.is_steady(change):
                break
        self.heat = heat
        return heat.sum()

    def runs_out_of_time(self, x):
        room, time = self.room, 0.0
        while time < 0.01 and abs(x[0] - x[1] * (room - 300)) > 1e-8:
            room, time = room + 1e-3 * (x[0] - x[1] * (room - 300)), time + 1e-3
        self.room = room
        return room

    def takes_one_step(self, x):
        for _ in range(1):
            rate = x[0] - x[1] * (self.room - 300)
            if abs(rate) < 1e-10:
                break
            self.room += 0.01 * rate
        return self.room

    def projects(self, x):
        place = self.place + 0.005 * self.speed - 0.005**2 * x
        while abs(place @ place - 1.0) > 1e-13:
            place = place - 0.5 * (place @ place - 1.0) * place / (place @ place)
        self.speed, self.place = (place - self.place) / 0.005, place
        return self.speed[0]

    def mixes(self, x):
        shares = self.shares + 1e-3 * x
        while abs(shares[0] - shares[1]) > 1e-12:
            shares = shares + 0.3 * (shares[0] - shares[1]) * np.array([-1.0, 1.0])
        self.shares = shares
        return shares[0]

    def marks_its_distance(self, x):
        gap = abs(x[0] - self.last)  # codelist: constant
        if gap > 5e-5:
            self.last, self.integral = x[0], 0.0
        self.integral += x[0] * x[1]
        return self.integral


def assert_as_written(model, name, x):
    """Compares one call of the derivative with the plain function's, on copies of the model as it is."""

    def plain(point):
        return getattr(copy.deepcopy(model), name)(point)

    expected = plain(x)
    slopes = [(plain(x + step) - plain(x - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    value, found = codelist.value_and_grad(getattr(model, name))(x)
    assert value == pytest.approx(expected, rel=1e-12)
    np.testing.assert_allclose(found, slopes, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("name", [name for name in vars(Reacting) if not name.startswith("_")])
def test_a_reaction_to_a_new_input_is_not_repeated(name):
    model = Reacting()
    assert_as_written(model, name, X)
    assert_as_written(model, name, Y)
    with pytest.raises(codelist.CodelistError, match=r"test_lasting_states\.py:\d+.*if this is a state"):
        codelist.grad(getattr(model, name))(Y)


def test_a_point_that_shares_one_coordinate_with_the_last_is_a_new_one():
    model = Reacting()
    model.decays_in_place(X)
    assert_as_written(model, "decays_in_place", np.array([X[0], 2.0]))


def holds_at_a_time(x, model, time):
    if x[0] != model.last:
        model.last, model.level = x[0], x[0] * math.cos(time)
    return model.level


def holds_with_noise(x, model, time):
    if x[0] != model.last:
        model.last, model.level = x[0], x[0] * random.random()
    return model.level


def holds_with_numpy_noise(x, model, time):
    if x[0] != model.last:
        model.last, model.level = x[0], x[0] * np.random.normal()
    return model.level


@pytest.mark.parametrize("function", [holds_at_a_time, holds_with_noise, holds_with_numpy_noise])
def test_a_miss_that_takes_more_than_the_point_is_not_repeated(function):
    function(X, model := Reacting(), 0.0)
    with pytest.raises(codelist.CodelistError, match="equals one that was kept"):
        codelist.grad(function)(X, model, 1.0)


@pytest.mark.parametrize(
    "name", ["runs_out_of_steps", "runs_out_of_time", "takes_one_step", "projects", "mixes"]
)
def test_a_short_step_in_time_is_no_fixed_point(name):
    model = Stepping()
    for x in (X, X, Y):
        assert_as_written(model, name, x)


def test_a_marked_distance_keeps_a_reset_as_it_is_written():
    model = Stepping()
    for x in (X, X, Y):
        assert_as_written(model, "marks_its_distance", x)


def root(x, guess):
    u = guess[0]
    while abs(u**3 + x[0] * u - x[1]) > 1e-13:
        u -= (u**3 + x[0] * u - x[1]) / (3 * u * u + x[0])
    guess[0] = u
    return u


def root_kept_as_exponential(x, guess):
    u = math.log(guess[0])
    while abs(u**3 + x[0] * u - x[1]) > 1e-13:
        u -= (u**3 + x[0] * u - x[1]) / (3 * u * u + x[0])
    guess[0] = math.exp(u)
    return u


@pytest.mark.parametrize("derivative, function", [("grad", root_kept_as_exponential), ("hessian", root)])
def test_a_warm_start_has_the_derivative_of_a_cold_one(derivative, function):
    differentiated, guess = getattr(codelist, derivative)(function), np.array([0.5])
    cold = differentiated(X, guess)
    assert np.all(cold != 0)
    np.testing.assert_allclose(differentiated(X, guess), cold, rtol=1e-9)


def cached_root(x, kept, guess):
    if x[0] != kept[0]:
        kept[0], kept[1] = x[0], math.sin(x[0])
    return kept[1] * root(x, guess)


def test_numba_misses_a_cache_and_refuses_only_a_start_at_the_answer():
    pytest.importorskip("numba")
    expected = codelist.grad(cached_root)(X, np.zeros(2), np.array([0.5]))
    gradient, kept = codelist.grad(cached_root, backend="numba"), np.zeros(2)
    for _ in range(2):
        np.testing.assert_allclose(gradient(X, kept, guess := np.array([0.5])), expected, rtol=1e-9)
    with pytest.raises(codelist.CodelistError, match="use the python back end"):
        gradient(X, kept, guess)
