"""The top-level definitions of the embedded helpers, by name."""

import ast
from dataclasses import dataclass
from functools import cache
from importlib import resources

from codelist.ir.expressions import HELPERS, Ref

PACKAGE = "codelist.templates.helpers"


@dataclass(frozen=True)
class Helper:
    name: str
    file: str
    node: ast.stmt
    text: str
    uses: dict[str, Ref]  # What each global name in its text refers to.
    mentions: list[ast.Name]  # Where those names stand.


@cache
def helper_definitions() -> dict[str, Helper]:
    found: dict[str, Helper] = {}
    for entry in sorted(resources.files(PACKAGE).iterdir(), key=lambda entry: entry.name):
        file = entry.name.removesuffix(".py")
        if entry.name.endswith(".py"):
            for each in _read(file, entry.read_text(encoding="utf-8")):
                if found.setdefault(each.name, each) is not each:
                    raise RuntimeError(f"the helper {each.name} is defined twice")
    return found


def _read(file: str, text: str) -> list[Helper]:
    body, lines = ast.parse(text).body, text.splitlines()
    definitions = {name: node for node in body if (name := _defined_name(node))}
    known = _imports(body) | {name: Ref(HELPERS, name) for name in definitions}
    helpers = []
    for name, node in definitions.items():
        first = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
        mentions = [part for part in _global_names(node) if part.id in known]
        uses = {part.id: known[part.id] for part in mentions}
        source = "\n".join(lines[first - 1 : node.end_lineno])
        helpers.append(Helper(name, file, node, source, uses, mentions))
    return helpers


def _global_names(node: ast.stmt) -> list[ast.Name]:
    """Where a definition mentions a name that it does not bind as a parameter or a local."""
    parts = list(ast.walk(node))
    names = [part for part in parts if isinstance(part, ast.Name)]
    local = {part.arg for part in parts if isinstance(part, ast.arg)}
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        local |= {part.id for part in names if not isinstance(part.ctx, ast.Load)}
    return [part for part in names if part.id not in local]


def _defined_name(node: ast.stmt) -> str | None:
    match node:
        case ast.FunctionDef() | ast.ClassDef():
            return node.name
        case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)):
            return name
    return None


def _imports(body: list[ast.stmt]) -> dict[str, Ref]:
    found = {}
    for node in body:
        if isinstance(node, ast.Import):
            found.update({alias.asname or alias.name: Ref(alias.name) for alias in node.names})
        elif isinstance(node, ast.ImportFrom) and node.module:
            module = HELPERS if node.module.startswith(PACKAGE) else node.module
            found.update({alias.asname or alias.name: Ref(module, alias.name) for alias in node.names})
    return found
