"""Imports point one way, and the helpers that the compiler names exist."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

from codelist.rules.helper_index import helper_definitions

ROOT = Path(__file__).parents[1]
ORDER = """
    templates ir errors rules frontend analysis transform emit backends driver project api lifting
    arithmetic expansion enclosure rounding verification cli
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


def test_helpers_are_where_the_compiler_says():
    """They are named in strings, which no linter follows when a helper is moved or renamed."""
    homes = {name: helper.file for name, helper in helper_definitions().items()}
    source = "\n".join(file.read_text(encoding="utf-8") for file in (ROOT / "codelist").rglob("*.py"))
    qualified = re.findall(r"(?<![\w.])helpers\.(\w+)\.(\w+)", source)
    bare = re.findall(r'(?:\bhelper\(|Ref\(HELPERS, )"(\w+)"', source)
    assert qualified and bare
    assert [(file, name) for file, name in qualified if homes.get(name) != file] == []
    assert [name for name in bare if name not in homes and f"compiled_{name}" not in homes] == []


def test_the_index_of_helpers_finds_what_the_parser_finds():
    parsed = set()
    for file in (ROOT / "templates" / "helpers").glob("*.py"):
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            match node:
                case ast.FunctionDef(name) | ast.ClassDef(name):
                    parsed.add((file.stem, name))
                case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)):
                    parsed.add((file.stem, name))
    assert {(helper.file, helper.name) for helper in helper_definitions().values()} == parsed


def test_every_folder_of_source_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
    found = {
        ".".join((package, *file.parent.relative_to(ROOT / folder).parts))
        for package, folder in settings["package-dir"].items()
        for file in (ROOT / folder).rglob("__init__.py")
    }
    assert set(settings["packages"]) == found


def test_looking_up_a_back_end_loads_no_compiler():
    script = "import sys, codelist.backends as b; [*map(b.backend_named, b.BACKENDS)]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    layers = {name.split(".")[1] for name in loaded.split() if name.startswith("codelist.")}
    assert layers == {"backends"}
    assert {"numpy", "numba", "dataclasses"}.isdisjoint(loaded.split())
