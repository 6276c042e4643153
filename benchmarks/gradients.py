"""Times value and gradient by codelist and by its peers, in alternation, and checks that they agree.

The peers come with `pip install '.[peers]'`; one that is missing is left out. It needs Linux or macOS.
"""

import argparse
import contextlib
import importlib.util
import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
import timeit
from dataclasses import dataclass, field
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from contenders import MODULES, TOOLS, plain
from speed_report import draw_chart, tables, update_page
from workloads import EVERY_WORKLOAD, arguments

ROUNDS, ROUND_SECONDS = 15, 0.02
SECONDS_FOR_A_TOOL = 1.0  # A tool gets no more rounds once it has used this much.
TOLERANCE, TOLERANCE_OF_DIFFERENCES = 1e-9, 1e-3
PAGE = Path(__file__).parents[1] / "docs" / "speed.md"


@dataclass
class Measured:
    first_call: float  # Seconds, with building and compiling.
    memory: float  # Bytes by which the process's peak grew.
    numbers: list
    times: list = field(default_factory=list)
    ratio: float = 0.0


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def serve(connection, tool, name, scale):
    """One tool on one workload, in a process of its own, so that none warms up or slows down another."""
    args, memory, start = arguments(name, scale), peak_memory(), time.perf_counter()
    call = TOOLS.get(tool, plain)(name, args)
    result = call()
    first_call, memory = time.perf_counter() - start, peak_memory() - memory
    first_call += getattr(call, "seconds_saved", 0.0)
    value, gradients = result if tool in TOOLS else (result, ())
    gradients = call.in_parts(gradients) if hasattr(call, "in_parts") else gradients
    parts = gradients if isinstance(gradients, tuple | list) else [gradients]
    connection.send((first_call, memory, [np.ravel(np.asarray(each)) for each in (value, *parts)]))
    count = 1
    while connection.recv():
        seconds = timeit.timeit(call, number=count) / count
        connection.send(seconds)
        count = max(1, round(ROUND_SECONDS / seconds))


def require_agreement(name, measured):
    """With the plain function's value, and with the first tool's gradients, each by its own largest entry."""
    (_, function), (_, first), *_ = measured.items()
    expected = [*function.numbers, *first.numbers[1:]]
    for tool, each in list(measured.items())[1:]:
        tolerance = TOLERANCE_OF_DIFFERENCES if tool == "differences" else TOLERANCE
        for found, reference in zip(each.numbers, expected, strict=True):
            if not np.abs(found - reference).max() <= tolerance * np.abs(reference).max():
                sys.exit(f"{name}: {tool} disagrees: {found} against {reference}")


def measure(context, name, tools, scale):
    measured, connections = {}, {}
    with contextlib.ExitStack() as stack:
        for tool in ("plain", *tools):
            connections[tool], far_end = context.Pipe()
            process = context.Process(target=serve, args=(far_end, tool, name, scale))
            process.start()
            far_end.close()
            stack.callback(process.join)
            stack.callback(process.kill)
            try:
                measured[tool] = Measured(*connections[tool].recv())
            except EOFError:
                sys.exit(f"{name}: {tool} failed")
        require_agreement(name, measured)
        if "differences" in measured and measured["differences"].first_call > SECONDS_FOR_A_TOOL:
            measured["differences"].times = [measured["differences"].first_call]  # It has nothing to warm up.
        for _ in range(ROUNDS + 2):
            for tool, each in measured.items():
                if sum(each.times) < SECONDS_FOR_A_TOOL:
                    connections[tool].send(True)
                    each.times.append(connections[tool].recv())
    seconds = {tool: statistics.median(each.times[2:] or each.times) for tool, each in measured.items()}
    for tool, each in measured.items():
        each.ratio, each.times = seconds[tool] / seconds["plain"], [seconds[tool]]
    return measured


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(EVERY_WORKLOAD)} (default: all)")
    parser.add_argument("--scale", type=int, default=1, help="multiplies the work")
    parser.add_argument("--tools", nargs="+", choices=list(TOOLS), default=list(TOOLS))
    parser.add_argument("--write", action="store_true", help="put the tables and the chart in docs/speed.md")
    options = parser.parse_args()
    if unknown := set(options.names) - set(EVERY_WORKLOAD):
        parser.error(f"there is no workload {', '.join(sorted(unknown))}")
    needs = {tool: module for tool, module in zip(TOOLS, MODULES) if tool in options.tools}
    needs = {tool: module for tool, module in needs.items() if importlib.util.find_spec(module)}
    if not needs or options.write and (options.names or options.scale != 1 or len(needs) < len(TOOLS)):
        parser.error("a tool is missing, or --write was given with less than the whole benchmark")

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(list(needs.values()))  # So that imports count for no tool.
    results = {}
    with tempfile.TemporaryDirectory() as cache:
        os.environ["CODELIST_CACHE_DIR"] = cache
        for name in options.names or EVERY_WORKLOAD:
            print(f"timing {name}", file=sys.stderr)
            results[name] = measure(context, name, needs, options.scale)
    text = tables(results)
    print(text)
    if options.write:
        update_page(PAGE, text, "gradients.py")
        draw_chart(results, PAGE.with_name("speed.svg"))


if __name__ == "__main__":
    main()
