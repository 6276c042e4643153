"""Describes all of the user's code and data that a target can reach, without running the compiler.

The description is the same on every machine and version of Python, so its digest can be checked in. It is
meant to hold more than analysis reads. `coverage.py` proves that for each module, or forgoes the shortcut.
"""

import dataclasses
import enum
import functools
import numbers
import os
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Union

from codelist.frontend.source.declared import ANNOTATE, from_annotation, own_annotations
from codelist.frontend.source.importing import is_installed, module_name_of
from codelist.frontend.source.jitted import stated_signatures
from codelist.frontend.source.target import Target
from codelist.guards.mentions import definition_at, imports_of
from codelist.rules import user

ABSENT = object()
_OF_THE_SYSTEM = {"posix", "nt", "posixpath", "ntpath", "genericpath"}
_LONGEST_TUPLE = 32  # Analysis does not count the items of a longer one.
# What a library's object may hold of the user's.
_WRAPPERS: dict[type, tuple[str, ...]] = {
    dataclasses.Field: ("default", "default_factory"),
    types.MethodType: ("__func__", "__self__"),
    types.CellType: ("cell_contents",),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget", "fset", "fdel"),
    functools.partial: ("func", "args", "keywords"),
    functools.cached_property: ("func",),
    types.SimpleNamespace: ("__dict__",),
}


