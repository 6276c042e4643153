"""Checks a function's derivatives in both modes, with and without types, against a reference."""

import copy
import dataclasses
import inspect
import re
import warnings

import mpmath
import numpy as np
import pytest

import codelist
from codelist.driver.generate import Generator
from codelist.frontend.source.signatures import annotations_of, resolve_wrt
from codelist.ir import values as kinds
from codelist.jit.cache import Variant
from codelist.jit.loading import load
from codelist.request import Request

ROUNDING = 1e-11  # Between two exact derivatives.
DIFFERENCES = 2e-7  # Between a derivative and extrapolated differences.
CURVATURES = 1e-9  # Between a second derivative and its reference, entry by entry.
MODES = {"jvp": "tangent", "jacobian": "jacobian"}


def parts_of(value):
    if isinstance(value, dict):
        return list(value.values())
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    return list(value) if isinstance(value, list | tuple) else None


def leaves(value):
    parts = parts_of(value)
    if parts is not None:
        return [leaf for part in parts for leaf in leaves(part)]
    return [value] if isinstance(value, int | float | np.number | np.bool_ | np.ndarray) else []


def flatten(value):
    return np.concatenate(
        [np.zeros(0), *(np.ravel(leaf).astype(float, casting="same_kind") for leaf in leaves(value))]
    )


def shaped_like(template, flat):
    numbers = iter(flat)

    def build(value):
        parts = parts_of(value)
        if isinstance(value, np.ndarray):
            built = np.zeros_like(value, float)
            built[...] = np.reshape([next(numbers) for _ in range(value.size)], value.shape)
            return built
        if parts is None:
            return float(next(numbers)) if leaves(value) else value
        built = [build(part) for part in parts]
        if isinstance(value, dict):
            return dict(zip(value, built))
        if dataclasses.is_dataclass(value):
            return type(value)(*built)
        return getattr(type(value), "_make", type(value))(built)

    return build(template)


def structure(value):
    parts = parts_of(value)
    if parts is not None:
        return type(value), [structure(part) for part in parts]
    return np.shape(value) if leaves(value) else None


def assert_has_kind(value, found):
    """Generated code trusts the kinds that rules declare."""
    if isinstance(value, np.ndarray):
        assert found.may_be(kinds.ARRAY) and found.rank in (None, value.ndim), (value, found)
        assert value.dtype.kind != "f" or found.dtype & kinds.FLOAT, (value, found)
    elif isinstance(value, float):
        assert found.may_be(kinds.FLOAT), (value, found)


