"""What a callee, an operand or an item may be when the code does not say, and what unread code changes."""

import collections
import functools

import numpy as np
import pytest
from scipy.stats import norm

import codelist
from harness import check

X = np.array([0.7, -0.4, 1.1])


class Body:
    def __init__(self):
        self.place = np.ones(3)

    def translate(self, step):
        self.place += step

    def buffer(self):
        return self.place

    def __setitem__(self, index, value):
        self.place[index] = value

    def __iadd__(self, step):
        self.place = self.place + step
        return self


class Satellite(Body):
    pass


class System:
    def __init__(self):
        self.bodies = [Body(), Body()]

    def __iter__(self):
        return iter(self.bodies)


class Doubled:
    def __init__(self):
        self.weights = np.ones(3)

    def __enter__(self):
        self.weights *= 2
        return self

    def __exit__(self, kind, error, trace):
        self.weights /= 2
        return kind is ValueError


class Kernel:
    def __init__(self, is_cubic):
        if is_cubic:
            self.apply = self.cube

    def apply(self, x):
        return x * x

    def cube(self, x):
        return x**3


def quadratic(x, a=1.0, b=1.0):
    return a * x + b * x * x


def weighted_sum(first, *rest):
    return first * sum(rest)


def doublings(array):
    for _ in range(2):
        array *= 2
        yield array


def calls_unlike_partials(x):
    terms = [functools.partial(quadratic, a=2.0), functools.partial(quadratic, a=2.0, b=3.0)]
    return sum(term(x) for term in terms)


def calls_unlike_methods(x):
    return sum(function(x) for function in [norm.pdf, norm.cdf])


def calls_a_replaced_method(x):
    return sum(kernel.apply(x) for kernel in [Kernel(False), Kernel(True)])


def unpacks_many_items(x):
    return weighted_sum(*np.outer(x, x).ravel(), x[0])


def updates_objects_of_two_classes(x):
    bodies = [Body(), Satellite()]
    for body in bodies:
        body += x
    return bodies[0].place * bodies[1].place


def fills_what_a_method_returns(x):
    bodies = [Body(), Satellite()]
    for body in bodies:
        body.buffer()[0] = x[0]
    return bodies[0].place * x


def fills_an_attribute_of_two_classes(x):
    bodies = [Body(), Satellite()]
    for body in bodies:
        body.place[0] = x[0]
    return bodies[0].place * x


def changes_factors_afterwards(x):
    moved, set_by_index = [Body(), Satellite()], [Body(), Satellite()]
    product = moved[0].place * x
    for body in moved:
        body.translate(1.0)
    product = product * set_by_index[0].place
    for body in set_by_index:
        body[0] = 5.0
    return product


def multiplies_by_what_a_generator_changes(x):
    return sum([factor * x for factor in doublings(np.ones(3))])


def multiplies_by_what_an_iterator_changes(x):
    body, total = Body(), 0.0
    for _, each in zip((body.translate(1.0) for _ in range(3)), x):
        total = total + body.place * each
    return total


def multiplies_by_what_a_manager_changes(x):
    state = Doubled()
    with state:
        product = state.weights * x
    return product


def fills_what_a_manager_returns(x):
    state = Doubled()
    with state as entered:
        entered.weights[0] = x[0]
        raise ValueError
    return state.weights * x


def merges_optional_dicts(x):
    first = second = None
    if len(x):
        first, second = {"a": x[0]}, {"b": x[1]}
    return (first | second)["a"]


def reshapes_in_place(x):
    weights = np.ones(4)
    weights.shape = (2, 2)
    return weights[0] * x[0]


@pytest.mark.parametrize(
    "function",
    [
        calls_unlike_partials,
        calls_unlike_methods,
        calls_a_replaced_method,
        unpacks_many_items,
        updates_objects_of_two_classes,
        changes_factors_afterwards,
        multiplies_by_what_a_generator_changes,
        multiplies_by_what_an_iterator_changes,
        multiplies_by_what_a_manager_changes,
        fills_what_a_method_returns,
        fills_an_attribute_of_two_classes,
        fills_what_a_manager_returns,
        merges_optional_dicts,
        pytest.param(reshapes_in_place, marks=pytest.mark.filterwarnings("ignore::DeprecationWarning")),
    ],
)
def test_the_derivative_is_right(function):
    check(function, X, typed=(True,))


def test_a_method_that_a_later_argument_replaces():
    slope = codelist.grad(lambda x, kernel: kernel.apply(x))
    assert [slope(1.0, Kernel(is_cubic)) for is_cubic in (False, True, False)] == [2.0, 3.0, 2.0]


def stores_in_the_items_of_an_object(x):
    system = System()
    for body in system:
        body.place = x
    return system.bodies[0].place @ x


def stores_in_what_a_generator_yields(x):
    weights = np.ones(3)
    for each in doublings(weights):
        each[0] = x[0]
    return weights @ x


def merges_into_a_subclass(x):
    return (collections.OrderedDict(a=1.0) | {"b": x[0]})["b"]


def stores_in_a_field(x):
    table = np.zeros(3, dtype=[("a", float)])
    table["a"] = x
    return table["a"].sum()


def stores_an_array_as_an_element(x):
    rows = np.empty(2, dtype=object)
    rows[0] = x
    return rows[0].sum()


def reads_part_of_an_unforeseen_result(x):
    functions = [lambda v: (v, 2.0), eval("lambda v: (v, v * v)")]
    return sum(function(x[0])[1] for function in functions) * x[1]


@pytest.mark.parametrize(
    "function",
    [
        stores_in_the_items_of_an_object,
        stores_in_what_a_generator_yields,
        merges_into_a_subclass,
        stores_in_a_field,
        stores_an_array_as_an_element,
        reads_part_of_an_unforeseen_result,
    ],
)
def test_what_cannot_be_followed_is_refused(function):
    with pytest.raises((codelist.CodelistError, NotImplementedError), match=r"test_unread_code.py:\d+"):
        codelist.grad(function)(X)
