"""Tests whether a fingerprint would notice a change in anything that analysis observed."""

import inspect
import linecache
import sys
from types import FunctionType, ModuleType
from typing import Any

from codelist.analysis.core.observations import MISSING, Observations, take_step
from codelist.frontend.source.importing import module_name_of
from codelist.guards.fingerprint import ABSENT, Fingerprint, plain_kind
from codelist.guards.paths import follow
from codelist.rules import user
from codelist.rules.registry import name_of, name_of_owner
from codelist.templates.helpers.core.shadows import instance_dict


def covers(fingerprint: Fingerprint, observations: Observations, target: object) -> bool:
    """Says whether the fingerprint describes every observed object, and the step that led to it."""
    for path in observations:
        if not all(_covers_object(fingerprint, found) for found in follow(path, target, {})):
            return False
        parents = follow(path[:-1], target, {}) if len(path) > 1 else []
        if not all(_covers_step(fingerprint, parent, path[-1]) for parent in parents):
            return False
    return True


def _covers_object(fingerprint: Fingerprint, found: object) -> bool:
    """Says whether a change in the code or the rules of an object would change the fingerprint."""
    if user.sources_for(found) and id(found) not in fingerprint.met:
        return False
    if not isinstance(found, FunctionType | type):
        return True
    if fingerprint.is_own(found):
        return id(found) in fingerprint.opened
    if isinstance(found, type):
        is_compiled = module_name_of(found).startswith(
            "_cython_"
        )  # The class of NumPy's and SciPy's functions.
        return is_compiled or _has_stable_names(module_name_of(found))
    # Analysis may have read the source of a library's function, which changes with its version.
    has_source = bool(linecache.getlines(found.__code__.co_filename, found.__globals__))
    return not has_source or bool(name_of(found)) or _is_stable(found.__globals__.get("__name__") or "")


def _is_stable(module: str) -> bool:
    """Says whether a module's source is taken not to change: it is codelist's, or the standard library's."""
    package = module.partition(".")[0]
    return package == "codelist" or package in sys.stdlib_module_names


def _has_stable_names(module: str) -> bool:
    """Says whether a module's names are taken to keep their meaning, even if its source changes."""
    return _is_stable(module) or module.partition(".")[0] in ("numpy", "scipy")


def _covers_step(fingerprint: Fingerprint, parent: Any, step: tuple[Any, ...]) -> bool:
    """Says whether the fingerprint would change if this step from `parent` led to something else."""
    if parent is MISSING or plain_kind(parent) or step == ("type",):
        return True
    if isinstance(parent, ModuleType) or step[0] == "global":
        is_module = isinstance(parent, ModuleType)
        (child,) = take_step([parent], step)
        if fingerprint.is_own(parent):
            key = id(vars(parent) if is_module else parent.__globals__), step[1]
            expected = ABSENT if child is MISSING else child
            return key in fingerprint.looked_up and fingerprint.looked_up[key] is expected
        name = parent.__name__ if is_module else parent.__globals__.get("__name__") or ""
        return _has_stable_names(name)
    if id(parent) in fingerprint.opened:
        return True
    if fingerprint.is_own(type(parent)) or isinstance(parent, list | tuple | dict):
        return False
    if inspect.isroutine(parent) or isinstance(parent, type) or name_of(parent) or name_of_owner(parent):
        return True
    # A library's object is known only by its class, which fixes its methods but not its data.
    return (
        step[0] in ("attribute", "static")
        and step[1] not in instance_dict(parent)
        and all(child is MISSING or inspect.isroutine(child) for child in take_step([parent], step))
    )
