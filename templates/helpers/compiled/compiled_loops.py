"""Evaluates a whole array expression in one loop, with NumPy's broadcasting and no temporary arrays.

Each takes a function of single elements, a tuple of operands, and further shapes to broadcast against. They
are written in LLVM's terms because Numba vectorises no loop over a slice, not knowing its strides.
"""

# mypy: allow-untyped-decorators

import contextlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, errors, types
from numba.extending import intrinsic


class FusedLoop:
    """Writes the code for one call of the functions below."""

    def __init__(self, context: Any, builder: Any, kinds: Any, values: Any) -> None:
        """`kinds` and `values` are those of the operands and the shapes."""
        self.context, self.builder, self.whole = context, builder, cgutils.intp_t
        operands, shapes = (cgutils.unpack_tuple(builder, each) for each in values)
        self.operands = list(zip(kinds[0], operands))
        self.places = {
            position: self.place(*each)
            for position, each in enumerate(self.operands)
            if isinstance(each[0], types.Array)
        }
        lengths = [cgutils.unpack_tuple(builder, each) for each in shapes]
        self.shape = self.joint([*lengths, *(shape for _, _, shape, _ in self.places.values())])

    @staticmethod
    def rank(operands: Any, shapes: Any) -> int:
        return max([0, *(getattr(each, "ndim", 0) for each in operands), *map(len, shapes)])

    @staticmethod
    def compiled(function: Any, operands: Any) -> Any:
        if not all(isinstance(each, types.Array | types.Number | types.Boolean) for each in operands):
            raise errors.TypingError("array arithmetic needs numbers and arrays")
        elements = tuple(types.unliteral(getattr(each, "dtype", each)) for each in operands)
        options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        function.dispatcher.targetoptions.update(options, error_model="numpy")
        function.dispatcher.compile(elements)
        return function.dispatcher.overloads[elements]

    def place(self, kind: Any, value: Any) -> Any:
        array = self.context.make_array(kind)(self.context, self.builder, value)
        shape, strides = (cgutils.unpack_tuple(self.builder, each) for each in (array.shape, array.strides))
        return kind, array.data, shape, strides

    def differs(self, first: Any, second: Any) -> Any:
        return self.builder.icmp_signed("!=", first, second)

    def refuse_if(self, is_wrong: Any) -> None:
        with cgutils.if_unlikely(self.builder, is_wrong):
            message = "operands could not be broadcast together"
            self.context.call_conv.return_user_exc(self.builder, ValueError, (message,))

    def joint(self, shapes: Any) -> Any:
        builder, one, is_wrong = self.builder, self.whole(1), cgutils.false_bit
        joint = [one] * max(map(len, shapes), default=0)
        for shape in shapes:
            for axis in range(-len(shape), 0):
                counts = self.differs(shape[axis], one)
                clashes = builder.and_(self.differs(joint[axis], one), self.differs(joint[axis], shape[axis]))
                is_wrong = builder.or_(is_wrong, builder.and_(counts, clashes))
                joint[axis] = builder.select(counts, shape[axis], joint[axis])
        self.refuse_if(is_wrong)
        return joint

    def size_of(self, kind: Any) -> Any:
        return self.whole(self.context.get_abi_sizeof(self.context.get_data_type(kind.dtype)))

    def span(self, place: Any) -> Any:
        """The first address of an array, and the one after its last."""
        builder, (kind, data, shape, strides) = self.builder, place
        low = builder.ptrtoint(data, self.whole)
        high = builder.add(low, self.size_of(kind))
        for length, stride in zip(shape, strides):
            reach = builder.mul(builder.sub(length, self.whole(1)), stride)
            goes_down = builder.icmp_signed("<", reach, self.whole(0))
            low = builder.select(goes_down, builder.add(low, reach), low)
            high = builder.select(goes_down, high, builder.add(high, reach))
        return low, high

    def overlap(self, first: Any, second: Any) -> Any:
        builder, (low, high), (start, end) = self.builder, self.span(first), self.span(second)
        return builder.and_(builder.icmp_unsigned("<", start, high), builder.icmp_unsigned("<", low, end))

    def set_apart(self, target: Any) -> Any:
        """Reads from a copy whatever may overlap the target. Returns the copies, to be released."""
        builder, copies = self.builder, []
        for position, place in self.places.items():
            (kind, value), overlaps = self.operands[position], self.overlap(place, target)
            own = kind.copy(layout="C", readonly=False)
            copy = cgutils.alloca_once_value(builder, self.context.get_constant_null(own))
            with cgutils.if_unlikely(builder, overlaps):
                made = self.context.compile_internal(builder, lambda array: array.copy(), own(kind), [value])
                builder.store(made, copy)
            copies.append((own, builder.load(copy)))
            self.places[position] = self.place(kind, builder.select(overlaps, copies[-1][1], value))
        return copies

    @contextlib.contextmanager
    def counting(self, count: Any, width: int) -> Any:
        """A loop that LLVM does not unroll, which is slow to compile. Width 0 leaves the choice to it."""
        module = self.builder.module
        with cgutils.for_range(self.builder, count) as loop:
            yield loop.index
            last = self.builder.basic_block
        settings = {"unroll.count": 1, "interleave.count": 1, "vectorize.width": width}
        hints = [
            module.add_metadata([f"llvm.loop.{name}", cgutils.int32_t(value)])
            for name, value in settings.items()
            if value
        ]
        label = ir.MDValue(module, [], str(len(module.metadata)))
        label.operands = (label, *hints)
        last.terminator.set_metadata("llvm.loop", label)

    def run(self, element: Any, store: Any, target: Any = None) -> None:
        """Calls `store` with the address in the target, and a function from leading arguments to a result."""
        builder, places = self.builder, {**self.places, **({-1: target} if target else {})}
        steps = {}
        for key, (_, _, shape, strides) in places.items():
            own = [
                builder.select(self.differs(length, self.whole(1)), stride, self.whole(0))
                for length, stride in zip(shape, strides)
            ]
            steps[key] = [self.whole(0)] * (len(self.shape) - len(shape)) + own

        def moved(pointer: Any, count: Any, step: Any) -> Any:
            start = builder.bitcast(pointer, cgutils.voidptr_t)
            return builder.bitcast(builder.gep(start, [builder.mul(count, step)]), pointer.type)

        def visit(pointers: Any) -> None:
            items = [
                self.context.unpack_value(builder, kind.dtype, pointers[key], 1) if key in pointers else value
                for key, (kind, value) in enumerate(self.operands)
            ]
            self.context.add_linking_libs([element.library])
            call = self.context.call_internal
            store(
                pointers.get(-1),
                lambda *first: call(builder, element.fndesc, element.signature, [*first, *items]),
            )

        rows = {key: data for key, (_, data, _, _) in places.items()}
        if not self.shape:
            return visit(rows)
        with contextlib.ExitStack() as outer:
            for axis, length in enumerate(self.shape[:-1]):
                index = outer.enter_context(self.counting(length, 1))
                rows = {key: moved(row, index, steps[key][axis]) for key, row in rows.items()}
            has_gaps = cgutils.false_bit
            for key, (kind, *_) in places.items():
                has_gaps = builder.or_(has_gaps, self.differs(steps[key][-1], self.size_of(kind)))
            with builder.if_else(has_gaps) as (strided, adjacent):
                with strided, self.counting(self.shape[-1], 1) as index:
                    visit({key: moved(row, index, steps[key][-1]) for key, row in rows.items()})
                with adjacent, self.counting(self.shape[-1], 0) as index:
                    visit({key: builder.gep(row, [index]) for key, row in rows.items()})


