"""The bound on rounding error, against exact arithmetic."""

import math
import pickle
import random
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse

import codelist
from codelist.cli.main import main
from codelist.rules import accuracy
from codelist.rules.registry import all_rules

U = 2.0**-53
TABLE = np.array([0.3, -1.7, 2.9])


def exact(value):
    if isinstance(value, np.ndarray):
        return np.frompyfunc(exact, 1, 1)(value)
    if isinstance(value, list):
        return [exact(item) for item in value]
    return value if isinstance(value, int) else Fraction(float(value))


def horner(x):
    total = 0
    for coefficient in (1, -7, 21, -35, 35, -21, 7, -1):
        total = total * x + coefficient
    return total


def one_pass_variance(x):
    return np.sum(x * x) / len(x) - (x.sum() / len(x)) ** 2


def quadratic_form(x, a):
    return x @ a @ x - np.dot(x, x) + np.trace(a)


def in_place(x):
    y = x.copy()
    view = y[1:]
    for k in range(len(view)):
        view[k] += y[k] * x[k]
    y *= x
    return y[-1] - np.cumsum(y)[2]


def recursive(x, n):
    return x if n == 0 else recursive(x * x - 1, n - 1) / 3


def from_lists(x):
    terms = [a * b for a, b in zip(x, reversed(x))]
    return sum(terms) - max(terms) + math.prod(x)


def library_loops(x):
    return np.polyval(x, x[0]) + np.prod(x) - np.diff(x)[1] + np.mean(x) + np.convolve(x, x)[3]


def passive_argument(x, a):
    return x + (a * a - 1) / (a - 1)


def caught(x):
    try:
        y = x / 3
        if y > 0:
            raise ValueError
    except ValueError:
        y = y * 7
    return y - x


def near_one(rng, *shape, dtype=float):
    return (1 + rng.uniform(-0.05, 0.05, shape)).astype(dtype)[()]


RATIONAL = {
    "horner": (horner, lambda rng: [float(near_one(rng))], 0.05),
    "horner32": (horner, lambda rng: [near_one(rng, dtype=np.float32)], 0.05),
    "variance": (one_pass_variance, lambda rng: [near_one(rng, 6)], 0.02),
    "variance32": (one_pass_variance, lambda rng: [near_one(rng, 6, dtype=np.float32)], 0.02),
    "products": (quadratic_form, lambda rng: [near_one(rng, 3), rng.normal(size=(3, 3))], 0.02),
    "in place": (in_place, lambda rng: [near_one(rng, 5)], 0.05),
    "in place32": (in_place, lambda rng: [near_one(rng, 5, dtype=np.float32)], 0.05),
    "recursion": (recursive, lambda rng: [float(near_one(rng)), 4], 0.05),
    # Of NumPy's scalars, which `sum` adds one by one in every version of Python.
    "lists": (from_lists, lambda rng: [list(near_one(rng, 4))], 0.05),
    "library": (library_loops, lambda rng: [near_one(rng, 4)], 0.02),
    "passive": (passive_argument, lambda rng: [0.5, float(near_one(rng))], 0.2),
    "exception": (caught, lambda rng: [float(near_one(rng))], 0.1),
}


@pytest.mark.parametrize("name", RATIONAL)
def test_the_bound_holds_and_is_not_idle(name):
    function, sample, least_used = RATIONAL[name]
    estimate, rng, used = codelist.rounding_error(function), np.random.default_rng(0), []
    for _ in range(100):
        arguments = sample(rng)
        found = estimate(*arguments)
        assert found.value == function(*arguments)
        used.append(abs(exact(found.value) - function(*map(exact, arguments))) / Fraction(found.bound))
    assert least_used < max(used) <= 1


def elementary(x):
    return (math.exp(x) - 1 - math.sin(x)) / np.tanh(x) ** 3 + math.log(x, 3) * math.sqrt(x)


def test_library_functions():
    estimate, rng = codelist.rounding_error(elementary), random.Random(0)
    with mpmath.workdps(50):
        for _ in range(100):
            found = estimate(x := rng.uniform(1e-4, 1e-2))
            x = mpmath.mpf(x)
            right = (mpmath.exp(x) - 1 - mpmath.sin(x)) / mpmath.tanh(x) ** 3 + mpmath.log(x, 3) * x**0.5
            assert abs(found.value - right) <= found.bound < 1e-14 / x**3


