"""A model that remembers its last point has its true gradient after the optimiser has asked for the value."""

import math

import numpy as np
import pytest
from scipy import optimize
from scipy.spatial import distance

import codelist

X = np.array([0.7, -0.4, 1.1])


def costly(x):
    return np.sin(x) * x[0]


class Model:
    """Each `by_` method remembers a result, and each `with_` method has a state that only looks like that."""

    def __init__(self):
        self.point, self.values, self.seen, self.calls = np.full(3, np.inf), np.zeros(3), [], 0
        self.lazy, self.points, self.results, self.tol, self.key, self.dirty = None, [], [], 1e-12, None, True
        self.root, self.scalar, self.named, self.band, self.result = np.zeros(3), 1.0, {}, 0.5, 0.0
        self.listed = [9.0, 9.0, 9.0]
        self.table = np.zeros((0, 3))

    def by_norm(self, x):
        if np.linalg.norm(x - self.point) > 1e-12:
            self.point, self.values = x.copy(), costly(x)
            self.calls += 1
        return np.sum(self.values)

    def by_max_abs(self, x):
        if np.max(np.abs(x - self.point)) < self.tol:
            return self.result
        self.point = np.array(x)
        self.result = costly(x).sum()
        return self.result

    def by_squares(self, x):
        d = x - self.point
        if d @ d > 1e-20:
            self.point, self.values = x + 0, costly(x)
        return self.values @ self.values

    def by_sum_squares(self, x):
        if self.lazy is None or ((x - self.lazy) ** 2).sum() > 0:
            self.lazy, self.values = x.copy(), costly(x)
        return self.values @ x

    def by_relative(self, x):
        if not np.linalg.norm(self.point - x) <= 1e-10 * np.linalg.norm(x):
            self.point, self.values = x.copy(), costly(x)
        return self.values[1]

    def by_scalar(self, x):
        if abs(x[1] - self.scalar) > 1e-14:
            self.scalar, self.result = x[1], math.exp(x[1])
        return self.result * x[0]

    def by_dist(self, x):
        if math.dist(x, self.listed) > 1e-12:
            self.listed, self.values = list(x), costly(x)
        return self.values.sum()

    def by_euclidean(self, x):
        if self.lazy is None or distance.euclidean(x, self.lazy) > 1e-12:
            self.lazy, self.values = x.copy(), costly(x)
        return self.values.sum()

    def by_any_difference(self, x):
        if np.any(x - self.point):
            self.point, self.values = x.copy(), costly(x)
        return self.values.sum()

    def by_norm_is_zero(self, x):
        if np.linalg.norm(x - self.point) != 0:
            self.point, self.values = x.copy(), costly(x)
        return self.values.sum()

    def by_zip(self, x):
        if not all(a == b for a, b in zip(x, self.listed)):
            self.listed, self.values = x.tolist(), costly(x)
        return self.values.sum()

    def by_zip_loop(self, x):
        changed = False
        for a, b in zip(x, self.listed):
            if abs(a - b) > 1e-13:
                changed = True
        if changed:
            self.listed, self.values = list(x), costly(x)
        return self.values.sum()

    def by_mask(self, x):
        changed = x != self.point
        self.values[changed] = np.sin(x[changed])
        self.point = x.copy()
        return self.values @ self.values

    def by_mask_distance(self, x):
        stale = np.flatnonzero(np.abs(x - self.point) > 1e-12)
        for k in stale:
            self.values[k] = math.sin(x[k])
            self.point[k] = x[k]
        return self.values @ self.values

    def by_where(self, x):
        self.values = np.where(x == self.point, self.values, np.sin(x))
        self.point = x.copy()
        return self.values @ self.values

    def by_per_element(self, x):
        for k in range(3):
            if x[k] != self.point[k]:
                self.point[k] = x[k]
                self.values[k] = x[k] ** 3
        return self.values.sum()

    def update(self, x):
        for point, y in self.seen:
            if np.array_equal(point, x):
                self.values = y
                return
        self.values = costly(x)
        self.seen.append((x.copy(), self.values))

    def by_history(self, x):
        self.update(x)
        return np.sum(self.values)

    def by_history_twice(self, x):
        self.update(x)
        a = self.values[0]
        self.update(x)
        return a * np.sum(self.values)

    def by_history_index(self, x):
        for k, p in enumerate(self.points):
            if np.allclose(p, x, rtol=0, atol=1e-13):
                return self.results[k]
        f = costly(x).sum()
        self.points.append(x.copy())
        self.results.append(f)
        return f

    def by_history_nearest(self, x):
        if self.points:
            d = [np.linalg.norm(x - p) for p in self.points]
            k = int(np.argmin(d))
            if d[k] < 1e-12:
                return self.results[k]
        self.points.append(x.copy())
        self.results.append(costly(x).sum())
        return self.results[-1]

    def by_history_table(self, x):
        found = np.where((self.table == x).all(axis=1))[0]
        if len(found):
            return self.results[found[0]]
        self.table = np.vstack([self.table, x])
        self.results.append(costly(x).sum())
        return self.results[-1]

    def by_history_dicts(self, x):
        for e in reversed(self.seen):
            if (e["x"] == x).all():
                return e["f"]
        f = costly(x).sum()
        self.seen = self.seen[-4:] + [{"x": x.copy(), "f": f}]
        return f

    def by_index(self, x):
        try:
            return self.results[self.points.index(tuple(x))]
        except ValueError:
            self.points.append(tuple(x))
            self.results.append(costly(x).sum())
            return self.results[-1]

    def by_in_then_index(self, x):
        if x[1] not in self.points:
            self.points.append(x[1])
            self.results.append(x[1] ** 3)
        return self.results[self.points.index(x[1])]

    def set_x(self, x):
        if not np.allclose(x, self.point):
            self.point = x.copy()
            self.dirty = True

    def by_dirty(self, x):
        self.set_x(x)
        if self.dirty:
            self.values = costly(self.point)
            self.dirty = False
        return self.values.sum()

    def by_reset(self, x):
        if np.abs(x - self.point).max() > 1e-12:
            self.point = x.copy()
            self.lazy = None
        if self.lazy is None:
            self.lazy = costly(self.point)
        return self.lazy.sum()

    def by_clear(self, x):
        if not np.array_equal(x, self.point):
            self.point = x.copy()
            self.named.clear()
        if "y" not in self.named:
            self.named["y"] = costly(x)
        return self.named["y"].sum()

    def by_lazy_key(self, x):
        if self.key is None:
            self.key = np.full(3, 7.0)
        if np.linalg.norm(x - self.key) > 1e-9:
            self.key, self.values = x.copy(), costly(x)
        return self.values.sum()

    def by_identity(self, x):
        if x is not self.key:
            self.key, self.values = x, costly(x)
        return self.values.sum()

    def by_scaled(self, x):
        z = 2 * x
        if np.abs(z - self.point).sum() > 1e-12:
            self.point, self.values = z, costly(z)
        return self.values.sum()

    def by_hit_computes(self, x):
        if np.linalg.norm(x - self.point) < 1e-12:
            return np.sum(self.values)
        self.point, self.values = x.copy(), costly(x)
        return np.sum(self.values)

    def by_warm_newton(self, x):
        u = self.root
        while np.abs(u + u**3 - x).max() > 1e-13:
            u = u - (u + u**3 - x) / (1 + 3 * u**2)
        self.root = u
        return u @ u

    def by_warm_picard(self, x):
        u = self.scalar
        for _ in range(500):
            new = math.cos(x[0] * u)
            if abs(new - u) < self.tol * 0.01:
                break
            u = new
        self.scalar = u
        return u * x[1]

    def by_warm_step_first(self, x):
        u = self.root.copy()
        for _ in range(500):
            new = 0.5 * np.cos(u) + x
            err = np.linalg.norm(new - u)
            u = new
            if err < 1e-14:
                break
        self.root[:] = u
        return u @ u

    def by_warm_return(self, x):
        u = self.root
        for _ in range(50):
            r = u + u**3 - x
            if np.linalg.norm(r) < 1e-13:
                self.root = u
                return u @ u
            u = u - r / (1 + 3 * u**2)
        raise RuntimeError

    def by_warm_attribute(self, x):
        while abs(self.scalar - math.cos(x[0] * self.scalar)) > 1e-14:
            self.scalar = math.cos(x[0] * self.scalar)
        return self.scalar

    def by_warm_callee(self, x):
        self.root = solve(self.root, x)
        return self.root @ self.root

    def by_warm_skip(self, x):
        if np.abs(self.root + self.root**3 - x).max() > 1e-10:
            self.root = optimize.fsolve(lambda u: u + u**3 - x, self.root, xtol=1e-12)
        return self.root @ self.root

    def by_warm_fsolve(self, x):
        self.root = optimize.fsolve(lambda u: u + u**3 - x, self.root, xtol=1e-12)
        return self.root @ self.root

    def by_cached_fsolve(self, x):
        if not np.array_equal(x, self.point):
            self.root = optimize.fsolve(lambda u: u + u**3 - x, self.root, xtol=1e-12)
            self.point = x.copy()
        return self.root @ self.root

    def with_best(self, x):
        f = costly(x).sum()
        if f > self.result + 1e-3:
            self.result, self.point = f, x.copy()
        return self.result * x[0]

    def with_deadband(self, x):
        if abs(x[0] - self.scalar) > 0.2:
            self.scalar = x[0]
        return self.scalar * x[1]

    def with_deadband_attr(self, x):
        if np.linalg.norm(x - self.point) > self.band:
            self.point, self.values = x.copy(), costly(x)
        return self.values @ x

    def with_direction(self, x):
        if x[0] - self.scalar > 0.01:
            self.result = x[1]
        self.scalar = x[0]
        return self.result * x[2]

    def with_at_rest(self, x):
        if abs(self.result) < 1e-6:
            self.scalar = 2 * x[0]
        else:
            self.scalar = x[0] / self.result
        self.result = self.result * x[1]
        return self.scalar * x[1]

    def with_both_arms(self, x):
        if abs(x[0] - self.scalar) < 1e-9:
            self.result = x[1] ** 2
        else:
            self.result = x[1] ** 2 + (x[0] - self.scalar) ** 2
        self.scalar = x[0]
        return self.result

    def with_converges(self, x):
        u = 1.0
        while abs(u - self.scalar) > 1e-15 or u == 1.0:
            self.scalar = u
            u = (u + x[0] / u) / 2
        self.result = u
        return self.result

    def with_thermostat(self, x):
        while abs(self.result - x[0]) > self.band:
            self.result += 0.3 * (x[0] - self.result)
        return self.result * x[1]

    def with_implicit_step(self, x):
        old = u = self.root
        while np.abs(u - old - 0.1 * (x - u**3)).max() > 1e-13:
            u = old + 0.1 * (x - u**3)
        self.root = u
        return u @ u

    def with_velocity(self, x):
        v = x - self.values
        self.values = x.copy()
        if np.linalg.norm(v) > 5:
            self.result = x[0]
        return v @ x + self.result


