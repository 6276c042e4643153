"""Keeps a tape of numbers in one block of memory. `layout` is a record of zeros, which gives the types."""

# mypy: allow-untyped-decorators

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable

from codelist.templates.helpers.compiled.compiled import by_type


@register_jitable
def compiled_tape(layout: Any) -> Any:
    return np.empty((16, len(layout)))


@register_jitable
def compiled_tape_in_columns(layout: Any) -> Any:
    """For a loop that writes several records at once, with vector instructions."""
    return np.empty((len(layout), 16)).T


@by_type
def blank_tape(like: Any, rows: Any) -> Any:
    if like.layout == "F":
        return lambda like, rows: np.empty((like.shape[1], rows)).T
    return lambda like, rows: np.empty((rows, like.shape[1]))


@register_jitable
def compiled_longer_tape(tape: Any, used: int, needed: int, repeats: float) -> Any:
    """With room for `needed` more records, and if that is not absurd, for `repeats` times as many."""
    expected = int(min(needed * repeats, 2**25 / tape.shape[1]))
    longer = blank_tape(tape, used + max(used, needed, expected))
    old, new = tape.view(np.int64), longer.view(np.int64)
    for row in range(used):
        for column in range(tape.shape[1]):
            new[row, column] = old[row, column]
    return longer


def record_slots(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Each number's address, and its types on the tape and off it. The kernel has made room."""
    tape, row, layout = signature.args[:3]
    array = context.make_array(tape)(context, builder, args[0])
    shape = [cgutils.unpack_tuple(builder, array.shape)[0], cgutils.intp_t(len(layout))]
    position = context.cast(builder, args[1], row, types.intp)
    for column, kind in enumerate(map(types.unliteral, layout)):
        index = [position, cgutils.intp_t(column)]
        address = cgutils.get_item_pointer2(context, builder, array.data, shape, shape, tape.layout, index)
        whole = types.int64 if kind == types.boolean else kind  # So that a column has no gaps.
        yield builder.bitcast(address, context.get_data_type(whole).as_pointer()), whole, kind


@intrinsic
def compiled_record(typing: Any, tape: Any, row: Any, layout: Any, numbers: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, args[3]), numbers)
        for (address, whole, _), (number, own) in zip(record_slots(context, builder, signature, args), given):
            builder.store(context.cast(builder, number, own, whole), address)
        return context.get_dummy_value()

    return types.none(tape, row, layout, numbers), write


@intrinsic
def compiled_recall(typing: Any, tape: Any, row: Any, layout: Any) -> Any:
    result = types.BaseTuple.from_types([types.unliteral(kind) for kind in layout])

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slots = record_slots(context, builder, signature, args)
        numbers = [context.cast(builder, builder.load(address), *kinds) for address, *kinds in slots]
        return context.make_tuple(builder, result, numbers)

    return result(tape, row, layout), write