@intrinsic
def compiled_joint_shape(typing: Any, operands: Any, shapes: Any) -> Any:
    result = types.BaseTuple.from_types([types.intp] * FusedLoop.rank(operands, shapes))

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_tuple(builder, result, FusedLoop(context, builder, signature.args, args).shape)

    return result(operands, shapes), write


@intrinsic
def compiled_mapped(typing: Any, function: Any, operands: Any, shapes: Any) -> Any:
    """A new array of the function's results, or the one result if there are no axes."""
    element, rank = FusedLoop.compiled(function, operands), FusedLoop.rank(operands, shapes)
    dtype = types.unliteral(element.signature.return_type)
    result = types.Array(dtype, rank, "C") if rank else dtype

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loop = FusedLoop(context, builder, signature.args[1:], args[1:])
        if not rank:
            found: list[Any] = []
            loop.run(element, lambda _, call: found.append(call()))
            return found[0]
        lengths = types.UniTuple(types.intp, rank)
        shape = context.make_tuple(builder, lengths, loop.shape)
        array = context.compile_internal(
            builder, lambda shape: np.empty(shape, dtype), result(lengths), [shape]
        )
        target = loop.place(result, array)
        loop.run(element, lambda address, call: context.pack_value(builder, dtype, call(), address), target)
        return array

    return result(function, operands, shapes), write


