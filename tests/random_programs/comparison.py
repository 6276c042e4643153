"""Compares one program's generated derivatives with the oracle."""

import copy
import importlib.util
import itertools
import sys
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from codelist import CodelistError
from codelist.project.cache import Variant
from codelist.project.generate import Generator
from codelist.project.loading import load
from codelist.project.request import Request, annotations_of

from .oracle import Oracle, flatten, shaped_like

_TOLERANCE = 1e-8
_LARGEST = 1e5  # Beyond it, rounding in the program itself may exceed the tolerance.
_MODES = {"jvp": "tangent", "vjp": "adjoint", "value_and_grad": "adjoint", "jacobian": "jacobian"}
_module_numbers = itertools.count()


@dataclass(frozen=True)
class Check:
    name: str  # Of a generated function.
    typed: bool
    backend: str = "python"

    def __str__(self):
        return f"{self.name}, {'with' if self.typed else 'without'} types, {self.backend}"


@dataclass(frozen=True)
class Outcome:
    verdict: str  # agreed, refused, wrong or crashed
    reason: str = ""
    detail: str = ""

    @property
    def is_fault(self):
        return self.verdict in ("wrong", "crashed")


class _Disagreement(Exception):
    pass


def _arguments():
    """An ordinary point, one where about half of the numbers are zero, and one with nothing else."""
    rng = np.random.default_rng(0)
    for share_of_zeros, count in [(0.0, 3), (0.0, 2), (0.5, 3), (0.4, 0), (1.0, 1)]:
        numbers = np.where(rng.random(17) < share_of_zeros, 0.0, rng.uniform(-1.2, 1.2, 17))
        x, y, matrix, p, q = shaped_like((np.empty(3), np.empty(3), np.empty((3, 3)), 0.0, 0.0), numbers)
        yield {"x": x, "y": y, "A": matrix, "p": p, "q": q, "n": count, "log": []}


class _Point:
    def __init__(self, program, function, arguments):
        self.arguments, self.after = arguments, copy.deepcopy(arguments)
        with warnings.catch_warnings(action="error"):
            self.value = function(**self.after)
        if not np.abs(flatten(self.value)).max() < _LARGEST:
            raise OverflowError
        self.oracle = Oracle(program, arguments)
        self.inputs = self.oracle.inputs if len(program.wrt) > 1 else self.oracle.inputs[0]
        self.jacobian = self.oracle.jacobian()

    @property
    def is_well_conditioned(self):
        is_small = np.abs(self.jacobian).max() < _LARGEST
        return is_small and np.allclose(flatten(self.value), self.oracle.value, rtol=1e-12, atol=1e-12)

    @cached_property
    def curvature(self):
        direction = _directions(len(self.oracle.units))[0]
        return direction, self.oracle.hessian_times(direction)


def _directions(size):
    dense = np.random.default_rng(size).integers(1, 64, size) / 32 * (-1) ** np.arange(size)
    return dense, dense * (np.arange(size) % 2)


def _require_close(what, found, expected, tolerance=_TOLERANCE):
    floor = tolerance * np.abs(expected).max(initial=1.0)
    if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, rtol=0, atol=floor):
        raise _Disagreement(what, f"found {found}\nexpected {expected}")


def _each_path(namespace):
    """Closes a module's short cuts for float arrays one by one, so that its general code runs too."""
    yield
    for gate in ("_is_double", "_is_real_array"):
        if gate in namespace:
            namespace[gate] = lambda *_: False
            yield


@contextmanager
def imported(program, folder):
    """Yields the program as a Subject. Its source must be in a file."""
    name = f"random_program_{next(_module_numbers)}"
    path = folder / f"{name}.py"
    path.write_text(program.source)
    before = set(sys.modules)
    module = sys.modules[name] = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location(name, path)
    )
    try:
        exec(compile(program.source, path, "exec"), vars(module))
        yield Subject(program, module.f)
    finally:
        path.unlink()
        for each in set(sys.modules) - before:
            if each == name or each.startswith("_codelist_"):
                del sys.modules[each]


class Subject:
    def __init__(self, program, function):
        self.program, self.function = program, function
        self.generators, self.points = {}, []
        for arguments in _arguments():
            try:
                point = _Point(program, function, arguments)
            except (
                ArithmeticError,
                RuntimeWarning,
                ValueError,
                TypeError,
            ):  # An overflow, or an integer array.
                continue
            if point.is_well_conditioned:
                self.points.append(point)

    def allows(self, check):
        needs_scalar = check.name in ("value_and_grad", "hvp", "hessian")
        return bool(self.points) and (np.isscalar(self.points[0].value) or not needs_scalar)

    def outcome(self, check):
        try:
            derivative = self._generated(check)
            for _ in _each_path(derivative.__globals__):
                for point in self.points:
                    with warnings.catch_warnings(action="error", category=RuntimeWarning):
                        self._compare(check.name, derivative, point)
        except CodelistError as error:
            return Outcome("refused", str(error).splitlines()[0], str(error))
        except _Disagreement as error:
            return Outcome("wrong", *error.args)
        except Exception as error:
            return Outcome("crashed", type(error).__name__, traceback.format_exc(limit=-4))
        return Outcome("agreed")

    def _generated(self, check):
        arguments = copy.deepcopy(self.points[0].arguments) if check.typed else None
        request = Request(
            self.function,
            self.program.wrt,
            check.backend,
            arguments=arguments,
            declared=annotations_of(self.function),
        )
        generator = self.generators.setdefault((check.typed, check.backend), Generator(request))
        module = generator.module(_MODES.get(check.name, "hessian"), only=check.name)
        variant = Variant(module.text, module.observations, module.supplied)
        return getattr(load(variant, self.function, arguments or {}), check.name)

    def _compare(self, name, derivative, point):
        def call(*seed):
            arguments, kept = copy.deepcopy((point.arguments, seed))
            result = derivative(*seed, **arguments)
            for key, expected in point.after.items():
                _require_close("effect on an argument", arguments[key], expected, 1e-11)
            for after, before in zip(seed, kept):
                _require_close("seed", flatten(after), flatten(before), 0)
            return result

        def derivative_beside_value(*seed):
            value, result = call(*seed)
            _require_close("value", flatten(value), flatten(point.value), 1e-11)
            return flatten(result)

        rows, columns = point.jacobian.shape
        if name == "jvp":
            for direction in _directions(columns):
                tangent = derivative_beside_value(shaped_like(point.inputs, direction))
                _require_close("tangent", tangent, point.jacobian @ direction)
        elif name == "vjp":
            for seed in _directions(rows):
                adjoint = derivative_beside_value(shaped_like(point.value, seed))
                _require_close("adjoint", adjoint, seed @ point.jacobian)
        elif name == "value_and_grad":
            _require_close("gradient", derivative_beside_value(), point.jacobian[0])
        elif name == "jacobian":
            # The module is told of many outputs, and then of none, so that it tries both sweeps.
            for outputs in (columns, 0):
                derivative.__globals__.get("_OUTPUT_COUNTS", {})[columns] = outputs
                _require_close("Jacobian", np.reshape(call(), (rows, columns)), point.jacobian)
        else:
            direction, expected = point.curvature
            product = call(shaped_like(point.inputs, direction)) if name == "hvp" else call() @ direction
            _require_close("Hessian product", flatten(product), expected)