def solve(u, p, tol=1e-13):
    for _ in range(100):
        r = u + u**3 - p
        if np.linalg.norm(r) < tol:
            break
        u = u - r / (1 + 3 * u**2)
    return u


REFUSED = [
    "by_history_table",
    "by_index",
    "by_in_then_index",
    "by_hit_computes",
    "by_warm_attribute",
    "by_warm_skip",
]
CACHES = [name for name in vars(Model) if name.startswith("by_")]
STATES = [name for name in vars(Model) if name.startswith("with_")]


def slopes_of(make):
    """Takes each difference on a new model, which has nothing to remember."""
    return [(make()(X + step) - make()(X - step)) / 2e-6 for step in 1e-6 * np.eye(3)]


@pytest.mark.parametrize("name", CACHES)
def test_a_miss_has_the_true_gradient_and_a_hit_has_it_or_is_refused(name):
    expected, model = slopes_of(lambda: getattr(Model(), name)), getattr(Model(), name)
    gradient = codelist.value_and_grad(model)
    value, found = gradient(X)
    np.testing.assert_allclose(found, expected, atol=1e-7)
    if name in REFUSED:
        with pytest.raises(codelist.CodelistError, match=r"test_remembered_points\.py:\d+"):
            gradient(X)
        return
    for _ in range(2):
        assert model(X) == pytest.approx(value, rel=1e-12)
        again, found = gradient(X)
        assert again == pytest.approx(value, rel=1e-12)
        np.testing.assert_allclose(found, expected, atol=1e-7)
    assert codelist.jvp(model)(np.ones(3), X)[1] == pytest.approx(sum(expected), abs=1e-7)


