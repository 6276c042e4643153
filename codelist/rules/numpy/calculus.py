"""States the rules for differences, quadrature, interpolation, convolution and polynomials."""

from typing import Any

from codelist.ir import values as kinds
from codelist.rules.conditions import Arguments, has_rank, is_one_of, is_only, is_varied
from codelist.rules.model import Rule, Shape, composite, linear
from codelist.templates.helpers.numpy import calculus, polynomials

_DIFF = "a, n=1, axis=-1"
_UNDIFF = {"a": "undiff(seed, n, axis, shape(a))"}
_SLOPES = "interp_slopes(x, xp, fp, line)"
_VANDER_SLOPES = "vander_slopes(x, shape(result)[1], increasing)"
_IS_SWAPPED = "shape(v)[0] > shape(a)[0]"


def _has_one_axis(arguments: Arguments) -> bool:
    axis = arguments["axis"]
    return axis.only(kinds.INT) or (axis.only(kinds.NOTHING) and has_rank("f", 1)(arguments))


def _interp(shape: Shape, **options: Any) -> list[Rule]:
    adjoints = {
        "x": f"scale(seed, {_SLOPES})",
        "xp": f"-uninterp(scale(seed, {_SLOPES}), x, xp, False, False, line)",
        "fp": "uninterp(seed, x, xp, left is None, right is None, line)",
        "left": "np.sum(np.where(is_left_of_table(x, xp), seed, 0))",
        "right": "np.sum(np.where(x > xp[-1], seed, 0))",
    }
    tangents = {
        "x": f"scale(seed, {_SLOPES})",
        "xp": f"-scale(np.interp(x, xp, seed, 0.0, 0.0), {_SLOPES})",
        "fp": "np.interp(x, xp, seed, None if left is None else 0.0, None if right is None else 0.0)",
        "left": "np.where(is_left_of_table(x, xp), 0.0 if left is None else seed, 0.0)[()]",
        "right": "np.where(x > xp[-1], 0.0 if right is None else seed, 0.0)[()]",
    }
    parameters = "x, xp, fp, left=None, right=None"
    options["jumps"] = ("x", "xp")  # To `left` and `right`, and where a node is repeated.
    return linear("numpy.interp", parameters, shape, adjoints, tangents=tangents, dtype="float", **options)


_SAMPLES: list[Rule] = [
    *linear("numpy.diff", _DIFF, "like", _UNDIFF, when=is_one_of("n", 1, 2, 3, 4)),
    # For n=0 the result is the argument itself.
    *linear("numpy.diff", _DIFF, "like", _UNDIFF, view=True, indices=("n",)),
    *composite("numpy.diff", calculus.diff_with_ends),
    *composite("numpy.ediff1d", calculus.flat_differences, shape="vector"),
    *composite("numpy.gradient", calculus.single_gradient, shape="like", dtype="float", when=_has_one_axis),
    *composite("numpy.gradient", calculus.sampled_gradients, when=is_varied),
    *composite("numpy.trapezoid numpy.trapz", calculus.trapezoid_sum, shape="numeric", dtype="float"),
    *linear(
        "numpy.unwrap",
        "p, discont=None, axis=-1, *, period=6.283185307179586",
        "like",
        {"p": "seed"},
        tangents={"p": "own(seed, result)"},
        jumps=("p",),
    ),
    *_interp("reduction", when=is_only(kinds.SCALAR, "x")),
    *_interp("like", when=has_rank("x", 1, 2, 3, 4)),
    *_interp("numeric"),
    *composite("numpy.interp", calculus.periodic_interp, shape="numeric", dtype="float"),
    *linear(
        "numpy.convolve",
        "a, v, mode='full'",
        "vector",
        {"a": "unconvolve(seed, v, shape(a), False)", "v": "unconvolve(seed, a, shape(v), False)"},
        tangents={"a": "convolve_tangent(seed, v, mode)", "v": "convolve_tangent(seed, a, mode)"},
    ),
    *linear(
        "numpy.correlate",
        "a, v, mode='valid'",
        "vector",
        {
            "a": f"unconvolve(seed, np.conj(v[::-1]), shape(a), {_IS_SWAPPED})",
            "v": f"np.conj(unconvolve(seed, a, shape(v), {_IS_SWAPPED})[::-1])",
        },
        tangents={"a": "correlate_tangent(seed, v, mode, 0)", "v": "correlate_tangent(a, seed, mode, 1)"},
    ),
]

# Passive calls are left alone where they may be given, and then return, a poly1d.
_POLYNOMIALS: list[Rule] = [
    *composite("numpy.polyval", polynomials.horner_descending, when=is_varied),
    *composite("numpy.polynomial.polynomial.polyval", polynomials.horner_ascending, when=is_varied),
    *composite("numpy.polyder", polynomials.polynomial_derivative, when=is_varied),
    *composite("numpy.polyint", polynomials.polynomial_integral, when=is_varied),
    *composite(
        "numpy.polyfit", polynomials.fitted_polynomial, shape="array", dtype="float", keeps_value=True
    ),
    *linear(
        "numpy.polymul",
        "a1, a2",
        "vector",
        {
            "a1": "unconvolve(of_full_degree(a1, seed, line), without_leading_zeros(a2), shape(a1), False)",
            "a2": "unconvolve(of_full_degree(a2, seed, line), without_leading_zeros(a1), shape(a2), False)",
        },
        tangents={
            "a1": "convolve_tangent(of_full_degree(a1, seed, line), without_leading_zeros(a2), 'full')",
            "a2": "convolve_tangent(of_full_degree(a2, seed, line), without_leading_zeros(a1), 'full')",
        },
        when=is_varied,
    ),
    *linear(
        "numpy.roots",
        "p",
        "vector",
        {"p": "matmul_right(of_full_degree(p, seed, line), root_jacobian(p, result), shape(p))"},
        tangents={"p": "matmul_tangent(of_full_degree(p, seed, line), root_jacobian(p, result), False)"},
        dtype="inexact",
        when=is_varied,
    ),
    *linear(
        "numpy.vander",
        "x, N=None, increasing=False",
        "matrix",
        {"x": f"np.sum(scale(seed, {_VANDER_SLOPES}), axis=1)"},
        tangents={"x": f"scale(seed[:, None], {_VANDER_SLOPES})"},
        indices=("N",),
    ),
]

RULES: list[Rule] = [*_SAMPLES, *_POLYNOMIALS]
