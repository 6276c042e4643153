"""Writes the function that the Python API calls: a quick test of the conditions, then the derivative.

For `grad(f)(1.0)`, where `f` reads the global `model.GAIN`, the tests are in essence these:

    f.__code__ is held_code and type(x) is float and type(model.GAIN) is float

An observation that has no such quick test is left to `judging.py`.
"""

import ast
import functools
import inspect
from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from codelist.analysis.core.observations import MISSING, Observations
from codelist.backends import backend_named
from codelist.emit.module import arguments_of, forwarding_call, render
from codelist.emit.names import unique
from codelist.emit.syntax_trees import Syntax
from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.source.importing import module_name_of
from codelist.guards.api_call import Conditions
from codelist.guards.defaults import OMITTED, call_without_omitted, place_of_default
from codelist.guards.judging import holds, leads_to
from codelist.guards.paths import ONLY, SAME_AS, follow, is_in_library
from codelist.ir.expressions import Attr, Call, Const, Expr, Var, op
from codelist.ir.values import Path
from codelist.request import Request
from codelist.rules import user
from codelist.rules.registry import name_of, name_of_owner


def guarded(
    derivative: Callable[..., Any],
    otherwise: Callable[..., Any],
    conditions: Conditions,
    request: Request,
    *,
    takes_seed: bool,
) -> Callable[..., Any]:
    """Returns a function that calls `derivative` if the conditions hold, and else `otherwise`.

    The request's arguments must be those of a call for which the conditions hold.
    """
    builder = _Guard(request.signature, request.function, request.arguments or {})
    tests: list[Expr] = [
        op("eq", op("getitem", builder.hold(user.changes), Const(0)), Const(user.changes[0]))
    ]
    slow: Observations = {}
    kernel, checked_by_kernel = _direct_kernel(derivative)
    needless: list[Expr] = []
    for path, expected in conditions.observations.items():
        quick = builder.quick_tests(path)
        if quick is None:
            slow[path] = expected
        tests += quick or []
        if len(path) == 1 and path[0][0] == "argument" and path[0][1] in checked_by_kernel:
            needless += quick or []
    if slow:
        tests.append(builder.slow_test(holds, slow))
    for path, held in conditions.supplied.items():
        place = builder.place(path)
        tests.append(
            op("is", place, builder.hold(held)) if place else builder.slow_test(leads_to, {path: held})
        )
    for name, traits in zip(request.arguments or (), request.traits):
        tests += builder.trait_tests(name, traits, backend_named(request.backend).traits_of)
    if kernel:
        builder.kernel_call = Call(builder.hold(kernel), tuple(map(Var, checked_by_kernel)))
        builder.tests_before_kernel = [test for test in tests if test not in needless]
    return builder.function(tests, derivative, otherwise, takes_seed=takes_seed)


def _direct_kernel(derivative: Callable[..., Any]) -> tuple[object, tuple[str, ...]]:
    """Finds the C kernel that can stand in for a derivative of a few numbers, and its parameters.

    It checks their types itself. For a short formula, checking them twice would cost as much as computing.
    """
    namespace = derivative.__globals__
    name, parameters = namespace.get("__c_direct__", {}).get(derivative.__name__, ("", ()))
    return (getattr(namespace["_KERNELS"], name), parameters) if name else (None, ())


