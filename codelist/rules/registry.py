"""Finds the rules for a function object, a method or an operator."""

import importlib
import pkgutil
import sys
import threading
from collections import defaultdict
from functools import cache
from types import ModuleType

from codelist.ir import helpers
from codelist.ir.expressions import HELPERS, Ref
from codelist.rules.helper_index import helper_definitions
from codelist.rules.model import Rule

# Tables by the module whose import makes them relevant, so that SciPy is never loaded needlessly.
TABLES = {
    "builtins": (
        "core.scalar",
        "core.passive",
        "core.builtin",
        "core.derivatives",
        "core.marked_loops",
        "numpy.arrays",
        "numpy.shapes",
        "numpy.selection",
        "numpy.reductions",
        "numpy.ufuncs",
        "numpy.products",
        "numpy.calculus",
        "numpy.fourier",
        "numpy.linalg",
        "solvers.implicit",
    ),
    "scipy.linalg": ("scipy.scipy_linalg",),
    "scipy.sparse": ("scipy.sparse",),
    "scipy.special": ("scipy.special",),
    "scipy.stats": ("scipy.densities",),
    "scipy.interpolate": ("scipy.splines",),
    "scipy.optimize": ("solvers.roots",),
    "scipy.integrate": ("solvers.quadrature", "solvers.flows"),
}
_NOT_OBJECTS = ("op.", "ndarray.", "ndarray:", "list.", "dict.")

_by_name: dict[str, list[Rule]] = defaultdict(list)
_by_identity: dict[int, tuple[object, str]] = {}
_owners: dict[int, tuple[object, str]] = {}
_loaded: set[str] = set()
_lock = threading.RLock()


def load_tables(*, everything: bool = False) -> None:
    """Registers the tables of the libraries that have been imported so far, or else all of them."""
    with _lock:
        for trigger, tables in TABLES.items():
            if trigger not in _loaded and (everything or trigger in sys.modules):
                _loaded.add(trigger)
                for table in tables:
                    for rule in importlib.import_module(f"codelist.rules.{table}").RULES:
                        _register(rule)


def _register(rule: Rule) -> None:
    """Files a rule by its name and its function. All names of one function share one list of rules."""
    name = rule.name
    if not name.startswith(_NOT_OBJECTS):
        try:
            function = helper_definitions()[rule.helper].load() if rule.helper else pkgutil.resolve_name(name)
        except (AttributeError, ImportError):
            if rule.helper:
                raise
            return  # This version of Python or of the library lacks it.
        owner = getattr(function, "__self__", None)
        if owner is not None and not isinstance(owner, ModuleType):
            # A method of one object, such as numpy.add.at.
            _owners[id(owner)] = owner, name.rpartition(".")[0]
        else:
            name = _by_identity.setdefault(id(function), (function, name))[1]
    _by_name[name].append(rule)


def name_of(function: object) -> str | None:
    """Returns the name under which a function has rules, or None if it has none."""
    load_tables()
    entry = _by_identity.get(id(function))
    return entry[1] if entry else None


def name_of_owner(owner: object) -> str | None:
    """Returns the name under which the methods of one particular object have rules, or None."""
    load_tables()
    entry = _owners.get(id(owner))
    return entry[1] if entry else None


def rules_named(name: str) -> list[Rule]:
    """Returns the rules of that name, in the order in which they are tried."""
    load_tables()
    return _by_name.get(name, [])


def all_rules() -> list[Rule]:
    load_tables(everything=True)
    return [rule for rules in _by_name.values() for rule in rules]


def reference_to(name: str) -> Ref:
    """Returns the reference by which generated code calls a function that has rules."""
    parts = name.split(".")
    if parts[0] == "helpers":
        return Ref(HELPERS, parts[-1])
    split = max(k for k in range(1, len(parts)) if ".".join(parts[:k]) in sys.modules)
    return Ref(".".join(parts[:split]), ".".join(parts[split:]))


@cache
def uses_marks(helper: str) -> bool:
    """Tells whether a helper mentions a mark, itself or through the helpers that it uses.

    Such a helper means something only to analysis, and must not be left in generated code.
    """
    definitions = helper_definitions()
    seen, pending = set[str](), [helper] if helper in definitions else []
    while pending:
        uses = {ref.name for ref in definitions[pending.pop()].uses.values() if ref.module == HELPERS}
        pending += uses - seen
        seen |= uses
    return any(mark.name in seen for mark in helpers.MARKS)
