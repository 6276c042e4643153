"""Checks derivatives from the C back end, and tells whether C or the Python fallback computed them."""

import contextlib
import copy
import warnings
from unittest import mock

import numpy as np

import harness
from codelist.driver.generate import Generator
from codelist.driver.modes import adjoint, tangent
from codelist.driver.module_builder import ModuleBuilder
from codelist.driver.pipeline import room_to_recurse
from codelist.frontend.source.signatures import annotations_of
from codelist.jit.cache import Variant
from codelist.jit.loading import load
from codelist.request import Request


@contextlib.contextmanager
def unknown_lengths():
    """Only an argument's axes of length one are then part of the code, so short arrays get vector loops."""
    with mock.patch("codelist.backends.loops.lower.inputs.SMALL", 1):
        yield


class _Declining:
    """Stands in for a module's kernels, so that its Python lines run."""

    def __getattr__(self, name):
        return lambda *inputs: None


class Compiled:
    """Both modes of a function in one module, so that the C compiler runs once."""

    def __init__(self, function, args, wrt=None):
        self.subject = harness.Subject(function, args, wrt)
        self.names = ("jvp", "vjp")
        arguments = self.subject.bind(args)
        request = Request(
            function,
            self.subject.wrt,
            "c",
            label="subject",
            arguments=arguments,
            declared=annotations_of(function),
        )
        with room_to_recurse():
            builder = ModuleBuilder(
                request, Generator(request).prepared, tangent.FUNCTIONS | adjoint.FUNCTIONS
            )
            tangent.build(builder, ("jvp",))
            adjoint.build(builder, ("vjp",))
            module = builder.module("adjoint")
        self.obstacle = builder.analyses[0].obstacle  # Why it does not compile whole, if it does not.
        self.has_kernels = bool(module.c_source)
        variant = Variant(module.text, module.observations, module.supplied, c_source=module.c_source)
        self.module = load(variant, function, arguments)

    def count(self, outcome):
        """How many calls of kernels have "completed", or "declined"."""
        return (
            sum(each[outcome] for each in self.module._KERNELS.counts().values()) if self.has_kernels else 0
        )

    @property
    def has_run_in_c_alone(self):
        return self.obstacle is None and self.count("completed") > 0 and not self.count("declined")

    def in_python(self, name, *args):
        with mock.patch.object(self.module, "_KERNELS", _Declining(), create=True):
            return getattr(self.module, name)(*args)

    def derivative(self, name):
        """A function of the module, which also checks that its results have the types of Python's."""

        def call(*args):
            with warnings.catch_warnings(action="ignore"):
                expected = self.in_python(name, *copy.deepcopy(args))
            found = with_warnings_afterwards(getattr(self.module, name), *args)
            assert types_in(found[0]) == types_in(expected[0])
            # The Python lines leave the tangent of a float32 scalar a double, though it may mirror its value.
            assert types_in(found[1]) in (types_in(expected[1]), name == "jvp" and types_in(found[0]))
            return found

        return call

    def check(self, jacobian=None):
        """Checks the tangent and the adjoint against a known Jacobian, or else against differences."""
        subject = self.subject
        subject.derivatives = {(name, True, "c"): self.derivative(name) for name in self.names}
        vjp = subject.derivatives["vjp", True, "c"]
        subject.derivatives["value_and_grad", True, "c"] = lambda *args: vjp(1.0, *args)
        if jacobian is None:
            harness.check_against_differences(subject, (True,), "c")
        else:
            harness.check_against_jacobian(subject, jacobian, (True,), "c")


def with_warnings_afterwards(function, *args):
    """Under a filter that makes warnings errors, a kernel would decline after any floating-point flag."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*args)
    for each in caught:
        warnings.warn(each.message, stacklevel=2)
    return result


def types_in(value):
    """The dtype and the shape of each leaf, and whether it is an array."""
    return [
        (isinstance(leaf, np.ndarray), np.asarray(leaf).dtype, np.shape(leaf)) for leaf in numbers_in(value)
    ]


def numbers_in(value):
    parts = harness.parts_of(value)
    if parts is not None:
        return [leaf for part in parts for leaf in numbers_in(part)]
    return [value] if isinstance(value, complex) else harness.leaves(value)
