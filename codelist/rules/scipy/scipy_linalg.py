"""States the rules for `scipy.linalg`. A call that may overwrite an argument is refused."""

from collections.abc import Callable
from typing import Any

from codelist.rules.conditions import Arguments, all_of, has_rank, is_one_of, is_varied
from codelist.rules.model import Condition, Rule, composite, constant, linear
from codelist.rules.numpy import linalg as dense
from codelist.templates.helpers.scipy import scipy_linalg


def _keeps_arguments(arguments: Arguments) -> bool:
    return all(is_one_of(name, False)(arguments) for name in arguments if name.startswith("overwrite"))


def _composite(names: str, body: Callable[..., Any], *conditions: Condition, **options: Any) -> list[Rule]:
    qualified = " ".join(f"scipy.linalg.{name}" for name in names.split())
    return composite(qualified, body, when=all_of(_keeps_arguments, *conditions), **options)


_CHECKED = "overwrite_a=False, check_finite=True"
_FORM = "(trans, lower, unit_diagonal)"
_TRIANGULAR_DUAL = f"triangular_dual(seed, a, shape(b), {_FORM})"
_BANDED_DUAL = "banded_dual(seed, l_and_u, ab, line)"
_SVD = f"a, full_matrices=True, compute_uv=True, {_CHECKED}, lapack_driver='gesdd'"

_SYSTEMS: list[Rule] = [
    *dense.general_solution("scipy.linalg.solve", "a, b, *, check_finite=True", has_rank("a", 2)),
    *_composite("solve", scipy_linalg.structured_solution, shape="array", dtype="float", keeps_value=True),
    *dense.solution(
        "scipy.linalg.solve_triangular",
        "a, b, trans=0, lower=False, unit_diagonal=False, overwrite_b=False, check_finite=True",
        {
            "a": f"triangular_adjoint({_TRIANGULAR_DUAL}, result, shape(a), shape(b), {_FORM})",
            "b": f"unbroadcast(from_columns({_TRIANGULAR_DUAL}, shape(b)), shape(b))",
        },
        _keeps_arguments,
        tangents={
            "a": f"triangular_tangent(seed, a, result, shape(b), {_FORM})",
            "b": "triangular_solve(a, seed, trans, lower, unit_diagonal)",
        },
        indices=("trans", "lower", "unit_diagonal", "check_finite"),
    ),
    *dense.solution(
        "scipy.linalg.solve_banded",
        "l_and_u, ab, b, overwrite_ab=False, overwrite_b=False, check_finite=True",
        {"ab": f"banded_adjoint({_BANDED_DUAL}, l_and_u, result, shape(ab))", "b": _BANDED_DUAL},
        _keeps_arguments,
        tangents={
            "ab": "banded_tangent(seed, l_and_u, ab, require_one_matrix(ab, result, line))",
            "b": "banded_solve(l_and_u, ab, seed)",
        },
        indices=("l_and_u",),
    ),
    *_composite("cho_solve", scipy_linalg.cholesky_solution, shape="array", dtype="float"),
    *_composite("lu_solve", scipy_linalg.pivoted_solution, shape="array", dtype="float"),
    *_composite("lstsq", scipy_linalg.scipy_least_squares),
    *constant("helpers.fitted_cutoff", "scalar", "float"),
]

_FACTORIZATIONS: list[Rule] = [
    *dense.cholesky("scipy.linalg.cholesky", f"a, lower=False, {_CHECKED}", "lower", _keeps_arguments),
    *_composite("cho_factor", scipy_linalg.cholesky_in_place_of),
    *_composite("lu_factor", scipy_linalg.pivoted_factors),
    *constant("helpers.pivoted_order", "vector", "int"),
    *linear(
        "helpers.with_lu",
        "lu, rows",
        "matrix",
        {"rows": "lu_adjoint(seed, lu)"},
        tangents={"rows": "lu_tangent(seed, lu)"},
        dtype="float",
        indices=("lu",),
    ),
    # Comes first, so that a call of eigh without `eigvals_only` gets its vectors.
    *_composite("eigh", scipy_linalg.scipy_eigensystem, is_one_of("eigvals_only", False)),
    *_composite(
        "eigh eigvalsh",
        scipy_linalg.scipy_eigenvalues,
        is_one_of("eigvals_only", True),
        shape="array",
        dtype="float64",
        keeps_value=True,
    ),
    *dense.singular_values("scipy.linalg.svdvals", f"a, {_CHECKED}", _keeps_arguments),
    *dense.singular_values(
        "scipy.linalg.svd", _SVD, all_of(_keeps_arguments, is_one_of("compute_uv", False))
    ),
    *_composite("svd", scipy_linalg.scipy_singular_decomposition, is_one_of("compute_uv", True)),
    *_composite("qr", scipy_linalg.scipy_qr_factors, is_one_of("mode", "full", "economic")),
    *_composite("qr", scipy_linalg.scipy_qr_triangle, is_one_of("mode", "r")),
]

RULES: list[Rule] = [
    *_SYSTEMS,
    *_FACTORIZATIONS,
    *dense.inverse("scipy.linalg.inv", f"a, {_CHECKED}", _keeps_arguments),
    *dense.determinant("scipy.linalg.det", f"a, {_CHECKED}", _keeps_arguments),
    *dense.norm("scipy.linalg.norm", "a, ord=None, axis=None, keepdims=False, check_finite=True"),
    *dense.pseudoinverse("scipy.linalg.pinv", "a, *, atol=None, rtol=None, check_finite=True"),
    *linear(
        "scipy.linalg.expm",
        "A",
        "array",
        {"A": "expm_adjoint(seed, A)"},
        tangents={"A": "expm_tangent(seed, A)"},
        dtype="float",
    ),
    *composite("helpers.expm_tangent", scipy_linalg.expm_tangent_by_blocks, when=is_varied),
    *_composite("block_diag", scipy_linalg.diagonal_blocks, is_varied),
    *_composite("toeplitz", scipy_linalg.toeplitz_matrix, shape="array"),
    *constant("helpers.toeplitz_positions", "array", "int"),
]
