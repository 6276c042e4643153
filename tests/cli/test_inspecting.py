"""show, eval and plot."""

import json
import math
import re
import shlex
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from codelist.cli.curves import parse_range, sample
from codelist.cli.main import main
from codelist.project.commands import request_for
from codelist.project.options import Options

RALL = "def f(x):\n    return (x - 1) * (x + 3) / (x + 2)\n"
SOURCE = """
import math
import numpy as np

def scaled(x, a):
    return -(3 * x) * a + math.sin(x) / 2 - 1 / x + a * a

def looped(x, n=3):
    y = x
    for k in range(n):
        if k > 0 and "<b>" != '"':
            y = y * y
    return y

def stored(x):
    y = np.zeros(2)
    view = y[:]
    view[0] = x * x
    return np.sum(y)

def noisy(x, weights):
    print("called")
    x *= 2
    return np.sum(x * weights)

def pair(x):
    return np.array([x * x, math.floor(x) + math.sqrt(x)])

def det(x):
    return np.linalg.det(x)

def steep(x):
    return math.tanh(200 * x) + math.sin(20 * x)

def text(x):
    return str(x)
"""


@pytest.fixture
def run(module_from, capsys):
    """Returns the status, the output and the errors of a command line."""
    module_from(SOURCE, "m")
    module_from(RALL, "rall")

    def run_command(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return run_command


def counts(output, title):
    return [int(word) for word in re.search(rf"^{title} +(.*)", output, re.MULTILINE)[1].split()]


def test_counts_by_class(run):
    by_x, by_both = run("show m.scaled --count --wrt x")[1], run("show m.scaled --count")[1]
    assert counts(by_x, "function") == [3, 3, 0, 1, 1, 8]
    assert counts(by_both, "function") == [3, 2, 2, 1, 1, 9]
    assert "counts once" not in by_x
    assert "counts once" in run("show m.looped --count")[1]
    assert "with its adjoint" in run("show m.pair --count")[1]


def arcs_in(file):
    text = re.sub(r"#(\d+);", lambda code: chr(int(code[1])), Path(file).read_text())
    labels = dict(re.findall(r'(n\d+)\("(.*)"\)', text))
    arcs = re.findall(r'(n\d+) (-\.?->)(?:\|"(.*)"\|)? (n\d+)', text)
    return {(labels[source], arrow, partial, labels[target]) for source, arrow, partial, target in arcs}


def test_the_partials_on_the_arcs_give_the_derivative(run):
    assert run("show rall.f --graph g.mmd")[0] == 0
    values, slopes = {"x": 3.0}, {"x": 1.0}
    for source, _, partial, line in sorted(arcs_in("g.mmd"), key=lambda arc: arc[3]):
        exec(line, values)
        slopes[line] = slopes.get(line, 0.0) + eval(partial, values) * slopes[source]
    assert slopes["T5 = T3 / T4"] == pytest.approx(1.12)


def test_arcs_follow_loops_branches_and_views(run):
    run("show m.looped --graph loop.mmd")
    assert arcs_in("loop.mmd") == {
        ("x", "-->", "", "y = x"),
        ("y = x", "-->", "y + y", "y = y * y"),
        ("y = y * y", "-.->", "y + y", "y = y * y"),
        ("y = x", "-->", "", "T1 = y"),
        ("y = y * y", "-->", "", "T1 = y"),
    }
    assert "<b>" not in Path("loop.mmd").read_text()
    run("show m.stored --graph view.mmd")
    assert any(
        source.startswith("view[0] =") and "sum(y)" in line for source, *_, line in arcs_in("view.mmd")
    )


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_graph_as_svg(run):
    assert run("show m.looped --graph pictures/g.svg")[0] == 0
    texts = {text.strip() for text in ElementTree.parse("pictures/g.svg").getroot().itertext()}
    assert {"for k in range(n)", "y = y * y", "y + y"} <= texts


def test_without_dot_only_pictures_are_refused(run, monkeypatch, project):
    monkeypatch.setenv("PATH", str(project))
    status, _, errors = run("show rall.f --graph g.svg")
    assert status == 2 and "install Graphviz" in errors and not Path("g.svg").exists()
    assert run("show rall.f --graph g.dot")[0] == 0
    assert Path("g.dot").read_text().count("->") == 7


@pytest.mark.parametrize(
    "package, line, extra",
    [
        ("graphviz", "show rall.f --graph g.dot", "graphs"),
        ("matplotlib.figure", "plot rall.f --range x=0:1 -o f.png", "plots"),
    ],
)
def test_a_missing_extra_is_named(run, monkeypatch, package, line, extra):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, package, None)
        status, _, errors = run(line)
    assert status == 2 and f"codelist[{extra}]" in errors


