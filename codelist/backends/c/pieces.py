"""Makes the kernels that a module calls, from the pieces of a target that were lowered."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial

from codelist.backends.c.c_file import c_source
from codelist.backends.c.identifiers import identifier
from codelist.backends.loops.interface import Kernel
from codelist.backends.loops.kernel_sets import adjoint_kernel, curvature_kernel, tangent_kernel, value_kernel
from codelist.backends.loops.listing import listing
from codelist.backends.loops.passes import BEFORE_DIFFERENTIATION, report, run_loop_passes
from codelist.ir import helpers
from codelist.ir.expressions import Attr, Call, Const
from codelist.ir.walk import all_subexpressions, walk
from codelist.transform.generated import Generated

# The runtime tells the last two by their names: it does not check their floating-point flags again.
_ROLES: dict[str, Callable[[Kernel], Kernel]] = {
    "value": value_kernel,
    "jvp": partial(tangent_kernel, gives_value=True),
    "vjp": partial(adjoint_kernel, gives_value=True),
    "value_and_grad": partial(adjoint_kernel, gives_value=True, takes_seeds=False),
    "hvp": curvature_kernel,
    "tangent": partial(tangent_kernel, gives_value=False),
    "adjoint": partial(adjoint_kernel, gives_value=False),
}


class Piece:
    """A piece is a target, or a run of its lines, in the loop form."""

    def __init__(self, title: str, lowered: Kernel) -> None:
        self.lowered = lowered
        # Two analyses of one function may lower the same lines, alike or not.
        ports = [(each.port, each.is_active) for each in lowered.inputs]
        ports += [(each.port, each.is_active) for each in lowered.outputs]
        digest = hashlib.sha256(ascii((listing(lowered.body), ports, lowered.structure)).encode()).hexdigest()
        self.name = f"{identifier(title)}_{digest[:8]}"

    @cached_property
    def optimised(self) -> Kernel:
        body = run_loop_passes(BEFORE_DIFFERENTIATION, report("lower", self.lowered.body))
        return replace(self.lowered, body=body)

    def kernel_name(self, role: str) -> str:
        return f"{self.name}_{role}"


def source_for(functions: Iterable[Generated], pieces: Iterable[Piece]) -> str:
    """Print the C file for the kernels that these functions call. It is empty if they call none."""
    called: set[object] = set()
    for part in all_subexpressions(stmt for function in functions for stmt in walk(function.body)):
        if isinstance(part, Attr) and part.base == helpers.KERNELS:
            called.add(part.name)
        elif isinstance(part, Call) and part.args[:1] == (helpers.KERNELS,):
            constants = [each.value for each in part.args if isinstance(each, Const)]
            called.update(name for name in constants if isinstance(name, str))
    makers = {piece.kernel_name(role): (piece, make) for piece in pieces for role, make in _ROLES.items()}
    kernels = {name: make(piece.optimised) for name, (piece, make) in makers.items() if name in called}
    return c_source(kernels) if kernels else ""
