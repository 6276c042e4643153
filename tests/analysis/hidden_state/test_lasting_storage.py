"""Storage that outlives the call, and that is reached in more than one way."""

import collections
import copy
import functools
import logging
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse

import codelist
from harness import check, keeps_values_in_globals, known_fault

X = np.array([0.7, -0.4, 1.1])


class Part:
    def __init__(self, whole):
        self.whole = whole


class Model:
    def __init__(self):
        self.level = self.alias = np.zeros(3)
        self.fields, self.by_name = [self.level, np.ones(3)], {"level": self.level}
        self.settings = SimpleNamespace(rate=1.0)
        self.parts, self.child = (Part(self.settings), Part(self.settings)), Part(self)
        self.history = self.log = [0.0]
        self.product, self.ring = functools.partial(np.dot, self.level), [Part(None) for _ in range(3)]
        for position, part in enumerate(self.ring):
            part.neighbours = [self.ring[position - 1], self.ring[position - 2]]

    def by_two_attributes(self, x):
        self.level[:] = x * x
        return self.alias @ x

    def by_a_list(self, x):
        self.level[:] = x * x
        return sum(field @ x for field in self.fields)

    def by_a_whole_list(self, x):
        self.level[:] = x * x
        return np.array(self.fields) @ x

    def by_a_store_through_the_list(self, x):
        for field in self.fields:
            field[:] = x * x
        return self.by_name["level"] @ x

    def by_shared_settings(self, x):
        self.settings.rate = x[1] ** 2
        return sum(part.whole.rate for part in self.parts) * x[0]

    def by_a_parent(self, x):
        self.rate = x[1] ** 2
        return self.child.whole.rate * x[0]

    def by_a_partial(self, x):
        self.level[:] = x * x
        return self.product(np.ones(3)) * x[0]

    def by_unpacking(self, x):
        self.level[:] = x * x
        return np.dot(*self.fields) * x[0]

    def by_neighbours(self, x):
        for part, each in zip(self.ring, x):
            part.whole = each * each
        return sum(k * other.whole for k, part in enumerate(self.ring) for other in part.neighbours)

    def by_two_names_of_a_list(self, x):
        self.history[0] = x[1] ** 2
        return self.log[0] * x[0]


MODEL = Model()
LEVEL = MODEL.level


def by_two_globals(x):
    LEVEL[:] = x * x
    return MODEL.by_name["level"] @ x


def by_a_deep_copy(x):
    model = copy.deepcopy(MODEL)
    model.level[:], model.settings.rate = x * x, x[1]
    return model.alias @ x * model.parts[0].whole.rate


def with_shared_cells():
    rate, level = 0.0, np.zeros(3)

    def put(x):
        nonlocal rate
        rate, level[:] = x[1] ** 2, x * x

    def get():
        return rate * level

    def by_two_closures(x):
        put(x)
        return get() @ x

    return by_two_closures


IN_GLOBALS = [
    *(getattr(Model(), name) for name in vars(Model) if name.startswith("by_")),
    by_two_globals,
    with_shared_cells(),
]


@pytest.mark.parametrize("function", [*IN_GLOBALS, by_a_deep_copy])
def test_a_derivative_is_found_by_every_way(function):
    expected = [codelist.jvp(function)(unit, X)[1] for unit in np.eye(3)]
    np.testing.assert_allclose(codelist.jacobian(function)(X), np.transpose(expected))
    too_much = known_fault("the second derivative of a deep copy of a ring of objects is too much to analyse")
    check(function, X, second=keeps_values_in_globals if function in IN_GLOBALS else too_much)


class Mesh:
    def __init__(self):
        self.cells, self.entries = np.zeros(5), np.zeros(3)
        self.interior, self.boundary = self.cells[1:-1], self.cells[::4]
        self.matrix = scipy.sparse.csr_array((self.entries, [0, 1, 2], [0, 1, 2, 3]))
        self.ordered, self.total = collections.OrderedDict(entries=self.entries), self.entries.sum
        self.part = Part(np.ones(3))
        self.parts = {self.part}

    def through_a_view(self, x):
        self.interior[:] = x * x
        return self.cells.sum() * x[0]

    def through_a_sparse_matrix(self, x):
        self.entries[:] = x * x
        return self.matrix @ x

    def through_an_ordered_dict(self, x):
        self.entries[:] = x * x
        return self.ordered["entries"] @ x

    def through_a_set(self, x):
        self.part.whole = x * x
        return sum(part.whole @ x for part in self.parts)

    def through_a_method(self, x):
        self.entries[:] = x * x
        return self.total() * x[0]

    def beside_a_view(self, x):
        self.interior[:] = x * x
        return self.interior @ x + self.boundary.sum()

    def into_an_argument(self, x, out):
        out[:] = x * x
        return self.entries @ x


