"""Whatever is wrong with the compiled kernels beside a stored module only costs time."""

import os
import subprocess
import sys

from codelist.cli.main import main

MODEL = """
import numpy as np
from numba import njit

@njit
def term(x, scale=3.0):
    return scale * x * x

def f(x):
    return np.sum(term(x[:]))
"""
# Each import makes new kernels, which have only the files to go by.
SCRIPT = """
import importlib, pathlib, sys
import numpy as np

def run(package):
    importlib.invalidate_caches()
    module = importlib.import_module(f"{package}.f_adjoint")
    print(module.grad(np.ones(1)), end=" ")
    del sys.modules[module.__name__], sys.modules[package]

def change(pattern, damage):
    (file,) = pathlib.Path("new").rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))

run("old")
pathlib.Path("old").rename("new")
run("new")
change("*.nbi", lambda data: data[:40])
run("new")
change("*.nbc", lambda data: data[:999] + bytes(2000) + data[2999:])
run("new")
print("last")
run("new")
"""


def test_a_renamed_package_damaged_files_and_a_disabled_jit(project):
    (project / "model.py").write_text(MODEL)
    assert main(["diff", "model.f", "--backend", "numba", "--mode", "adjoint", "-o", "old"]) == 0
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1", "NUMBA_DEBUG_CACHE": "1"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert done.stdout.count("[6.]") == 5, done.stderr
    assert "data saved" not in done.stdout.partition("last")[2]
