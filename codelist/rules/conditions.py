"""Defines conditions on the kinds of a call's arguments, which choose among the rules for one name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from codelist.ir import values as kinds
from codelist.ir.values import Site, Value
from codelist.rules.model import Condition, Rule, linear

Arguments = Mapping[str, Value]


def is_varied(arguments: Arguments) -> bool:
    return any(value.is_varied for value in arguments.values())


def all_of(*conditions: Condition | None) -> Condition:
    return lambda arguments: all(condition(arguments) for condition in conditions if condition)


def is_one_of(name: str, *choices: object) -> Condition:
    """Returns the condition that an argument is known before the code runs, and is among the choices."""

    def condition(arguments: Arguments) -> bool:
        known = arguments[name].constant
        return known is not None and known.value in choices

    return condition


def is_only(mask: int, *names: str) -> Condition:
    """Returns the condition that these arguments can have no kinds but those in `mask`."""
    return lambda arguments: all(arguments[name].only(mask) for name in names)


def is_passive(*names: str) -> Condition:
    return lambda arguments: not any(arguments[name].is_varied for name in names)


def asks_for_integers(arguments: Arguments) -> bool:
    """Tells whether the code names an integer `dtype`, so that the result is rounded whatever the operand."""
    requested = arguments["dtype"]
    if not requested.only(kinds.OBJECT) or len(requested.sites) != 1:
        return False
    (site,) = requested.sites
    if site.path is None or site.path[0][0] == "argument" or len(site.subjects) != 1:
        return False
    return isinstance(site.subjects[0], type) and issubclass(site.subjects[0], int | np.integer | np.bool_)


def may_be_short_integer(value: Value) -> bool:
    """Tells whether a value may hold NumPy's integers, which can overflow as Python's cannot."""
    return bool(value.origins & kinds.NUMPY and (value.kinds | value.dtype) & kinds.INT)


def known_rank(value: Value) -> int | None:
    return value.rank if value.kinds == kinds.ARRAY else 0 if value.only(kinds.SCALAR) else None


def has_rank(name: str, *ranks: int) -> Condition:
    return lambda arguments: known_rank(arguments[name]) in ranks


def holds_rank(name: str, *ranks: int) -> Condition:
    """Returns the condition that an argument holds an item with one of these ranks.

    The argument must be a list or a tuple that the code itself made.
    """

    def holds(site: Site) -> bool:
        items = [site.rest, *(site.fields.values() if site.kinds == kinds.TUPLE else ())]
        return site.path is None and any(item and known_rank(item) in ranks for item in items)

    return lambda arguments: arguments[name].only(kinds.SEQUENCE) and all(map(holds, arguments[name].sites))


def keeping_rank(names: str, parameters: str, adjoints: Mapping[str, str], **options: Any) -> list[Rule]:
    """Returns rules for a linear function whose result has the rank of its operand.

    The function makes an array from any array, even of rank zero, but may keep a scalar one.
    """
    when = options.pop("when", None)
    of_array = all_of(is_only(kinds.ARRAY | kinds.SEQUENCE | kinds.NOTHING, next(iter(adjoints))), when)
    return [
        *linear(names, parameters, "like", adjoints, when=of_array, **options),
        *linear(names, parameters, "same", adjoints, when=when, **options),
    ]
