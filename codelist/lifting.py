"""Runs a function on other numbers than floats."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from codelist.analysis.core.observations import qualified_name
from codelist.frontend.source.signatures import signature_of
from codelist.guards.defaults import bind_call
from codelist.jit.holdings import Recipe
from codelist.jit.identity import Identified
from codelist.jit.pickling import Sources
from codelist.jit.specialised import Specialisations
from codelist.request import Request
from codelist.templates.helpers.lifted.lifted import bare, has_objects, is_complex_number, is_foreign
from codelist.templates.helpers.lifted.lifted_structures import map_numbers, narrowest, numbers_in


def _needs_lifting(part: Any) -> bool:
    return is_foreign(part) or bool(np.iscomplexobj(part))


def _stand_in(part: Any) -> Any:
    """Returns a float or a complex in place of another kind of number, since analysis needs only its kind."""
    if not is_foreign(part) and not has_objects(part):
        return part
    values = map(bare, part.flat if has_objects(part) else [part])
    number = 1j if any(map(is_complex_number, values)) else 1.0
    return np.broadcast_to(number, part.shape) if has_objects(part) else number


class Lifted(Identified):
    """Calls a lifted function, specialised on which arguments hold other numbers, and on the kinds of all.

    Stored pickles name this class, so its place and its parameters must stay.
    """

    def __init__(self, function: Callable[..., Any], entry: str = "lifted", mode: str = "lifted") -> None:
        self.function, self.entry, self.__signature__ = function, entry, signature_of(function)
        self.mode = mode
        functools.update_wrapper(self, function, updated=())
        self._known = Specialisations(mode, entry)

    @property
    def recipe(self) -> Recipe:
        return Recipe("lift", self.function, (self.entry, self.mode))

    def __reduce__(self) -> tuple[Any, ...]:
        return Lifted, (self.function, self.entry, self.mode), self._known.sources_to_send(self.function)

    def __setstate__(self, sources: Sources) -> None:
        self._known.receive_sources(self.function, sources)

    def __repr__(self) -> str:
        return f"<codelist.lift of {qualified_name(self.function)}>"

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        bound = bind_call(self.function, self.__signature__, args, keywords)
        result = self.specialised(bound)(*bound.args, **bound.kwargs)
        return map_numbers(result, lambda part: narrowest(part) if has_objects(part) else part)

    def specialised(self, bound: inspect.BoundArguments) -> Callable[..., Any]:
        """Returns the generated function for these arguments, which makes no checks of its own."""
        given = bound.arguments
        wrt = tuple(name for name, value in given.items() if any(map(_needs_lifting, numbers_in(value))))
        if not wrt:
            return self.function
        arguments = {name: map_numbers(value, _stand_in) for name, value in given.items()}
        request = Request(self.function, wrt, label=qualified_name(self.function), arguments=arguments)
        return self._known.for_call(request).function


def lift(f: Callable[..., Any]) -> Callable[..., Any]:
    """Returns `f`, with its `math` and NumPy calls working in the arithmetic of the numbers it is given."""
    return Lifted(f)
