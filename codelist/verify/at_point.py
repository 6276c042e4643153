"""Calls a function near one point, on copies of its arguments."""

import copy
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from codelist.errors import CodelistError, refusal
from codelist.ir.position import Problem
from codelist.verify.differences import Vector
from codelist.verify.flattening import Layout


class AtPoint:
    """Presents a function near one point as a map from a vector to a vector."""

    def __init__(
        self, function: Callable[..., Any], arguments: inspect.BoundArguments, wrt: Sequence[str]
    ) -> None:
        self.function, self.arguments = function, arguments
        self.inputs = Layout({name: arguments.arguments[name] for name in wrt})
        self.point = self.inputs.vector(self.inputs.values)
        self.outputs = Layout({"result": self.call(function, "the function")})
        self.value = self.outputs.vector(self.outputs.values)
        for layout, what in ((self.inputs, " or ".join(wrt)), (self.outputs, "the result")):
            if not layout.size:
                raise refusal(
                    Problem(f"there is no number in {what}", "check a function from numbers to numbers")
                )
        if not np.allclose(self.at(self.point), self.value, rtol=1e-10, atol=0, equal_nan=True):
            message = "two calls with the same arguments gave different results"
            raise refusal(Problem(message, "seed its random numbers, and reset any state that it keeps"))

    def call(self, function: Callable[..., Any], role: str, *leading: object) -> Any:
        """Calls a function at the point itself. If it raises, the refusal calls it by its `role`."""
        try:
            return self._call(function, self.point, *leading)
        except CodelistError:
            raise
        except Exception as error:
            message = f"{role} raised {type(error).__name__}: {error}"
            raise refusal(Problem(message, "check the arguments, or choose another point")) from error

    def at(self, point: Vector) -> Vector:
        """Returns the function's results at another point, or NaNs outside its domain."""
        try:
            result = self._call(self.function, point)
            return self.outputs.vector(Layout({"result": result}).values)
        except Exception:
            return np.full(self.outputs.size, np.nan)

    def _call(self, function: Callable[..., Any], point: Vector, *leading: object) -> Any:
        given = {**self.arguments.arguments, **self.inputs.filled(point, keep_integers=True)}
        bound = inspect.BoundArguments(self.arguments.signature, _copied(given))
        return function(*leading, *bound.args, **bound.kwargs)


def _copied(arguments: dict[str, Any]) -> dict[str, Any]:
    """Returns deep copies of the arguments, since the function may write to them.

    What cannot be copied, such as a module or a file, is shared.
    """
    copies = {}
    memo: dict[int, Any] = {}
    for name, value in arguments.items():
        try:
            copies[name] = copy.deepcopy(value, memo)
        except (TypeError, copy.Error):
            copies[name] = value
    return copies
