"""`codelist build` and `--check`."""

import os
import py_compile
import runpy
import subprocess
import sys

import pytest

from codelist.cli import reports
from codelist.project import header

CONFIGURATION = """\
[tool.codelist]
output = "out"
modes = ["adjoint"]

[[tool.codelist.targets]]
function = "model.f"
"""
SECOND = '\n[[tool.codelist.targets]]\nfunction = "model.g"\n'
MODEL = "from parts import part\n\ndef f(x):\n    return part(x) * x\n\ndef g(x):\n    return x * x\n"
PARTS = "GAIN = 2.0\n\ndef part(x):\n    return GAIN * x\n"


def snapshot(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()
    }


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def built(project, write, command):
    write({"pyproject.toml": CONFIGURATION + SECOND, "model.py": MODEL, "parts.py": PARTS})
    assert command("build")[0] == 0
    return project


@pytest.fixture
def forbid_generation(monkeypatch):
    return lambda: monkeypatch.setattr("codelist.project.commands.modules_for", None)


def test_only_what_changed_is_generated(built, command, forbid_generation):
    edit(built / "parts.py", "GAIN * x", "GAIN * x * x")
    status, printed = command("build")
    assert status == 0 and printed.endswith("wrote out/f_adjoint.py\n1 module written, 1 up to date\n")
    assert runpy.run_path("out/f_adjoint.py")["grad"](2.0) == 24.0
    before = snapshot(built)
    forbid_generation()
    edit(built / "parts.py", "2.0", "3.5")  # The module reads it when it runs.
    assert command("build") == (0, "0 modules written, 2 up to date\n")
    assert command("build", "--check") == (0, "2 modules up to date\n")
    assert {path.name for path, state in snapshot(built).items() if state != before[path]} == {"parts.py"}


