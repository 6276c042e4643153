"""Lays out the numbers in a nested value as one vector, with a name for each entry."""

import copy
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from codelist.errors import refusal
from codelist.ir.position import Problem
from codelist.templates.helpers.core.shadows import is_array, is_number, stored_attributes
from codelist.verify.differences import Vector

Route = tuple[Any, ...]  # Keys, positions and names of attributes.


@dataclass(frozen=True)
class _Leaf:
    route: Route
    name: str
    value: Any
    span: slice


class Layout:
    """Maps the numbers in some named values, such as the arguments of a call, to the entries of a vector."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values, self.size = values, 0
        self.leaves: list[_Leaf] = []
        for root, value in values.items():
            for route, name, leaf in _leaves(value, (root,), root, ()):
                if np.iscomplexobj(leaf):
                    message = f"{name} is complex, and only real numbers can be checked"
                    raise refusal(Problem(message, "check a function of the real and imaginary parts"))
                self.leaves.append(_Leaf(route, name, leaf, slice(self.size, self.size + np.size(leaf))))
                self.size += np.size(leaf)

    @property
    def precision(self) -> float:
        """Returns the relative rounding error of the coarsest float among the values."""
        dtypes = [np.asarray(leaf.value).dtype for leaf in self.leaves]
        epsilons = [float(np.finfo(dtype).eps) for dtype in dtypes if dtype.kind == "f"]
        return max([sys.float_info.epsilon, *epsilons])

    def vector(self, values: dict[str, Any]) -> Vector:
        """Returns the vector of other values with the same structure. Raises ValueError if theirs differs."""
        parts = [np.zeros(0)]
        for leaf in self.leaves:
            part: Any = values
            for key in leaf.route:
                part = _parts(part).get(key) if not isinstance(part, list | tuple) else _item(part, key)
            if part is None or np.shape(part) != np.shape(leaf.value):
                raise ValueError(f"{leaf.name} is missing or has another shape")
            parts.append(np.ravel(part).astype(float))
        return np.concatenate(parts)

    def filled(self, vector: Vector, *, keep_integers: bool = False) -> dict[str, Any]:
        """Returns new values of the same structure, which hold the vector's numbers.

        With `keep_integers`, an integer that is unchanged stays one.
        """
        leaves = {}
        for leaf in self.leaves:
            new = vector[leaf.span].reshape(np.shape(leaf.value)).copy()
            if keep_integers and _is_whole(leaf.value) and np.array_equal(new, leaf.value):
                leaves[leaf.route] = copy.copy(leaf.value)
            else:
                leaves[leaf.route] = new if is_array(leaf.value) else float(new)
        routes = {route[:length] for route in leaves for length in range(len(route))}
        return {root: _rebuilt(value, (root,), leaves, routes) for root, value in self.values.items()}

    def name(self, entry: int) -> str:
        """Returns an entry's name as the user would write it, such as `p.weights[2]`."""
        leaf = self._leaf(entry)
        if not np.ndim(leaf.value):
            return leaf.name
        index = np.unravel_index(entry - leaf.span.start, np.shape(leaf.value))
        return f"{leaf.name}[{', '.join(map(str, index))}]"

    def may_be_discrete(self, entry: int) -> bool:
        """Says whether an entry is an integer inside a larger value: perhaps a count, index or flag."""
        leaf = self._leaf(entry)
        return len(leaf.route) > 1 and _is_whole(leaf.value)

    def _leaf(self, entry: int) -> _Leaf:
        return next(leaf for leaf in self.leaves if entry < leaf.span.stop)


def _is_whole(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "biu"


def _item(sequence: Any, position: Any) -> Any:
    return sequence[position] if position in range(len(sequence)) else None


def _parts(value: Any) -> dict[Any, Any]:
    if isinstance(value, dict):
        return value
    return dict(enumerate(value)) if isinstance(value, list | tuple) else stored_attributes(value)


def _leaves(value: Any, route: Route, name: str, inside: tuple[int, ...]) -> Iterator[tuple[Route, str, Any]]:
    """Yields each number and array in a value, with its route and its name."""
    if is_array(value) or is_number(value):
        yield route, name, value
    elif id(value) not in inside:
        for key, part in _parts(value).items():
            suffix = f"[{key!r}]" if isinstance(value, dict | list | tuple) else f".{key}"
            yield from _leaves(part, (*route, key), name + suffix, (*inside, id(value)))


def _rebuilt(value: Any, route: Route, leaves: dict[Route, Any], routes: set[Route]) -> Any:
    """Returns a copy of a value with new leaves. `routes` lead to the containers that hold any of them."""
    if route not in routes:
        return leaves.get(route, value)
    parts = {key: _rebuilt(part, (*route, key), leaves, routes) for key, part in _parts(value).items()}
    if isinstance(value, dict):
        return parts
    if isinstance(value, list | tuple):
        return getattr(type(value), "_make", type(value))(parts.values())
    result = copy.copy(value)
    for name, part in parts.items():
        object.__setattr__(result, name, part)
    return result
