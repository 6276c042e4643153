"""These tests cover how libraries are built and cached, and how the .c file goes with its module.

A hand-written kernel is added to the modules of the Python back end, so that they do not depend on which
lines the C back end compiles.
"""

import hashlib
import importlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import codelist
from codelist.driver.generate import Generator
from codelist.emit.embed import embedded_helpers
from codelist.emit.names import GlobalNames
from codelist.ir import helpers
from codelist.jit import cache
from codelist.jit.loading import load
from codelist.templates.helpers.native import native_cache
from codelist.templates.helpers.native.native import Kernels

ROOT = Path(__file__).parents[3]
SOURCE = (ROOT / "templates/c/runtime.h").read_text(encoding="utf-8") + (
    """
#ifndef FACTOR
#define FACTOR 2
#endif
static int twice(workspace *w, const operand *in, operand *out) {
    *(double *)out[0].data = FACTOR * *(double *)in[0].data;
    return isnan(*(double *)out[0].data) ? FOUND_NAN : DONE;
}
static const kernel_entry KERNELS[] = {
    {"twice", twice, "([('python', 'float64', 0, 'real')], [('python', 'float64', 0, 'real', None)], 0)"},
    {0}};
EXPORT_KERNELS(KERNELS)
"""
)
CALL = "import kernel_module; print(kernel_module._kernels.twice(4.0))"
PROJECT = '[tool.codelist]\nmodes = ["adjoint"]\n[[tool.codelist.targets]]\nfunction = "model.f"\n'
DIFF = "diff", "model.f", "--mode", "adjoint"


def digest_of(source):
    return hashlib.sha256(source.encode()).hexdigest()[:16]


def loader_text():
    names = GlobalNames([])
    texts = embedded_helpers(names, [helpers.Kernels])
    imports = [line for group in names.import_lines() for line in group]
    return "\n".join([*imports, *texts, f"_kernels = _Kernels(globals(), {digest_of(SOURCE)!r})\n"])


def new_kernels(source=SOURCE):
    return Kernels({"__c_source__": source}, digest_of(source))


def libraries(folder):
    return sorted(folder.glob("*/*.so"))


def run_python(script, **options):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)


@pytest.fixture
def empty_cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("libraries") / "cache"
    monkeypatch.setenv("CODELIST_CACHE_DIR", str(folder))
    monkeypatch.delenv("CC", raising=False)  # It is part of the key.
    return folder


@pytest.fixture
def full_cache(empty_cache, tmp_path_factory):
    """Holds copies of libraries that are built once, and that this process has not loaded from here."""
    original = tmp_path_factory.getbasetemp() / "built libraries"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CODELIST_CACHE_DIR", str(original))
        assert new_kernels().twice(1.0) == 2
    return shutil.copytree(original, empty_cache)


@pytest.fixture
def no_compiler(monkeypatch):
    def remove():
        monkeypatch.delenv("CC", raising=False)
        monkeypatch.setenv("PATH", "")
        monkeypatch.setitem(sys.modules, "ziglang", None)

    return remove


@pytest.fixture
def wrapped_compiler(tmp_path, monkeypatch):
    """Sets CC to a script that runs some lines, and then the system's compiler."""

    def wrap(lines):
        script = tmp_path / "my compiler"
        script.write_text(f'{lines}\nexec cc "$@"\n')
        monkeypatch.setenv("CC", f"sh {shlex.quote(str(script))}")

    return wrap


@pytest.fixture
def stored_module(write):
    write({"kernel_module.py": loader_text(), "kernel_module.c": SOURCE})


@pytest.fixture
def with_kernels(write, monkeypatch):
    """Gives a kernel to each module that is generated, until the function that it returns is called."""
    plain = Generator.module

    def module(generator, mode):
        made = plain(generator, mode)
        made.text, made.c_source = made.text + loader_text(), SOURCE
        return made

    write({"model.py": "def f(x):\n    return x * x\n", "pyproject.toml": PROJECT})
    monkeypatch.setattr(Generator, "module", module)
    return lambda: monkeypatch.setattr(Generator, "module", plain)


