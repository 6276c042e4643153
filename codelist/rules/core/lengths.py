"""States the derivatives of smooth functions of lengths, which have a kink or a vertical slope at zero."""

from collections.abc import Mapping
from dataclasses import replace

from codelist.ir import values as kinds
from codelist.rules.conditions import Arguments, has_rank, is_one_of
from codelist.rules.model import Elementwise, Linear, Rule

_MODULI = ("builtins.abs", "math.fabs", "numpy.absolute", "numpy.fabs", "operator.abs")
_NORMS = ("numpy.linalg.norm", "numpy.linalg.vector_norm", "scipy.linalg.norm")


def rule_for_square(rule: Rule, arguments: Arguments) -> Rule | None:
    """Returns a rule with the same parameters for the square of this call, or None if it is no length."""
    if isinstance(rule, Elementwise) and (partials := _partials(rule.name, arguments)):
        return replace(rule, partials=partials, spreads=())
    if not isinstance(rule, Linear) or rule.name not in _NORMS or not _is_euclidean(rule.name, arguments):
        return None
    (operand,) = rule.adjoints
    slopes = f"2.0 * np.conj({operand})"
    return replace(
        rule,
        adjoints={operand: f"scale(restore_axes(np.real(seed), axis, keepdims), {slopes})"},
        tangents={operand: f"np.real(np.sum(scale(seed, {slopes}), axis=axis, keepdims=keepdims))"},
    )


def rule_for_softplus_tail(rule: Rule, arguments: Arguments) -> Rule | None:
    """Returns a rule for `log1p(exp(-abs(x)))` from the one for `abs`, or None for any other.

    At zero its slope is the mean of those on either side, to every order.
    """
    if not isinstance(rule, Elementwise) or rule.name not in _MODULI:
        return None
    return replace(rule, partials={"x": "where(x == 0, tanh(x / 2) / 2, -sign(x) * exp(-abs(x) - result))"})


def _partials(name: str, arguments: Arguments) -> Mapping[str, str]:
    if name in _MODULI:
        return {"x": "2.0 * np.conj(x)" if arguments["x"].may_be_complex else "2.0 * x"}
    if name in ("math.hypot", "numpy.hypot"):
        return {"x": "2.0 * x", "y": "2.0 * y"}
    return {"x": "1"} if name in ("math.sqrt", "numpy.sqrt") else {}


def _is_euclidean(name: str, arguments: Arguments) -> bool:
    operand = next(iter(arguments))
    is_of_vectors = (
        name.endswith("vector_norm") or arguments["axis"].only(kinds.INT) or has_rank(operand, 1)(arguments)
    )
    return is_one_of("ord", None, "fro")(arguments) or (is_of_vectors and is_one_of("ord", 2)(arguments))
