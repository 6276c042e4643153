"""Keeps the generated functions that one callable of the Python API has loaded."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from codelist.guards.api_call import Conditions
from codelist.jit.loading import load, variant_for
from codelist.jit.pickling import Sources, restore_sources, sources_of
from codelist.request import Request

_MOST_KEPT = 256  # Each may keep objects of the user's alive.


@dataclass(frozen=True)
class Specialised:
    """Pairs a loaded function with the conditions under which it is right."""

    conditions: Conditions
    function: Callable[..., Any]


class Specialisations:
    """Holds the versions of the function `name` of one mode that have been loaded for one target."""

    def __init__(self, mode: str, name: str) -> None:
        self.mode, self.name = mode, name
        self.lock = threading.RLock()
        self._known: deque[Specialised] = deque(maxlen=_MOST_KEPT)
        self._received: Sources = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves the code behind. `functools.wraps` copies this into wrappers, which may be pickled."""
        return Specialisations, (self.mode, self.name)

    def receive_sources(self, function: object, sources: Sources) -> None:
        """Takes the source that came in a pickle.

        An object that holds its own derivative is still empty when that is unpickled, so the source is kept.
        """
        self._received = sources
        restore_sources(function, sources)

    def sources_to_send(self, function: object) -> Sources:
        restore_sources(function, self._received)
        return sources_of(function)

    def for_call(self, request: Request) -> Specialised:
        """Returns a version that is right for the call, and loads or generates one if none is known."""
        with self.lock:
            for known in self._known:
                if known.conditions.hold_for(request):
                    return known
            restore_sources(request.function, self._received)
            variant = variant_for(request, self.mode, self.name)
            conditions = Conditions.of(request, variant.observations, variant.supplied.values())
            module = load(variant, request.function, request.arguments or {})
            self._known.append(Specialised(conditions, getattr(module, self.name)))
            return self._known[-1]
