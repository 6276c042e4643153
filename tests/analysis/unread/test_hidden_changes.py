"""Values that change by a way other than the line that seems to change them."""

import functools
import importlib
import io
import math
import os
import sys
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
    check(function, X)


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


def zips_a_generator_with_effects(x):
    def doubled():
        x[0] *= 2
        return x[0]

    return sum(first * second for first, second in zip([x[1]], (doubled() for _ in range(3)))) * x[0]


LAST_POINT, LAST_SIZE = np.zeros(3), 0.0


def remembering(x):
    global LAST_SIZE
    LAST_POINT[:], LAST_SIZE = x, x[0]
    yield


def reads_an_array_that_a_generator_fills(x):
    list(remembering(x))
    return LAST_POINT * x


def reads_a_global_that_a_generator_binds(x):
    list(remembering(x))
    return LAST_SIZE * x


def reads_back_an_array(x):
    file = io.BytesIO()
    np.save(file, x)
    file.seek(0)
    return np.load(file) * x


def reads_back_text(x):
    file = io.StringIO()
    print(f"{x[0]}", file=file)
    return float(file.getvalue()) * x


def reads_back_in_the_next_pass(x):
    file, total = io.StringIO("1.0"), 0.0
    for each in x:
        total += float(file.getvalue()) * each
        file.seek(0)
        file.write(f"{each:.17f}")
    return total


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
        zips_a_generator_with_effects,
        reads_an_array_that_a_generator_fills,
        reads_a_global_that_a_generator_binds,
        reads_back_an_array,
        reads_back_text,
        reads_back_in_the_next_pass,
    ],
)
def test_what_cannot_be_followed_is_refused(function, is_typed):
    with pytest.raises((codelist.CodelistError, NotImplementedError), match="test_hidden_changes.py"):
        Subject(function, (X,), None).derivative("jvp", is_typed, "python")(X, X.copy())


def logs_its_argument(x):
    weights = np.loadtxt(io.StringIO("1 2 3"))
    for _ in range(2):
        with open(os.devnull, "w") as log:
            log.write(f"{x}")
    print(x, file=sys.stderr)
    return weights * x * x


def test_what_is_only_written_out_is_no_offence():
    check(logs_its_argument, X)


def test_a_class_too_large_to_read_does_not_swallow_a_derivative(module_from):
    steps = "".join(f"def step{k}(values):\n    return step{k + 1}(values)\n" for k in range(70))
    table = "class Table:\n    def __init__(self, values):\n        self.values = step0(values)\n"
    module_from(f"{table}{steps}def step70(values):\n    return values\n", "tables")
    user = module_from("from tables import Table\ndef f(x):\n    return Table(x).values[0] * x[1]\n")
    with pytest.raises(codelist.CodelistError, match="too far into another package"):
        codelist.grad(user.f)(X)


def with_defaults(**supplied):
    def decorate(function):
        @functools.wraps(function)
        def wrapper(*args, **kwargs):
            return function(*args, **(supplied | kwargs))

        return wrapper

    return decorate


@with_defaults(gain=5.0)
def amplified(x, gain=2.0):
    return gain * x * x


def test_a_default_that_a_decorator_replaces():
    assert codelist.grad(amplified)(1.0, gain=3.0) == 6.0
    assert codelist.grad(lambda x: amplified(x))(1.0) == 10.0
    with pytest.raises(codelist.CodelistError, match="a decorator supplies 'gain'"):
        codelist.grad(amplified)(1.0)


def test_a_stored_module_does_not_drop_the_items_of_a_longer_tuple(write, command):
    callee = "def g(x, a, b=0.0):\n    return (a + b) * x\n"
    write({"model.py": f"C = (1.0,)\n{callee}def f(x):\n    return g(x, *C)\n"})
    assert command("diff", "model.f", "--mode", "adjoint")[0] == 0
    module = importlib.import_module("f_adjoint")
    assert module.grad(1.0) == 1.0
    sys.modules["model"].C = (1.0, 2.0)
    with pytest.raises(NotImplementedError, match="model.py:5"):
        module.grad(1.0)
