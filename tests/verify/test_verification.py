"""`codelist verify`, `check_derivatives`, and the point that `--at` gives."""

import dataclasses
import math
import random

import numpy as np
import pytest

import codelist
import pitfalls
from codelist import CodelistError, check_derivatives
from codelist.cli.points import bind_point, parse_point
from codelist.frontend.source.declared import parse_types
from codelist.request import Request

CASES = {case[0].__name__: case for case in pitfalls.CASES}


@pytest.mark.parametrize("name", pitfalls.PATH_LIMIT)
def test_a_path_that_is_not_the_function_is_reported(command, name):
    function, _, args, (wrt, *_), expected = CASES[name]
    point = ", ".join(f"{key}={value}" for key, value in zip(function.__code__.co_varnames, args))
    status, printed = command("verify", f"pitfalls.{name}", "--at", point)
    assert status == 1 and f"for {wrt}, the derivative disagrees with the differences" in printed
    assert "@codelist.implicit" in printed and "shortcut" in printed
    assert float(printed.split("\n")[1].split()[-1]) == pytest.approx(expected[0])


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7, 1e-9, 1e-12])
def test_bisection_is_reported_at_any_tolerance(tolerance):
    def root(a):
        low, high = 0.0, 4.0
        while high - low > tolerance:
            middle = (low + high) / 2
            low, high = (middle, high) if middle * middle < a else (low, middle)
        return low

    with pytest.raises(AssertionError, match="for a, the derivative disagrees"):
        check_derivatives(root, (2.0,))


def test_the_command_passes_a_right_derivative(write, command):
    write({"model.py": "def f(x, y):\n    return x * (y @ y)\n"})
    status, printed = command("verify", "model.f", "--wrt", "all", "--at", "x=3, y=[1, 2]")
    assert status == 0 and "agree for 3 inputs" in printed
    assert printed.split("\n")[3].split() == ["y[1]", "result", "12", "12", "12"]


def test_it_says_when_rounding_blunts_the_differences(write, command):
    write({"model.py": "def f(x):\n    return 1e12 + x\n"})
    assert "only to within" in command("verify", "model.f", "--at", "x=1")[1]


@pytest.mark.parametrize(
    ("function", "x"),
    [
        (lambda x: math.exp(x / 1e-14), 2e-14),
        (lambda x: math.sin(x + 1), 1e-12),
        (lambda x: math.sin(x), 1e6),
        (lambda x: math.exp(-((1e3 * (x - 1)) ** 2)), 1.001),
        (lambda x: 1e6 + x, 1.0),
        (lambda x: math.log(x), 1e-9),
        (lambda x: math.log(x), 1e-200),
        (lambda x: math.sqrt(1 - x), 0.9999),
        (lambda x: x * x if x < 1 else 5.0, 0.999),
        (lambda x: np.sin(x), np.float32(1.0)),
    ],
)
def test_awkward_scales_pass_and_a_small_error_does_not(function, x):
    check_derivatives(function, (x,))
    jvp, vjp = codelist.jvp(function), codelist.vjp(function)
    with pytest.raises(AssertionError, match="disagrees with the differences"):
        check_derivatives(
            function, (x,), jvp=lambda d, x: jvp(1.001 * d, x), vjp=lambda s, x: vjp(1.001 * s, x)
        )


@dataclasses.dataclass
class Model:
    steps: int
    weights: dict


def run_model(model, state):
    for _ in range(model.steps):
        state *= model.weights["gain"]
    leak = model.weights["leak"][1]  # codelist: constant
    return state + leak, state.sum()


def test_it_names_the_input_in_a_structure_and_leaves_the_arguments_alone():
    state = np.ones(2)
    with pytest.raises(AssertionError, match=r"for model.weights\['leak'\]\[1\], the derivative disagrees"):
        check_derivatives(run_model, (Model(2, {"gain": 3.0, "leak": [1.0, 2.0]}), state), wrt="all")
    assert state.tolist() == [1.0, 1.0]


def test_one_wrong_entry_of_a_large_adjoint_is_found():
    def f(x):
        return np.cumsum(np.sin(x))

    def wrong(seed, x):
        value, adjoint = codelist.vjp(f)(seed, x)
        adjoint[7, 11] *= 1.01
        return value, adjoint

    x = np.linspace(0.1, 1, 1000).reshape(20, 50)
    check_derivatives(f, (x,))
    with pytest.raises(AssertionError, match=r"for x\[7, 11\], the tangent and the adjoint disagree"):
        check_derivatives(f, (x,), vjp=wrong)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: x if x > 0 else 0.0, {}, "(?s)0 from the left, 1 from the right.*kink"),
        (lambda x: x + (x > 0), {}, "do not settle"),
        (lambda x: x + 1, {"vjp": lambda seed, x: (x, seed)}, "another value"),
        (lambda x: x + 1, {"jvp": lambda direction, x: (x + 1, math.nan)}, "the tangent and the adjoint"),
    ],
)
def test_other_findings(function, options, message):
    with pytest.raises(AssertionError, match=message):
        check_derivatives(function, (0.0,), **options)


@pytest.mark.parametrize(
    ("function", "args", "message"),
    [
        (lambda x: x, np.ones(1), "must be a tuple"),
        (lambda x: x, (), "do not fit"),
        (lambda x: x, ([],), "no number in x"),
        (lambda x: 1 / x, (0.0,), "raised ZeroDivisionError"),
        (lambda x: x * random.random(), (1.0,), "different results"),
    ],
)
def test_what_cannot_be_checked(function, args, message):
    with pytest.raises(CodelistError, match=message):
        check_derivatives(function, args)


def test_a_point_is_parsed():
    point = parse_point("x=-pi/2, y=[1, (2, 3)], z={'a': None},")
    assert point == {"x": -math.pi / 2, "y": [1, (2, 3)], "z": {"a": None}}


@pytest.mark.parametrize(
    "text",
    [
        "x=open('made', 'w')",
        "x=1) + open('made', 'w'",
        "x=9**9**9",
        "x='a'*9",
        "3",
        "x=1, x=2",
        "x=",
        "x=1/0",
    ],
)
def test_a_point_is_never_evaluated(project, text):
    with pytest.raises(CodelistError):
        parse_point(text)
    assert not list(project.iterdir())


@pytest.mark.parametrize(
    "text", ["x: open('made', 'w')", "x: int = 1", "x: list[()]", "*x: int", "x: int): y=(1 #"]
)
def test_types_are_never_evaluated(project, text):
    with pytest.raises(CodelistError):
        parse_types(text)
    assert not list(project.iterdir())


@pytest.mark.parametrize(
    ("function", "types", "kind"),
    [(lambda x: 2 * x, "", np.ndarray), (lambda x: x.pop(), "", list), (lambda x: x, "x: tuple", tuple)],
)
def test_a_list_becomes_what_the_function_takes(function, types, kind):
    (x,) = bind_point({"x": [1, 2]}, Request(function, ("x",), declared=parse_types(types))).args
    assert type(x) is kind and list(x) == [1, 2] and isinstance(x[0], float)
