"""Times value and gradient of the programs in programs.py on each back end, beside their rewrites in JAX.

Each program runs in a process of its own, on one core and with an empty cache. The calls take turns, and
all times are CPU times. It needs `pip install '.[peers]'`, and Linux or macOS.
"""

import argparse
import gc
import inspect
import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import textwrap
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("CODELIST_THREADS", "1")

import numpy as np
import programs
from speed_report import figure, machine, table, update_page

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
BACKENDS = ("python", "c")
ROUNDS, ROUND_SECONDS = 7, 0.02
TOLERANCE = 1e-4  # Some rewrites use another solver, so they agree only to its accuracy.


def cpu_seconds():
    """Counts the compilers that this process has run, too."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(call, repeats=1):
    gc.collect()  # Else the turns fall into step with the collector, and one tool pays for another's garbage.
    start = cpu_seconds()
    for _ in range(repeats):
        call()
    return (cpu_seconds() - start) / repeats


def flat(result):
    value, gradient = result
    parts = gradient if isinstance(gradient, tuple) else [gradient]
    return np.concatenate([np.ravel(part) for part in (value, *parts)])


def contenders(name, scale):
    """Gives a call without arguments for the plain function, for each back end, and for JAX."""
    import jax
    import programs_jax

    import codelist

    function, wrt, _ = programs.PROGRAMS[name]
    args = programs.arguments(name, scale)
    places = [list(inspect.signature(function).parameters).index(parameter) for parameter in wrt]
    derivatives = {backend: codelist.value_and_grad(function, wrt, backend=backend) for backend in BACKENDS}
    port = jax.jit(jax.value_and_grad(programs_jax.PORTS[name](*args), tuple(range(len(wrt)))))
    point = [jax.numpy.asarray(args[place]) for place in places]
    calls = {backend: lambda each=each: each(*args) for backend, each in derivatives.items()}
    return {"plain": lambda: function(*args), **calls, "jax": lambda: jax.block_until_ready(port(*point))}


def measure(name, scale):
    """Gives the time of each tool's first call and of its later ones, or None if codelist refuses."""
    from codelist import CodelistError

    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    calls = contenders(name, scale)
    try:
        # The C back end goes before the Python one, so that its first call pays for the imports.
        first = {tool: timed(calls[tool]) for tool in ("plain", "c", "python", "jax")}
    except CodelistError:
        return None
    expected = flat(calls["jax"]())
    for backend in BACKENDS:
        if not np.abs(flat(calls[backend]()) - expected).max() <= TOLERANCE * np.abs(expected).max():
            sys.exit(f"{name}: the {backend} back end disagrees with JAX")
    repeats = {tool: max(1, int(ROUND_SECONDS / max(timed(call), 1e-6))) for tool, call in calls.items()}
    rounds = [{tool: timed(call, repeats[tool]) for tool, call in calls.items()} for _ in range(ROUNDS)]
    return first, {tool: statistics.median(each[tool] for each in rounds) for tool in calls}


def report(results):
    rows = []
    for name, measured in results.items():
        if measured is None:
            rows.append([name, "", "refused", "refused", *[""] * 4])
            continue
        first, later = measured
        costs = [figure(later[tool] / later["plain"]) for tool in (*BACKENDS, "jax")]
        lead, firsts = figure(later["jax"] / later["c"]), [f"{first[tool]:.1f}" for tool in ("c", "jax")]
        rows.append([name, figure(1e3 * later["plain"]), *costs, lead, *firsts])
    head = ["program", "plain, ms", "Python", "C", "jax.jit", "lead of C", "first, C", "first, JAX"]
    parts = [table(head, rows)]
    for title, names in (("array programs", programs.ARRAYS), ("others", programs.MODELS + programs.SOLVERS)):
        if times := [results[name][1] for name in names if results.get(name)]:
            python, c = (mean_ratio(times, backend, "plain") for backend in BACKENDS)
            summary = f"the Python back end costs {python}, and the C one {c}, a lead of"
            parts.append(f"Over the {len(times)} {title}, {summary} {mean_ratio(times, 'jax', 'c')}.")
    return f"{parts[0]}\n\n{textwrap.fill(' '.join([*parts[1:], machine()]), 115)}"


def mean_ratio(times, top, bottom):
    return figure(statistics.geometric_mean(each[top] / each[bottom] for each in times))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(programs.PROGRAMS)} (default: all)")
    parser.add_argument("--scale", type=int, default=1, help="multiplies the work")
    parser.add_argument("--write", action="store_true", help="put the table in docs/speed.md")
    options = parser.parse_args()
    if unknown := set(options.names) - set(programs.PROGRAMS):
        parser.error(f"there is no program {', '.join(sorted(unknown))}")
    if options.write and (options.names or options.scale != 1):
        parser.error("--write needs the whole benchmark")
    results = {}
    for name in options.names or programs.PROGRAMS:
        print(f"timing {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as cache:
            os.environ["CODELIST_CACHE_DIR"] = cache
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                results[name] = pool.submit(measure, name, options.scale).result()
    text = report(results)
    print(text)
    if options.write:
        update_page(PAGE, text, "race.py")


if __name__ == "__main__":
    main()
