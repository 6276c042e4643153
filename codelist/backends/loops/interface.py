"""What a piece of lowered code takes from Python and gives back."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from codelist.backends.loops.nodes import Buffer, Node
from codelist.backends.loops.statements import Block
from codelist.ir.expressions import Expr

# "scalar" is a number of Python's or of NumPy's, and "sequence" a list or a tuple of Python's. A "changed"
# array is written back, and a "derivative" is any numbers of the right shape. "real" is a float, or an
# integer that is taken for one.
Form = Literal["python", "numpy", "scalar", "array", "sequence", "changed", "derivative", "real"]
Structure = int | None | tuple["Structure", ...]  # How the outputs, by position, are nested in the result.


@dataclass(frozen=True)
class Port:
    """The type of a value that passes between Python and a kernel."""

    form: Form
    dtype: np.dtype[Any]
    extents: tuple[int | None, ...] = ()  # Those that are known.

    @property
    def rank(self) -> int:
        return len(self.extents)


@dataclass(frozen=True)
class Input:
    port: Port
    buffer: Buffer
    symbols: tuple[Node, ...] = ()  # The length of each axis, or for an integer its value.
    expr: Expr | None = None  # What Python evaluates for it.
    is_active: bool = False

    @property
    def is_active_list(self) -> bool:
        return self.is_active and self.port.form == "sequence"


@dataclass(frozen=True)
class Output:
    port: Port
    buffer: Buffer
    place: int | None = None  # The position of the input that it is the new contents of.
    is_active: bool = False
    is_derivative: bool = False


@dataclass(frozen=True)
class Kernel:
    """A whole program in the loop form."""

    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    structure: Structure
    body: Block
    is_first_order: bool = False  # Its derivative must not be differentiated again.
    refuses_nan: bool = False  # It declines if a derivative that it gives is NaN.
