"""Writes docs/functions.md from the rule tables: `python -m codelist.rules.catalogue`."""

import importlib
import textwrap
from collections import defaultdict

from codelist.rules.model import Constant
from codelist.rules.registry import TABLES

_FAMILIES = {"op": "operators", "builtins": "built-in functions", "ndarray": "array methods and attributes"}
_INTRODUCTION = """\
# Supported functions

This page is generated from the rule tables by `python -m codelist.rules.catalogue`.

{count} functions, methods and operators have a derivative rule, each in both modes. Any other function
that is written in Python is differentiated through its source. A keyword that a rule does not handle is
refused. Those listed as constant have derivative zero; every function may be called on passive values.
"""


def catalogue() -> str:
    tables = [table for group in TABLES.values() for table in group]
    rules = [rule for table in tables for rule in importlib.import_module(f"codelist.rules.{table}").RULES]
    public = [rule for rule in rules if not rule.helper]
    with_rule = {rule.name for rule in public if not isinstance(rule, Constant)}
    sections: dict[str, dict[bool, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in sorted({rule.name for rule in public}):
        family, own = _split(name)
        sections[family][name in with_rule].append(f"`{own}`")
    parts = [_INTRODUCTION.format(count=len(with_rule))]
    for family, names in sorted(sections.items()):
        paragraphs = [", ".join(names[True]), "Constant: " + ", ".join(names[False]) if names[False] else ""]
        parts += [f"## {family}\n", *(textwrap.fill(text, 110) + "\n" for text in paragraphs if text)]
    return "\n".join(parts)


def _split(name: str) -> tuple[str, str]:
    """Splits the name of a rule into the heading that it is listed under, and its own name there."""
    parts = [part for part in name.replace(":", ".").split(".") if part[0] != "_" or part.endswith("__")]
    is_subpackage = parts[0] == "scipy" or (len(parts) > 2 and parts[1] in ("linalg", "fft", "polynomial"))
    family = ".".join(parts[: 1 + is_subpackage])
    return _FAMILIES.get(family, family), ".".join(parts[1 + is_subpackage :])


if __name__ == "__main__":
    print(catalogue(), end="")
