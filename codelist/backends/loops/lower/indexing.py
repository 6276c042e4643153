"""Lowers `a[index]`, and stores into it: slices, masks and arrays of indices."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from codelist.backends.loops import SMALL
from codelist.backends.loops.lower.arithmetic import cast, chosen
from codelist.backends.loops.lower.broadcasting import (
    as_array,
    broadcast_shape,
    element,
    fitted,
    index_of,
    known_integer,
    numeric,
    same_shape,
)
from codelist.backends.loops.lower.nest_writer import NestWriter
from codelist.backends.loops.lower.symbolic import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    Array,
    Items,
    Number,
    Shape,
    Value,
    require,
    shape_of,
    size_of,
)
from codelist.backends.loops.nodes import FIRST, Indices, Node, convert, whole


@dataclass(frozen=True)
class Selection:
    """The elements that an index picks out of an array."""

    shape: Shape
    locate: Callable[[Indices], Indices]  # From indices into the selection to those into the array.
    is_view: bool
    is_element: bool = False


def checked_index(writer: NestWriter, index: Node, length: Node) -> Node:
    """Count a negative index from the end, and decline if it is out of range."""
    position = writer.bounds.from_the_end(index, length)
    if position.op != "select" or not writer.bounds.is_nonnegative(index + length):
        writer.guard_at_most(FIRST, position)
    writer.guard_at_most(index, length - 1)
    return position


def span_of(writer: NestWriter, part: slice, length: Node) -> tuple[Node, int, Node]:
    """Find the first index, the step and the count of a slice."""
    step = 1 if part.step is None else known_integer(part.step)
    require(0 < abs(step) < 2**31, "a slice with this step")
    bounds = writer.bounds
    lowest, highest = (FIRST, length) if step > 0 else (whole(-1), length - 1)
    start, stop = (lowest, highest) if step > 0 else (highest, lowest)
    if part.start is not None:
        start = _end(writer, index_of(writer, part.start), length, lowest, highest)
    if part.stop is not None:
        stop = _end(writer, index_of(writer, part.stop), length, lowest, highest)
    distance = stop - start if step > 0 else start - stop
    if _is_trimmed(distance, length):
        writer.guard_at_most(FIRST, distance)
    return start, step, (bounds.larger(distance, FIRST) + (abs(step) - 1)) // abs(step)


def _is_trimmed(number: Node, length: Node) -> bool:
    """Tell whether a number is an unknown length less a few, which is then taken not to be negative."""
    cut = length - number
    return length.op != "const" and not length.buffers and not length.counters and _is_few(cut)


def _is_few(number: Node) -> bool:
    return number.op == "const" and bool(abs(number.data) <= SMALL)


def _end(writer: NestWriter, given: Node, length: Node, lowest: Node, highest: Node) -> Node:
    """Place one end of a slice, which Python moves to the nearest end of the axis if it lies outside."""
    bounds = writer.bounds
    end = bounds.from_the_end(given, length)
    if _is_few(given) and _is_trimmed(length, length):
        # An array that is too short for `[1:-1]` is left to Python, so that lengths stay simple sums.
        writer.guard_at_most(lowest, end)
        writer.guard_at_most(end, highest)
        return end
    return bounds.smaller(bounds.larger(end, lowest), highest)


def positions_where(writer: NestWriter, mask: Array) -> list[Array]:
    """Lower `np.nonzero`: for each axis, the indices of the elements that are true."""
    key = (mask, writer.aliases.last_write.get(mask.buffer))
    if key in writer.scope.remembered:
        return list(writer.scope.remembered[key])
    most = size_of(mask.shape)
    lists = [writer.new_array((most + 1,), INT) for _ in mask.shape]
    found = writer.new_array((), INT)
    writer.store(found, (), Number(FIRST, INT))

    def visit(at: Indices) -> None:
        # Each position is stored, and kept only if it counts, which is quicker than a branch on the data.
        with writer.nest(()):
            count = found.at(()).node
            for indices, index in zip(lists, at):
                writer.store(indices, (count,), Number(index, INT))
            writer.store(found, (), Number(count + convert(mask.at(at).node, "whole"), INT))

    writer.in_order(mask.shape, visit)
    count = writer.snapshot(found).node
    writer.bounds.confine(count, FIRST, most)
    result = writer.scope.remembered[key] = [each.view((count,), lambda at: at) for each in lists]
    return result


def checked_indices(writer: NestWriter, indices: Array, length: Node) -> Array:
    """Apply `checked_index` to each element."""
    require(indices.dtype.kind in "iu", "an index array that does not hold integers")

    def position(at: Indices) -> Number:
        return Number(checked_index(writer, convert(indices.at(at).node, "whole"), length), INT)

    return writer.tabulate(indices.shape, position)


def _expanded(writer: NestWriter, array: Array, index: Value) -> list[Value]:
    """List one part for each axis of the array, with None for new axes. Arrays of indices are checked."""
    given = list(index) if isinstance(index, tuple) else [index]
    given = [as_array(writer, part) if isinstance(part, Items | tuple) else part for part in given]

    def axes_taken(part: Value) -> int:
        if isinstance(part, Array) and part.dtype == BOOL:
            require(part.rank, "a truth value as an index")
            return part.rank
        return int(part is not None and part is not ...)

    spare, ellipses = array.rank - sum(map(axes_taken, given)), sum(part is ... for part in given)
    require(spare >= 0 and ellipses <= 1, "too many indices")
    parts: list[Value] = []
    axis = 0
    for part in given if ellipses else [*given, ...]:
        if part is ...:
            parts += [..., *[slice(None)] * spare]  # The mark itself keeps arrays of indices apart.
        elif isinstance(part, Array) and part.dtype == BOOL:
            same_shape(writer, [part.shape, array.shape[axis : axis + part.rank]])
            parts += positions_where(writer, part)
        elif isinstance(part, Array):
            parts.append(checked_indices(writer, part, array.shape[axis]))
        elif part is None or isinstance(part, slice):
            parts.append(part)
        else:
            parts.append(checked_index(writer, index_of(writer, part), array.shape[axis]))
        axis += spare if part is ... else axes_taken(part)
    return parts


def selection_of(writer: NestWriter, array: Array, index: Value) -> Selection:
    """Find what an index picks out, and decline wherever NumPy would raise IndexError."""
    parts = _expanded(writer, array, index)
    arrays = [part for part in parts if isinstance(part, Array)]
    picked = broadcast_shape(writer, [each.shape for each in arrays]) if arrays else ()
    picking = [k for k, part in enumerate(parts) if isinstance(part, Array | Node)]
    # NumPy puts the axes of the index arrays where those stand, or first if they do not stand together.
    are_together = bool(arrays) and picking[-1] - picking[0] == len(picking) - 1
    before = parts[: picking[0]] if are_together else []
    start = sum(part is not ... for part in before)
    lengths: list[Node] = []
    spans: dict[int, tuple[int, Node, int]] = {}
    for k, part in enumerate(parts):
        if isinstance(part, slice):
            axis = sum(each is not None and each is not ... for each in parts[:k])
            first, step, count = span_of(writer, part, array.shape[axis])
            spans[k] = len(lengths), first, step
            lengths.append(count)
        elif part is None:
            lengths.append(whole(1))

    def locate(at: Indices) -> Indices:
        within, others = at[start : start + len(picked)], at[:start] + at[start + len(picked) :]
        indices = []
        for k, part in enumerate(parts):
            if k in spans:
                position, first, step = spans[k]
                indices.append(first + others[position] * step)
            elif isinstance(part, Array | Node):
                indices.append(part if isinstance(part, Node) else element(part, within).node)
        return tuple(indices)

    shape = (*lengths[:start], *picked, *lengths[start:])
    has_ellipsis = any(part is ... for part in (index if isinstance(index, tuple) else (index,)))
    return Selection(shape, locate, not arrays, not shape and not has_ellipsis)


def load_item(writer: NestWriter, array: Array, index: Value) -> Value:
    """Lower `array[index]`, which is a number, a view or a copy."""
    if index is ...:
        return array
    selection = selection_of(writer, array, index)
    if selection.is_element:
        return writer.snapshot(array, selection.locate(()))
    if selection.is_view:
        keeps_order = array.is_row_major and isinstance(index, Number)
        return array.view(selection.shape, selection.locate, is_row_major=keeps_order)
    gathered = writer.tabulate(selection.shape, lambda at: array.at(selection.locate(at)))
    return replace(gathered, is_row_major=False)


def _storable(writer: NestWriter, array: Array, value: Value) -> Number | Array:
    """Take a value that is about to be stored, and copy it if the store could overwrite it."""
    writer.note_write(array)
    source = numeric(writer, value)
    loses_digits = array.dtype.kind in "iub" and source.dtype.kind in "fc"
    require(not loses_digits, "a float stored among integers")
    is_too_deep = not isinstance(value, Array) and len(shape_of(source)) > array.rank
    require(not is_too_deep, "a list that is nested too deeply")
    return writer.copy(source) if isinstance(source, Array) and source.buffer is array.buffer else source


def assign(writer: NestWriter, array: Array, value: Value) -> None:
    """Lower `array[...] = value`."""
    source = fitted(writer, _storable(writer, array, value), array.shape)
    with writer.nest(array.shape) as at:
        writer.store(array, at, cast(writer, element(source, at), array.dtype))


def store_item(writer: NestWriter, array: Array, index: Value, value: Value) -> None:
    """Lower `array[index] = value`."""
    if isinstance(index, Array) and index.dtype == BOOL and index.rank and isinstance(value, Number):
        return _fill_masked(writer, array, index, value)
    selection = selection_of(writer, array, index)
    if selection.is_view:
        require(not selection.is_element or not getattr(value, "rank", 0), "an array stored in an element")
        target = array if index is ... else array.view(selection.shape, selection.locate)
        return assign(writer, target, value)
    source = _scattered(writer, array, selection, value)

    def store(at: Indices) -> None:
        with writer.nest(()):
            writer.store(array, selection.locate(at), cast(writer, element(source, at), array.dtype))

    writer.in_order(selection.shape, store)  # An index may repeat, and then the last store wins.


def _scattered(writer: NestWriter, array: Array, selection: Selection, value: Value) -> Number | Array:
    """Take a value for the selected elements. NumPy does not always forgive surplus axes here."""
    source = _storable(writer, array, numeric(writer, value))
    require(len(shape_of(source)) <= len(selection.shape), "a value with more axes than its place")
    return fitted(writer, source, selection.shape)


def _fill_masked(writer: NestWriter, array: Array, mask: Array, value: Number) -> None:
    require(mask.rank <= array.rank, "too many indices")
    _storable(writer, array, value)
    same_shape(writer, [mask.shape, array.shape[: mask.rank]])
    mask = writer.copy(mask) if mask.buffer is array.buffer else mask
    with writer.nest(array.shape) as at:
        is_set = mask.at(at[: mask.rank]).node
        writer.store(array, at, chosen(writer, is_set, value, array.at(at), array.dtype))


def add_at(writer: NestWriter, array: Array, index: Value, value: Value, sign: int = 1) -> None:
    """Add to the selected elements, as often as each is selected."""
    require(array.dtype in (FLOAT, COMPLEX), "np.add.at on this dtype")
    selection = selection_of(writer, array, index)
    source = _scattered(writer, array, selection, value)
    with writer.nest(selection.shape) as at:
        term = cast(writer, element(source, at), array.dtype)
        writer.store(array, selection.locate(at), term.with_parts(lambda x: x if sign > 0 else -x), "add")
