"""Walks all that a callable holds: its variables, the globals that it names, and what those hold in turn.

The walk is made by a pickler, so it reaches what would travel to another process, whatever the container.
What it writes describes the callable, and is never loaded.
"""

import copyreg
import functools
import gc
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, MappingView
from types import (
    CellType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, NamedTuple

import numpy as np

from codelist.analysis.core.observations import fingerprint, qualified_name
from codelist.frontend.source.bytecode import code_within
from codelist.frontend.source.silence import silenced

Definition = FunctionType | type | ModuleType
_PROTOCOL = 5
_ADDED_BY_PYTHON = ("__slotnames__", "__annotat", "_abc_impl")  # How such names of a class's members start.


class Recipe(NamedTuple):
    """Says how a callable of the Python API was made."""

    maker: str  # Such as "grad".
    function: Any
    options: tuple[object, ...]


class Made:
    """Marks a callable that the Python API has made. It holds its recipe, and whatever else is disposable."""

    @property
    def recipe(self) -> Recipe:
        raise NotImplementedError


def walk(
    subject: object, opens: Callable[[Definition], bool], write: Callable[[Any], object] | None = None
) -> list[Definition]:
    """Returns the functions, classes and modules that were reached, and that `opens` chose to look into.

    `write` is given bytes that differ if anything on the way does.
    """
    walker = _Walker(opens, write)
    with silenced():
        walker.visit(subject)
        for definition in walker.opened:  # It grows meanwhile.
            walker.visit(walker.parts_of(definition))
    return walker.opened


class _Walker(pickle.Pickler):
    def __init__(self, opens: Callable[[Definition], bool], write: Callable[[Any], object] | None) -> None:
        self.opened: list[Definition] = []
        self._opens, self._describes, self._write = opens, write is not None, write or id
        sink = SimpleNamespace(write=self._write)
        super().__init__(sink, _PROTOCOL, buffer_callback=self._write_buffer)

    def _write_buffer(self, buffer: pickle.PickleBuffer) -> None:
        self._write(buffer.raw())

    def visit(self, subject: object) -> None:
        try:
            self.dump(subject)
        except Exception:  # It is too deep, or a `__reduce__` of the user's is at fault.
            self._write(_like_no_other())

    def reducer_override(self, subject: Any) -> Any:
        """Has the pickler write a list of parts in place of what it would name, or could not pickle."""
        if subject is list:
            return NotImplemented
        if (parts := self._stand_in(subject)) is not None:
            return _as_list(parts)
        try:
            reducer = copyreg.dispatch_table.get(type(subject))
            reduced = reducer(subject) if reducer else subject.__reduce_ex__(_PROTOCOL)
        except Exception:  # Such as a lock, or an open file.
            return _as_list([_like_no_other()])
        if isinstance(reduced, str):  # Such as a built-in function, or what `lru_cache` makes.
            return _as_list([reduced, qualified_name(subject), getattr(subject, "__wrapped__", None)])
        return reduced

    def _stand_in(self, subject: Any) -> Iterable[object] | None:
        if isinstance(subject, Definition):
            if self._opens(subject):
                self.opened.append(subject)
            is_described = self._describes and isinstance(subject, FunctionType)
            return [qualified_name(subject), fingerprint(subject) if is_described else None]
        match subject:
            case Made():
                return subject.recipe
            case MethodType():  # Its class may have another function by that name now.
                return [subject.__func__, subject.__self__]
            case staticmethod() | classmethod():
                return [subject.__func__]
            case property():
                return [subject.fget, subject.fset]
            case functools.cached_property():
                return [subject.func]
            case CellType() | MappingProxyType() | MappingView():
                return gc.get_referents(subject)
            case GetSetDescriptorType():
                return []
            case np.ndarray() if not self._describes and not subject.dtype.hasobject:
                return []
        # Numba pickles a function as bytes, with a new number in each process.
        is_compiled = type(subject).__module__.startswith("numba.") and hasattr(subject, "py_func")
        return [subject.py_func] if is_compiled else None

    def parts_of(self, definition: Definition) -> list[object]:
        if isinstance(definition, ModuleType):  # Its members count where a function names them.
            return []
        if isinstance(definition, type):
            members = sorted(vars(definition).items(), key=lambda member: member[0])
            return [
                definition.__bases__,
                *(each for each in members if not each[0].startswith(_ADDED_BY_PYTHON)),
            ]
        code, cells = definition.__code__, definition.__closure__ or ()
        names = sorted({name for each in (code, *code_within(code)) for name in each.co_names})
        held = [(name, definition.__globals__[name]) for name in names if name in definition.__globals__]
        owners = [*(value for _, value in held), *gc.get_referents(*cells)]
        defaults = definition.__defaults__, definition.__kwdefaults__
        return [held, cells, defaults, vars(definition), *self._members(owners, names)]

    def _members(self, owners: list[object], names: list[str]) -> Iterator[object]:
        """Yields what these names stand for in the modules among `owners`, and in their submodules."""
        met = set()
        for owner in owners:  # It grows meanwhile.
            if isinstance(owner, ModuleType) and owner not in met and self._opens(owner):
                met.add(owner)
                members = {name: vars(owner)[name] for name in names if name in vars(owner)}
                owners += members.values()
                yield members


def _as_list(parts: Iterable[object]) -> tuple[object, ...]:
    """Returns what `__reduce__` gives for a list. Its items may then refer back to the object itself."""
    return list, (), None, iter(parts)


def _like_no_other() -> bytes:
    """Describes what cannot be looked into, so that it is never taken for something else."""
    return uuid.uuid4().bytes
