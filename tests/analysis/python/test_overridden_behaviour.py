"""Classes and functions that do something other than their source seems to say."""

import copy
import dataclasses
import math

import numpy as np
import pytest

import codelist
from harness import Subject, check

X = np.array([0.7, -0.4, 1.1])


class Watched:
    def __init__(self, size):
        self.size = size

    def __getattribute__(self, name):
        return object.__getattribute__(self, name)


class Doubling(Watched):
    def __getattribute__(self, name):
        found = object.__getattribute__(self, name)
        return 2 * found if name == "size" else found


@dataclasses.dataclass
class DropsItsHandle:
    size: float
    handle: object = "open"

    def __getstate__(self):
        return vars(self) | {"handle": None}


@dataclasses.dataclass
class DoubledInCopies:
    size: float

    def __getstate__(self):
        return {"size": 2 * self.size}


@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    size: float


def scaled(value, factor=1.0, offsets=(0.5, 0.25), *, power=1):
    return (value * factor + offsets[1]) ** power


scaled.__defaults__ = (0.0, 3.0, (0.5, 0.125))
scaled.__kwdefaults__ = {"power": 2}


def reads_through_a_hook(x):
    return Watched(x[0]).size * x[1]


def copies_without_a_handle(x):
    return copy.copy(DropsItsHandle(x[0])).size * x[1]


def copies_frozen_slots(x):
    return copy.copy(Frozen(x[0])).size * copy.deepcopy(Frozen(x[1])).size


def uses_replaced_defaults(x):
    return math.sin(scaled(x[0]))


@pytest.mark.parametrize(
    "function", [reads_through_a_hook, copies_without_a_handle, copies_frozen_slots, uses_replaced_defaults]
)
def test_what_runs_is_differentiated(function):
    check(function, X)


def reads_an_altered_attribute(x):
    return Doubling(x[0]).size * x[1]


def copies_with_a_change(x):
    return copy.copy(DoubledInCopies(x[0])).size * x[1]


def copies_deeply_with_a_change(x):
    return copy.deepcopy(DoubledInCopies(x[0])).size * x[1]


def assigns_defaults(x):
    def product(value, factor=1.0):
        return value * factor

    product.__defaults__ = (x[1],)
    return product(x[0])


@pytest.mark.parametrize("mode", ["jvp", "vjp"])
@pytest.mark.parametrize(
    "function",
    [reads_an_altered_attribute, copies_with_a_change, copies_deeply_with_a_change, assigns_defaults],
)
def test_an_unread_change_is_refused(function, mode):
    seed = X if mode == "jvp" else 1.0
    with pytest.raises(
        (codelist.CodelistError, NotImplementedError), match=r"test_overridden_behaviour\.py:\d+"
    ):
        Subject(function, (X,)).derivative(mode, True, "python")(seed, X)
