"""What sparse Jacobians and Hessian products cost, and the memory of a long loop with checkpoints."""

import argparse
import os
import resource
import statistics
import time
import timeit

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.optimize import rosen
from workloads import WORKLOADS, arguments

import codelist


def bratu_by_slices(u):
    residual = np.exp(u) - 2 * u
    residual[1:] += u[:-1]
    residual[:-1] += u[1:]
    return residual


def bratu_by_elements(u):
    residual = np.zeros(len(u))
    for i in range(1, len(u) - 1):
        residual[i] = u[i - 1] - 2 * u[i] + u[i + 1] + u[i] * u[i]
    return residual


def diffusion(field, steps):
    u = field.copy()
    for _ in range(steps):  # codelist: checkpoint 50
        u[1:-1] += 0.2 * (1 + 0.1 * u[1:-1] ** 2) * (u[2:] - 2 * u[1:-1] + u[:-2])
    return np.sum(u * u)


def time_ratio(first, second):
    """The median of 15 rounds in alternation, each of which times both for about 20 ms."""
    first(), second()
    counts = [max(1, round(0.02 / timeit.timeit(call, number=1))) for call in (first, second)]
    ratios = []
    for _ in range(15):
        times = [timeit.timeit(call, number=count) / count for call, count in zip((first, second), counts)]
        ratios.append(times[0] / times[1])
    return statistics.median(ratios)


def tridiagonal():
    u = np.linspace(0.0, 1.0, 10**5)
    for function in (bratu_by_slices, bratu_by_elements):
        jacobian = codelist.jacobian(function, sparse=True)
        ratio = time_ratio(lambda: jacobian(u), lambda: function(u))  # noqa: B023
        print(f"{function.__name__}: a Jacobian of 10^5 columns costs {ratio:.1f} evaluations", flush=True)


def products():
    cases = {name: (function, wrt, arguments(name)) for name, (function, wrt, _) in WORKLOADS.items()}
    cases["scipy.optimize.rosen"] = rosen, "x", (np.linspace(0.0, 1.0, 10**5),)
    for name, (function, wrt, args) in cases.items():
        gradient, product = codelist.grad(function, wrt), codelist.hvp(function, wrt)
        direction = gradient(*args)
        ratio = time_ratio(lambda: product(direction, *args), lambda: gradient(*args))  # noqa: B023
        print(f"{name}: a Hessian product costs {ratio:.1f} gradients", flush=True)


def checkpoints():
    field, steps = np.sin(np.linspace(0.0, 9.0, 10**4)), 10**5
    gradient = codelist.grad(diffusion)
    gradient(field, 2)
    seconds = []
    for call in (diffusion, gradient):
        start = time.process_time()
        call(field, steps)
        seconds.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    ratio = seconds[1] / seconds[0]
    print(f"10^5 steps of 10^4 values: {ratio:.1f} evaluations, {peak:.0f} MB for the whole process")


if __name__ == "__main__":
    parts = {"checkpoints": checkpoints, "tridiagonal": tridiagonal, "products": products}  # Memory first.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (default: all)")
    for part in parser.parse_args().parts or parts:
        parts[part]()