class Fingerprint:
    """Walks from a target through all that it can reach, and lists what it finds in `facts`."""

    def __init__(self, target: Target) -> None:
        self._root = _import_root(sys.modules[target.module])
        self.met: dict[int, object] = {}  # By id: every object that it came across, apart from plain data.
        self.opened: dict[int, str] = {}  # Objects that are described with all their parts.
        self.looked_up: dict[tuple[int, str], object] = {}  # By namespace and name.
        self._pending: list[Any] = []
        self.facts: list[object] = [target.label, self._name([target.function, target.owner])]
        self.facts.append(self._declared(target.function))
        for subject in self._pending:  # It grows meanwhile.
            self.facts.append(self._parts(subject))

    def is_own(self, subject: object) -> bool:
        """Says whether a function, class or module lies under the same import root as the target."""
        if isinstance(subject, types.FunctionType):
            return _lies_under(subject.__code__.co_filename, self._root)
        if isinstance(subject, type):
            subject = sys.modules.get(subject.__module__)
        if not isinstance(subject, types.ModuleType):
            return False
        places = [vars(subject).get("__file__"), *vars(subject).get("__path__", ())]
        return any(place and _lies_under(place, self._root) for place in places)

    def _name(self, subject: Any) -> str:
        """Returns the whole description of a simple object.

        Any other gets a number, and is described later.
        """
        try:
            return plain_kind(subject) or self._identify(subject)
        except Exception:  # A proxy that raises when it is looked at. It counts as not covered.
            return f"opaque {type(subject).__name__}"

    def _identify(self, subject: Any) -> str:
        """Names an object that is not plain data, and queues it if its parts are to be described."""
        self.met[id(subject)] = subject
        if isinstance(subject, types.ModuleType):
            return f"module {subject.__name__ if self.is_own(subject) else _public(subject.__name__)}"
        rules = list(map(self._name, user.sources_for(subject)))
        is_transparent = isinstance(subject, list | tuple | dict) or type(subject) in _WRAPPERS
        if is_transparent or self.is_own(subject) or self.is_own(type(subject)):
            if id(subject) not in self.opened:
                self.opened[id(subject)] = f"#{len(self.opened)}"
                self._pending.append(subject)
            return f"{self.opened[id(subject)]} {rules}"
        wrapped = _instance_attributes(subject).get("__wrapped__") if callable(subject) else None
        return f"{_library_name(subject)} {rules} {self._name(wrapped)}{stated_signatures(subject) or ''}"

    def _parts(self, subject: Any) -> object:
        """Describes what a function, a class, a container or an instance holds."""
        if isinstance(subject, types.FunctionType):
            return self._function(subject)
        if isinstance(subject, type):
            return self._class(subject)
        parts: list[object] = [self._name(type(subject))]
        parts += (self._name(_held(subject, name)) for name in _WRAPPERS.get(type(subject), ()))
        if isinstance(subject, dict):
            parts += [(_literal(key), self._name(key), self._name(item)) for key, item in dict.items(subject)]
        elif isinstance(subject, list | tuple):
            items = list(map(self._name, subject))
            is_counted = isinstance(subject, tuple) and len(items) <= _LONGEST_TUPLE
            parts += items if is_counted or len(set(items)) > 1 else items[:1] + ["..."]
        if self.is_own(type(subject)):
            parts += self._members(_instance_attributes(subject))
        return parts

    def _members(self, members: Mapping[str, object]) -> list[object]:
        """Describes the attributes of an object, a class or a function.

        It leaves out Python's own, such as `__firstlineno__` and `_sort_order_`, which differ between
        versions.
        """
        described: list[object] = []
        for name, member in sorted(members.items()):
            is_special = name.startswith("_") and name.endswith("_")
            if not is_special or name in ("_value_", "__wrapped__") or self._is_own_method(member):
                described.append((name, self._name(member)))
        return described

    def _is_own_method(self, member: object) -> bool:
        function = getattr(member, "__func__", member)
        is_written = isinstance(function, types.FunctionType) and function.__code__.co_name != ANNOTATE
        return is_written and self.is_own(function)

    def _class(self, cls: type) -> object:
        members = {**vars(cls), **(cls.__members__ if isinstance(cls, enum.EnumMeta) else {})}
        fields = members.get("__dataclass_fields__", {})
        # A class variable leaves `kw_only` as a sentinel, whose text holds an address.
        options = [(field.init, field.kw_only is True, _literal(field.default)) for field in fields.values()]
        layout = [members.get(name) for name in ("_fields", "__match_args__")]
        bases = list(map(self._name, (type(cls), *cls.__bases__)))
        return (
            cls.__module__,
            cls.__qualname__,
            bases,
            self._name(fields),
            options,
            layout,
            self._members(members),
        )

    def _function(self, function: types.FunctionType) -> object:
        code, namespace = function.__code__, function.__globals__
        text, chains = definition_at(code.co_filename, code.co_firstlineno)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        return (
            (namespace.get("__name__"), os.path.basename(code.co_filename), code.co_firstlineno),
            (code.co_qualname, text.removesuffix("\n")),
            list(map(_literal, defaults)),  # They are copied into the module.
            [self._name(function.__defaults__), self._name(function.__kwdefaults__)],
            list(map(self._name, function.__closure__ or ())),
            self._members(vars(function)),
            [self._global(namespace, chain) for chain in chains],
        )

    def _global(self, namespace: Mapping[str, object], chain: tuple[str, ...]) -> object:
        """Describes what a dotted name such as `a.b.c` leads to, as far as that is through modules."""
        name, *rest = chain
        found = self.looked_up[id(namespace), name] = namespace.get(name, ABSENT)
        if imported := self._standard_name(namespace, name):
            return imported
        if not rest or not isinstance(found, types.ModuleType):
            return self._name(found)
        if self.is_own(found):
            return self._name(found), self._global(vars(found), tuple(rest))
        # What a library holds depends on its version, so only the user's rules for it count.
        member: object = found
        for name in rest:
            member = vars(member).get(name) if isinstance(member, types.ModuleType) else member
        self.met[id(member)] = member
        return self._name(found), list(map(self._name, user.sources_for(member)))

    def _standard_name(self, namespace: Mapping[str, object], name: str) -> object:
        """Describes a global by the `from` import that took it from the standard library, if one did.

        Each version of Python may define it in another place, under another name or as another type.
        """
        found = namespace.get(name)
        if not callable(found) or self.is_own(found):
            return None
        for module, member in imports_of(str(namespace.get("__file__")), name):
            home = sys.modules.get(module)
            is_standard = module.partition(".")[0] in sys.stdlib_module_names and not self.is_own(home)
            if is_standard and getattr(home, member, None) is found:
                self.met[id(found)] = found
                return module, member, list(map(self._name, user.sources_for(found)))
        return None

    def _declared(self, function: Any) -> object:
        """Describes the kinds that the target's annotations state."""
        while "__wrapped__" in getattr(function, "__dict__", ()):
            function = function.__wrapped__
        kinds = [
            from_annotation(annotation, getattr(function, "__globals__", {}))
            for annotation in own_annotations(function).values()
        ]
        return [(str(kind), self._name(kind.cls)) for kind in kinds]


