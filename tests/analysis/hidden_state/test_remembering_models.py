"""Whole models that keep their last point or their last solution, as people write them."""

from dataclasses import dataclass, field

import numpy as np
import pytest

import codelist

X = np.array([1.1, 0.9, 1.2, 0.8])


class Beam:
    """Its objective and its constraint share one solve."""

    def __init__(self, n=4):
        self.n = n
        self.load = np.linspace(1, 2, n)
        self._x = None
        self._u = None
        self._K = None
        self.solves = 0

    def _changed(self, x):
        return self._x is None or np.max(np.abs(x - self._x)) > 1e-14

    def _assemble(self, x):
        K = np.zeros((self.n, self.n))
        for i in range(self.n):
            K[i, i] += x[i] ** 3
            if i + 1 < self.n:
                K[i, i] += x[i + 1]
                K[i + 1, i + 1] += x[i + 1]
                K[i, i + 1] -= x[i + 1]
                K[i + 1, i] -= x[i + 1]
        return K

    def _solve(self, x):
        if not self._changed(x):
            return
        self._K = self._assemble(x)
        self._u = np.linalg.solve(self._K, self.load)
        self._x = x.copy()
        self.solves += 1

    def compliance(self, x):
        self._solve(x)
        return self.load @ self._u

    def tip(self, x):
        self._solve(x)
        return self._u[-1]

    def both(self, x):
        return self.compliance(x) + 3 * self.tip(x) + 0.1 * x.sum()


def memoize_last(fn):
    state = {}

    def wrapper(x):
        if state and np.all(np.abs(state["x"] - x) < 1e-15):
            return state["y"]
        state.update(x=np.array(x), y=fn(x))
        return state["y"]

    return wrapper


@dataclass
class Entry:
    x: np.ndarray
    f: float


@dataclass
class Database:
    entries: list = field(default_factory=list)

    def find(self, x):
        for e in self.entries:
            if np.linalg.norm(e.x - x, np.inf) <= 1e-12:
                return e
        return None

    def evaluate(self, x):
        e = self.find(x)
        if e is None:
            e = Entry(x.copy(), float(x @ x**2))
            self.entries.append(e)
        return e.f


class Flash:
    def __init__(self):
        self.z = np.array([0.3, 0.3, 0.2, 0.2])
        self.beta = 0.5
        self.tolerance = 1e-13

    def vapour(self, x):
        K = np.array([3.0, 1.5, 0.5, 0.2]) * x
        beta = self.beta
        for _ in range(100):
            g = np.sum(self.z * (K - 1) / (1 + beta * (K - 1)))
            if abs(g) < self.tolerance:
                break
            beta += g / np.sum(self.z * (K - 1) ** 2 / (1 + beta * (K - 1)) ** 2)
        else:
            raise RuntimeError("no")
        self.beta = beta
        return beta


class GasProperties:
    def __init__(self):
        self._T = None
        self._p = None
        self._rho = 0.0

    def update(self, T, p):
        if T == self._T and p == self._p:
            return
        self._T, self._p = T, p
        self._rho = p / (0.287 * T)

    def cost(self, x):
        self.update(x[0], x[1])
        a = self._rho
        self.update(x[2], x[1])
        b = self._rho
        self.update(x[0], x[1])
        return a * b + self._rho


class Jacobi:
    def __init__(self):
        self.u = np.zeros(4)

    def cost(self, x):
        u = self.u
        res = 1.0
        while res > 1e-13:
            new = 0.3 * np.roll(u, 1) + x
            res = np.abs(new - u).max()
            u = new
        self.u = u
        return u @ u


class RelaxedInPlace:
    def __init__(self):
        self.u = np.zeros(4)

    def cost(self, x):
        for _ in range(200):
            r = x - self.u - 0.2 * np.roll(self.u, 1)
            if np.sqrt(r @ r) < 1e-13:
                break
            self.u += r
        return self.u @ self.u


class RoundedKey:
    def __init__(self):
        self.key = None
        self.y = 0.0

    def cost(self, x):
        key = tuple(np.round(x, 10))
        if key != self.key:
            self.key, self.y = key, np.sum(x**3)
        return self.y


class Checksum:
    def __init__(self):
        self.total = np.nan
        self.y = 0.0

    def cost(self, x):
        if x.sum() != self.total:
            self.total, self.y = x.sum(), np.sum(x**3)
        return self.y


class CountedChanges:
    def __init__(self):
        self.x = np.zeros(4)
        self.y = 0.0

    def cost(self, x):
        if np.count_nonzero(x - self.x) > 0:
            self.x, self.y = x.copy(), np.sum(x**3)
        return self.y


class TwoWays:
    def __init__(self):
        self.x = np.zeros(4)
        self.y = 0.0

    def cost(self, x):
        if (x > self.x).any() or (x < self.x).any():
            self.x, self.y = x.copy(), np.sum(x**3)
        return self.y


class NormAsTruth:
    def __init__(self):
        self.x = np.zeros(4)
        self.y = 0.0

    def cost(self, x):
        if np.linalg.norm(x - self.x):
            self.x, self.y = x.copy(), np.sum(x**3)
        return self.y


class LargestChange:
    def __init__(self):
        self.x = np.zeros(4)
        self.y = 0.0

    def cost(self, x):
        if max(abs(a - b) for a, b in zip(x, self.x)) > 1e-8:
            self.x[:] = x
            self.y = np.sum(x**3)
        return self.y


class Filtered:
    def __init__(self):
        self.h = []

    def cost(self, x):
        found = [f for p, f in self.h if np.array_equal(p, x)]
        if found:
            return found[0]
        self.h.append((x.copy(), np.sum(x**3)))
        return self.h[-1][1]


FOLLOWED = {
    "beam": lambda: Beam().both,
    "decorator": lambda: memoize_last(np.prod),
    "database": lambda: Database().evaluate,
    "flash": lambda: Flash().vapour,
    **{
        kind.__name__: lambda kind=kind: kind().cost
        for kind in (GasProperties, Jacobi, RoundedKey, Checksum, LargestChange, Filtered)
    },
}


@pytest.mark.parametrize("make", FOLLOWED.values(), ids=FOLLOWED)
def test_the_gradient_is_true_after_the_value_was_asked_for(make):
    expected, model = [(make()(X + step) - make()(X - step)) / 2e-6 for step in 1e-6 * np.eye(4)], make()
    model(X)
    np.testing.assert_allclose(codelist.grad(model)(X), expected, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(codelist.jacobian(model)(X), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("kind", [RelaxedInPlace, CountedChanges, TwoWays, NormAsTruth])
def test_a_hit_that_cannot_be_computed_again_is_refused(kind):
    gradient = codelist.grad(kind().cost)
    assert np.all(gradient(X) > 0)
    with pytest.raises(codelist.CodelistError, match=r"test_remembering_models\.py:\d+"):
        gradient(X)