class Subject:
    """A function at one point, as a map from a flat vector to a flat vector."""

    def __init__(self, function, args, wrt=None, derivatives=None):
        self.function, self.args = function, args
        self.derivatives = {} if derivatives is None else derivatives
        self.signature = inspect.signature(function)
        self.wrt = resolve_wrt(function, wrt)
        given = self.bind(args)
        self.inputs = given[self.wrt[0]] if len(self.wrt) == 1 else tuple(given[name] for name in self.wrt)
        self.after = copy.deepcopy(args)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            self.value = function(*self.after)
        self.rules = set()
        self.generators = {}  # Analysis is half of the cost, so the modes share it, as in `codelist diff`.

    def bind(self, args):
        bound = self.signature.bind(*args)
        bound.apply_defaults()
        return bound.arguments

    def __call__(self, point):
        moved = shaped_like(self.inputs, point)
        bound = self.signature.bind(*copy.deepcopy(self.args))
        bound.arguments.update(zip(self.wrt, [moved] if len(self.wrt) == 1 else moved))
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return flatten(self.function(*bound.args, **bound.kwargs))

    def differences(self, direction):
        point = flatten(self.inputs)
        first, second = (
            (self(point + h * direction) - self(point - h * direction)) / (2 * h) for h in (2e-4, 1e-4)
        )
        return (4 * second - first) / 3

    def derivative(self, *options):
        if options not in self.derivatives:
            self.derivatives[options] = self.generate(*options)
        return self.derivatives[options]

    def generate(self, name, typed, backend, sparse=False):
        arguments = self.bind(self.args) if typed else None
        request = Request(
            self.function,
            self.wrt,
            backend,
            label="subject",
            arguments=arguments,
            declared=annotations_of(self.function),
            sparse=sparse,
        )
        generator = self.generators.setdefault((typed, backend), Generator(request))
        generator.request = request
        module = generator.module(MODES.get(name, "adjoint"), only=name)
        self.rules |= module.rules
        assert_has_kind(self.value, module.result)
        assert not re.search(r"(import|from) codelist", module.text), "generated code must stand alone"
        variant = Variant(module.text, module.observations, module.supplied, c_source=module.c_source)
        return getattr(load(variant, self.function, arguments or {}), name)

    def call(self, derivative, *seed):
        """Also checks the value, the effects on the arguments, and that the seed is left alone."""
        args, kept = copy.deepcopy(self.args), copy.deepcopy(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("error" if self.is_quiet() else "ignore")
            value, result = derivative(*seed, *args)
        assert structure(value) == structure(self.value)
        np.testing.assert_allclose(flatten(value), flatten(self.value), rtol=1e-12, atol=1e-14)
        for after, expected in zip(leaves(args), leaves(self.after), strict=True):
            np.testing.assert_allclose(after, expected, rtol=1e-12, atol=1e-14)
        np.testing.assert_array_equal(flatten(seed), flatten(kept))
        arrays = [leaf for leaf in leaves(result) if isinstance(leaf, np.ndarray)]
        for position, array in enumerate(arrays):
            others = [*arrays[:position], *leaves(seed), *leaves(args), *leaves(value)]
            assert array.flags.writeable and not any(np.shares_memory(array, other) for other in others)
        return result

    def is_quiet(self):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.function(*copy.deepcopy(self.args))
        return not caught

    def tangent(self, jvp, direction):
        found = self.call(jvp, shaped_like(self.inputs, direction))
        assert structure(found) == structure(self.value)
        return flatten(found)

    def adjoint(self, vjp, seed):
        found = self.call(vjp, shaped_like(self.value, seed))
        assert structure(found) == structure(self.inputs)
        return flatten(found)


def assert_close(found, expected, tolerance, message=""):
    finite = np.abs(np.asarray(expected)[np.isfinite(expected)])
    floor = tolerance * max(1.0, finite.max(initial=0.0))
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=floor, equal_nan=False, err_msg=message)


def check(function, *args, wrt=None, typed=(True, False), derivatives=None, second=None):
    """Checks first derivatives, Jacobians and second derivatives. Returns the rules applied.

    The last two are checked for the first of `typed`. `second` replaces `check_second_order`, where
    differences of the derivative tell nothing or a second derivative is refused.
    """
    subject = Subject(function, args, wrt, derivatives)
    check_against_differences(subject, typed)
    check_jacobians(subject, typed[0])
    (second or check_second_order)(subject, typed[0])
    return subject.rules


def check_first_order(function, *args, wrt=None, typed=(True, False), backend="python", derivatives=None):
    """Checks only the tangent, the adjoint and the gradient, on any back end."""
    check_against_differences(Subject(function, args, wrt, derivatives), typed, backend)


def check_against_differences(subject, typed=(True, False), backend="python"):
    """Checks the tangent against differences, and the adjoint by the dot-product identity."""
    rng = np.random.default_rng(0)
    directions = rng.uniform(-1, 1, (2, flatten(subject.inputs).size))
    seeds = rng.uniform(-1, 1, (2, flatten(subject.value).size))
    expected = [subject.differences(direction) for direction in directions]
    for is_typed in typed:
        label = "with types" if is_typed else "without types"
        jvp, vjp = (subject.derivative(name, is_typed, backend) for name in ("jvp", "vjp"))
        for direction, seed, reference in zip(directions, seeds, expected):
            tangent = subject.tangent(jvp, direction)
            assert_close(tangent, reference, DIFFERENCES, f"tangent, {label}")
            assert_close(
                subject.adjoint(vjp, seed) @ direction, seed @ tangent, ROUNDING, f"adjoint, {label}"
            )
        if isinstance(subject.value, float):
            gradient = flatten(subject.call(subject.derivative("value_and_grad", is_typed, backend)))
            assert_close(gradient @ direction, tangent, ROUNDING, f"gradient, {label}")