@pytest.mark.parametrize("name", STATES)
def test_what_an_earlier_call_left_in_a_state_is_a_constant(name):
    def used():
        model = getattr(Model(), name)
        model(X)
        return model

    value, found = codelist.value_and_grad(used())(X)
    assert value == used()(X)
    np.testing.assert_allclose(found, slopes_of(used), atol=1e-7)


def test_a_hit_at_another_point_is_refused_since_a_miss_would_change_the_value():
    model = Model().by_dirty
    model(X)
    with pytest.raises(codelist.CodelistError, match="equals one that was kept"):
        codelist.grad(model)(X + 1e-9)


def test_an_optimiser_reaches_the_minimum_through_a_warm_start():
    model = Model()

    def misfit(x):
        return (model.by_warm_newton(x) - 0.3) ** 2 + model.by_norm(x) ** 2

    assert optimize.minimize(misfit, X, jac=codelist.grad(misfit), tol=1e-10).fun < 1e-12


def relaxes(x, model, band):
    level = model.result
    while abs(level - x[0]) > band:
        level += 0.5 * (x[0] - level)
    model.result = level
    return level


@pytest.mark.parametrize("band, slope", [(0.1, 0.0), (1e-12, 1.0)])
def test_the_call_tells_a_tolerance_from_a_dead_band(band, slope):
    relaxes(X, model := Model(), band)
    np.testing.assert_allclose(codelist.grad(relaxes)(X, model, band), [slope, 0, 0], atol=1e-9)


def test_a_mark_keeps_a_narrow_dead_band_as_it_is_written():
    def holds(x, model):
        gap = abs(x[0] - model.scalar)  # codelist: constant
        if gap > 1e-9:
            model.scalar = x[0]
        return model.scalar * x[1]

    holds(X, model := Model())
    np.testing.assert_allclose(codelist.grad(holds)(X, model), [0, X[0], 0])
