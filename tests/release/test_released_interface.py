"""A program that was written for release 0.1.0: its names, arguments, import paths, commands and flags."""

import json
import math
import pkgutil
import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import codelist
from codelist.arithmetic.series import PowerSeries

X = np.array([1.0, 2.0, 3.0])
RECORDER = runpy.run_path(str(Path(__file__).with_name("record.py")))
RULES = "--rules shop.partials"
DIFF = "diff shop.model.squares --wrt x --types x:float[:] --mode jacobian --backend python"
# Each command line, with something that it prints.
COMMAND_LINES = {
    "build --force --rounds 1": "wrote cube_adjoint.py",
    "build --check": "2 modules up to date",
    f"{DIFF} --sparse --strict --name thin -o out {RULES}": "thin_jacobian.py",
    f"{DIFF} --sparse --strict --name thin --output out {RULES} --check": "1 module up to date",
    "diff shop/model.py:cube --batch --backend numba --mode adjoint --stdout": "import numba",
    f"eval shop.model.cube --at x=4.5 --wrt x --types x:float --errors x=1e-6 --hessian {RULES}": "60.75",
    "eval shop.model:cube --at x=2 --json": "12.0",
    f"plot shop.model.wave --range x=0:1 --at y=1 --points 5 -o curve.svg {RULES}": "curve.svg",
    "plot shop.model.cube --range x=0:1 --phase --output phase.svg": "phase.svg",
    f"show shop.model.wave --wrt x --types x:float --count --graph graph.dot {RULES}": "with its gradient",
    f"verify shop.model.wave --at x=3,y=1 --wrt all --types x:float --backend python --rtol 1e-5 {RULES}": (
        "agree for 2 inputs"
    ),
    "cache dir": "own cache",
    "cache clean": "removed",
}


def recorded(name):
    return json.loads(Path(f"{name}.json").read_text(encoding="utf-8"))


def cube(x):
    return x * x * x


def energy(scale, x):
    return scale * np.sum(x * x * x)


def test_every_parameter_is_still_there_with_its_kind_and_default():
    today = RECORDER["signatures"](codelist.taylor(cube, 1)(1.0))
    for name, released in recorded("signatures").items():
        positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
        assert today[name][: len(positional)] == positional, name
        assert [each for each in released if each not in today[name]] == [], name
        assert [each for each in today[name] if each not in released and each[2] is None] == [], name


@pytest.mark.parametrize(
    ("name", "leading", "expected"),
    [
        ("grad", (), 6 * X**2),
        ("value_and_grad", (), [72, *6 * X**2]),
        ("jvp", (X,), [72, 216]),
        ("vjp", (0.5,), [72, *3 * X**2]),
        ("jacobian", (), 6 * X**2),
        ("hessian", (), np.diag(12 * X).ravel()),
        ("hvp", (X,), 12 * X**2),
    ],
)
def test_a_derivative_takes_its_arguments_by_position_and_by_keyword(name, leading, expected):
    make = getattr(codelist, name)
    sparse = {"sparse": False} if name in ("jacobian", "hessian") else {}
    for derivative in (make(energy, 1), make(f=energy, wrt="x", backend="python", batch=False, **sparse)):
        assert_allclose(np.hstack(derivative(*leading, 2.0, x=X)), expected)


def test_the_other_functions_take_theirs():
    for taylor in (codelist.taylor(cube, 2, "x"), codelist.taylor(f=cube, order=2, wrt=0, backend="python")):
        assert list(taylor(2.0).coefficients) == [8, 12, 6]
    for tower in (codelist.tower(cube, "x"), codelist.tower(f=cube, wrt=0)):
        assert tower(2.0)[:4] == [8, 12, 12, 6]
    for lifted in (codelist.lift(cube), codelist.lift(f=cube)):
        assert lifted(Fraction(1, 3)) == Fraction(1, 27)
    for enclosed in (codelist.enclose(cube, "x"), codelist.enclose(f=cube, wrt=0)):
        _, slope = enclosed(codelist.Interval(lo=1, hi=2))
        assert_allclose([slope.lo, slope.hi], [3, 12])
    assert 0 < codelist.rounding_error(cube, "x")(1.1).bound < 1e-15
    assert_allclose(codelist.rounding_error(f=cube, wrt=0, input_errors={"x": 0.01})(2.0).bound, 0.12)
    assert np.exp(2 * codelist.Tower.variable(value=0.0))[3] == 8
    x = PowerSeries.variable(Fraction(0))
    assert PowerSeries.solving(equation=lambda c: 1 + x * c * c)[:5] == [1, 1, 2, 5, 14]
    with pytest.raises(codelist.CodelistError, match="'z'"):
        codelist.grad(cube, "z")


def test_a_check_of_derivatives_takes_its_arguments():
    codelist.check_derivatives(energy, (2.0,), {"x": X}, wrt="x", backend="python", rtol=1e-5)
    with pytest.raises(AssertionError, match="disagree"):
        codelist.check_derivatives(
            f=cube, args=(), kwargs={"x": 2.0}, jvp=codelist.jvp(cube), vjp=lambda seed, x: (cube(x), seed)
        )


def test_rules_and_marks_give_derivatives(module_from):
    user = module_from("""
        import math

        import codelist
        from codelist.templates.helpers.marks import constant, perturbation, with_derivative

        def ruled(x):
            return x

        @codelist.rule(function=ruled)
        def partial(x):
            return 5.0

        @codelist.implicit(residual=lambda x, a: x * x - a)
        def root(a):
            return math.sqrt(a)

        def total(x):
            return ruled(x) + root(x) + with_derivative(constant(x), 10 * perturbation(x))
    """)
    assert math.isclose(codelist.grad(user.total)(4.0), 15.25)


@pytest.mark.parametrize(
    "path",
    [
        "codelist.arithmetic.series:PowerSeries",
        "codelist.cli.main:main",
        "codelist.errors:CodelistError",
        "codelist.project.hatch:hatch_register_build_hook",
        "codelist.project.setuptools:BuildPy",
        *(f"codelist.rules.model:{form}" for form in ("composite", "elementwise", "linear", "reduction")),
        "codelist.templates.helpers.builtin:summed",
    ],
)
def test_an_import_path_of_the_manual_leads_somewhere(path):
    assert callable(pkgutil.resolve_name(path))


def test_every_flag_is_still_there_and_is_used_here():
    today = RECORDER["flags"]()
    for name, flags in recorded("flags").items():
        used = {word for line in COMMAND_LINES if line.startswith(name) for word in line.split()}
        assert set(flags) <= set(today[name]) & {*used, "-h", "--help"}, name


def test_the_command_lines_run(command, write, shop, monkeypatch):
    monkeypatch.setenv("CODELIST_CACHE_DIR", str(shop / "own cache"))
    write({"pyproject.toml": '[[tool.codelist.targets]]\nfunction = "shop.model.cube"\n'})
    for line, expected in COMMAND_LINES.items():
        status, printed = command(*line.split())
        assert status == 0 and expected in printed, f"{line}\n{printed}"
    with pytest.raises(SystemExit, match="0"):
        command("--version")
