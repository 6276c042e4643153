"""Finds every place where unread code may leave a differentiated value that it is given.

This is the one list of such routes. The code may store into:

- any object that it is given, and all that this holds;
- its receiver, also where the callee is a bound method or was made from one;
- a list, dict or array that it is given, if it is compiled code from outside the libraries or is seen to;
- whatever the Python code that it can reach assigns by name: attributes, classes, functions and globals.

The first three are ruled out only if the callee is known to be pure. The last holds then too, since a pure
function may be given a callback. A place that is found is tainted, and the line is refused only if the result
depends on that place.
"""

import inspect
from dataclasses import dataclass, field
from functools import cached_property, partial
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MethodDescriptorType,
    MethodType,
    MethodWrapperType,
    ModuleType,
)

import numpy as np

from codelist.analysis.core.frame import Frame, subject_of
from codelist.analysis.core.heap import can_change
from codelist.analysis.core.observations import MISSING
from codelist.analysis.core.progress import GrowingRelation, GrowingSet, Progress
from codelist.analysis.core.state import Findings
from codelist.analysis.unread.footprints import Footprint, combined, footprint_of, names_in
from codelist.analysis.unread.libraries import is_cache, is_library, is_users_object
from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.source.importing import module_name_of
from codelist.ir import values as kinds
from codelist.ir.expressions import Attr, Call, Expr, Ref
from codelist.ir.values import Site, Value, reachable, sites_in_order

_CONTAINERS = (kinds.ARRAY, kinds.LIST, kinds.DICT)
# How the names of the built-in functions start that change their first argument.
_WORK_IN_PLACE = ("_heapq.", "_bisect.insort", "_operator.setitem", "_operator.delitem", "_operator.i")
_ONLY_LOOK = ("_operator.index", "_operator.inv", "_operator.is_")  # Although they start so.
_RUN_BY_A_CALL = frozenset({"__call__", "__new__", "__init__"})
_MOST_FUNCTIONS = 500  # Whose bytecode is read for one call.


class Routes(Findings):
    """Records what is known so far of the routes out of unread code."""

    def __init__(self, progress: Progress) -> None:
        # What an unknown value acts on, if it is called.
        self.receivers = GrowingRelation[Site, Site](progress)
        self.tainted = GrowingSet[Site](progress)  # They had no derivative until they were taken for keepers.


@dataclass
class Keepers:
    """Lists where one unread line may leave a derivative."""

    whole: set[Site] = field(default_factory=set)  # Under any key or attribute.
    attributes: list[tuple[Site, str]] = field(default_factory=list)  # Of objects, classes and modules.

    def __bool__(self) -> bool:
        return bool(self.whole or self.attributes)


def note_bound(frame: Frame, expr: Expr, values: list[Value], result: Site) -> None:
    """Notes what an unread result acts on if it is called: an attribute's owner, or a callback."""
    is_attribute = isinstance(expr, Attr) or (isinstance(expr, Call) and subject_of(values[0]) is getattr)
    given = {site for value in values[isinstance(expr, Call) :] for site in value.sites}
    relation = frame.analysis.findings(Routes).receivers
    relation.link(result, given if is_attribute else filter(_is_callback, given))
    relation.link(result, [receiver for site in given if not is_attribute for receiver in relation.of(site)])


def _is_callback(site: Site) -> bool:
    return bool(site.code) or site.cls in (MethodType, BuiltinFunctionType)


def keepers_of_line(
    frame: Frame, expr: Expr, values: list[Value], changeable: set[Site], *, pure: bool
) -> Keepers:
    """Returns where an unread line may leave a derivative. Its operands let it change `changeable`."""
    receivers = _receivers(frame, expr, values) if not pure else set()
    within_reach = reachable([*(site for value in values for site in value.sites), *receivers])
    callee_names = _names_run_by(expr, values)
    footprint = footprint_within(within_reach, callee_names if pure else callee_names | _RUN_BY_A_CALL)
    keepers = keepers_by_name(frame, footprint, within_reach)
    if pure:
        return keepers
    keepers.whole |= {site for site in changeable if site.kinds == kinds.OBJECT}
    watched = values[0].sites - _passive(frame, receivers)
    keepers.whole |= set(filter(can_change, receivers - watched))
    # Watching these would miss a store of the numbers that an earlier call has left there.
    may_write_any = isinstance(expr, Call) and _writes_into_containers(values[0], footprint)
    written = changeable if may_write_any else _given_as_output(frame, expr)
    keepers.whole |= {site for site in _passive(frame, written) if site.kinds in _CONTAINERS}
    if not callee_names.isdisjoint({"setattr", "__setattr__"}):
        namespaces = sites_in_order(
            site for value in values for site in value.sites if _is_users_namespace(site)
        )
        keepers.attributes += [(site, name) for site in namespaces for name in _data_names(site)]
    _add_globals(frame, keepers, within_reach)
    return keepers


