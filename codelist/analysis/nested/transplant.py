"""Hands what one analysis knows of some values to another, which differentiates by other things.

Sites that are alike are merged on the way. Otherwise what an inner derivative stores in its arguments would
make them look new, and it would be generated again without end.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace

from codelist.analysis.core.heap import Heap
from codelist.ir import values as kinds
from codelist.ir.expressions import Var
from codelist.ir.values import UNREACHED, Site, Value, join_all

_Group = tuple[Site, ...]


def _label(site: Site) -> Hashable:
    return site.kinds, site.cls, site.code, site.length, site if site.subjects else None


def _groups(value: Value) -> list[_Group]:
    groups: dict[Hashable, list[Site]] = {}
    for site in value.sorted_sites():
        groups.setdefault(_label(site), []).append(site)
    return [tuple(sites) for sites in groups.values()]


def _is_changed(group: _Group) -> bool:
    return any(site.written and not site.kinds & kinds.ARRAY for site in group)


def _contents(group: _Group) -> dict[Hashable, Value]:
    """Returns what a group holds that cannot be observed again, by key. None stands for any key."""
    first = group[0]
    if first.opaque or (first.subjects and not first.written and not first.escaped):
        return {}
    keys = dict.fromkeys(key for site in group for key in site.fields)
    held = {key: join_all(site.fields.get(key, UNREACHED) for site in group) for key in keys}
    return held | {None: join_all(site.rest or UNREACHED for site in group)}


def _changed_outside(outer: Heap) -> list[_Group]:
    """Returns the changed sites that the other analysis may reach by a global.

    It has to know what was stored there.
    """
    sites = outer.outside.values()
    return [(site,) for site in sites if _is_changed((site,)) and site.is_lasting]


def outline(outer: Heap, values: Iterable[Value]) -> Hashable:
    """Returns a key that changes whenever a transplant of these values would."""
    numbers: dict[_Group, int] = {}

    def of_value(value: Value) -> Hashable:
        return replace(value, varied=False, sites=frozenset()), tuple(map(of_group, _groups(value)))

    def of_group(group: _Group) -> Hashable:
        if group in numbers:
            return numbers[group]
        numbers[group] = len(numbers)
        contents = tuple((key, of_value(held)) for key, held in _contents(group).items())
        return _label(group[0]), _is_changed(group), any(site.escaped for site in group), contents

    return tuple(map(of_group, _changed_outside(outer))), tuple(map(of_value, values))


class Transplant:
    """Copies values from the outer heap into the inner one."""

    def __init__(self, outer: Heap, inner: Heap) -> None:
        self.outer, self.inner = outer, inner
        self.keys = {site: key for key, site in outer.outside.items()}
        self.copies: dict[tuple[_Group, Var | None], Site] = {}
        inner.namespace_paths.update(outer.namespace_paths)
        for group in _changed_outside(outer):
            self._site(group, None)

    def value(self, value: Value, wrt: Var | None) -> Value:
        """Returns the inner heap's copy of a value.

        `wrt` is the parameter, if it is differentiated. Each such has copies of its own.
        """
        sites = frozenset(self._site(group, wrt) for group in _groups(value))
        is_varied = bool(wrt) and value.may_be(kinds.SCALAR)
        return replace(value, varied=is_varied, sites=sites, constant=None if is_varied else value.constant)

    def _site(self, group: _Group, wrt: Var | None) -> Site:
        if (group, wrt) in self.copies:
            return self.copies[group, wrt]
        first = group[0]
        made = self.copies[group, wrt] = Site(
            first.kinds,
            length=first.length,
            varied=bool(wrt),
            written=_is_changed(group),
            escaped=any(site.escaped for site in group),
            cls=first.cls,
            code=first.code,
            namespace=first.namespace,
            path=next((site.path for site in group if site.path), None),
            subjects=list(first.subjects),
        )
        if wrt:
            self.inner.seeded.add(made)
        else:
            self.inner.outside.update({self.keys[site]: made for site in group if site in self.keys})
        if first in self.outer.classes:
            self.inner.classes[made] = self._site((self.outer.classes[first],), None)
        held = {key: self.value(value, wrt) for key, value in _contents(group).items() if value.kinds}
        made.rest, made.fields = held.pop(None, None), held
        return made
