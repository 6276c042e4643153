"""What the random programs import."""

import math
from dataclasses import dataclass
from functools import wraps
from typing import NamedTuple

import numpy as np

WEIGHTS = np.array([0.5, -1.25, 0.75])


@dataclass
class Body:
    mass: object
    place: object

    @property
    def moment(self):
        return self.mass * self.place[1]

    def push(self, force):
        self.place[0] += force * self.mass
        self.mass = math.cos(self.mass + force)
        return self.place[2]


class Spring(Body):
    def push(self, force):
        return super().push(force * self.mass) - force

    def __call__(self, stretch):
        return self.mass * math.sin(stretch)

    def __add__(self, other):
        return Spring(self.mass + other.mass, other.place)


class Pair(NamedTuple):
    size: object
    row: object


def squared(function):
    @wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs) ** 2

    return wrapper


@squared
def damped(value, rate=0.5):
    return math.tanh(rate * value)


def remember(value):
    global REMEMBERED
    REMEMBERED = math.sin(value)


def recalled(factor):
    return REMEMBERED * factor


def flags(array):
    return (array > 0.123).astype(np.uint8)


def bump(array, amount):
    array[1] = array[1] * 0.5 + amount
    return array[0]


def noted(notes):
    notes.append(len(notes))
    return len(notes)


def after_notes(first, notes, value):
    return (len(notes) + (not notes) + (len(notes) % 2 and first)) * value


def checked(value, limit):
    if value > limit:
        raise ValueError("too large")
    return value * value


def spread(first, *others, scale=1.0):
    return first * scale + sum(each * first for each in others)


def descend(value, array, depth):
    if depth == 0:
        return value
    array[depth] = math.sin(array[depth - 1] + value)
    return value * descend(array[depth] * value, array, depth - 1) + array[depth]
