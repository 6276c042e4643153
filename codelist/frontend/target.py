"""Finds the function that a command line names."""

import contextlib
import importlib
import importlib.util
import sys
import traceback
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from types import ModuleType
from typing import Any

from codelist.errors import CodelistError, refusal
from codelist.ir.position import NOWHERE, Position, Problem

_FORMS = "a target is pkg.mod.func, pkg.mod:func, pkg.mod.Class.method or path/to/file.py:func"


@dataclass(frozen=True)
class Target:
    function: Any
    module: str
    name: str  # Dotted, for a method.
    owner: type | None = None  # The class of a method.

    @property
    def label(self) -> str:
        return f"{self.module}.{self.name}"


def find_target(text: str) -> Target:
    """Imports the module, so its top-level code runs."""
    for folder in (Path.cwd() / "src", Path.cwd()):
        if folder.is_dir() and str(folder) not in sys.path[:2]:
            sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    place, colon, name = text.rpartition(":")
    if not colon:
        place, name = _split_dotted(text)
    elif place.endswith(".py"):
        place = _module_of_file(Path(place))
    if not place or not all(part.isidentifier() for part in name.split(".")) or place.startswith("."):
        raise refusal(Problem(f"{text!r} does not name a function", _FORMS))
    found: Any = import_module(place)
    owner = None
    for part in name.split("."):
        if not hasattr(found, part):
            close = get_close_matches(part, dir(found), 1)
            raise refusal(
                Problem(
                    f"there is no '{part}' in {found.__name__}",
                    f"did you mean '{close[0]}'?" if close else _FORMS,
                )
            )
        owner, found = found if isinstance(found, type) else None, getattr(found, part)
    return Target(found, place, name, owner)


def _split_dotted(text: str) -> tuple[str, str]:
    """The longest start that is a module, and the rest."""
    parts = text.split(".")
    if len(parts) < 2 or not all(part.isidentifier() for part in parts) or text.endswith(".py"):
        return "", ""
    length = 1
    while length < len(parts) - 1 and hasattr(import_module(".".join(parts[:length])), "__path__"):
        if importlib.util.find_spec(".".join(parts[: length + 1])) is None:
            break
        length += 1
    return ".".join(parts[:length]), ".".join(parts[length:])


def _module_of_file(file: Path) -> str:
    if not file.is_file():
        raise refusal(Problem(f"there is no file {file}", _FORMS))
    file = file.resolve()
    parts, root = [] if file.name == "__init__.py" else [file.stem], file.parent
    while (root / "__init__.py").is_file():
        parts, root = [root.name, *parts], root.parent
    sys.path.insert(0, str(root))
    name = ".".join(parts)
    if Path(getattr(import_module(name), "__file__", None) or "").resolve() != file:
        raise refusal(
            Problem(
                f"the name '{name}' belongs to another module, so {file.name} cannot be imported",
                "rename the file",
            )
        )
    return name


def import_module(name: str) -> ModuleType:
    try:
        with contextlib.redirect_stdout(sys.stderr):  # Standard output may be taking the generated code.
            return importlib.import_module(name)
    except CodelistError:
        raise
    except SyntaxError as error:
        column = (error.offset or 1) - 1
        where = _position(error.filename or name, "", error.lineno or 1, column, column + 1, error.text or "")
        is_utf16 = "null bytes" in str(error.msg) or "0xff" in str(error.msg)
        way_out = "save the file as UTF-8; it may be UTF-16" if is_utf16 else "correct the file"
        raise refusal(
            Problem(f"syntax error in {name}: {error.msg}", way_out, where if error.text else NOWHERE)
        ) from None
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            way_out = "the current directory, its src/ and the installed packages were searched"
            raise refusal(Problem(f"there is no module named '{error.name}'", way_out)) from None
        message = f"importing {name} failed with {type(error).__name__}: {error}"
        way_out = (
            "codelist imports the module to resolve its names; put scripts under if __name__ == '__main__'"
        )
        raise refusal(Problem(message, way_out, _where_it_failed(error))) from None


def _where_it_failed(error: BaseException) -> Position:
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.name == "<module>" and frame.line
    ]
    if not frames:
        return NOWHERE
    line = frames[-1].line or ""
    return _position(frames[-1].filename, "", frames[-1].lineno or 1, 0, len(line), line)


def _position(filename: str, function: str, line: int, column: int, end: int, text: str) -> Position:
    path = Path(filename)
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return Position(shown.as_posix(), function, line, column, end, text.rstrip(), "")
