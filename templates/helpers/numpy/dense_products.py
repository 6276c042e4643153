"""Defines the adjoints of a product of dense arrays, under names that have rules of their own."""

from typing import Any

from codelist.templates.helpers.core.arrays import matmul_left, matmul_right


def left_adjoint(adjoint: Any, right: Any, shape: tuple[int, ...]) -> Any:
    return matmul_left(adjoint, right, shape)


def right_adjoint(adjoint: Any, left: Any, shape: tuple[int, ...]) -> Any:
    return matmul_right(adjoint, left, shape)
