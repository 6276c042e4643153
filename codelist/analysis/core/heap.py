"""Records what each site holds. Objects from outside are inspected only as far as the code reads them."""

import functools
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import replace
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any, Literal

import numpy as np

from codelist.analysis.core.observations import (
    LONGEST_TUPLE,
    MISSING,
    Observations,
    describe,
    describe_all,
    is_library_switch,
    take_step,
)
from codelist.analysis.core.progress import GrowingMap, GrowingRelation, GrowingSet, Progress
from codelist.frontend.reader import Reader
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import NONE, Const
from codelist.ir.values import UNREACHED, Path, Site, Value, constant_value, join_all, reachable
from codelist.rules.registry import name_of
from codelist.templates.helpers.core.refusal import is_formula

_DTYPES = {"b": kinds.BOOL, "i": kinds.INT, "u": kinds.INT, "f": kinds.FLOAT, "c": kinds.COMPLEX}


def holding(site: Site) -> Value:
    """Returns a value that is this site."""
    if site.opaque:
        return Value(kinds.ANY, site.varied, frozenset({site}), dtype=kinds.SCALAR)
    return Value(site.kinds, sites=frozenset({site}))


class Heap:
    """Records what each site may hold, and how sites are related. Every change to a site goes through it."""

    def __init__(self, reader: Reader, progress: Progress) -> None:
        self.reader, self._progress = reader, progress
        # Objects from outside.
        self.observations: Observations = {}
        self.namespace_paths: dict[str, Path] = {}
        self.outside: dict[Hashable, Site] = {}
        self.seeded: set[Site] = set()  # Differentiated arguments, and all that they hold.
        self.varied_globals = GrowingSet[str](progress)  # The names on the way to each that has a derivative.
        self._inspected: dict[Hashable, Value] = {}
        # What is known of single sites, beyond their own fields.
        self.classes = GrowingMap[Site, Site](progress)  # Of the objects made inside.
        self.reshaped = GrowingSet[Site](progress)  # Arrays whose rank may be changed in place.
        self.varied_keys = GrowingSet[Site](progress)  # Dicts with a key that has a derivative.
        self.deep_copies = GrowingSet[Site](progress)  # Of unread objects, whose parts may be shared.
        # Sites that may be the same storage. The first two relations hold both ways.
        self.overlaps = GrowingRelation[Site, Site](progress)  # A result of unread code, and what it may be.
        self.same = GrowingRelation[Site, Site](progress)  # Those that stand for one object from outside.
        self.holders = GrowingRelation[Site, Site](progress)  # What an unread part may lie inside.
        self.twins = GrowingMap[Site, Site](progress)  # A site seen through `constant`, and the real one.

    def mark(
        self, site: Site, flag: Literal["varied", "written", "escaped", "read_only", "holds_objects"]
    ) -> None:
        """Sets one of a site's flags."""
        if not getattr(site, flag):
            setattr(site, flag, True)
            self._progress.note()
            if flag == "varied" and site.path and site.is_lasting:
                self.varied_globals.update(str(step[-1]) for step in site.path)

    def set_code(self, site: Site, code: CodeType, namespace: str) -> None:
        """Says which function a site stands for, and where that finds its globals."""
        if site.code is not code:
            self._progress.note()
        site.code, site.namespace = code, namespace

    def class_of(self, site: Site) -> Site | None:
        """Returns the site of an object's class, through which its methods are observed."""
        if site in self.classes:
            return self.classes[site]
        if site.subjects and not site.opaque:
            return next(iter(self.follow(site, ("type",)).sites))
        return None

    def note_reshaped(self, sites: Iterable[Site]) -> None:
        self.reshaped.update(site for site in sites if site.kinds == kinds.ARRAY)

    def note_overlap(self, result: Value, sources: Iterable[Site]) -> None:
        """Notes that the unknown `result` may be any array or list among these, and changes when they do."""
        stores = {site for site in sources if site.kinds in (kinds.ARRAY, kinds.LIST)}
        for site in result.sites:
            for store in stores - self.overlaps.of(site):
                self.overlaps.link(site, (store,))
                self.overlaps.link(store, (site,))

    def note_same(self, site: Site, other: Site) -> None:
        self.same.link(site, (other,))
        self.same.link(other, (site,))

    def touch(self, sites: Iterable[Site]) -> ir.Touch:
        """Marks sites as written, and returns the line that tells later passes what may change here."""
        changed = set(sites)
        changed |= {twin for twin, real in self.twins.items() if real in changed}
        changed |= {self.twins[site] for site in changed if site in self.twins}
        for site in changed:
            self.mark(site, "written")
        return ir.Touch(frozenset(changed).union(*map(self.overlaps.of, changed)))

    def with_same(self, value: Value) -> Value:
        """Returns the value with every other site that stands for one of its objects."""
        twins = [self.same[site] for site in value.sites if site in self.same] if self.same else []
        return replace(value, sites=value.sites.union(*twins)) if twins else value

    @property
    def shared_state_varied(self) -> bool:
        """Says whether some global, or something that one holds, has a derivative."""
        return bool(self.varied_globals)

    @property
    def shares_shadows(self) -> bool:
        """Says whether a call needs a table of the shadows that are reached in several ways."""
        return self.shared_state_varied or any(site.varied and site.written for site in self.deep_copies)

    def store(self, site: Site, key: Hashable | None, value: Value) -> None:
        """Adds `value` to what the site may hold under a key. No key means any."""
        old = (site.rest if key is None else site.fields.get(key)) or UNREACHED
        if (new := old.join(value)) is not old:
            self._progress.note()
            if key is None:
                site.rest = new
            else:
                site.fields[key] = new
        if value.is_varied:
            self.mark(site, "varied")
            if isinstance(key, str) and site.cls is ModuleType:
                self.varied_globals.add(key)

    def load(self, site: Site, key: Hashable | None) -> Value:
        """Returns an item, or an attribute that the object itself stores. No key means any."""
        if site.path and site.subjects and not site.opaque:
            self.store(site, key, self._inspect(site, key))
        held = list(site.fields.values()) if key is None else [site.fields.get(key, UNREACHED)]
        return join_all([*held, site.rest or UNREACHED, holding(site) if site.opaque else UNREACHED])

    def escape(self, values: Iterable[Value], unknown: Value) -> set[Site]:
        """Notes that unread code is given these values, and returns the sites that it may change."""
        changeable = {
            site for site in reachable(s for value in values for s in value.sites) if can_change(site)
        }
        for site in changeable:
            self.mark(site, "escaped")
            if site.kinds != kinds.ARRAY and not site.opaque:
                self.store(site, None, unknown)
        return changeable

    def _inspect(self, site: Site, key: Hashable | None) -> Value:
        if site.kinds == kinds.OBJECT:
            return self.follow(site, ("attribute", key)) if key else UNREACHED
        return self.follow(site, ("each",) if key is None else ("item", key))

    def follow(self, site: Site, step: tuple[Any, ...]) -> Value:
        """Returns what lies one step on from an outside object, and observes it."""
        if (site, step) not in self._inspected:
            assert site.path
            seeded = site in self.seeded and step[0] in ("attribute", "item", "each")
            self._inspected[site, step] = self.observe(
                take_step(site.subjects, step), (*site.path, step), seeded=seeded
            )
        return self._inspected[site, step]

    def rely_on(self, site: Site, *steps: tuple[Any, ...]) -> None:
        """Observes each object on a path, without making sites for them."""
        assert site.path
        path, found = site.path, site.subjects
        for step in steps:
            path, found = (*path, step), take_step(found, step)
            self._record(found, path)

    def _record(self, subjects: list[Any], path: Path) -> None:
        described = describe_all(subjects, path)
        self.observations[path] = tuple(sorted({*described, *self.observations.get(path, ())}))

    def keys_of(self, site: Site) -> list[Any]:
        """Returns the keys of an outside dict, and observes them."""
        assert site.path
        keys = take_step(site.subjects, ("keys",))
        path = (*site.path, ("keys",))
        self.observations[path] = describe_all(keys, path)
        return keys

    def observe(self, subjects: list[Any], path: Path, *, seeded: bool = False) -> Value:
        """Returns the value that stands for outside objects, and records that the code relies on them."""
        self._record(subjects, path)
        if is_library_switch(subjects, path):
            return constant_value(Const(subjects[0]))
        is_argument = path[0][0] == "argument"
        groups: dict[str, list[Any]] = {}
        for subject in subjects:
            if subject is not MISSING:
                groups.setdefault(describe(subject, exact=is_argument), []).append(subject)
        value = join_all(self._classify(group, path, label, seeded=seeded) for label, group in groups.items())
        if not is_argument and (not subjects or value.may_be(kinds.NOTHING)):
            # Empty tables and None are what lazy loading starts from.
            return value.join(holding(self.outside_site((path, "unknown"), kinds.MUTABLE, path)))
        return value

    def outside_site(self, key: Hashable, site_kinds: int, path: Path, *, seeded: bool = False) -> Site:
        # An inner derivative may reach one object both through its `wrt` and as a constant.
        while key in self.outside and (self.outside[key] in self.seeded) != seeded:
            key = (key, seeded)
        if key not in self.outside:
            site = self.outside[key] = Site(site_kinds, path=path, varied=seeded)
            if seeded:
                self.seeded.add(site)
        return self.outside[key]

    def _classify(self, group: list[Any], path: Path, label: str, *, seeded: bool) -> Value:
        subject, is_argument = group[0], path[0][0] == "argument"
        if subject is None:
            return constant_value(NONE)
        if isinstance(subject, numbers.Number | np.bool_) or is_formula(subject):
            origins = kinds.NUMPY if isinstance(subject, np.generic) else kinds.PYTHON
            number = Value(kinds.COMPLEX if label.endswith("complex") else kinds.REAL, seeded)
            return replace(number, origins=origins) if is_argument else number
        if isinstance(subject, str | bytes | range | slice):
            return Value({range: kinds.RANGE, slice: kinds.SLICE}.get(type(subject), kinds.TEXT))
        if not is_argument and (covering := self._covering(group, label)):
            return holding(covering)
        is_code = isinstance(subject, FunctionType | ModuleType | type | np.ufunc)
        shared = len(group) == 1 and (not is_argument or isinstance(subject, ModuleType))
        key = id(subject) if shared else (path, label)
        site = self.outside_site(key, _container_kinds(subject), path, seeded=seeded and not is_code)
        if not site.subjects:
            site.cls = type(subject)
            if isinstance(subject, tuple) and len(subject) <= LONGEST_TUPLE:
                site.length = len(subject)
            if isinstance(subject, FunctionType):
                site.code, site.namespace = subject.__code__, self.reader.namespace_of(subject)
                self.namespace_paths.setdefault(site.namespace, path)
        site.subjects += [each for each in group if not site.subjects or each is not site.subjects[0]]
        if site.kinds == kinds.ARRAY:
            return replace(holding(site), rank=subject.ndim, dtype=_DTYPES[subject.dtype.kind])
        return holding(site)

    def _covering(self, group: list[Any], label: str) -> Site | None:
        """Returns a site that stands for these objects already.

        Without it, a ring of objects would have no end.
        """
        for site in self.same:
            if site.kinds != kinds.ARRAY and describe(site.subjects[0], exact=False) == label:
                if set(map(id, group)) <= set(map(id, site.subjects)):
                    return site
        return None


def _container_kinds(subject: object) -> int:
    if type(subject) is np.ndarray and subject.dtype.kind in _DTYPES:
        return kinds.ARRAY
    if isinstance(subject, tuple):
        return kinds.TUPLE
    if isinstance(subject, np.ndarray):
        return kinds.MUTABLE
    return kinds.LIST if type(subject) is list else kinds.DICT if type(subject) is dict else kinds.OBJECT


def can_change(site: Site) -> bool:
    """Says whether passing the site to unread code may change it.

    Functions, classes and cells keep their contents.
    """
    if site.kinds == kinds.TUPLE or site.code or site.cls is CellType:
        return False
    if site.cls and issubclass(site.cls, functools.partial):
        return False
    subject = site.subjects[0] if site.subjects else None
    return not isinstance(subject, ModuleType | type | np.ufunc | BuiltinFunctionType) and not name_of(
        subject
    )
