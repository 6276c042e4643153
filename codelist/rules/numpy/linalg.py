"""States the rules for `numpy.linalg`: systems, determinants, norms and factorizations."""

from dataclasses import replace
from typing import Any

from codelist.rules.conditions import all_of, has_rank, is_one_of
from codelist.rules.model import Condition, Linear, Rule, Shape, composite, constant, linear
from codelist.templates.helpers.linear_algebra import linalg, spectra, svd, triangular


def of_matrix(
    names: str, parameters: str, shape: Shape, tangent: str, adjoint: str, **options: Any
) -> list[Rule]:
    """Returns the rules for a function of the one operand `a`, from its tangent and its adjoint."""
    options.setdefault("dtype", "float")
    return linear(names, parameters, shape, {"a": adjoint}, tangents={"a": tangent}, **options)


def inverse(name: str, parameters: str, when: Condition | None = None) -> list[Rule]:
    tangent, adjoint = "-(result @ seed @ result)", "-(result.mT @ seed @ result.mT)"
    return of_matrix(name, parameters, "like", tangent, adjoint, when=when)


def pseudoinverse(name: str, parameters: str, when: Condition | None = None) -> list[Rule]:
    tangent, adjoint = "pinv_tangent(seed, a, result, line)", "pinv_adjoint(seed, a, result, line)"
    return of_matrix(name, parameters, "like", tangent, adjoint, when=when)


def cholesky(name: str, parameters: str, lower: str, when: Condition | None = None) -> list[Rule]:
    tangent, adjoint = (f"cholesky_{mode}(seed, result, {lower})" for mode in ("tangent", "adjoint"))
    return of_matrix(name, parameters, "like", tangent, adjoint, when=when)


def _per_matrix(name: str, parameters: str, slopes: str, when: Condition | None = None) -> list[Rule]:
    """Returns the rules for a function that gives one number for each matrix of a stack, from its slopes."""
    tangent = f"np.sum(scale(seed, {slopes}), axis=(-2, -1))"
    adjoint = f"scale(np.expand_dims(seed, (-2, -1)), {slopes})"
    return [
        *of_matrix(name, parameters, "reduction", tangent, adjoint, when=all_of(has_rank("a", 2), when)),
        *of_matrix(name, parameters, "numeric", tangent, adjoint, when=when),
    ]


def determinant(name: str, parameters: str, when: Condition | None = None) -> list[Rule]:
    return _per_matrix(name, parameters, "cofactor_matrix(a, result)", when)


def solution(
    name: str, parameters: str, adjoints: dict[str, str], when: Condition | None = None, **options: Any
) -> list[Rule]:
    """Returns the rules for solving a system with the right-hand side `b`.

    The solution has the rank of `b`, unless the matrix is a stack.
    """
    is_single = has_rank(next(iter(adjoints)), 2)
    variants: list[tuple[Shape, Condition | None]] = [
        ("vector", all_of(is_single, has_rank("b", 1), when)),
        ("matrix", all_of(is_single, has_rank("b", 2), when)),
        ("array", when),
    ]
    return [
        rule
        for shape, condition in variants
        for rule in linear(name, parameters, shape, adjoints, dtype="float", when=condition, **options)
    ]


def general_solution(name: str, parameters: str, when: Condition | None = None) -> list[Rule]:
    dual = "solve_dual(seed, a, shape(b))"
    adjoints = {
        "a": f"system_matrix_adjoint({dual}, result, shape(a), shape(b))",
        "b": f"unbroadcast(from_columns({dual}, shape(b)), shape(b))",
    }
    tangents = {"a": "solve_tangent(seed, a, result, shape(b))", "b": "np.linalg.solve(a, seed)"}
    return solution(name, parameters, adjoints, when, tangents=tangents)


def norm(name: str, parameters: str, slopes: str = "norm_slopes", axis: str = "axis") -> list[Rule]:
    operand = parameters.partition(",")[0]
    weights = f"{slopes}({operand}, restore_axes(result, {axis}, keepdims), ord, {axis})"
    return linear(
        name,
        parameters,
        "reduction" if axis == "axis" else "numeric",
        {operand: f"scale(restore_axes(np.real(seed), {axis}, keepdims), {weights})"},
        tangents={operand: f"np.real(np.sum(scale(seed, {weights}), axis={axis}, keepdims=keepdims))"},
        dtype="float64",
    )


def _spectral(names: str, parameters: str, stem: str, arguments: str, **options: Any) -> list[Rule]:
    """Returns the rules for a function whose derivatives are the helpers `stem_tangent` and `stem_adjoint`.

    Both take the seed and then the same arguments.
    """
    tangent, adjoint = (f"{stem}_{mode}(seed, {arguments})" for mode in ("tangent", "adjoint"))
    return of_matrix(names, parameters, "array", tangent, adjoint, **options)


