"""NumPy's `out`, by which a call that looks pure changes an array."""

import inspect
from dataclasses import replace

import numpy as np

from codelist.analysis.frame import Frame, Residual
from codelist.ir import statements as ir
from codelist.ir.expressions import NONE, Call, Expr, Op, op

# NumPy 2.0 gives no signature for what it writes in C.
_WRITTEN_IN_C = {
    "dot": ("a", "b", "out"),
    "concatenate": ("arrays", "axis", "out"),
    "reduce": ("array", "axis", "dtype", "out", "keepdims", "initial", "where"),
    "accumulate": ("array", "axis", "dtype", "out"),
    "reduceat": ("array", "indices", "axis", "dtype", "out"),
}


def _positional_names(function: object) -> tuple[str, ...]:
    """Of one of NumPy's functions, any ufunc, or a method of a ufunc."""
    if isinstance(function, np.ufunc):
        return ("x",) * function.nin + ("out",)
    is_numpy = str(getattr(function, "__module__", "")).partition(".")[0] == "numpy"
    if not is_numpy and not isinstance(getattr(function, "__self__", None), np.ufunc):
        return ()
    name = getattr(function, "__name__", "")
    if name in _WRITTEN_IN_C or not callable(function):
        return _WRITTEN_IN_C.get(name, ())
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ()
    return tuple(each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD)


def takes_out(function: object) -> bool:
    return "out" in _positional_names(function)


def may_be_given_out(call: Expr, namesake: object) -> bool:
    """Whether a method call would fill `out` by position or by a star, if its receiver were an array."""
    names = _positional_names(namesake)[1:]
    if "out" not in names or not isinstance(call, Call):
        return False
    is_unpacked = any(map(_is_star, call.args)) or any(name is None for name, _ in call.keywords)
    return is_unpacked or len(call.args) > names.index("out")


def _is_star(argument: Expr) -> bool:
    return isinstance(argument, Op) and argument.name == "star"


def with_out_by_keyword(
    frame: Frame, stmt: ir.Assign, call: Call, function: object, has_receiver: bool = False
) -> Residual:
    """Names `out` and the arguments after it, `overwrite_input` among them. Returns nothing without them."""
    names = _positional_names(function)[has_receiver:]
    if "out" not in names or any(map(_is_star, call.args)):
        return []
    start = names.index("out")
    given = call.args[start:]
    if isinstance(function, np.ufunc) and given and function.nout > 1:
        given = (op("tuple", *given, *[NONE] * (function.nout - len(given))),)
    if not given or len(given) > len(names) - start:
        return []
    named = replace(call, args=call.args[:start], keywords=(*zip(names[start:], given), *call.keywords))
    return list(frame.spell_out(stmt, "out by keyword", lambda: [ir.Assign(stmt.target, named)]))
