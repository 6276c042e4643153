import mpmath
import numpy as np

from codelist.templates.helpers.core import kinks, numbers, shadows, slopes
from codelist.templates.helpers.numpy import dense_products
from rule_cases import case, sample

V, M = sample(3), sample(2, 3)
POSITIVE = sample(3, low=0.5, high=2.0, seed=1)

CASES = [
    case("helpers.scale", lambda a, b: numbers.scale(a, b), V, M),
    case("helpers.scale", lambda a, b: numbers.scale(a, b), 0.0, 3.0, jacobian=[3.0, 0.0]),
    case("helpers.times", lambda a, b: numbers.times(a, b), 0.0, V),
    case("helpers.scaled_number", lambda a, b: shadows.scaled_number(a, b), 0.0, 3.0),
    case("helpers.divide", lambda a, b: numbers.divide(a, b), V, 0.7),
    case("helpers.as_float", lambda a: numbers.as_float(a), 0.7),
    case("helpers.unbroadcast", lambda a: numbers.unbroadcast(a, (3,)), M),
    case("helpers.unbroadcast", lambda a: numbers.unbroadcast(a, ()), M),
    case("helpers.left_adjoint", lambda a, b: dense_products.left_adjoint(a, b, (2,)), V, M),
    case("helpers.right_adjoint", lambda a, b: dense_products.right_adjoint(a, b.T, (2,)), V, M),
    case("helpers.spread", lambda a: numbers.spread(a, (2, 3)), V),
    case("helpers.ieee_power", lambda a, b: slopes.ieee_power(a, b), POSITIVE, V),
    case("helpers.slope_in_base", lambda a, b: slopes.slope_in_base(a, b), POSITIVE, V),
    case(
        "helpers.slope_in_base",
        lambda x, y: slopes.slope_in_base(x, y),
        2.0,
        0.0,
        reference=lambda x, y: y * mpmath.power(x, y - 1),
    ),
    case("helpers.slope_in_exponent", lambda a, b: slopes.slope_in_exponent(a, b), POSITIVE, V),
    case("helpers.share_of_sum", lambda a, b: slopes.share_of_sum(a, b, 0.7), V, V.copy()),
    case("helpers.mirrored_real", lambda a: shadows.mirrored_real(a * (1 + 2j), 1.0), 0.7),
    case("helpers.mirrored_array", lambda a: shadows.mirrored_array(np.ones(3), a), V),
    case("helpers.quotient_or_zero", lambda a, b: slopes.quotient_or_zero(a, b), V * [1, 0, 1], POSITIVE),
    case("helpers.sech_squared", lambda a: slopes.sech_squared(a), V),
    case("helpers.at_tip_of_cone", lambda a: kinks.at_tip_of_cone(a, False), V),
    case("helpers.at_repeated_values", lambda a: kinks.at_repeated_values(a, False), V),
]
