"""Defines the one way by which analysis calls the rest of the compiler.

To analyse a call of a derivative, as in a Hessian or a solver's rule, analysis needs that derivative's code.
It hands an `InnerDerivative` to a `Differentiator`, and gets back a `Kernel`, which it reads like any source.
"""

from dataclasses import dataclass
from typing import Protocol

from codelist.analysis.core.heap import Heap
from codelist.ir import statements as ir
from codelist.ir.expressions import Ref, Var
from codelist.ir.values import Value


@dataclass(frozen=True)
class InnerDerivative:
    """Asks for a derivative that the code being analysed calls."""

    name: str  # "jvp", "vjp" or "value_and_grad".
    function: ir.Function  # What to differentiate: one call, of its own parameters.
    arguments: tuple[Value, ...]
    wrt: tuple[Var, ...]


@dataclass(frozen=True)
class Enclosing:
    """Holds what the analysis of an inner derivative shares with the analysis that asked for it.

    A `Differentiator` only passes this on to `analyse`.
    """

    heap: Heap  # It gives the sites of the arguments, and receives what the inner analysis observes.
    module: str  # The target's.
    read_everything: bool
    rules_used: set[object]  # It receives those of the inner analysis.


@dataclass(frozen=True)
class Kernel:
    """Describes an inner derivative that has been generated. The reader has its source."""

    function: Ref
    scalars: dict[int, int]  # By position, the kinds of the parameters that their uses prove to be scalars.
    changes_arguments: bool
    has_steps: bool  # The function may be discontinuous in what it is differentiated by.


class Differentiator(Protocol):
    def generate(self, derivative: InnerDerivative, enclosing: Enclosing) -> Kernel:
        """Generates the derivative, or raises `CodelistError` if it is refused."""