def test_nothing_is_built_before_the_first_use(empty_cache):
    kernels = new_kernels()
    assert not hasattr(kernels, "__wrapped__") and kernels.counts() == {} and not empty_cache.exists()


def test_a_cached_library_needs_no_compiler(full_cache, no_compiler):
    no_compiler()
    kernels = new_kernels()
    assert kernels.twice(4.0) == 8
    assert kernels.twice(float("nan")) is None  # The careful build cannot be made.
    assert not any(path.stat().st_mode & 0o077 for path in full_cache.rglob("*"))


def test_without_a_compiler_the_error_says_what_to_install(empty_cache, no_compiler, monkeypatch):
    no_compiler()
    module = load(cache.Variant(loader_text(), {}, {}, c_source=SOURCE), None, {})
    with pytest.raises(codelist.CodelistError, match=r"install gcc or clang.*codelist\[cc\]"):
        module._kernels.twice(1.0)
    monkeypatch.setenv("CC", "absent-cc -v")
    with pytest.raises(codelist.CodelistError, match="cannot run the C compiler absent-cc"):
        module._kernels.twice(1.0)
    monkeypatch.setenv("CC", "'cc")
    with pytest.raises(codelist.CodelistError, match="cannot split CC"):
        module._kernels.twice(1.0)


def test_ziglang_is_used_where_the_system_has_no_compiler(empty_cache, monkeypatch):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", "")
    assert new_kernels().twice(4.0) == 8
    assert all(b"clang" in library.read_bytes() for library in libraries(empty_cache))


def test_a_failing_compiler_shows_its_output(full_cache, monkeypatch):
    with pytest.raises(NotImplementedError, match=r"(?s)the C compiler failed.*kernels\.c.*out of order"):
        new_kernels(SOURCE + "#error out of order\n").twice(1.0)
    monkeypatch.setenv("CC", "true")
    with pytest.raises(NotImplementedError, match="wrote no library"):
        new_kernels(SOURCE + "\n").twice(1.0)


def test_a_compiler_that_cannot_tune_for_the_processor(full_cache, wrapped_compiler):
    wrapped_compiler('case "$*" in *=native*) echo "unknown value native"; exit 1;; esac')
    assert new_kernels(SOURCE + "\n").twice(4.0) == 8


def test_the_key_covers_the_source_the_flags_and_the_processor(full_cache, monkeypatch):
    assert new_kernels("#define FACTOR 3\n" + SOURCE).twice(1.0) == 3
    assert len(libraries(full_cache)) == 3  # The runtime's is shared.
    with monkeypatch.context() as patch:
        patch.setenv("CFLAGS", "-O0 -DFACTOR=5")
        assert new_kernels().twice(1.0) == 5
    monkeypatch.setattr(native_cache, "processor_features", lambda: ["another processor"])
    assert new_kernels().twice(1.0) == 2 and len(libraries(full_cache)) == 7


@pytest.mark.parametrize(
    "damage", [lambda data: data[:5000], lambda data: data[:5000] + bytes(len(data) - 5000)]
)
def test_a_damaged_library_is_built_again(full_cache, no_compiler, damage):
    for library in libraries(full_cache):
        library.write_bytes(damage(library.read_bytes()))
    assert new_kernels().twice(4.0) == 8
    no_compiler()
    assert new_kernels().twice(4.0) == 8


@pytest.mark.parametrize("pattern", ["*", "*/*.so"])
def test_a_library_that_others_could_write_is_not_loaded(full_cache, no_compiler, pattern):
    for path in full_cache.glob(pattern):
        path.chmod(0o777)
    no_compiler()
    with pytest.raises(NotImplementedError, match="needs a C compiler"):
        new_kernels().twice(4.0)


def test_a_cache_that_cannot_be_written_only_costs_time(empty_cache, tmp_path, monkeypatch):
    empty_cache.write_text("a file in its place")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert new_kernels().twice(4.0) == 8 and not list(tmp_path.iterdir())