def _names_run_by(expr: Expr, values: list[Value]) -> set[str]:
    """Returns the name of the function, the method or the computed attribute that a line runs."""
    match expr:
        case Attr(_, name) | Call(Attr(_, name)):
            return {name}
        case Call():
            return {str(getattr(subject_of(values[0]), "__name__", ""))}
    return set()


def writes_by_keyword(expr: Expr) -> bool:
    """Says whether a call has a keyword such as `out` or `overwrite_a`."""
    names = [name or "" for name, _ in expr.keywords] if isinstance(expr, Call) else []
    return any(name.startswith(("out", "overwrite")) for name in names)


def _given_as_output(frame: Frame, expr: Expr) -> set[Site]:
    keywords = expr.keywords if isinstance(expr, Call) else ()
    return {
        site for name, each in keywords if (name or "").startswith("out") for site in frame.value(each).sites
    }


def _receivers(frame: Frame, expr: Expr, values: list[Value]) -> set[Site]:
    """Returns the object whose method is called, or whatever the callee itself may be bound to."""
    if not isinstance(expr, Call):
        return set()
    is_method, bound = isinstance(expr.function, Attr), frame.analysis.findings(Routes).receivers
    # An unknown global that is only called is a function that was loaded lazily.
    found = {site for site in values[0].sites if is_method or not site.path or site.path[0][0] == "argument"}
    for site in values[0].sites if not is_method else ():
        found |= bound.of(site)
        is_built_in = site.subjects and isinstance(site.subjects[0], BuiltinFunctionType | MethodWrapperType)
        if is_built_in and not isinstance(site.subjects[0].__self__, ModuleType | type | None):
            found |= frame.heap.load(site, "__self__").sites
    return found


def _passive(frame: Frame, sites: set[Site]) -> set[Site]:
    """Returns the sites without a derivative of their own. Generated code watches the others for changes."""
    tainted = frame.analysis.findings(Routes).tainted
    return {site for site in sites if not site.varied or site in tainted}


def _writes_into_containers(callee: Value, footprint: Footprint) -> bool:
    """Says whether a callee is seen to store into an argument, or is compiled code of unknown habits."""
    function = subject_of(callee)
    name = f"{module_name_of(function)}.{getattr(function, '__name__', '')}"
    if footprint.changed_parameters or (name.startswith(_WORK_IN_PLACE) and not name.startswith(_ONLY_LOOK)):
        return True
    is_python = isinstance(function, FunctionType | MethodType | type)
    if function is MISSING or is_python or not callable(function):
        return False
    if isinstance(function, BuiltinFunctionType):
        home = module_name_of(function) or module_name_of(type(function.__self__))
        # SciPy's C routines fill what they are given.
        return not is_library(home) or home.startswith("scipy.")
    is_compiled = not isinstance(inspect.getattr_static(type(function), "__call__"), FunctionType)
    is_wrapper = isinstance(function, partial) or "__wrapped__" in dir(function)
    is_known = is_wrapper or isinstance(function, np.ufunc | MethodDescriptorType)
    return is_compiled and not is_known  # As the functions of ctypes, f2py and Cython are.


def keepers_by_name(frame: Frame, footprint: Footprint, within_reach: set[Site]) -> Keepers:
    """Returns the attributes within reach that some code assigns, and the containers that it changes."""
    keepers = Keepers()
    if not footprint.stores_in_objects:
        return keepers
    instances = {site for site in within_reach if is_users_object(site)}
    namespaces = {site for site in within_reach if _is_users_namespace(site)}
    if footprint.other_attributes or footprint.changed_attributes:
        namespaces.update(filter(None, map(frame.heap.class_of, sites_in_order(instances))))
    assigned = sorted(footprint.own_attributes | footprint.other_attributes)
    keepers.attributes += [(site, name) for site in sites_in_order(instances) for name in assigned]
    for site in sites_in_order(namespaces):
        keepers.attributes += [
            (site, name) for name in sorted(footprint.other_attributes) if _has_data(site, name)
        ]
    for site in sites_in_order(instances | namespaces):
        for name in sorted(footprint.changed_attributes):
            held = _held(frame, site, name) if _may_have(site, name) else kinds.UNREACHED
            keepers.whole |= {each for each in held.sites if each.kinds in _CONTAINERS}
    return keepers


