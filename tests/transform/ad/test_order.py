"""Generated code reads each value when the function does, whatever a neighbouring call changes."""

from types import SimpleNamespace

import numpy as np
import pytest

from harness import check

COUNT = 0.0


def counted(state):
    global COUNT
    COUNT += 1.0
    state.size += 1.0
    state.items.append(5.0)
    return 2.0


def new_state():
    global COUNT
    COUNT = 1.0
    return SimpleNamespace(size=1.0, items=[])


def plus_attribute(first, state, x):
    return (state.size + first) * x


def plus_global(first, state, x):
    return (COUNT + first) * x


def after_emptiness(first, items, x):
    return (not items, first)[0] * x + x


def after_items(first, items, x):
    return max(0.0, *items, first) * x


@pytest.mark.parametrize("callee", [plus_attribute, plus_global])
def test_an_argument_is_computed_before_the_body_of_an_inlined_callee(callee):
    def caller(x):
        state = new_state()
        return callee(counted(state), state, x)

    check(caller, 0.7, typed=(True,))


@pytest.mark.parametrize("callee", [after_emptiness, after_items])
def test_an_argument_changes_a_list_before_the_callee_reads_it(callee):
    def caller(x):
        state = new_state()
        items = state.items
        return callee(counted(state), items, x)

    check(caller, 0.7, typed=(True,))


def test_items_are_unpacked_before_a_later_argument_changes_them():
    def unpacking(x):
        items = [x, x * x]
        first = (lambda *given: sum(given))(*items, items.pop())
        items.append(x * x)
        return first * (lambda *given, last: sum(given) * last)(*items, last=items.pop())

    check(unpacking, 0.7)


def test_an_element_is_read_before_a_mapped_function_changes_it():
    def updating(x):
        def halved(amount):
            x[1] *= 0.5
            return amount

        x[1] *= sum(map(halved, [x[0], 2.0]))
        return x

    check(updating, np.array([0.7, -1.3]), typed=(True,))
