"""Joining kinds has shortcuts, which must agree with the definition."""

from functools import reduce
from itertools import product

from codelist.ir import values as kinds
from codelist.ir.expressions import Const
from codelist.ir.values import Site, Value, constant_value, join_all

FIRST, SECOND = (frozenset({Site(kinds.ARRAY)}) for _ in range(2))
VALUES = [
    kinds.UNREACHED,
    constant_value(Const(1.0)),
    constant_value(Const(2.0)),
    Value(kinds.FLOAT),
    Value(kinds.FLOAT, varied=True),
    Value(kinds.ARRAY, sites=FIRST, rank=1, dtype=kinds.FLOAT),
    Value(kinds.ARRAY, sites=FIRST, rank=2, dtype=kinds.FLOAT),
    Value(kinds.ARRAY, sites=FIRST, rank=1, dtype=kinds.INT),
    Value(kinds.ARRAY, sites=SECOND, rank=1, dtype=kinds.FLOAT),
    Value(kinds.ARRAY, sites=FIRST, dtype=kinds.FLOAT),
]


def test_joining_in_pairs_is_joining_at_once():
    for values in product(VALUES, repeat=3):
        assert reduce(Value.join, values) == join_all(values)


def test_a_join_is_a_new_value_only_if_it_adds_something():
    for first, second, third in product(VALUES, repeat=3):
        old = first.join(second)
        assert (old.join(third) is old) == (join_all([first, second, third]) == old)
