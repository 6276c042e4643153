"""Containers and objects: as arguments, results and intermediates."""

import copy
import functools
import math
from collections import namedtuple
from dataclasses import astuple, dataclass, field, replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

import codelist
from harness import (
    check,
    keeps_values_in_globals,
)


def list_methods(x, y):
    items = [x, 1.0]
    alias = items
    alias.append(x * y)
    items.insert(0, y)
    items.extend([y * y, x])
    last = items.pop()
    items[1] *= last
    items[2:3] = [x + y, x - y]
    del items[0]
    items.reverse()
    items += [x]
    other = items.copy() + [y] * 2
    items.clear()
    other.sort()
    return other, len(items)


def nested_lists(x, y):
    rows = [[0.0] * 2 for _ in range(2)]
    shared = [[x] * 2] * 2
    for i in range(2):
        for j in range(2):
            rows[i][j] = x * i + y * j + rows[i - 1][j]
    shared[0][1] = y * y
    deep = copy.deepcopy(rows)
    rows[1][1] = 0.0
    return rows, shared, deep


def dicts(x, y):
    entries = {"a": x, "label": "text"}
    entries["b"] = entries["a"] * y
    entries.update(c=y)
    entries.setdefault("d", x * x)
    entries["a"] += entries.pop("c")
    del entries["label"]
    merged = {**entries, "e": 2.0} | dict(f=y)
    return {key: value * x for key, value in merged.items()}, sum(entries.values())


Pair = namedtuple("Pair", "left right", defaults=[2.0])


class State(NamedTuple):
    position: float
    speed: float

    def energy(self):
        return self.speed**2 + self.position


def named_tuples(x, y):
    pair, state = Pair(x * y), State(speed=x, position=y)
    left, right = pair
    return Pair(left * right, right=state.energy() * state[1] * pair.left)


@dataclass
class Spring:
    stiffness: float
    rest: float = 1.0
    history: list = field(default_factory=list)
    size: float = field(init=False)

    def __post_init__(self):
        self.size = self.rest * self.stiffness

    @property
    def compliance(self):
        return 1 / self.stiffness

    @compliance.setter
    def compliance(self, value):
        self.stiffness = 1 / value

    def __call__(self, length):
        self.history.append(length)
        return self.stiffness * (length - self.rest) ** 2

    @classmethod
    def soft(cls, factor):
        return cls(0.1 * factor)

    @staticmethod
    def blend(a, b):
        return a * b


def objects_built_inside(x, y):
    spring, soft = Spring(x, rest=y), Spring.soft(y)
    energy = spring(x * y)
    spring.compliance += y
    force = spring.__call__
    return energy + force(2.0) + soft(x) * sum(spring.history) + spring.blend(x, spring.size)


@dataclass(frozen=True, slots=True)
class Vector:
    x: float
    y: float

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def __mul__(self, factor):
        return Vector(self.x * factor, self.y * factor)

    __rmul__ = __mul__

    def __neg__(self):
        return self * -1

    def __getitem__(self, k):
        return (self.x, self.y)[k]


def overloaded_operators(x, y):
    total = Vector(0.0, 0.0)
    for k in range(3):
        total += -Vector(x, y) * y + k * total
    return total, total[0]


class Base:
    gain = 2.0

    def __init__(self, level):
        self.__level = level

    def output(self, t):
        return self.gain * self.__level * t


class Derived(Base):
    def __init__(self, level, gain):
        super().__init__(level * level)
        self.gain = gain

    def output(self, t):
        return math.sin(super().output(t))


def inheritance(x, y):
    return sum(each.output(y) for each in [Base(x), Derived(x, y)])


def replacing(x, y):
    moved = replace(Vector(x, y), y=x * y)
    return moved, State(x, y)._replace(speed=moved.y)


def rebuilt_by_type(x, y):
    state, vector = State(x, y), Vector(x, y)
    return type(state)(state.speed * x, y), type(vector)(vector.y * y, x)


def held_class_method(x, y):
    make = Spring.soft
    return make(x)(y)


def copying(x, y):
    spring = Spring(x, y, [x * y])
    shallow, deep = copy.copy(spring), copy.deepcopy(spring)
    shallow.stiffness *= y
    shallow.history[0] *= x
    return spring(y) * shallow(x) * deep(x) + spring.history[0] * deep.history[0]


def namespaces(x, y):
    box = SimpleNamespace(a=x, buffer=np.zeros(2))
    box.buffer[0] = box.a * y
    setattr(box, "b", y)  # noqa: B010
    return getattr(box, "b") * box.buffer.sum() + getattr(box, "missing", x)  # noqa: B009


