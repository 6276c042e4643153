"""States the rules for products, running reductions, statistics, and the methods of ufuncs."""

from functools import partial
from typing import Any

from codelist.ir import values as kinds
from codelist.rules.conditions import Arguments, is_one_of, is_only, is_passive, is_varied, known_rank
from codelist.rules.model import Rule, composite, constant, linear, reduction
from codelist.templates.helpers.numpy import moments, reductions

_PLAIN = "a, axis=None, *, keepdims=False"
_TYPED = "a, axis=None, dtype=None, *, keepdims=False"
_RUNNING = "a, axis=None, dtype=None"
_REDUCE = "a, axis=0, dtype=None, *, keepdims=False"
_ACCUMULATE = "a, axis=0, dtype=None"
_OTHERS = "products_of_others(a, kept, axis)"
_TIES = "tie_weights(a, kept, axis)"
_LATER_SUMS = {"a": "np.reshape(sums_from_the_end(seed, axis), shape(a))"}
_PICKS: dict[str, Any] = {"selects": True, "dtype": "promote"}
_STATISTIC: dict[str, Any] = {"shape": "numeric", "dtype": "float", "keeps_value": True}


def _may_be_complex(arguments: Arguments) -> bool:
    return arguments["a"].may_be_complex


def _may_cast_complex(arguments: Arguments) -> bool:
    return _may_be_complex(arguments) and not is_one_of("dtype", None)(arguments)


def _lists_axes(arguments: Arguments) -> bool:
    return is_only(kinds.LIST | kinds.ARRAY, "axis")(arguments)


def _has_slope_in_level(arguments: Arguments) -> bool:
    return is_passive("q")(arguments) or is_one_of("method", "linear")(arguments)


def _is_same_shape(arguments: Arguments) -> bool:
    return is_only(kinds.REAL, "axis")(arguments) and bool(known_rank(arguments["a"]))


def _cumulative(names: str, parameters: str, adjoints: dict[str, str], **options: Any) -> list[Rule]:
    return [
        *linear(names, parameters, "vector", adjoints, when=is_one_of("axis", None), **options),
        *linear(names, parameters, "like", adjoints, when=_is_same_shape, **options),
        *linear(names, parameters, "array", adjoints, **options),
    ]


def _running(names: str, parameters: str, kind: str, **options: Any) -> list[Rule]:
    adjoints = {"a": f"running_adjoint(seed, '{kind}', a, result, axis)"}
    tangents = {"a": f"running_tangent(seed, '{kind}', a, result, axis)"}
    return _cumulative(names, parameters, adjoints, tangents=tangents, **options)


def _masked(names: str, parameters: str, weights: str, counted: str, **options: Any) -> list[Rule]:
    """Returns the rules for a reduction of the elements under the mask `counted`.

    The other elements leave no NaN in either mode.
    """
    weights = weights.replace("kept", "restore_axes(result, axis, keepdims)")
    tangent = f"np.sum(scale(np.where({counted}, seed, 0), {weights}), axis=axis, keepdims=keepdims)"
    adjoint = f"np.where({counted}, scale(restore_axes(seed, axis, keepdims), {weights}), 0)"
    options.setdefault("dtype", "float")
    return linear(names, parameters, "reduction", {"a": adjoint}, tangents={"a": tangent}, **options)


def _dispersion(names: str, weights: str, counted: str) -> list[Rule]:
    """Returns the rules for a variance or a standard deviation.

    In `weights`, `{}` is half the partial derivative of the variance over the elements in `counted`.
    """
    form = reduction if counted == "True" else partial(_masked, counted=counted)
    rules: list[Rule] = []
    for lost, default in (("ddof", "=0"), ("correction", "")):
        parameters = f"{_TYPED}, {lost}{default}" + (", where" if counted == "where" else "")
        text = weights.format(f"half_variance_slopes(a, axis, {lost}, {counted})")
        # Given a real dtype, NumPy drops the imaginary part of the mean alone.
        rules += form(names, parameters, f"one_if_real(a, line) * {text}", when=_may_cast_complex)
        rules += form(names, parameters, text, dtype="real", when=_may_be_complex)
        rules += form(names, parameters, text)
    return rules


_PRODUCTS_AND_SUMS: list[Rule] = [
    *reduction("numpy.prod ndarray.prod", _TYPED, _OTHERS, dtype="promote"),
    *composite("numpy.prod ndarray.prod", reductions.masked_product, shape="reduction"),
    *_cumulative("numpy.cumsum ndarray.cumsum", _RUNNING, _LATER_SUMS),
    *_running("numpy.cumprod ndarray.cumprod", _RUNNING, "product"),
    # These divide where they can, which is quick but too inexact to differentiate again.
    *composite("helpers.products_of_others", reductions.multiplied_others, when=is_varied),
    *composite("helpers.running_tangent", reductions.recurrence_tangent, when=is_varied),
    *composite("helpers.running_adjoint", reductions.recurrence_adjoint, when=is_varied),
    *composite("numpy.cumulative_sum", reductions.running_sum, shape="array"),
    *composite("numpy.cumulative_prod", reductions.running_product, shape="array"),
    *linear(
        "numpy.bincount",
        "x, /, weights, minlength=0",
        "vector",
        {"weights": "seed[np.asarray(x, int)]"},
        indices=("x", "minlength"),
        dtype="float64",
        when=is_only(kinds.ARRAY | kinds.SEQUENCE, "weights"),
    ),
    *constant("numpy.bincount", "vector", "int", parameters="x, /, *, minlength=0"),
    *composite("numpy.bincount", reductions.counts_or_sums),
]

