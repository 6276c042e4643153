"""Keeps the modules of the Python API on disk. The cache is disposable: a fault in it only costs time.

Under each key lie variants, each a module with the observations that it is right for. `codelist.guards` makes
the keys, and judges the observations.
"""

import ast
import contextlib
import os
import re
import stat
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import platformdirs

from codelist.analysis.core.observations import Observations
from codelist.errors import refusal
from codelist.files import write_atomically
from codelist.guards.digests import digest
from codelist.ir import values
from codelist.ir.position import Problem

_KEY = re.compile(r"[0-9a-f]{32}")
# A module, its C source, its record, a library, a draft that a kill left behind, or what Python and Numba
# compiled from a module.
_OWN_FILE = re.compile(
    r"\.?(derivative|kernels)_[0-9a-f]{32}\.(py|c|observed|so|.*\.(tmp|pyc|nbi|nbc)(\..*)?)"
)


@dataclass(frozen=True)
class Variant:
    """Holds one generated module, with what it is right for and the paths of the objects it must be given."""

    text: str
    observations: Observations
    supplied: dict[str, values.Path]
    file: Path | None = None
    c_source: str = ""  # The kernels that the text calls, if any.
    warnings: tuple[tuple[str, str, int], ...] = ()  # For whoever loads it: a text, a file and a line each.

    @property
    def checksum(self) -> str:
        return digest(self.text, self.observations, self.supplied, self.c_source, self.warnings)


def cache_directory() -> Path:
    place = os.environ.get("CODELIST_CACHE_DIR") or platformdirs.user_cache_dir("codelist")
    return Path(os.path.abspath(os.path.expanduser(place)))


def _is_private(status: os.stat_result) -> bool:
    """Says whether only this user can have written a file. An entry is code that will be run."""
    if sys.platform == "win32":
        return True  # The user's profile is guarded by access lists, which these bits do not show.
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _read_private(path: Path) -> str:
    with path.open(encoding="utf-8") as file:
        if not _is_private(os.fstat(file.fileno())):
            raise PermissionError(path)
        return file.read()


def variants(key: str) -> Iterator[Variant]:
    """Yields the variants under a key that are whole and private."""
    folder = cache_directory() / key
    try:
        records = sorted(folder.glob("*.observed")) if _is_private(folder.lstat()) else []
    except OSError:
        return
    for record in records:
        file = record.with_suffix(".py")
        try:
            checksum, observations, supplied, warnings = ast.literal_eval(_read_private(record))
            text = _read_private(file)
            c_file = file.with_suffix(".c")
            c_source = _read_private(c_file) if c_file.exists() else ""
        except (OSError, ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            continue
        variant = Variant(text, observations, supplied, file, c_source, warnings)
        if variant.checksum == checksum:
            yield variant


def store(key: str, variant: Variant) -> Variant:
    """Writes a variant to the cache, and returns it with its file, if one could be written."""
    checksum = variant.checksum
    file = cache_directory() / key / f"derivative_{checksum}.py"
    try:
        cache_directory().mkdir(mode=0o700, parents=True, exist_ok=True)
        file.parent.mkdir(mode=0o700, exist_ok=True)
        if not _is_private(file.parent.lstat()):  # Numba would load whatever it found beside the module.
            return variant
        record = repr((checksum, variant.observations, variant.supplied, variant.warnings))
        texts = {".py": variant.text, ".c": variant.c_source, ".observed": record}
        files = {file.with_suffix(suffix): text for suffix, text in texts.items() if text}
        write_atomically(files, private=True)
    except OSError:
        return variant
    return replace(variant, file=file)


def clean() -> int:
    """Removes modules and libraries, and counts the modules. The user may keep other things there too."""
    from codelist.templates.helpers.native.native_cache import library_cache_directory

    # Generated modules find the place for their libraries without platformdirs, which may come to differ.
    places = {cache_directory(), Path(library_cache_directory())}
    try:
        roots = [place for place in places if place.exists()]
        entries = [each for root in roots for each in root.iterdir() if _KEY.fullmatch(each.name)]
        return sum(map(_remove_own_files, entries))
    except OSError as error:
        problem = Problem(f"cannot clean {error.filename}: {error.strerror}", "check its permissions")
        raise refusal(problem) from None


def _remove_own_files(folder: Path) -> int:
    """Empties one entry's folder of what codelist put there, and returns the number of modules."""
    if folder.is_symlink() or not folder.is_dir():
        return 0
    own: list[Path] = []
    had_bytecode = (folder / "__pycache__").exists()
    _remove_own_files(folder / "__pycache__")
    with contextlib.suppress(FileNotFoundError):  # Another process is cleaning too.
        own = [file for file in folder.iterdir() if _OWN_FILE.fullmatch(file.name)]
    for file in own:
        file.unlink(missing_ok=True)
    if own or had_bytecode:
        with contextlib.suppress(OSError):  # It holds something else.
            folder.rmdir()
    return sum(file.suffix == ".py" for file in own)
