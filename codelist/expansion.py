"""Provides Taylor polynomials and towers of derivatives, by running the lifted function on series."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from codelist.analysis.core.observations import qualified_name
from codelist.api import Derivative
from codelist.arithmetic.polynomials import Polynomial, Truncated, variables_at
from codelist.arithmetic.towers import Tower
from codelist.backends import backend_named
from codelist.errors import refusal
from codelist.frontend.source.signatures import Wrt, resolve_wrt, signature_of
from codelist.guards.defaults import bind_call
from codelist.ir.position import Problem
from codelist.jit.holdings import Recipe
from codelist.jit.identity import Identified
from codelist.lifting import Lifted
from codelist.request import check_differentiable
from codelist.templates.helpers.core.refusal import Refusal, is_unchanged
from codelist.templates.helpers.core.separation import require_separate
from codelist.templates.helpers.core.shadows import snapshot, stored_attributes
from codelist.templates.helpers.lifted.lifted import has_objects
from codelist.templates.helpers.lifted.lifted_structures import map_items, map_numbers, numbers_in, plain
from codelist.templates.helpers.lifted.series import checked_order


def _each_number(value: Any, change: Callable[[Any], Any]) -> Any:
    """Applies `change` to each number in a nested value, inside arrays too, but not to booleans."""

    def of_part(part: Any) -> Any:
        if not isinstance(part, np.ndarray):
            return part if isinstance(part, bool | np.bool_) else change(part)
        is_numeric = has_objects(part) or part.dtype.kind in "fciu"
        return map_items(part, change) if is_numeric else part

    return map_numbers(value, of_part)


def _share_storage(variables: tuple[Any, ...], others: tuple[Any, ...]) -> bool:
    try:
        require_separate(variables, others, "")
    except Refusal:
        return True
    return False


def _copy_changes(original: Any, changed: Any) -> None:
    """Copies the function's effects into the caller's argument, from the copy that held series."""
    if changed is original:
        return
    if isinstance(original, np.ndarray):
        if not np.array_equal(values := plain(changed), original, equal_nan=not has_objects(values)):
            original[...] = values
    elif isinstance(original, tuple):
        for old, new in zip(original, changed):
            _copy_changes(old, new)
    elif isinstance(original, list):
        kept = [_updated(old, new) for old, new in zip(original, changed)]
        original[:] = kept + plain(changed[len(kept) :])
    elif isinstance(original, dict):
        entries = {key: _updated(original.get(key), new) for key, new in changed.items()}
        original.clear()
        original.update(entries)
    elif type(original) is type(changed):
        for name, new in stored_attributes(changed).items():
            object.__setattr__(original, name, _updated(getattr(original, name, None), new))


def _updated(old: Any, new: Any) -> Any:
    """Returns the plain value of `new`: as `old` changed in place, where the two are alike."""
    is_alike = type(old) is type(new) and getattr(old, "shape", None) == getattr(new, "shape", None)
    if is_alike and (isinstance(old, np.ndarray | list | dict) or hasattr(old, "__dict__")):
        _copy_changes(old, new)
        return old
    value = plain(new)
    return old if isinstance(old, float | int) and isinstance(value, float) and old == value else value


class Expansion(Identified):
    """Expands a function at a point: to a Taylor polynomial of `order`, or to a tower if that is None."""

    def __init__(self, function: Callable[..., Any], wrt: Wrt, order: int | None) -> None:
        self.wrt, self.order = resolve_wrt(function, wrt), order
        self.__signature__: inspect.Signature = signature_of(function, self.wrt)
        self._lifted = Lifted(function, "expanded")
        self.__name__ = self.title

    @property
    def recipe(self) -> Recipe:
        return Recipe(
            "tower" if self.order is None else "taylor", self._lifted.function, (self.wrt, self.order)
        )

    def __repr__(self) -> str:
        kind = "tower" if self.order is None else f"taylor to order {self.order}"
        return f"<codelist.{kind} of {qualified_name(self._lifted.function)} in {', '.join(self.wrt)}>"

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        bound = bind_call(self._lifted.function, self.__signature__, args, keywords)
        given = {name: bound.arguments[name] for name in self.wrt}
        point = self._point(given)
        if self.order is None and any(isinstance(each, Tower) for each in numbers_in(dict(bound.arguments))):
            raise refusal(Problem("an argument is a tower already", "call codelist.lift(f) on it instead"))
        variables: Iterator[Any] = iter(
            [Tower.variable(*point)] if self.order is None else variables_at(point, self.order)
        )
        others = tuple(value for name, value in bound.arguments.items() if name not in given)
        before = snapshot(given) if _share_storage(tuple(given.values()), others) else None
        for name, value in given.items():
            bound.arguments[name] = _each_number(value, lambda _: next(variables))
        result = self._lifted(*bound.args, **bound.kwargs)
        was_left_alone = before is None or is_unchanged(given, before)
        for name, value in given.items():
            _copy_changes(value, bound.arguments[name])
        if before is not None and not (was_left_alone and is_unchanged(given, before)):
            message = "an argument that the function changes shares storage with another"
            raise refusal(Problem(message, "pass a copy"))
        if (order := self.order) is None:
            return _each_number(result, lambda each: each if type(each) is Tower else Tower.constant(each))
        return _each_number(result, lambda each: Polynomial(point, order, each))

    def _point(self, given: dict[str, Any]) -> list[Any]:
        """Returns the numbers in the `wrt` arguments, in order. They are the centre of the expansion."""
        point: list[Any] = []

        def noted(number: Any) -> Any:
            point.append(number)
            return number

        for name, value in given.items():
            check_differentiable(name, value)
            _each_number(value, noted)
        names = ", ".join(map(repr, given))
        if not point:
            raise refusal(Problem(f"there is no number in {names}", "name another parameter with wrt"))
        if self.order is None and len(point) > 1:
            message = f"a tower has one variable, but there are {len(point)} numbers in {names}"
            raise refusal(Problem(message, "use codelist.taylor, which expands in several"))
        return [float(each) if isinstance(each, int | np.integer) else each for each in point]


class CompiledExpansion(Identified):
    """Gives a Taylor polynomial in one real variable, from compiled recurrences."""

    def __init__(self, function: Callable[..., Any], wrt: Wrt, order: int, backend: str) -> None:
        self.wrt, self.order = resolve_wrt(function, wrt), order
        self.__signature__: inspect.Signature = signature_of(function, self.wrt)
        self._coefficients = Derivative("taylor", function, self.wrt, backend)
        self.__name__ = self.title

    @property
    def recipe(self) -> Recipe:
        coefficients = self._coefficients
        return Recipe("taylor", coefficients.function, (self.wrt, self.order, coefficients.backend))

    def __repr__(self) -> str:
        function = qualified_name(self._coefficients.function)
        return f"<codelist.taylor to order {self.order} of {function} in {', '.join(self.wrt)}>"

    def __call__(self, /, *args: Any, **keywords: Any) -> Polynomial:
        terms = self._coefficients(self.order, *args, **keywords).tolist()
        bound = bind_call(self._coefficients.function, self.__signature__, args, keywords)
        point = [float(bound.arguments[self.wrt[0]])]
        return Polynomial(point, self.order, Truncated(None, terms, self.order))


def taylor(
    f: Callable[..., Any], order: int, wrt: Wrt = None, *, backend: str = "python"
) -> Callable[..., Any]:
    """Returns a function `(...) -> p`, where `p[k]` or `p[i, j]` is a coefficient and `p(*point)` a value."""
    is_compiled = backend_named(backend).compiles_series
    try:
        order = checked_order(order)
    except ValueError as error:
        raise refusal(Problem(str(error), "call it as taylor(f, order)")) from None
    return CompiledExpansion(f, wrt, order, backend) if is_compiled else Expansion(f, wrt, order)


def tower(f: Callable[..., Any], wrt: Wrt = None) -> Callable[..., Any]:
    """Returns a function `(...) -> t`, where `t[k]` is the k-th derivative, computed when first asked for."""
    return Expansion(f, wrt, None)
