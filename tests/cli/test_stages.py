"""`codelist show --stage`. What each pass prints is held in tests/passes."""

import re

import pytest

from codelist.backends.loops.passes import LOOP_STAGES
from codelist.driver.passes import PASSES

MODEL = """
from scipy import special

def f(x: float):
    return x * x

def refused(x: float):
    return special.struve(1, x)

def untyped(x):
    return x[0] * x[1]
"""


@pytest.fixture(autouse=True)
def model(write):
    write({"model.py": MODEL})


@pytest.mark.parametrize("target", [(), ("model.f",)])
def test_the_list_names_the_passes_in_order(command, target):
    status, printed = command("show", *target, "--stage", "list")
    names = re.findall(r"^([a-z-]+)  ", printed, re.MULTILINE)
    assert (status, names) == (0, ["analysis", *(row.name for row in PASSES), *LOOP_STAGES])
    assert "not for enclosure, error: folding and sharing would hide roundings" in printed


def test_a_stage_before_a_refusal_shows_its_cause(command):
    status, printed = command("show", "model.refused", "--stage", "analysis")
    assert status == 0 and "# unsupported: " in printed
    status, printed = command("show", "model.refused", "--stage", "inline")
    assert status == 2 and "struve" in printed


def test_it_is_the_general_function_that_is_shown(command):
    for stage, head in (("inline", "def untyped("), ("adjoint", "def vjp(")):
        first_line = command("show", "model.untyped", "--stage", stage)[1].splitlines()[0]
        assert first_line.startswith(head) and "x: active any" in first_line
    assert command("show", "model.untyped", "--stage", "tune")[1].startswith("def vjp_for_arrays(")


def test_a_stage_goes_with_the_count_and_the_graph(command, project):
    status, printed = command("show", "model.f", "--stage", "inline", "--count", "--graph", "f.mmd")
    assert status == 0 and "# rule op.mul" in printed and "with its gradient" in printed
    assert (project / "f.mmd").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--stage", "inlin"), "did you mean 'inline'?"),
        (("--stage", ""), "--stage list names them"),
        (("--stage", "inline", "--mode", "sideways"), "unknown mode 'sideways'"),
        (("--stage", "simplify", "--mode", "error"), "simplify does not run"),
        (("--stage", "numba-kernel", "--backend", "python"), "numba-kernel does not run"),
    ],
)
def test_a_stage_that_is_not_there_is_refused(command, options, message):
    status, printed = command("show", "model.f", *options)
    assert status == 2 and message in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [(("--stage", "inline"), "required: TARGET"), (("model.f", "--mode", "tangent"), "need --stage")],
)
def test_usage_errors(command, capsys, words, message):
    with pytest.raises(SystemExit, match="2"):
        command("show", *words)
    assert message in capsys.readouterr().err
