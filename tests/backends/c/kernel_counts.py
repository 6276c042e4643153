"""Tells whether C computed a result. If a kernel declines, Python gives the same answer."""

import copy
import os
import platform
import shutil
import subprocess
import sys
import textwrap
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

TESTS = Path(__file__).parents[2]


def outcomes(derivative):
    """Counts the "completed" and "declined" calls of kernels, for a function of the API or of a module."""
    known = getattr(derivative, "_known", None)
    functions = [each.function for each in known._known] if known else [derivative]
    total = Counter(completed=0, declined=0)
    for function in functions:
        kernels = function.__globals__.get("_KERNELS")
        for counts in kernels.counts().values() if kernels else ():
            total.update(counts)
    return total


def in_c(derivative, *args):
    """Calls a derivative, and checks that a kernel ran and that none declined."""
    before = outcomes(derivative)
    result = derivative(*args)
    after = outcomes(derivative)
    assert after["completed"] > before["completed"] and after["declined"] == before["declined"], (
        before,
        after,
    )
    return result


def kind_of(value):
    """Gives the type of a value. Either back end may give a float64, which is a subclass, for a float."""
    return {np.float64: float, np.complex128: complex}.get(type(value), type(value))


def assert_same(found, expected):
    """Compares structures, types and shapes exactly, and numbers up to the rounding of their dtype."""
    assert kind_of(found) is kind_of(expected)
    if isinstance(expected, tuple | list):
        for part, expected_part in zip(found, expected, strict=True):
            assert_same(part, expected_part)
        return
    found, expected = np.asarray(found), np.asarray(expected)
    # The back ends add in different orders, so an entry's error goes with the largest of them.
    rounding = 64 * np.finfo(expected.dtype).eps if expected.dtype.kind in "fc" else 0
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=rounding * largest, strict=True)


class BothBackEnds:
    """Holds one derivative from the C back end, and the same one from the Python back end."""

    def __init__(self, mode, function, *arguments, **options):
        self.c = mode(function, *arguments, backend="c", **options)
        self.python = mode(function, *arguments, **options)

    def check(self, *args):
        """Checks that C gives what Python gives, with the same effect on the arguments."""
        copies = copy.deepcopy(args)
        found = in_c(self.c, *args)
        assert_same(found, self.python(*copies))
        assert_same(args, copies)
        return found


def run_script(script, *, stdin=b"", **variables):
    """Runs a script in a new process that can import this folder's modules, and returns what it printed."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([".", str(TESTS)])} | variables
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, input=stdin, env=environment, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def run_sanitized(script):
    """Runs a script whose kernels are built with AddressSanitizer, and returns what it printed."""
    asking = ["gcc", "-print-file-name=libasan.so"]
    library = subprocess.check_output(asking, text=True).strip() if shutil.which("gcc") else ""
    if not os.path.isabs(library):
        pytest.skip("needs gcc with AddressSanitizer")
    # The sanitizer does not see masked loads and stores, which vectors of two lanes do without.
    narrow = "-mno-avx" if platform.machine() in ("x86_64", "AMD64") else ""
    flags = f"-O0 -fsanitize=address,undefined -fno-sanitize-recover=all {narrow}"
    # The compiler itself need not run under the sanitizer.
    script = f"import os; del os.environ['LD_PRELOAD']\n{textwrap.dedent(script)}"
    return run_script(script, CC="gcc", CFLAGS=flags, LD_PRELOAD=library, ASAN_OPTIONS="detect_leaks=0")
