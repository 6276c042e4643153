"""Finds where a callable is defined, for a refusal that is about no line of its body."""

import functools
import re
from collections.abc import Iterator
from types import FunctionType, MethodType

from codelist.frontend.source.function_text import display_name, source_lines
from codelist.ir.position import NOWHERE, Position


def definition_of(subject: object) -> Position:
    """Returns the first line of the innermost function with source behind it, or else NOWHERE."""
    places = [_place_of(layer) for layer in _layers(subject) if isinstance(layer, FunctionType)]
    return next((place for place in reversed(places) if place.line), NOWHERE)


def _layers(subject: object) -> Iterator[object]:
    """Yields a callable, and then each one that it wraps."""
    met: dict[int, object] = {}
    while subject is not None and id(subject) not in met:
        met[id(subject)] = subject
        yield subject
        subject = _inner(subject)


def _inner(subject: object) -> object:
    match subject:
        case property():
            return subject.fget
        case functools.partial() | functools.cached_property():
            return subject.func
        case MethodType():
            return subject.__func__
    return getattr(subject, "__wrapped__", None)


def _place_of(function: FunctionType) -> Position:
    code, namespace = function.__code__, function.__globals__
    head = re.compile(
        rf"\bdef\s+{re.escape(code.co_name)}\b" if code.co_name.isidentifier() else r"\blambda\b"
    )
    file, lines = display_name(code.co_filename, namespace), source_lines(code, namespace)
    for number in range(code.co_firstlineno, len(lines) + 1):  # The code starts at the first decorator.
        text = lines[number - 1].rstrip()
        if found := head.search(text):
            return Position(file, code.co_name, number, found.start(), found.end(), text, "")
    return NOWHERE
