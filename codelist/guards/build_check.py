"""Decides whether a stored module is still the one that its target would get, without the compiler."""

import functools
import hashlib
from collections.abc import Iterable
from types import FunctionType
from typing import TYPE_CHECKING

from codelist.files import compiler_files
from codelist.frontend.source.importing import file_of
from codelist.frontend.source.target import Target
from codelist.guards.digests import short_digest
from codelist.guards.fingerprint import Fingerprint

if TYPE_CHECKING:
    from codelist.analysis.core.observations import Observations

Settings = tuple[object, ...]  # The mode and the options of one module, as literals.


class Inputs:
    """Stands for all that a target's modules are made from. Make it first: generating can change globals."""

    def __init__(self, target: Target) -> None:
        self._function, self._fingerprint = target.function, Fingerprint(target)
        self.files = _files_of(self._fingerprint.met.values())  # Of the functions that the target reaches.

    def match(self, stamp: str, settings: Settings) -> bool:
        """Says whether a module whose header has `inputs=stamp` was made from these inputs."""
        return stamp == self._digest(settings)

    def stamp_for(self, settings: Settings, observations: "Observations") -> tuple[str, set[str]]:
        """Returns the `inputs` for the header of a new module, and the files that it was made from.

        If analysis read something that the fingerprint leaves out, the stamp is one that never matches. Each
        check then generates the module again, and compares the text.
        """
        # These import NumPy, which a check of fresh modules does without.
        from codelist.guards.coverage import covers
        from codelist.guards.paths import follow

        stamp = self._digest(settings)
        if covers(self._fingerprint, observations, self._function):
            return stamp, self.files
        observed = (found for path in observations for found in follow(path, self._function, {}))
        return short_digest(stamp), self.files | _files_of(observed)

    def _digest(self, settings: Settings) -> str:
        return short_digest(ascii((_compiler(), settings, self._fingerprint.facts)))


def _files_of(objects: Iterable[object]) -> set[str]:
    return {file_of(each) for each in objects if isinstance(each, FunctionType)}


@functools.cache
def _compiler() -> str:
    """Returns a digest of codelist's own text, since a working copy changes without changing its version."""
    texts = sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in compiler_files())
    return hashlib.sha256(b"".join(texts)).hexdigest()
