"""Derivatives as differences of the program itself, run on mpmath's numbers. It knows no derivative rule."""

import inspect
import math
from functools import cache
from types import FunctionType

import mpmath
import numpy as np

from . import library

_DIGITS = 90
_STEP = mpmath.mpf(2) ** -80
_precise = np.frompyfunc(mpmath.mpf, 1, 1)
_FUNCTIONS = ("sin", "cos", "tanh", "exp", "log", "sqrt")


class _Overlay:
    """A module with some names replaced."""

    def __init__(self, module, **replaced):
        vars(self).update(replaced, _module=module)

    def __getattr__(self, name):
        return getattr(self._module, name)


def _making_precise(make):
    return lambda *args: _precise(make(*args))


_MATH = _Overlay(math, **{name: getattr(mpmath, name) for name in _FUNCTIONS})
_NUMPY = _Overlay(
    np,
    **{name: np.frompyfunc(getattr(mpmath, name), 1, 1) for name in _FUNCTIONS},
    **{name: _making_precise(getattr(np, name)) for name in ("array", "zeros", "zeros_like", "full", "eye")},
    linalg=_Overlay(np.linalg, norm=mpmath.norm),
)


def flatten(value):
    parts = value if isinstance(value, tuple) else (value,)
    return np.concatenate([np.ravel(part) for part in parts])


def shaped_like(model, flat):
    if not isinstance(model, tuple):
        if not isinstance(model, np.ndarray):
            return flat.item()
        return flat.reshape(model.shape).copy("F" if np.isfortran(model) else "C")
    pieces = np.split(flat, np.cumsum([np.size(part) for part in model])[:-1])
    return tuple(map(shaped_like, model, pieces))


@cache
def _precise_library():
    namespace = {"__name__": __name__}
    exec(inspect.getsource(library), namespace)
    namespace.update(math=_MATH, np=_NUMPY)
    return {name: value for name, value in namespace.items() if not name.startswith("__")}


def precise_version(function):
    """Of a program's target, and of the functions beside it."""
    namespace = function.__globals__ | _precise_library() | {"float": mpmath.mpf}
    for name, value in function.__globals__.items():
        if getattr(value, "__globals__", None) is function.__globals__:
            namespace[name] = FunctionType(value.__code__, namespace, name, value.__defaults__)
    return namespace[function.__name__]


class Oracle:
    """At one point. Inputs and outputs are flat. Directions have few digits, so that their sums are exact."""

    def __init__(self, function, wrt, arguments):
        self.function, self.wrt, self.arguments = function, wrt, arguments
        self.inputs = tuple(arguments[name] for name in wrt)
        self.size, self._changes = flatten(self.inputs).size, {}
        with mpmath.workdps(_DIGITS):
            self._point = _precise(flatten(self.inputs))
            self._centre = self._at(self._point.copy())
        self.value = self._centre.astype(float)

    def _at(self, point):
        given = dict(zip(self.wrt, shaped_like(self.inputs, point)), log=[])
        for name, each in self.arguments.items():
            if name not in given:
                given[name] = _precise(each) if isinstance(each, float | np.ndarray) else each
        return _precise(flatten(self.function(**given)))

    def _change(self, direction):
        key = tuple(direction)
        if key not in self._changes:
            self._changes[key] = self._at(self._point + _precise(direction) * _STEP) - self._centre
        return self._changes[key]

    def slope(self, direction):
        with mpmath.workdps(_DIGITS):
            return (self._change(direction) / _STEP).astype(float)

    def curvature(self, first, second):
        """Of a scalar."""
        with mpmath.workdps(_DIGITS):
            mixed = self._change(first + second) - self._change(first) - self._change(second)
            return float(mixed.item() / _STEP**2)