@pytest.mark.parametrize(
    "function",
    [
        list_methods,
        nested_lists,
        dicts,
        named_tuples,
        overloaded_operators,
        inheritance,
        copying,
        namespaces,
        objects_built_inside,
        replacing,
        rebuilt_by_type,
        held_class_method,
    ],
)
def test_intermediates_and_results(function):
    check(function, 0.7, 1.3, wrt="all")


def test_a_field_from_a_factory_is_no_global():
    def remembered(x):
        spring = Spring(x)
        spring.history.append(x * x)
        return spring.history[0] * x

    assert codelist.hessian(remembered)(2.0) == pytest.approx(12.0)


@dataclass
class Gas:
    T: float
    size: float
    fractions: np.ndarray
    name: str = "air"


def pressure(gas):
    return gas.T / gas.size * np.sum(gas.fractions**2) * len(gas.name)


def test_a_dataclass_argument_whose_fields_are_named_like_an_arrays():
    gas = Gas(300.0, 2.0, np.array([0.2, 0.8]))
    check(pressure, gas)
    gradient = codelist.grad(pressure)(gas)
    assert type(gradient) is Gas and gradient.name is None and gradient.size == pytest.approx(-153.0)


@pytest.mark.parametrize(
    ("function", "argument"),
    [
        (
            lambda p: p["a"] * p["b"][1] * p["c"]["d"].sum(),
            {"a": 2, "b": (1.0, 3.0), "c": {"d": np.ones(2)}, "e": None},
        ),
        (lambda p: p.left * p[1], Pair(1.5, 2.5)),
        (lambda p: [row[0] * row[-1] for row in p], [[1.0, 2.0], [3.0, 4.0, 5.0]]),
    ],
)
def test_structured_arguments(function, argument):
    check(function, argument)


def test_an_argument_that_is_rearranged():
    def consume(items, entries):
        entries["a"] = entries["a"] * items.pop()
        items[0] = entries["a"] * items[0]
        items.append(2.0)
        return items[0] * entries["b"]

    check(consume, [1.5, 2.5], {"a": 0.5, "b": 3.0}, wrt="all")


def test_a_plain_object_and_a_bound_method():
    model = Derived(0.5, 1.5)
    gradient = codelist.grad(Derived.output, wrt="self")(model, 2.0)
    assert vars(gradient) == pytest.approx({"_Base__level": 3 * math.cos(0.75), "gain": 0.5 * math.cos(0.75)})
    assert codelist.grad(model.output)(2.0) == pytest.approx(0.375 * math.cos(0.75))
    assert codelist.grad(Derived.output)(model, 2.0) == pytest.approx(0.375 * math.cos(0.75))
    assert codelist.grad(Spring(2.0))(3.0) == pytest.approx(8.0)


def test_an_object_argument_that_stores_a_differentiated_value():
    def through_object(x, spring):
        spring.stiffness = x * x
        return spring(x) + spring.history[-1]

    check(through_object, 1.7, Spring(2.0), typed=[True])


LAST = 0.0
TABLE = {}
SCRATCH = np.zeros(2)


def remember(value):
    global LAST
    LAST = value
    TABLE["last"] = value * value
    SCRATCH[0] = value**3


def recall():
    return LAST + TABLE["last"] + SCRATCH[0]


def test_values_that_escape_into_globals_and_come_back():
    def round_trip(x):
        remember(math.sin(x))
        return recall() * x

    check(round_trip, 0.7, second=keeps_values_in_globals)


@dataclass
class Oscillator:
    stiffness: float

    @functools.cached_property
    def frequency(self):
        return math.sqrt(self.stiffness)


@pytest.mark.parametrize("typed", [True, False])
def test_a_cached_property_does_not_hide_a_derivative(typed):
    with pytest.raises(codelist.CodelistError, match="'frequency' is computed by"):
        check(lambda oscillator: oscillator.frequency * 2, Oscillator(2.0), typed=[typed])


def test_an_unread_call_that_sees_a_differentiated_global_is_refused(module_from):
    module = module_from("""
        from scipy.optimize import minimize_scalar

        def cost(x):
            return (x - TARGET) ** 2

        def best(target):
            global TARGET
            TARGET = target
            return minimize_scalar(cost).x + target
    """)
    with pytest.raises(codelist.CodelistError, match="minimize_scalar"):
        codelist.grad(module.best)(2.0)


@dataclass
class Point:
    x: float
    y: float


def test_a_record_may_name_what_only_a_refused_branch_would_bind():
    check(lambda a: sum(astuple(Point(a, a * a))), 0.7, typed=(True,))
