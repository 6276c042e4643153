"""Output that cannot be written, and Ctrl-C, end a command with a status and no traceback."""

import os
import subprocess
import sys

import pytest

from codelist.cli.main import main

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's devices and signals")

MODEL = "def f(x):\n    return x * x\n"
MODULE = "-m", "codelist"
SCRIPT = "-c", "import sys; from codelist.cli.main import main; sys.exit(main())"  # As pip writes it.
FULL = "error: cannot write to standard output: No space left on device\n"
# Sends Ctrl-C when a module is first looked for, and lets the importer do what it will with the exception.
INTERRUPTING = """
import runpy, signal, sys, traceback

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                {reaction}

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
runpy.run_module("codelist", run_name="__main__")
"""


@pytest.fixture(autouse=True)
def model(write, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    write({"model.py": MODEL, "pyproject.toml": '[[tool.codelist.targets]]\nfunction = "model.f"\n'})


def run(*words, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, **options}
    done = subprocess.run([sys.executable, *words], text=True, **options)
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    "words",
    [(*MODULE, "--help"), ("-u", *SCRIPT, "--version"), (*SCRIPT, "diff", "model.f", "--stdout")],
)
def test_a_full_disk_and_a_closed_pipe(words):
    with open("/dev/full", "w") as full:
        assert run(*words, stdout=full) == (2, FULL)
        assert run(*words, stdout=full, stderr=full) == (2, None)
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        assert run(*words, stdout=pipe) == (2, "")


@pytest.mark.parametrize(
    "line",
    [
        "build",
        "build --check",
        "cache dir",
        "show model.f",
        "eval model.f --at x=1",
        "verify model.f --at x=1",
    ],
)
def test_every_command_reports_a_full_disk(line, capsys, monkeypatch):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main(line.split()) == 2
    assert capsys.readouterr().err.endswith(FULL)


def test_a_write_that_is_cut_short_is_reported(project):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    with open(project / "help.txt", "w") as file:
        status, printed = run("-uB", *MODULE, "--help", stdout=file, preexec_fn=limit_files)
    assert status == 2 and "cannot write to standard output" in printed


def test_lost_messages_do_not_stop_the_work(write, project, monkeypatch):
    write({"model.py": f"print('loading', flush=True)\n{MODEL}"})
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", full)
        assert main(["build"]) == 2
    assert (project / "f_adjoint.py").exists()


def test_a_process_without_the_streams(project, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["build"]) == 0 and (project / "f_adjoint.py").exists()


def test_a_terminal_without_a_size_as_nul_is_on_windows(command, monkeypatch):
    def no_size(_):
        raise OSError(6, "The handle is invalid")

    monkeypatch.setattr(os, "isatty", lambda _: True)
    monkeypatch.setattr(os, "get_terminal_size", no_size)
    assert command("cache", "dir")[0] == 0


@pytest.mark.parametrize(
    ("module", "reaction"),
    [
        ("codelist.cli.main", "raise"),
        ("codelist.cli.streams", "raise"),
        ("argparse", "raise"),
        ("codelist.errors", "raise RuntimeError"),
        ("model", "traceback.print_exc(); raise ImportError"),
    ],
)
def test_ctrl_c_during_an_import(module, reaction):
    assert run("-c", INTERRUPTING.format(module=module, reaction=reaction), "diff", "model.f") == (130, "")
