"""The cache's privacy, its behaviour under damage and contention, and `codelist cache`."""

import os
import subprocess
import sys

import pytest

from codelist.guards.digests import digest
from codelist.jit import cache

KEY = digest("key")
VARIANT = cache.Variant("x = 1\n", {}, {})


@pytest.fixture
def folder(project, monkeypatch):
    monkeypatch.setenv("CODELIST_CACHE_DIR", str(project / "cache"))
    return project / "cache"


def texts():
    return [variant.text for variant in cache.variants(KEY)]


def test_it_is_private_whatever_the_umask(folder):
    before = os.umask(0)
    try:
        cache.store(KEY, VARIANT)
    finally:
        os.umask(before)
    assert [path.stat().st_mode & 0o077 for path in (folder, *folder.rglob("*"))] == [0] * 4
    assert texts() == [VARIANT.text]


@pytest.mark.parametrize("pattern", [KEY, "*.py", "*.observed"])
def test_what_others_could_have_written_is_not_run(folder, pattern):
    cache.store(KEY, VARIANT)
    next(folder.rglob(pattern)).chmod(0o777)
    assert texts() == []


def test_another_users_entry_is_not_run(folder, monkeypatch):
    cache.store(KEY, VARIANT)
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert texts() == [] and cache.store(KEY, VARIANT).file is None


@pytest.mark.parametrize("pattern", ["*.py", "*.observed"])
@pytest.mark.parametrize("damage", [b"", b"\0\xff", b"(" * 999, b"1, 2, 3"], ids=range(4))
def test_a_damaged_entry_is_replaced(folder, pattern, damage):
    cache.store(KEY, VARIANT)
    next(folder.rglob(pattern)).write_bytes(damage)
    assert texts() == []
    cache.store(KEY, VARIANT)
    assert texts() == [VARIANT.text]


WRITER = f"""
import os, sys
from codelist.jit import cache
if sys.argv[1] == "dies":
    replace = os.replace
    os.replace = lambda *paths: (replace(*paths), os._exit(9))
variant = cache.Variant("x = 1\\n" * 20_000, {{}}, {{}})
for _ in range(20):
    assert cache.store({KEY!r}, variant).file
    assert [each.text for each in cache.variants({KEY!r})] == [variant.text]
"""


def test_a_kill_halfway_and_many_writers(folder, command):
    assert subprocess.run([sys.executable, "-c", WRITER, "dies"]).returncode == 9
    assert texts() == [] and list(folder.rglob("*.tmp"))
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, "lives"]) for _ in range(4)]
    assert [writer.wait() for writer in writers] == [0] * 4
    assert command("cache", "clean") == (0, f"removed 1 module from {folder}\n")
    assert not list(folder.iterdir())


def test_clean_removes_only_its_own_files(project, folder, write, command):
    assert command("cache", "dir") == (0, f"{folder}\n")
    assert command("cache", "clean")[0] == 0 and not folder.exists()
    module = cache.store(KEY, VARIANT).file
    mine = ["cache/notes.py", f"cache/{KEY}/notes.py", f"cache/mine/{module.name}", f"outside/{module.name}"]
    write(dict.fromkeys([*mine, f"cache/{KEY}/__pycache__/{module.stem}.f-1.py311.nbi"], ""))
    (folder / digest("link")).symlink_to(project / "outside")
    assert command("cache", "clean")[0] == 0
    assert {path for path in project.rglob("*") if path.is_file()} == {project / name for name in mine}
