"""A text is read only if it compiles to what is running, however that was compiled."""

import json
import os
import subprocess
import sys

import pytest

import codelist


def test_a_function_whose_asserts_pytest_rewrote():
    limit = -0.5

    class Spring:
        def energy(self, x):
            assert limit < x < 1e3 and not isinstance(x, str), f"{x} is out of range"
            return x * x

    def total(x):
        def cube(y):
            assert (size := abs(y)) >= 0
            return size * y * y

        for k in range(2):
            assert all(each > -0.5 for each in (x, k))
        return Spring().energy(x) + cube(x)

    assert codelist.grad(total)(2.0) == 16
    assert codelist.jvp(total)(1.0, 2.0) == (12, 16)
    with pytest.raises(AssertionError):
        codelist.grad(total)(-1.0)


EDITS_ITSELF = """
from pathlib import Path
import codelist, pytest

def kept(x):
    assert x > -0.5
    return x * x

def edited(x):
    assert x > 0
    return x * x  # Here.

def test_both():
    file = Path(__file__)
    file.write_text(file.read_text().replace("x * x  # Here", "x + x  # Here", 1))
    assert codelist.grad(kept)(3.0) == 6
    with pytest.raises(codelist.CodelistError, match="has changed"):
        codelist.grad(edited)(3.0)
"""


@pytest.mark.parametrize("options", [[], ["-o", "enable_assertion_pass_hook=true"]])
def test_an_edited_test_file_is_refused(write, options):
    write({"test_edit.py": EDITS_ITSELF})
    done = subprocess.run([sys.executable, "-m", "pytest", *options], capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        ("def f(x):\n    import os.path\n    return x * x\n", "x * x", "x + x"),
        ("f, g = lambda x: x * x, lambda x: x + x\n", "x * x, lambda x: x + x", "x + x, lambda x: x * x"),
        ("def f(x, y=2):\n    return x * y\n", "y=2", "*y"),
    ],
)
def test_a_small_edit_is_refused(module_from, write, source, old, new):
    model = module_from(source, "model")
    write({"model.py": source.replace(old, new)})
    with pytest.raises(codelist.CodelistError, match="has changed"):
        codelist.grad(model.f)(3.0)


NOTEBOOK = """
import json, sys, IPython, codelist
shell, slopes = IPython.InteractiveShell.instance(), {}
def note(name, function):
    try:
        slopes[name] = codelist.grad(function)(2.0)
    except codelist.CodelistError as error:
        slopes[name] = str(error)
shell.user_ns["note"] = note
for cell in json.load(sys.stdin):
    shell.run_cell(cell, store_history=len(cell) % 2).raise_error()
print("\\n" + json.dumps(slopes))
"""
WEIGHTED = "def {}(x):\n    w = 3 * x{}\n    return w * x\n".format
MARK = "  # codelist: constant"
# For each name: the cells that define it, and its slope at 2.
CELLS = {
    "timed": (["%%time\nimport math\n\ndef timed(x):\n    return math.pow(x, 2)\ntimed(1.0)"], 4),
    "line": (["%time line = lambda x:  5 * x"], 5),
    "again": ([f"%%time\ndef again(x):\n    return {k} * x" for k in (3, 7)], 7),
    "older": (["%%time\ndef g(x):\n    return 3 * x", "older = g", "%%time\ndef g(x):\n    return 4 * x"], 3),
    "method": (["%%time\nclass A:\n    def f(self, x):\n        return x**3\nmethod = A().f"], 12),
    "captured": (["%%capture\ndef captured(x):\n    return 6 * x"], 6),
    "both": (["%%capture\n%%time\n%env A=1\ndef both(x):\n    return 8 * x"], 8),
    "profiled": (["%%prun -q -l 3\nimport math\ndef profiled(x):\n    return math.pow(x, 3)"], 12),
    "set_up": (
        ["kept = []", "%%timeit -n1 -r 1 k = 9; f = lambda x: k * x\nkept.append(f)", "set_up = kept[0]"],
        9,
    ),
    "body": (
        ["%%timeit -n1 -r1 k = 5\ndef f(x):\n    return k * x * x\nkept.append(f)", "body = kept[1]"],
        20,
    ),
    "table": (
        [
            "%%time\na = lambda x: x * x",
            "%%time\nb = lambda x: x**3",
            "table = lambda x: sum(f(x) for f in [a, b])",
        ],
        16,
    ),
    "marked": (["%%time\n" + WEIGHTED("marked", MARK)], 6),
    "way_out": (
        [*("%%time\n" + WEIGHTED("way_out", mark) for mark in ("", MARK)), WEIGHTED("way_out", MARK)],
        6,
    ),
    "hashed": (
        [
            "class B:\n    def f(self, x):\n        return 13 * x",
            "import cloudpickle\nhashed = cloudpickle.loads(cloudpickle.dumps(B())).f",
        ],
        13,
    ),
    "awaited": (["import asyncio\nawaited = await asyncio.sleep(0, lambda x: 11 * x)"], 11),
    "future": (
        [
            "from __future__ import annotations",
            "def future(x: float):\n    def inner(y: Later):\n        return y * y\n    return inner(x)",
        ],
        4,
    ),
}


@pytest.fixture(scope="module")
def slopes(tmp_path_factory):
    pytest.importorskip("IPython")
    pytest.importorskip("cloudpickle")
    cells = [cell for name, (own, _) in CELLS.items() for cell in (*own, f"note({name!r}, {name})")]
    cells += [*("%%time\n" + WEIGHTED("unsure", mark) for mark in ("", MARK)), "note('unsure', unsure)"]
    environment = {**os.environ, "IPYTHONDIR": str(tmp_path_factory.mktemp("ipython"))}
    command = [sys.executable, "-c", NOTEBOOK]
    done = subprocess.run(command, input=json.dumps(cells), env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("name", CELLS)
def test_a_function_from_a_notebook(slopes, name):
    assert slopes[name] == CELLS[name][1]


def test_timed_cells_that_differ_only_in_a_mark_are_refused(slopes):
    assert "there is no source for unsure" in slopes["unsure"] and "outside %time" in slopes["unsure"]


TYPED = """\
from __future__ import annotations
import codelist, math
def f(x):
    def inner(y: float): return math.pow(y, 2)
    return inner(x)

g = lambda x: x * f(x)
print("slope", codelist.grad(g)(2.0))
"""


def test_the_text_of_a_command():
    assert subprocess.check_output([sys.executable, "-Bc", TYPED, "word"], text=True) == "slope 12.0\n"


@pytest.mark.skipif(sys.version_info < (3, 13), reason="the prompt keeps its input since Python 3.13")
def test_functions_typed_at_the_prompt(tmp_path):
    environment = {**os.environ, "PYTHON_HISTORY": str(tmp_path / "history")}
    done = subprocess.run(
        [sys.executable, "-i"], input=TYPED, env=environment, capture_output=True, text=True
    )
    assert "slope 12.0" in done.stdout, done.stderr
