"""Writes the branches that tell apart, at run time, the things that a variable may hold.

T1 = shape.area()      ->      if class_key(shape) == 'm.Circle':
                                   T1 = shape.area()      # now known to be Circle.area
                               else:
                                   T1 = shape.area()      # refused, if it matters
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from types import BuiltinFunctionType, ModuleType

import numpy as np

from codelist.analysis.core.frame import Frame, Residual, of_kinds, of_sites
from codelist.analysis.core.heap import holding
from codelist.analysis.core.observations import qualified_name
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import Const, Expr, Ref, builtin, fresh, map_children, op
from codelist.ir.values import UNREACHED, Site, Value, join_all
from codelist.ir.walk import map_expressions
from codelist.rules.registry import name_of, name_of_owner
from codelist.templates.helpers.core.syntax import key_of_class

_NDARRAY = Ref("numpy", "ndarray")
_CLASSES: dict[int, Expr] = {
    kinds.ARRAY: _NDARRAY,
    kinds.NUMERIC: op("tuple", _NDARRAY, Ref("numpy", "generic"), Ref("numbers", "Number")),
    kinds.SCALAR: Ref("numbers", "Number"),
    kinds.LIST: Ref("builtins", "list"),
    kinds.SEQUENCE: op("tuple", Ref("builtins", "list"), Ref("builtins", "tuple")),
    kinds.DICT: Ref("builtins", "dict"),
}


@dataclass(frozen=True)
class Case:
    """Describes one arm: its test, and what a value is known to be once that has passed."""

    key: object
    test: Expr
    keep: Callable[[Value], Value]


def kind_case(subject: Expr, mask: int) -> Case:
    """Returns the case in which the subject has one of these kinds."""
    return Case(mask, builtin("isinstance", subject, _CLASSES[mask]), of_kinds(mask))


def class_cases(frame: Frame, subject: Expr, value: Value) -> list[Case]:
    """Returns a case for each class of object that the value is known to hold."""
    groups: dict[object, list[Site]] = {}
    for site in object_sites(value):
        groups.setdefault(identity_of(site), []).append(site)
    unknown = [site for site in value.sorted_sites() if site.opaque]
    return [
        site_case(frame, subject, op("eq", helpers.class_key(subject), Const(key)), sites, unknown)
        for key, sites in groups.items()
    ]


def site_case(frame: Frame, subject: Expr, test: Expr, sites: list[Site], unknown: list[Site]) -> Case:
    """Returns the case for a test of class.

    The known `sites` pass it, but so does any `unknown` object like them.
    """
    covered = {held for site in sites for held in (site.rest or UNREACHED).sites}
    if _has_state(sites[0]) and not covered.issuperset(unknown):
        sites = [*sites, _stand_in(frame, subject, sites[0], unknown)]
    return Case(tuple(sites), test, of_sites(sites))


def _has_state(site: Site) -> bool:
    """Says whether another object that passes this site's test may have other attributes."""
    subject = site.subjects[0] if site.subjects else None
    is_unique = isinstance(subject, type | ModuleType | np.ufunc | BuiltinFunctionType)
    return not (is_unique or site.code or name_of(subject) or name_of_owner(subject))


def _stand_in(frame: Frame, subject: Expr, like: Site, unknown: list[Site]) -> Site:
    """Returns a site for any of the unknown objects, once it has proved to be of the class of `like`."""
    site = frame.site((subject, like.cls), like.kinds, like.cls)
    if cls := frame.heap.class_of(like):
        frame.heap.classes[site] = cls
    frame.heap.store(site, None, join_all(map(holding, unknown)))
    if site.written:  # Those who hold the object as an unknown one see the change.
        changed = holding(site).join(frame.heap.load(site, None))
        for each in unknown:
            frame.heap.store(each, None, changed)
            frame.heap.mark(each, "written")
    return site


def identity_of(site: Site) -> str:
    """Returns the text that the helper `class_key` gives for the site's objects."""
    subject = site.subjects[0] if site.subjects else None
    if isinstance(subject, type):
        return f"class {qualified_name(subject)}"
    return (
        f"module {subject.__name__}" if isinstance(subject, ModuleType) else key_of_class(site.cls or object)
    )


def object_sites(value: Value) -> list[Site]:
    """Returns the sites that have methods of their own: objects and named tuples."""
    return [
        site
        for site in value.sorted_sites()
        if site.kinds == kinds.OBJECT or (site.kinds == kinds.TUPLE and site.cls not in (None, tuple))
    ]


def chain(
    frame: Frame, arms: Iterable[tuple[Expr, list[ir.Stmt]]], otherwise: list[ir.Stmt]
) -> list[ir.Stmt]:
    """Returns an `if` for each arm, each nested in the `else` of the one before."""
    block = otherwise
    for test, body in reversed(list(arms)):
        outcome = frame.looked_up(test, Value(kinds.BOOL))
        assert outcome.target
        block = [outcome, ir.If(outcome.target, tuple(body), tuple(block))]
    return block


def split(frame: Frame, stmt: ir.Assign, subject: Expr, cases: list[Case]) -> Residual:
    """Repeats `stmt` for each case of `subject`, and once more for when none applies."""

    def arm(case: Case) -> tuple[Expr, list[ir.Stmt]]:
        copy = frame.narrowed(subject, case.keep)
        return case.test, [copy, replace_operand(stmt, subject, copy.target or fresh())]

    variant = (subject, *(case.key for case in cases))
    return frame.choice(stmt, variant, lambda: chain(frame, map(arm, cases), [fallback(stmt)]))


def split_off(frame: Frame, stmt: ir.Stmt, subject: Expr, is_special: Callable[[Value], bool]) -> Residual:
    """Repeats `stmt` for each special class that `subject` may have, and once more for all else.

    Returns nothing if there is no such class.
    """
    value = frame.value(subject)
    sites = [site for site in object_sites(value) if is_special(holding(site))]
    if not sites:
        return []
    unknown = [site for site in value.sites if site.opaque]
    cases = class_cases(frame, subject, replace(value, sites=frozenset([*sites, *unknown])))

    def arm(keep: Callable[[Value], Value]) -> list[ir.Stmt]:
        copy = frame.narrowed(subject, keep)
        return [copy, replace_operand(stmt, subject, copy.target or fresh())]

    def spelled_out() -> list[ir.Stmt]:
        others = arm(lambda _: replace(value, sites=value.sites.difference(sites)))
        return chain(frame, [(case.test, arm(case.keep)) for case in cases], others)

    return frame.choice(stmt, (value, *(case.key for case in cases)), spelled_out)


def fallback(stmt: ir.Assign) -> ir.Stmt:
    """Returns a copy of `stmt` that analysis will leave unread."""
    return replace(stmt, is_fallback=True)


def replace_operand(stmt: ir.Stmt, old: Expr, new: Expr) -> ir.Stmt:
    def change(expr: Expr) -> Expr:
        return new if expr == old else map_children(expr, change)

    return map_expressions(stmt, change)
