import copy
import functools
import math

import numpy as np

from codelist.templates.helpers.core.numbers import numeric
from codelist.templates.helpers.core.slopes import real_only, with_slope
from codelist.templates.helpers.marks import add_derivative, constant, perturbation, with_derivative
from rule_cases import case, sample

ITEMS = [0.5, -1.5, 2.0]
TIED = [3.0, 1.0, 3.0, 1.0]
ENTRIES = {"a": 0.5, "b": -1.5}


def extended(items, x):
    grown = [x * x]
    grown.extend(items)
    grown.extend(grown)
    return grown


def without_second(items):
    kept = items.copy()
    kept.remove(items[1])
    return kept, items


def sorted_in_place(items):
    squares = [item * item for item in items]
    squares.sort(key=lambda item: abs(item - 2), reverse=True)
    return squares


def with_defaults(entries, x):
    own = entries.copy()
    return own.setdefault("a", x) * own.setdefault("c", x * x), own


def updated(entries, x):
    own = {"a": x, "c": x}
    own.update(entries, d=x * x)
    own.update([("e", 2 * x)])
    return own


def shallow(rows):
    original = [row * 1.0 for row in rows]
    copied = copy.copy(original)
    copied[0] *= 2.0
    copied[1] = copied[1] * 3.0
    return original[0] * original[1] + copied[1]


def deep(rows):
    original = {"rows": [row * 1.0 for row in rows], "pair": (rows[0][0], "label")}
    copied = copy.deepcopy(original)
    copied["rows"][0] *= 2.0
    return original["rows"][0] * copied["rows"][0] * copied["pair"][0]


def cube(x):
    return with_derivative(constant(x) ** 3, 3 * constant(x) ** 2 * perturbation(x))


def stated_square(x):
    return add_derivative(constant(x) ** 2, x, 2 * constant(x))


def stated_product(x, y):
    return with_slope(with_slope(constant(x * y), x, constant(y)), y, constant(x))


CASES = [
    case("helpers.numeric", lambda items: numeric(items, "here") * 2.0, ITEMS),
    case("helpers.perturbation", cube, sample(3)),
    case("helpers.with_derivative", cube, 1.5),
    case("helpers.add_derivative", stated_square, sample(3)),
    case("helpers.with_slope", stated_product, sample(2, 1), sample(3)),
    case("helpers.real_only", lambda x: real_only(x) * x, sample(3)),
    case("builtins.sum", lambda a: sum(a), sample(3)),
    case("builtins.sum", lambda a, start: sum(a, start), sample(2, 3), 0.5),
    case("builtins.sum", lambda items: sum(item * item for item in items), ITEMS),
    case("math.fsum", lambda items: math.fsum(items), [1e16, 1.0, -1e16], jacobian=[1, 1, 1]),
    case("math.prod", lambda items, x: math.prod(items, start=x), [2.0, 0.0], 3.0, jacobian=[0, 6, 0]),
    *(
        [case("math.sumprod", lambda a, b: math.sumprod(a, b), ITEMS, sample(3))]
        if hasattr(math, "sumprod")
        else []
    ),
    case("math.hypot", lambda items: math.hypot(*items), ITEMS),
    case("math.hypot", lambda x: math.hypot(x), -2.0, jacobian=[-1]),
    case("math.hypot", lambda x: math.hypot(x, x, x), 0.0, jacobian=[0]),
    case("math.dist", lambda a, b: math.dist(a, b), ITEMS, sample(3)),
    case("math.dist", lambda a: math.dist(a, (1.0, 2.0)), (1.0, 2.0), jacobian=[0, 0]),
    case("builtins.divmod", lambda x, y: divmod(x, y), -7.5, 2.0),
    case("math.modf", lambda x: math.modf(x), -2.25),
    case("math.frexp", lambda x: math.frexp(x)[0], -12.0, jacobian=[1 / 16]),
    case("builtins.max", lambda items: max(items), TIED, jacobian=[0.5, 0, 0.5, 0]),
    case("builtins.max", lambda x, y: max(x, y, 0.0), 0.0, -1.0, jacobian=[0.5, 0]),
    case("builtins.min", lambda x, y, z: min(x, y, z), 2.0, 1.0, 1.0, jacobian=[0, 0.5, 0.5]),
    case("builtins.max", lambda items: max(items, key=abs), [2.0, -2.0], jacobian=[1, 0]),
    case("builtins.max", lambda items: max((item, -2 * item) for item in items), ITEMS),
    case("builtins.max", lambda items, x: max(items[:0], default=x) * max(items, default=x), ITEMS, 0.7),
    case("builtins.min", lambda a: min(a), np.array(TIED), jacobian=[0, 0.5, 0, 0.5]),
    case("builtins.min", lambda items: min(items, key=lambda item: item * item), ITEMS),
    case("builtins.min", lambda items, x: min(items[:0], default=x) * min(items, default=x), ITEMS, 0.7),
    case("builtins.sorted", lambda items: sorted(items), ITEMS),
    case("builtins.sorted", lambda a: sorted(a, key=abs, reverse=True), sample(4)),
    case("builtins.dict", lambda entries, x: dict(entries, a=x * x), ENTRIES, 0.7),
    case("builtins.dict", lambda items: dict(zip("abc", items)), ITEMS),
    case("builtins.zip", lambda a, b: list(zip(a, b)), ITEMS, sample(2)),
    case("builtins.zip", lambda rows: list(zip(*rows)), [ITEMS, ITEMS[::-1], TIED]),
    case("builtins.enumerate", lambda items: dict(enumerate(items, 1))[2], ITEMS),
    case("builtins.reversed", lambda items: list(reversed(items)), ITEMS),
    case("builtins.map", lambda items: list(map(math.sin, items)), ITEMS),
    case("builtins.map", lambda a, b: list(map(lambda x, y: x * y, a, b)), ITEMS, sample(3)),
    case("builtins.filter", lambda items: list(filter(lambda item: item > 0, items)), ITEMS),
    case("builtins.filter", lambda items: list(filter(None, [*items, 0.0])), ITEMS),
    case("functools.reduce", lambda items: functools.reduce(lambda x, y: x * y + x, items), ITEMS),
    case("functools.reduce", lambda items, x: functools.reduce(math.hypot, items, x), ITEMS, 0.7),
    case("copy.copy", lambda a: copy.copy(a), sample(2, 3)),
    case("copy.copy", shallow, [sample(2), sample(2, seed=1)]),
    case("copy.deepcopy", deep, [sample(2), sample(2, seed=1)]),
    case("list.copy", without_second, ITEMS),
    case("list.extend", extended, ITEMS, 0.7),
    case("list.remove", without_second, ITEMS),
    case("list.sort", sorted_in_place, ITEMS),
    case("dict.get", lambda entries, x: entries.get("a", x) * entries.get("c", x), ENTRIES, 0.7),
    case("dict.setdefault", with_defaults, ENTRIES, 0.7),
    case("dict.update", updated, ENTRIES, 0.7),
    case("dict.keys", lambda entries: [entries[key] ** 2 for key in entries.keys()], ENTRIES),
    case("dict.values", lambda entries: math.prod(entries.values()), ENTRIES),
    case("dict.items", lambda entries: {key: value * value for key, value in entries.items()}, ENTRIES),
]
