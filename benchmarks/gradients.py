"""The time of value and gradient as a multiple of the plain function's, measured in alternation."""

import argparse
import os
import statistics
import timeit

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from workloads import WORKLOADS, arguments

import codelist

ROUNDS = 15


def time_ratio(first, second):
    """The median over rounds, each of which times both for about 20 ms."""
    first(), second()
    counts = [max(1, round(0.02 / timeit.timeit(call, number=1))) for call in (first, second)]
    ratios = []
    for _ in range(ROUNDS):
        times = [timeit.timeit(call, number=count) / count for call, count in zip((first, second), counts)]
        ratios.append(times[0] / times[1])
    return statistics.median(ratios)


def gradient_ratio(name, backend, scale):
    function, wrt, _ = WORKLOADS[name]
    args = arguments(name, scale)
    derivative = codelist.value_and_grad(function, wrt, backend=backend)
    try:
        derivative(*args)
    except codelist.CodelistError:
        return "refused"
    return f"{time_ratio(lambda: derivative(*args), lambda: function(*args)):.3g}"


def many_stores(x, size, stores):
    field = np.zeros(size)
    for step in range(stores):
        field[step % 10] = field[(step + 1) % 10] * 0.5 + x
    return field[0]


def store_ratio():
    """What a store costs in an array of a million elements, over what it costs in one of ten."""
    gradient = codelist.grad(many_stores)
    return time_ratio(lambda: gradient(1.0, 10**6, 20_000), lambda: gradient(1.0, 10, 20_000))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--scale", type=int, default=1)
    options = parser.parse_args()
    print("| workload | python | numba |\n| --- | --- | --- |")
    for name in options.names:
        ratios = [gradient_ratio(name, backend, options.scale) for backend in ("python", "numba")]
        print(f"| {name} | {' | '.join(ratios)} |", flush=True)
    print(f"\nA store into 10^6 elements costs {store_ratio():.2f} times one into 10.")


if __name__ == "__main__":
    main()
