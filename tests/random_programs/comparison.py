"""Compares one program's generated derivatives with the oracle."""

import copy
import importlib.util
import itertools
import linecache
import sys
import traceback
import warnings
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from unittest import mock

import numpy as np

from codelist import CodelistError
from codelist.driver.generate import Generator
from codelist.driver.passes import Pass
from codelist.frontend.source.declared import parse_types
from codelist.frontend.source.signatures import annotations_of
from codelist.jit.cache import Variant
from codelist.jit.loading import load
from codelist.request import Request

from . import library
from .oracle import Oracle, flatten, precise_version, shaped_like

_TOLERANCE = 1e-8
_LARGEST = 1e5  # Beyond it, rounding in the program itself may exceed the tolerance.
_MODES = {"jvp": "tangent", "vjp": "adjoint", "value_and_grad": "adjoint", "jacobian": "jacobian"}
_DECLARED = parse_types("x: float[:], y: float[:], A: float[:, :], p: float, q: float, n: int")
_SKIPPED_PASSES = ("simplify", "tune", "floats")
_IDLE_PASSES = {
    "transform.optimise.simplify.ValueNumbering": lambda *_: mock.Mock(block=lambda body: body),
    "transform.optimise.simplify.drop_dead_code": lambda body, live: body,
    "transform.optimise.simplify.nest": lambda body, *_: body,
}
_module_numbers = itertools.count()


@dataclass(frozen=True)
class Check:
    name: str  # Of a generated function.
    types: str = "seen"  # In the arguments of a call, or "declared", or "none".
    backend: str = "python"
    simplified: bool = True

    def __str__(self):
        return (
            f"{self.name}, types {self.types}, {self.backend}{'' if self.simplified else ', not simplified'}"
        )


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


@cache
def _arguments():
    """Two ordinary points, two where about half of the numbers are zero, and one with nothing else."""
    rng, points = np.random.default_rng(0), []
    for share_of_zeros, count in [(0.0, 3), (0.0, 2), (0.5, 3), (0.4, 0), (1.0, 1)]:
        numbers = np.where(rng.random(17) < share_of_zeros, 0.0, rng.uniform(-1.2, 1.2, 17))
        x, y, matrix, p, q = shaped_like((np.empty(3), np.empty(3), np.empty((3, 3)), 0.0, 0.0), numbers)
        matrix = np.asfortranarray(matrix) if count == 2 else matrix
        points.append({"x": x, "y": y, "A": matrix, "p": p, "q": q, "n": count, "log": []})
    return points


def _copied(arguments):
    return {name: copy.copy(value) for name, value in arguments.items()}


class _Point:
    def __init__(self, function, precise, wrt, arguments):
        self.arguments, self.after = arguments, _copied(arguments)
        with warnings.catch_warnings(action="error"):
            self.value = function(**self.after)
        if not np.abs(flatten(self.value)).max() < _LARGEST:
            raise OverflowError
        self.oracle = Oracle(precise, wrt, arguments)
        self.inputs = self.oracle.inputs if len(wrt) > 1 else self.oracle.inputs[0]
        self.directions = _directions(self.oracle.size)
        self.slopes = np.array([self.oracle.slope(each) for each in self.directions])

    @property
    def is_well_conditioned(self):
        is_small = np.abs(self.slopes).max() < _LARGEST
        return is_small and _is_close(flatten(self.value), self.oracle.value, 1e-12)

    @property
    def is_on_a_kink(self):
        """By a coincidence, such as `abs(abs(0 - c) - c)`. It is judged by the oracle alone."""
        opposite = np.array([self.oracle.slope(-each) for each in self.directions])
        return not _is_close(-opposite, self.slopes, _TOLERANCE)


@cache
def _directions(size):
    """One that is dense, and one where every other entry is zero."""
    dense, other = np.random.default_rng(size).integers(512, 2048, (2, size)) / 1024
    return np.array([dense * (-1) ** np.arange(size), other * (np.arange(size) % 2)])


def _is_close(found, expected, tolerance):
    floor = tolerance * np.abs(expected).max(initial=1.0)
    return np.shape(found) == np.shape(expected) and (np.abs(np.subtract(found, expected)) <= floor).all()


def _require_close(what, found, expected, tolerance=_TOLERANCE):
    if not _is_close(found, expected, tolerance):
        raise _Disagreement(what, f"found {found}\nexpected {expected}")


class _Declining:
    def __getattr__(self, name):
        return lambda *_: None


def _each_path(namespace):
    """Closes a module's short cuts for float arrays one by one, so that its general code runs too."""
    yield
    if "_KERNELS" in namespace:  # Its Python lines run if every kernel declines.
        kernels, namespace["_KERNELS"] = namespace["_KERNELS"], _Declining()
        yield
        namespace["_KERNELS"] = kernels
    for gate in ("_is_double", "_is_real_array"):
        if gate in namespace:
            namespace[gate] = lambda *_: False
            yield


def _without_simplification():
    stack, applies_to = ExitStack(), Pass.applies_to

    def applies_unless_skipped(row, unit):
        return row.name not in _SKIPPED_PASSES and applies_to(row, unit)

    stack.enter_context(mock.patch.object(Pass, "applies_to", applies_unless_skipped))
    for name, idle in _IDLE_PASSES.items():
        stack.enter_context(mock.patch(f"codelist.{name}", idle))
    return stack