def _is_users_namespace(site: Site) -> bool:
    """Says whether the site is a class, a function or a module of the user's."""
    subject = site.subjects[0] if site.subjects else None
    home = subject.__name__ if isinstance(subject, ModuleType) else module_name_of(subject)
    return isinstance(subject, type | FunctionType | ModuleType) and not is_library(home)


def _may_have(site: Site, name: str) -> bool:
    return not site.subjects or name in site.fields or _has_data(site, name) or is_users_object(site)


def _has_data(site: Site, name: str) -> bool:
    """Says whether an object has this attribute now, and it is neither a method nor a property."""
    found = inspect.getattr_static(site.subjects[0], name, MISSING) if site.subjects else MISSING
    return found is not MISSING and not callable(found) and not hasattr(found, "__get__")


def _data_names(site: Site) -> list[str]:
    return [name for name in dir(site.subjects[0]) if not name.startswith("__") and _has_data(site, name)]


def _held(frame: Frame, site: Site, name: str) -> Value:
    is_class = site.subjects and isinstance(site.subjects[0], type)
    return frame.heap.follow(site, ("static", name)) if is_class else frame.heap.load(site, name)


def footprint_within(sites: set[Site], called: set[str]) -> Footprint:
    """Combines the footprints of the user's functions among the sites, and of the methods that they may call.

    `called` names the methods that are called to begin with. Any other counts once some code mentions it.
    """
    codes = {site.code for site in sites if site.code and not is_library(site.namespace)}
    codes |= {function.__code__ for function in functions_reached(sites_in_order(sites))}
    classes = [cls for site in sites_in_order(sites) for cls in _classes_of(site)]
    names, seen = set(called), set[str]()
    while names := names.union(*map(names_in, codes)) - seen:
        seen |= names
        if len(codes) < _MOST_FUNCTIONS:
            codes.update(code for cls in classes for name in names for code in _methods(cls, name))
    return combined(map(footprint_of, codes))


def _classes_of(site: Site) -> list[type]:
    subject = site.subjects[0] if site.subjects else None
    classes = [subject, type(subject)] if isinstance(subject, type) else [site.cls or object]
    return [cls for cls in classes if not is_library(module_name_of(cls))]


def _methods(cls: type, name: str) -> list[CodeType]:
    """Returns the code of each definition of a method or property, since `super()` may lead to any."""
    members = [vars(base)[name] for base in cls.__mro__ if name in vars(base)]
    parts = [*members, *(inspect.getattr_static(type(member), "__get__", None) for member in members)]
    parts += [member.__func__ for member in members if isinstance(member, staticmethod | classmethod)]
    parts += [member.func for member in members if isinstance(member, cached_property)]
    parts += [
        part for member in members if isinstance(member, property) for part in (member.fget, member.fset)
    ]
    return [
        part.__code__
        for part in parts
        if isinstance(part, FunctionType) and not is_library(module_name_of(part))
    ]


def functions_reached(sites: list[Site]) -> list[FunctionType]:
    """Returns the user's functions among the sites, and all that they call by a global name."""
    pending = [subject for site in sites if site.code for subject in site.subjects]
    wrapped = (subject.__wrapped__ for site in sites if is_cache(site) for subject in site.subjects)
    pending += (each for each in wrapped if isinstance(each, FunctionType))
    found: dict[CodeType, FunctionType] = {}
    while pending:
        function = pending.pop()
        if function.__code__ not in found and not is_library(module_name_of(function)):
            found[function.__code__] = function
            mentioned = map(function.__globals__.get, sorted(names_in(function.__code__)))
            pending += (each for each in mentioned if isinstance(each, FunctionType))
    return list(found.values())


def _add_globals(frame: Frame, keepers: Keepers, within_reach: set[Site]) -> None:
    """Adds the globals that the functions within reach rebind, or store into."""
    for function in functions_reached(sites_in_order(within_reach)):
        module, footprint = frame.heap.reader.namespace_of(function), footprint_of(function.__code__)
        if is_fixed(module):
            continue
        for name in sorted(footprint.rebound_globals):
            keepers.attributes += [(site, name) for site in frame.value(Ref(module)).sorted_sites()]
        for name in sorted(footprint.changed_globals & function.__globals__.keys()):
            changed = frame.value(Ref(module, name)).sites
            keepers.whole |= set(filter(can_change, changed))
            by_name = keepers_by_name(frame, footprint, set(filter(_is_users_namespace, changed)))
            keepers.whole |= by_name.whole
            keepers.attributes += by_name.attributes
