"""Reads `[tool.codelist]` from pyproject.toml."""

import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from codelist.errors import refusal
from codelist.ir.position import Problem
from codelist.project.options import DEFAULT_MODES, Options, listed_names

FILE = "pyproject.toml"
_EXAMPLE = 'add, for example,\n    [[tool.codelist.targets]]\n    function = "mypkg.model.loss"'
_TEXT, _NAMES, _FLAG = "a string", "a list of strings", "true or false"
# These may stand in a target, or above for all targets.
_SHARED = {"modes": _NAMES, "output": _TEXT, "backend": _TEXT, "strict": _FLAG}
_OF_A_TARGET = {
    "function": _TEXT,
    "wrt": _NAMES,
    "types": _TEXT,
    "name": _TEXT,
    "sparse": _FLAG,
    "batch": _FLAG,
    **_SHARED,
}
_OF_THE_PROJECT = {"targets": "a list of tables", "rules": _NAMES, **_SHARED}


def project_root() -> Path:
    """Returns the nearest folder with a pyproject.toml, from the current one upwards."""
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / FILE).is_file():
            return folder
    raise refusal(Problem(f"there is no {FILE} here or in a folder above", f"create one and {_EXAMPLE}"))


def read_targets(root: Path) -> list[Options]:
    """Returns the options of each configured target. Their output folders are relative to `root`."""
    tools = _document(root / FILE).get("tool", {})
    table = tools.get("codelist", {}) if isinstance(tools, dict) else {}
    _check(table, _OF_THE_PROJECT, "[tool.codelist]", _OF_A_TARGET, "under [[tool.codelist.targets]]")
    if not table.get("targets"):
        _refuse("[tool.codelist] lists no targets", _EXAMPLE)
    return [_target(table, entry, number) for number, entry in enumerate(table["targets"], 1)]


def _document(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        _refuse(f"cannot be read: {error.strerror}", "check its permissions")
    except UnicodeDecodeError:
        is_utf16 = b"\0" in file.read_bytes()[:4]
        _refuse("it is saved as UTF-16" if is_utf16 else "it is not in UTF-8", "save the file as UTF-8")
    except tomllib.TOMLDecodeError as error:
        _refuse(str(error), "correct the file, which must be TOML in UTF-8")


def _target(project: dict[str, Any], entry: dict[str, Any], number: int) -> Options:
    """Returns the options of one entry, in which the project's keys are the defaults."""
    where = f"target {number} of [tool.codelist]"
    _check(entry, _OF_A_TARGET, where, _OF_THE_PROJECT, "under [tool.codelist]")
    if "function" not in entry:
        _refuse(f"{where} names no function", 'add a line such as function = "mypkg.model.loss"')
    settings = project | entry
    for key in ("wrt", "modes"):
        if key in settings and not _names(settings[key]):
            _refuse(f"'{key}' is empty in {where}", "name at least one, or leave the key out")
    return Options(
        entry["function"],
        wrt=",".join(_names(settings.get("wrt", []))) or None,
        modes=_names(settings.get("modes", [])) or DEFAULT_MODES,
        types=settings.get("types"),
        backend=settings.get("backend", "python"),
        output=Path(settings.get("output", ".").replace("\\", "/")),
        name=settings.get("name"),
        strict=settings.get("strict", False),
        rules=",".join(_names(settings.get("rules", []))),
        sparse=settings.get("sparse", False),
        batch=settings.get("batch", False),
        is_configured=True,
    )


def _names(value: str | list[str]) -> tuple[str, ...]:
    """Returns the distinct names in a list, or in a string with commas as on the command line."""
    return listed_names([value] if isinstance(value, str) else value)


def _check(
    table: object, known: dict[str, str], where: str, others: Collection[str], their_place: str
) -> None:
    """Refuses unknown keys and values of the wrong type. `others` are keys that belong in `their_place`."""
    if not isinstance(table, dict):
        _refuse(f"{where} must be a table", _EXAMPLE)
    for key, value in table.items():
        if key not in known:
            close = (
                ["function"] if key == "target" and "function" in known else get_close_matches(key, known, 1)
            )
            hint = f"did you mean '{close[0]}'?" if close else f"the keys are {', '.join(known)}"
            _refuse(f"unknown key '{key}' in {where}", f"it belongs {their_place}" if key in others else hint)
        if not _fits(value, known[key]):
            way_out = _EXAMPLE if key == "targets" else f"it is {value!r} now"
            _refuse(f"'{key}' in {where} must be {known[key]}", way_out)


def _fits(value: object, expected: str) -> bool:
    if isinstance(value, list):
        item = str if expected == _NAMES else dict
        return expected not in (_TEXT, _FLAG) and all(isinstance(each, item) for each in value)
    if expected == _FLAG:
        return isinstance(value, bool)
    return isinstance(value, str) and expected in (_TEXT, _NAMES)


def _refuse(message: str, way_out: str) -> NoReturn:
    raise refusal(Problem(f"{FILE}: {message}", way_out)) from None