def singular_values(names: str, parameters: str, when: Condition | None = None) -> list[Rule]:
    return _spectral(
        names, parameters, "singular_values", "singular_triplets(a), True", dtype="float64", when=when
    )


_READS_LOWER = "UPLO in ('L', 'l')"
_SVD = "a, full_matrices=True, compute_uv=True"

_MARKS: list[Rule] = [
    *_per_matrix("helpers.with_log_determinant", "value, a", "inverse_or_nan(a).mT"),
    *_spectral(
        "helpers.with_eigenvalues",
        "values, a, vectors, lower",
        "eigenvalues",
        "values, vectors, lower",
        dtype="float64",
    ),
    *_spectral(
        "helpers.with_eigenvectors",
        "vectors, a, values, lower",
        "eigenvectors",
        "values, vectors, lower",
    ),
    *_spectral(
        "helpers.with_general_eigenvalues",
        "values, a, vectors",
        "general_eigenvalues",
        "a, values, vectors",
        dtype="inexact",
    ),
    *_spectral(
        "helpers.with_general_eigenvectors",
        "vectors, a, values",
        "general_eigenvectors",
        "a, values, vectors",
        dtype="inexact",
    ),
    *singular_values("helpers.with_singular_values", "s, a"),
    *_spectral(
        "helpers.with_triplet_values",
        "s, a, u, vh",
        "singular_values",
        "(u, s, vh), False",
        dtype="float64",
    ),
    *_spectral("helpers.with_left_vectors", "u, a, s, vh", "left_vectors", "u, s, vh, line"),
    *_spectral("helpers.with_orthogonal_factor", "q, a, r", "orthogonal_factor", "q, r, line"),
]

RULES: list[Rule] = [
    # A mark's other arguments are functions of `a`, whose part in the derivative its formulas include.
    *(replace(mark, indices=tuple(mark.signature.parameters)) for mark in _MARKS if isinstance(mark, Linear)),
    *inverse("numpy.linalg.inv", "a"),
    *general_solution("numpy.linalg.solve", "a, b"),
    *determinant("numpy.linalg.det", "a"),
    *of_matrix(
        "helpers.cofactor_matrix",
        "a, determinant",
        "like",
        "cofactor_tangent(seed, a)",
        "cofactor_tangent(seed, a)",
        indices=("determinant",),
    ),
    *constant("helpers.require_exact_rank helpers.require_square"),
    *constant("helpers.rank_cutoff", "scalar", "float"),
    *composite("numpy.linalg.slogdet", linalg.signed_log_determinant),
    *norm("numpy.linalg.norm", "x, ord=None, axis=None, keepdims=False"),
    *norm("numpy.linalg.vector_norm", "x, /, *, axis=None, keepdims=False, ord=2", "vector_norm_slopes"),
    *norm("numpy.linalg.matrix_norm", "x, /, *, keepdims=False, ord='fro'", "matrix_norm_slopes", "(-2, -1)"),
    *cholesky("numpy.linalg.cholesky", "a, /, *, upper=False", "not upper"),
    *pseudoinverse("numpy.linalg.pinv", "a, rcond=None, *, rtol=None"),
    *composite("numpy.linalg.lstsq", linalg.least_squares),
    *composite("numpy.linalg.matrix_power", linalg.repeated_matrix_product),
    *composite("numpy.linalg.eigh", spectra.hermitian_eigensystem),
    *_spectral(
        "numpy.linalg.eigvalsh",
        "a, UPLO='L'",
        "eigenvalues",
        f"result, hermitian_vectors(a, {_READS_LOWER}), {_READS_LOWER}",
        dtype="float64",
    ),
    *composite("numpy.linalg.eig", spectra.general_eigensystem),
    *_spectral(
        "numpy.linalg.eigvals",
        "a",
        "general_eigenvalues",
        "a, result, matching_eigenvectors(a, result)",
        dtype="inexact",
    ),
    *singular_values("numpy.linalg.svdvals", "a, /"),
    *singular_values("numpy.linalg.svd", _SVD, is_one_of("compute_uv", False)),
    *composite(
        "numpy.linalg.svd",
        svd.singular_decomposition,
        when=is_one_of("compute_uv", True),
    ),
    *composite(
        "numpy.linalg.qr",
        triangular.qr_factors,
        when=is_one_of("mode", "reduced", "complete"),
    ),
    *composite("numpy.linalg.qr", triangular.qr_triangle, when=is_one_of("mode", "r")),
]
