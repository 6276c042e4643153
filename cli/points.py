"""Reads the point given with `--at`. It is parsed, never evaluated."""

import ast
import inspect
import io
import math
import operator
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from codelist.errors import refusal
from codelist.frontend.source.declared import Declared
from codelist.frontend.source.signatures import unknown_parameter
from codelist.ir.position import Problem
from codelist.request import Request

_HELP = "write numbers, strings, lists, tuples and dicts, as in --at 'x=3, y=[1, 2], angle=pi/4'"
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf, "nan": math.nan}
_SIGNS: dict[type, Callable[..., Any]] = {ast.USub: operator.neg, ast.UAdd: operator.pos}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,  # In floats, so that 9**9**9 overflows instead of running for ever.
}
_DTYPES = {"float": float, "int": int, "bool": bool, "complex": complex}


def parse_point(*texts: str, option: str = "--at") -> dict[str, object]:
    """Returns the value of each name in texts such as `x=3, y=[1, 2]`, which add up.

    `array([1, 2])` is an array; `[1, 2]` is a list until `bind_point` finds that it cannot be.
    """
    point: dict[str, object] = {}
    spellings: dict[str, str] = {}
    for name, node in (entry for text in texts for entry in _entries(text)):
        try:
            value = _value(node)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise refusal(Problem(f"cannot read the value of '{name}': {error}", _HELP)) from None
        spelling = ast.unparse(node)
        if name not in point:
            point[name], spellings[name] = value, spelling
        elif spelling != spellings[name] and not _are_equal(point[name], value):
            message = f"{option} gives '{name}' twice, as {spellings[name]} and as {spelling}"
            raise refusal(Problem(message, "give each parameter one value"))
    return point


def _entries(text: str) -> list[tuple[str, ast.expr]]:
    """Returns each name in a text with the syntax of its value."""
    try:
        call = ast.parse(f"point({text.strip()}\n)", mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise refusal(Problem(f"cannot read the point {text!r}", _HELP)) from None
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise refusal(Problem(f"cannot read the point {text!r}", _HELP))
    if call.args or any(keyword.arg is None for keyword in call.keywords):
        raise refusal(Problem(f"every value in {text!r} needs the name of its parameter", _HELP))
    return [(str(keyword.arg), keyword.value) for keyword in call.keywords]


def _are_equal(first: Any, second: Any) -> bool:
    try:
        return np.array_equal(first, second)
    except ValueError:  # Arrays inside a dict cannot be compared so.
        return False


def _value(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.List(items):
            return [_value(item) for item in items]
        case ast.Tuple(items):
            return tuple(_value(item) for item in items)
        case ast.Dict(keys, items) if None not in keys:
            return {_value(key): _value(item) for key, item in zip(keys, items)}
        case ast.UnaryOp(sign, operand) if type(sign) in _SIGNS:
            return _SIGNS[type(sign)](_number(operand))
        case ast.BinOp(left, operation, right) if type(operation) in _ARITHMETIC:
            return _ARITHMETIC[type(operation)](_number(left), _number(right))
        case ast.Call(ast.Name("array") | ast.Attribute(ast.Name("np" | "numpy"), "array"), [items], []):
            return np.array(_value(items))
    raise ValueError(f"{ast.unparse(node) if node else node} is not a literal")


def _number(node: ast.expr) -> int | float | complex:
    value = _value(node)
    if not isinstance(value, int | float | complex):
        raise ValueError(f"{ast.unparse(node)} is not a number")
    return value


def bind_point(point: dict[str, object], request: Request) -> inspect.BoundArguments:
    """Returns the arguments of one call at the point, as `.args` and `.kwargs`.

    Whole numbers in `wrt` become floats. A list of numbers is an array unless it is declared a list or a
    tuple, or the function fails on arrays and runs on lists, which costs a trial call or two.
    """
    signature = request.signature
    parameters = signature.parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for name in point:
        if name not in parameters and not takes_any:
            raise refusal(unknown_parameter(name, list(parameters), "--at"))
    missing = [
        name
        for name, each in parameters.items()
        if name not in point and each.default is each.empty
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    if missing[:1] == ["self"]:
        raise refusal(
            Problem("--at cannot give a method its object", "name a function that calls the method")
        )
    if missing:
        example = ", ".join(f"{name}=..." for name in missing)
        raise refusal(Problem(f"--at gives no value for {', '.join(missing)}", f"add {example}"))

    def bound(*, prefer_arrays: bool) -> inspect.BoundArguments:
        arguments = signature.bind_partial()
        arguments.apply_defaults()
        for name, value in point.items():
            declared = request.declared.get(name, Declared())
            value = _converted(value, declared, is_wrt=name in request.wrt, prefer_arrays=prefer_arrays)
            if name in parameters:
                arguments.arguments[name] = value
            else:
                arguments.arguments[list(parameters)[-1]][name] = value
        arguments.apply_defaults()  # Puts them in the signature's order.
        return arguments

    undecided = [name for name in point if not request.declared.get(name, Declared()).is_checked]
    if any(isinstance(point[name], list) for name in undecided):
        fails_on_arrays = not _runs(request.function, bound(prefer_arrays=True))
        if fails_on_arrays and _runs(request.function, bound(prefer_arrays=False)):
            return bound(prefer_arrays=False)
    return bound(prefer_arrays=True)


def _converted(value: object, declared: Declared, *, is_wrt: bool, prefer_arrays: bool) -> object:
    item = declared.item or Declared()
    if isinstance(value, list | tuple | np.ndarray):
        may_be_array = not declared.is_checked and prefer_arrays and isinstance(value, list)
        if declared.form == "array" or isinstance(value, np.ndarray) or may_be_array:
            array = _numeric_array(value)
            if array is not None:
                is_whole = array.dtype.kind == "i"
                wanted = _DTYPES.get(item.form, float if is_wrt and is_whole else array.dtype)
                return array.astype(np.result_type(array, wanted))
        container = tuple if declared.form == "tuple" or isinstance(value, tuple) else list
        return container(_converted(each, item, is_wrt=is_wrt, prefer_arrays=prefer_arrays) for each in value)
    if isinstance(value, dict):
        return {
            key: _converted(each, item, is_wrt=is_wrt, prefer_arrays=prefer_arrays)
            for key, each in value.items()
        }
    if type(value) is int and declared.form != "int" and (is_wrt or declared.form == "float"):
        return float(value)
    return value


def _numeric_array(value: object) -> "np.ndarray[Any, Any] | None":
    try:
        array = np.array(value)
    except ValueError:  # Ragged.
        return None
    return array if array.dtype.kind in "biufc" else None


def _runs(function: Callable[..., object], arguments: inspect.BoundArguments) -> bool:
    try:
        with np.errstate(all="ignore"), redirect_stdout(io.StringIO()):
            function(*arguments.args, **arguments.kwargs)
    except Exception:
        return False
    return True