def plain_kind(subject: Any) -> str | None:
    """Returns the kind of a number, a string, an array or the like, and None for any other object.

    Generated code reads the values of globals when it runs, so only their kinds matter.
    """
    if subject is None or subject is ABSENT:
        return "none" if subject is None else "absent"
    if isinstance(subject, numbers.Number):
        return "complex" if "complex" in type(subject).__name__ else "real"
    if type(subject) in (str, bytes, range, slice):
        return type(subject).__name__
    numpy = sys.modules.get("numpy")  # Importing it takes longer than a whole check.
    if numpy and type(subject) is numpy.ndarray:
        return f"array {subject.ndim} {subject.dtype.kind}"
    return None


def _literal(value: object) -> object:
    """Returns a literal's text, item by item for a tuple, and None for any other value."""
    if type(value) is tuple:
        return list(map(_literal, value))
    return ascii(value) if type(value) in (bool, int, float, str, bytes) else None


def _library_name(subject: Any) -> str:
    """Returns a name for a library's object that is the same on each system and in each version."""
    if isinstance(subject, os.PathLike):
        return "path"
    is_special_form = type(subject).__module__ == "typing" or subject is Annotated or subject is Union
    if is_special_form or isinstance(subject, types.GenericAlias | types.UnionType):
        return "annotation"
    if type(subject).__name__ == "ufunc":  # Only some versions of NumPy give it a module.
        return f"ufunc {subject.__name__}"
    named = (
        subject
        if callable(subject) and isinstance(getattr(subject, "__name__", None), str)
        else type(subject)
    )
    return f"{_public(module_name_of(named))}.{named.__name__}"


def _public(module: str) -> str:
    """Returns the public part of a module's name, since libraries move their code between private modules."""
    name = module.removeprefix("_py_").lstrip("_").partition("._")[0]
    return "os" if name in _OF_THE_SYSTEM else name


def _instance_attributes(subject: object) -> dict[str, object]:
    """Returns the attributes that an object stores, without running any of its code."""
    found = {}
    for cls in type(subject).__mro__:
        for name, slot in vars(cls).items():
            if name == "__dict__" or isinstance(slot, types.MemberDescriptorType):
                try:
                    found[name] = object.__getattribute__(subject, name)
                except AttributeError:
                    continue
    stored = found.pop("__dict__", {})
    return {**found, **stored}


def _held(wrapper: object, name: str) -> object:
    try:
        return getattr(wrapper, name)
    except ValueError:  # An empty cell.
        return ABSENT


def _import_root(module: types.ModuleType) -> Path | None:
    """Returns the folder from which a module's top-level package is imported, if it has a file."""
    filename = vars(module).get("__file__")
    if not filename:
        return None
    depth = module.__name__.count(".") + hasattr(module, "__path__")
    return next(iter(Path(filename).absolute().parents[depth:]), None)


@functools.cache
def _lies_under(filename: str, root: Path | None) -> bool:
    """Says whether a file is the user's: below `root`, and neither Python's nor an installed package's."""
    if root is None or is_installed(filename) or not Path(filename).is_relative_to(root):
        return False
    # Python itself may be installed below the project.
    library = Path(os.__file__).parent
    return not Path(filename).is_relative_to(library)
