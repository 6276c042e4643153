"""States the rules for products and solves with a constant sparse matrix. The rule for `@` takes one too."""

from codelist.rules.conditions import Arguments, is_one_of, is_varied
from codelist.rules.model import Rule, linear


def _keeps_arguments(arguments: Arguments) -> bool:
    return is_varied(arguments) and all(is_one_of(f"overwrite_{name}", False)(arguments) for name in "Ab")


RULES: list[Rule] = [
    # Every sparse class inherits `dot`.
    *linear(
        "scipy.sparse.csr_array.dot",
        "self, other",
        "numeric",
        {"other": "matmul_right(seed, self, dense_factor_shape(shape(other), line))"},
        tangents={"other": "self @ np.reshape(seed, dense_factor_shape(shape(other), line))"},
        dtype="inexact",
        when=is_varied,
    ),
    *linear(
        "scipy.sparse.linalg.spsolve",
        "A, b, permc_spec=None, use_umfpack=True",
        "array",
        {"b": "sparse_dual(seed, A, permc_spec, shape(b))"},
        dtype="inexact",
        when=is_varied,  # With a sparse right-hand side, which can only be constant, the result is sparse.
    ),
    *linear(
        "scipy.sparse.linalg.spsolve_triangular",
        "A, b, lower=True, overwrite_A=False, overwrite_b=False, unit_diagonal=False",
        "array",
        {"b": "sparse_triangular_dual(seed, A, lower, unit_diagonal, line)"},
        dtype="inexact",
        when=_keeps_arguments,
    ),
]
