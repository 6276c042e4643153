"""Finds the lowering of a function, a method or an operator.

A lowering takes the writer and then the call's own arguments, so its signature says which calls it covers.
A default is what the function itself has, as a plain Python value, so that an explicit None is not mistaken
for it. Where the function has none, it is `ABSENT`.
"""

import importlib
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import Inexpressible, Value

Lowering = Callable[..., Value]
_Lowering = TypeVar("_Lowering", bound=Lowering)
_FAMILIES = """
    elementwise scalar_functions creation sequences views joining rearranging reductions running calculus
    products linalg triangular searching
""".split()
# A program that has not imported one of these libraries cannot call it, and need not wait for its import.
_OPTIONAL_FAMILIES = {"scipy.special": "scipy_special", "scipy.linalg": "scipy_linalg"}
_by_key: dict[Any, Lowering] = {}
ABSENT: Value = object()


def lowers(*keys: Any) -> Callable[[_Lowering], _Lowering]:
    """Register a lowering for functions, or for names such as "op.add", "ndarray.sum" and "ndarray:T"."""

    def register(lowering: _Lowering) -> _Lowering:
        _by_key.update(dict.fromkeys(keys, lowering))
        return lowering

    return register


@cache
def _load(family: str) -> None:
    importlib.import_module(f"{__package__}.functions.{family}")


def all_lowerings() -> Mapping[Any, Lowering]:
    optional = [family for library, family in _OPTIONAL_FAMILIES.items() if library in sys.modules]
    for family in (*_FAMILIES, *optional):
        _load(family)
    return _by_key


def lowering_of(key: Any) -> Lowering | None:
    try:
        return all_lowerings().get(key)
    except TypeError:  # It cannot be hashed.
        return None


_signature = cache(inspect.signature)


def call(
    writer: NestWriter, key: Any, args: Sequence[Value], keywords: Mapping[str, Value] | None = None
) -> Value:
    """Lower a call of the function with this key."""
    name = key if isinstance(key, str) else getattr(key, "__name__", "this function")
    title = f"the operation {name[3:]}" if name.startswith("op.") else name.replace(":", ".")
    lowering = lowering_of(key)
    if lowering is None:
        raise Inexpressible(title)
    try:
        _signature(lowering).bind(writer, *args, **keywords or {})
    except TypeError:
        raise Inexpressible(f"{title} with these arguments") from None
    return lowering(writer, *args, **keywords or {})