def test_a_full_disk_leaves_no_draft(empty_cache, monkeypatch):
    def no_room(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", no_room)
    assert new_kernels().twice(4.0) == 8 and not list(empty_cache.glob("*/*"))


def test_threads_build_once(empty_cache, wrapped_compiler, tmp_path):
    wrapped_compiler(f"echo run >> {tmp_path}/runs")
    kernels = new_kernels()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda x: kernels.twice(x), [1.0, 2.0, 3.0, 4.0])) == [2, 4, 6, 8]
    assert (tmp_path / "runs").read_text().count("run") == len(libraries(empty_cache)) == 2


def test_processes_race_after_one_was_killed(empty_cache, stored_module, tmp_path):
    killing = "import os; os.replace = lambda *_: os.kill(os.getpid(), 9); "
    killed = run_python(killing + CALL, env=os.environ | {"TMPDIR": str(tmp_path)})
    assert killed.returncode == -signal.SIGKILL and list(empty_cache.glob("*/.*.tmp"))
    with ThreadPoolExecutor(3) as pool:
        assert [done.stdout for done in pool.map(run_python, [CALL] * 3)] == ["8.0\n"] * 3
    cache.clean()
    assert not list(empty_cache.iterdir())


def test_clean_removes_libraries_and_nothing_else(full_cache, command):
    own = libraries(full_cache)[0].with_name("mine.so")
    own.write_text("mine")
    assert command("cache", "clean")[0] == 0 and libraries(full_cache) == [own]


@pytest.mark.parametrize("settings", [{}, {"XDG_CACHE_HOME": "/elsewhere"}, {"CODELIST_CACHE_DIR": "~/kept"}])
def test_modules_find_the_cache_where_codelist_does(monkeypatch, settings):
    monkeypatch.delenv("CODELIST_CACHE_DIR")
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    assert Path(native_cache.library_cache_directory()) == cache.cache_directory()


def test_a_module_stands_alone_even_in_a_zip_file(stored_module, project):
    with zipfile.ZipFile("package.zip", "w") as archive:
        for name in ("kernel_module.py", "kernel_module.c"):
            archive.write(name)
            os.remove(name)
    start = "import sys; sys.modules['codelist'] = sys.modules['scipy'] = None; sys.path[0] = 'package.zip'; "
    assert run_python(start + CALL).stdout == "8.0\n"


def test_a_missing_or_different_c_file_is_an_error(stored_module, project):
    kernels, c_file = importlib.import_module("kernel_module")._kernels, project / "kernel_module.c"
    c_file.write_text(SOURCE.replace("FACTOR 2", "FACTOR 3"))
    with pytest.raises(NotImplementedError, match="kernel_module.c is not the file that this module was"):
        kernels.twice(1.0)
    c_file.unlink()
    with pytest.raises(NotImplementedError, match="cannot read .*kernel_module.c.*generate the module again"):
        kernels.twice(1.0)


def test_the_cache_of_the_api_keeps_the_c_source(full_cache):
    key = "0" * 32
    stored = cache.store(key, cache.Variant(loader_text(), {}, {}, c_source=SOURCE))
    assert list(cache.variants(key)) == [stored] and stored.c_source == SOURCE
    module, c_file = load(stored, None, {}), stored.file.with_suffix(".c")
    c_file.write_text(SOURCE[:-1])
    assert not list(cache.variants(key))
    assert cache.clean() == 1 and not list(full_cache.iterdir())
    assert module._kernels.twice(4.0) == 8


def test_diff_writes_a_c_file_that_the_module_and_a_compiler_take(with_kernels, command, project):
    assert command(*DIFF) == (0, "wrote f_adjoint.py\nwrote f_adjoint.c\n")
    c_file = project / "f_adjoint.c"
    assert c_file.read_text().startswith(
        "// Code generated by codelist from model.f. DO NOT EDIT.\n"
        "// Regenerate with: codelist diff model.f --mode adjoint\n// Stamp: v1 inputs="
    )
    subprocess.run(["cc", "-fsyntax-only", "-Wall", "-Werror", c_file], check=True)
    c_file.write_bytes(b"\xef\xbb\xbf" + c_file.read_bytes().replace(b"\n", b"\r\n"))
    assert importlib.import_module("f_adjoint")._kernels.twice(4.0) == 8
    with_kernels()  # So the check fails if it generates anything.
    assert command(*DIFF, "--check") == (0, "2 files up to date\n")


