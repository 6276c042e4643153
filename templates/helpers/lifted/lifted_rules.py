"""Carries series through a function whose partial derivatives the user has stated."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from codelist.templates.helpers.core.refusal import refuse
from codelist.templates.helpers.core.shadows import snapshot
from codelist.templates.helpers.lifted.lifted import has_objects, is_foreign
from codelist.templates.helpers.lifted.lifted_structures import map_items, map_numbers, narrowest, numbers_in
from codelist.templates.helpers.marks import is_jacobian, pick_partial


class StatedRule(NamedTuple):
    function: Callable[..., Any]
    partials: Callable[..., Any]  # Lifted. It takes every parameter by position.
    places: tuple[int | str | None, ...]  # How the call passes each parameter; None for a default.
    line: str


def map_series(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    def of_item(item: Any) -> Any:
        return change(item) if type(item) is kind else item

    return map_numbers(
        value, lambda part: narrowest(map_items(part, of_item)) if has_objects(part) else of_item(part)
    )


def call_as_written(rule: StatedRule, arguments: tuple[Any, ...]) -> Any:
    pairs = list(zip(rule.places, arguments))
    named = {place: each for place, each in pairs if isinstance(place, str)}
    result = rule.function(*[each for place, each in pairs if isinstance(place, int)], **named)
    if any(map(is_foreign, numbers_in(arguments))) and not any(map(is_foreign, numbers_in(result))):
        refuse(rule.line, "this function has a rule, so it runs as it is, but it does not keep these numbers")
    return result


def by_stated_rule(rule: StatedRule, *arguments: Any) -> Any:
    series = [each for each in numbers_in(arguments) if hasattr(type(each), "integral")]
    if not series:
        return call_as_written(rule, arguments)
    first = max(series, key=lambda each: each.nesting)
    kind = type(first)
    if all(each.order is not None for each in series if type(each) is kind):
        # The partial derivatives may refer to the result, so they need series that can wait.
        result = by_stated_rule(rule, *map_series(arguments, kind, lambda each: kind(None, each.terms)))
        return map_series(
            result, kind, lambda each: kind(None, [each.term(k) for k in range(first.order + 1)], first.order)
        )
    key = (id(rule.function), key_of_contents(arguments))
    if key not in first.known:  # A rule that calls its own function meets the same arguments again.
        first.known[key] = integrated_rule(rule, kind, snapshot(arguments))
    return snapshot(first.known[key])


def key_of_contents(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, key_of_contents(list(value.flat))
    if isinstance(value, list | tuple | dict):
        return tuple(map(key_of_contents, value.items() if isinstance(value, dict) else value))
    return value if isinstance(value, float | int | np.generic | str) else (None, id(value))


def integrated_rule(rule: StatedRule, kind: Any, arguments: tuple[Any, ...]) -> Any:
    value = np.asarray(by_stated_rule(rule, *map_series(arguments, kind, lambda each: each.term(0))))

    @functools.cache
    def slopes() -> Any:
        stated, total = rule.partials(*arguments), np.zeros(value.shape, object)
        for position, argument in enumerate(arguments):
            if any(type(each) is kind for each in numbers_in(argument)):
                partial = pick_partial(stated, position, len(arguments), rule.line)
                rates = map_items(np.asarray(argument), lambda x: x.derivative() if type(x) is kind else 0)
                if is_jacobian(partial, value.shape, rates.shape, rule.line):
                    total += np.tensordot(partial, rates, rates.ndim)
                else:
                    total += rates * partial
        return total

    def slope_at(index: tuple[int, ...]) -> Any:
        slope = slopes()[index]
        return slope if type(slope) is kind else kind(None).constant_like(0.0)

    result = np.empty(value.shape, object)
    for index in np.ndindex(value.shape):
        result[index] = kind.integral(value[index], functools.partial(slope_at, index))
    return result[()]
