"""Reads and writes the shadows of arrays and containers."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.numbers import as_scalar, unbroadcast
from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import (
    Cell,
    Fields,
    as_shadow,
    attribute_names,
    cells,
    has_shadow,
    total,
    zero_array,
    zeros,
)


def accumulate(shadow: Any, adjoint: Any) -> None:
    if (
        type(shadow) is type(adjoint) is np.ndarray
        and shadow.dtype is adjoint.dtype
        and shadow.flags.writeable
    ):
        shadow += adjoint
    elif isinstance(shadow, Cell):
        shadow.adjoint_value = shadow.adjoint_value + as_scalar(adjoint)
    elif isinstance(shadow, np.ndarray):
        add_into(shadow, ..., adjoint)
    elif isinstance(shadow, list | tuple):
        for part, share in zip(shadow, adjoint, strict=True):
            accumulate(part, share)
    elif shadow is not None:
        refuse("a differentiated object", "it is taken for a number or an array; use its fields instead")


def add_into(shadow: Any, index: Any, adjoint: Any) -> None:
    """`shadow[index] += adjoint` for an array, even with an index that repeats or a read-only view."""
    adjoint = adjoint if shadow.dtype.kind == "c" else np.asarray(adjoint).real
    if not shadow.flags.writeable and is_basic(index):
        parts = index if isinstance(index, tuple) else (index,)
        accumulate_read_only(shadow[parts if ... in parts else (*parts, ...)], adjoint)
    elif not shadow.flags.writeable:
        scattered = np.zeros(shadow.shape, shadow.dtype)
        np.add.at(scattered, index, adjoint)
        accumulate_read_only(shadow, scattered)
    elif index is ...:
        shadow += adjoint
    elif is_basic(index):
        shadow[index] += adjoint
    else:
        np.add.at(shadow, index, adjoint)


def accumulate_read_only(view: Any, adjoint: Any) -> None:
    """Into a diagonal or a broadcast view, where several elements may be one."""
    once = view[(*(slice(None) if stride else slice(1) for stride in view.strides), ...)]
    once.setflags(write=True)
    once += unbroadcast(np.broadcast_to(adjoint, view.shape), once.shape)


def add_structure(shadow: Any, seed: Any) -> None:
    if isinstance(shadow, Fields):
        for name in attribute_names(shadow):
            if has_shadow(seed, name):
                add_structure(getattr(shadow, name), getattr(seed, name))
    elif isinstance(shadow, dict):
        for key in shadow:
            if key in seed:
                add_structure(shadow[key], seed[key])
    elif isinstance(shadow, list | tuple):
        for part, share in zip(shadow, seed):
            add_structure(part, share)
    elif seed is not None:
        accumulate(shadow, seed)


def add_seed(shadow: Any, seed: Any, value: Any) -> None:
    add_structure(shadow, as_shadow(seed, value, "seed"))


def own(tangent: Any, value: Any) -> Any:
    """A tangent in storage of its own, laid out like its value, so that it can be changed in place."""
    if not isinstance(value, np.ndarray):
        return as_scalar(tangent)
    shadow = zero_array(value)
    shadow[...] = tangent
    return shadow


def is_view(part: Any, whole: Any) -> bool:
    return isinstance(part, np.ndarray) and isinstance(whole, np.ndarray) and np.may_share_memory(part, whole)


def keep_view(tangent: Any, source_tangent: Any, value: Any, source: Any, line: str) -> Any:
    """A value that is a view of its source needs the same view of the source's shadow, and a copy a copy."""
    return require_view(tangent, source_tangent, line) if is_view(value, source) else own(tangent, value)


def require_view(part: Any, whole: Any, line: str) -> Any:
    if not is_view(part, whole):
        refuse(line, "this view of an array with an unusual layout is changed in place; copy the array first")
    return part


def keep_shadow_view(shadow: Any, source_shadow: Any, value: Any, source: Any, line: str) -> Any:
    return require_view(shadow, source_shadow, line) if is_view(value, source) else cells(value)


