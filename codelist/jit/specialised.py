"""The generated functions that one callable of the Python API has loaded."""

import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from codelist.analysis.core.observations import Observations
from codelist.guards.call_guard import holds, leads_to
from codelist.ir.values import Path
from codelist.jit.loading import load, supplied_object, variant_for
from codelist.request import Request

_MOST_KEPT = 256  # Each may keep objects of the user's alive.


@dataclass(frozen=True)
class Specialised:
    wrt: tuple[str, ...]
    traits: tuple[object, ...]
    observations: Observations
    supplied: dict[Path, object]  # Its module holds these very objects, so others like them will not do.
    function: Callable[..., Any]

    def serves(self, target: object, arguments: Mapping[str, object]) -> bool:
        return holds(self.observations, target, arguments) and leads_to(self.supplied, target, arguments)


class Specialisations:
    def __init__(self, mode: str, name: str) -> None:
        self.mode, self.name = mode, name
        self.lock = threading.RLock()
        self._known: deque[Specialised] = deque(maxlen=_MOST_KEPT)

    def for_call(self, request: Request) -> Specialised:
        target, arguments, traits = request.function, request.arguments or {}, request.traits
        with self.lock:
            for known in self._known:
                if (known.wrt, known.traits) == (request.wrt, traits) and known.serves(target, arguments):
                    return known
            variant = variant_for(request, self.mode, self.name)
            supplied = {path: supplied_object(path, target, arguments) for path in variant.supplied.values()}
            function = getattr(load(variant, target, arguments), self.name)
            self._known.append(Specialised(request.wrt, traits, variant.observations, supplied, function))
            return self._known[-1]
