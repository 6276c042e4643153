"""The modules and the configuration of a project that release 0.1.0 built."""

import math
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import codelist
from codelist.project import header
from codelist.project.configuration import read_targets
from codelist.project.options import Options

X = np.array([1.0, 2.0, 3.0])
SIN, COS = math.sin(0.5), math.cos(0.5)
# For each module: its target's name, a use of the module, and the closed form.
USES = {
    "derivatives.wave_tangent": (
        "wave",
        lambda m: m.jvp((1.0, 2.0), 3.0, 0.5),
        (9 * SIN, 6 * SIN + 18 * COS),
    ),
    "derivatives.wave_adjoint": ("wave", lambda m: m.grad(3.0, 0.5), (6 * SIN, 9 * COS)),
    "derivatives.cube_jacobian": ("cube", lambda m: m.jacobian(2.0), 12),
    "derivatives.cube_hessian": ("cube", lambda m: (m.hessian(3.0), m.hvp(2.0, 3.0)), (18, 36)),
    "derivatives.cube_taylor": ("cube", lambda m: m.taylor(4, 2.0), (8, 12, 6, 1, 0)),
    # Each of the two products rounds by at most one part in 2 ** 53.
    "derivatives.cube_error": ("cube", lambda m: m.value_and_error(1.1), (1.331, 2 * 1.331 * 2.0**-53)),
    "derivatives.energy_adjoint": ("energy", lambda m: m.grad(X), 3 * X**2),
    "derivatives.ruled_adjoint": ("ruled", lambda m: m.grad(4.0), 1.5),
    "derivatives.squares_jacobian": ("squares", lambda m: m.jacobian(X).toarray(), np.diag(2 * X)),
    "derivatives.cubes_adjoint": ("cube", lambda m: m.grad(X), 3 * X**2),
    "compiled.cube_adjoint": ("cube", lambda m: m.grad(2.0), 12),
}


def path_of(name):
    return Path("shop", *name.split(".")).with_suffix(".py")


def check_numbers(name):
    _, use, expected = USES[name]
    assert_allclose(use(import_module(f"shop.{name}")), expected, rtol=1e-12)


def test_every_stored_module_is_used_here():
    assert set(Path("shop").glob("*/*.py")) == set(map(path_of, USES))


@pytest.mark.parametrize("name", USES)
def test_a_stored_module_gives_its_derivative(name):
    check_numbers(name)


@pytest.mark.parametrize("name", USES)
def test_a_stored_header_is_read(name):
    stored = header.read_stored(path_of(name))
    assert (stored.target, stored.command) == (f"shop.model.{USES[name][0]}", "codelist build")
    assert stored.is_intact


def test_the_configuration_is_read_whole(shop):
    def target(function, **own):
        shared = {"modes": ("adjoint",), "output": Path("shop/derivatives"), "strict": True}
        return Options(f"shop.model.{function}", rules="shop.partials", is_configured=True, **shared | own)

    assert read_targets(shop) == [
        target("wave", wrt="x,y", modes=("tangent", "adjoint")),
        target("cube", modes=("jacobian", "hessian", "taylor", "error")),
        target("energy", strict=False),
        target("ruled"),
        target("squares", types="x: float[:]", modes=("jacobian",), sparse=True),
        target("cube", name="cubes", batch=True),
        target("cube", backend="numba", output=Path("shop/compiled")),
    ]


def test_a_check_calls_them_stale_and_still_notices_an_edit(command):
    edited = path_of("derivatives.wave_adjoint")
    edited.write_text(edited.read_text(encoding="utf-8") + "# Mine.\n", encoding="utf-8")
    status, printed = command("build", "--check")
    assert status == 1
    for path in map(path_of, USES):
        assert f"{'edited by hand' if path == edited else 'stale'}: {path}\n" in printed
    assert "11 of 11 modules failed the check" in printed


def test_a_build_regenerates_them(command):
    status, printed = command("build")
    assert (status, printed.splitlines()) == (
        0,
        [*(f"wrote {path_of(name)}" for name in USES), "11 modules written, 0 up to date"],
    )
    assert command("build", "--check") == (0, "11 modules up to date\n")
    for name in USES:
        check_numbers(name)


def test_a_build_removes_one_whose_target_was_dropped(command, write):
    write({"pyproject.toml": '[[tool.codelist.targets]]\nfunction = "shop.model.cube"\n'})
    assert command("build")[0] == 0
    assert list(Path("shop").glob("*/*.py")) == []


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("wave_adjoint", (3.0, 0.5), [2 * SIN, 6 * COS]),
        ("energy_adjoint", (X,), np.diag(6 * X)),
        ("ruled_adjoint", (4.0,), -6 / 16),
    ],
)
def test_a_stored_gradient_is_differentiated_again(name, point, expected):
    gradient = import_module(f"shop.derivatives.{name}").grad
    assert_allclose(codelist.jacobian(gradient)(*point), expected, rtol=1e-12)


def test_a_stored_tangent_is_differentiated_again():
    jvp = import_module("shop.derivatives.wave_tangent").jvp
    assert_allclose(codelist.vjp(jvp, "x")((0.0, 1.0), (1.0, 0.0), 3.0, 0.5)[1], 2 * SIN, rtol=1e-12)
