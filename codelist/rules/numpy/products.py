"""States the rules for products of arrays other than `@`: contractions, outer and cross products, traces."""

from codelist.rules.conditions import all_of, has_rank
from codelist.rules.model import Rule, Shape, composite, linear
from codelist.templates.helpers.numpy import products

_MOST_EINSUM_OPERANDS = 8


def _bilinear(names: str, parameters: str, shape: Shape, **operands: tuple[str, str]) -> list[Rule]:
    """Returns the rules for a product, from a pair of tangent and adjoint for each operand."""
    tangents = {name: tangent for name, (tangent, _) in operands.items()}
    adjoints = {name: adjoint for name, (_, adjoint) in operands.items()}
    return linear(names, parameters, shape, adjoints, tangents=tangents)


def _contraction(names: str, parameters: str, shape: Shape, axes: str) -> list[Rule]:
    return _bilinear(
        names,
        parameters,
        shape,
        a=(
            f"contraction_tangent(seed, b, {axes}, True)",
            f"contraction_adjoint(seed, b, {axes}, shape(a), True)",
        ),
        b=(
            f"contraction_tangent(a, seed, {axes}, False)",
            f"contraction_adjoint(seed, a, {axes}, shape(b), False)",
        ),
    )


def _einsum(count: int) -> list[Rule]:
    operands = list("abcdefgh"[:count])
    tangents, adjoints = {}, {}
    for k, name in enumerate(operands):
        before, after = operands[:k], operands[k + 1 :]
        factors, others = ", ".join([*before, "seed", *after]), ", ".join(before + after)
        tangents[name] = f"einsum_tangent(subscripts, [{factors}], {k}, optimize)"
        adjoints[name] = f"einsum_adjoint(seed, subscripts, [{others}], {k}, shape({name}), optimize, line)"
    parameters = f"subscripts, {', '.join(operands)}, /, *, optimize=False"
    if count == 1:  # With nothing to sum, the result is a view.
        return linear("numpy.einsum", parameters, "numeric", adjoints, view=True)
    return linear("numpy.einsum", parameters, "numeric", adjoints, tangents=tangents)


def _cross(name: str, parameters: str, of_a: str, of_b: str) -> list[Rule]:
    return _bilinear(
        name,
        parameters,
        "array",
        a=(f"cross_tangent(seed, b, {of_a})", f"cross_adjoint(seed, b, {of_a}, shape(a))"),
        b=(f"-cross_tangent(seed, a, {of_b})", f"-cross_adjoint(seed, a, {of_b}, shape(b))"),
    )


def _trace(names: str, parameters: str, axes: str) -> list[Rule]:
    adjoint = {"a": f"untrace(seed, shape(a), offset, {axes})"}
    return [
        *linear(names, parameters, "reduction", adjoint, when=has_rank("a", 2)),
        *linear(names, parameters, "numeric", adjoint),
    ]


_DOT = "numpy.dot ndarray.dot"

RULES: list[Rule] = [
    *linear(
        _DOT,
        "a, b",
        "product",
        {"a": "matmul_left(seed, b, shape(a))", "b": "matmul_right(seed, a, shape(b))"},
        tangents={"a": "matmul_tangent(seed, b, True)", "b": "matmul_tangent(seed, a, False)"},
        when=all_of(has_rank("a", 1, 2), has_rank("b", 1, 2)),
    ),
    *_contraction(_DOT, "a, b", "product", "'dot'"),
    *_contraction("numpy.inner", "a, b, /", "product", "'inner'"),
    *_contraction("numpy.tensordot numpy.linalg.tensordot", "a, b, axes=2", "array", "axes"),
    *(rule for count in range(1, _MOST_EINSUM_OPERANDS + 1) for rule in _einsum(count)),
    *_bilinear(
        "numpy.linalg.matmul",
        "a, b, /",
        "product",
        a=("matmul_tangent(seed, b, True)", "matmul_left(seed, b, shape(a))"),
        b=("matmul_tangent(seed, a, False)", "matmul_right(seed, a, shape(b))"),
    ),
    *_bilinear(
        "numpy.outer numpy.linalg.outer",
        "a, b",
        "matrix",
        a=(
            "scale(np.ravel(seed)[:, None], np.ravel(b))",
            "np.reshape(strong_matmul(seed, np.ravel(b), True), shape(a))",
        ),
        b=(
            "scale(np.ravel(seed), np.ravel(a)[:, None])",
            "np.reshape(strong_matmul(seed, np.ravel(a), False), shape(b))",
        ),
    ),
    *_bilinear(
        "numpy.vdot",
        "a, b, /",
        "reduction",
        a=(
            "vecdot_tangent(np.conj(np.ravel(seed)), np.ravel(b), 0)",
            "np.reshape(np.conj(scale(seed, b)), shape(a))",
        ),
        b=(
            "vecdot_tangent(np.ravel(seed), np.conj(np.ravel(a)), 0)",
            "np.reshape(scale(seed, np.conj(a)), shape(b))",
        ),
    ),
    *_bilinear(
        "numpy.vecdot numpy.linalg.vecdot",
        "a, b, /, *, axis=-1",
        "numeric",
        a=("vecdot_tangent(np.conj(seed), b, axis)", "np.conj(vecdot_adjoint(seed, b, axis, shape(a)))"),
        b=("vecdot_tangent(seed, np.conj(a), axis)", "vecdot_adjoint(seed, np.conj(a), axis, shape(b))"),
    ),
    *_bilinear(
        "numpy.matvec",
        "a, b, /",
        "array",
        a=(
            "matmul_tangent(seed, b[..., None], True)[..., 0]",
            "matmul_left(seed[..., None], b[..., None], shape(a))",
        ),
        b=(
            "matmul_tangent(seed[..., None], a, False)[..., 0]",
            "matmul_right(seed[..., None], a, shape(b) + (1,))[..., 0]",
        ),
    ),
    *_bilinear(
        "numpy.vecmat",
        "a, b, /",
        "array",
        a=(
            "matmul_tangent(np.conj(seed)[..., None], b.mT, False)[..., 0]",
            "np.conj(matmul_right(seed[..., None], b.mT, shape(a) + (1,))[..., 0])",
        ),
        b=(
            "matmul_tangent(seed, np.conj(a)[..., None, :], False)[..., 0, :]",
            "matmul_right(seed[..., None, :], np.conj(a)[..., None, :], shape(b))",
        ),
    ),
    *_cross(
        "numpy.cross",
        "a, b, axisa=-1, axisb=-1, axisc=-1, axis=None",
        "(axisa, axisb, axisc), axis",
        "(axisb, axisa, axisc), axis",
    ),
    *_cross("numpy.linalg.cross", "a, b, /, *, axis=-1", "(-1, -1, -1), axis", "(-1, -1, -1), axis"),
    *_trace("numpy.trace ndarray.trace", "a, offset=0, axis1=0, axis2=1", "axis1, axis2"),
    *_trace("numpy.linalg.trace", "a, /, *, offset=0", "-2, -1"),
    *composite("numpy.kron", products.kronecker_product, shape="numeric"),
    *composite("numpy.linalg.multi_dot", products.chained_product, shape="numeric", keeps_value=True),
]
