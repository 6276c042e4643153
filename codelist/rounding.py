"""Estimates how much of a value is rounding error, and which lines cause it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from codelist.analysis.core.observations import qualified_name
from codelist.api import Derivative
from codelist.errors import refusal
from codelist.frontend.source.signatures import Wrt, resolve_wrt
from codelist.ir.position import Problem
from codelist.jit.holdings import Recipe
from codelist.jit.identity import Identified
from codelist.templates.helpers.lifted.rounding import weighted_error


class Source(NamedTuple):
    """Gives the share of the bound that one line causes, or one input, which has no file and the line 0."""

    file: str
    line: int
    text: str
    share: float

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else "input"
        return f"{self.share:4.0%}  {place}  {self.text}"


@dataclass(frozen=True)
class Estimate:
    """Holds a value, a first-order bound on its rounding error, and the sources of that bound."""

    value: Any
    bound: float
    sources: list[Source]  # Largest first. Their shares add up to 1.

    @property
    def lines(self) -> list[tuple[int, float]]:
        """Returns each line number with its share of the bound, largest first."""
        return [(source.line, source.share) for source in self.sources if source.line]

    @property
    def digits(self) -> float:
        """Returns how many significant decimal digits the bound leaves."""
        if not self.bound:
            return math.inf
        if not abs(self.value) > self.bound:
            return 0
        return math.floor(math.log10(abs(self.value)) - math.log10(self.bound))

    def __str__(self) -> str:
        return "\n".join([f"{self.value} +- {self.bound:.2g}", *map(str, self.sources)])


def rounding_error(
    f: Callable[..., Any], wrt: Wrt = None, *, input_errors: Mapping[str, Any] | None = None
) -> Callable[..., Estimate]:
    """Returns a function that gives the scalar `.value`, a first-order `.bound`, and the `.lines` to blame.

    `input_errors` gives the absolute errors of arguments, by name; the others are taken as exact. The bound
    covers every operation whatever `wrt` is.
    """
    errors = {name: _checked(name, error) for name, error in (input_errors or {}).items()}
    names = resolve_wrt(f, list(errors) or wrt)
    return Estimator(Derivative("value_and_error", f, names, "python"), errors)


class Estimator(Identified):
    """Gives the estimate at the point that it is called with."""

    def __init__(self, derivative: Derivative, errors: Mapping[str, Any]) -> None:
        self._derivative, self._errors = derivative, errors
        self.__name__ = self.title

    @property
    def recipe(self) -> Recipe:
        _, wrt = self._derivative.options
        return Recipe("rounding_error", self._derivative.function, (wrt, self._errors))

    def __repr__(self) -> str:
        return f"<codelist.rounding_error of {qualified_name(self._derivative.function)}>"

    def __call__(self, /, *args: Any, **keywords: Any) -> Estimate:
        return _estimate(self._derivative, self._errors, *args, **keywords)


def _checked(name: str, error: object) -> Any:
    try:
        sizes = np.asarray(error, float)
    except (TypeError, ValueError):
        sizes = np.asarray(math.nan)
    if not np.all(sizes >= 0):
        message = f"the input error of '{name}' is {error!r}"
        raise refusal(Problem(message, "give a number that is not negative, or an array of them"))
    return sizes


def _estimate(derivative: Derivative, errors: Mapping[str, Any], /, *args: Any, **keywords: Any) -> Estimate:
    """Adds the errors of the inputs to the bound, and ranks its sources.

    Stored pickles name this function.
    """
    """Returns the estimate. Stored pickles name this function, so its place and parameters must stay."""
    value, bound = derivative(*args, **keywords)
    gradients = bound.gradient if len(errors) > 1 else [bound.gradient]
    inputs = {
        ("", 0, name): _input_part(name, gradient, error)
        for (name, error), gradient in zip(errors.items(), gradients)
    }
    parts = {place: part for place, part in (bound.lines | inputs).items() if part}
    if math.inf in parts.values():
        parts = {place: 1.0 for place, part in parts.items() if part == math.inf}
    whole = sum(parts.values())
    sources = [Source(file, line, text, part / whole) for (file, line, text), part in parts.items()]
    return Estimate(value, bound + sum(inputs.values()), sorted(sources, key=lambda source: -source.share))


def _input_part(name: str, gradient: Any, error: Any) -> float:
    """Returns what the error of one argument adds to the bound."""
    try:
        slopes = np.asarray(gradient, float)
        error = np.broadcast_to(error, slopes.shape)
    except (TypeError, ValueError):
        message = f"the input error of '{name}' does not fit that argument"
        way_out = "give one number, or an array of its shape, for a number, an array or a list of numbers"
        raise refusal(Problem(message, way_out)) from None
    part = weighted_error(slopes, error)
    return math.inf if math.isnan(part) else part
