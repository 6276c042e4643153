import gc
import importlib
import itertools
import linecache
import math
import sys
import textwrap
import zlib
from collections import defaultdict

import pytest

from codelist.backends.loops.passes import watching
from codelist.backends.loops.verifier import verify_loops
from codelist.cli.main import main
from codelist.driver.passes import observing
from codelist.driver.stage_checks import verify_stage
from codelist.rules import user

QUICK_SHARE = 20  # --quick runs one in this many of each file's tests.

_module_numbers = itertools.count()


def pytest_addoption(parser):
    parser.addoption(
        "--update-passes", action="store_true", help="rewrite the expected code in tests/passes/*.txt"
    )
    parser.addoption(
        "--quick", action="store_true", help="run a few tests from each file, and deselect the others"
    )


@pytest.hookimpl(trylast=True)  # After -k and -m, so that the subset is one of what they select.
def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        chosen = quick_subset(items)
        config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
        items[:] = [item for item in items if item in chosen]


def quick_subset(items):
    """Returns the tests marked `quick`, and a share of each file's others that are not marked `slow`.

    A test runs whole or not at all, so that one which shows as passed has made all of its checks.
    """
    chosen, by_file = set(), defaultdict(list)
    for item in items:
        if item.get_closest_marker("quick"):
            chosen.add(item)
        elif not item.get_closest_marker("slow"):
            by_file[item.path].append(item)
    for candidates in by_file.values():
        # The order of hashes spreads the choice over the file, and hardly changes when a test is added.
        candidates.sort(key=lambda item: zlib.crc32(item.name.encode()))
        chosen.update(candidates[: math.ceil(len(candidates) / QUICK_SHARE)])
    return chosen


def pytest_collection_finish():
    gc.freeze()  # The libraries and the tests stay to the end, so the collector need not walk them.


@pytest.fixture(autouse=True, scope="session")
def verified_passes():
    """Whatever a test generates in this process is verified after each pass."""
    with observing(verify_stage), watching(verify_loops):
        yield


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CODELIST_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty working directory whose modules and their rules are forgotten afterwards."""
    monkeypatch.setattr(user, "_rules", dict(user._rules))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    # Children go first, since the path of a namespace package cannot be read once its parent is gone.
    for name, module in sorted(sys.modules.items(), reverse=True):
        places = [vars(module).get("__file__") or "", *vars(module).get("__path__", ())]
        if any(str(place).startswith(str(tmp_path)) for place in places):
            del sys.modules[name]


@pytest.fixture
def module_from(project):
    """Writes source to a file in the project, and imports it."""

    def write_and_import(source, name=None):
        name = name or f"user_module_{next(_module_numbers)}"
        (project / f"{name}.py").write_text(textwrap.dedent(source), encoding="utf-8")
        importlib.invalidate_caches()
        return importlib.import_module(name)

    return write_and_import


@pytest.fixture
def write(project):
    def write_files(files):
        for name, text in files.items():
            (project / name).parent.mkdir(parents=True, exist_ok=True)
            (project / name).write_bytes(text if isinstance(text, bytes) else text.encode())

    return write_files


@pytest.fixture
def command(project, capsys, monkeypatch):
    """Runs a command as if in a new process, and returns its status with all that it printed."""
    monkeypatch.setattr("codelist.cli.reports._QUIET_SECONDS", float("inf"))

    def forget_modules():
        for name, module in list(sys.modules.items()):
            # A namespace package has no file, and its path cannot be read once its parent is gone.
            places = [vars(module).get("__file__") or "", *getattr(vars(module).get("__path__"), "_path", ())]
            if any(str(place).startswith(str(project)) for place in places):
                del sys.modules[name]
        for filename in [name for name in linecache.cache if name.startswith(str(project))]:
            del linecache.cache[filename]

    def run(*words):
        forget_modules()
        return main(words), "".join(capsys.readouterr())

    yield run
    forget_modules()
