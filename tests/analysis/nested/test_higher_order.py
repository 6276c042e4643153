"""Hessians, derivatives of derivatives, and derivatives called inside differentiated code."""

import dataclasses
import importlib
import math

import numpy as np
import pytest
import sympy
from scipy.optimize import rosen, rosen_hess, rosen_hess_prod
from scipy.special import itstruve0, struve

import codelist
from codelist import grad, hessian, hvp, jacobian
from codelist.cli.main import main
from codelist.frontend.source.generated_source import has_printed_head
from codelist.rules.helper_index import helper_definitions
from harness import check
from rule_cases import sample


def wave(x):
    return math.sin(x) * x**3


def test_rosen_as_scipy_wrote_it():
    x, direction = sample(5), sample(5, seed=1)
    np.testing.assert_allclose(hessian(rosen)(x), rosen_hess(x), rtol=1e-13)
    np.testing.assert_allclose(hvp(rosen)(direction, x), rosen_hess_prod(x, direction), rtol=1e-13)


def test_gradients_of_gradients():
    x, derivative = sympy.Symbol("x"), wave
    for order in range(1, 5):
        derivative = grad(derivative)
        assert derivative(0.5) == pytest.approx(float(sympy.diff(sympy.sin(x) * x**3, x, order).subs(x, 0.5)))


def square_on_a_branch(x):
    gap = math.sin(x - 1) if x > 0 else 0.0
    return gap * gap if x < 5 else 0.0


def discarded_root(v):
    return np.sum(np.where(v > 0, np.sqrt(np.abs(v)), v * v))


@pytest.mark.parametrize(
    ("function", "point", "expected"),
    [
        (square_on_a_branch, 1.0, 2.0),
        (lambda x: max(math.sqrt(x), 1 + x * x), 0.0, 2.0),
        (lambda x: math.sqrt(x), 0.0, -math.inf),
        (lambda x: abs(x) + math.floor(x), 0.0, 0.0),
        (lambda x: x**1 + x**2, 0.0, 2.0),
        (discarded_root, np.array([0.0, 4.0]), np.diag([2.0, -1 / 32])),
        (lambda v: v[0] ** v[1], np.array([2.0, 0.0]), [[0.0, 0.5], [0.5, math.log(2) ** 2]]),
        (lambda v: np.logaddexp(v[0], v[1]), np.ones(2), [[0.25, -0.25], [-0.25, 0.25]]),
    ],
)
def test_where_first_derivatives_take_short_cuts(function, point, expected):
    np.testing.assert_allclose(hessian(function)(point), expected)
    np.testing.assert_allclose(jacobian(grad(function))(point), expected)


def test_a_constant_stays_one_at_every_order():
    def weighted(x):
        weight = x * x  # codelist: constant
        return weight * x**3

    assert hessian(weighted)(2.0) == 48.0
    assert grad(grad(grad(weighted)))(2.0) == 24.0


def test_a_rule_of_the_users_is_differentiated_again():
    def bump(x):
        return float(struve(1, x))

    codelist.rule(bump)(lambda x: 3 * x * bump(x))
    assert hessian(lambda x: bump(x))(2.0) == pytest.approx(39 * struve(1, 2.0))


SLOPE = grad(wave)


def slope_at(function, x):
    return grad(function)(x)


def laplacian(v):
    return np.trace(hessian(lambda u: np.sum(u**4) * v[0])(v))


@pytest.mark.parametrize(
    ("function", "point", "expected"),
    [
        (lambda x: x * grad(lambda y: x + y)(1.0), 2.0, 1.0),
        (lambda x: x * grad(lambda y: x * y * y)(x), 2.0, 24.0),
        (lambda x: slope_at(lambda y: y * slope_at(lambda z: x * y * z * z, y), x), 2.0, 72.0),
        (lambda x: codelist.jvp(lambda a, b: a * a * b, "b")(x, x, 5.0)[1], 2.0, 12.0),
        (lambda x: (SLOPE if x > 0 else math.sin)(x), 0.5, 2.6947222663226427),
        (laplacian, np.array([1.0, 2.0]), [84.0, 48.0]),
    ],
)
def test_a_derivative_inside_a_function(function, point, expected):
    np.testing.assert_allclose(grad(function)(point), expected)
    np.testing.assert_allclose(codelist.jvp(function)(np.ones_like(point)[()], point)[1], np.sum(expected))


