"""Holds what `codelist diff` or one entry of `[tool.codelist]` asks for, as the user wrote it."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from codelist.errors import refusal
from codelist.frontend.source.typed_names import as_identifier
from codelist.ir.position import Problem

DEFAULT_MODES = ("tangent", "adjoint")
BUILD = "codelist build"


@dataclass(frozen=True)
class Options:
    target: str
    wrt: str | None = None
    modes: tuple[str, ...] = DEFAULT_MODES
    types: str | None = None
    backend: str = "python"
    output: Path = Path()
    name: str | None = None
    strict: bool = False
    rules: str | None = None  # Modules to import for their @codelist.rule functions.
    sparse: bool = False
    batch: bool = False
    is_configured: bool = False  # It comes from pyproject.toml.

    def command(self) -> str:
        """Returns the command line that generates the same text again."""
        if self.is_configured:
            return BUILD
        words = ["codelist", "diff", self.target]
        flags = {"--wrt": self.wrt, "--types": self.types, "--name": self.name, "--rules": self.rules}
        flags["--mode"] = ",".join(self.modes) if self.modes != DEFAULT_MODES else None
        flags["--backend"] = self.backend if self.backend != "python" else None
        for flag, value in flags.items():
            if value:
                words += [flag, " ".join(value.split())]
        if self.output != Path():
            words += ["-o", self.output.as_posix()]
        switches = {"--sparse": self.sparse, "--batch": self.batch, "--strict": self.strict}
        words += (flag for flag, is_set in switches.items() if is_set)
        # On a file's second line, Python would take "encoding: str" to declare the file's encoding.
        return re.sub("(?<=coding)(?=[:=])", "''", " ".join(map(_quoted, words)))

    def paths(self) -> dict[str, Path]:
        """Returns the path of each mode's module."""
        # An `import` statement looks for the file under the name as Python reads it.
        stem = as_identifier(self.name or self.target.replace(":", ".").rpartition(".")[2])
        if self.name and not stem.isidentifier():
            raise refusal(Problem(f"{stem!r} cannot be the name of a module", "choose a Python identifier"))
        return {mode: self.output / f"{stem}_{mode}.py" for mode in self.modes}


def listed_names(texts: Iterable[str]) -> tuple[str, ...]:
    """Returns the distinct names in some lists with commas, each as it was first spelled."""
    names: dict[str, str] = {}
    for name in map(str.strip, ",".join(texts).split(",")):
        if name:
            names.setdefault(as_identifier(name), name)
    return tuple(names.values())


def _quoted(word: str) -> str:
    """Quotes a word for a shell, on one line: a line break would end the comment that holds the command."""
    if word.isprintable():
        return shlex.quote(word)
    escaped = "".join(
        chr(byte) if 32 <= byte < 127 and chr(byte) not in "'\\:=" else f"\\x{byte:02x}"
        for byte in word.encode(errors="surrogateescape")
    )
    return f"$'{escaped}'"
