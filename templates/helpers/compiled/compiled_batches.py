"""Runs a Numba kernel at many points, on all cores.

It uses plain threads, which let an exception through as Numba's own do not.
"""

# mypy: allow-untyped-decorators

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba.core import types

from codelist.templates.helpers.compiled.compiled import by_type, compiled_own, compiled_total, kernel
from codelist.templates.helpers.matrices.batches import at_point, count_points, room_for, with_point

SECONDS_WORTH_THREADS = 1e-3


def threaded_kernel(function: Any) -> Any:
    return kernel(function, nogil=True)


def over_points_in_threads(
    at_one: Any, at_many: Any, arguments: Any, batched: Any, draws: bool = False
) -> Any:
    """`at_many` takes the results and a range of points, and then the arguments.

    Points that draw random numbers stay in one thread, so that they take their turns at the stream.
    """
    count, first = count_points(arguments, batched), at_point(arguments, batched, 0)
    started = time.perf_counter()
    result = at_one(*first)
    is_short = (time.perf_counter() - started) * count < SECONDS_WORTH_THREADS
    results = with_point(room_for(result, count), 0, result)
    threads = min(numba.config.NUMBA_NUM_THREADS, count - 1)
    if is_short or draws or threads < 2:
        at_many(results, 1, count, *arguments)
        return results
    ends = np.linspace(1, count, 4 * threads + 1).astype(int).tolist()  # Some points may cost more.
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda start, stop: at_many(results, start, stop, *arguments), ends, ends[1:]))
    return results


@by_type
def compiled_point_of(points: Any, position: Any) -> Any:
    def of_each(points: Any, position: Any) -> Any:
        return (compiled_point_of(points[0], position),) + compiled_point_of(points[1:], position)

    if isinstance(points, types.BaseTuple):
        return of_each if len(points) else lambda points, position: ()
    return lambda points, position: points[position]


@by_type
def compiled_store_point(results: Any, position: Any, result: Any) -> Any:
    def number(results: Any, position: Any, result: Any) -> None:
        results[position] = result

    def array(results: Any, position: Any, result: Any) -> None:
        given, row = np.asarray(result), results[position]
        if given.shape != row.shape:
            raise ValueError("the results of a batch must all have the same shape")
        for index in np.ndindex(given.shape):
            row[index] = given[index]

    def each(results: Any, position: Any, result: Any) -> None:
        compiled_store_point(results[0], position, result[0])
        compiled_store_point(results[1:], position, result[1:])

    if isinstance(result, types.BaseTuple):
        return each if len(result) else lambda results, position, result: None
    return array if results.ndim > 1 else number


@by_type
def compiled_directions(given: Any, count: Any) -> Any:
    return lambda given, count: given


@by_type
def compiled_mirrored(shadow: Any, value: Any) -> Any:
    def each(shadow: Any, value: Any) -> Any:
        return (compiled_mirrored(shadow[0], value[0]),) + compiled_mirrored(shadow[1:], value[1:])

    if isinstance(value, types.Array):
        return lambda shadow, value: compiled_own(shadow, value)
    if isinstance(value, types.BaseTuple):
        return each if len(value) else lambda shadow, value: ()
    if isinstance(value, types.List):
        return lambda shadow, value: [compiled_mirrored(part, item) for part, item in zip(shadow, value)]
    number = value if isinstance(value, types.Float | types.Complex) else types.float64
    if isinstance(shadow, types.Array):
        return lambda shadow, value: number(compiled_total(shadow))
    return lambda shadow, value: number(shadow)
