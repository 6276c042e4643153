"""Conditions on the kinds of a call's arguments, which choose among the rules for one name."""

from collections.abc import Mapping
from typing import Any

from codelist.analysis.results import named_dtype
from codelist.ir import values as kinds
from codelist.ir.values import Value
from codelist.rules.model import Condition, Rule, linear

Arguments = Mapping[str, Value]


def is_varied(arguments: Arguments) -> bool:
    return any(value.is_varied for value in arguments.values())


def all_of(*conditions: Condition | None) -> Condition:
    return lambda arguments: all(condition(arguments) for condition in conditions if condition)


def is_one_of(name: str, *choices: object) -> Condition:
    """The argument is known before the code runs, and is among the choices."""

    def condition(arguments: Arguments) -> bool:
        known = arguments[name].constant
        return known is not None and known.value in choices

    return condition


def is_only(mask: int, *names: str) -> Condition:
    return lambda arguments: all(arguments[name].only(mask) for name in names)


def is_passive(*names: str) -> Condition:
    return lambda arguments: not any(arguments[name].is_varied for name in names)


def asks_for_integers(arguments: Arguments) -> bool:
    return not named_dtype(arguments["dtype"]) & (kinds.FLOAT | kinds.COMPLEX)


def known_rank(value: Value) -> int | None:
    return value.rank if value.kinds == kinds.ARRAY else 0 if value.only(kinds.SCALAR) else None


def has_rank(name: str, *ranks: int) -> Condition:
    return lambda arguments: known_rank(arguments[name]) in ranks


def holds_rank(name: str, *ranks: int) -> Condition:
    """The argument is a list or a tuple made by the code itself, and an item has one of these ranks."""

    def condition(arguments: Arguments) -> bool:
        value = arguments[name]
        return value.only(kinds.SEQUENCE) and all(
            site.path is None
            and any(item and known_rank(item) in ranks for item in (*site.fields.values(), site.rest))
            for site in value.sites
        )

    return condition


def keeping_rank(names: str, parameters: str, adjoints: Mapping[str, str], **options: Any) -> list[Rule]:
    """A linear function that makes an array of the same rank from an array, and perhaps a scalar from one."""
    when = options.pop("when", None)
    of_array = all_of(is_only(kinds.ARRAY | kinds.SEQUENCE | kinds.NOTHING, next(iter(adjoints))), when)
    return [
        *linear(names, parameters, "like", adjoints, when=of_array, **options),
        *linear(names, parameters, "numeric", adjoints, when=when, **options),
    ]
