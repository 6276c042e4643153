"""Writes files whole or not at all, and lists codelist's own."""

import contextlib
import os
import stat
from collections.abc import Mapping
from pathlib import Path

import codelist
import codelist.templates


def write_atomically(files: Mapping[Path, str | bytes], *, private: bool = False) -> None:
    """Writes the files, and replaces none until every one has been written beside its place.

    A file keeps its permissions, and a link is written through, unless `private` keeps it for this user.
    """
    places = {path if private else Path(os.path.realpath(path)): text for path, text in files.items()}
    drafts = {path: path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp") for path in places}

    def create(name: str, flags: int) -> int:
        return os.open(name, flags, 0o600 if private else 0o666)

    try:
        for path, draft in drafts.items():
            content = places[path]
            with open(draft, "xb", opener=create) as file:
                file.write(content.encode() if isinstance(content, str) else content)
            if not private:
                with contextlib.suppress(FileNotFoundError):
                    draft.chmod(stat.S_IMODE(path.stat().st_mode))
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def compiler_files() -> list[Path]:
    """Lists the files that decide what is generated: the same in a checkout as in an installed wheel."""
    found = set()
    for package in (codelist, codelist.templates):
        for folder, folders, names in os.walk(package.__path__[0]):
            folders[:] = set(folders) - {"cli", "__pycache__"}
            found |= {Path(folder, name) for name in names if name.endswith((".py", ".jinja", ".h"))}
    return sorted(found)
