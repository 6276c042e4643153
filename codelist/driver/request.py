"""What a user asks the compiler for."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from codelist.backends import backend_named
from codelist.frontend.declared import Declared
from codelist.frontend.parameters import signature_of


@dataclass(frozen=True)
class Request:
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

    @property
    def traits(self) -> tuple[object, ...]:
        """What the back end assumes of each argument of the call, beyond its kind."""
        return tuple(map(backend_named(self.backend).traits_of, (self.arguments or {}).values()))

    @property
    def signature(self) -> inspect.Signature:
        return signature_of(self.function, self.wrt)
