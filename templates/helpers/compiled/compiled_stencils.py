"""Reads and writes elements without checks, in loops whose indices `compiled_has_items` has passed.

They are intrinsics because LLVM moves lines across an inlined call, and then cannot vectorise the loop.
"""

# mypy: allow-untyped-decorators

import operator
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import load_item, store_item

from codelist.templates.helpers.compiled.compiled import by_type
from codelist.templates.helpers.compiled.compiled_loops import compiled_overlap


def picks_element(array: Any, index: Any) -> bool:
    parts = index if isinstance(index, types.BaseTuple) else [index]
    is_whole = all(isinstance(part, types.Integer) for part in parts)
    return isinstance(array, types.Array) and array.ndim == len(parts) and is_whole


def element_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (kind, index), array = (
        signature.args[:2],
        context.make_array(signature.args[0])(context, builder, args[0]),
    )
    is_tuple = isinstance(index, types.BaseTuple)
    given = zip(cgutils.unpack_tuple(builder, args[1]), index) if is_tuple else [(args[1], index)]
    parts = [context.cast(builder, part, own, types.intp) for part, own in given]
    return cgutils.get_item_pointer(context, builder, kind, array, parts)


def never_reached(context: Any, builder: Any) -> None:
    with builder.if_then(cgutils.true_bit):
        context.call_conv.return_user_exc(builder, TypeError, ("this is not an element of an array",))


@by_type
def compiled_has_items(array: Any, first: Any, last: Any) -> Any:
    """False for lists, rows and the like, so that they take the loop as written."""

    def within_shape(array: Any, first: Any, last: Any) -> bool:
        for axis in range(array.ndim):
            if first[axis] < 0 or last[axis] >= array.shape[axis]:
                return False
        return True

    if not picks_element(array, first) or not picks_element(array, last):
        return lambda array, first, last: False
    if isinstance(first, types.Integer):
        return lambda array, first, last: 0 <= first and last < len(array)
    if isinstance(first, types.UniTuple) and isinstance(last, types.UniTuple):
        return within_shape
    return lambda array, first, last: False


@intrinsic
def compiled_item(typing: Any, array: Any, index: Any) -> Any:
    item = typing.resolve_function_type(operator.getitem, (array, index), {})

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not picks_element(array, index):
            never_reached(context, builder)
            return context.get_constant_null(signature.return_type)
        return load_item(context, builder, array, element_address(context, builder, signature, args))

    return item and (item.return_type(array, index), write)


@intrinsic
def compiled_set_item(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if picks_element(array, index):
            number = context.cast(builder, args[2], value, array.dtype)
            store_item(context, builder, array, number, element_address(context, builder, signature, args))
        else:
            never_reached(context, builder)
        return context.get_dummy_value()

    return types.none(array, index, value), write


@intrinsic
def compiled_add_in_any_order(typing: Any, total: Any, term: Any) -> Any:
    plain = typing.resolve_function_type(operator.add, (total, term), {})

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if all(isinstance(kind, types.Float) for kind in signature.args):
            return builder.fadd(*args, flags=["reassoc"])
        return context.get_function(operator.add, plain)(builder, args)

    return plain and (plain.return_type(*plain.args), write)


@by_type
def compiled_are_apart(first: Any, second: Any) -> Any:
    if isinstance(first, types.Array) and isinstance(second, types.Array):
        return lambda first, second: not compiled_overlap((first, second))
    return lambda first, second: False
