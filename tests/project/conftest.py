import linecache
import sys

import pytest

from codelist.cli.main import main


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
