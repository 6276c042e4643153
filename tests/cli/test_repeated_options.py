"""An option that takes a list may be repeated, and its parts add up."""

import json
import shlex

import pytest

MODEL = "def f(x, z, n: int = 2, y=2.0):\n    return x**n * y + z\n"
RULE = "import codelist, model\n\n@codelist.rule(model.{})\ndef partial(x):\n    return {}\n"


@pytest.fixture(autouse=True)
def model(write):
    write({"model.py": MODEL})


def evaluated(command, line):
    status, printed = command("eval", *shlex.split(line), "--json")
    assert status == 0, printed
    return json.loads(printed)


def test_points_and_parameters_add_up(command):
    report = evaluated(command, "model.f --at y=5, --at 'x=3, z=1' --at y=10/2 --wrt y --wrt x,y")
    assert (report["value"], report["wrt"], report["gradient"]) == (46, ["y", "x"], {"y": 9, "x": 30})


def test_all_adds_up_with_names(command):
    assert evaluated(command, "model.f --at x=3,z=1 --wrt y --wrt all --wrt x")["wrt"] == ["x", "z", "y"]


def test_errors_add_up(command):
    report = evaluated(command, "model.f --at x=3,z=1 --errors x=0.5 --errors z=1")
    assert report["error"]["bound"] == pytest.approx(7)


def test_rules_add_up(command, write):
    source = "def g(x):\n    return x\ndef h(x):\n    return x\ndef f(x):\n    return g(x) + h(x)\n"
    write({"model.py": source, "first.py": RULE.format("g", 10.0), "second.py": RULE.format("h", 100.0)})
    assert evaluated(command, "model.f --at x=1 --rules first --rules second")["gradient"] == {"x": 110}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("verify model.f --at x=3 --at z=1 --wrt x --wrt z", "agree for 2 inputs"),
        ("show model.f --wrt y --wrt z --types x:int --types y:float --stage analysis", "y: active real"),
        ("plot model.f --range x=0:1 --at z=1 --at y=3 --points 3 -o f.svg", "wrote f.svg"),
    ],
)
def test_in_the_other_commands(command, line, expected):
    status, printed = command(*line.split())
    assert status == 0 and expected in printed


def test_the_header_regenerates_the_same_modules(command, project):
    line = "diff model.f --mode jacobian --mode adjoint,jacobian --wrt y --wrt x --types x:float, --types"
    assert command(*line.split(), "y: float, x: float") == (0, "wrote f_jacobian.py\nwrote f_adjoint.py\n")
    texts = {path: path.read_text() for path in project.glob("f_*.py")}
    header = texts[project / "f_adjoint.py"].splitlines()[1]
    for path in texts:
        path.unlink()
    assert command(*shlex.split(header.removeprefix("# Regenerate with: codelist ")))[0] == 0
    assert {path: path.read_text() for path in project.glob("f_*.py")} == texts


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("eval model.f --at x=1,z=1 --at x=2", "--at gives 'x' twice, as 1 and as 2"),
        ("verify model.f --at x=[1,1],z=1 --at x=1", "--at gives 'x' twice, as [1, 1] and as 1"),
        ("eval model.f --at x=1,z=1 --errors x=1 --errors x=2", "--errors gives 'x' twice, as 1 and as 2"),
        ("diff model.f --types x:float --types x:float[:]", "given twice, as float and as float[:]"),
        ("diff model.f --mode ,", "--mode is empty"),
    ],
)
def test_a_contradiction_is_refused(command, line, expected):
    status, printed = command(*line.split())
    assert status == 2 and expected in printed


@pytest.mark.parametrize(
    "line",
    [
        "plot model.f --range x=0:1 --range z=0:1 -o f.svg",
        "show model.f --stage spell --mode tangent --mode adjoint",
    ],
)
def test_an_option_that_cannot_add_up_is_refused(command, capsys, line):
    with pytest.raises(SystemExit, match="2"):
        command(*line.split())
    assert "takes one value here" in capsys.readouterr().err
