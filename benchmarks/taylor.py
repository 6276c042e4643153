"""Taylor coefficients of a scalar loop, beside algopy and jax.experimental.jet, measured in alternation.

Neither peer is a dependency: pip install algopy jax. A tool that is missing is left out.
"""

import argparse
import importlib.util
import math
import os
import statistics
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import codelist

STEPS, POINT = 50, 0.5


def step(x, m, library):
    return library.cos(m * x) / (2.0 + x * x) + 0.1 * library.exp(-x)


def loop(m):
    x = m
    for _ in range(STEPS):
        x = math.cos(m * x) / (2.0 + x * x) + 0.1 * math.exp(-x)
    return x


def loop_in(m, library):
    x = m
    for _ in range(STEPS):
        x = step(x, m, library)
    return x


def with_codelist(order, backend="python"):
    expand = codelist.taylor(loop, order, backend=backend)
    return lambda: expand(POINT).coefficients


def with_algopy(order):
    import algopy

    def run():
        terms = np.zeros((order + 1, 1))
        terms[:2, 0] = POINT, 1.0
        return loop_in(algopy.UTPM(terms), algopy).data[:, 0]

    return run


def _jet(function, order):
    """Of functions of coefficient vectors."""
    import jax
    from jax.experimental.jet import jet

    jax.config.update("jax_enable_x64", True)

    def on_terms(*vectors):
        value, terms = jet(
            function,
            [each[0] for each in vectors],
            [list(each[1:]) for each in vectors],
            factorial_scaled=False,
        )
        return jax.numpy.stack([value, *terms])

    return jax, on_terms, jax.numpy.zeros(order + 1).at[0].set(POINT).at[1].set(1.0)


def with_jet(order):
    jax, on_terms, variable = _jet(lambda m: loop_in(m, jax.numpy), order)
    return lambda: np.asarray(on_terms(variable))


def with_compiled_jet(order):
    """`jet` cannot go through a JAX loop, so the loop is rewritten around the jet of one step."""
    jax, on_terms, variable = _jet(lambda x, m: step(x, m, jax.numpy), order)
    compiled = jax.jit(lambda m: jax.lax.fori_loop(0, STEPS, lambda _, x: on_terms(x, m), m))
    return lambda: np.asarray(compiled(variable))


TOOLS = {
    "codelist": ("codelist", with_codelist),
    "codelist-numba": ("numba", lambda order: with_codelist(order, "numba")),
    "algopy": ("algopy", with_algopy),
    "jet": ("jax", with_jet),
    "jet-jit": ("jax", with_compiled_jet),
}


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def compare(order, names, rounds):
    calls = {name: TOOLS[name][1](order) for name in names}
    first = {name: timed(call) for name, call in calls.items()}
    times = [{name: timed(call)[0] for name, call in calls.items()} for _ in range(rounds)]
    for name in names:
        np.testing.assert_allclose(first[name][1], first["codelist"][1], rtol=1e-6, err_msg=name)
        seconds = statistics.median(each[name] for each in times)
        ratio = statistics.median(each[name] / each["codelist"] for each in times)
        print(
            f"| {order} | {name} | {first[name][0]:.2g} s | {1000 * seconds:.4g} ms | {ratio:.3g} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, nargs="+", default=[20, 100])
    parser.add_argument(
        "--peers", nargs="+", choices=list(TOOLS)[1:], help="above order 40, name jet to run it"
    )
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print("| order | tool | first call | later calls | over codelist's |\n| --- | --- | --- | --- | --- |")
    for order in options.orders:
        # Tracing jet takes many minutes at a high order.
        peers = options.peers or [name for name in list(TOOLS)[1:] if order <= 40 or "jet" not in name]
        installed = [name for name in peers if importlib.util.find_spec(TOOLS[name][0])]
        compare(order, ["codelist", *installed], options.rounds)


if __name__ == "__main__":
    main()
