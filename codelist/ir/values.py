"""Defines kinds, which say what a variable may hold and which storage it may share."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

from codelist.ir.expressions import Const

# A set of kinds is a bit mask. Plain integers, because enum.Flag is ten times slower.
BOOL, INT, FLOAT, COMPLEX, ARRAY, LIST, TUPLE, DICT, OBJECT, TEXT, NOTHING, SLICE, RANGE = (
    1 << bit for bit in range(13)
)
PRINTED = RANGE << 1  # Text made from a value that has a derivative.
LAZY = RANGE << 2  # A list that stands for a generator or a view, which it may still be at run time.

REAL = BOOL | INT | FLOAT
SCALAR = REAL | COMPLEX
NUMERIC = SCALAR | ARRAY
SEQUENCE = LIST | TUPLE
CONTAINER = SEQUENCE | DICT | OBJECT
MUTABLE = ARRAY | CONTAINER
ANY = PRINTED - 1

# Python's numbers raise where NumPy's warn.
PYTHON, NUMPY = 1, 2

_serials = itertools.count()

Path = tuple[tuple[Any, ...], ...]


@dataclass(eq=False)
class Site:
    """Stands for all the objects that one line of one code list creates, or for one object from outside."""

    kinds: int
    fields: dict[Hashable, Value] = field(default_factory=dict)  # By attribute, key or position.
    rest: Value | None = None  # What is held under keys that are not known.
    length: int | None = None
    varied: bool = False
    written: bool = False
    escaped: bool = False  # Code that was not read may hold it.
    read_only: bool = False  # A view that NumPy protects from stores, as it does its shadow.
    holds_objects: bool = False  # An array that was made with `dtype=object`.
    cls: type | None = None
    code: CodeType | None = None  # Of a function.
    namespace: str = ""  # Where that function finds its globals.
    path: Path | None = None  # How an outside object is reached.
    subjects: list[Any] = field(default_factory=list)  # The outside objects themselves.
    serial: int = field(default_factory=lambda: next(_serials))

    @property
    def opaque(self) -> bool:
        """Tells whether nothing is known of its type, except that it may be mutable."""
        return self.kinds == MUTABLE

    @property
    def is_lasting(self) -> bool:
        """Tells whether it is reached from a global or from the target, and not through an argument."""
        return self.path is not None and self.path[0][0] != "argument"


@dataclass(frozen=True, slots=True)
class Value:
    """Describes all that a variable may hold, on any path and in any iteration."""

    kinds: int = 0
    varied: bool = False  # Of a scalar. Everything else has this on its sites.
    sites: frozenset[Site] = frozenset()
    rank: int | None = None  # If it is an array.
    dtype: int = 0  # The scalar kinds of an array's elements.
    constant: Const | None = None
    origins: int = PYTHON | NUMPY  # Whose type a scalar has.

    def only(self, kinds: int) -> bool:
        """Tells whether it is certain to be of one of these kinds."""
        return not self.kinds & ~kinds

    def may_be(self, kinds: int) -> bool:
        return bool(self.kinds & kinds)

    @property
    def is_scalar(self) -> bool:
        """Tells whether it is a number, or something else that is immutable and holds none."""
        return not self.kinds & MUTABLE

    @property
    def is_array(self) -> bool:
        return self.kinds & ~NOTHING == ARRAY

    @property
    def is_numeric(self) -> bool:
        return self.only(NUMERIC | NOTHING)

    @property
    def may_be_complex(self) -> bool:
        return bool((self.kinds | self.dtype) & COMPLEX) or self.may_be(SEQUENCE)

    @property
    def is_varied(self) -> bool:
        """Tells whether it may depend on what is differentiated with respect to."""
        return self.varied or any(site.varied for site in self.sites)

    @property
    def holds_printed(self) -> bool:
        """Tells whether it is text made from a value with a derivative, or a sequence with some."""
        sequences = [site for site in self.sites if site.kinds in (LIST, TUPLE)]
        items = [item for site in sequences for item in (*site.fields.values(), site.rest) if item]
        return any(each.may_be(PRINTED) for each in (self, *items))

    @property
    def is_written(self) -> bool:
        return any(site.written for site in self.sites)

    @property
    def derivative(self) -> Value:
        """Returns the kind of its tangent or adjoint, in one direction.

        A shadow has the structure of its value, and is shared where that is, so it has the same sites.
        """
        return Value(_inexact(self.kinds), False, self.sites, self.rank, _inexact(self.dtype))

    def sorted_sites(self) -> list[Site]:
        return sites_in_order(self.sites)

    def join(self, other: Value) -> Value:
        """Returns a value that covers both.

        That is this very value if the other adds nothing, as is usual after the first round of analysis.
        """
        if self is other or not other.kinds:
            return self
        if not self.kinds:
            return other
        return self if self._covers(other) else _joined((self, other))

    def _covers(self, other: Value) -> bool:
        if other.kinds & ~self.kinds or other.dtype & ~self.dtype or other.origins & ~self.origins:
            return False
        if self.rank is not None and other.kinds & ARRAY and self.rank != other.rank:
            return False
        if self.constant is not None and self.constant != other.constant:
            return False
        return self.varied >= other.varied and self.sites >= other.sites


def _inexact(kinds: int) -> int:
    """Returns the kinds with floats in place of whole numbers."""
    return kinds & ~(BOOL | INT) | FLOAT if kinds & (BOOL | INT) and kinds & ANY != ANY else kinds


UNREACHED = Value()
UNKNOWN = Value(ANY, dtype=SCALAR)

_CONSTANT_KINDS = {
    bool: BOOL,
    int: INT,
    float: FLOAT,
    complex: COMPLEX,
    type(None): NOTHING,
    type(...): SLICE,
}


def constant_value(constant: Const) -> Value:
    return Value(_CONSTANT_KINDS.get(type(constant.value), TEXT), constant=constant, origins=PYTHON)


def join_all(values: Iterable[Value]) -> Value:
    reached = [value for value in values if value.kinds]
    if len(reached) < 2:
        return reached[0] if reached else UNREACHED
    return reached[0].join(reached[1]) if len(reached) == 2 else _joined(reached)


def _joined(values: Sequence[Value]) -> Value:
    """Joins values in one pass, since joining them in pairs would copy the sites so far each time."""
    kinds, varied, dtype, origins, constant = 0, False, 0, 0, values[0].constant
    sites: set[Site] = set()
    ranks = set()
    for value in values:
        kinds |= value.kinds
        varied |= value.varied
        sites |= value.sites
        dtype |= value.dtype
        origins |= value.origins
        if value.kinds & ARRAY:
            ranks.add(value.rank)
        if constant is not None and constant != value.constant:
            constant = None
    rank = ranks.pop() if len(ranks) == 1 else None
    return Value(kinds, varied, frozenset(sites), rank, dtype, constant, origins)


def sites_in_order(sites: Iterable[Site]) -> list[Site]:
    """Returns the sites in the order in which they were made, so that no output depends on their hashes."""
    return sorted(sites, key=lambda site: site.serial)


def reachable(sites: Iterable[Site]) -> set[Site]:
    """Returns the sites, and all that they hold at any depth."""
    found = set(sites)
    pending = list(found)
    while pending:
        site = pending.pop()
        for held in (*site.fields.values(), site.rest or UNREACHED):
            if not held.sites <= found:
                pending += held.sites - found
                found |= held.sites
    return found
