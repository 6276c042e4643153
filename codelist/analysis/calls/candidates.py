"""Guesses at a callee that came out of code that was not read. Every guess is checked when it runs."""

from codelist.analysis.core.frame import Frame
from codelist.analysis.unread.carrying import UnreadCode
from codelist.ir import values as kinds
from codelist.ir.values import Site, Value, sites_in_order
from codelist.templates.helpers.core.shadows import instance_dict

_MAX_DEPTH = 3
_MAX_ENTRIES = 200
_MAX_CANDIDATES = 400  # Each is a branch, nested in the one before.


def likely_callees(frame: Frame, callee: Value) -> list[Site]:
    """Returns the functions held by the tables and objects that the callee was made from."""
    found: list[Site] = []
    seen: set[Site] = set()

    def search(site: Site, depth: int) -> None:
        if site in seen or depth > _MAX_DEPTH:
            return
        seen.add(site)
        subject = site.subjects[0] if site.subjects else None
        if depth and (site.code or callable(subject)):
            found.append(site)
            return
        for origin in sites_in_order(frame.analysis.findings(UnreadCode).origins.of(site)):
            if not origin.code:
                search(origin, depth)
        for held in _contents(frame, site, subject):
            for inner in held.sorted_sites():
                search(inner, depth + 1)

    for site in callee.sorted_sites():
        if site.kinds != kinds.OBJECT:
            search(site, 0)
    return found[:_MAX_CANDIDATES]


def _contents(frame: Frame, site: Site, subject: object) -> list[Value]:
    if site.kinds in (kinds.DICT, kinds.LIST, kinds.TUPLE):
        if not isinstance(subject, dict | list | tuple) or len(subject) <= _MAX_ENTRIES:
            return [frame.heap.load(site, None)]
    elif site.kinds == kinds.OBJECT and not callable(subject):
        if isinstance(subject, dict):
            return [frame.heap.follow(site, ("each",))]
        attributes = instance_dict(subject).items()
        is_one = len(site.subjects) == 1  # The functions of a whole table of objects would be too many.
        names = [
            name
            for name, held in attributes
            if isinstance(held, dict | list | tuple) or (is_one and callable(held))
        ]
        return [frame.heap.load(site, name) for name in names if not name.startswith("__")]
    return []
