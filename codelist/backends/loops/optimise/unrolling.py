"""Unrolls short axes, and then splits buffers along them, so that long axes are contiguous and alone.

    for i < n, j < 2:                   for i < n: y_0[i] = x[i, 0] * w[i]
        y[i, j] = x[i, j] * w[i]   ->   for i < n: y_1[i] = x[i, 1] * w[i]

A tiny matrix becomes plain variables.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from codelist.backends.loops.lower.symbolic import is_small
from codelist.backends.loops.nodes import (
    AXES,
    Buffer,
    Indices,
    Node,
    load,
    loads_in,
    renaming,
    rewriter,
    whole,
)
from codelist.backends.loops.statements import Block, Nest, Routine, Store, map_nests, nests_in, walk

_MOST_COPIES = 64


def unroll(body: Block) -> Block:
    return map_nests(body, _unrolled)


def _unrolled(nest: Nest) -> Iterator[Nest]:
    short, copies = list[int](), 1
    for axis, extent in reversed(list(enumerate(nest.extents))):
        if is_small(extent) and 0 < copies * extent.data <= _MOST_COPIES:
            short.insert(0, axis)
            copies *= extent.data
    if not short:
        yield nest
        return
    long = [axis for axis in range(len(nest.extents)) if axis not in short]
    rest = replace(nest, extents=tuple(nest.extents[axis] for axis in long))
    for point in itertools.product(*(range(nest.extents[axis].data) for axis in short)):
        values = {AXES[axis]: whole(position) for axis, position in zip(short, point)}
        yield rest.rewritten(renaming(values | {AXES[old]: new for old, new in zip(long, AXES)}))


def split_buffers(body: Block) -> Block:
    """Split each local buffer along the short axes at which every access has a constant index."""
    accesses: dict[Buffer, list[Indices]] = defaultdict(list)
    for nest in nests_in(body):
        for store in nest.stores:
            accesses[store.buffer].append(store.indices)
        for read in loads_in(nest.roots):
            accesses[read.data].append(read.args)
    whole_ones = {buffer for stmt in walk(body) if isinstance(stmt, Routine) for buffer in stmt.mentions}
    split_axes = {
        buffer: [
            axis
            for axis, length in enumerate(buffer.shape)
            if is_small(length) and all(indices[axis].op == "const" for indices in found)
        ]
        for buffer, found in accesses.items()
        if buffer.role == "local" and buffer not in whole_ones
    }
    pieces: dict[tuple[Buffer, Indices], Buffer] = {}

    def piece_of(buffer: Buffer, indices: Indices) -> tuple[Buffer, Indices]:
        axes = split_axes.get(buffer)
        if not axes:
            return buffer, indices
        key = buffer, tuple(indices[axis] for axis in axes)
        if key not in pieces:
            name = buffer.name and f"{buffer.name}_{''.join(str(abs(index.data)) for index in key[1])}"
            pieces[key] = Buffer(name, buffer.kind, _without(buffer.shape, axes))
        return pieces[key], _without(indices, axes)

    change = rewriter(lambda node: load(*piece_of(node.data, node.args)) if node.op == "load" else node)

    def split(nest: Nest) -> list[Nest]:
        nest = nest.rewritten(change)
        stores = (Store(*piece_of(each.buffer, each.indices), each.value, each.mode) for each in nest.stores)
        return [replace(nest, stores=tuple(stores))]

    return map_nests(body, split) if any(split_axes.values()) else body


def _without(items: tuple[Node, ...], axes: list[int]) -> tuple[Node, ...]:
    return tuple(item for axis, item in enumerate(items) if axis not in axes)