def test_eval_as_json(run):
    report = json.loads(run("eval m.noisy --at 'x=[1, 2], weights=[3, 4]' --wrt all --json")[1])
    assert report["value"] == 22 and report["gradient"] == {"x": [6, 8], "weights": [2, 4]}
    assert report["error"]["bound"] == pytest.approx(66 * 2.0**-53, abs=0) and report["error"]["digits"] == 15
    report = json.loads(run("eval m.det --at 'x=[[1, 2], [3, 4]]' --json")[1])
    assert np.allclose(report["gradient"]["x"], [[4, -3], [-2, 1]])
    assert report["error"]["bound"] is None and re.match(r"m.py:\d+:\d+: no bound", report["error"]["reason"])


def test_eval_of_several_results_and_second_derivatives(run):
    report = json.loads(run("eval m.pair --at x=0 --json")[1])
    assert report["value"] == [0, 0] and report["jacobian"] == [0, "inf"]
    assert json.loads(run("eval rall.f --at x=3 --hessian --json")[1])["hessian"] == pytest.approx(-6 / 125)


def curves_of(target, text):
    name, grid = parse_range(text, 501)
    return sample(request_for(Options(target, name))[1], {}, grid)


def test_curves_break_at_poles_and_steps_only(run):
    curves = curves_of("rall.f", "x=-4.001:4")
    (gap,) = np.flatnonzero(np.isnan(curves.values))
    assert curves.grid[gap - 1] < -2 < curves.grid[gap + 1]
    assert np.delete(curves.slopes, gap) == pytest.approx(1 + 3 / (np.delete(curves.grid, gap) + 2) ** 2)
    assert np.isnan(curves_of("m.pair", "x=0.5:2.501").values).sum(axis=0).tolist() == [0, 2]
    curves = curves_of("m.steep", "x=-pi:pi")
    assert curves.grid[-1] == math.pi and not np.isnan(curves.values).any()


def test_plot_writes_pictures(run):
    status, _, errors = run("plot m.pair --range x=-1:4 -o f.png")
    assert status == 0 and "100 of 501 points" in errors and Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert run("plot m.scaled --range a=0:1 --at x=2 --phase -o phase.svg")[0] == 0
    assert "a from 0 to 1" in Path("phase.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "line, reason",
    [
        ("show rall.f --graph rall.py", "cannot tell the format"),
        ("show rall.f --graph rall.py/g.mmd", "cannot write"),
        ("eval rall.f --at x=-2", "ZeroDivisionError"),
        ("eval m.scaled --at x=1", "no value for a"),
        ("eval rall.f --at x=1 --errors y=1", "not a parameter"),
        ("eval m.det --at 'x=[[1]]' --errors x=0.1", "no bound"),
        ("plot rall.f --range x=1:0 -o f.png", "empty"),
        ("plot rall.f --range x=1 -o f.png", "cannot read the range"),
        ("plot rall.f --range y=0:1 -o f.png", "not a parameter"),
        ("plot rall.f --range x=0:1 --points 1 -o f.png", "--points"),
        ("plot rall.f --range x=0:1 --at x=1 -o f.png", "both"),
        ("plot m.pair --range x=-2:-1 -o f.png", "no value in this range"),
        ("plot m.text --range x=0:1 -o f.png", "number"),
    ],
)
def test_bad_input(run, line, reason):
    status, _, errors = run(line)
    assert status == 2 and reason in errors and not Path("f.png").exists()
