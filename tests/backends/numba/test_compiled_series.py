import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from codelist import CodelistError, taylor

pytest.importorskip("numba")


def damped(x):
    return math.exp(-x) * math.cos(3 * x)


def model(x, weights, power=3):
    total = 0
    for k in range(len(weights)):
        x = x / 2 + weights[k] * damped(x)
        if math.log(1 + x * x) > 0.1:
            total += math.sqrt(1 + x**2) / (2 + x) ** power + 2**x
        else:
            total -= abs(x - 1) ** 2.5 + max(x, 0.0)
    return math.erf(total / 9)


def test_the_back_ends_agree():
    weights = np.array([0.3, -1.0, 0.5, 0.2])
    for order, x in [(12, 0.1), (12, 0.9), (0, 0.9)]:
        compiled = taylor(model, order, backend="numba")(x, weights)
        assert_allclose(compiled.coefficients, taylor(model, order)(x, weights).coefficients, rtol=1e-10)
        assert compiled(x) == pytest.approx(model(x, weights))


def test_powers_at_zero():
    expand = taylor(lambda x, y: x**y, 3, backend="numba")
    assert expand(0.0, 2.0).coefficients.tolist() == [0, 0, 1, 0]
    with pytest.raises(CodelistError, match="at this point"):
        expand(0.0, 2.5)
    with pytest.raises(CodelistError, match="at this point"):
        taylor(lambda x: abs(x), 2, backend="numba")(0.0)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.gamma(x),
        lambda x: np.sum(x * np.ones(2)),
        lambda x: (x, x * x),
    ],
)
def test_refusals_name_the_line(function):
    with pytest.raises(
        CodelistError, match=f"(?s)series.py:{function.__code__.co_firstlineno}.*python back end"
    ):
        taylor(function, 3, backend="numba")(0.5)
