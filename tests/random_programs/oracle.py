"""Derivatives as differences of the program itself, run on mpmath's numbers. It knows no derivative rule."""

import math

import mpmath
import numpy as np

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
        return flat.reshape(model.shape).copy() if isinstance(model, np.ndarray) else flat.item()
    pieces = np.split(flat, np.cumsum([np.size(part) for part in model])[:-1])
    return tuple(map(shaped_like, model, pieces))


class Oracle:
    """At one point. Inputs and outputs are flat."""

    def __init__(self, program, arguments):
        namespace = {"__name__": __name__}
        exec(program.source, namespace)
        namespace.update(math=_MATH, np=_NUMPY)
        self.function, self.wrt, self.arguments = namespace["f"], program.wrt, arguments
        self.inputs = tuple(arguments[name] for name in program.wrt)
        self.units = np.eye(flatten(self.inputs).size)
        with mpmath.workdps(_DIGITS):
            self.centre = self._moved(0 * self.units[0])
        self.value = self.centre.astype(float)

    def _moved(self, direction):
        point = _precise(flatten(self.inputs)) + _precise(direction) * _STEP
        given = {
            name: _precise(each) if isinstance(each, float | np.ndarray) else each
            for name, each in self.arguments.items()
        }
        given.update(zip(self.wrt, shaped_like(self.inputs, point)), log=[])
        return _precise(flatten(self.function(**given)))

    def jacobian(self):
        with mpmath.workdps(_DIGITS):
            return np.array([(self._moved(unit) - self.centre) / _STEP for unit in self.units], float).T

    def hessian_times(self, direction):
        """Of a scalar. The direction has few digits, so that adding a unit to it is exact."""
        with mpmath.workdps(_DIGITS):
            along = self._moved(direction) - self.centre
            mixed = [self._moved(direction + unit) - self._moved(unit) - along for unit in self.units]
            return (np.ravel(mixed) / _STEP**2).astype(float)
