"""Keeps compiled libraries on disk. The cache is disposable: whatever goes wrong with it only costs time.

A library lies in a folder that is named after its source, `CC`, flags and processor, and its own name holds a
checksum of its bytes. So one rename publishes it, and a damaged one is never loaded.
"""

import contextlib
import ctypes
import hashlib
import importlib
import os
import stat
import sys

from codelist.templates.helpers.core.refusal import Refusal
from codelist.templates.helpers.native.native_building import compile_library, words_of_variable


def library_cache_directory() -> str:
    """Returns the place of codelist's cache, as platformdirs would, which a module cannot rely on."""
    if sys.platform == "win32":
        usual = os.path.join(os.environ.get("LOCALAPPDATA", "~"), "codelist", "codelist", "Cache")
    else:
        caches = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        usual = os.path.join(os.environ.get("XDG_CACHE_HOME", "").strip() or caches, "codelist")
    return os.path.abspath(os.path.expanduser(os.environ.get("CODELIST_CACHE_DIR") or usual))


def is_private_entry(status: os.stat_result) -> bool:
    """An entry is code that will be run, so nobody else may have been able to write it."""
    if sys.platform == "win32":
        return True  # The user's profile is guarded by access lists, which these bits do not show.
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def processor_features() -> list[str]:
    """Describes the instructions that a library built here may use."""
    features = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        for line in file:
            if not line.strip():  # The first core has been described.
                break
            if line.partition(":")[0].strip() in ("flags", "Features", "features", "isa", "cpu"):
                features.append(line)
    if not features:
        import platform

        known = importlib.import_module("numpy._core._multiarray_umath").__cpu_features__
        # NumPy knows only some features, so the library is kept for this machine alone.
        features = [name for name, is_present in known.items() if is_present]
        features += [platform.machine(), platform.node()]
    return features


def library_file_name(content: bytes) -> str:
    checksum = hashlib.sha256(content).hexdigest()[:32]
    return f"kernels_{checksum}.so"


def cached_library(folder: str) -> ctypes.PyDLL | None:
    try:
        names = sorted(os.listdir(folder)) if is_private_entry(os.lstat(folder)) else []
    except OSError:
        return None
    for name in names:
        path = os.path.join(folder, name)
        with contextlib.suppress(OSError):
            status = os.lstat(path)
            if stat.S_ISREG(status.st_mode) and is_private_entry(status):
                with open(path, "rb") as file:
                    is_intact = library_file_name(file.read()) == name
                if is_intact:
                    return ctypes.PyDLL(path)
    return None


def store_library(built: str, folder: str) -> None:
    with open(built, "rb") as file:
        content = file.read()
    os.makedirs(os.path.dirname(folder), mode=0o700, exist_ok=True)
    os.makedirs(folder, mode=0o700, exist_ok=True)
    if not is_private_entry(os.lstat(folder)):
        return
    name, mark = library_file_name(content), os.urandom(4).hex()
    draft = os.path.join(folder, f".{name}.{mark}.tmp")
    try:
        with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o700)) as copy:
            copy.write(content)
        os.replace(draft, os.path.join(folder, name))
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def library_folder(source: str, flags: list[str]) -> str:
    # A compiler that is only found is no part of the key, so that a cached library needs none.
    facts = ascii((words_of_variable("CC"), flags, sys.platform, processor_features()))
    key = hashlib.sha256((facts + source).encode()).hexdigest()[:32]
    return os.path.join(library_cache_directory(), key)


def built_library(source: str, flags: list[str]) -> ctypes.PyDLL:
    """Builds and loads a library, and keeps it in the cache if that can be written."""
    import tempfile

    folder = library_folder(source, flags)
    try:
        with tempfile.TemporaryDirectory(prefix="codelist-", ignore_cleanup_errors=True) as workshop:
            built = compile_library(source, flags, workshop)
            with contextlib.suppress(OSError):
                store_library(built, folder)
            return cached_library(folder) or ctypes.PyDLL(built)
    except OSError as error:
        way_out = "check CC and CFLAGS, or set TMPDIR to a folder that has room and allows programs to run"
        raise Refusal(f"cannot build and load the C kernels: {error}; {way_out}") from None


def libraries_for(*builds: tuple[str, list[str]]) -> list[ctypes.PyDLL]:
    """Loads the library of each source and flags. Those that the cache lacks are built side by side."""
    cached = [cached_library(library_folder(*build)) for build in builds]
    if cached.count(None) < 2:
        return [library or built_library(*build) for library, build in zip(cached, builds)]
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor() as pool:
        others = [pool.submit(built_library, *build) for build in builds[1:]]
        return [built_library(*builds[0]), *(future.result() for future in others)]