def check_jacobians(subject, is_typed, backend="python", expected=None):
    """Sweeps with many lanes, forwards, backwards and coloured. By default, against one lane at a time."""
    columns, rows = flatten(subject.inputs).size, flatten(subject.value).size
    if expected is None:
        jvp = subject.derivative("jvp", is_typed, backend)
        expected = np.reshape([subject.tangent(jvp, unit) for unit in np.eye(columns)], (columns, rows)).T
    expected = np.reshape(np.asarray(expected, float), (rows, columns))
    for sparse in (False, True):
        jacobian = subject.derivative("jacobian", is_typed, backend, sparse)
        # The module is told of far too many outputs, and then of one, so that it tries both sweeps.
        for outputs in (columns,) if sparse else (columns, 0):
            jacobian.__globals__.get("_OUTPUT_COUNTS", {})[columns] = outputs
            with warnings.catch_warnings():
                warnings.simplefilter("error" if subject.is_quiet() else "ignore")
                found = jacobian(*(args := copy.deepcopy(subject.args)))
            found = found.toarray() if sparse else np.reshape(found, expected.shape)
            assert_close(found, expected, ROUNDING, f"Jacobian, {sparse=}, {outputs=}, {is_typed=}")
            np.testing.assert_allclose(flatten(args), flatten(subject.after), rtol=1e-12, atol=1e-14)


def check_second_order(subject, is_typed):
    """Both modes over both modes, also at a zero seed, which first-order code takes short cuts for."""
    rng = np.random.default_rng(1)
    for make, model in ((codelist.vjp, subject.value), (codelist.jvp, subject.inputs)):
        inner = make(subject.function, subject.wrt)
        derivatives = subject.derivatives.setdefault(("of", make), {})
        wrt = (next(iter(inspect.signature(inner).parameters)), *subject.wrt)
        for size in (1.0, 0.0):
            seed = shaped_like(model, size * rng.uniform(-1, 1, flatten(model).size))
            check_first_order(inner, seed, *subject.args, wrt=wrt, typed=(is_typed,), derivatives=derivatives)


def hessian_of_sum(subject, is_typed, weights=1.0):
    """Of the weighted sum of the outputs: the tangent of the adjoint, a column at a time."""
    inner = codelist.vjp(subject.function, subject.wrt)
    seed = shaped_like(subject.value, weights * np.ones(flatten(subject.value).size))
    outer, count = Subject(inner, (seed, *subject.args), subject.wrt), flatten(subject.inputs).size
    jvp = outer.derivative("jvp", is_typed, "python")
    return np.transpose([outer.tangent(jvp, unit)[-count:] for unit in np.eye(count)])


def check_hessian_product(subject, is_typed, backend="python"):
    """Only the tangent of the adjoint, for a function on which all four pairs of modes would take long."""
    rng = np.random.default_rng(1)
    seed = shaped_like(subject.value, rng.uniform(-1, 1, flatten(subject.value).size))
    outer = Subject(codelist.vjp(subject.function, subject.wrt), (seed, *subject.args), subject.wrt)
    direction = rng.uniform(-1, 1, flatten(subject.inputs).size)
    found = outer.tangent(outer.derivative("jvp", is_typed, backend), direction)
    assert_close(found, outer.differences(direction), DIFFERENCES, "Hessian product")


def has_no_second_order(subject, is_typed):
    """It must say so, by a refusal or by NaN."""
    try:
        found = hessian_of_sum(subject, is_typed)
    except NotImplementedError as refusal:
        assert re.match(r"\S+\.py:\d+: ", str(refusal))
    else:
        assert np.isnan(found).any()


def keeps_values_in_globals(subject, is_typed):
    """Checks the refusal to differentiate again what stores differentiated values outside its arguments."""
    with pytest.raises(codelist.CodelistError, match="keeps differentiated values in globals") as refusal:
        hessian_of_sum(subject, is_typed)
    for problem in refusal.value.problems:
        assert problem.where.line and not problem.where.file.startswith("codelist"), refusal.value


def known_fault(reason, raises=codelist.CodelistError):
    """Returns a second-order check that is a strict xfail. The checks before it still fail as usual."""

    def expect_failure(subject, is_typed):
        with pytest.raises(raises):
            check_second_order(subject, is_typed)
        pytest.xfail(reason)

    return expect_failure


def at_a_kink(subject, is_typed):
    """The second derivative is a convention here, which differences cannot confirm."""
    assert np.isfinite(hessian_of_sum(subject, is_typed)).all()


def check_curvatures(subject, is_typed, reference, points):
    """Output k is the mpmath function at point k, whose coordinates are the arguments' k-th entries."""
    found, count = hessian_of_sum(subject, is_typed), len(points)
    for position, point in enumerate(points):
        expected, noise = precise_hessian(reference, point)
        block, is_finite = found[position::count, position::count], np.isfinite(expected)
        assert (np.isfinite(block) == is_finite).all(), (point, block, expected)
        error = np.abs(block[is_finite] - expected[is_finite])
        assert (error <= (CURVATURES * np.abs(expected) + noise)[is_finite]).all(), (point, block, expected)


