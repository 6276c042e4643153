"""States the rules for functions that choose among elements, sort them, or store into chosen ones."""

from typing import Any

from codelist.ir import values as kinds
from codelist.rules.conditions import Arguments, is_one_of, is_only, is_varied
from codelist.rules.model import Rule, composite, constant, linear, step
from codelist.rules.numpy.shapes import by_labels
from codelist.templates.helpers.numpy import selection

_WHERE = "condition, x, y, /"
_BRANCHES = {
    "x": "unbroadcast(np.where(condition, seed, 0), shape(x))",
    "y": "unbroadcast(np.where(condition, 0, seed), shape(y))",
}
_BY_CONDITION: dict[str, Any] = {"jointly": True, "indices": ("condition",)}
_FINITE = {"x": "where_finite(seed, x)"}
_UNSORTED = {"a": "move_by_rank(seed, result, a, axis)"}
_SORTED = {"a": "move_by_rank(seed, a, result, axis)"}


def _has_axes(arguments: Arguments) -> bool:
    """Tells whether an argument has an axis. From scalars alone, `np.where` still makes an array."""
    return any(value.kinds == kinds.ARRAY and value.rank for value in arguments.values())


def _sorting(name: str, parameters: str) -> list[Rule]:
    options: dict[str, Any] = {"tangents": _SORTED, "indices": ("kth",)}
    return [
        *linear(name, parameters, "like", _UNSORTED, when=is_only(kinds.REAL, "axis"), **options),
        *linear(name, parameters, "array", _UNSORTED, **options),
    ]


def _in_place(names: str, body: Any) -> list[Rule]:
    return composite(names, body, when=is_varied)


_CHOOSING: list[Rule] = [
    *linear("numpy.where", _WHERE, "elementwise", _BRANCHES, when=_has_axes, **_BY_CONDITION),
    *linear("numpy.where", _WHERE, "array", _BRANCHES, **_BY_CONDITION),
    *composite("numpy.select", selection.selected, shape="array"),
    *step("helpers.piece_masks", "array", "bool"),
    *composite("numpy.piecewise", selection.by_pieces),
    *composite("numpy.clip", selection.clipped, shape="elementwise"),
    *composite("numpy.clip ndarray.clip", selection.clipped_between, shape="elementwise"),
    *linear(
        "numpy.nan_to_num",
        "x, copy=True, nan=0.0, posinf=None, neginf=None",
        "same",
        _FINITE,
        tangents=_FINITE,
        when=is_one_of("copy", True),
        jumps=("x",),
    ),
    *composite("numpy.nan_to_num", selection.made_finite),
    *linear(
        "numpy.choose ndarray.choose",
        "a, choices, *, mode='raise'",
        "numeric",
        {"choices": "unchoose(seed, a, choices, mode)"},
        jointly=True,
        raw=("choices",),
        indices=("a",),
    ),
    *linear("numpy.compress", "condition, a, axis=None", "array", by_labels("a"), indices=("condition",)),
    *linear("ndarray.compress", "a, condition, axis=None", "array", by_labels("a"), indices=("condition",)),
    *linear("numpy.extract", "condition, arr", "vector", by_labels("arr"), indices=("condition",)),
    *linear(
        "numpy.take ndarray.take",
        "a, indices, axis=None, *, mode='raise'",
        "numeric",
        by_labels("a"),
        indices=("indices",),
    ),
    *linear(
        "numpy.take_along_axis", "arr, indices, axis=-1", "array", by_labels("arr"), indices=("indices",)
    ),
]

_SORTING: list[Rule] = [
    *_sorting("numpy.sort", "a, axis=-1, kind=None, *, stable=None"),
    *_sorting("numpy.partition", "a, kth, axis=-1"),
    *_in_place("ndarray.sort", selection.sort_in_place),
    *_in_place("ndarray.partition", selection.partition_in_place),
    *linear(
        "numpy.unique",
        "ar",
        "vector",
        {"ar": "unique_adjoint(seed, ar, result)"},
        tangents={"ar": "unique_tangent(seed, ar, result)"},
    ),
    *constant("helpers.unique_positions", "indices"),
    *composite("numpy.unique", selection.unique_with_positions, when=is_varied),
]

_STORING: list[Rule] = [
    *constant(
        "helpers.flat_positions helpers.positions_along helpers.diagonal_positions helpers.rounds_of_updates",
        "indices",
    ),
    *_in_place("numpy.copyto", selection.copy_into),
    *_in_place("ndarray.fill", selection.fill_with),
    *_in_place("numpy.put ndarray.put", selection.put_flat),
    *_in_place("numpy.putmask", selection.put_masked),
    *_in_place("numpy.place", selection.place_masked),
    *_in_place("numpy.put_along_axis", selection.put_along),
    *_in_place("numpy.fill_diagonal", selection.fill_on_diagonal),
    *linear(
        "helpers.added_at",
        "a, indices, b",
        "like",
        {
            "a": "seed",
            "b": "unbroadcast(stored_as(seed[indices], dtype_of(b), dtype_of(result), line), shape(b))",
        },
        tangents={
            "a": "seed",
            "b": "added_at_tangent(stored_as(seed, dtype_of(b), dtype_of(result), line), indices, result)",
        },
        indices=("indices",),
    ),
    *_in_place("numpy.add.at", selection.add_in_place_at),
    *_in_place("numpy.subtract.at", selection.subtract_in_place_at),
    *_in_place("numpy.multiply.at", selection.multiply_in_place_at),
]

RULES: list[Rule] = [*_CHOOSING, *_SORTING, *_STORING]
