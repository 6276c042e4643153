"""How the CPU time and the memory of generation grow from 500 lines of source to 5,000.

python benchmarks/generation.py [SHAPE...] measures each case in a process of its own, and then checks the
derivative that was generated against a central difference. It needs Linux.
"""

import argparse
import importlib
import itertools
import math
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from codelist.driver.generate import generate
from codelist.frontend.source.signatures import annotations_of
from codelist.request import Request

MODES = ("tangent", "adjoint")
POINT = np.array([0.3, 0.5, 0.7, 0.9])
DIRECTION = np.array([1.0, -0.5, 0.25, 2.0])


def function(name, parameter, body):
    return [f"def {name}({parameter}):", *(f"    {line}" for line in body)]


def repeated(lines, piece):
    """About so many lines: piece(1), piece(2) and so on."""
    return [line for k in range(1, lines // len(piece(1)) + 1) for line in piece(k)]


def straight(lines):
    steps = repeated(lines, lambda k: [f"v{k} = 0.9 * v{k - 1} + math.sin(v{k // 2}) / 9"])
    return function("f", "x", ["v0 = x[0] * x[1]", *steps, f"return v{len(steps)}"])


def long_loop(lines):
    steps = repeated(lines, lambda k: [f"    s = 0.9 * s + math.sin(x[i] + {k})"])
    return function("f", "x", ["s = 0.0", "for i in range(4):", *steps, "return s"])


def many_loops(lines):
    def piece(k):
        return [f"t{k} = 1.0", "for i in range(4):", f"    t{k} *= math.sin(x[i] + s)", f"s = 0.5 * s + t{k}"]

    return function("f", "x", ["s = 0.0", *repeated(lines, piece), "return s"])


def branches(lines):
    def piece(k):
        return [f"if x[{k % 4}] > 0.6:", f"    t{k} = s * x[0]", "else:", f"    t{k} = x[1]", f"s = t{k} + 1"]

    return function("f", "x", ["s = x[2]", *repeated(lines, piece), "return s"])


def early_returns(lines):
    def piece(k):
        return [f"s = 0.9 * s + x[{k % 4}]", f"if s > {100 + k}:", "    return s * s"]

    return function("f", "x", ["s = x[0]", *repeated(lines, piece), "return s"])


def element_stores(lines):
    steps = repeated(lines, lambda k: [f"a[{k}] = a[{k - 1}] * x[{k % 4}] + x[0]"])
    return function("f", "x", [f"a = np.ones({lines + 1})", *steps, "return np.sum(a)"])


def array_statements(lines):
    def piece(k):
        return [f"a{k} = np.sin(a{k - 1}) * x + 0.5", f"a{k}[1:] += 0.1 * x[:-1]"]

    steps = repeated(lines, piece)
    return function("f", "x", ["a0 = x * x", *steps, f"return np.sum(a{len(steps) // 2})"])


def many_functions(lines):
    def callee(k):
        return function(f"g{k}", "s, x", [f"t = math.sin(s + {k})", "return 0.5 * t + x[0] * x[1]"])

    calls = [f"s = g{k}(s, x)" for k in range(1, lines // 4 + 1)]
    return repeated(3 * len(calls), callee) + function("f", "x", ["s = x[2]", *calls, "return s"])


def diamonds(lines):
    """Each function calls the one before in two places, so inlining all would double the code each time."""

    def level(k):
        steps = [f"s = 0.9 * s + 0.1 * math.sin(s + {j})" for j in range(16)]
        calls = ["if s > 0:", f"    return g{k - 1}(s - 1.0) + s", f"return g{k - 1}(s + 1.0) * 0.5"]
        return function(f"g{k}", "s", steps + calls)

    levels = repeated(lines, level)
    top = function("f", "x", [f"return g{len(levels) // len(level(1))}(x[0] * x[1])"])
    return function("g0", "s", ["return s * s"]) + levels + top


SHAPES = {
    shape.__name__: shape
    for shape in (
        straight,
        long_loop,
        many_loops,
        branches,
        early_returns,
        element_stores,
        array_statements,
        many_functions,
        diamonds,
    )
}


def imported(shape, lines, folder):
    name = f"{shape}_{lines}"
    source = ["import math", "import numpy as np", *SHAPES[shape](lines)]
    (Path(folder) / f"{name}.py").write_text("\n".join(source) + "\n")
    importlib.invalidate_caches()
    return importlib.import_module(name).f


def generated(target, mode, typed, backend):
    arguments = {"x": POINT} if typed else None
    request = Request(target, ("x",), backend, arguments=arguments, declared=annotations_of(target))
    return generate(request, mode, "jvp" if mode == "tangent" else "grad").text


def check(target, mode, text):
    namespace = {}
    exec(compile(text, "generated", "exec"), namespace)
    found = (
        namespace["jvp"](DIRECTION, POINT)[1] if mode == "tangent" else namespace["grad"](POINT) @ DIRECTION
    )
    expected = (target(POINT + 1e-6 * DIRECTION) - target(POINT - 1e-6 * DIRECTION)) / 2e-6
    assert math.isclose(found, expected, rel_tol=1e-5), (found, expected)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(shape, lines, folder, mode, typed, backend):
    target = imported(shape, lines, folder)
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak that the import reached.
    memory, start = peak_megabytes(), time.process_time()
    text = generated(target, mode, typed, backend)
    cost = time.process_time() - start, peak_megabytes() - memory
    if backend == "python":  # Numba would take many minutes to compile these.
        check(target, mode, text)
    return cost


def measure_apart(*case):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(measure, *case).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", metavar="SHAPE", help=", ".join(SHAPES))
    parser.add_argument("--backend", default="python")
    parser.add_argument("--mode", choices=MODES, help="only this one")
    parser.add_argument("--types", action=argparse.BooleanOptionalAction, help="only with, or only without")
    options = parser.parse_args()
    modes = [options.mode] if options.mode else MODES
    typings = (True, False) if options.types is None else [options.types]
    with tempfile.TemporaryDirectory() as folder:
        sys.path.insert(0, folder)
        print(f"{'':36}{'seconds':>14}{'ratio':>7}{'megabytes':>14}{'ratio':>7}")
        for shape, mode, typed in itertools.product(options.shapes or SHAPES, modes, typings):
            case = mode, typed, options.backend
            generated(imported(shape, 20, folder), *case)  # Loads the rules and templates, once for all.
            small, large = (measure_apart(shape, lines, folder, *case) for lines in (500, 5000))
            columns = [f"{few:7.1f}{many:7.1f}{many / few:7.1f}" for few, many in zip(small, large)]
            print(f"{shape:18}{mode:9}{'typed' if typed else 'untyped':9}", *columns, sep="", flush=True)


if __name__ == "__main__":
    main()
