"""Reads a target's defaults as they are at each call, since IPython's autoreload changes them in place."""

import functools
import inspect
from collections.abc import Callable, Mapping
from types import FunctionType, MethodType
from typing import Any

from codelist.frontend.source.signatures import signature_of
from codelist.ir.expressions import Attr, Const, Expr, op

OMITTED = object()  # A guard's default for every parameter, which it replaces by the target's own.


def bind_call(
    function: Any, signature: inspect.Signature, args: tuple[Any, ...], keywords: Mapping[str, Any]
) -> inspect.BoundArguments:
    """Binds the arguments of a call, with the defaults that the function has now.

    `signature` was read from the function earlier, which saves reading it again unless a default is needed.
    """
    bound = signature.bind(*args, **keywords)
    if len(bound.arguments) < len(signature.parameters):
        current = signature_of(function).parameters
        for name in signature.parameters.keys() - bound.arguments.keys():
            if name in current and current[name].default is not inspect.Parameter.empty:
                bound.arguments[name] = current[name].default
    bound.apply_defaults()
    return bound


def call_without_omitted(
    function: Callable[..., Any], signature: inspect.Signature, leading: int, /, *args: Any, **keywords: Any
) -> Any:
    """Calls the function without the arguments that are `OMITTED`.

    The first `leading` ones are passed as they are.
    """
    bound = signature.bind(*args[leading:], **keywords)
    for name in [name for name, value in bound.arguments.items() if value is OMITTED]:
        del bound.arguments[name]
    return function(*args[:leading], *bound.args, **bound.kwargs)


def place_of_default(target: Any, name: str, hold: Callable[[object], Expr]) -> tuple[Expr, Expr] | None:
    """Returns an expression that reads a default quickly, and a test that it is still kept there.

    Returns None if the default cannot change.
    """
    if isinstance(target, MethodType):
        return place_of_default(target.__func__, name, hold)
    if hasattr(target, "__signature__"):
        return None
    if hasattr(target, "__wrapped__"):
        return place_of_default(target.__wrapped__, name, hold)
    if isinstance(target, functools.partial):
        keywords = hold(target.keywords)
        if name in target.keywords:
            return op("getitem", keywords, Const(name)), op("in", Const(name), keywords)
        found = place_of_default(target.func, name, hold)
        return found and (found[0], op("and", op("not_in", Const(name), keywords), found[1]))
    if not isinstance(target, FunctionType):
        call = type(target).__call__
        return place_of_default(call, name, hold) if isinstance(call, FunctionType) else None
    code = target.__code__
    has_same_code = op("is", Attr(hold(target), "__code__"), hold(code))
    positional = code.co_varnames[: code.co_argcount]
    if name not in positional:
        return op("getitem", Attr(hold(target), "__kwdefaults__"), Const(name)), has_same_code
    from_end = positional.index(name) - len(positional)
    return op("getitem", Attr(hold(target), "__defaults__"), Const(from_end)), has_same_code