def precise_hessian(reference, point):
    """By differences at 90 digits. Also what rounding of the slopes over the size of the point amounts to."""
    with mpmath.workdps(90):
        sizes = [abs(mpmath.mpf(each)) or mpmath.mpf(1) for each in point]
        steps = mpmath.diag(sizes) * mpmath.mpf(10) ** -18

        def slope(k, at):
            return mpmath.re(reference(*(at + steps[:, k])) - reference(*(at - steps[:, k]))) / (
                2 * steps[k, k]
            )

        centre, hessian, noise = mpmath.matrix(point), *np.zeros((2, len(point), len(point)))
        for j, k in np.ndindex(hessian.shape):
            ahead, behind = slope(k, centre + steps[:, j]), slope(k, centre - steps[:, j])
            hessian[j, k] = (ahead - behind) / (2 * steps[j, j])
            noise[j, k] = 1e-13 * abs(ahead) / max(sizes[j], 1) + 1e-30 * (point[j] == 0) + 1e-300
        return hessian, np.maximum(noise, noise.T)


def check_at(function, points, **options):
    """The same derivatives, at several points of the same kinds."""
    derivatives = {}
    for point in points:
        check(function, *point, derivatives=derivatives, **options)


def check_exactly(function, args, jacobian, wrt=None):
    """Checks both modes and the Jacobians against a known Jacobian."""
    subject = Subject(function, args, wrt)
    check_against_jacobian(subject, jacobian)
    check_jacobians(subject, True, expected=jacobian)


def check_against_jacobian(subject, jacobian, typed=(True, False), backend="python", modes=("jvp", "vjp")):
    """Checks the tangent and the adjoint entry by entry, to a relative tolerance."""
    rows, columns = flatten(subject.value).size, flatten(subject.inputs).size
    expected = np.reshape(np.asarray(jacobian, float), (rows, columns))
    for is_typed in typed:
        found = {}
        if "jvp" in modes:
            jvp = subject.derivative("jvp", is_typed, backend)
            found["tangent"] = np.array([subject.tangent(jvp, unit) for unit in np.eye(columns)]).T
        if "vjp" in modes:
            vjp = subject.derivative("vjp", is_typed, backend)
            found["adjoint"] = np.array([subject.adjoint(vjp, unit) for unit in np.eye(rows)])
        for mode, matrix in found.items():
            floor = 1e-15 * np.abs(expected[np.isfinite(expected)]).max(initial=0.0) + 1e-300
            message = f"{mode}, {'with' if is_typed else 'without'} types"
            np.testing.assert_allclose(
                matrix, expected, rtol=ROUNDING, atol=floor, equal_nan=False, err_msg=message
            )


def precise_gradient(reference, point):
    """The partial derivatives of an mpmath function, by differences at 400 digits."""
    with mpmath.workdps(400):
        values = [mpmath.mpf(each) for each in point]
        gradient = []
        for position, value in enumerate(values):
            step = (abs(value) or mpmath.mpf(1)) * mpmath.mpf(10) ** -30
            ahead, behind = (
                reference(*values[:position], value + h, *values[position + 1 :]) for h in (step, -step)
            )
            gradient.append(float(mpmath.re((ahead - behind) / (2 * step))))
        return gradient


def changing_result(function):
    """The function, with its result and then its first argument changed in place afterwards."""

    def changed(first, rest):
        own = first.copy()
        result = function(own, *rest)
        result *= 2.0
        own *= own
        return result, own

    return changed


def changing_argument(function):
    def changed(first, rest):
        own = first.copy()
        result = function(own, *rest)
        own *= own
        return result, own

    return changed


def with_later_changes(function, args, wrt=None):
    """Returns the function, arguments and `wrt` for the aliasing check. The first argument is an array.

    A view must stay a view, a copy a copy, and the reverse sweep must not read what has since changed.
    """
    subject = Subject(function, args, wrt)
    _, *others = subject.signature.parameters
    result = subject.value
    is_writable = isinstance(result, np.ndarray) and result.flags.writeable and result.dtype.kind == "f"
    wrapped = changing_result(function) if is_writable else changing_argument(function)
    wrt = ("first", "rest") if others and set(others) <= set(subject.wrt) else "first"
    return wrapped, (args[0], args[1:]), wrt
