"""Finds the lowering of a function, a method or an operator.

A lowering takes the builder and then the call's own arguments, so its signature says which calls it covers.
"""

import importlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from codelist.backends.loops.lower.builder import Builder
from codelist.backends.loops.lower.values import Inexpressible, Value

Lowering = Callable[..., Value]
_Lowering = TypeVar("_Lowering", bound=Lowering)
_FAMILIES = "elementwise creation sequences views joining reductions products matrices searching".split()
_by_key: dict[Any, Lowering] = {}


def lowers(*keys: Any) -> Callable[[_Lowering], _Lowering]:
    """Register a lowering for functions, or for names such as "op.add", "ndarray.sum" and "ndarray:T"."""

    def register(lowering: _Lowering) -> _Lowering:
        _by_key.update(dict.fromkeys(keys, lowering))
        return lowering

    return register


@cache
def all_lowerings() -> Mapping[Any, Lowering]:
    for family in _FAMILIES:
        importlib.import_module(f"{__package__}.{family}")
    return _by_key


def lowering_of(key: Any) -> Lowering | None:
    try:
        return all_lowerings().get(key)
    except TypeError:  # It cannot be hashed.
        return None


_signature = cache(inspect.signature)


def call(
    builder: Builder, key: Any, args: Sequence[Value], keywords: Mapping[str, Value] | None = None
) -> Value:
    title = key if isinstance(key, str) else getattr(key, "__name__", "this function")
    lowering = lowering_of(key)
    if lowering is None:
        raise Inexpressible(title)
    try:
        _signature(lowering).bind(builder, *args, **keywords or {})
    except TypeError:
        raise Inexpressible(f"{title} with these arguments") from None
    return lowering(builder, *args, **keywords or {})
