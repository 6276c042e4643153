"""Says what a user asks the compiler for, and refuses what is wrong with it before the compiler is loaded."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from codelist.backends import backend_named
from codelist.errors import refusal
from codelist.frontend.source.declared import Declared
from codelist.frontend.source.signatures import signature_of
from codelist.ir.position import Problem

MODES = ("tangent", "adjoint", "jacobian", "hessian", "taylor", "error")
BATCH_MODES = ("tangent", "adjoint", "jacobian", "hessian")


@dataclass(frozen=True)
class Request:
    """Describes a target and its options.

    The Python API gives `arguments`, and the command line `declared`.
    """

    function: Any
    wrt: tuple[str, ...]
    backend: str = "python"
    label: str = ""  # How the generated header names the function.
    home: tuple[str, str] | None = None  # The module and name by which generated code can import it.
    command: str = ""
    strict: bool = False
    declared: Mapping[str, Declared] = field(default_factory=dict)
    arguments: Mapping[str, object] | None = None  # Those of a real call.
    sparse: bool = False
    batch: bool = False  # Each of `wrt` has a leading axis of points. The kinds are those of one point.

    @cached_property
    def traits(self) -> tuple[object, ...]:
        """Returns what the back end assumes of each argument of the call, beyond its kind."""
        return tuple(map(backend_named(self.backend).traits_of, (self.arguments or {}).values()))

    @property
    def signature(self) -> inspect.Signature:
        return signature_of(self.function, self.wrt)


def check_differentiable(name: str, argument: object) -> None:
    """Refuses an argument that cannot carry a derivative.

    Analysis would find that out only after reading a whole library.
    """
    is_plain = (
        type(argument) in (np.ndarray, list, dict)
        or isinstance(argument, np.generic)
        or is_dataclass(argument)
    )
    if isinstance(argument, str | set) or (
        not is_plain and (isinstance(argument, list | dict) or hasattr(argument, "__array__"))
    ):
        message = f"'{name}' is a {type(argument).__name__}, which cannot carry a derivative"
        raise refusal(Problem(message, "pass a number, a plain array, a list, a dict or a dataclass"))


def check_batch(modes: tuple[str, ...], *, sparse: bool) -> None:
    """Refuses the options that cannot be combined with a batch."""
    if sparse:
        raise refusal(Problem("a batch of matrices cannot be sparse", "leave one of the two options out"))
    for mode in modes:
        if mode not in BATCH_MODES:
            raise refusal(
                Problem(f"the mode {mode!r} takes no batch", f"choose from {', '.join(BATCH_MODES)}")
            )
