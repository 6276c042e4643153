import dataclasses
import math
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import special, stats

import codelist
from codelist import CodelistError, taylor
from codelist.cli.main import main


def check(function, x=0.6, order=12, reach=0.03):
    """The polynomial gives the function nearby, so closely that an error in a term up to about 7 shows."""
    expansions = np.ravel(taylor(function, order)(x))
    for near in (x - reach, x, x + reach):
        assert_allclose([p(near) for p in expansions], np.ravel(function(near)), rtol=2e-13, atol=2e-14)


def elementary(x):
    of_math = [math.exp(x), math.expm1(x), math.exp2(x), math.log(x), math.log(3, 1 + x), math.log10(x)]
    circular = [math.sin(x), math.tan(x), math.asin(x), math.acos(x), math.atan(x), math.atan2(x, 1 - 3 * x)]
    hyperbolic = [np.cosh(x), np.tanh(x), np.asinh(x), np.acosh(1 + x), np.atanh(x), np.logaddexp(x, x * x)]
    powers = [math.sqrt(x), math.cbrt(-x), x**2.5, x**-3, 2**x, x**x, math.hypot(x, 1), math.hypot(x, 1, x)]
    return [
        *of_math,
        *circular,
        *hyperbolic,
        *powers,
        max(x, 0.1),
        min([x, 2, 3]),
        abs(-x),
        (5 * x + 0.5) % 2,
    ]


def special_functions(x):
    gammas = [math.gamma(x), math.lgamma(x), special.psi(x), special.beta(x, 2 * x), special.gammainc(2.5, x)]
    bessels = [special.j0(x), special.jv(2.5, x), special.k1(x), special.iv(1, x), special.y1(x)]
    others = [math.erf(x), special.erfinv(x), special.ndtr(x), special.expit(x), special.exp1(x)]
    return [*gammas, *bessels, *others, special.eval_legendre(5, x), special.hyp2f1(1, 2, 3.5, -x)]


def linear_algebra(x):
    a = np.array([[2 + x, x * x], [math.sin(x), 3.0]])
    v = np.linalg.solve(a, [1.0, x])
    numbers = [np.linalg.det(a), np.linalg.norm(v), v @ a @ v, np.std(a), np.max(a), special.logsumexp(v)]
    parts = [np.linalg.inv(a)[0], np.linalg.cholesky(a @ a.T)[1], np.sort(-v), np.abs(np.fft.fft(v * v))]
    return np.concatenate([numbers, *parts])


def diffusion(rate, steps=4):
    field = np.zeros(5)
    field[2] = 1.0
    inner = field[1:-1]
    for _ in range(steps):
        inner += np.tanh(rate * (field[2:] - 2 * inner + field[:-2])) / 4
    return field


@dataclasses.dataclass
class Oscillator:
    stiffness: float
    state: np.ndarray

    def advance(self):
        self.state[1] -= 0.1 * self.stiffness * math.sin(self.state[0])
        self.state[0] += 0.1 * self.state[1]


def objects_and_closures(x):
    oscillator, scaled = Oscillator(x, np.ones(2)), lambda y: y * math.exp(x)
    for _ in range(3):
        oscillator.advance()
    return sum(map(scaled, oscillator.state))


def is_large(x):
    return math.exp(x) > 1.5


def conditions_and_indices(x):
    table, errors = [x, x * x, math.sin(x)], np.zeros(2)
    errors[0] = math.log(x)
    if is_large(x) and np.linalg.eigvals(np.diag(table)).max() > 0 and errors[0] < 0 and isinstance(x, float):
        return table[int(math.sqrt(10 * x))] * len(f"{x:.2f}")
    return 0.0


def discards_a_division_by_zero(x):
    divisors = np.array([0.0, 2.0])
    with np.errstate(all="ignore"):
        return np.where(divisors != 0, np.exp(x) / divisors, x * x)


def noisy(x):
    samples = np.random.default_rng(0).normal(size=2)
    samples *= x
    return np.exp(samples)


def recursive(x, depth=3):
    try:
        return recursive(math.sin(x), depth - 1) / depth if depth >= 0 else x
    except ZeroDivisionError:
        return x * x


@pytest.mark.parametrize(
    "function",
    [
        elementary,
        special_functions,
        linear_algebra,
        diffusion,
        objects_and_closures,
        conditions_and_indices,
        discards_a_division_by_zero,
        noisy,
        recursive,
    ],
)
def test_the_polynomial_follows_the_function(function):
    check(function, order=16)


