"""These tests generate modules with `--backend c` on the command line, and use them as a project would."""

import importlib
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from backends.c import sample_models as models
from backends.c.kernel_counts import assert_same, in_c, outcomes, run_script

import codelist

MODELS = Path(models.__file__).read_text(encoding="utf-8")
EPIDEMIC = np.array([0.9, 0.3, 0.1, 0.2]), np.array([1.0, 1.2, -1.0, 4.0, 1.9, 2.5, 0.2]), 4
EPIDEMIC_TYPES = "p: float[:], cases: float[:], lockdown: int"
MAP = "diff", "model.logistic_map", "--backend", "c", "--mode", "adjoint"
PROJECT = """
[tool.codelist]
backend = "c"
output = "derivatives"

[[tool.codelist.targets]]
function = "model.trajectory"
types = "launch: float[:], drag: float"
modes = ["jacobian"]

[[tool.codelist.targets]]
function = "model.logistic_map"
modes = ["adjoint"]
backend = "python"
"""


@pytest.fixture
def diff(command, write):
    """Generates one module with the C back end, and imports it."""
    write({"model.py": MODELS})

    def generate(target, mode, *options):
        status, printed = command("diff", target, "--backend", "c", "--mode", mode, *options)
        assert status == 0, printed
        importlib.invalidate_caches()
        return importlib.import_module(f"{target.rpartition('.')[2]}_{mode}")

    return generate


def kernels_in(path):
    """Returns the part of a C file that was written for the user's function."""
    text = Path(path).read_text(encoding="utf-8")
    return text[text.index("/* ---- The kernel ") :]


# ---- The files ----


def test_diff_writes_modules_that_run_in_c_without_codelist(command, write, tmp_path_factory):
    write({"model.py": MODELS})
    status, printed = command("diff", "model.epidemic", "--backend", "c", "--types", EPIDEMIC_TYPES)
    names = [f"epidemic_{mode}.{suffix}" for mode in ("tangent", "adjoint") for suffix in ("py", "c")]
    assert (status, sorted(printed.splitlines())) == (0, sorted(f"wrote {name}" for name in names))
    script = """
        import pickle, sys
        sys.modules["codelist"] = None
        import epidemic_adjoint, epidemic_tangent
        from backends.c.kernel_counts import in_c
        args = pickle.load(sys.stdin.buffer)
        results = (
            in_c(epidemic_adjoint.value_and_grad, *args),
            in_c(epidemic_adjoint.grad, *args),
            in_c(epidemic_adjoint.vjp, 2.0, *args),
            in_c(epidemic_tangent.jvp, [0, 1, 0, 0], *args),
        )
        print(pickle.dumps(results).hex())
    """
    results = pickle.loads(bytes.fromhex(run_script(script, stdin=pickle.dumps(EPIDEMIC))))
    value, gradient = codelist.value_and_grad(models.epidemic)(*EPIDEMIC)
    assert_same(results, ((value, gradient), gradient, (value, 2 * gradient), (value, gradient[1])))


def test_the_c_quotes_the_source_lines(diff):
    diff("model.epidemic", "tangent", "--types", EPIDEMIC_TYPES)
    kernels, lines = kernels_in("epidemic_tangent.c"), [line.strip() for line in MODELS.splitlines()]
    for line in ("infections = contact * susceptible * infected", "residual = 100 * i - cases[day]"):
        assert f"/* model.py:{lines.index(line) + 1}: {line} */" in kernels
    assert re.search(r"\bmisfit_\d+\b", kernels)


def test_check_notices_a_change_or_a_loss_of_either_file(command, write, project):
    def assert_found_and_mended(finding):
        status, printed = command(*MAP, "--check")
        assert status == 1 and finding in printed and "--backend c" in printed
        assert command(*MAP)[0] == 0 and command(*MAP, "--check") == (0, "2 files up to date\n")

    write({"model.py": MODELS})
    assert_found_and_mended("missing: logistic_map_adjoint.py")
    for name in ("logistic_map_adjoint.py", "logistic_map_adjoint.c"):
        first = (project / name).read_bytes()
        (project / name).unlink()
        assert_found_and_mended(f"missing: {name}")
        write({name: first.replace(b"0.3", b"0.4")})
        assert_found_and_mended(f"edited by hand: {name}")
        assert (project / name).read_bytes() == first
    write({"model.py": MODELS.replace("x = 0.3", "x = 0.25")})
    assert_found_and_mended("stale: logistic_map_adjoint.c")
    assert in_c(importlib.import_module("logistic_map_adjoint").grad, 2.0, 1) == 0.25 * 0.75


def test_the_files_are_the_same_from_any_process(diff, project):
    diff("model.relaxation", "adjoint", "--types", "stiffness: float[:], times: float[:]")
    first = {path: path.read_bytes() for path in project.glob("relaxation_adjoint.*")}
    words = ["diff", "model.relaxation", "--backend", "c", "--mode", "adjoint"]
    words += ["--types", "stiffness: float[:], times: float[:]"]
    for path in first:
        path.unlink()
    run_script(f"from codelist.cli.main import main; main({words})", PYTHONHASHSEED="7")
    assert len(first) == 2 and {path: path.read_bytes() for path in first} == first


