"""Builds the function that the Python API calls: a quick test of the observations, then the derivative."""

import ast
import inspect
import sys
from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from codelist.analysis.observations import MISSING, Observations, describe_all, follow
from codelist.emit.module import arguments_of, forwarding_call, render
from codelist.emit.names import unique
from codelist.emit.syntax import Syntax
from codelist.frontend.builder import is_fixed
from codelist.ir.expressions import Attr, Call, Const, Expr, Var, op
from codelist.ir.values import Path
from codelist.rules import user
from codelist.rules.helper_index import PACKAGE


def holds(observations: Observations, target: object, arguments: Mapping[str, object]) -> bool:
    for path, expected in observations.items():
        try:
            found = describe_all(follow(path, target, arguments), path)
        except (ImportError, KeyError, TypeError):
            return False
        if not (found == expected if path[-1] == ("keys",) else set(found) <= set(expected)):
            return False
    return True


def guarded(
    derivative: Callable[..., Any],
    otherwise: Callable[..., Any],
    observations: Observations,
    target: Any,
    arguments: Mapping[str, object],
    signature: inspect.Signature,
    takes_seed: bool,
) -> Callable[..., Any]:
    """`arguments` are those of a call for which the observations hold."""
    builder = _Guard(signature, target, arguments)
    tests: list[Expr] = [
        op("eq", op("getitem", builder.hold(user.changes), Const(0)), Const(user.changes[0]))
    ]
    slow: Observations = {}
    for path, expected in observations.items():
        quick = builder.quick_tests(path)
        if quick is None:
            slow[path] = expected
        tests += quick or []
    if slow:
        named = sorted({path[0][1] for path in slow if path[0][0] == "argument"})
        given = op("dict", *(part for name in named for part in (Const(name), Var(name))))
        tests.append(Call(builder.hold(holds), (builder.hold(slow), builder.hold(target), given)))
    return builder.function(tests, derivative, otherwise, takes_seed)


class _Guard:
    def __init__(self, signature: inspect.Signature, target: Any, arguments: Mapping[str, object]) -> None:
        self.signature, self.target, self.arguments = signature, target, arguments
        self.taken = set(signature.parameters)
        self.namespace: dict[str, object] = {}
        self._held: dict[int, Var] = {}

    def hold(self, value: object) -> Var:
        if id(value) not in self._held:
            self._held[id(value)] = Var(unique("_held", self.taken))
            self.namespace[self._held[id(value)].name] = value
        return self._held[id(value)]

    def quick_tests(self, path: Path) -> list[Expr] | None:
        """Tests that imply the observation, or None if there are no quick ones."""
        root = path[0]
        if root[0] == "module" and (len(path) == 1 or is_fixed(root[1]) or root[1].startswith(PACKAGE)):
            return []
        if root[0] == "module" and self._is_in_fixed_module(path):
            return []
        if path[-1] == ("each",) and root[0] != "argument":
            path = self._first_entry(path)
        place = self._place(path)
        if place is None:
            return None
        (found,) = follow(path, self.target, self.arguments)
        if found is MISSING:
            return self._absent(path)
        if isinstance(found, FunctionType):
            return [op("is", Attr(place, "__code__"), self.hold(found.__code__))] + self._same_globals(
                place, found
            )
        if isinstance(found, type | ModuleType) or (
            callable(found) and hasattr(found, "__name__") and not inspect.ismethod(found)
        ):
            return [op("is", place, self.hold(found))]
        tests: list[Expr] = [op("is", Call(self.hold(type), (place,)), self.hold(type(found)))]
        if isinstance(found, np.ndarray):
            tests.append(op("eq", Attr(place, "ndim"), Const(found.ndim)))
            tests.append(op("in", Attr(place, "dtype"), self.hold((found.dtype,))))  # Tries identity first.
        elif isinstance(found, tuple):
            tests.append(op("eq", Call(self.hold(len), (place,)), Const(len(found))))
        return tests

    def _is_in_fixed_module(self, path: Path) -> bool:
        """As `np.sum`, however it was reached."""
        owners = follow(path[:-1], self.target, self.arguments)
        return len(owners) == 1 and isinstance(owners[0], ModuleType) and is_fixed(owners[0].__name__)

    def _absent(self, path: Path) -> list[Expr] | None:
        """A builtin's name is still not a global."""
        (owner,) = follow(path[:-1], self.target, self.arguments)
        namespace = vars(owner) if isinstance(owner, ModuleType) else getattr(owner, "__globals__", None)
        return None if namespace is None else [op("not_in", Const(path[-1][1]), self.hold(namespace))]

    def _same_globals(self, place: Expr, function: FunctionType) -> list[Expr]:
        is_local = (
            "<locals>" in function.__qualname__ or function.__globals__.get("__name__") not in sys.modules
        )
        return [op("is", Attr(place, "__globals__"), self.hold(function.__globals__))] if is_local else []

    def _first_entry(self, path: Path) -> Path:
        """A long global table of numbers is checked by its first entry, so that a look-up stays cheap."""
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

    def _place(self, path: Path) -> Expr | None:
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

    def function(
        self, tests: list[Expr], derivative: object, otherwise: object, takes_seed: bool
    ) -> Callable[..., Any]:
        syntax = Syntax(lambda var: var.name, lambda ref: [ref.name])
        leading = [Var(unique("seed", self.taken))] if takes_seed else []
        values = {name: Var(name) for name in self.signature.parameters}
        listed = self.signature.parameters.values()
        defaults = {
            each.name: syntax.tree(self.hold(each.default))
            for each in listed
            if each.default is not each.empty
        }

        chosen = Var(unique("chosen", self.taken))
        name = getattr(derivative, "__name__", "derivative")
        source = render(
            "guard.py.jinja",
            name=name,
            parameters=ast.unparse(arguments_of(self.signature, [var.name for var in leading], defaults)),
            chosen=chosen.name,
            tests=list(map(syntax.text, tests)),
            missing=syntax.text(self.hold((AttributeError, LookupError, TypeError, ValueError))),
            fitting=syntax.text(self.hold(derivative)),
            otherwise=syntax.text(self.hold(otherwise)),
            call=syntax.text(forwarding_call(chosen, self.signature, values, *leading)),
        )
        defined: dict[str, Callable[..., Any]] = {}
        exec(compile(source, "<codelist guard>", "exec"), self.namespace, defined)
        return defined[name]
