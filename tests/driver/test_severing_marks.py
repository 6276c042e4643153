"""A warning names each line marked constant that leaves nothing of the result depending on `wrt`."""

import textwrap
import warnings

import numpy as np
import pytest

import codelist

X = np.array([2.0, 3.0])
PRELUDE = """\
import numpy as np
from scipy.special import zeta
import codelist

def fill(out, x):
    out[0] = x[0]

def frozen(x):
    return 2 * x  # {callee}

def rounded(x):
    return np.round(x)

@codelist.rule(rounded)
def partial(x):
    return 0.0

def f(x, k=2.0):
"""
# `CUT` is a mark that must be named, and `KEPT` one that must not.
BODIES = {
    "no rule": "y = zeta(x, 2.0)  # CUT\nreturn k * np.sum(y)",
    "return": "return np.sum(x * x)  # CUT",
    "above several lines": "# CUT\ny = (\n    x * x\n)\nreturn np.sum(y)",
    "copy": "y = x  # CUT\nreturn np.sum(y * y)",
    "loop": "total = 0.0\nfor i in range(len(x)):\n    total += x[i] ** 2  # CUT\nreturn total",
    "store": "out = np.zeros(2)\nout[0] = x[1]  # CUT\nreturn out.sum()",
    "call alone": "out = np.zeros(2)\nfill(out, x)  # CUT\nreturn out.sum()",
    "callee": "return np.sum(frozen(x))",
    "two in a row": "y = x * x  # CUT\nz = y * y  # CUT\nreturn np.sum(z)",
    "one of three": "a = k * k  # KEPT\nb = x[0]  # KEPT\nc = x[1]  # CUT\nreturn a * c if b > 0 else c",
    "another way": "weight = 1 / x  # KEPT\nreturn np.sum(weight * x)",
    "another branch": "if k > 5:\n    return x[0]\nreturn x[1]  # KEPT",
    "passive anyway": "y = k * k  # KEPT\nreturn y",
    "only a test": "y = x[0] * 2  # KEPT\nreturn 1.0 if y > 0 else k",
    "only a length": "y = x * 2  # KEPT\nreturn k * len(y)",
    "only printed": "print(x)  # KEPT\nreturn k",
    "a user's rule": "y = k  # KEPT\nreturn y * np.sum(rounded(x))",
}


def program(name):
    """Returns a module's source, and the lines at which the statements to be named start."""
    text = PRELUDE.format(callee="CUT" if name == "callee" else "KEPT") + textwrap.indent(
        BODIES[name], "    "
    )
    lines = enumerate(text.splitlines(), 1)
    named = [number + line.lstrip().startswith("#") for number, line in lines if "CUT" in line]
    return text.replace("CUT", "codelist: constant").replace("KEPT", "codelist: constant") + "\n", named


def lines_warned_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert all(
        f"{each.filename}:{each.lineno}: the derivative by 'x'" in str(each.message) for each in caught
    )
    return sorted(each.lineno for each in caught)


@pytest.mark.parametrize("name", BODIES)
def test_the_api_names_the_marks(module_from, name):
    source, named = program(name)
    f = module_from(source).f
    assert lines_warned_of(lambda: codelist.grad(f)(X)) == named


@pytest.mark.parametrize("name", BODIES)
def test_diff_names_them_once_for_both_modes(command, write, name):
    source, named = program(name)
    write({"model.py": source})
    status, printed = command("diff", "model.f", "--strict")
    assert status == 0 and printed.count("warning: ") == len(named) and "raises" not in printed
    assert all(f"--> model.py:{line}:" in printed for line in named)


@pytest.mark.parametrize("name", ["copy", "another way"])
@pytest.mark.parametrize(
    "call",
    [
        lambda f: codelist.jvp(f)(X, X),
        lambda f: codelist.jacobian(f)(X),
        lambda f: codelist.hessian(f)(X),
        lambda f: codelist.taylor(f, 2)(X),
        lambda f: codelist.rounding_error(f)(X),
    ],
)
def test_in_the_other_modes(module_from, name, call):
    source, named = program(name)
    f = module_from(source).f
    assert lines_warned_of(lambda: call(f)) == named


def test_a_cached_derivative_warns_too_and_only_when_it_is_loaded(module_from, monkeypatch):
    source, named = program("return")
    f = module_from(source).f
    lines_warned_of(lambda: codelist.grad(f)(X))
    monkeypatch.delattr("codelist.driver.generate.generate")
    gradient = codelist.grad(f)
    assert lines_warned_of(lambda: gradient(X)) == named
    assert lines_warned_of(lambda: gradient(X)) == [] and list(gradient(X)) == [0, 0]


def test_build_prints_the_warning(command, write):
    source, (line,) = program("no rule")
    write({"model.py": source, "pyproject.toml": '[[tool.codelist.targets]]\nfunction = "model.f"\n'})
    status, printed = command("build")
    assert status == 0 and f"--> model.py:{line}:" in printed and "2 modules written" in printed
