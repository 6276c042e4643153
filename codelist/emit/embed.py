"""Copies the helpers that a module uses into it."""

import ast
from collections.abc import Iterable

from codelist.emit.names import GlobalNames
from codelist.ir.expressions import HELPERS, Ref
from codelist.rules.helper_index import Helper, helper_definitions


def embedded_helpers(names: GlobalNames, used: Iterable[Ref]) -> list[str]:
    """Returns the text of the helpers among `used`, and of those that they use in turn."""
    texts: dict[str, str] = {}
    pending = list(used)
    while pending:
        ref = pending.pop(0)
        if ref.module == HELPERS and ref.name not in texts:
            helper = helper_definitions()[ref.name]
            texts[ref.name] = _renamed(helper, names)
            pending += helper.uses.values()
    order = list(helper_definitions())
    # Classes and constants first, since a function's decorators and defaults may need them.
    return [texts[name] for name in sorted(texts, key=lambda name: (_is_function(name), order.index(name)))]


def _is_function(name: str) -> bool:
    return isinstance(helper_definitions()[name].node, ast.FunctionDef)


def _renamed(helper: Helper, names: GlobalNames) -> str:
    """Returns a helper's text, with the names that it and what it uses have in this module."""
    node = helper.node
    first = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
    edits = []
    for use in helper.mentions:
        ref = helper.uses[use.id]
        new = names.member(ref) if ref.name else ".".join(names.path(ref))
        edits.append((use.lineno - first, use.col_offset, use.id, new))
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        keyword = "def " if isinstance(node, ast.FunctionDef) else "class "
        edits.append(
            (node.lineno - first, len(keyword), helper.name, names.member(Ref(HELPERS, helper.name)))
        )
    lines = helper.text.split("\n")
    for row, column, old, new in sorted(edits, reverse=True):
        lines[row] = lines[row][:column] + new + lines[row][column + len(old) :]
    return "\n".join(line.partition("  # type: ignore")[0] for line in lines)
