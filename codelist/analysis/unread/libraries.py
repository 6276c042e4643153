"""Tells the user's code and objects from those of the libraries whose habits are known."""

import sys
from functools import cache

from codelist.analysis.core.heap import can_change
from codelist.frontend.source.importing import module_name_of
from codelist.ir import values as kinds
from codelist.ir.values import Site


def is_library(module: str) -> bool:
    """Says whether a module is the standard library's, NumPy's or SciPy's.

    None of these reads the user's globals.
    """
    package = module.partition(".")[0]
    return package in ("numpy", "scipy") or (
        package in sys.stdlib_module_names and _comes_with_python(package)
    )


@cache
def _comes_with_python(package: str) -> bool:
    """Says whether a package is Python's own, and not a user's file that hides a standard module."""
    file = getattr(sys.modules.get(package), "__file__", None)
    return file is None or file.startswith((sys.base_prefix, sys.base_exec_prefix))


def is_users_object(site: Site) -> bool:
    """Says whether the site is an instance of a class from outside those libraries."""
    is_instance = site.kinds == kinds.OBJECT and site.cls is not None and can_change(site)
    return is_instance and not is_library(module_name_of(site.cls))


def is_cache(site: Site) -> bool:
    """Says whether the site is a function under `functools.lru_cache`."""
    return module_name_of(site.cls) == "functools" and hasattr(site.cls, "cache_info")
