"""For each tool, a call without arguments that gives the value of a workload, and its gradients.

What a user would do once, such as moving the arguments into the tool's own arrays, is outside that call.
"""

import hashlib
import inspect
import os
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
from vectorised import Vectorised
from workloads import EVERY_WORKLOAD

BUILDS = Path(__file__).parents[1] / "build" / "casadi"
LONGEST_FOR_FULL_OPTIMISATION = 1_500_000  # Characters of C.


def positions_of(name):
    function, wrt, _ = EVERY_WORKLOAD[name]
    return tuple(map(list(inspect.signature(function).parameters).index, wrt))


def with_replaced(args, positions, values):
    replaced = dict(zip(positions, values))
    return [replaced.get(position, arg) for position, arg in enumerate(args)]


def plain(name, args):
    return partial(EVERY_WORKLOAD[name][0], *args)


def with_codelist(name, args, backend):
    import codelist

    function, wrt, _ = EVERY_WORKLOAD[name]
    return partial(codelist.value_and_grad(function, wrt, backend=backend), *args)


def with_autograd(name, args):
    import autograd
    import autograd.numpy

    return partial(
        autograd.value_and_grad(getattr(Vectorised(autograd.numpy), name), positions_of(name)), *args
    )


def with_torch(name, args):
    import torch

    class Torch(Vectorised):
        constant = staticmethod(torch.from_numpy)

        def add_inside(self, u, change):
            return u + torch.nn.functional.pad(change, (1, 1, 1, 1))

        def log_softmax(self, logits):
            return torch.log_softmax(logits, 1)

    torch.set_num_threads(1)
    function, positions = getattr(Torch(torch), name), positions_of(name)
    inputs = [torch.tensor(args[position], dtype=torch.float64, requires_grad=True) for position in positions]
    tensors = [torch.from_numpy(arg) if isinstance(arg, np.ndarray) else arg for arg in args]
    given = with_replaced(tensors, positions, inputs)

    def call():
        value = function(*given)
        return value.detach(), torch.autograd.grad(value, inputs)

    return call


def with_jax(name, args):
    import jax

    class Jax(Vectorised):
        log_softmax = staticmethod(jax.nn.log_softmax)

        def scan(self, step, state, items):
            return jax.lax.scan(lambda state, item: (step(state, item), None), state, items)[0]

        def kepler(self, mean_anomaly, eccentricity):
            def step(anomaly):
                return anomaly - self.newton_step(anomaly, mean_anomaly, eccentricity)

            # JAX has no reverse mode through `while`. The loop takes six steps at this point.
            return 1 - eccentricity * self.xp.cos(self.repeat(step, mean_anomaly, 6))

    jax.config.update("jax_enable_x64", True)
    counts = [position for position, arg in enumerate(args) if isinstance(arg, int)]
    derivative = jax.value_and_grad(getattr(Jax(jax.numpy), name), positions_of(name))
    compiled = jax.jit(derivative, static_argnums=counts)
    given = [arg if isinstance(arg, int) else jax.device_put(arg) for arg in args]

    def call():
        result = compiled(*given)
        result[0].block_until_ready()  # All results of one call are ready together.
        return result

    return call


def compiled_by_casadi(function):
    """Generates C from a CasADi function, builds it for this processor, and loads it.

    A build can take minutes, so it is kept. Also gives its seconds, if they were spent in an earlier run.
    """
    import casadi

    generator = casadi.CodeGenerator("graph.c")
    generator.add(function)
    source = generator.dump()
    # The compiler's time grows faster than the source, so a large graph is optimised less.
    level = "-O3" if len(source) < LONGEST_FOR_FULL_OPTIMISATION else "-O1"
    command = [os.environ.get("CC", "cc"), "-x", "c", "-", level, "-march=native", "-fno-math-errno", "-fPIC"]
    library = BUILDS / f"{hashlib.sha256(repr((command, source)).encode()).hexdigest()[:16]}.so"
    record = library.with_suffix(".seconds")
    if record.exists():
        return casadi.external(function.name(), str(library)), float(record.read_text())
    BUILDS.mkdir(parents=True, exist_ok=True)
    start = os.times().children_user
    subprocess.run([*command, "-shared", "-o", library, "-lm"], input=source, text=True, check=True)
    record.write_text(str(os.times().children_user - start))
    return casadi.external(function.name(), str(library)), 0.0


def with_casadi(name, args, in_c=False):
    """Through buffers, since an ordinary call spends microseconds on conversions."""
    import casadi
    from symbolic import LONG_LOOPS, ON_MATRICES, InCalls, Symbolic

    in_calls = in_c and name in LONG_LOOPS
    positions, kind = positions_of(name), casadi.MX if in_calls or name in ON_MATRICES else casadi.SX
    inputs = [np.array(args[position], order="F") for position in positions]
    symbols = [kind.sym("x", *given.shape) for given in inputs]
    value = getattr(InCalls() if in_calls else Symbolic(), name)(*with_replaced(args, positions, symbols))
    gradient = casadi.densify(casadi.gradient(value, casadi.veccat(*symbols)))
    function = casadi.Function(name, [casadi.veccat(*symbols)], [value, gradient])
    function, seconds_saved = compiled_by_casadi(function) if in_c else (function, 0.0)
    buffer, evaluate = function.buffer()
    point = np.concatenate([given.ravel("F") for given in inputs])
    taken, total, flat = np.zeros(len(point)), np.zeros(1), np.zeros(len(point))
    buffer.set_arg(0, memoryview(taken))
    buffer.set_res(0, memoryview(total))
    buffer.set_res(1, memoryview(flat))

    def call():
        taken[:] = point
        evaluate()
        return total.item(), flat.copy()

    def in_parts(gradient):
        parts = np.split(gradient, np.cumsum([given.size for given in inputs])[:-1])
        return [part.reshape(given.shape, order="F") for part, given in zip(parts, inputs)]

    call.in_parts, call.keeps_alive, call.seconds_saved = in_parts, buffer, seconds_saved
    return call


def with_differences(name, args):
    from scipy.optimize import approx_fprime

    function, positions = EVERY_WORKLOAD[name][0], positions_of(name)
    inputs = [np.asarray(args[position]) for position in positions]
    ends = np.cumsum([given.size for given in inputs]).tolist()
    spans = [(end - given.size, end, given.shape) for end, given in zip(ends, inputs)]
    point = np.concatenate([given.ravel() for given in inputs])
    steps = np.concatenate([np.full(given.size, 1.5e-8 * np.abs(given).max()) for given in inputs])

    def split(flat):
        return [
            flat[start:end].reshape(shape) if shape else float(flat[start]) for start, end, shape in spans
        ]

    def of_flat(flat):
        return function(*with_replaced(args, positions, split(flat)))

    return lambda: (function(*args), split(approx_fprime(point, of_flat, steps)))


OURS = {
    "codelist": partial(with_codelist, backend="python"),
    "codelist, Numba": partial(with_codelist, backend="numba"),
    "codelist, C": partial(with_codelist, backend="c"),
}
PEERS = {
    "autograd": with_autograd,
    "PyTorch": with_torch,
    "jax.jit": with_jax,
    "CasADi": with_casadi,
    "CasADi, C": partial(with_casadi, in_c=True),
    "differences": with_differences,
}
TOOLS = OURS | PEERS
MODULES = [
    "codelist.driver.generate",
    "numba",
    "codelist.driver.c_passes",
    "autograd",
    "torch",
    "jax",
    "casadi",
    "casadi",
    "scipy.optimize",
]  # One for each.
