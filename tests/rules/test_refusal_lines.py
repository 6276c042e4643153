"""A refusal that a helper raises while the derivative runs names the user's line."""

import copy
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg

import codelist


@dataclass
class Pair:
    first: float
    second: float

    def __array__(self, dtype=None, copy=None):
        return np.array([self.first, self.second])

    def __float__(self):
        return float(self.first * self.second)


def object_as_array(x):
    return np.sum(np.asarray(Pair(x[0], x[1])) ** 2)


def objects_in_an_array(x):
    return np.sum(np.array([Pair(x[0], x[1]), Pair(x[1], x[0])], float))


def objects_joined(x):
    return np.sum(np.concatenate([Pair(x[0], x[1]), x]))


def copy_of_shared_parts(x):
    return copy.deepcopy([x, x])[0][0]


def copy_of_shared_fields(x):
    return copy.deepcopy(Pair(x, x)).first[0]


def factors_of_a_wide_matrix(x):
    return linalg.lu_factor(np.array([[x[0], 1.0, 2.0], [3.0, x[1], 5.0]]))[0][0, 0]


def long_odd_reflection(x):
    return np.sum(np.pad(x, 5, "reflect", reflect_type="odd"))


def ramp_in_integers(x):
    return np.sum(np.pad(np.arange(3), 2, "linear_ramp", end_values=x[0]))


@pytest.mark.parametrize(
    ("function", "way_out"),
    [
        (object_as_array, "use its fields"),
        (objects_in_an_array, "use its fields"),
        (objects_joined, "use its fields"),
        (copy_of_shared_parts, "one by one"),
        (copy_of_shared_fields, "one by one"),
        (factors_of_a_wide_matrix, "one square matrix"),
        (long_odd_reflection, "longer than the array"),
        (ramp_in_integers, "dtype=float"),
    ],
)
@pytest.mark.parametrize("mode", ["jvp", "vjp"])
def test_the_line_is_named(function, way_out, mode):
    x = np.array([0.3, 0.7])
    place = f"test_refusal_lines.py:{function.__code__.co_firstlineno + 1}"
    with pytest.raises(codelist.CodelistError, match=f"(?s){place}.*{way_out}"):
        getattr(codelist, mode)(function)(x if mode == "jvp" else 1.0, x)


def with_a_missing_entry(x):
    entry = Pair(x[0], x[1]) if x[0] > 1 else None
    return x[0] * x[1] + np.nansum(np.asarray(entry, float))


def test_an_entry_that_turns_out_to_be_no_object():
    assert codelist.grad(with_a_missing_entry)(np.array([0.25, 0.5])).tolist() == [0.5, 0.25]