def units(source, module_from, *arguments):
    """The bound of `source`, an expression in x, in units of the roundoff of a double."""
    header = "import math\nimport numpy as np\nC = np.array([0.3, 0.5])\nfrom functools import cache\n"
    header += "def third(): return 1 / 3\n@cache\ndef part(n): return 1 / n\n"
    module = module_from(f"{header}def f(x):\n    return {source}\n")
    found = codelist.rounding_error(module.f)(*arguments)
    assert found.value == module.f(*arguments)
    return found.bound / U


@pytest.mark.parametrize(
    "source, expected",
    [
        ("-abs(max(x, 0.1))", 0),
        ("float(np.array([x, 0.1]).reshape(2, 1).T.max())", 0),
        ("max([x, x, 0.1])", 0),
        ("x * (7 * 3 - 1)", 60),  # Integers do not round.
        ("x * x - x * x", 18),  # Each product counts, though one could stand for both.
        ("1 / 3", 1 / 3),
        ("x * third()", 2),
        ("part(5)", 0.2),
        ("np.full(int(x), 0.1, np.float32)[0]", 0.1 * 2**29),
        ("np.full_like(np.ones(2, np.float32), 0.1)[0]", (float(np.float32(0.1)) - 0.1) / U),
        ("np.sum(C, dtype=np.float32)", 1.6 * 2**29),
        ("np.einsum('i->i', C)[0] + np.einsum('i,i,i', C, C, C)", 3 * 0.152 + 0.452),
        ("x * np.sum(np.sqrt(range(2)))", 6),
        ("{'a': math.sqrt, 'b': abs}['a'](0.25)", 0.5),
        ("np.mean(range(4))", 7.5),
        ("np.random.default_rng(0).normal(1.0) * 0 + x", 3),
        ("np.pi / 4", math.pi / 4),
        ("math.sqrt(2)", math.sqrt(2)),
        ("np.sum(C)", 0.8),
        ("C.sum()", 0.8),
        ("np.sum([0.3, 0.5])", 0.8),
        ("sum(1 / k for k in range(1, 3))", 1.5 + 1 + 1.5),
        ("math.fsum([x, x, 0.5])", 6.5),
        ("np.polyval(C, 2.0)", 0.6 + 0.6 + 1.1),
        ("np.float32(x + 0.1)", 3.1 * 2**29),
        ("np.float32(x) - 0.1", 2.9 * 2**29 + abs(float(np.float32(0.1)) - 0.1) / U),
        ("C.astype(np.float32)[1]", 0.5 * 2**29),
        ("x / math.factorial(25)", 6 / math.factorial(25)),
        ("math.exp(-800) * 1e300", 8 * 2.0**-1074 * 1e300 / U),
    ],
)
def test_what_counts(module_from, source, expected):
    assert units(source, module_from, 3.0) == pytest.approx(expected, rel=1e-7, abs=0)


def narrow_buffer(x):
    buffer = np.zeros(2, np.float32)
    buffer[0] = x
    buffer[1] = 0.1
    return float(buffer[0]) + float(buffer[1])


def grids(x):
    return np.arange(100.0, 101.0, 0.01)[99] - np.linspace(100, 101, 101)[99] + x


def equal_data(x):
    return np.std(x)


def same_storage(x):
    y = x * 1
    alias = np.asarray(y, dtype=float)
    alias[0] = alias[0] / 3
    return y[0]


def test_stores_grids_and_views():
    found = codelist.rounding_error(narrow_buffer)(0.3)
    assert abs(exact(found.value) - exact(0.3) - exact(0.1)) == pytest.approx(found.bound, rel=1e-6)
    found = codelist.rounding_error(grids)(0.0)
    assert 1e-13 < abs(found.value) < found.bound < 1e-11
    found = codelist.rounding_error(equal_data)(np.full(3, 0.1))
    assert 0 < found.value < found.bound < 1e-15
    assert codelist.rounding_error(same_storage)(np.array([3.0])).bound == 2 * U


def through_sparse(x, matrix):
    return (matrix @ x)[0]


def test_a_sparse_product_counts_its_own_terms():
    matrix = scipy.sparse.csr_array([[2.0, 0.0, -1.0]])
    assert codelist.rounding_error(through_sparse)(np.ones(3), matrix).bound == 2 * 3 * U


def smaller_root(b, c):
    square = b * b
    root = math.sqrt(square - 4 * c)
    difference = root - b
    return difference / 2


def test_lines_name_where_the_digits_go():
    found = codelist.rounding_error(smaller_root)(1e6, 1.0)
    first = smaller_root.__code__.co_firstlineno
    assert [line - first for line, _ in found.lines[:2]] == [2, 1]
    assert [share for _, share in found.lines[:2]] == pytest.approx([0.75, 0.25])
    assert found.digits == 3
    assert f"test_rounding.py:{first + 2}  root = math.sqrt(square - 4 * c)" in str(found)