@pytest.mark.parametrize("words", [DIFF, ("build",)])
def test_check_covers_the_c_file(with_kernels, command, project, write, words):
    def assert_found_and_mended(finding):
        status, printed = command(*words, "--check")
        assert status == 1 and f"{finding}: f_adjoint.c" in printed
        assert "wrote f_adjoint.c" in command(*words)[1] and command(*words, "--check")[0] == 0

    command(*words)
    c_file = project / "f_adjoint.c"
    first = c_file.read_text()
    c_file.unlink()
    assert_found_and_mended("missing")
    c_file.write_text(first.replace("FACTOR 2", "FACTOR 3"))
    assert_found_and_mended("edited by hand")
    write({"model.py": "def f(x):\n    return x * x * x\n"})
    assert_found_and_mended("stale")
    c_file.write_text(first)
    assert_found_and_mended("stale")


@pytest.mark.parametrize("words", [DIFF, ("build",)])
def test_a_foreign_c_file_is_left_alone(with_kernels, command, project, write, words):
    write({"f_adjoint.c": "int mine;\n"})
    status, printed = command(*words)
    assert status == 2 and "f_adjoint.c was not generated by codelist" in printed
    assert "in the way: f_adjoint.c" in command(*words, "--check")[1]
    assert not (project / "f_adjoint.py").exists()
    with_kernels()
    assert command(*words)[0] == command(*words, "--check")[0] == 0
    assert (project / "f_adjoint.c").read_text() == "int mine;\n"


@pytest.mark.parametrize("words", [DIFF, ("build",)])
def test_a_c_file_that_is_no_longer_needed(with_kernels, command, project, write, words):
    command(*words)
    c_file = project / "f_adjoint.c"
    first = c_file.read_text()
    with_kernels()
    write({"model.py": "def f(x):\n    return x\n", "f_adjoint.c": first + "int mine;\n"})
    assert "orphaned: f_adjoint.c" in command(*words)[1] and c_file.exists()
    c_file.write_text(first)
    status, printed = command(*words, "--check")
    assert status == 1 and printed.count("orphaned: f_adjoint.c") == 1
    assert "removed f_adjoint.c" in command(*words)[1] and not c_file.exists()


def test_build_adopts_and_removes_both_files(with_kernels, command, project, write):
    command(*DIFF)
    assert "2 files written, 0 up to date" in command("build")[1]
    assert "0 files written, 2 up to date" in command("build")[1]
    write({"pyproject.toml": PROJECT + 'output = "moved"\n'})
    assert "orphaned: f_adjoint.c" in command("build", "--check")[1]
    assert "removed f_adjoint.c\nremoved f_adjoint.py" in command("build")[1]
    assert sorted(project.rglob("*.c")) == [project / "moved/f_adjoint.c"]


@pytest.mark.parametrize("backend", ["hatch", "setuptools"])
def test_the_build_steps_ship_the_c_file(with_kernels, command, project, write, backend):
    steps = {
        "hatch": ("hatchling.build", "[tool.hatch.build.hooks.codelist]"),
        "setuptools": (
            "setuptools.build_meta",
            '[tool.setuptools]\npackages = ["shipped"]\n'
            'cmdclass = {build_py = "codelist.project.setuptools.BuildPy"}',
        ),
    }
    module, settings = steps[backend]
    about = f'output = "shipped/made"\n[project]\nname = "shipped"\nversion = "1"\n{settings}\n'
    write({"pyproject.toml": PROJECT + about, "shipped/__init__.py": "", ".gitignore": "made/\n"})
    assert command("build")[0] == 0
    done = run_python(f"import {module} as backend; backend.build_wheel('dist')")
    assert done.returncode == 0, done.stderr
    (wheel,) = project.glob("dist/*.whl")
    assert {"shipped/made/f_adjoint.py", "shipped/made/f_adjoint.c"} <= set(zipfile.ZipFile(wheel).namelist())
