"""Tells the exceptions that the user's code would raise from those that only other numbers cause."""

import contextlib
from collections.abc import Iterator
from typing import Any

from codelist.templates.helpers.core.refusal import Refusal, refuse
from codelist.templates.helpers.lifted.lifted import has_objects, is_complex_number, is_foreign
from codelist.templates.helpers.lifted.lifted_structures import map_items, map_numbers, narrowest, plain


def as_floats(value: Any) -> Any:
    """Returns the value with a float for each other number. If it holds none, that is the value itself."""

    def of_number(number: Any) -> Any:
        if not is_foreign(number):
            return number
        try:
            return complex(number) if is_complex_number(number) else float(getattr(number, "lo", number))
        except (TypeError, ValueError, OverflowError):  # A symbol stands for any number.
            return 0.5

    def of_part(part: Any) -> Any:
        return narrowest(map_items(part, of_number)) if has_objects(part) else of_number(part)

    return map_numbers(plain(value), of_part, in_functions=True)


def any_foreign(*values: Any) -> bool:
    return any(as_floats(value) is not value for value in values)


@contextlib.contextmanager
def raising_alike(error: Exception, line: str) -> Iterator[None]:
    """Runs a failed line again on floats, and refuses unless it fails in the same way."""
    try:
        yield
    except Exception as again:
        if type(again) is type(error):
            return
    if isinstance(error, Refusal):
        raise error
    cause = f"this line takes floats, but not these numbers ({type(error).__name__}: {error})"
    refuse(line, f"{cause}; write it with functions that have rules, or compute it outside the function")
