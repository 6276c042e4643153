"""Finds storage from outside that is reached in two ways, where the function stores a derivative in it."""

from collections import defaultdict
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from codelist.analysis.core.heap import Heap
from codelist.analysis.unread.libraries import is_users_object
from codelist.dataflow.activity import changed_sites
from codelist.errors import refusal
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.position import Problem
from codelist.ir.values import Site, reachable
from codelist.ir.walk import all_statements
from codelist.templates.helpers.core.separation import kept_within


def _receiving(heap: Heap) -> list[Site]:
    changed = (site for site in heap.outside.values() if site.subjects and site.written and site.varied)
    return [site for site in changed if site.cls is not ModuleType]


def _twins(heap: Heap, receiving: list[Site]) -> Iterator[tuple[Site, Site]]:
    """Yields pairs of sites for one object, such as a list's items and an attribute that is one of them."""
    sites_of: dict[int, list[Site]] = defaultdict(list)
    for site in heap.outside.values() if receiving else ():
        for subject in site.subjects:
            sites_of[id(subject)].append(site)
    for site in receiving:
        others = dict.fromkeys(other for subject in site.subjects for other in sites_of[id(subject)])
        yield from ((site, other) for other in others if other is not site)


def note_sharing(heap: Heap) -> None:
    """Makes the sites of one lasting object stand for each other, and marks whatever holds it as varied."""
    receiving = [site for site in _receiving(heap) if site.is_lasting]
    for site, other in _twins(heap, receiving):
        if other.is_lasting:
            heap.note_same(site, other)
    changed = {id(subject) for site in receiving for subject in site.subjects}
    for site in heap.outside.values() if changed else ():
        is_data = site.kinds in (kinds.LIST, kinds.TUPLE, kinds.DICT) or is_users_object(site)
        if is_data and site.is_lasting and not site.varied:
            if not changed.isdisjoint(map(id, kept_within(site.subjects, depth=4))):
                heap.mark(site, "varied")


def refuse_hidden_sharing(heap: Heap, program: ir.Program) -> None:
    """Refuses storage that is reached in two ways which one shadow cannot both serve."""
    receiving = _receiving(heap)
    for site, other in _twins(heap, receiving):
        if not (site.is_lasting and other.is_lasting) and not _may_be_one_place(site, other):
            _refuse(program, site, other, "pass a copy")
    if receiving:
        _refuse_overlaps(heap, program, receiving)


def _may_be_one_place(site: Site, other: Site) -> bool:
    """Says whether two paths may be the same, as an item of a dict is one of all its items."""
    first, second = site.path or (), other.path or ()
    return len(first) == len(second) and all(a == b or ("each",) in (a, b) for a, b in zip(first, second))


def _refuse_overlaps(heap: Heap, program: ir.Program, receiving: list[Site]) -> None:
    neighbours: dict[int, list[tuple[Site, Any]]] = defaultdict(list)
    for other in heap.outside.values():
        for kept in _unread_parts(other):
            neighbours[id(_owner_of(kept))].append((other, kept))
    for site in receiving:
        for changed in site.subjects:
            for other, kept in neighbours[id(_owner_of(changed))]:
                if _is_hidden(site, changed, other, kept):
                    _refuse(program, site, other, "make the view, or what holds it, inside the function")


def _is_hidden(site: Site, changed: Any, other: Site, kept: Any) -> bool:
    if kept is changed:
        return other.kinds != kinds.ARRAY and (other.kinds == kinds.DICT or site not in reachable([other]))
    are_arrays = isinstance(changed, np.ndarray) and isinstance(kept, np.ndarray)
    return are_arrays and bool(np.shares_memory(changed, kept))


def _unread_parts(site: Site) -> list[Any]:
    """Returns an array, a dict's keys, or what an unread object such as a sparse matrix keeps."""
    if site.kinds == kinds.ARRAY:
        return site.subjects
    if site.kinds == kinds.DICT:
        return kept_within([key for subject in site.subjects for key in subject], depth=1)
    if site.kinds & kinds.OBJECT and not _is_read(site):
        own = set(map(id, site.subjects))
        return [part for part in kept_within(site.subjects, depth=3) if site.opaque or id(part) not in own]
    return []


def _is_read(site: Site) -> bool:
    is_plain = is_users_object(site) and not issubclass(site.cls or object, dict | list | set)
    return is_plain or bool(site.code or site.fields) or site.cls is ModuleType


def _owner_of(part: Any) -> Any:
    while isinstance(part, np.ndarray) and part.base is not None:
        base = part.base
        part = base if isinstance(base, np.ndarray) else getattr(base, "base", base)  # Of `as_strided`.
    return part


def _named(site: Site) -> str:
    steps = (step for step in site.path or () if step[0] in ("argument", "attribute", "global", "cell"))
    names = [str(step[1]) for step in steps if step[1] not in ("__self__", "cell_contents")]
    return f"'{'.'.join(names)}'" if names else "another value"


def _refuse(program: ir.Program, site: Site, other: Site, way_out: str) -> None:
    if all(not each.is_lasting and len(each.path or ()) == 1 for each in (site, other)):
        return  # Whole arguments are compared at each call.
    for stmt in all_statements(program):
        if site in changed_sites(program, stmt):
            message = (
                f"{_named(site)} is given a differentiated value, but shares storage with {_named(other)}"
            )
            raise refusal(Problem(message, way_out, stmt.where))
