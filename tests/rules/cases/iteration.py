import itertools

import numpy as np

from rule_cases import case, sample

ITEMS = [0.5, -1.5, 2.0]

CASES = [
    case("itertools.combinations", lambda v: [a * b for a, b in itertools.combinations(v, 2)], ITEMS),
    case("itertools.permutations", lambda v: [a * b * b for a, b in itertools.permutations(v, 2)], sample(3)),
    case(
        "itertools.product",
        lambda v: [a * b for a, b, _, _ in itertools.product(v, (1.0, 2.0), repeat=2)],
        ITEMS,
    ),
    case("itertools.chain", lambda v, x: list(itertools.chain(v, [x * x], range(2))), ITEMS, 0.7),
    case("itertools.pairwise", lambda v: [b - a * a for a, b in itertools.pairwise(v)], ITEMS),
    case("itertools.accumulate", lambda v: list(itertools.accumulate(v)), ITEMS),
    case(
        "itertools.accumulate",
        lambda v: list(itertools.accumulate(v, lambda a, b: a * b, initial=2.0)),
        ITEMS,
    ),
    case("numpy.ndenumerate", lambda a: [i * v * v + j for (i, j), v in np.ndenumerate(a)], sample(2, 2)),
]
