"""Calls a module's C kernels with seeds, lanes and batches, in the forms that the Python sweeps use."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import Refusal
from codelist.templates.helpers.matrices.batches import as_rows, point_of
from codelist.templates.helpers.native.native import Kernels

KERNELS = Kernels(globals(), globals().get("__c_digest__", ""))


def seeds_in(seed: Any, structure: Any) -> list[Any]:
    """Lists the parts of a seed for a tuple. A None among them makes the kernel decline."""
    if not isinstance(structure, tuple):
        return [] if structure is None else [seed]
    if not isinstance(seed, tuple | list) or len(seed) != len(structure):
        return [None]
    return [leaf for part, inner in zip(seed, structure) for leaf in seeds_in(part, inner)]


def gradient_in_lists(outcome: Any, *arguments: Any) -> Any:
    """Turns the arrays that a kernel gave for differentiated lists and tuples into lists and tuples."""
    if outcome is None:
        return None
    value, gradient = outcome
    parts = [
        type(argument)(part.tolist()) if isinstance(argument, list | tuple) else part
        for part, argument in zip(gradient if len(arguments) > 1 else [gradient], arguments)
    ]
    return value, tuple(parts) if len(arguments) > 1 else parts[0]


def unless_costly_to_pass(values: Any) -> Any:
    """Gives None, which makes a kernel decline, for a large array or list that it would have to copy.

    It is for kernels that run many times, and read only a part of the values each time.
    """
    if isinstance(values, np.ndarray):
        is_read_in_place = values.flags.c_contiguous and values.dtype.char in "dDlq"
        return values if is_read_in_place or values.size <= 5000 else None
    return None if isinstance(values, list | tuple) and len(values) > 1000 else values


def over_batch(kernels: Any, name: str, stacked: tuple[Any, ...], others: tuple[Any, ...]) -> Any:
    return kernels.over(name, range(len(stacked)), *stacked, *others)


def lanes_first(rows: Any, models: Any) -> list[Any]:
    """Splits a matrix with a row for each number in the models into one array for each, led by the lanes."""
    ends = np.cumsum([np.size(model) for model in models])
    parts = np.split(rows, ends[:-1])
    return [part.T.reshape(rows.shape[1], *np.shape(model)) for part, model in zip(parts, models)]


def forward_lanes(kernels: Any, name: str, lanes: Any, direction: Any, count: int, inputs: Any) -> Any:
    """Stands in for a forward sweep with lanes. The first `count` inputs are the differentiated ones."""
    pairs = zip(direction if count > 1 else [direction], inputs)
    directions = [lanes_first(rows_for(np.size(model)), [model])[0] for rows_for, model in pairs]
    stacked = kernels.over(name, range(count), *directions, *inputs)
    return stacked and (point_of(stacked[0], 0), as_rows(stacked[1]).T)


def reverse_lanes(
    kernels: Any, value: str, adjoint: str, lanes: Any, seed: Any, count: int, inputs: Any
) -> Any:
    """Stands in for a reverse sweep with lanes."""
    result = getattr(kernels, value)(*inputs)
    if result is None:
        return None
    models = numbers_of_result(result)
    seeds = lanes_first(seed(sum(map(np.size, models))), models)
    stacked = kernels.over(adjoint, range(len(seeds)), *seeds, *inputs)
    columns = [as_rows(part).T for part in stacked or ()]
    return stacked and (result, tuple(columns) if count > 1 else columns[0])


def numbers_of_result(result: Any) -> list[Any]:
    if isinstance(result, tuple):
        return [leaf for part in result for leaf in numbers_of_result(part)]
    return [] if result is None else [result]


def through_region(kernels: Any, name: str, given: Any, models: Any, inputs: Any, lanes: Any = None) -> Any:
    """Applies a region's tangent or adjoint kernel. `given` has a derivative, or None, for each model."""
    width = () if lanes is None else (lanes.width,)
    derivatives = []
    for derivative, model in zip(given, models):
        if derivative is None:
            derivative = np.zeros(np.shape(model) + width)
        elif type(derivative) is not float:
            derivative = (
                np.asarray(derivative, complex) if np.iscomplexobj(model) else np.asarray(derivative).real
            )
        derivatives.append(np.moveaxis(derivative, -1, 0) if width else derivative)
    if width:
        stacked = kernels.over(name, range(len(derivatives)), *derivatives, *inputs)
        results = stacked and [np.moveaxis(part, 0, -1) for part in stacked]
    else:
        results = getattr(kernels, name)(*derivatives, *inputs)
    if results is None:
        raise Refusal(
            f"the kernel {name} takes only floats for a direction or a seed; use the Python back end"
        )
    return results
