"""Runs `codelist build` for the Hatch and setuptools hooks."""

import subprocess
import sys
from pathlib import Path

from codelist.errors import refusal
from codelist.ir.position import Problem
from codelist.project.configuration import read_targets
from codelist.project.header import read_generated


def build_modules(root: Path) -> list[Path]:
    """Runs `codelist build`, and returns the generated modules and their .c files, relative to `root`."""
    # In a process of its own, since it imports the project, whose modules could shadow the back end's.
    if subprocess.run([sys.executable, "-m", "codelist", "build"], cwd=root).returncode:
        way_out = "see its message above; whatever the targets import must be in [build-system] requires"
        raise refusal(Problem("codelist build failed", way_out))
    modules = [path for options in read_targets(root) for path in options.paths().values()]
    beside = [path.with_suffix(".c") for path in modules]
    return modules + [path for path in beside if read_generated(root / path)]
