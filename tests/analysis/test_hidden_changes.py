"""Values that change by a way other than the line that seems to change them."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import codelist
from harness import Subject, check

X = np.array([0.7, -0.4, 1.1])


def extends_until_an_exception(x):
    roots = []
    try:
        roots.extend(math.sqrt(each) * x[2] for each in x)
    except ValueError:
        pass
    return sum(roots)


def extends_by_its_own_items(x):
    products = [1.0]
    products.extend(each * products[-1] for each in x)
    return products


@pytest.mark.parametrize("function", [extends_until_an_exception, extends_by_its_own_items])
def test_a_list_is_extended_item_by_item(function):
    check(function, X, further=False)


def stores_through_the_dict(x):
    state = SimpleNamespace(size=x[0])
    state.__dict__["size"] = x[1]
    return state.size


def updates_through_vars(x):
    state = SimpleNamespace(size=x[0])
    vars(state).update(size=3.0)
    return state.size * x[1]


def copies_by_unknown_keywords(x):
    return SimpleNamespace(**vars(SimpleNamespace(size=x[0]))).size * x[1]


def stops_a_generator_with_effects(x):
    products = [x[0]]
    any(products.append(each * products[-1]) or each < 0 for each in x)
    return products[-1]


class Doubling:
    def __init__(self, size):
        self.size = size

    def __bool__(self):
        self.size *= 2
        return True


def changes_when_tested(x):
    doubling = Doubling(x[0])
    return doubling.size if doubling else 0.0


def reshapes_in_place(x):
    column = x * 2
    column.shape = (3, 1)
    return column * x


@pytest.mark.parametrize("is_typed", [True, False])
@pytest.mark.parametrize(
    "function",
    [
        stores_through_the_dict,
        updates_through_vars,
        copies_by_unknown_keywords,
        stops_a_generator_with_effects,
        changes_when_tested,
        reshapes_in_place,
    ],
)
def test_what_cannot_be_followed_is_refused(function, is_typed):
    with pytest.raises((codelist.CodelistError, NotImplementedError), match="test_hidden_changes.py"):
        Subject(function, (X,), None).derivative("jvp", is_typed, "python")(X, X.copy())
