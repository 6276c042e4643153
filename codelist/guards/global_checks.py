"""Writes the lines with which a stored module checks the globals that it reads.

The Python API needs none of them, since `api_call.py` judges its globals.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from types import FunctionType, ModuleType
from typing import Any

from codelist.analysis.entry import Analysed
from codelist.analysis.python.members import look_up
from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.source.declared import Declared
from codelist.frontend.source.function_text import Unreadable
from codelist.ir import helpers
from codelist.ir import values as kinds
from codelist.ir.expressions import Const, Expr, Ref
from codelist.ir.values import Path, Site, Value
from codelist.ir.walk import all_statements, all_subexpressions
from codelist.rules.registry import name_of, reference_to, rules_named
from codelist.templates.helpers.core.refusal import function_title

Parts = tuple[tuple[object, "str | Parts"], ...]  # As `require_same` takes them.
_DEEPEST = 4


def global_checks(analysed: Analysed) -> list[Expr]:
    """Returns calls that raise if a global is no longer what analysis took it for."""
    held = _Held(analysed)
    return [*_kinds(analysed), *_aliases(analysed, held), *_parts(analysed, held)]


def require_kind(subject: Expr, kind: Declared, name: str) -> Expr:
    """Returns a call that raises unless the subject has that kind. Its message calls the subject `name`."""
    # A module for scalars should not need NumPy.
    check = helpers.require_kind if kind.form in ("array", "list", "tuple") else helpers.require_scalar_kind
    return check(subject, Const(str(kind)), Const(name))


def _declared_as(value: Value) -> Declared | None:
    """Returns the declaration that matches what analysis found, or None if none can be checked."""
    if value.only(kinds.SCALAR):
        return Declared("float" if value.only(kinds.REAL) else "complex")
    if value.kinds == kinds.ARRAY:
        return Declared("array", Declared("complex" if value.may_be_complex else "float"), value.rank)
    return {kinds.LIST: Declared("list"), kinds.TUPLE: Declared("tuple"), kinds.TEXT: None}.get(value.kinds)


def _is_users(ref: Ref) -> bool:
    return not is_fixed(ref.module) and hasattr(sys.modules.get(ref.module), ref.name)


def _kinds(analysed: Analysed) -> Iterator[Expr]:
    """Yields a check of the kind of each of the user's globals that the code reads."""
    parts = all_subexpressions(all_statements(analysed.program))
    for ref in dict.fromkeys(part for part in parts if isinstance(part, Ref) and _is_users(part)):
        if declared := _declared_as(analysed.program.value(ref)):
            yield require_kind(ref, declared, f"{ref.module}.{ref.name}")


def _aliases(analysed: Analysed, held: "_Held") -> Iterator[Expr]:
    """Yields checks that each other name for a function still stands for it.

    A global such as `activation = np.tanh` is a setting, and may be switched.
    """
    for ref, callee in analysed.analysis.globals.called.items():
        own_name, label = getattr(callee, "__name__", ref.name), Const(f"{ref.module}.{ref.name}")
        if is_fixed(ref.module) or own_name == ref.name:
            continue
        if name := name_of(callee):
            expected = reference_to(name)
        elif isinstance(callee, FunctionType) and (namespace := callee.__globals__).get(own_name) is callee:
            expected = Ref(namespace["__name__"], own_name)
        else:
            if _is_users(ref) and held.is_differentiated(callee):
                yield helpers.require_same(ref, Const(function_title(callee)), label)
            continue
        if expected.name != ref.name:
            yield helpers.require_same(ref, expected, label)


def _parts(analysed: Analysed, held: "_Held") -> Iterator[Expr]:
    """Yields checks of the kinds and the functions that global containers and objects hold."""
    read = set(all_subexpressions(all_statements(analysed.program)))
    for ref, value in analysed.program.globals.items():
        site = _only_object(value) if _is_users(ref) else None
        parts = tuple(held.parts(site, _DEEPEST)) if site else ()
        # What only a passive helper reads is that helper's business, and a class is code, like a function.
        if (
            site
            and parts
            and (ref in read or (_has_function(parts) and not isinstance(site.subjects[0], type)))
        ):
            yield helpers.require_same(ref, Const(parts), Const(f"{ref.module}.{ref.name}"))