@pytest.mark.parametrize("name", [name for name in vars(Mesh) if name.startswith("through_")])
def test_a_store_that_another_object_would_show_is_refused(name):
    with pytest.raises(codelist.CodelistError, match=r"(?s)shares storage with.*storage\.py:\d+.*= x \* x"):
        codelist.jacobian(getattr(Mesh(), name))(X)


def test_views_that_do_not_overlap_are_separate():
    check(Mesh().beside_a_view, X, second=keeps_values_in_globals)


@functools.cache
def the_log():
    return logging.getLogger(__name__)


def test_a_cached_object_is_only_shown_a_value():
    def logs(x):
        the_log().log(logging.DEBUG, "%s", x)
        return x @ x

    check(logs, X)


def test_an_argument_that_the_target_holds_too():
    mesh = Mesh()
    with pytest.raises(codelist.CodelistError, match="'out' .* shares storage with 'entries'"):
        codelist.grad(mesh.into_an_argument)(X, mesh.entries)


class CallableModel(Model):
    def __call__(self):
        return self.alias.sum()


def test_an_argument_that_holds_one_array_twice():
    def fills(x, model):
        model.level[:] = x * x
        return model()

    with pytest.raises(codelist.CodelistError, match="'model.level' .* shares storage with 'model.alias'"):
        codelist.grad(fills)(X, CallableModel())


def stores_through_an_iterator(x):
    squares = np.zeros(3)
    for each, square in np.nditer([x, squares], op_flags=[["readonly"], ["writeonly"]]):
        square[...] = each * each
    return squares @ x


def fills_through_an_iterator(x):
    filled = np.zeros(3)
    with np.nditer(filled, op_flags=["readwrite"]) as elements:
        for element in elements:
            element[...] = x[0]
    return filled @ x


@functools.cache
def workspace(size):
    return np.zeros(size)


@functools.cache
def the_level():
    return LEVEL


def stores_in_a_cached_result(x):
    workspace(3)[:] = x * x
    return workspace(3) @ x


def reads_a_cached_global(x):
    LEVEL[:] = x * x
    return the_level() @ x


def copies_a_holder(x):
    LEVEL[:] = x * x
    return copy.deepcopy(MODEL).level @ x


class Singleton:
    instance = None

    def __new__(cls):
        cls.instance = cls.instance or super().__new__(cls)
        return cls.instance


class SharingItsState:
    state = {}

    def __init__(self):
        self.__dict__ = self.state


def stores_in_a_singleton(x):
    Singleton().rate = x[1]
    return Singleton().rate * x[0]


def stores_in_a_shared_state(x):
    SharingItsState().rate = x[1]
    return SharingItsState().rate * x[0]


def stores_in_a_key(x):
    weights = {(part := Part(0.0)): 2.0}
    part.whole = x[1]
    return sum(key.whole * weight for key, weight in weights.items()) * x[0]


def stores_in_an_array_of_objects(x):
    parts = np.array([Part(0.0), Part(0.0)])
    parts[0].whole = x[1]
    return parts[0].whole * x[0]


def parses_joined_text(x):
    return np.fromstring(" ".join(map(str, x)), sep=" ") @ x


@pytest.mark.parametrize(
    "function",
    [
        stores_through_an_iterator,
        fills_through_an_iterator,
        stores_in_a_cached_result,
        reads_a_cached_global,
        copies_a_holder,
        stores_in_a_singleton,
        stores_in_a_shared_state,
        stores_in_a_key,
        stores_in_an_array_of_objects,
        parses_joined_text,
    ],
)
def test_a_derivative_is_not_lost_in_unread_code(function):
    with pytest.raises(codelist.CodelistError, match=r"\.py:\d+"):
        codelist.grad(function)(X)
