import numpy as np

from codelist.templates.helpers.numpy import reductions
from rule_cases import case, sample

V, M, CUBE = sample(5), sample(3, 4), sample(2, 3, 2)
WEIGHTS = sample(4, low=0.5)
MASK = np.array([True, False, True, True])
GAPS = np.array([[0, np.nan, 0, 0], [0, 0, 0, 0], [np.nan, 0, 0, np.nan]])
ZEROS = np.array([[2.0, 0.0, 5.0, 3.0], [0.0, 3.0, 0.0, 1.5], [1.0, 2.0, 4.0, 0.5]])
TIED = np.array([1.0, 3.0, 3.0, 2.0])

CASES = [
    case("numpy.prod", lambda a: np.prod(a), [0.5, 2.0, -3.0]),
    case("numpy.prod", lambda a: np.prod(a, axis=-1, keepdims=True), ZEROS),
    case("numpy.prod", lambda a: np.prod(a, axis=(2, 0)), ZEROS.reshape(2, 3, 2)),
    case("numpy.prod", lambda a: np.prod(a), np.array([1e-200, 1e-200]), jacobian=[1e-200, 1e-200]),
    case("ndarray.prod", lambda a: a.prod(), np.array([2, 3, 4]), jacobian=[12, 8, 6]),
    case("ndarray.prod", lambda a, x: a.prod(1, initial=x, where=MASK), M, 0.5),
    case("numpy.cumsum", lambda a: np.cumsum(a), M),
    case("ndarray.cumsum", lambda a: a.cumsum(axis=-2), CUBE),
    case("numpy.cumprod", lambda a: np.cumprod(a), CUBE),
    case("numpy.cumprod", lambda a: np.cumprod(a), ZEROS),
    case("ndarray.cumprod", lambda a: a.cumprod(-1), M),
    case("ndarray.cumprod", lambda a: a.cumprod(-1), ZEROS),
    case("numpy.bincount", lambda a: np.bincount([2, 0, 2, 3, 0], weights=a, minlength=6), V),
    case("numpy.var", lambda a: np.var(a, axis=-1, ddof=1), M),
    case("numpy.var", lambda a: np.var(np.exp(1j * a) * a, correction=1), V),
    case("ndarray.var", lambda a: a.var(1, where=MASK, keepdims=True), M),
    case("numpy.std", lambda a: np.std(a, axis=(0, 2)), CUBE),
    case("numpy.std", lambda a: np.std(a), np.full(3, 0.1), jacobian=np.zeros(3)),
    case("ndarray.std", lambda a: a.std(), np.array([1, 3]), jacobian=[-0.5, 0.5]),
    case("numpy.ptp", lambda a: np.ptp(a, axis=0), M),
    case("numpy.average", lambda a: np.average(a, 0, returned=True), M),
    case("numpy.average", lambda a, w: np.average(a, -1, w, returned=True), M, WEIGHTS),
    case("numpy.average", lambda a, w: np.average(a, weights=w), [0.5, 2.0], [1.0, 3.0]),
    case("numpy.median", lambda a: np.median(a, axis=0) + np.median(a, axis=-1, keepdims=True), M),
    case("numpy.median", lambda a: np.median(a), TIED, jacobian=[0, 0.25, 0.25, 0.5]),
    case("numpy.quantile", lambda a, q: np.quantile(a, q), V, 0.3),
    case("numpy.quantile", lambda a: np.quantile(a, [0, 0.4, 1], axis=(0, 2), keepdims=True), CUBE),
    case("numpy.percentile", lambda a: np.percentile(a, [30, 90], -1, method="hazen"), M),
    case("numpy.cov", lambda a: np.cov(a), V),
    case("numpy.cov", lambda a: np.cov(a, a[:, 0] ** 2, rowvar=False, bias=True), M),
    case("numpy.cov", lambda a, w: np.cov(a, fweights=[1, 2, 1, 3], aweights=w), M, WEIGHTS),
    case("numpy.corrcoef", lambda a, b: np.corrcoef(a, b), M, WEIGHTS),
    case("numpy.nansum", lambda a: np.nansum(a * (1 + GAPS), axis=0), M),
    case("numpy.nanprod", lambda a: np.nanprod(a + GAPS, axis=-1), ZEROS),
    case("numpy.nancumsum", lambda a: np.nancumsum(a + GAPS), M),
    case("numpy.nancumprod", lambda a: np.nancumprod(a + GAPS, 1), M),
    case("numpy.nanmean", lambda a: np.nanmean(a * (1 + GAPS), axis=1), M),
    case("numpy.nanmax", lambda a: np.nanmax(a * (1 + GAPS), axis=1), M),
    case("numpy.nanmin", lambda a: np.nanmin(a + GAPS), M),
    case("numpy.nanvar", lambda a: np.nanvar(a * (1 + GAPS), axis=1, ddof=1), M),
    case("numpy.nanvar", lambda a: np.nanvar(a + GAPS[:, ::3], axis=1, ddof=1)[:2], M[:, :2]),
    case("numpy.nanstd", lambda a: np.nanstd(a * (1 + GAPS)), M),
    case("numpy.nanmedian", lambda a: np.nanmedian(a * (1 + GAPS), axis=1), M),
    case("numpy.nanquantile", lambda a, q: np.nanquantile(a * (1 + GAPS), q, axis=1), M, 0.3),
    case("numpy.nanpercentile", lambda a: np.nanpercentile(a + GAPS, [10, 100]), M),
    case("numpy.add.reduce", lambda a: np.add.reduce([a, a * a]), V),
    case("numpy.multiply.reduce", lambda a: np.multiply.reduce(a, axis=1), ZEROS),
    case("numpy.maximum.reduce", lambda a: np.maximum.reduce([a, -a, np.ones(5)]), V),
    case("numpy.minimum.reduce", lambda a: np.minimum.reduce(a, None), M),
    case("numpy.fmax.reduce", lambda a: np.fmax.reduce(a + GAPS), M),
    case("numpy.fmin.reduce", lambda a: np.fmin.reduce(a + GAPS, -1, keepdims=True), M),
    case("numpy.logaddexp.reduce", lambda a: np.logaddexp.reduce(a, axis=-1), M),
    case("numpy.hypot.reduce", lambda a: np.hypot.reduce(a), M),
    case("numpy.add.accumulate", lambda a: np.add.accumulate(a), M),
    case("numpy.multiply.accumulate", lambda a: np.multiply.accumulate(a), ZEROS),
    case("numpy.minimum.accumulate", lambda a: np.minimum.accumulate(a, -1), M),
    case(
        "numpy.maximum.accumulate",
        lambda a: np.maximum.accumulate(a),
        TIED,
        jacobian=[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0.5, 0.5, 0], [0, 0.5, 0.5, 0]],
    ),
    case("numpy.logaddexp.accumulate", lambda a: np.logaddexp.accumulate(a), V),
    case("numpy.add.reduceat", lambda a: np.add.reduceat(a, [0, 3, 1, 1], axis=1), M),
    case("numpy.add.outer", lambda a, b: np.add.outer(a, b), V, M),
    case("numpy.subtract.outer", lambda a: np.subtract.outer(a, a), V),
    case("numpy.multiply.outer", lambda a, x: np.multiply.outer(a, x), M, 0.5),
    case("numpy.divide.outer", lambda a, b: np.divide.outer(a, b), V, WEIGHTS),
    case("numpy.power.outer", lambda a: np.power.outer(a, [0, 1, 2]), V),
    case("numpy.maximum.outer", lambda a, b: np.maximum.outer(a, b), V, WEIGHTS),
    case("numpy.minimum.outer", lambda a, b: np.minimum.outer(a, b), V, WEIGHTS),
    case("numpy.hypot.outer", lambda a, b: np.hypot.outer(a, b), V, WEIGHTS),
    case(
        "helpers.products_of_others",
        lambda a: reductions.products_of_others(a, np.prod(a), None),
        V,
    ),
    case(
        "helpers.running_tangent",
        lambda b, a: reductions.running_tangent(b, "product", a, np.cumprod(a), None),
        V[::-1].copy(),
        V,
    ),
    case(
        "helpers.running_adjoint",
        lambda b, a: reductions.running_adjoint(b, "product", a, np.cumprod(a), None),
        V[::-1].copy(),
        V,
    ),
]
if hasattr(np, "cumulative_sum"):
    CASES += [
        case("numpy.cumulative_sum", lambda a: np.cumulative_sum(a, axis=-1, include_initial=True), M),
        case("numpy.cumulative_prod", lambda a: np.cumulative_prod(a, include_initial=True), V),
    ]
