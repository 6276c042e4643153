"""Notices when analysis learns something, so that it knows whether to run another round.

Whatever analysis finds out goes into a container from this file, which reports its own growth. A feature
therefore cannot forget to ask for another round. The heap reports changes to sites in the same way.
"""

from collections.abc import Hashable, Iterable, Set
from typing import Generic, Self, TypeVar

from codelist.ir.values import UNREACHED, Value

_Key = TypeVar("_Key", bound=Hashable)
_Item = TypeVar("_Item", bound=Hashable)


class Progress:
    """Remembers whether anything was learned in the current round."""

    def __init__(self) -> None:
        self.round = 0
        self.has_learned = False

    def start_round(self) -> None:
        self.round += 1
        self.has_learned = False

    def note(self) -> None:
        self.has_learned = True


class GrowingSet(set[_Item]):
    """Holds a set, and reports each new item."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def __ior__(self, items: Set[_Item]) -> Self:  # type: ignore[override,misc]
        self.update(items)
        return self

    def add(self, item: _Item) -> None:
        self.update((item,))

    def update(self, *groups: Iterable[_Item]) -> None:
        before = len(self)
        super().update(*groups)
        if len(self) > before:
            self._progress.note()


class GrowingRelation(dict[_Key, set[_Item]]):
    """Holds a set of items for each key, and reports each new pair. Add to it only with `link`."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def link(self, key: _Key, items: Iterable[_Item]) -> None:
        linked = self.setdefault(key, set())
        before = len(linked)
        linked.update(items)
        if len(linked) > before:
            self._progress.note()

    def of(self, key: _Key) -> Set[_Item]:
        return self.get(key, frozenset())


class GrowingMap(dict[_Key, _Item]):
    """Holds a dict, and reports each key that is new or is given another value."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def __setitem__(self, key: _Key, item: _Item) -> None:
        if self.get(key) != item:
            self._progress.note()
        super().__setitem__(key, item)


class GrowingValues(Generic[_Key]):
    """Holds the kinds that each key may have, and reports whenever they widen."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._values: dict[_Key, Value] = {}

    def of(self, key: _Key) -> Value:
        return self._values.get(key, UNREACHED)

    def widen(self, key: _Key, value: Value) -> Value:
        """Adds what `value` may be to what the key may hold, and returns the two together."""
        old = self._values.get(key, UNREACHED)
        new = old.join(value)
        if new is not old and new != old:
            self._values[key] = new
            self._progress.note()
        return new


class Switch:
    """Holds a flag that starts off, and reports when it is turned on."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.is_on = False

    def turn_on(self) -> None:
        if not self.is_on:
            self.is_on = True
            self._progress.note()