def test_build_takes_the_back_end_from_the_project(command, write, project):
    def built():
        return sorted(path.name for path in (project / "derivatives").iterdir())

    write({"model.py": MODELS, "pyproject.toml": PROJECT})
    assert command("build")[0] == 0 and command("build", "--check")[0] == 0
    assert built() == ["logistic_map_adjoint.py", "trajectory_jacobian.c", "trajectory_jacobian.py"]
    jacobian, args = importlib.import_module("derivatives.trajectory_jacobian").jacobian, (np.ones(3), 0.02)
    assert_same(in_c(jacobian, *args), codelist.jacobian(models.trajectory)(*args))

    write({"pyproject.toml": PROJECT.replace('backend = "c"', "")})
    assert command("build", "--check")[0] == 1 and command("build")[0] == 0
    assert built() == ["logistic_map_adjoint.py", "trajectory_jacobian.py"]


def test_an_unknown_back_end_is_told_from_c(command, write):
    write({"model.py": MODELS, "pyproject.toml": PROJECT.replace('"c"', '"C"')})
    status, printed = command("build")
    assert status == 2 and re.search(r"\bc\b", printed) and "numba" in printed


# ---- Modes and types ----


def test_a_module_without_types_compiles_the_likely_ones_and_takes_any(diff):
    module, x, y = diff("model.roughness", "adjoint"), np.linspace(1, 2, 12), np.linspace(2, 5, 12)
    reference = codelist.value_and_grad(models.roughness)
    for length in (12, 3, 1):
        assert_same(in_c(module.value_and_grad, x[:length], y[:length]), reference(x[:length], y[:length]))
    matrices, singles = (x.reshape(4, 3), y.reshape(4, 3)), (np.float32(x), np.float32(y))
    for args in [matrices, singles, (x, np.arange(12)), (x[:0], y[:0])]:
        assert_same(module.value_and_grad(*args), reference(*args))


def test_a_module_checks_its_declared_types(diff):
    module = diff("model.roughness", "adjoint", "--types", "x: float[:], y: float[:]")
    assert in_c(module.grad, np.ones(6), np.ones(6)).tolist() == [2] * 6
    with pytest.raises(TypeError, match=r"float\[:\]"):
        module.grad(np.ones((6, 6)), np.ones(6))


def test_a_hessian_module(diff):
    module, x, y = diff("model.roughness", "hessian"), np.linspace(1, 2, 6), np.linspace(2, 5, 6)
    hessian = codelist.hessian(models.roughness)(x, y)
    assert_same(in_c(module.hessian, x, y), hessian)
    assert_same(in_c(module.hvp, y, x, y), hessian @ y)
    expected = *codelist.value_and_grad(models.roughness)(x, y), hessian
    assert_same(in_c(module.value_grad_hessian, x, y), expected)


def test_a_batch_module(diff):
    module, rates = diff("model.logistic_map", "adjoint", "--batch"), np.linspace(1, 3, 50)
    expected = codelist.value_and_grad(models.logistic_map, batch=True)(rates, 6)
    assert_same(in_c(module.value_and_grad, rates, 6), expected)
    assert outcomes(module.value_and_grad)["completed"] == 1


def test_a_module_with_regions(diff):
    module = diff("model.relaxation", "jacobian", "--types", "stiffness: float[:], times: float[:]")
    args = np.linspace(1, 2, 6), np.linspace(0.1, 2, 7)
    assert_same(in_c(module.jacobian, *args), codelist.jacobian(models.relaxation)(*args))


@pytest.mark.parametrize(
    "mode, name, leading", [("taylor", "taylor", (3,)), ("error", "value_and_error", ())]
)
def test_a_mode_that_never_compiles_is_a_python_module(diff, command, project, mode, name, leading):
    found = getattr(diff("model.logistic_map", mode), name)(*leading, 2.5, 6)
    assert not list(project.glob("*.c"))
    assert command("diff", "model.logistic_map", "--mode", mode, "--name", "plain")[0] == 0
    importlib.invalidate_caches()
    np.testing.assert_equal(found, getattr(importlib.import_module(f"plain_{mode}"), name)(*leading, 2.5, 6))


def test_verify_takes_the_back_end(command, write, tmp_path, monkeypatch):
    write({"model.py": MODELS})
    monkeypatch.setenv("CODELIST_CACHE_DIR", str(tmp_path / "cache"))
    status, printed = command("verify", "model.logistic_map", "--backend", "c", "--at", "rate=2.5, steps=6")
    assert status == 0, printed
    assert list(tmp_path.glob("cache/*/*.so"))


# ---- The user's names and text ----

