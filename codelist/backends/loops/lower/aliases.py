"""Checks that nothing can tell when the loop form copies an array that Python would only have named again.

Buffers are never rebound, so where paths meet, an array is copied into one buffer for all of them. That
shows only if something else still refers to the original, and one of the two is then changed in place.
"""

from dataclasses import dataclass

from codelist.backends.loops.lower.symbolic import require
from codelist.backends.loops.nodes import Buffer


@dataclass(frozen=True)
class _Copy:
    source: Buffer
    target: Buffer
    is_shared: bool  # Something else still refers to the source.
    since: int  # A change to the source at this time or later may come after the copy.


class Aliases:
    def __init__(self) -> None:
        self._copies: list[_Copy] = []
        self.last_write: dict[Buffer, int] = {}

    def note_copy(self, source: Buffer, target: Buffer, *, is_shared: bool, since: int) -> None:
        self._copies.append(_Copy(source, target, is_shared, since))

    def doubled(self) -> dict[Buffer, int]:
        """Find the buffers that stand for one array together with another, and since when."""
        since: dict[Buffer, int] = {}
        for copy in self._copies:
            if copy.is_shared:
                since[copy.source] = min(copy.since, since.get(copy.source, copy.since))
        count = -1
        while count != len(since):
            count = len(since)
            since.update({copy.target: 0 for copy in self._copies if copy.source in since})
        return since

    def require_unnoticed(self) -> None:
        is_noticed = any(self.last_write.get(buffer, -1) >= time for buffer, time in self.doubled().items())
        require(not is_noticed, "a change to an array that may have two names")