def _has_function(parts: Parts) -> bool:
    return any(kind.startswith("def ") if isinstance(kind, str) else _has_function(kind) for _, kind in parts)


def _only_object(value: Value) -> Site | None:
    """Returns the one outside object that a value must be, unless it is a module, and else None."""
    site, *others = value.sites or [None]
    if site is None or others or site.opaque or value.kinds != site.kinds or not site.subjects:
        return None
    return None if isinstance(site.subjects[0], ModuleType) else site


class _Held:
    """Looks up what analysis took the containers and objects from outside to hold."""

    def __init__(self, analysed: Analysed) -> None:
        self.analysis = analysed.analysis
        self.steps: dict[Path | None, list[tuple[Any, ...]]] = defaultdict(list)
        for path in self.analysis.heap.observations:
            self.steps[path[:-1]].append(path[-1])

    def parts(self, site: Site, depth: int) -> Iterator[tuple[object, "str | Parts"]]:
        """Yields each observed key of an object, with the kind, the function or the parts expected there."""
        for key, value in self._members(site):
            if value.kinds and (declared := _declared_as(value)):
                yield key, str(declared)
            if not (inner := _only_object(value)):
                continue
            # The functions in a table are told apart when they are called.
            is_in_table = key is None or (site.kinds == kinds.DICT and isinstance(key, str))
            if not is_in_table and self.is_differentiated(inner.subjects[0]):
                yield key, function_title(inner.subjects[0])
            elif depth and (parts := tuple(self.parts(inner, depth - 1))):
                yield key, parts

    def _members(self, site: Site) -> Iterator[tuple[object, Value]]:
        """Yields the items or attributes of an object that analysis read. The key None means every item."""
        steps = self.steps[site.path]
        if site.code or site.kinds == kinds.ARRAY:
            return
        if site.kinds != kinds.OBJECT:
            keys = [step[1] for step in steps if step[0] == "item" and type(step[1]) in (str, int)]
            keys += [None] * (("each",) in steps)
            yield from ((key, self.analysis.heap.load(site, key)) for key in keys)
            return
        stored = [step[1] for step in steps if step[0] in ("attribute", "static")]
        cls = self.analysis.heap.class_of(site) if ("type",) in steps else None
        inherited = [step[1] for step in self.steps[cls.path] if step[0] == "static"] if cls else []
        for name in dict.fromkeys([*stored, *inherited]):
            member = look_up(self.analysis.frames[0], site, name) if self._may_look(site, name) else None
            if member and member.how in ("stored", "method", "function", "classmethod"):
                yield name, member.value

    def _may_look(self, site: Site, name: str) -> bool:
        """Says whether a member is a method, or was read from this very object.

        A class's other members were read for its other objects.
        """
        is_method = isinstance(getattr(site.cls, name, None), FunctionType)
        return is_method or not {("attribute", name), ("static", name)}.isdisjoint(self.steps[site.path])

    @cached_property
    def _varied_functions(self) -> set[int]:
        """Returns the ids of the lowered functions that some call gives a varied argument."""
        return {
            id(frame.function)
            for frame in self.analysis.frames
            if any(frame.value(var).is_varied for var in frame.function.parameters)
        }

    def is_differentiated(self, callee: object) -> bool:
        """Says whether the module holds the callee's derivative, in place of a call of it."""
        if name := name_of(callee):
            return any(rule in self.analysis.rules_used for rule in rules_named(name))
        if not isinstance(callee, FunctionType):
            return False
        reader = self.analysis.settings.reader
        try:
            lowered = reader.lower(callee.__code__, reader.namespace_of(callee))
        except Unreadable:
            return False
        return id(lowered.function) in self._varied_functions
