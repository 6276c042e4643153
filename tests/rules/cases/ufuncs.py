import cmath

import mpmath as mp
import numpy as np

from rule_cases import case, sample

CASES = [
    case("numpy.sinc", lambda x: np.sinc(x), sample(2, 3)),
    *(case("numpy.sinc", lambda x: np.sinc(x), x, reference=mp.sincpi) for x in (0.0, 1e-9, -0.159, 0.16)),
    case("numpy.i0", lambda x: np.i0(x), sample(2, 3)),
    *(
        case("numpy.i0", lambda x: np.i0(x), x, reference=lambda x: mp.besseli(0, x))
        for x in (0.0, 24.9, -25.1, 700.0)
    ),
    case("numpy.conjugate", lambda x: np.conj(x), sample(3)),
    case("numpy.conjugate", lambda x, y: y * np.imag(np.conj(x + 1j * y) * np.exp(1j * x)), sample(3), 0.5),
    case("numpy.modf", lambda x: np.modf(x), sample(5)),
    case("numpy.frexp", lambda x: np.frexp(x)[0], 10 * sample(5)),
    case("numpy.divmod", lambda x, y: np.divmod(x, y), [3.3, -2.2], 0.7),
    case("cmath.polar", lambda x, y: cmath.polar(complex(x, y)), -1.5, 0.5),
    case("numpy.emath.sqrt", lambda x: np.abs(np.emath.sqrt(x) + 1 + 1j), sample(4)),
    case("numpy.emath.log", lambda x: np.emath.log(x), 1.5),
    case("numpy.sign", lambda x, y: np.real(np.sign(x + 1j * y) * (1 + 2j)), sample(3), 0.5),
]
