"""Imports point one way."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
ORDER = """
    templates ir errors rules frontend analysis transform emit project api lifting arithmetic expansion
    enclosure rounding verification cli
""".split()


def layers_imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        modules = [node.module] if isinstance(node, ast.ImportFrom) else []
        modules += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (module.split(".")[1] for module in modules if module.startswith("codelist."))


def test_no_layer_imports_a_later_one():
    offences = []
    for folder in ("codelist", "cli", "templates"):
        for file in (ROOT / folder).rglob("*.py"):
            own = file.relative_to(ROOT / folder).with_suffix("").parts[0] if folder == "codelist" else folder
            if not own.startswith("__"):
                later = ORDER[ORDER.index(own) + 1 :]
                offences += [(file.name, layer) for layer in layers_imported_by(file) if layer in later]
    assert offences == []
