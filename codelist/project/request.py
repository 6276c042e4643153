"""Checks what a user asks for, before any of the compiler is loaded."""

from dataclasses import is_dataclass

import numpy as np

from codelist.driver.request import Request
from codelist.errors import refusal
from codelist.ir.position import Problem

__all__ = ["BATCH_MODES", "MODES", "Request", "check_batch", "check_differentiable"]

MODES = ("tangent", "adjoint", "jacobian", "hessian", "taylor", "error")
BATCH_MODES = ("tangent", "adjoint", "jacobian", "hessian")


def check_differentiable(name: str, argument: object) -> None:
    """Refuses at once what analysis would only find out after reading a whole library."""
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


def check_batch(modes: tuple[str, ...], sparse: bool) -> None:
    if sparse:
        raise refusal(Problem("a batch of matrices cannot be sparse", "leave one of the two options out"))
    for mode in modes:
        if mode not in BATCH_MODES:
            raise refusal(
                Problem(f"the mode {mode!r} takes no batch", f"choose from {', '.join(BATCH_MODES)}")
            )
