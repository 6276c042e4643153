"""The built wheel, installed outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*words, **options):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True, **options).stdout


def test_the_wheel_runs_the_demo(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "tests")
    )
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"codelist"}
    assert "codelist/py.typed" in names

    environment = tmp_path / "environment"
    venv.create(environment, with_pip=False)
    python = environment / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    # Its dependencies are borrowed. A plain path does not bring this environment's codelist with it.
    site = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    work = tmp_path / "work"
    work.mkdir()
    shutil.copy(ROOT / "examples" / "transistor.py", work)
    shutil.rmtree(source)
    options = {"cwd": work, "env": {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}}
    assert run(python, "-c", "import codelist; print(codelist.__file__)", **options).startswith(str(site))
    run(environment / "bin" / "codelist", "diff", "transistor.base_current", "--wrt", "all", **options)
    rows = dict(
        line.split(maxsplit=1) for line in run(python, "transistor.py", **options).splitlines() if line
    )
    # The current is proportional to the two saturation currents together.
    assert abs(float(rows["i_es"].split()[-1]) + float(rows["i_cs"].split()[-1]) - 1) < 2e-3
