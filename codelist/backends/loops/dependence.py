"""Tells which places two accesses to a buffer can reach, and so what may be reordered or run at once."""

from collections.abc import Iterable

from codelist.backends.loops.nodes import ALL_AXES, Indices, Node, loads_in, terms_of
from codelist.backends.loops.statements import Nest, Store


def are_apart(first: Indices, second: Indices) -> bool:
    """Tell whether two accesses can never meet, at any two points of a nest."""
    return any(
        one is not other and ALL_AXES.isdisjoint(one.counters) and (one - other).op == "const"
        for one, other in zip(first, second)
    )


def step_along(index: Node, counter: Node) -> int | None:
    """Find by how much an index grows with a counter, or None if that is not a constant."""
    terms, _ = terms_of(index)
    if any(counter in atom.counters and atom is not counter for atom in terms):
        return None
    return terms.get(counter, 0)


def is_one_to_one(indices: Indices, axes: Iterable[Node]) -> bool:
    """Tell whether different points of a nest are certain to reach different places."""
    return all(
        any(index.counters & ALL_AXES == {axis} and step_along(index, axis) for index in indices)
        for axis in axes
    )


def owns_its_place(store: Store, nest_axes: Iterable[Node]) -> bool:
    """Tell whether no other point of the nest reaches the place of this store."""
    return store.mode == "set" or is_one_to_one(store.indices, nest_axes)


def may_follow(earlier: Store, later: Store) -> bool:
    """Tell whether two stores to one buffer, at different indices, can stand in one nest."""
    return earlier.mode == later.mode != "set" or are_apart(earlier.indices, later.indices)


def may_overwrite(read: Indices, store: Store, axes: tuple[Node, ...]) -> bool:
    """Tell whether a nest may both load from a buffer and then store to it in this way."""
    if not axes or are_apart(read, store.indices):
        return True
    return read == store.indices and owns_its_place(store, axes)


def reads_before_it_writes(nest: Nest) -> bool:
    """Tell whether no point of a nest loads what another point stores."""
    return all(
        may_overwrite(read.args, store, nest.axes)
        for read in loads_in(nest.roots, nest.writes & nest.reads)
        for store in nest.stores
        if store.buffer is read.data
    )


def covers(nest: Nest, store: Store) -> bool:
    """Tell whether a store sets the whole of its buffer, one element at each point."""
    if store.mode != "set" or len(store.indices) != len(nest.extents):
        return False
    extent_of = dict(zip(nest.axes, nest.extents))
    are_whole = all(
        extent_of.get(index) is extent for index, extent in zip(store.indices, store.buffer.shape)
    )
    return are_whole and len(set(store.indices)) == len(store.indices)


def is_fill(nest: Nest) -> bool:
    """Tell whether a nest only sets whole arrays to constants."""
    are_constants = all(store.value.op == "const" and covers(nest, store) for store in nest.stores)
    return bool(nest.extents) and are_constants and not nest.guards and not nest.checks
