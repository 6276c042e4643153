"""The example project through an edit, a failed check, a rebuild and each build step."""

import math
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
SETUPTOOLS = """
[tool.setuptools.cmdclass]
build_py = "codelist.project.setuptools.BuildPy"

[tool.setuptools.packages.find]
where = ["src"]
"""


def run(*words, status=0, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def example(project):
    ignored = shutil.ignore_patterns("derivatives", "dist", "__pycache__")
    shutil.copytree(ROOT / "examples" / "project", project, dirs_exist_ok=True, ignore=ignored)
    return project


def double_the_rate(example):
    physics = example / "src/cooling/physics.py"
    physics.write_text(physics.read_text().replace("-rate", "-2 * rate"))


def build_wheel(tmp_path_factory, status=0):
    """With the entry point that pyproject.toml declares, whichever version of codelist is installed."""
    plugins = tmp_path_factory.mktemp("plugins")
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["hatch"]
    (plugins / "plugin-0.dist-info").mkdir()
    (plugins / "plugin-0.dist-info/METADATA").write_text("Name: plugin\nVersion: 0\n")
    (plugins / "plugin-0.dist-info/entry_points.txt").write_text(
        f"[hatch]\ncodelist = {declared['codelist']}\n"
    )
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (plugins, ROOT)))}
    words = "--wheel", "--no-isolation", "--skip-dependency-check"
    return run(sys.executable, "-m", "build", *words, status=status, env=environment)


def assert_wheel_has_the_doubled_rate(example, tmp_path_factory):
    """Run where there is only the standard library, NumPy and the wheel."""
    site = tmp_path_factory.mktemp("site")
    (wheel,) = example.glob("dist/*.whl")
    zipfile.ZipFile(wheel).extractall(site)
    for folder in Path(np.__path__[0]).parent.glob("numpy*"):
        (site / folder.name).symlink_to(folder)
    script = (
        "import importlib.util, cooling, numpy as np; assert not importlib.util.find_spec('codelist');"
        "print(*cooling.value_and_grad(np.array([90.0, 0.1]), np.array([5.0]), np.array([40.0]))[1])"
    )
    gradient = map(float, run(sys.executable, "-E", "-S", "-c", script, cwd=site).split())
    decay = math.exp(-1)
    residual = 20 + 70 * decay - 40
    assert list(gradient) == pytest.approx([2 * residual * decay, 2 * residual * 70 * decay * -10])


def test_edit_failed_check_rebuild_and_wheel(example, command, tmp_path_factory):
    point = "p=[90, 0.1], times=[0, 5, 10], measured=[88, 61, 47]"
    assert point in (example / "README.md").read_text()
    assert command("build")[0] == command("verify", "cooling.model.loss", "--at", point)[0] == 0
    double_the_rate(example)
    status, printed = command("build", "--check")
    assert status == 1 and "stale: src/cooling/derivatives/loss_adjoint.py" in printed
    assert command("build")[0] == command("build", "--check")[0] == 0
    assert "0 modules written" in build_wheel(tmp_path_factory)
    assert_wheel_has_the_doubled_rate(example, tmp_path_factory)


def use_setuptools(example):
    file = example / "pyproject.toml"
    text = file.read_text().replace("hatchling.build", "setuptools.build_meta")
    file.write_text(text.replace("[tool.hatch.build.hooks.codelist]", SETUPTOOLS))


@pytest.mark.parametrize("backend", ["hatch", "setuptools"])
def test_the_build_generates_what_is_not_checked_in(example, write, tmp_path_factory, backend):
    if backend == "setuptools":
        use_setuptools(example)
    write({".gitignore": "derivatives/\n"})
    double_the_rate(example)
    build_wheel(tmp_path_factory)
    assert_wheel_has_the_doubled_rate(example, tmp_path_factory)

    shutil.rmtree(example / "dist")
    write({"src/cooling/physics.py": "def temperature(:\n"})
    printed = build_wheel(tmp_path_factory, status=1)
    assert "syntax error" in printed and "Traceback" not in printed and not list(example.glob("dist/*.whl"))


def commit(folder):
    run("git", "init", "-q", cwd=folder)
    run("git", "add", ".", cwd=folder)
    identity = "-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"
    run("git", *identity, "commit", "-qm", "Start", cwd=folder)
    return run("git", "rev-parse", "HEAD", cwd=folder).strip()


@pytest.mark.slow
def test_pre_commit(example, write, command, tmp_path_factory):
    hooks = tmp_path_factory.mktemp("hooks")
    shutil.copy(ROOT / ".pre-commit-hooks.yaml", hooks)
    listed = "[{id: codelist-check, language: system}, {id: codelist-build, language: system}]"
    write(
        {".pre-commit-config.yaml": f"repos: [{{repo: '{hooks}', rev: '{commit(hooks)}', hooks: {listed}}}]"}
    )
    command("build")
    commit(example)
    double_the_rate(example)
    environment = {
        **os.environ,
        "PRE_COMMIT_HOME": str(tmp_path_factory.mktemp("home")),
        "PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
    }
    words = sys.executable, "-m", "pre_commit", "run", "--all-files"
    printed = run(*words, status=1, env=environment)
    assert "stale: " in printed and "files were modified by this hook" in printed
    assert run(*words, env=environment).count("Passed") == 2

    (module, *_) = sorted(example.glob("src/cooling/derivatives/*.py"))
    run("git", "rm", "-q", "--cached", module)
    assert run(*words, status=1, env=environment).count("untracked: src/cooling/derivatives/") == 2


def test_a_new_module_must_be_added_or_ignored(write, command):
    targets = '[[tool.codelist.targets]]\nfunction = "model.f"\nmodes = ["adjoint"]\noutput = "my out"\n'
    write({"model.py": "def f(x):\n    return x * x\n", "pyproject.toml": targets})
    run("git", "init", "-q")
    for words in (("build", "--tracked"), ("build", "--check", "--tracked")):
        status, printed = command(*words)
        assert status == 1 and "run: git add 'my out/f_adjoint.py'" in printed
    assert command("build", "--check")[0] == 0
    write({".gitignore": "my out/\n"})
    assert command("build", "--check", "--tracked")[0] == 0
    write({".gitignore": ""})
    run("git", "add", "my out/f_adjoint.py")
    assert command("build", "--tracked")[0] == command("build", "--check", "--tracked")[0] == 0
