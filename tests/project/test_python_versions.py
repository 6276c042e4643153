"""A module that one version of Python generated is fresh, and right, on the others."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import codelist

ROOT = Path(__file__).parents[2]
MODEL = """
from dataclasses import dataclass
from math import sin as wave
from os.path import normpath
from threading import Lock
from typing import Annotated, ClassVar, Optional, Union
from warnings import catch_warnings

@dataclass
class Spring:
    stiffness: float
    count: ClassVar[int] = 2

def energy(x: Annotated[float, "m"], gain: Union[int, float] = 1, name: Optional[str] = None) -> float:
    size = len([Lock, normpath, catch_warnings])
    return size * gain * Spring(2.0).stiffness * wave(x)
"""
# Each has the slope 6 at 3. Versions of Python order, merge and drop the code of these lambdas differently.
LAMBDAS = {
    "beside_a_constant": "a, b = (lambda t: 1.0), (lambda t: t * t)\n    return a(x) + b(x)",
    "after_twins": "a, b, c, d = (lambda: 0), (lambda: 0), (lambda t: t * t), (lambda t: t)\n    return c(x)",
    "comprehension": "return [lambda t: t * t for c in sorted([1], key=lambda t: -t)][0](x)",
    "after_dead_code": "if False:\n        g = lambda t: 7 * t\n    g = lambda t: t * t\n    return g(x)",
}


@pytest.fixture
def built(write, command):
    write({"model.py": MODEL, "pyproject.toml": '[[tool.codelist.targets]]\nfunction = "model.energy"\n'})
    assert command("build")[0] == 0


def checked_without_generating(python):
    """The stamps must hold, since without its site packages the other Python could not generate."""
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    words = python, "-BS", "-m", "codelist", "build", "--check"
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_the_stamp_holds_in_another_process(built):
    assert checked_without_generating(sys.executable) == "2 modules up to date\n"


@pytest.mark.parametrize("python", ["python3.11", "python3.12", "python3.13", "python3.14"])
def test_the_stamp_holds_on_another_version(python, request):
    try:
        subprocess.run([python, "-V"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"{python} is not on the PATH")
    request.getfixturevalue("built")
    assert checked_without_generating(python) == "2 modules up to date\n"


@pytest.mark.parametrize("change", ["from math import cos as wave", "import math; wave = math.cos"])
def test_another_function_under_an_imported_name_is_noticed(built, write, command, change):
    write({"model.py": MODEL.replace("from math import sin as wave", change)})
    assert command("build", "--check")[0] == 1


@pytest.mark.parametrize("name", LAMBDAS)
def test_lambdas_are_counted_in_the_order_of_the_source(module_from, command, project, name):
    f = module_from(f"def f(x):\n    {LAMBDAS[name]}\n", "lambdas").f
    assert codelist.grad(f)(3.0) == 6
    assert command("diff", "lambdas.f", "--mode", "adjoint")[0] == 0
    places = {"beside_a_constant": "2 of 2", "after_twins": "3 of 4", "comprehension": "1 of 2"}
    assert f"'<lambda>', '{places.get(name, '1 of 1')}'" in (project / "f_adjoint.py").read_text()
    importlib.invalidate_caches()
    assert importlib.import_module("f_adjoint").grad(3.0) == 6


def test_a_module_raises_if_its_function_has_gained_a_lambda(module_from, command):
    source = f"def f(x):\n    {LAMBDAS['beside_a_constant']}\n"
    module_from(source, "lambdas")
    assert command("diff", "lambdas.f", "--mode", "adjoint")[0] == 0
    del sys.modules["lambdas"]
    module_from(source.replace("a, b = ", "_, a, b = (lambda t: t), "), "lambdas")
    with pytest.raises(TypeError, match="regenerate it"):
        importlib.import_module("f_adjoint").grad(3.0)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once before 3.14")
def test_an_annotation_may_hold_a_name_that_is_not_defined(module_from, command):
    f = module_from("def f(x: float, table: Table = None) -> Result:\n    return x * x\n", "lazy").f
    assert codelist.grad(f)(3.0) == 6
    assert command("diff", "lazy.f")[0] == command("diff", "lazy.f", "--check")[0] == 0