class _Guard:
    """Writes the tests and the source of one guard, and keeps the objects that they refer to."""

    def __init__(self, signature: inspect.Signature, target: Any, arguments: Mapping[str, object]) -> None:
        self.signature, self.target, self.arguments = signature, target, arguments
        self.taken = set(signature.parameters)
        self.namespace: dict[str, object] = {}
        self._held: dict[int, Var] = {}
        self.kernel_call: Expr | None = None  # It is tried as soon as the following tests have passed.
        self.tests_before_kernel: list[Expr] = []

    def hold(self, value: object) -> Var:
        """Returns the variable by which the guard's source refers to an object."""
        if id(value) not in self._held:
            self._held[id(value)] = Var(unique("_held", self.taken))
            self.namespace[self._held[id(value)].name] = value
        return self._held[id(value)]

    def slow_test(self, test: Callable[..., bool], facts: Mapping[Path, object]) -> Expr:
        """Returns a call of `holds` or `leads_to`, which follows the paths anew each time."""
        named = sorted({path[0][1] for path in facts if path[0][0] == "argument"})
        given = op("dict", *(part for name in named for part in (Const(name), Var(name))))
        return Call(self.hold(test), (self.hold(facts), self.hold(self.target), given))

    def trait_tests(self, name: str, traits: object, traits_of: Callable[[object], object]) -> list[Expr]:
        """Returns tests that an argument still has the traits that the back end relied on.

        Other tests cover the type of a number and the dtype of an array. A shape seldom changes, so it is
        tried first.
        """
        argument = self.arguments[name]
        if traits is None or isinstance(argument, int | float | complex | np.generic):
            return []
        test: Expr = op("eq", Call(self.hold(traits_of), (Var(name),)), self.hold(traits))
        if isinstance(argument, np.ndarray):
            test = op("or", op("eq", Attr(Var(name), "shape"), Const(argument.shape)), test)
        return [test]

    def quick_tests(self, path: Path) -> list[Expr] | None:
        """Returns tests that imply the observation on a path, or None if there are no quick ones."""
        root = path[0]
        if path[-1][0] == SAME_AS:
            own, other = self.place(path[:-1]), self.place(path[-1][1])
            return [op("is", own, other)] if own and other else None
        if root[0] == "module" and (len(path) == 1 or is_in_library(path) or self._is_in_fixed_module(path)):
            return []
        if any(step[0] == ONLY for step in path):
            return None
        if path[-1] == ("each",) and root[0] != "argument":
            path = self._first_entry(path)
        place = self.place(path)
        if place is None:
            return None
        (found,) = follow(path, self.target, self.arguments)
        if found is MISSING:
            return self._absent(path)
        if name_of(found) or name_of_owner(found) or user.sources_for(found):  # Rules go by identity.
            functions = [each for each in (found, *user.sources_for(found)) if isinstance(each, FunctionType)]
            codes = [self._same_code(self.hold(each), each) for each in functions]
            return [op("is", place, self.hold(found)), *codes]
        if isinstance(found, FunctionType):
            return self._same_function(place, found)
        if isinstance(found, type):
            return [op("is", place, self.hold(found)), *self._no_new_members(found)]
        if isinstance(found, ModuleType) or (
            callable(found) and hasattr(found, "__name__") and not inspect.ismethod(found)
        ):
            return [op("is", place, self.hold(found))]
        tests: list[Expr] = [op("is", Call(self.hold(type), (place,)), self.hold(type(found)))]
        if isinstance(found, np.ndarray):
            tests.append(op("eq", Attr(place, "ndim"), Const(found.ndim)))
            tests.append(op("in", Attr(place, "dtype"), self.hold((found.dtype,))))  # Tries identity first.
        elif isinstance(found, tuple):
            tests.append(op("eq", Call(self.hold(len), (place,)), Const(len(found))))
        elif callable(found):
            tests += self._has_no_rule(place)
        return tests

    def _is_in_fixed_module(self, path: Path) -> bool:
        """Says whether a path ends at a library's member, such as `np.sum`, however that was reached."""
        owners = follow(path[:-1], self.target, self.arguments)
        return len(owners) == 1 and isinstance(owners[0], ModuleType) and is_fixed(owners[0].__name__)

    def _absent(self, path: Path) -> list[Expr] | None:
        """Returns a test that a dict still lacks a key, or that a builtin's name is still not a global."""
        (owner,) = follow(path[:-1], self.target, self.arguments)
        place, (step, name) = self.place(path[:-1]), path[-1]
        assert place
        if isinstance(owner, ModuleType):
            return [op("not_in", Const(name), self.hold(vars(owner)))]
        if step == "global":
            return [op("not_in", Const(name), Attr(place, "__globals__"))]
        return [op("not_in", Const(name), place)] if step == "item" and type(owner) is dict else None

    def _same_code(self, place: Expr, function: FunctionType) -> Expr:
        return op("is", Attr(place, "__code__"), self.hold(function.__code__))

    def _same_function(self, place: Expr, function: FunctionType) -> list[Expr]:
        tests = [self._same_code(place, function)]
        if "<locals>" in function.__code__.co_qualname:  # Other functions may share its code.
            tests.append(op("is", Attr(place, "__globals__"), self.hold(function.__globals__)))
            tests += self._has_no_rule(place)
        return tests

    def _has_no_rule(self, place: Expr) -> list[Expr]:
        has_any = user.changes[0] > 0
        return [op("not", Call(self.hold(user.sources_for), (place,)))] if has_any else []

    def _no_new_members(self, cls: type) -> list[Expr]:
        """Returns tests that a class has gained no member: a special method changes what an operator does."""
        members = [vars(each) for each in cls.__mro__ if not is_fixed(module_name_of(each))]
        return [op("eq", Call(self.hold(len), (self.hold(each),)), Const(len(each))) for each in members]

    def _first_entry(self, path: Path) -> Path:
        """Returns the path to the first entry of a global table of numbers, or else the path as it is.

        Such a table may be long, and is checked by that entry alone so that a look-up stays cheap.
        """
        quick: list[tuple[Any, ...]] = []
        for step in path:
            if step == ("each",):
                tables = follow(tuple(quick), self.target, self.arguments)
                if not isinstance(tables[0], list | tuple) or not tables[0]:
                    return path
                step = ("item", 0)
            quick.append(step)
        (first,) = follow(tuple(quick), self.target, self.arguments)
        return tuple(quick) if isinstance(first, float | int | list | tuple) else path

    def place(self, path: Path) -> Expr | None:
        """Returns an expression that follows a path, or None if one of its steps cannot be written as one."""
        root, *steps = path
        place: Expr = (
            Var(root[1]) if root[0] == "argument" else self.hold(follow((root,), self.target, {})[0])
        )
        for length, step in enumerate(steps, 1):
            match step:
                case ("attribute", name):
                    place = Attr(place, name)
                case ("item", key):
                    place = op("getitem", place, Const(key))
                case ("global", name):
                    place = op("getitem", Attr(place, "__globals__"), Const(name))
                case ("globals",):
                    place = Attr(place, "__globals__")
                case ("type",):
                    place = Call(self.hold(type), (place,))
                case ("cell", name):
                    (function,) = follow(path[:length], self.target, self.arguments)
                    assert isinstance(function, FunctionType)
                    position = function.__code__.co_freevars.index(name)
                    place = op("getitem", Attr(place, "__closure__"), Const(position))
                case ("static", name) if isinstance(
                    follow(path[: length + 1], self.target, self.arguments)[0], FunctionType | property
                ):
                    place = Attr(place, name)
                case _:
                    return None
        return place

    def _default(self, name: str) -> tuple[Expr, Expr]:
        """Returns an expression that reads a parameter's default, and a test that it is still kept there."""
        fixed = self.hold(self.signature.parameters[name].default), Const(True)
        return place_of_default(self.target, name, self.hold) or fixed

    def function(
        self, tests: list[Expr], derivative: object, otherwise: Callable[..., Any], *, takes_seed: bool
    ) -> Callable[..., Any]:
        """Renders the guard's source, and returns the function that it defines."""
        syntax = Syntax(lambda var: var.name, lambda ref: [ref.name])
        leading = [Var(unique("seed", self.taken))] if takes_seed else []
        values = {name: Var(name) for name in self.signature.parameters}
        listed = self.signature.parameters.values()
        optional = [each.name for each in listed if each.default is not each.empty]
        defaults = dict.fromkeys(optional, syntax.tree(self.hold(OMITTED)))
        anew = functools.partial(call_without_omitted, otherwise, self.signature, len(leading))
        chosen = Var(unique("chosen", self.taken))
        name = getattr(derivative, "__name__", "derivative")
        source = render(
            "guard.py.jinja",
            name=name,
            parameters=ast.unparse(arguments_of(self.signature, [var.name for var in leading], defaults)),
            omitted=self.hold(OMITTED).name,
            call_anew=syntax.text(forwarding_call(self.hold(anew), self.signature, values, *leading)),
            defaults={each: [*map(syntax.text, self._default(each))] for each in optional},
            chosen=chosen.name,
            tests=list(map(syntax.text, tests)),
            kernel_call=self.kernel_call and syntax.text(self.kernel_call),
            tests_before_kernel=[f"({syntax.text(test)})" for test in self.tests_before_kernel],
            missing=syntax.text(self.hold((AttributeError, LookupError, TypeError, ValueError))),
            fitting=syntax.text(self.hold(derivative)),
            otherwise=syntax.text(self.hold(otherwise)),
            call=syntax.text(forwarding_call(chosen, self.signature, values, *leading)),
        )
        defined: dict[str, Callable[..., Any]] = {}
        exec(compile(source, "<codelist guard>", "exec"), self.namespace, defined)
        return defined[name]