@dataclasses.dataclass
class Spring:
    stiffness: float
    rest: np.ndarray

    def energy(self, stretch):
        return self.stiffness**2 * np.sum((stretch - self.rest) ** 3)


def relaxed(spring, settings):
    history = [spring.rest * settings["scale"]]
    for _ in range(2):
        history.append(np.sin(history[-1]) * spring.stiffness)
        history[0][0] *= history[-1][1]
    return spring.energy(history[0] + history[-1])


def test_objects_and_containers():
    check(relaxed, Spring(0.7, sample(2)), {"scale": 1.3}, wrt="all", typed=(True,))


def test_without_types():
    def folded(v, w):
        work = v * w
        work[1:] *= work[:-1]
        return sum(each * each for each in work)

    check(folded, sample(3), 0.7, wrt="all", typed=(False,))


MODEL = """
    import math

    def f(x, y, scale=2.0):
        total = 0.0
        for k in range(3):
            total += (math.sin(x * y) if k else x) ** 2 * scale
        return total
"""


def test_modules(project, module_from):
    module_from(MODEL, "model")
    assert main(["diff", "model.f", "--wrt", "x,y", "--mode", "adjoint,hessian"]) == 0
    assert "import codelist" not in (project / "f_hessian.py").read_text()
    module, expected = importlib.import_module("f_hessian"), [[76.0, 0.0], [0.0, 0.0]]
    value, gradient, matrix = module.value_grad_hessian(0.0, 3.0)
    assert (value, gradient, matrix.tolist()) == (0.0, (0.0, 0.0), expected)
    assert module.hessian(0.0, 3.0, scale=1.0)[0, 0] == 38.0
    assert module.hvp((1.0, 1.0), 0.0, 3.0) == (76.0, 0.0)

    # A stored derivative is input like any other, even where its adjoints are zero.
    adjoint = importlib.import_module("f_adjoint")
    assert jacobian(adjoint.grad, "x,y")(0.0, 3.0).tolist() == expected
    assert codelist.jvp(adjoint.vjp, "seed")(1.0, 0.0, 1.0, 0.0)[1] == (0.0, (4.0, 0.0))


def test_a_stored_derivative_with_other_helpers_is_refused(project, module_from):
    module_from("import numpy as np\n\ndef f(x):\n    return np.sum(np.sqrt(x) ** 3)", "model")
    assert main(["diff", "model.f", "--mode", "adjoint", "--types", "x: float[:]"]) == 0
    stored = project / "f_adjoint.py"
    stored.write_text(stored.read_text().replace("seed == 0", "seed <= 0"))
    with pytest.raises(codelist.CodelistError, match="another version"):
        jacobian(importlib.import_module("f_adjoint").grad)(np.ones(2))


def test_no_helper_could_pass_for_a_printed_function():
    assert [name for name, helper in helper_definitions().items() if has_printed_head(helper.node)] == []


def test_a_stored_callee_may_have_the_name_of_a_helper(project, module_from):
    source = "def item(x, n):\n    return x * item(x, n - 1) if n else x\n\ndef f(x):\n    return item(x, 2)"
    module_from(source, "model")
    assert main(["diff", "model.f", "--mode", "adjoint", "--types", "x: float"]) == 0
    assert "item_reverse" in helper_definitions()
    assert "def _item_reverse(record" in (project / "f_adjoint.py").read_text()
    assert grad(importlib.import_module("f_adjoint").grad)(2.0) == 12.0


def test_refusals_name_the_users_line():
    def tail(s):
        return s * itstruve0(s)

    with pytest.raises(codelist.CodelistError, match=r"(?s)struve.*test_higher_order.py"):
        hessian(tail)(2.0)
    with pytest.raises(codelist.CodelistError, match="real scalar"):
        hessian(lambda v: v * v)(np.ones(2))
