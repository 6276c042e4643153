"""Finds the function that a command line names."""

import ast
import contextlib
import importlib
import importlib.util
import pkgutil
import sys
import traceback
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from types import ModuleType
from typing import Any

from codelist.errors import CodelistError, refusal
from codelist.frontend.source.importing import Misencoded, importing_from_text
from codelist.frontend.source.typed_names import as_identifier
from codelist.ir.position import NOWHERE, Position, Problem

_FORMS = "a target is pkg.mod.func, pkg.mod:func, pkg.mod.Class.method or path/to/file.py:func"


@dataclass(frozen=True)
class Target:
    """Holds the function to differentiate, with the names by which it is imported."""

    function: Any
    module: str
    name: str  # Dotted, for a method.
    owner: type | None = None  # The class of a method.

    @property
    def label(self) -> str:
        """Returns its dotted name, fit for a comment or a docstring whatever its file is called."""
        return repr(f"{self.module}.{self.name}")[1:-1].replace('"', '\\"')


def find_target(text: str) -> Target:
    """Returns the function that a text names. It imports the module, so its top-level code runs."""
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
    place, name = _name_on_disk(place), as_identifier(name)
    found: Any = import_module(place)
    owner = None
    for part in name.split("."):
        if not hasattr(found, part):
            close = get_close_matches(part, dir(found), 1)
            way_out = f"did you mean '{close[0]}'?" if close else _FORMS
            raise refusal(Problem(f"there is no '{part}' in {found.__name__}", way_out))
        owner = found if isinstance(found, type) else None
        found = getattr(found, part)
    return Target(found, place, name, owner)


def _split_dotted(text: str) -> tuple[str, str]:
    """Splits a dotted name into the longest start that is a module, and the rest."""
    parts = text.split(".")
    if len(parts) < 2 or not all(part.isidentifier() for part in parts) or text.endswith(".py"):
        return "", ""
    length = 1
    while length < len(parts) - 1 and _is_module(_name_on_disk(".".join(parts[: length + 1]))):
        length += 1
    return ".".join(parts[:length]), ".".join(parts[length:])


def _name_on_disk(typed: str) -> str:
    """Returns the name under which a module can be imported.

    Python normalises the names in source but not those of files. So each part is looked for as it is
    typed, then as `import` would read it, and then as any file whose name reads the same.
    """
    if typed.isascii() or typed.startswith("."):
        return typed
    package, dot, last = typed.rpartition(".")
    package, normal = _name_on_disk(package), as_identifier(last)
    folders = getattr(import_module(package), "__path__", []) if package else None
    alike = [each.name for each in pkgutil.iter_modules(folders) if as_identifier(each.name) == normal]
    names = [f"{package}{dot}{spelling}" for spelling in (last, normal, *alike)]
    return next(filter(_is_module, names), names[0])


def _is_module(name: str) -> bool:
    """Says whether there is a module of that name. It imports the packages above it."""
    package = name.rpartition(".")[0]
    if package and not hasattr(import_module(package), "__path__"):
        return False
    return name in sys.modules or importlib.util.find_spec(name) is not None


def _module_of_file(file: Path) -> str:
    """Makes a file importable, and returns its module's name."""
    if not file.is_file():
        raise refusal(Problem(f"there is no file {file}", _FORMS))
    file = file.resolve()
    root = _import_root(file)
    if str(root) not in sys.path[:2]:
        sys.path.insert(0, str(root))
    name = ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
    if "." in file.stem:
        raise refusal(Problem(f"Python cannot import {file.name}, with a dot in its name", "rename the file"))
    if Path(getattr(import_module(name), "__file__", None) or "").resolve() != file:
        raise refusal(
            Problem(
                f"the name '{name}' belongs to another module, so {file.name} cannot be imported",
                "rename the file",
            )
        )
    return name


def _import_root(file: Path) -> Path:
    """Returns the folder from which a file is imported. A package need not have an `__init__.py`."""
    here, root = Path.cwd().resolve(), file.parent
    if file.is_relative_to(here / "src") and not (here / "src" / "__init__.py").is_file():
        return here / "src"
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    levels = min(_levels_of_relative_imports(file), len(file.parents) - 1)
    if levels <= len(file.parent.relative_to(root).parts):
        return root
    return here if here in file.parents[levels:] else file.parents[levels]


def _levels_of_relative_imports(file: Path) -> int:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return 0  # Importing it will say what is wrong.
    return max((node.level for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)), default=0)


def import_rules(modules: str | None) -> None:
    """Imports each module in a list with commas, so that the rules in it are registered."""
    for name in (modules or "").split(","):
        if name.strip():
            import_module(_name_on_disk(name.strip()))


def import_module(name: str) -> ModuleType:
    """Imports one of the user's modules, and turns any failure into a refusal."""
    try:
        # Standard output may be taking the generated code.
        with contextlib.redirect_stdout(sys.stderr), importing_from_text():
            return importlib.import_module(name)
    except CodelistError:
        raise
    except (Exception, SystemExit) as error:
        if problem := _unreadable_text(name, error):
            raise refusal(problem) from None
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            way_out = "the current directory, its src/ and the installed packages were searched"
            raise refusal(Problem(f"there is no module named '{error.name}'", way_out)) from None
        message = f"importing {name} failed with {type(error).__name__}: {error}"
        way_out = (
            "codelist imports the module to resolve its names; put scripts under if __name__ == '__main__'"
        )
        raise refusal(Problem(message, way_out, _where_it_failed(error))) from None


def _unreadable_text(name: str, error: BaseException) -> Problem | None:
    if isinstance(error, Misencoded):
        return Problem(f"{_shown(error.filename)} {error.cause}", "save the file as UTF-8")
    if not isinstance(error, SyntaxError):
        return None
    column = (error.offset or 1) - 1
    where = _position(error.filename or name, "", error.lineno or 1, column, column + 1, error.text or "")
    return Problem(
        f"syntax error in {name}: {error.msg}", "correct the file", where if error.text else NOWHERE
    )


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
    return Position(_shown(filename), function, line, column, end, text.rstrip(), "")


def _shown(filename: str) -> str:
    path = Path(filename)
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()
