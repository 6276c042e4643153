"""Chooses Python names, so that none that is generated collides with one of the user's."""

import builtins
import keyword
import sys
import unicodedata
from collections.abc import Iterable

from codelist.ir import statements as ir
from codelist.ir.expressions import GENERATED, HELPERS, Ref, Role, Var
from codelist.ir.walk import reads, targets, walk

_ALIASES = {"numpy": "np"}
# What the name of a variable starts with.
LETTERS = {Role.VALUE: "", Role.TANGENT: "d", Role.ADJOINT: "b"}
_RESERVED = frozenset(keyword.kwlist)


def unique(wanted: str, taken: set[str]) -> str:
    """Returns the wanted name, numbered if it is taken already, and adds it to `taken`."""
    name, count = wanted, 0
    while name in taken or name in _RESERVED:
        count += 1
        name = f"{wanted}_{count}"
    taken.add(name)
    return name


def _identifier(text: str) -> str:
    """Makes an identifier of a module's name, which comes from its file and may be anything."""
    name = "".join(character if f"_{character}".isidentifier() else "_" for character in text)
    return name if name.isidentifier() else f"_{name}"


def _can_be_written(name: str) -> bool:
    # Python reads a micro sign in source as a Greek mu, and would look for another file.
    return name.isidentifier() and name not in _RESERVED and unicodedata.is_normalized("NFKC", name)


class GlobalNames:
    """Names a module's imports, helpers and functions, each when it is first used."""

    def __init__(self, public: Iterable[str]) -> None:
        self.taken = {*public, *vars(builtins)}
        self.modules: dict[str, str] = {}
        self.members: dict[Ref, str] = {}  # Helpers, generated functions and `from` imports.

    def module(self, module: str) -> str:
        if module not in self.modules:
            wanted = _ALIASES.get(module) or _identifier(module.rpartition(".")[2].strip("<>"))
            self.modules[module] = unique(wanted, self.taken)
        return self.modules[module]

    def member(self, ref: Ref) -> str:
        if ref not in self.members:
            is_private = ref.module in (HELPERS, GENERATED)
            name = ref.name.partition("#")[0]
            self.members[ref] = unique(f"_{name}" if is_private else name, self.taken)
        return self.members[ref]

    def path(self, ref: Ref) -> list[str]:
        """Returns the parts of the dotted name by which code spells a reference."""
        if ref.module in (HELPERS, GENERATED):
            return [self.member(ref)]
        parts = ref.name.split(".") if ref.name else []
        if ref.module == "builtins" and parts:
            return parts
        if ref.module.startswith("numpy.") and not ref.module.rpartition(".")[2].startswith("_"):
            return [self.module("numpy"), *ref.module.split(".")[1:], *parts]
        return [self.module(ref.module), *parts]

    def import_lines(self) -> list[list[str]]:
        """Returns the imports in two groups: the standard library's, then the others.

        Modules in angle brackets are supplied at load time.
        """
        lines: dict[str, list[str]] = {}
        for module, alias in self.modules.items():
            if not module.startswith("<"):
                lines.setdefault(module, []).append(_import_line(module, alias))
        imported: dict[str, list[str]] = {}
        for ref, name in sorted(self.members.items(), key=lambda item: item[1]):
            if ref.module not in (HELPERS, GENERATED):
                imported.setdefault(ref.module, []).append(
                    name if name == ref.name else f"{ref.name} as {name}"
                )
        for module, members in imported.items():
            lines.setdefault(module, []).append(f"from {module} import {', '.join(members)}")
        groups: tuple[list[str], list[str]] = ([], [])
        for module in sorted(lines):
            groups[module.partition(".")[0] not in sys.stdlib_module_names].extend(lines[module])
        return [
            sorted(group, key=lambda line: ("__import__" in line, line.startswith("from")))
            for group in groups
            if group
        ]


def _import_line(module: str, alias: str) -> str:
    parent, _, last = module.rpartition(".")
    is_hidden = parent and getattr(sys.modules.get(parent), "__dict__", {}).get(last) is not sys.modules.get(
        module
    )
    if is_hidden or not all(map(_can_be_written, module.split("."))):
        # Its package has bound the name to something else, or the name cannot be written in an import.
        return f"{alias} = __import__({module!r}, fromlist=['*'])"
    return f"import {module}" if alias == module else f"import {module} as {alias}"


def local_names(
    parameters: Iterable[Var], body: ir.Block, avoided: set[str], fixed: dict[Var, str]
) -> dict[Var, str]:
    """Returns a name for each variable of a function.

    The user's names come first, then T1, T2, ... in order of assignment. Derivatives are named after their
    values.
    """
    found = dict.fromkeys(parameters)
    for stmt in walk(body):
        found.update(dict.fromkeys(targets(stmt) + reads(stmt)))
    names, taken = dict(fixed), avoided | set(fixed.values())
    values = list(dict.fromkeys(var.primal for var in found))
    present = [var for var in values if var in found and var not in names]
    for var in present:
        if var.name and var.name not in taken:
            names[var] = unique(var.name, taken)
    suffixes: dict[str, int] = {}  # The last for each name, which may have thousands of variables.

    def numbered(wanted: str) -> str:
        name = wanted
        while name in taken or name in _RESERVED:
            suffixes[wanted] = suffixes.get(wanted, 0) + 1
            name = f"{wanted}_{suffixes[wanted]}"
        taken.add(name)
        return name

    count = 0
    for var in present + values:
        if var not in names and var.name:
            names[var] = numbered(var.name) if var in found else var.name
        while var not in names:
            count += 1
            if f"T{count}" not in taken:
                names[var] = unique(f"T{count}", taken)
    for var in found:
        if var not in names:
            names[var] = numbered(LETTERS[var.role] + names[var.primal])
    return names