def test_high_orders_against_mpmath():
    def function(x, library=math):
        return library.erf(library.sin(x)) * library.gamma(1 + x) / (1 + x * x) ** 0.3

    with mpmath.workdps(50):  # Cauchy's integral, by the trapezoidal rule on a circle.
        circle = [mpmath.expjpi(mpmath.mpf(j) / 32) / 4 for j in range(64)]
        values = [function(0.5 + offset, mpmath) for offset in circle]
        expected = [float(mpmath.fdot(values, [each**-k for each in circle]).real / 64) for k in range(41)]
    assert_allclose(taylor(function, 40)(0.5).coefficients, expected, rtol=1e-10)


def test_a_gradient_can_be_expanded():
    def function(x):
        return np.sum(np.sqrt(x * np.arange(1.0, 3.0)) ** x) / x + (x - 0.5) ** 2 * math.sin(x)

    expected = taylor(function, 6)(0.5).derivative().coefficients
    assert_allclose(taylor(codelist.grad(function), 5)(0.5).coefficients, expected)
    expected = taylor(lambda x: math.lgamma(x), 41)(12.5).derivative().coefficients
    assert_allclose(taylor(codelist.grad(lambda x: math.lgamma(x)), 40)(12.5).coefficients, expected, 1e-12)


def test_points_without_a_derivative():
    assert taylor(lambda x: x**3.0 + x**0, 4)(0.0).coefficients.tolist() == [1, 0, 0, 1, 0]
    assert taylor(lambda x: x**2.5, 2)(0.0).coefficients.tolist() == [0, 0, 0]
    assert taylor(lambda x: math.sqrt(x), 1)(0.0)[1] == math.inf
    assert taylor(lambda x: abs(x) + max(x, 0.0), 1)(0.0).coefficients.tolist() == [0, 0.5]
    assert taylor(lambda x: abs(x**3 - x * x) + abs(0 * x), 3)(0.0).coefficients.tolist() == [0, 0, 1, -1]
    assert math.isnan(taylor(lambda x: math.cos(abs(x)), 2)(0.0)[2])
    assert math.isnan(taylor(lambda x, y: math.cos(math.hypot(x, y)), 2, "all")(0.0, 0.0)[0, 2])
    assert math.isnan(taylor(lambda x: math.sqrt(x**4), 2)(0.0)[2])
    assert taylor(lambda x: np.linalg.det(np.eye(2) * x), 2)(0.0).coefficients.tolist() == [0, 0, 1]


def test_the_constant_mark_stops_every_order():
    def weighted(x):
        weight = math.exp(x)  # codelist: constant
        return weight * x**3

    assert_allclose(taylor(weighted, 4)(1.0).coefficients, math.e * np.array([1, 3, 3, 1, 0]))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.linalg.eigvalsh(np.diag([x, 2.0]))[0],
        lambda x: np.geomspace(x, 2.0, 3),
        lambda x: special.airy(x)[0],
        lambda x: special.erfcx(x),
        lambda x: stats.norm.ppf(x),
        lambda x: scipy.linalg.expm(np.eye(2) * x),
    ],
)
def test_a_rule_for_the_first_derivative_only_is_refused_by_line(function):
    with pytest.raises(CodelistError, match=f"test_taylor.py:{function.__code__.co_firstlineno}"):
        taylor(function, 3)(0.5)


def test_a_handler_does_not_swallow_a_refusal():
    def careless(x):
        try:
            return special.erfcx(x)
        except Exception:
            return 0.0

    with pytest.raises(CodelistError):
        taylor(careless, 2)(0.5)


def test_arguments_are_left_as_the_function_leaves_them():
    def records(x, out, log):
        out[:] = x * x
        log.append(out[0] * x[0])
        x[0] = 7.0
        return log

    x, out, log = np.array([2.0]), np.zeros(1), []
    (found,) = taylor(records, 3)(x, out, log)
    assert found.coefficients.tolist() == [8, 12, 6, 1]
    assert (x.tolist(), out.tolist(), log) == ([7.0], [4.0], [8.0]) and isinstance(log[0], float)


