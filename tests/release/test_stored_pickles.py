"""The pickles that release 0.1.0 wrote. They name modules and classes, which must therefore stay in place."""

import math
import pickle
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from codelist import CodelistError, Interval

X = np.array([1.0, 2.0, 3.0])


def bounds(*intervals):
    return [(each.lo, each.hi) for each in intervals]


# For each pickle: a use of what it holds, and the closed form.
USES = {
    "grad": (lambda f: f(3.0, 0.5), (6 * math.sin(0.5), 9 * math.cos(0.5))),
    "value_and_grad": (lambda f: f(2.0), (8, 12)),
    "jvp": (lambda f: f(0.5, 2.0), (8, 6)),
    "vjp": (lambda f: f(X, X), (X**2, 2 * X**2)),
    "jacobian": (lambda f: f(X), np.diag(2 * X)),
    "hessian": (lambda f: f(X), np.diag(6 * X)),
    "hvp": (lambda f: f(X, X), 6 * X**2),
    "sparse": (lambda f: f(X).toarray(), np.diag(2 * X)),
    "batch": (lambda f: f(X), 3 * X**2),
    "numba": (lambda f: f(2.0), 12),
    "taylor": (lambda f: f(2.0).coefficients, (8, 12, 6, 1)),
    "taylor_numba": (lambda f: f(2.0).coefficients, (8, 12, 6, 1)),
    "tower": (lambda f: f(2.0)[:5], (8, 12, 12, 6, 0)),
    "lift": (lambda f: f(Fraction(2, 3)).as_integer_ratio(), (8, 27)),
    "enclose": (lambda f: bounds(*f(Interval(1, 2))), [(1, 8), (3, 12)]),
    "rounding_error": (lambda f: (f(2.0).value, f(2.0).bound), (8, 12e-3)),
    "interval": (lambda box: bounds(box * box), [(1, 4)]),
    "polynomial": (lambda p: (p(3.0), (p * p)[1], p.derivative()[1]), (27, 192, 12)),
    "polynomial_in_two": (lambda p: (p[2, 1], p[1, 1], p[0, 3]), (1, 2, -1 / 6)),
    "estimate": (lambda found: (found.value, found.bound, found.sources[0].share), (8, 12e-3, 1)),
}


def loaded(name):
    return pickle.loads(Path("pickles", f"{name}.pickle").read_bytes())


def test_every_pickle_is_used_here():
    assert {path.stem for path in Path("pickles").iterdir()} == {*USES, "with_source", "refusal"}


@pytest.mark.parametrize("name", USES)
def test_a_pickle_gives_its_numbers(name):
    use, expected = USES[name]
    assert_allclose(use(loaded(name)), expected, rtol=1e-11)


def test_a_pickle_keeps_its_back_end():
    assert (loaded("numba").backend, loaded("grad").backend) == ("numba", "python")


def test_the_source_of_a_script_travels_with_its_derivative(monkeypatch):
    script, namespace = Path("script.py"), {"__name__": "__main__"}
    exec(compile(script.read_text(encoding="utf-8"), "on another machine.py", "exec"), namespace)
    script.unlink()
    monkeypatch.setattr(sys.modules["__main__"], "fourth_power", namespace["fourth_power"], raising=False)
    assert loaded("with_source")(2.0) == 32


def test_a_pickled_refusal_keeps_its_problems():
    error = loaded("refusal")
    assert isinstance(error, CodelistError) and "'z'" in str(error)
    assert [problem.render() for problem in error.problems] == [str(error)]
