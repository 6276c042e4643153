"""Times the start of the command line, and a check of 100 unchanged targets against generating them."""

import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGETS = 100
CODELIST = [str(Path(sys.executable).with_name("codelist"))]
SCALAR = """
def f{k}(x, y):
    return math.sin({k} * x) * y + x / (1.0 + y * y)
"""
ARRAY = """
def f{k}(p, data):
    total = 0.0
    for row in data:
        residual = np.tanh(p[:-1] @ row) * {k} - p[-1]
        total += np.sum(residual**2) if residual > 0 else -residual
    return total
"""
PROJECTS = {"scalar formulas": ("import math\n", SCALAR), "NumPy loops": ("import numpy as np\n", ARRAY)}


def seconds(command, folder):
    """Elapsed, and on the processor."""
    # Installed code has its bytecode. No cache of codelist's is involved.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    elapsed, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return elapsed, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def report(label, pairs):
    """Each pair was measured in alternation."""
    for clock, name in enumerate(("elapsed", "processor")):
        first, second = (statistics.median(pair[side][clock] for pair in pairs) for side in (0, 1))
        print(f"{label:48} {name:10} {first:7.3f} s / {second:7.3f} s = {first / second:.3f}")


def write_project(folder, imports, function):
    entries = []
    for module in range(TARGETS // 10):
        numbers = range(10 * module + 1, 10 * module + 11)
        (folder / f"model{module}.py").write_text(imports + "\n".join(function.format(k=k) for k in numbers))
        entries += [f'[[tool.codelist.targets]]\nfunction = "model{module}.f{k}"\n' for k in numbers]
    (folder / "pyproject.toml").write_text('[tool.codelist]\noutput = "out"\n' + "".join(entries))


def check_and_build(folder):
    shutil.rmtree(folder / "out", ignore_errors=True)
    build = seconds([*CODELIST, "build"], folder)
    return seconds([*CODELIST, "build", "--check"], folder), build


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = [*CODELIST, "--help"], [sys.executable, "-c", "pass"]
        report("--help / bare python", [[seconds(each, folder) for each in commands] for _ in range(41)])
        for label, (imports, function) in PROJECTS.items():
            write_project(folder, imports, function)
            report(f"check / build, {TARGETS} {label}", [check_and_build(folder) for _ in range(3)])


if __name__ == "__main__":
    main()