def test_lines_follow_an_edited_file(module_from):
    source = "def f(x):\n    return x / 3\n"
    for blank_lines in (0, 2):
        sys.modules.pop("edited", None)
        module = module_from("\ny = 0" * blank_lines + "\n" + source, "edited")
        assert codelist.rounding_error(module.f)(1.0).lines == [(3 + blank_lines, 1.0)]


def test_input_errors():
    estimate = codelist.rounding_error(quadratic_form, input_errors={"x": [1e-6, 0], "a": 1e-8})
    found = pickle.loads(pickle.dumps(estimate))(np.array([1.0, 2.0]), 2 * np.eye(2))
    assert found.bound == pytest.approx(2e-6 + (9 + 2) * 1e-8)
    assert [source.text for source in found.sources[:2]] == ["x", "a"]
    for errors in ({"x": -1.0}, {"x": "big"}, {"z": 1.0}, {"x": [1.0, 1.0, 1.0]}):
        with pytest.raises(codelist.CodelistError):
            codelist.rounding_error(quadratic_form, input_errors=errors)(np.ones(2), np.eye(2))


def test_no_finite_bound_at_a_vertical_slope(module_from):
    assert units("math.sqrt(x * x - 9)", module_from, 3.0) == math.inf
    assert units("math.sqrt(x * x)", module_from, 0.0) == 0


@pytest.mark.parametrize(
    "source, reason",
    [
        ("np.linalg.det(x * np.eye(2))", "numpy.linalg.det"),
        ("x + np.linalg.inv(np.eye(2))[0, 0]", "no bound is known"),
        ("x + np.linalg.slogdet(np.eye(2))[1]", "no bound is known"),
        ("np.cov(x * C)[()]", "no bound is known"),
        ("x + __import__('scipy.special').special.zeta(3.0)", "no derivative rule"),
        ("abs(x * 1j + 1)", "complex"),
        ("x + next(1 / k for k in range(3, 5))", "no bound|no derivative"),
        ("x * C", "scalar"),
    ],
)
def test_what_cannot_be_bounded_is_refused(module_from, source, reason):
    with pytest.raises(codelist.CodelistError, match=reason):
        units(source, module_from, 3.0)


def test_a_mark_on_a_loop_leaves_its_bound_alone(module_from):
    source = "def f(m):\n    x = 0.9\n    for _ in range(9):  {}\n        x = 1 / (m + x)\n    return x\n"
    marks = ("", "# codelist: fixed-point", "# codelist: checkpoint 2")
    plain, *marked = (
        codelist.rounding_error(module_from(source.format(mark)).f)(0.5).bound for mark in marks
    )
    assert marked == [plain, plain] and plain > 0


def vouched(x):
    scale = np.linalg.norm(TABLE, 3)  # codelist: constant
    if np.linalg.det(np.diag(TABLE)) < 0:
        return scale * x
    return x


def test_constants_and_tests_need_no_model():
    found = codelist.rounding_error(vouched)(2.0)
    assert found.bound == pytest.approx(found.value * U)


def test_every_body_in_the_model_exists():
    bodies = {rule.body.__name__ for rule in all_rules() if hasattr(rule, "body")}
    if not hasattr(np, "cumulative_sum"):
        bodies |= {"running_sum", "running_product"}
    assert accuracy.FAITHFUL_BODIES - {"sum_of_products"} <= bodies
    assert accuracy.VALUES_OF_BODIES.keys() <= bodies


def test_the_generated_module_runs_alone(project):
    (project / "model.py").write_text(
        "import numpy as np\n\n"
        "def f(x, n=3, *, scale=0.1):\n"
        "    total = 0.0\n"
        "    for k in range(n - 1):\n"
        "        total += np.sum(x * scale) / (k + 1)\n"
        "    return total\n"
    )
    assert main(["diff", "model.f", "--mode", "error"]) == 0
    script = (
        "import sys, f_error, numpy as np\n"
        "print(*(f_error.value_and_error(x)[1] for x in (2.0, np.ones(3), np.ones(3, np.float32))))\n"
        "assert 'codelist' not in sys.modules"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    import model

    points = (2.0, np.ones(3), np.ones(3, np.float32))
    expected = [codelist.rounding_error(model.f)(x).bound for x in points]
    assert list(map(float, printed.split())) == pytest.approx(expected, rel=1e-6, abs=0)
    assert main(["diff", "model.f", "--mode", "error", "--backend", "numba"]) == 2
