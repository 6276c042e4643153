"""The disk cache of the Python API. It is disposable: whatever goes wrong with it only costs time.

A key covers the target, the options, the kinds of the arguments and the version of codelist. Under it lie
variants, each a module with the observations that it is right for: every callee and global that was read.
"""

import ast
import hashlib
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np
import platformdirs

import codelist
from codelist.analysis.observations import Observations
from codelist.ir import values
from codelist.project.files import write_atomically


@dataclass(frozen=True)
class Variant:
    text: str
    observations: Observations
    supplied: dict[str, values.Path]
    file: Path | None = None


def cache_directory() -> Path:
    return Path(os.environ.get("CODELIST_CACHE_DIR") or platformdirs.user_cache_dir("codelist"))


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@cache
def tool_version() -> str:
    """The release, and the state of its files, which may be those of a working copy."""
    folders = [Path(codelist.__file__).parent, Path(str(resources.files("codelist.templates")))]
    files = sorted(
        file for folder in folders for pattern in ("*.py", "*.jinja") for file in folder.rglob(pattern)
    )
    stamps = [(file.name, (status := file.stat()).st_size, status.st_mtime_ns) for file in files]
    return digest(codelist.__version__, stamps, sys.version_info[:2], np.__version__)


def variants(key: str) -> Iterator[Variant]:
    for record in sorted((cache_directory() / key).glob("*.observed")):
        try:
            checksum, observations, supplied = ast.literal_eval(record.read_text(encoding="utf-8"))
            file = record.with_suffix(".py")
            text = file.read_text(encoding="utf-8")
        except (OSError, ValueError, SyntaxError, TypeError):
            continue
        if checksum == digest(text, observations, supplied):
            yield Variant(text, observations, supplied, file)


def store(key: str, variant: Variant) -> Variant:
    """Returns the variant with its file, if one could be written."""
    checksum = digest(variant.text, variant.observations, variant.supplied)
    file = cache_directory() / key / f"derivative_{checksum}.py"
    try:
        cache_directory().mkdir(mode=0o700, parents=True, exist_ok=True)
        file.parent.mkdir(mode=0o700, exist_ok=True)
        record = repr((checksum, variant.observations, variant.supplied))
        write_atomically({file: variant.text, file.with_suffix(".observed"): record})
    except OSError:
        return variant
    return Variant(variant.text, variant.observations, variant.supplied, file)