AWKWARD_NAMES = """
import math
import numpy as np

NULL, M_PI = 2.0, 3.0


def main(double, static, w):
    int64_t, errno, NAN, π, Δ, _ = 0.0, 0.5, 1.5, 3.0, 0.25, 0.125
    out = np.zeros(len(double))
    for register in range(len(double)):
        exp = math.exp(double[register] * Δ)
        温度, 湿度 = exp * π, exp + NAN
        patience = 温度 / 湿度 + _
        __asm__, t_1, M_SQRT1_2 = patience * errno, patience * NULL, patience * M_PI
        out[register] = __asm__ * t_1 + M_SQRT1_2 * static[register]
        int64_t += out[register] * w
    KERNELS = _KERNELS = compiled = kernel1 = int64_t * int64_t
    return KERNELS + _KERNELS * compiled + kernel1 + np.sum(out)
"""
AWKWARD_TEXT = r'''
import math


def größe(x, n):
    """Ends a comment, */ opens one, /* and joins lines: \
    #error from the docstring"""
    total = 0.0
    for k in range(n):  # */ #error from a comment /*
        assert k >= 0, "*/ #error from a string /*"  # ??/
        total += (x  # */ #error from inside a statement /* *??/
                  / 3)  # \
        if total > 100:
            raise ValueError("*??/\n/ %s %n \0 \" ' /*/ **//")
        assert x > 0, "*\
/ #error from a joined line"
        total *= math.cos(  # *\
            x / (k + 1)  # SEPARATORS
        )
        assert x < 9, """*\\
/
#error from a line of its own
SEPARATORS"""
    return total
'''.replace("SEPARATORS", "\f\v\x1b\x85\u2028\u202e")


def test_names_that_mean_something_in_c(diff, module_from):
    model = module_from(AWKWARD_NAMES, "names")
    module = diff("names.main", "adjoint", "--wrt", "double,static,w")
    args = np.linspace(0, 1, 6), np.linspace(1, 2, 6), 0.5
    assert_same(in_c(module.value_and_grad, *args), codelist.value_and_grad(model.main, "all")(*args))


def test_text_that_means_something_in_c(command, write, project):
    write({"odd*/*??/text.py": AWKWARD_TEXT, "plain.py": AWKWARD_TEXT})
    words = "odd*/*??/text.py:größe", "--backend", "c", "--mode", "adjoint", "--name", "text"
    status, printed = command("diff", *words)
    assert status == 0, printed
    expected = codelist.value_and_grad(importlib.import_module("plain").größe)(0.7, 3)
    assert_same(in_c(importlib.import_module("text_adjoint").value_and_grad, 0.7, 3), expected)
    assert "#error from a string" in kernels_in("text_adjoint.c")
    # A user who builds the file in a strict mode gets trigraphs, and warnings about nested comments.
    strict = ["cc", "-E", "-trigraphs", "-Wcomment", "-Werror", "text_adjoint.c"]
    done = subprocess.run(strict, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "") and "#error" not in done.stdout


# ---- Compilers ----


@pytest.fixture
def new_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CODELIST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("CC", raising=False)
    return tmp_path / "cache"


@pytest.mark.parametrize("compiler", ["cc", "ziglang"])
def test_each_compiler_builds_array_code(diff, new_cache, monkeypatch, compiler):
    if compiler == "ziglang":
        pytest.importorskip("ziglang")
        monkeypatch.setenv("PATH", "")
    elif not shutil.which("cc"):
        pytest.skip("needs the system's compiler")
    module = diff("model.wave_energy", "tangent", "--types", "u: float[:], where: int[:]")
    args = np.ones(37), np.linspace(0, 2, 37) ** 2, np.array([3, -1, 3, 20, 0])
    assert_same(in_c(module.jvp, *args), codelist.jvp(models.wave_energy)(*args))


def test_without_a_compiler_diff_works_and_a_call_says_what_to_install(diff, new_cache, monkeypatch):
    advice = r"install gcc or clang.*pip install 'codelist\[cc\]'"
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        from_module = diff("model.logistic_map", "adjoint").grad
        assert not new_cache.exists()
        patch.setitem(sys.modules, "ziglang", None)
        with pytest.raises(NotImplementedError, match=advice):
            from_module(2.0, 1)
        from_api = codelist.grad(models.logistic_map, backend="c")
        with pytest.raises(codelist.CodelistError, match=advice):
            from_api(2.0, 1)
    assert in_c(from_module, 2.0, 1) == in_c(from_api, 2.0, 1) == 0.3 * 0.7


def test_cc_chooses_the_compiler_even_if_another_has_filled_the_cache(diff, monkeypatch):
    assert in_c(diff("model.logistic_map", "adjoint").grad, 2.0, 1) == 0.3 * 0.7
    monkeypatch.setenv("CC", "absent-cc")
    with pytest.raises(NotImplementedError, match="cannot run the C compiler absent-cc"):
        importlib.reload(sys.modules["logistic_map_adjoint"]).grad(2.0, 1)