@contextmanager
def imported(program, folder):
    """Yields the program as a Subject. Its source must be in a file."""
    name = f"random_program_{next(_module_numbers)}"
    path = folder / f"{name}.py"
    path.write_text(program.source)
    sys.modules["random_program_library"] = library
    module = sys.modules[name] = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location(name, path)
    )
    loaded = [name]
    try:
        exec(compile(program.source, path, "exec"), vars(module))
        yield Subject(program, module.f, loaded)
    finally:
        path.unlink()
        for each in loaded:
            sys.modules.pop(each, None)
        linecache.clearcache()


class Subject:
    def __init__(self, program, function, loaded):
        self.program, self.function, self.loaded = program, function, loaded
        self.generators, self.points, self.meets_a_kink = {}, [], False
        self.has_run_in_c = False
        precise = precise_version(function)
        for arguments in _arguments():
            try:
                point = _Point(function, precise, program.wrt, arguments)
            except (ArithmeticError, AssertionError, RuntimeWarning, ValueError, TypeError):
                continue  # The program itself fails: an overflow, its own assert, or an integer array.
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
                    self._compare_unless_on_a_kink(check.name, derivative, point)
            if kernels := derivative.__globals__.get("_KERNELS"):
                self.has_run_in_c |= any(each["completed"] for each in kernels.counts().values())
        except CodelistError as error:
            return Outcome("refused", str(error).splitlines()[0], str(error))
        except _Disagreement as error:
            return Outcome("wrong", *error.args)
        except Exception as error:
            return Outcome("crashed", type(error).__name__, traceback.format_exc(limit=-4))
        return Outcome("agreed")

    def text(self, check):
        return self._module(check).text

    def _module(self, check):
        declared = annotations_of(self.function) | (_DECLARED if check.types == "declared" else {})
        if check.types != "seen" and check.backend == "numba":  # It would take the list for a number.
            declared |= parse_types("log: list[float]")
        arguments = _copied(self.points[0].arguments) if check.types == "seen" else None
        request = Request(
            self.function, self.program.wrt, check.backend, arguments=arguments, declared=declared
        )
        generator = self.generators.setdefault(replace(check, name=""), Generator(request))
        # Regions that are too short to pay are compiled too, since most of these are.
        every_region = mock.patch("codelist.backends.c.regions._pays", lambda kernel: bool(kernel.outputs))
        with every_region, nullcontext() if check.simplified else _without_simplification():
            return generator.module(_MODES.get(check.name, "hessian"), only=check.name)

    def _generated(self, check):
        module = self._module(check)
        variant = Variant(module.text, module.observations, module.supplied, c_source=module.c_source)
        with warnings.catch_warnings(action="error", category=SyntaxWarning):
            loaded = load(variant, self.function, _copied(self.points[0].arguments))
        self.loaded.append(loaded.__name__)
        return getattr(loaded, check.name)

    def _compare_unless_on_a_kink(self, name, derivative, point):
        try:
            # A kernel that has raised any flag declines if warnings are errors, and would go untested.
            action = "ignore" if "_KERNELS" in derivative.__globals__ else "error"
            with warnings.catch_warnings(action=action, category=RuntimeWarning):
                self._compare(name, derivative, point)
        except _Disagreement:
            if not point.is_on_a_kink:
                raise
            self.meets_a_kink = True

    def _compare(self, name, derivative, point):
        def call(*seed):
            arguments, kept = _copied(point.arguments), list(map(flatten, seed))
            result = derivative(*seed, **arguments)
            for key, expected in point.after.items():
                if not np.array_equal(arguments[key], expected):
                    _require_close("effect on an argument", arguments[key], expected, 1e-11)
            for after, before in zip(seed, kept):
                _require_close("seed", flatten(after), before, 0)
            return result

        def derivative_beside_value(*seed):
            value, result = call(*seed)
            _require_close("value", flatten(value), flatten(point.value), 1e-11)
            return flatten(result)

        # A matrix is compared by its products with the directions, which any wrong entry would change.
        directions, slopes = point.directions, point.slopes
        rows, columns = slopes.shape[1], directions.shape[1]
        if name == "jvp":
            for direction, slope in zip(directions, slopes):
                _require_close(
                    "tangent", derivative_beside_value(shaped_like(point.inputs, direction)), slope
                )
        elif name == "vjp":
            for seed in _directions(rows):
                adjoint = derivative_beside_value(shaped_like(point.value, seed))
                _require_close("adjoint", directions @ adjoint, slopes @ seed)
        elif name == "value_and_grad":
            _require_close("gradient", directions @ derivative_beside_value(), slopes[:, 0])
        elif name == "jacobian":
            # The module is told of many outputs, and then of none, so that it tries both sweeps.
            for outputs in (columns, 0):
                derivative.__globals__.get("_OUTPUT_COUNTS", {})[columns] = outputs
                _require_close("Jacobian", directions @ np.reshape(call(), (rows, columns)).T, slopes)
        else:
            along = directions[0]
            product = call(shaped_like(point.inputs, along)) if name == "hvp" else call() @ along
            expected = [point.oracle.curvature(along, each) for each in directions]
            _require_close("Hessian product", directions @ flatten(product), expected)