def test_a_stale_module_is_shown_and_nothing_is_written(built, command, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    edit(built / "parts.py", "GAIN * x", "GAIN + x")
    before = snapshot(built)
    status, printed = command("build", "--check")
    assert status == 1 and "stale: out/f_adjoint.py" in printed and "g_adjoint" not in printed
    assert "\n-    # part: return GAIN * x" in printed and "\n+    # part: return GAIN + x" in printed
    assert "run: codelist build\n" in printed
    assert snapshot(built) == before


CHANGES = {
    "a re-export": ("from one import part", "from two import part"),
    "an attribute of a module": ("import one as m\ndef part(x): return m.part(x)", ("one", "two")),
    "an import in a function": ("def part(x):\n    from two import part\n    return part(x)", None),
    "a module passed as a value": ("import two\ndef part(x, m=two): return m.part(x)", None),
    "the kind of a global": ("from one import SCALAR as K\ndef part(x): return K * x", ("SCALAR", "ARRAY")),
    "a default": ("K = 2.0\ndef part(x, k=K): return k * x", ("2.0", "3.0")),
    "a table": ("import math\nT = {'a': math.sin}\ndef part(x): return T['a'](x)", ("sin", "cos")),
    "a closure": ("import math\npart = (lambda g: lambda x: g(x))(\nmath.sin)", ("sin", "cos")),
    "a partial": ("import functools, math\npart = functools.partial(math.pow, 2.0)", ("pow", "hypot")),
    "a shadowed builtin": ("def part(x): return abs(x)\n#", ("#", "def abs(x): return x * x")),
    "an inherited method": (
        "class A:\n    def __call__(self, x): return x\nclass B(A): pass\npart = B()",
        ("return x", "return -x"),
    ),
    "a mark": ("def part(x):\n    y = x * x  #\n    return y", ("#", "# codelist: constant")),
    "a passive callee": ("def n(): return 1\ndef part(x): return n() * x", ("1", "2")),
    "a derivative": ("import codelist\ndef h(x): return x**3\npart = codelist.grad(h)", ("3", "4")),
    "the wrt of a derivative": (
        "import codelist\ndef h(x, y): return x * y**3\nd = codelist.grad(h, 'x')\n"
        "def part(x): return d(x, x) + h(x, x)",
        ("'x'", "'y'"),
    ),
    "a rule": (
        "import codelist\ndef part(x): return x\n@codelist.rule(part)\ndef slope(x): return 1.0",
        ("1.0", "2.0"),
    ),
}


@pytest.mark.parametrize(("source", "change"), CHANGES.values(), ids=CHANGES)
def test_a_change_in_any_callee_counts(project, write, command, source, change):
    one = "import numpy as np\nSCALAR, ARRAY = 1.0, np.ones(2)\ndef part(x): return x\n"
    write({"pyproject.toml": CONFIGURATION, "model.py": MODEL, "parts.py": source, "one.py": one})
    write({"two.py": "def part(x): return x * x\n"})
    assert command("build")[0] == command("build", "--check")[0] == 0
    if change is None:
        edit(project / "two.py", "x * x", "x ** 3")
    else:
        edit(project / "parts.py", *((source, change) if isinstance(change, str) else change))
    assert command("build", "--check")[0] == 1
    assert command("build")[0] == command("build", "--check")[0] == 0


def test_a_change_in_an_installed_library_counts(project, write, command):
    write({"pyproject.toml": CONFIGURATION, "model.py": MODEL, "site-packages/parts.py": PARTS})
    sys.path.append(str(project / "site-packages"))
    assert command("build")[0] == command("build", "--check")[0] == 0
    edit(project / "site-packages/parts.py", "GAIN * x", "GAIN * x * x")
    assert command("build", "--check")[0] == 1


def test_old_bytecode_does_not_hide_an_edit(built, command):
    parts = built / "parts.py"
    py_compile.compile(parts, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    before = parts.stat()
    edit(parts, "2.0", "2.j")
    os.utime(parts, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert command("build", "--check")[0] == 1


@pytest.mark.parametrize("setting", ['types = "x: float"', "strict = true", "batch = true"])
def test_options_count(built, write, command, setting):
    write({"pyproject.toml": CONFIGURATION + SECOND + setting})
    status, printed = command("build", "--check")
    assert status == 1 and "stale: out/g_adjoint.py" in printed


def test_another_codelist_counts(built, command, monkeypatch):
    monkeypatch.setattr("codelist.guards.build_check._compiler", lambda: "another")
    status, printed = command("build", "--check")
    assert status == 1 and "the code is the same" in printed


@pytest.mark.parametrize("change", [("x * x", "x * 2"), ("# Reverse sweep.", "# Mine."), (" text=", " ")])
def test_an_edit_by_hand(built, command, change):
    edit(built / "out/g_adjoint.py", *change)
    status, printed = command("build", "--check")
    assert status == 1 and "edited by hand: out/g_adjoint.py" in printed
    assert command("build")[0] == command("build", "--check")[0] == 0


def test_a_missing_module(built, command):
    (built / "out/g_adjoint.py").unlink()
    status, printed = command("build", "--check")
    assert status == 1 and "missing: out/g_adjoint.py" in printed


def test_orphans_are_found_anywhere_and_removed_unless_edited(built, write, command):
    copy = (built / "out/f_adjoint.py").read_text()
    write({"build/lib/f_adjoint.py": copy, "other/pyproject.toml": "", "other/f_adjoint.py": copy})
    write({"pyproject.toml": CONFIGURATION.replace('"out"', '"new"')})
    write({"vendor/theirs/f.py": header.stamped(copy.replace("model.f", "theirs.f"), "0")})
    edit(built / "out/g_adjoint.py", "# Reverse sweep.", "# Mine.")
    status, printed = command("build", "--check")
    assert status == 1 and printed.count("orphaned: ") == printed.count("orphaned: out/") == 2
    assert "removed out/f_adjoint.py" in command("build")[1]
    left = {path.relative_to(built).as_posix() for path in built.rglob("*_adjoint.py")}
    assert left == {"new/f_adjoint.py", "out/g_adjoint.py", "build/lib/f_adjoint.py", "other/f_adjoint.py"}
    assert command("build", "--check")[0] == 1


@pytest.mark.parametrize("text", ["mine = 1\n", "# Code generated by codelist from other.g. DO NOT EDIT.\n"])
def test_what_is_not_its_own_is_never_overwritten(built, write, command, text):
    write({"out/g_adjoint.py": text})
    (built / "out/f_adjoint.py").unlink()
    before = snapshot(built)
    assert command("build", "--check")[0] == 1
    status, printed = command("build")
    assert status == 2 and "left alone" in printed and snapshot(built) == before


def test_a_later_format_is_left_alone(built, command):
    edit(built / "out/g_adjoint.py", "Stamp: v1", "Stamp: v2 anything")
    status, printed = command("build")
    assert status == 2 and "a later release" in printed


def test_the_first_format_stays_readable():
    stored = header.parse(
        "# Code generated by codelist from m.f. DO NOT EDIT.\n# Regenerate with: codelist build\n"
        "# Stamp: v1 inputs=0123456789abcdef text=2f71d2e4e71a1ef8\n# fmt: off\n# ruff: noqa\nx = 1\n"
    )
    assert (stored.target, stored.inputs, stored.is_intact) == ("m.f", "0123456789abcdef", True)


def test_a_failure_changes_no_file(built, command, monkeypatch):
    edit(built / "model.py", "* x", "* x * x")
    before = snapshot(built)

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    status, printed = command("build")
    assert status == 2 and "No space left" in printed and snapshot(built) == before


def test_permissions_and_links_are_kept(built, command):
    (built / "out/f_adjoint.py").chmod(0o640)
    (built / "out/g_adjoint.py").rename(built / "real.py")
    (built / "out/g_adjoint.py").symlink_to(built / "real.py")
    edit(built / "model.py", "* x", "* x * x")
    assert command("build")[0] == command("build", "--check")[0] == 0
    assert (built / "out/f_adjoint.py").stat().st_mode & 0o777 == 0o640
    assert runpy.run_path("real.py")["grad"](2.0) == 12.0


def test_fresh_after_ruff_and_with_other_line_endings(built, command, forbid_generation):
    for words in (["check", "--ignore-noqa", "--select", "E4,E7,E9,F"], ["check"], ["format"]):
        subprocess.run([sys.executable, "-m", "ruff", *words, "--isolated", "--no-cache", "out"], check=True)
    for path in built.rglob("*.*"):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    forbid_generation()
    assert command("build", "--check")[0] == 0


def test_a_check_needs_neither_the_compiler_nor_a_cache(built):
    script = (
        "import sys; sys.modules.update(numpy=None, jinja2=None, platformdirs=None);"
        "from codelist.cli.main import main; sys.exit(main(['build', '--check']))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=built / "out", check=True)


def test_a_package_may_import_its_own_derivative(project, write, command):
    write({"pyproject.toml": CONFIGURATION.replace('"out"', '"pkg/out"').replace("model", "pkg.model")})
    write({"pkg/__init__.py": "from .out.f_adjoint import grad\n", "pkg/model.py": MODEL, "parts.py": PARTS})
    assert command("build", "--check")[0] == 1
    assert command("build")[0] == command("build", "--check")[0] == 0
    edit(project / "pkg/out/f_adjoint.py", "def grad", "<<<<<<< HEAD\ndef grad")
    assert command("build")[0] == command("build", "--check")[0] == 0
    (project / "parts.py").rename(project / "pieces.py")  # The old module imports it.
    edit(project / "pkg/model.py", "parts", "pieces")
    assert command("build")[0] == command("build", "--check")[0] == 0


def test_a_target_that_uses_another_ones_module_is_not_left_behind(project, write, command):
    model = "from out import f_adjoint\ndef f(x): return x ** 3\ndef g(x): return f_adjoint.grad(x)\n"
    write({"pyproject.toml": CONFIGURATION + SECOND, "model.py": model})
    for power, curvature in [("3", 12.0), ("4", 48.0)]:
        edit(project / "model.py", "3", power)
        assert command("build")[0] == command("build", "--check")[0] == 0
        assert runpy.run_path("out/g_adjoint.py")["grad"](2.0) == curvature


def test_every_key_reaches_the_module(project, write, command):
    settings = 'wrt = ["x", "y"]\ntypes = "x: float"\nname = "h"\nmodes = ["tangent"]\noutput = "o"\n'
    rules = "import codelist, model\n@codelist.rule(model.part)\ndef slope(x):\n    return 10.0\n"
    write({"pyproject.toml": CONFIGURATION.replace("output", 'rules = ["mine"]\noutput') + settings})
    write({"model.py": "def part(x): return x\ndef f(x, y): return part(x) + y\n", "mine.py": rules})
    assert command("build")[0] == 0
    jvp = runpy.run_path("o/h_tangent.py")["jvp"]
    assert jvp((1.0, 2.0), 3.0, 4.0) == (7.0, 12.0)
    with pytest.raises(TypeError):
        jvp(([1.0], 2.0), [3.0], 4.0)


def test_the_other_modes(project, write, command, forbid_generation):
    sparse = SECOND + 'modes = ["jacobian", "hessian"]\nsparse = true\n'
    write({"pyproject.toml": CONFIGURATION + 'modes = ["taylor", "error"]\n' + sparse})
    write({"model.py": MODEL, "parts.py": PARTS})
    assert command("build")[0] == 0
    assert list(runpy.run_path("out/f_taylor.py")["taylor"](2, 3.0)) == [18.0, 12.0, 2.0]
    assert runpy.run_path("out/f_error.py")["value_and_error"](3.0)[0] == 18.0
    assert runpy.run_path("out/g_jacobian.py")["jacobian"](3.0).toarray().item() == 6.0
    assert runpy.run_path("out/g_hessian.py")["hessian"](3.0).toarray().item() == 2.0
    forbid_generation()
    assert command("build", "--check") == (0, "4 modules up to date\n")


def test_progress_on_long_runs(built, command, monkeypatch):
    monkeypatch.setattr(reports, "_QUIET_SECONDS", 0)
    assert "[1/2] generating model.f\n[2/2] generating model.g\n" in command("build", "--force")[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lists no targets"),
        ("[tool.codelist]\ntargets = []", "lists no targets"),
        ("[tool.codelist]\ntarget = []", "did you mean 'targets'?"),
        ("[tool.codelist.targets]\nfunction = 'model.f'", "must be a list of tables"),
        ("[[tool.codelist.targets]]\nwrt = ['x']", "names no function"),
        (
            CONFIGURATION + "mode = ['tangent']",
            "unknown key 'mode' in target 1 of [tool.codelist]\nhelp: did you mean 'modes'?",
        ),
        (CONFIGURATION + "rules = []", "it belongs under [tool.codelist]"),
        (CONFIGURATION + "strict = 'no'", "must be true or false"),
        (CONFIGURATION + "wrt = [1]", "must be a list of strings"),
        (CONFIGURATION + "modes = []", "'modes' is empty"),
        (CONFIGURATION + "modes = ['reverse']", "unknown mode 'reverse'"),
        (CONFIGURATION + "backend = 'fortran'", "unknown back end"),
        (CONFIGURATION + "sparse = true", "only a Jacobian or a Hessian"),
        (CONFIGURATION + SECOND + "name = 'F'", "two targets would both be written"),
        (CONFIGURATION + "wrt = ", "pyproject.toml: Invalid value"),
        (CONFIGURATION.encode("utf-16"), "UTF-16"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "[tool" not in value else "",
)
def test_bad_configuration(project, write, command, text, message):
    write({"pyproject.toml": text, "model.py": MODEL, "parts.py": PARTS})
    for words in (["build"], ["build", "--check"]):
        status, printed = command(*words)
        assert status == 2 and message in printed and "\nhelp: " in printed
    assert not (project / "out").exists()


def test_diff_checks_too(project, write, command):
    write({"model.py": MODEL, "parts.py": PARTS})
    words = "diff", "model.f", "-o", "my out", "--strict"
    assert command(*words, "--check")[0] == 1 and not (project / "my out").exists()
    assert command(*words)[0] == command(*words, "--check", "--mode", "adjoint")[0] == 0
    edit(project / "parts.py", "GAIN * x", "GAIN + x")
    status, printed = command(*words, "--check")
    assert status == 1 and "run: codelist diff model.f -o 'my out' --strict\n" in printed


def test_help_imports_nothing_slow():
    script = (
        "import sys; before = set(sys.modules); from codelist.cli.main import _parser; _parser();"
        "print(*(set(sys.modules) - before))"
    )
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    imported = subprocess.check_output([sys.executable, "-S", "-c", script], cwd=root, text=True).split()
    assert "argparse" in imported and not {"typing", "pathlib", "dataclasses", "inspect"} & set(imported)
