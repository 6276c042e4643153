"""Finds the parameters of a function, and which of them `wrt` names."""

import inspect
import sys
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np

from codelist.errors import refusal
from codelist.frontend.source.declared import Declared, from_annotation
from codelist.frontend.source.locations import definition_of
from codelist.frontend.source.typed_names import as_identifier
from codelist.ir.position import Problem

Wrt = str | int | Sequence[str | int] | None
_LAZILY: dict[str, Any] = {}  # From Python 3.14, an annotation may hold a name that is not defined.
if sys.version_info >= (3, 14):
    from annotationlib import Format

    _LAZILY["annotation_format"] = Format.FORWARDREF


def read_signature(function: Any) -> inspect.Signature:
    """Returns `inspect.signature(function)`, without evaluating annotations that name something undefined."""
    return inspect.signature(function, **_LAZILY)


def signature_of(function: Any, wrt: Sequence[str] = ()) -> inspect.Signature:
    """Returns a function's signature, or refuses if it has none.

    A name in `wrt` that the function takes through `**kwargs` becomes a parameter.
    """
    signature = _own_signature(function)
    listed = list(signature.parameters.values())
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
        for name in wrt
        if name not in signature.parameters
    ]
    return signature.replace(parameters=[*listed[:-1], *added, listed[-1]]) if added else signature


def _own_signature(function: Any) -> inspect.Signature:
    if isinstance(function, property | cached_property):
        message = "a property has no parameter to differentiate with respect to"
        raise refusal(
            Problem(message, "read it in a function that takes the object", definition_of(function))
        )
    if not callable(function) or isinstance(function, type):
        raise refusal(Problem(f"{function!r} is not a function", "name a function or a method"))
    if isinstance(function, np.ufunc):
        names = ["x"] if function.nin == 1 else [f"x{k + 1}" for k in range(function.nin)]
        return inspect.Signature(
            [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
        )
    try:
        return read_signature(function)
    except (TypeError, ValueError):
        if isinstance(function, FunctionType):  # It wraps a compiled function that has no signature.
            return inspect.signature(function, follow_wrapped=False, **_LAZILY)
        message = f"there is no source or signature for {getattr(function, '__name__', function)}"
        way_out = "call it from a Python function, and differentiate that"
        raise refusal(Problem(message, way_out, definition_of(function))) from None


def annotations_of(function: Any, wrt: Sequence[str] = ()) -> dict[str, Declared]:
    """Returns the kind that each parameter's annotation declares."""
    namespace = getattr(inspect.unwrap(function), "__globals__", {})
    parameters = signature_of(function, wrt).parameters
    declared = {}
    for name, parameter in parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            declared[name] = Declared("tuple")
        elif parameter.kind is parameter.VAR_KEYWORD or parameter.annotation is parameter.empty:
            declared[name] = Declared()
        else:
            declared[name] = from_annotation(parameter.annotation, namespace)
    return declared


def unknown_parameter(name: object, names: Sequence[str], option: str) -> Problem:
    close = get_close_matches(str(name), names, 1)
    hint = f"did you mean '{close[0]}'? " if close else ""
    return Problem(
        f"{option} names {name!r}, which is not a parameter", f"{hint}the parameters are {', '.join(names)}"
    )


def resolve_wrt(function: Any, wrt: Wrt) -> tuple[str, ...]:
    """Returns the names of the parameters that `wrt` selects. By default that is the first after `self`."""
    parameters = signature_of(function).parameters
    names = list(parameters)
    own = names[1:] if names[:1] in (["self"], ["cls"]) else names
    if wrt is None:
        chosen = own[:1]
    elif isinstance(wrt, str):
        words = [word.strip() for word in wrt.split(",")]
        if "all" in words and "all" not in names:
            named = [_parameter(word, parameters) for word in words if word != "all"]
            every = _required_numbers(function, own)
            chosen = every + [name for name in named if name not in every]
        else:
            chosen = [_parameter(word, parameters) for word in words]
    else:
        listed = wrt if isinstance(wrt, Sequence) else [wrt]
        chosen = [_parameter(each.strip() if isinstance(each, str) else each, parameters) for each in listed]
    if not chosen:
        way_out = "name one with wrt" if names else "make what varies a parameter"
        message = "there is no parameter to differentiate with respect to"
        raise refusal(Problem(message, way_out, definition_of(function)))
    if len(set(chosen)) < len(chosen):
        raise refusal(Problem("wrt names a parameter twice", "name each once"))
    return tuple(chosen)


def _required_numbers(function: Any, names: Sequence[str]) -> list[str]:
    """Returns the names that `all` selects: those with no default that may hold differentiable numbers."""
    parameters, declared = signature_of(function).parameters, annotations_of(function)
    required = (name for name in names if parameters[name].default is inspect.Parameter.empty)
    plain = (name for name in required if parameters[name].kind is not inspect.Parameter.VAR_KEYWORD)
    return [name for name in plain if declared[name].form not in ("str", "bool", "int")]


def _parameter(wanted: object, parameters: Mapping[str, inspect.Parameter]) -> str:
    names = list(parameters)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    if isinstance(wanted, int) and -len(names) <= wanted < len(names):
        return names[wanted]
    if isinstance(wanted, str):
        name = wanted if wanted in names else as_identifier(wanted)
        if name in names or (takes_any and name.isidentifier()):
            return name
    raise refusal(unknown_parameter(wanted, names, "wrt"))
