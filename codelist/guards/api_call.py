"""Decides whether generated code is right for a call of the Python API."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

import codelist
from codelist.analysis.core.observations import MISSING, Observations, describe
from codelist.errors import refusal
from codelist.files import compiler_files
from codelist.guards.digests import digest
from codelist.guards.judging import holds, leads_to
from codelist.guards.paths import follow
from codelist.ir.position import Problem
from codelist.ir.values import Path
from codelist.request import Request


@dataclass(frozen=True)
class Conditions:
    """Says which calls one generated module is right for."""

    target: object
    options: tuple[object, ...]
    observations: Observations
    supplied: Mapping[Path, object]  # The module holds these very objects, so others like them will not do.

    @classmethod
    def of(cls, request: Request, observations: Observations, supplied: Iterable[Path] = ()) -> "Conditions":
        """Returns those of a module for this call, which is given the objects at the paths in `supplied`."""
        target, arguments = request.function, request.arguments or {}
        objects = {path: supplied_object(path, target, arguments) for path in supplied}
        return cls(target, _options(request), observations, objects)

    def hold_for(self, request: Request) -> bool:
        """Says whether the module is right for the call that the request describes."""
        target, arguments = request.function, request.arguments
        if arguments is None or target is not self.target or _options(request) != self.options:
            return False
        return holds(self.observations, target, arguments) and leads_to(self.supplied, target, arguments)


def _options(request: Request) -> tuple[object, ...]:
    """Returns what analysis depends on, besides its observations."""
    return request.wrt, request.backend, request.traits


def cache_key(request: Request, name: str) -> str:
    """Returns the key under which the modules lie that may have the function `name` for this call.

    It covers the target, the options, the kinds of the arguments and codelist itself. Callees and globals are
    known only after analysis, so each module's conditions must still be asked.
    """
    arguments = request.arguments or {}
    kinds = [(parameter, describe(value, exact=True)) for parameter, value in arguments.items()]
    options = (*_options(request), request.sparse, request.batch, name)
    return digest(_tool_version(), describe(request.function, exact=True), options, kinds)


@cache
def _tool_version() -> str:
    """Returns a digest of the release and of the state of its files, which may be a working copy's."""
    stamps = [(file.name, (status := file.stat()).st_size, status.st_mtime_ns) for file in compiler_files()]
    return digest(codelist.__version__, stamps, sys.version_info[:2], np.__version__)


def supplied_object(path: Path, target: object, arguments: Mapping[str, object]) -> object:
    """Returns the object at a path, which a module needs but cannot import. Refuses if there are several."""
    first, *others = [each for each in follow(path, target, arguments) if each is not MISSING] or [None]
    if any(each is not first for each in others):
        message = "the functions in one container have different rules or globals, and none can be imported"
        raise refusal(Problem(message, "keep them in a short tuple, and call each by its position"))
    return first