def test_an_array_inside_an_argument_is_changed_in_place():
    def advanced(stiffness, oscillator):
        oscillator.stiffness = stiffness
        oscillator.advance()
        return oscillator.state[1] ** 2

    oscillator = Oscillator(0.0, state := np.array([math.pi / 2, 1.0]))
    assert_allclose(taylor(advanced, 2)(2.0, oscillator).coefficients, [0.64, -0.16, 0.01])
    assert oscillator.state is state and state[1] == 0.8 and type(oscillator.stiffness) is float


def test_a_method_and_a_closure_leave_plain_values():
    class Counter:
        def __init__(self):
            self.powers, self.last = np.ones(2), 0.0

        def advance(self, x):
            self.powers *= x
            self.last = self.powers[0] * x
            return self.last

    def remembers(x):
        nonlocal seen
        seen = x * x
        return 2 * seen

    counter, seen = Counter(), 0.0
    assert taylor(counter.advance, 2)(3.0).coefficients.tolist() == [9, 6, 1]
    assert taylor(remembers, 2)(3.0).coefficients.tolist() == [18, 12, 2]
    assert counter.powers.tolist() == [3, 3] and counter.powers.dtype == float
    assert isinstance(counter.last, float) and isinstance(seen, float)


def test_a_scalar_of_numpy_is_indexed():
    def product(x):
        pair = np.array([x, 2 * x])
        return (pair[0][None] * pair).sum() + pair[1][()] + pair[0][...]

    assert taylor(product, 2)(1.0).coefficients.tolist() == [6, 9, 3]


def test_changed_arguments_must_not_share_storage():
    def doubles(x, out):
        out[0] = 2 * x[0]
        return x[0] * out[0]

    shared = np.ones(1)
    assert taylor(lambda x, y: x[0] * y[0], 1)(shared, shared)[1] == 1
    with pytest.raises(CodelistError, match="shares storage"):
        taylor(doubles, 1)(shared, shared)


MODEL = """
import math
import numpy as np
from scipy.special import struve

def wave(x, terms=3):
    return sum(math.sin(k * x) / k for k in range(1, terms + 1))

def pair(x):
    return x * np.arange(2.0), struve(1, x * x)
"""
RULES = """
from scipy.special import struve
import codelist

@codelist.rule(struve)
def struve_partials(v, x):
    return None, struve(v - 1, x) - v / x * struve(v, x)
"""


def test_the_module_stands_alone(project, module_from):
    model, _ = module_from(MODEL, "model"), module_from(RULES, "model_rules")
    assert main(["diff", "model.wave", "model.pair", "--mode", "taylor"]) == 0
    text = (project / "wave_taylor.py").read_text()
    assert "def _cos(" in text and "def _exp(" not in text and "scipy" not in text
    script = (
        "import sys; sys.modules['codelist'] = None; import wave_taylor, pair_taylor;"
        "line, curve = pair_taylor.taylor(9, 1.2);"
        "print([wave_taylor.taylor(4, 0.5, terms=2).tolist(), line.shape, curve.tolist()])"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    wave, shape, curve = eval(output)
    assert_allclose(wave, taylor(model.wave, 4)(0.5, 2).coefficients)
    assert shape == (10, 2)
    assert_allclose(curve, list(map(float, mpmath.taylor(lambda x: mpmath.struveh(1, x * x), 1.2, 9))), 1e-10)


def test_a_module_has_one_variable(module_from, capsys):
    module_from(MODEL, "model")
    assert main(["diff", "model.wave", "--mode", "taylor", "--wrt", "x,terms"]) == 2
    assert "one variable" in capsys.readouterr().err


def length(vector):
    return math.sqrt(float(np.dot(vector, vector)))


@codelist.rule(length)
def length_partials(vector):
    return vector / length(vector)


def test_a_rule_with_a_jacobian_holds_to_every_order():
    check(lambda x: length(np.array([1.0, x, x * x])))
    assert codelist.tower(lambda x: length(np.array([1.0, x])))(0.0)[:5] == [1, 0, 1, 0, -3]


def test_a_view_of_an_array_in_fortran_order_stays_a_view():
    def through_a_view(p):
        matrix = np.zeros((2, 2), order="F")
        matrix.T.reshape(-1)[1] = p * p
        return matrix[1, 0] + p

    series = codelist.taylor(through_a_view, 2)(3.0)
    assert [series[k] for k in range(3)] == [12, 7, 1]
