"""Bounds a function and its gradient over a box."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from codelist.analysis.core.observations import qualified_name
from codelist.arithmetic.interval_gradients import Sloped, as_sloped
from codelist.arithmetic.intervals import Interval, is_real
from codelist.arithmetic.undecided import watched
from codelist.errors import refusal
from codelist.frontend.source.signatures import Wrt, resolve_wrt, signature_of
from codelist.ir.position import Problem
from codelist.jit.holdings import Recipe
from codelist.jit.identity import Identified
from codelist.lifting import Lifted
from codelist.request import check_differentiable
from codelist.templates.helpers.core.shadows import layout
from codelist.templates.helpers.lifted.lifted_structures import map_items, map_numbers


def enclose(f: Callable[..., Any], wrt: Wrt = None) -> Callable[..., tuple[Interval, Any]]:
    """Returns a function `(...) -> (value, gradient)`, as Intervals over a box. `f` must return a scalar."""
    return Enclosure(f, wrt)


class Enclosure(Identified):
    """Gives the bounds over the box that it is called with."""

    def __init__(self, function: Callable[..., Any], wrt: Wrt) -> None:
        self._lifted, self.wrt = Lifted(function, "on_intervals", "enclosure"), resolve_wrt(function, wrt)
        self.__name__ = self.title

    @property
    def recipe(self) -> Recipe:
        return Recipe("enclose", self._lifted.function, (self.wrt,))

    def __repr__(self) -> str:
        return f"<codelist.enclose of {qualified_name(self._lifted.function)} in {', '.join(self.wrt)}>"

    def __call__(self, /, *args: Any, **keywords: Any) -> tuple[Interval, Any]:
        return _enclose(self._lifted, self.wrt, *args, **keywords)


def _enclose(lifted: Lifted, wrt: tuple[str, ...], /, *args: Any, **keywords: Any) -> tuple[Interval, Any]:
    """Runs the lifted function on intervals that carry slopes. Stored pickles name this function."""
    """Returns the bounds. Stored pickles name this function, so its place and parameters must stay."""
    signature = signature_of(lifted.function, wrt)
    bound = signature.bind(*args, **keywords)
    bound.apply_defaults()
    numbers = itertools.count()

    def as_input(number: Any) -> Sloped:
        if not is_real(number):
            message = f"{number!r} cannot be a side of a box"
            raise refusal(Problem(message, "pass Intervals or real numbers"))
        return Sloped(
            number if isinstance(number, Interval) else Interval(number), {next(numbers): Interval(1)}
        )

    # Whatever the function stores, the caller's own containers get no intervals.
    bound.arguments.update(
        {name: layout(value) for name, value in bound.arguments.items() if name not in wrt}
    )
    inputs = []
    for name in wrt:
        check_differentiable(name, bound.arguments[name])
        inputs.append(_each(bound.arguments[name], as_input))
        bound.arguments[name] = _each(inputs[-1], _copy)  # The function may rearrange what it is given.
    with watched():
        result = lifted(*bound.args, **bound.kwargs)
    if isinstance(result, np.ndarray) and not result.shape:
        result = result[()]
    if not isinstance(result, Sloped) and not is_real(result):
        message = f"an enclosure needs a real scalar result, but this is {type(result).__name__}"
        raise refusal(Problem(message, "return one element of it, or use codelist.lift for values alone"))
    found = as_sloped(result)

    def slope_along(side: Sloped) -> Interval:
        (number,) = side.slopes
        return found.slopes.get(number, Interval(0))

    gradients = [_each(each, slope_along) for each in inputs]
    return found.value, gradients[0] if len(wrt) == 1 else tuple(gradients)


def _copy(side: Sloped) -> Sloped:
    return Sloped(side.value, side.slopes)


def _each(value: Any, change: Callable[[Any], Any]) -> Any:
    """Applies `change` to each number in a nested value, inside arrays too."""
    return map_numbers(
        value, lambda part: map_items(part, change) if isinstance(part, np.ndarray) else change(part)
    )
