"""Works out where in memory an element lies, and how that moves along an axis."""

from codelist.backends.loops.nodes import (
    FIRST,
    Buffer,
    Indices,
    Node,
    renaming,
    terms_of,
    weighted_sum,
    whole,
)


def offset_of(buffer: Buffer, indices: Indices) -> Node:
    offset = FIRST
    for length, index in zip(buffer.shape, indices):
        # A reshaped view splits a flat position into indices, which are put together again here.
        is_split = (offset.op, index.op) == ("floor_divide", "remainder") and offset.args == index.args
        offset = offset.args[0] if is_split and offset.args[1] is length else offset * length + index
    return offset


def stride_along(offset: Node, axis: Node) -> Node | None:
    """Find the distance between neighbours along an axis, or None if that varies."""
    if axis not in offset.counters:
        return FIRST
    if offset is axis:
        return whole(1)
    if offset.op == "multiply":
        moving, factor = offset.args if axis in offset.args[0].counters else offset.args[::-1]
        stride = None if axis in factor.counters else stride_along(moving, axis)
        return None if stride is None else stride * factor
    if offset.op != "sum":
        return None
    strides = [(stride_along(atom, axis), weight) for atom, weight in terms_of(offset)[0].items()]
    known = [(stride, weight) for stride, weight in strides if stride is not None]
    return weighted_sum(known) if len(known) == len(strides) else None


def at_start_of(offset: Node, *axes: Node) -> Node:
    return renaming(dict.fromkeys(axes, FIRST))(offset)