_STATISTICS: list[Rule] = [
    *constant("helpers.reduced_axes", "dimensions"),
    *constant("helpers.count_of", "scalar", "int"),
    *_dispersion("numpy.var ndarray.var", "2 * {}", "True"),
    *_dispersion("numpy.var ndarray.var", "2 * {}", "where"),
    *_dispersion("numpy.std ndarray.std", "per_length({}, kept)", "True"),
    *_dispersion("numpy.std ndarray.std", "per_length({}, kept)", "where"),
    *composite("numpy.ptp", reductions.peak_to_peak, shape="reduction"),
    *composite("numpy.average", moments.weighted_average, when=is_varied),
    *composite("numpy.median", moments.median_over_list, when=_lists_axes, **_STATISTIC),
    *reduction("numpy.median", _PLAIN, "median_weights(a, axis, False)", selects=True),
    *composite("numpy.quantile", moments.quantile_of, when=_has_slope_in_level, **_STATISTIC),
    *composite("numpy.percentile", moments.percentile_of, when=_has_slope_in_level, **_STATISTIC),
    *composite("numpy.cov", moments.covariance_of, shape="array", dtype="float", keeps_value=True),
    *composite("numpy.corrcoef", moments.correlation_of, **_STATISTIC),
]

_WITHOUT_NAN: list[Rule] = [
    *composite("numpy.nansum", reductions.sum_without_nan, shape="reduction"),
    *composite("numpy.nanprod", reductions.product_without_nan, shape="reduction"),
    *composite("numpy.nancumsum", reductions.running_sum_without_nan, shape="array"),
    *composite("numpy.nancumprod", reductions.running_product_without_nan, shape="array"),
    *reduction("numpy.nanmean", _TYPED, "(a == a) / count_where(a == a, shape(a), axis)", selects=True),
    *reduction("numpy.nanmax numpy.nanmin", _PLAIN, _TIES, **_PICKS),
    *_dispersion("numpy.nanvar", "2 * {}", "a == a"),
    *_dispersion("numpy.nanstd", "per_length({}, kept)", "a == a"),
    *composite("numpy.nanmedian", moments.median_without_nan_over_list, when=_lists_axes, **_STATISTIC),
    *reduction("numpy.nanmedian", _PLAIN, "median_weights(a, axis, True)", selects=True),
    *composite("numpy.nanquantile", moments.quantile_without_nan, **_STATISTIC),
    *composite("numpy.nanpercentile", moments.percentile_without_nan, **_STATISTIC),
]

_UFUNC_METHODS: list[Rule] = [
    *linear(
        "numpy.add.reduce",
        _REDUCE,
        "reduction",
        {"a": "spread(restore_axes(seed, axis, keepdims), shape(a))"},
        spreads=("a",),
    ),
    *reduction("numpy.multiply.reduce", _REDUCE, _OTHERS, dtype="promote"),
    *reduction(
        "numpy.maximum.reduce numpy.minimum.reduce numpy.fmax.reduce numpy.fmin.reduce",
        "a, axis=0, *, keepdims=False",
        _TIES,
        **_PICKS,
    ),
    *_masked("numpy.logaddexp.reduce", _REDUCE, "shares_of_log_sum(a, kept, axis)", "a != -np.inf"),
    *reduction("numpy.hypot.reduce", _REDUCE, "ratio(a, kept)"),
    *_cumulative("numpy.add.accumulate", _ACCUMULATE, _LATER_SUMS),
    *_running("numpy.multiply.accumulate", _ACCUMULATE, "product"),
    *_running("numpy.maximum.accumulate numpy.minimum.accumulate", "a, axis=0", "extreme"),
    *_running("numpy.logaddexp.accumulate", _ACCUMULATE, "logaddexp", dtype="float"),
    *linear(
        "numpy.add.reduceat",
        "a, indices, axis=0",
        "like",
        {"a": "segment_sums_adjoint(seed, indices, axis, shape(a))"},
        indices=("indices",),
    ),
    *composite("numpy.add.outer", reductions.all_sums, shape="numeric"),
    *composite("numpy.subtract.outer", reductions.all_differences, shape="numeric"),
    *composite("numpy.multiply.outer", reductions.all_products, shape="numeric"),
    *composite("numpy.divide.outer", reductions.all_quotients, shape="numeric", dtype="float"),
    *composite("numpy.power.outer", reductions.all_powers, shape="numeric"),
    *composite("numpy.maximum.outer", reductions.all_maxima, shape="numeric"),
    *composite("numpy.minimum.outer", reductions.all_minima, shape="numeric"),
    *composite("numpy.hypot.outer", reductions.all_hypotenuses, shape="numeric", dtype="float"),
]

RULES: list[Rule] = [*_PRODUCTS_AND_SUMS, *_STATISTICS, *_WITHOUT_NAN, *_UFUNC_METHODS]
