"""Products and solves with a constant sparse matrix. The rule for `@` accepts one too."""

from codelist.rules.conditions import Arguments, is_one_of, is_varied
from codelist.rules.model import Rule, constant, linear


def _is_constant(arguments: Arguments) -> bool:
    return not is_varied(arguments)


def _keeps_arguments(arguments: Arguments) -> bool:
    return is_varied(arguments) and all(is_one_of(f"overwrite_{name}", False)(arguments) for name in "Ab")


RULES: list[Rule] = [
    # Every sparse class inherits `dot`. Only for the matrix classes is `*` the same product.
    *linear(
        "scipy.sparse.csr_array.dot scipy.sparse.csr_matrix.__mul__",
        "self, other",
        "numeric",
        {"other": "matmul_right(seed, self, dense_factor_shape(shape(other), line))"},
        tangents={"other": "self @ np.reshape(seed, dense_factor_shape(shape(other), line))"},
        dtype="complex",
        when=is_varied,
    ),
    *linear(
        "scipy.sparse.linalg.spsolve",
        "A, b, permc_spec=None, use_umfpack=True",
        "array",
        {"b": "sparse_dual(seed, A, permc_spec, shape(b))"},
        dtype="complex",
        when=is_varied,  # With a sparse right-hand side, which can only be constant, the result is sparse.
    ),
    *linear(
        "scipy.sparse.linalg.spsolve_triangular",
        "A, b, lower=True, overwrite_A=False, overwrite_b=False, unit_diagonal=False",
        "array",
        {"b": "sparse_triangular_dual(seed, A, lower, unit_diagonal)"},
        dtype="complex",
        when=_keeps_arguments,
    ),
    *constant(
        "scipy.sparse.linalg.splu scipy.sparse.linalg.spilu",
        returns="scipy.sparse.linalg.SuperLU",
        when=_is_constant,
    ),
    *linear(
        "scipy.sparse.linalg.SuperLU.solve",
        "self, rhs, trans='N'",
        "array",
        {"rhs": "factored_dual(seed, self, trans)"},
        dtype="complex",
    ),
]
