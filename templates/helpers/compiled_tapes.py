"""A tape of numbers as one block of memory. `layout` is a record of zeros, which gives the types."""

# mypy: allow-untyped-decorators

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable


@register_jitable
def compiled_tape(layout: Any) -> Any:
    return np.empty((16, len(layout)))


@register_jitable
def compiled_longer_tape(tape: Any, used: int, needed: int, repeats: float) -> Any:
    """With room for `needed` more records, and if that is not absurd, for `repeats` times as many."""
    expected = int(min(needed * repeats, 2**25 / tape.shape[1]))
    longer = np.empty((used + max(used, needed, expected), tape.shape[1]))
    old, new = tape.view(np.int64), longer.view(np.int64)
    for row in range(used):
        for column in range(tape.shape[1]):
            new[row, column] = old[row, column]
    return longer


def record_slots(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address and type of each number in one record. The kernel has made sure that there is room."""
    tape, row, layout = signature.args[:3]
    data = context.make_array(tape)(context, builder, args[0]).data
    start = builder.mul(context.cast(builder, args[1], row, types.intp), cgutils.intp_t(len(layout)))
    for column, kind in enumerate(map(types.unliteral, layout)):
        address = builder.gep(data, [builder.add(start, cgutils.intp_t(column))])
        yield builder.bitcast(address, context.get_data_type(kind).as_pointer()), kind


@intrinsic
def compiled_record(typing: Any, tape: Any, row: Any, layout: Any, numbers: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, args[3]), numbers)
        for (address, kind), (number, own) in zip(record_slots(context, builder, signature, args), given):
            context.pack_value(builder, kind, context.cast(builder, number, own, kind), address)
        return context.get_dummy_value()

    return types.none(tape, row, layout, numbers), write


@intrinsic
def compiled_recall(typing: Any, tape: Any, row: Any, layout: Any) -> Any:
    result = types.BaseTuple.from_types([types.unliteral(kind) for kind in layout])

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slots = record_slots(context, builder, signature, args)
        numbers = [context.unpack_value(builder, kind, address) for address, kind in slots]
        return context.make_tuple(builder, result, numbers)

    return result(tape, row, layout), write