def require_indexable(shadow: Any, line: str) -> None:
    if isinstance(shadow, Fields):
        refuse(line, "indexing this kind of object has no derivative rule; use an array, a list or a dict")


def item_tangent(tangent: Any, index: Any, item: Any, line: str) -> Any:
    if isinstance(tangent, np.ndarray | list | tuple | dict):
        return tangent[index]
    require_indexable(tangent, line)
    return zeros(item) if tangent is None else own(np.asarray(tangent)[index], item)


def store_tangent(tangent: Any, index: Any, item_tangent: Any, line: str) -> None:
    require_indexable(tangent, line)
    tangent[index] = item_tangent


def item_shadow(shadow: Any, index: Any, item: Any, line: str) -> Any:
    """An item of a list has its shadow already, as has a view; what is copied out of an array needs one."""
    if isinstance(shadow, list | tuple | dict):
        return shadow[index]
    require_indexable(shadow, line)
    if isinstance(shadow, np.ndarray) and isinstance(item, np.ndarray) and is_basic(index):
        return shadow[index]
    return cells(item)


def is_basic(index: Any) -> bool:
    """Whether an index selects a view, or one element."""
    if type(index) is int:
        return True
    for part in index if isinstance(index, tuple) else (index,):
        if type(part) is bool or not (
            part is None or part is ... or isinstance(part, int | slice | np.integer)
        ):
            return False
    return True


def without_axes(adjoint: Any, lanes: int) -> Any:
    """A number can be indexed by `None`, which gives it axes of length one."""
    return np.sum(adjoint, tuple(range(np.ndim(adjoint) - lanes)))


def add_at(shadow: Any, index: Any, adjoint: Any, line: str) -> None:
    if isinstance(shadow, np.ndarray):
        add_into(shadow, index, adjoint)
    elif isinstance(shadow, Cell):
        shadow.adjoint_value = shadow.adjoint_value + without_axes(adjoint, np.ndim(shadow.adjoint_value))
    elif shadow is not None:
        require_indexable(shadow, line)
        accumulate(shadow[index], adjoint)


def share_of(shadow: Any, index: Any, added: Any) -> Any:
    """The adjoint of `added` in `add_at`, or in `accumulate` for the index `...`."""
    part = shadow if index is ... or isinstance(shadow, Cell | None) else shadow[index]
    if isinstance(added, list | tuple):
        return [share_of(each, ..., item) for each, item in zip(part, added)]
    return np.array(0.0 if part is None else total(part))[()]


def item_reverse(shadow: Any, index: Any, part: Any) -> None:
    if isinstance(shadow, np.ndarray | Cell) and not is_view(part, shadow):
        add_at(shadow, index, total(part), "")


def take_stored(shadow: Any, index: Any) -> Any:
    """The adjoint of what was stored at an index. The store ended the life of what was there before."""
    taken = np.array(shadow[index])
    if not is_basic(index):  # Of several stores into one element, the last one counts.
        order = np.arange(taken.size).reshape(taken.shape)
        if shadow.dtype.itemsize < 8:
            scratch = np.empty(shadow.shape, int)
        else:
            scratch = shadow
        scratch[index] = order
        taken = np.where(scratch[index] == order, taken, 0)
    shadow[index] = 0
    return taken


def store_shadow(shadow: Any, index: Any, item: Any, line: str) -> None:
    require_indexable(shadow, line)
    if isinstance(shadow, list) and isinstance(index, slice) and isinstance(item, np.ndarray):
        refuse(line, "an array is stored into a slice of a list; convert it with list() first")
    if not isinstance(shadow, np.ndarray):
        shadow[index] = item


def store_reverse(shadow: Any, index: Any, item: Any) -> None:
    if isinstance(shadow, np.ndarray):
        taken = take_stored(shadow, index)
        if item is not None:
            accumulate(item, unbroadcast(taken, np.shape(total(item))))
