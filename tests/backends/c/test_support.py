"""A generated file receives just the C definitions that it needs.

This module also holds the means of compiling C that the tests of the headers share.
"""

import ctypes
import functools
import importlib.util
import platform
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

from codelist.backends.c.support import VECTOR_FUNCTIONS, defined_names, definitions_for

FLAGS = "-O1 -ffp-contract=off -fno-math-errno -fwrapv -fno-strict-aliasing -fPIC".split()
WARNINGS = "-Wall -Werror -Wno-unused-function".split()
ZIG = [sys.executable, "-m", "ziglang", "cc"]

# This stands in for runtime.h. Each temporary has its exact size and replaces the last.
PRELUDE = """
#include <fenv.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
typedef struct { void *room; } workspace;
struct { void *dgemm, *dgetrf, *dgetrs, *dtrsm, *dpotrf; } blas;
static void *temporary(workspace *w, int64_t items) { free(w->room); return w->room = malloc(8 * items); }
"""


@dataclass(frozen=True)
class Target:
    compiler: str
    lanes: int
    features: tuple[str, ...]

    def __str__(self) -> str:
        return "-".join([self.compiler, str(self.lanes), *self.features])


TARGETS = [
    Target(compiler, lanes, features)
    for compiler in ("gcc", "clang")
    for lanes, features in [(8, ("avx512f", "avx512dq")), (4, ("avx2", "fma")), (2, ())]
] + [Target("gcc", 4, ("avx2",)), Target("clang", 2, ("fma",))]


@functools.cache
def processor_features() -> frozenset[str]:
    description = Path("/proc/cpuinfo")
    return frozenset(description.read_text().split() if description.exists() else ())


def command_for(target: Target) -> list[str]:
    """Returns the command that compiles for a target, or skips the test if this machine lacks something."""
    if missing := set(target.features) - processor_features():
        pytest.skip(f"the processor lacks {sorted(missing)}")
    if shutil.which(target.compiler):
        command, baseline = [target.compiler], "-march=x86-64"
    elif target.compiler == "clang" and importlib.util.find_spec("ziglang"):
        command, baseline = ZIG, "-march=x86_64"
    else:
        pytest.skip(f"{target.compiler} is not installed")
    if platform.machine() == "x86_64":
        command = [*command, baseline, *(f"-m{feature}" for feature in target.features)]
    return [*command, *FLAGS, *WARNINGS]


def build(target: Target, code: str, folder: Path) -> ctypes.CDLL:
    """Compiles code with the definitions that it needs, and loads it."""
    code += f'_Static_assert(LANES == {target.lanes}, "the flags choose another width");\n'
    source, library = folder / "program.c", folder / "program.so"
    source.write_text(PRELUDE + definitions_for(code) + code)
    subprocess.run([*command_for(target), "-shared", source, "-o", library, "-lm"], check=True)
    return ctypes.CDLL(str(library))


def call(library: ctypes.CDLL, name: str, *arguments: np.ndarray | int | float) -> int:
    """Calls a C function with arrays as pointers, integers as int64_t and floats as doubles."""

    def convert(argument: np.ndarray | int | float) -> object:
        if isinstance(argument, np.ndarray):
            return ctypes.c_void_p(argument.ctypes.data)
        return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_int64(int(argument))

    return int(getattr(library, name)(*map(convert, arguments)))


def assert_identical(actual: np.ndarray, expected: np.ndarray, label: str = "") -> None:
    """Checks that two arrays are equal, down to the signs of their zeros."""
    np.testing.assert_array_equal(actual, expected, label)
    np.testing.assert_array_equal(
        np.signbit(actual[expected == 0]), np.signbit(expected[expected == 0]), label
    )


def test_code_that_mentions_nothing_receives_nothing() -> None:
    assert definitions_for("double twice(double x) { return 2 * x; }") == ""


def test_comments_strings_and_longer_names_are_not_mentions() -> None:
    assert definitions_for('/* vec_exp */ f("\\" vec_log", \'"\', my_vec_sin, vec_cosine); // vec_tanh') == ""
    assert "whole_min(" in definitions_for('f("/*", whole_min(a, b), "*/");')


def test_definitions_come_once_and_after_those_that_they_use() -> None:
    text = definitions_for("vec_remainder(a, vec_remainder(b, c))")
    heads = ["double real_remainder(", "typedef double vec ", "vec vec_floor(", "vec vec_remainder("]
    assert [text.count(head) for head in heads] == [1, 1, 1, 1]
    assert sorted(heads, key=text.index) == heads
    assert "vec_exp" not in text and "matrix" not in text


def test_the_names_that_are_defined() -> None:
    assert {"LANES", "vec", "lanes", "matrix", "multiply", "VEC_EACH2", "exp_terms"} <= defined_names()
    assert not {"LANE", "exp", "workspace", "double"} & defined_names()
    assert {"exp", "log1p", "pow", "abs", "maximum", "floor_divide"} <= VECTOR_FUNCTIONS
    assert "lgamma" not in VECTOR_FUNCTIONS


def test_each_definition_brings_all_that_it_uses() -> None:
    for name in defined_names():
        text = definitions_for(name)
        assert name in text
        assert definitions_for(text) == text, f"{name} uses something that is defined after it"


@pytest.mark.parametrize("header", ["scalars.h", "vectors.h", "vector_math.h", "matrices.h"])
def test_every_paragraph_defines_something(header: str) -> None:
    source = (resources.files("codelist.templates") / "c" / header).read_text(encoding="utf-8")
    assert source.partition("*/")[2].strip() in definitions_for(" ".join(defined_names()))


@pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="ziglang is not installed")
def test_every_definition_compiles_for_arm(tmp_path: Path) -> None:
    source, result = tmp_path / "everything.c", tmp_path / "everything.o"
    text = definitions_for(" ".join(defined_names()))
    source.write_text(PRELUDE + text.replace("noinline, unused", "noinline, used"))
    subprocess.run(
        [*ZIG, "-target", "aarch64-linux-gnu", *FLAGS, *WARNINGS, "-c", source, "-o", result], check=True
    )
    assert b"vec_pow" in result.read_bytes()
