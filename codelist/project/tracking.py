"""Asks Git which of a project's files a commit would leave out."""

import os
import subprocess
from collections.abc import Iterable
from pathlib import Path

from codelist.errors import refusal
from codelist.ir.position import Problem


def untracked(paths: Iterable[Path]) -> list[Path]:
    """Returns those of the files below the current folder that Git neither tracks nor is told to ignore."""
    words = ["git", "ls-files", "--others", "--exclude-standard", "-z"]
    try:
        listing = subprocess.run(words, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        reason = error.strerror if isinstance(error, OSError) else os.fsdecode(error.stderr).strip()
        message = f"cannot ask Git which files it tracks: {reason}"
        raise refusal(Problem(message, "leave --tracked out")) from None
    others = {os.path.abspath(os.fsdecode(name)) for name in listing.split(b"\0")}
    return [path for path in paths if os.path.realpath(path) in others]
