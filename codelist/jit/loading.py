"""Finds or generates the module for one call of the Python API, and runs it."""

import linecache
import sys
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from codelist.errors import CodelistError
from codelist.guards.api_call import Conditions, cache_key, supplied_object
from codelist.guards.digests import digest
from codelist.jit import cache
from codelist.request import Request, check_differentiable

_warned: dict[Any, Any] = {}  # Python's record of the warnings that it has shown.


class RefusedAtRunTime(CodelistError, NotImplementedError):
    """Takes the place of a generated module's own Refusal."""


class _Namespace:
    """Stands in for a module that cannot be imported."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.__dict__ = namespace


def variant_for(request: Request, mode: str, name: str) -> cache.Variant:
    """Returns a module with the function `name` for this call: cached, or else generated and stored."""
    arguments = request.arguments or {}
    for parameter in request.wrt:
        check_differentiable(parameter, arguments[parameter])
    key = cache_key(request, name)
    for variant in cache.variants(key):
        if Conditions.of(request, variant.observations).hold_for(request):
            return variant
    from codelist.driver import generate

    module = generate.generate(request, mode, only=name)
    notices = tuple((each.one_line(), each.where.file, each.where.line) for each in module.severing_marks)
    variant = cache.Variant(
        module.text, module.observations, module.supplied, c_source=module.c_source, warnings=notices
    )
    return cache.store(key, variant)


def load(variant: cache.Variant, target: object, arguments: Mapping[str, object]) -> ModuleType:
    """Runs a variant's text as a new module, after giving it the objects that it cannot import."""
    for text, file, line in variant.warnings:
        warnings.warn_explicit(text, UserWarning, file, line, module="codelist", registry=_warned)
    name = variant.file.stem if variant.file else f"derivative_{digest(variant.text)}"
    module = ModuleType(f"_codelist_{name}")
    filename = module.__file__ = str(variant.file or f"<{name}>")
    if not variant.file:
        linecache.cache[filename] = len(variant.text), None, variant.text.splitlines(keepends=True), filename
    for alias, path in variant.supplied.items():
        found = supplied_object(path, target, arguments)
        setattr(module, alias, _Namespace(found) if isinstance(found, dict) else found)
    if variant.c_source:  # There may be no file, and the cache may be emptied before the kernels are built.
        vars(module)["__c_source__"] = variant.c_source
    sys.modules[module.__name__] = module  # Numba's cache looks a function's module up by name.
    exec(compile(variant.text, filename, "exec"), vars(module))
    module._Refusal = RefusedAtRunTime  # type: ignore[attr-defined]
    return module
