"""Makes the kernels for a piece of lowered code: its value and its derivatives.

A kernel with a reverse sweep runs the forward sweep too, so no tape outlives a call.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from codelist.backends.loops.ad.activity import Activity
from codelist.backends.loops.ad.adjoint import forward_and_reverse
from codelist.backends.loops.ad.tangent import with_tangents
from codelist.backends.loops.interface import Form, Input, Kernel, Output, Port, Structure
from codelist.backends.loops.lower.symbolic import COMPLEX, FLOAT
from codelist.backends.loops.nodes import AXES, ONE, ZERO, Buffer, Node, parts_of, select, symbol
from codelist.backends.loops.optimise.unrolling import split_buffers, unroll
from codelist.backends.loops.passes import AFTER_DIFFERENTIATION, fuse, report, run_loop_passes
from codelist.backends.loops.statements import Block, Nest, Stmt, element_of, filling, map_nests

_FORMS_OF_DERIVATIVES: dict[Form, Form] = {
    "array": "array",
    "changed": "array",
    "sequence": "array",
    "numpy": "numpy",
}
_KINKS = ("absolute", "sqrt", "length", "hypot")


def value_kernel(primal: Kernel) -> Kernel:
    return _finished(primal)


def tangent_kernel(primal: Kernel, *, gives_value: bool) -> Kernel:
    """Make the kernel from a direction for each active input, and then the inputs, to the outputs' tangents.

    With `gives_value` it returns the result and its tangent, and else a tuple for the active outputs alone.
    """
    made = _Derivatives(primal)
    activity = Activity(primal.body, _buffers(made.inputs), _buffers(made.outputs), "d")
    start = [nest for each in made.inputs for nest in made.take(each, activity)]
    end = [made.give(each, activity) for each in made.outputs]
    body = report("loop-tangent", (*start, *with_tangents(primal.body, activity), *end))
    tangents = dict(
        zip((primal.outputs.index(each) for each in made.outputs), made.positions(gives_value=gives_value))
    )
    if not gives_value:
        return made.kernel(body, tuple(tangents.values()), gives_value=False)
    return made.kernel(
        body, (primal.structure, _mapped(primal.structure, tangents.__getitem__)), gives_value=True
    )


def adjoint_kernel(primal: Kernel, *, gives_value: bool, takes_seeds: bool = True) -> Kernel:
    """Make the kernel from a seed for each active output, and then the inputs, to their adjoints."""
    made = _Derivatives(primal)
    activity = Activity(primal.body, _buffers(made.inputs), _buffers(made.outputs), "b")
    forward, reverse = forward_and_reverse(primal.body, activity)
    seeds: list[Stmt] = []
    for each in made.outputs:
        seeds += (
            made.take(each, activity, is_adjoint=True) if takes_seeds else [_set(each.buffer, activity, ONE)]
        )
    zeros = [_set(each.buffer, activity, ZERO) for each in made.inputs]
    end = [made.give(each, activity, is_adjoint=True) for each in made.inputs]
    body = report("loop-adjoint", (*forward, *seeds, *zeros, *reverse, *end))
    adjoints = made.positions(gives_value=gives_value)
    structure = (primal.structure, _bare_if_single(adjoints)) if gives_value else adjoints
    return made.kernel(body, structure, gives_value=gives_value)


def curvature_kernel(primal: Kernel) -> Kernel:
    """Make the kernel from directions and inputs to `(value, gradient), (0.0, Hessian times direction)`.

    It is the adjoint of the tangent: by the inputs that gives the product, and by the direction the gradient.
    """
    made, (result,) = _Derivatives(primal), _buffers(primal.outputs[:1])
    inner = Activity(primal.body, _buffers(made.inputs), [result], "d")
    start = [nest for each in made.inputs for nest in made.take(each, inner)]
    slope = Buffer("slope", "real", role="output")
    checked = map_nests(primal.body, lambda nest: [_off_kinks(nest, inner)])
    tangent = (*start, *with_tangents(checked, inner), filling(slope, _derivative(result, inner)))
    tangent = fuse(split_buffers(unroll(tangent)))
    directions = [replace(given, port=own.port) for given, own in zip(made.taken, made.inputs)]
    outer = Activity(tangent, _buffers([*made.inputs, *directions]), [slope], "b")
    forward, reverse = forward_and_reverse(tangent, outer)
    slope.role = "local"
    zeros = [_set(each.buffer, outer, ZERO) for each in (*directions, *made.inputs)]
    end = [made.give(each, outer, is_adjoint=True) for each in (*directions, *made.inputs)]
    end.append(made.give(replace(primal.outputs[0], buffer=Buffer("", "real")), outer))
    *positions, zero = made.positions(gives_value=True)
    gradient, product = (_bare_if_single(positions[k * len(directions) :][: len(directions)]) for k in (0, 1))
    body = report("loop-adjoint", (*forward, _set(slope, outer, ONE), *zeros, *reverse, *end))
    return replace(
        made.kernel(body, ((primal.structure, gradient), (zero, product)), gives_value=True), refuses_nan=True
    )


def _off_kinks(nest: Nest, activity: Activity) -> Nest:
    """Decline at the tip of a cone, where the Python code has exact rules or refuses."""
    parts = parts_of([store.value for store in nest.stores], activity.is_active)
    tests = [~part.equals(0) for part in parts if part.op in _KINKS]
    return replace(nest, checks=(*nest.checks, *tests))


def _without_stores(nest: Nest, buffers: set[Buffer]) -> Nest:
    return replace(nest, stores=tuple(store for store in nest.stores if store.buffer not in buffers))


def _buffers(ports: Sequence[Input | Output]) -> list[Buffer]:
    return [each.buffer for each in ports]


def _bare_if_single(positions: Sequence[int]) -> Structure:
    return positions[0] if len(positions) == 1 else tuple(positions)


def _mapped(structure: Structure, change: Callable[[int], int]) -> Structure:
    if isinstance(structure, tuple):
        return tuple(_mapped(part, change) for part in structure)
    return None if structure is None else change(structure)


def _derivative(buffer: Buffer, activity: Activity) -> Node:
    return element_of(activity.derivative_of[buffer]) if buffer in activity.derivative_of else ZERO


def _set(buffer: Buffer, activity: Activity, value: Node) -> Nest:
    return filling(activity.derivative_of[buffer], value) if buffer in activity.derivative_of else Nest()


def _conjugated(value: Node, port: Port) -> Node:
    """A complex seed pairs with a tangent without a conjugate, so its imaginary part has the other sign."""
    return select(AXES[port.rank].equals(0), value, -value) if port.dtype.kind == "c" else value


class _Derivatives:
    """Collects the derivatives that a kernel takes and gives."""

    def __init__(self, primal: Kernel) -> None:
        self.primal = primal
        self.inputs = [each for each in primal.inputs if each.is_active]
        self.outputs = [each for each in primal.outputs if each.is_active]
        self.taken: list[Input] = []
        self.given: list[Output] = []

    def take(self, of: Input | Output, activity: Activity, *, is_adjoint: bool = False) -> list[Stmt]:
        """Add an input for the derivative of a port, and make the nests that check and read it."""
        name, shape = f"{'seed' if is_adjoint else 'direction'}_{of.buffer.name}", of.buffer.shape
        symbols = tuple(symbol(f"{name}_n{axis}") for axis in range(of.port.rank))
        port = Port("derivative", COMPLEX if of.port.dtype.kind == "c" else FLOAT, of.port.extents)
        buffer = Buffer(name, "real", shape, "input")
        self.taken.append(Input(port, buffer, symbols))
        value = _conjugated(element_of(buffer), port) if is_adjoint else element_of(buffer)
        has_shape = Nest(guards=tuple(own.equals(length) for own, length in zip(symbols, shape)))
        return [has_shape, _set(of.buffer, activity, value)]

    def give(self, of: Input | Output, activity: Activity, *, is_adjoint: bool = False) -> Nest:
        """Add an output for the derivative of a port, and make the nest that fills it."""
        own = of.port
        port = Port(
            _FORMS_OF_DERIVATIVES.get(own.form, "python"),
            own.dtype if own.dtype.kind in "fc" else FLOAT,
            own.extents,
        )
        buffer = Buffer(
            f"{'gradient' if is_adjoint else 'tangent'}_{of.buffer.name}", "real", of.buffer.shape, "output"
        )
        self.given.append(Output(port, buffer, is_derivative=True))
        value = _derivative(of.buffer, activity)
        return filling(buffer, _conjugated(value, port) if is_adjoint else value)

    def positions(self, *, gives_value: bool) -> tuple[int, ...]:
        first = len(self.primal.outputs) if gives_value else 0
        return tuple(range(first, first + len(self.given)))

    def kernel(self, body: Block, structure: Structure, *, gives_value: bool) -> Kernel:
        primal, count = self.primal, len(self.taken)
        values = [
            replace(each, place=None if each.place is None else each.place + count)
            for each in (primal.outputs if gives_value else ())
        ]
        inputs = [
            each
            if gives_value or each.port.form != "changed"
            else replace(each, port=replace(each.port, form="array"))
            for each in primal.inputs
        ]
        if not gives_value:
            unwanted = set(_buffers(primal.outputs)).difference(*(stmt.reads for stmt in body))
            body = map_nests(body, lambda nest: [_without_stores(nest, unwanted)])
        return _finished(Kernel((*self.taken, *inputs), (*values, *self.given), structure, body))


def _finished(kernel: Kernel) -> Kernel:
    body = split_buffers(unroll(kernel.body))
    return replace(kernel, body=run_loop_passes(AFTER_DIFFERENTIATION, body))
