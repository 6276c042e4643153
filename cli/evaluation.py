"""Computes and writes the report of `codelist eval`."""

import copy
import json
import math
import numbers
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import codelist
from codelist.cli.points import bind_point
from codelist.errors import CodelistError, refusal
from codelist.ir.position import Problem
from codelist.request import Request
from codelist.rounding import Estimate
from codelist.templates.helpers.core.shadows import stored_attributes

_MOST_SOURCES = 3


@dataclass
class Report:
    wrt: tuple[str, ...]
    value: Any
    derivatives: dict[str, Any]  # "gradient", by name, or "jacobian"; and perhaps "hessian".
    rounding: Estimate | str  # Or why there is none.

    def as_text(self) -> str:
        rows = [("value", self.value)]
        rows += ((f"d/d{name}", part) for name, part in self.derivatives.get("gradient", {}).items())
        rows += ((name, matrix) for name, matrix in self.derivatives.items() if name != "gradient")
        rows.append(("error", _described(self.rounding)))
        width = max(len(title) for title, _ in rows) + 2
        with np.printoptions(precision=12):
            return "\n".join(
                f"{title:<{width}}{textwrap.indent(str(each), ' ' * width)[width:]}" for title, each in rows
            )

    def as_json(self) -> str:
        report = {"value": self.value, "wrt": self.wrt, **self.derivatives}
        if isinstance(self.rounding, str):
            report["error"] = {"bound": None, "reason": self.rounding}
        else:
            sources = [source._asdict() for source in self.rounding.sources]
            report["error"] = {
                "bound": self.rounding.bound,
                "digits": self.rounding.digits,
                "sources": sources,
            }
        return json.dumps(_plain(report), allow_nan=False)


def evaluate(
    request: Request, point: dict[str, object], errors: Mapping[str, object], *, hessian: bool
) -> Report:
    function, wrt = request.function, request.wrt
    arguments = bind_point(point, request)

    def at_point(callee: Callable[..., Any]) -> Any:
        args, keywords = copy.deepcopy((arguments.args, arguments.kwargs))  # The function may change them.
        return callee(*args, **keywords)

    try:
        value = at_point(function)
    except Exception as error:
        message = f"{request.label} raises {type(error).__name__} at this point: {error}"
        raise refusal(Problem(message, "choose another point with --at")) from None
    is_scalar = isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and not value.shape)
    rounding: Estimate | str = "the result is not a scalar"
    if is_scalar:
        gradient = at_point(codelist.grad(function, wrt))
        derivatives = {"gradient": dict(zip(wrt, gradient if len(wrt) > 1 else [gradient]))}
    else:
        derivatives = {"jacobian": at_point(codelist.jacobian(function, wrt))}
    if hessian:
        derivatives["hessian"] = at_point(codelist.hessian(function, wrt))
    if is_scalar or errors:
        try:
            rounding = at_point(codelist.rounding_error(function, wrt, input_errors=errors))
        except CodelistError as error:
            if errors:  # The bound was asked for.
                raise
            rounding = _in_one_line(error)
    return Report(wrt, value, derivatives, rounding)


def _in_one_line(error: CodelistError) -> str:
    message, *others = str(error).removeprefix("error: ").splitlines()
    places = (line.partition("--> ")[2].partition(",")[0] for line in others if "--> " in line)
    return f"{place}: {message}" if (place := next(places, "")) else message


def _described(rounding: Estimate | str) -> str:
    if isinstance(rounding, str):
        return f"unknown: {rounding}"
    if not rounding.bound:
        return "none: no rounding reaches the result"
    digits = {0: "no digit", 1: "1 digit"}.get(int(rounding.digits), f"{rounding.digits} digits")
    return "\n".join(
        [
            f"at most {rounding.bound:.2g}, to first order: trust {digits}",
            *map(str, rounding.sources[:_MOST_SOURCES]),
        ]
    )


def _plain(value: Any) -> Any:
    """Converts a value for JSON.

    That has no infinity or NaN, so these become the strings that `float` reads.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, complex):
        return _plain({"real": value.real, "imag": value.imag})
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, int | str):
        return value
    return float(value) if isinstance(value, numbers.Real) else _plain(stored_attributes(value))