@intrinsic
def compiled_summed(typing: Any, function: Any, operands: Any, shapes: Any) -> Any:
    """The sum of the function's results, kept in double precision until the end."""
    element = FusedLoop.compiled(function, operands)
    dtype = element.signature.return_type
    wide = typing.unify_types(dtype, types.float64)
    result = dtype if isinstance(dtype, types.Float | types.Complex) else wide

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = cgutils.alloca_once_value(builder, context.get_constant_null(wide))

        def add(_: Any, call: Any) -> None:
            terms = [builder.load(total), context.cast(builder, call(), dtype, wide)]
            builder.store(
                context.compile_internal(builder, lambda a, b: a + b, wide(wide, wide), terms), total
            )

        FusedLoop(context, builder, signature.args[1:], args[1:]).run(element, add)
        return context.cast(builder, builder.load(total), wide, result)

    return result(function, operands, shapes), write


def folding_into(function: Any, target: Any, operands: Any, shapes: Any, may_reduce: bool) -> Any:
    element = FusedLoop.compiled(function, [target, *operands])
    dtype = element.signature.return_type
    if not target.mutable or np.result_type(str(dtype), 1.0).kind != np.dtype(str(target.dtype)).kind != "c":
        raise errors.TypingError(f"a result of type {dtype} cannot be stored in {target}")

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loop = FusedLoop(context, builder, signature.args[2:], args[2:])
        place = loop.place(target, args[1])
        loop.shape = loop.joint([loop.shape, place[2]])
        if not may_reduce:
            padded = [cgutils.intp_t(1)] * (len(loop.shape) - target.ndim) + place[2]
            for own, joint in zip(padded, loop.shape):
                loop.refuse_if(loop.differs(own, joint))

        def store(address: Any, call: Any) -> None:
            new = call(context.unpack_value(builder, target.dtype, address, 1))
            context.pack_value(
                builder, target.dtype, context.cast(builder, new, dtype, target.dtype), address, 1
            )

        copies = loop.set_apart(place)
        loop.run(element, store, place)
        for kind, copy in copies:
            context.nrt.decref(builder, kind, copy)
        return context.get_dummy_value()

    return types.none(function, target, operands, shapes), write


@intrinsic
def compiled_update(typing: Any, function: Any, target: Any, operands: Any, shapes: Any) -> Any:
    """Replaces each element of the target by the function of itself and the operands."""
    return folding_into(function, target, operands, shapes, False)


@intrinsic
def compiled_fold(typing: Any, function: Any, target: Any, operands: Any, shapes: Any) -> Any:
    """As `compiled_update`, and again and again along axes that the target lacks, or has at length one."""
    return folding_into(function, target, operands, shapes, True)


@intrinsic
def compiled_overlap(typing: Any, arrays: Any) -> Any:
    """As `np.may_share_memory`, of a pair."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loop = FusedLoop(context, builder, [(), ()], [context.make_tuple(builder, types.Tuple(()), [])] * 2)
        return loop.overlap(*map(loop.place, arrays, cgutils.unpack_tuple(builder, args[0])))

    return types.boolean(arrays), write
