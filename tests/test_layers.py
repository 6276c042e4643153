"""The layout holds: imports point one way, folders stay small, and names mean one thing."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from codelist.ir import helpers
from codelist.ir.expressions import Ref
from codelist.rules.helper_index import helper_definitions

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[1]
MOST_MODULES = 20

# For each package with sub-packages, its parts in import order. `*` stands for the modules not listed,
# and `a+b` for two that need each other.
ORDER = {
    "codelist": """
        templates ir errors files rules frontend dataflow analysis transform emit backends request guards
        driver jit verify project api lifting arithmetic expansion enclosure rounding verification cli
    """,
    "codelist.templates": "helpers",
    "codelist.templates.helpers": """
        core marks * numpy linear_algebra scipy matrices solvers lifted compiled native
    """,
    "codelist.rules": "* core numpy scipy solvers",
    "codelist.frontend": "source lower reader",
    "codelist.analysis": "core unread primitives python nested calls hidden_state * variants",
    "codelist.transform": "* optimise ad lifting",
    "codelist.backends": "base loops python c numba",
    "codelist.backends.loops": "* lower optimise passes ad kernel_sets",
    "codelist.backends.loops.lower": "* functions cells inputs control+interpreter attempts",
    "codelist.driver": "* modes",
    "codelist.cli": "* commands main",
}

# The names that several files have, because each of them does that one thing at its own level.
SHARED_NAMES = {
    "activity": "finds what needs a derivative",
    "adjoint": "reverse mode",
    "arrays": "NumPy's core functions",
    "batches": "derivatives at many points",
    "builtin": "Python's built-in functions",
    "cache": "the disk cache",
    "checkpoints": "loops marked checkpoint",
    "creation": "functions that make arrays",
    "dead_code": "drops what nothing reads",
    "enclosure": "the function on intervals",
    "fixed_points": "loops marked fixed-point",
    "lengths": "smooth functions of a length",
    "lifted": "the function in another arithmetic",
    "listing": "prints code for people",
    "opcodes": "the table of operations",
    "passes": "the table of passes",
    "polynomials": "polynomials; stored pickles name the one in arithmetic/",
    "rounding": "bounds on rounding error",
    "series": "power series",
    "statements": "the types of statement",
    "tangent": "forward mode",
    "triangular": "triangular factors",
    "verifier": "checks a form's invariants",
}


def source_files():
    """Returns each file by the dotted name under which it is installed."""
    folders = {"codelist": ("codelist",), "cli": ("codelist", "cli"), "templates": ("codelist", "templates")}
    return {
        (*package, *file.relative_to(ROOT / folder).with_suffix("").parts): file
        for folder, package in folders.items()
        for file in (ROOT / folder).rglob("*.py")
    }


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from ((*node.module.split("."), alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)


def points_backwards(importer, imported):
    """Compares the two in the package where their names part. Its `__init__` is exempt."""
    depth = next((k for k, (a, b) in enumerate(zip(importer, imported)) if a != b), 0)
    order = ORDER.get(".".join(importer[:depth]), "*").split()
    ranks = {part: rank for rank, group in enumerate(order) for part in group.split("+")}
    parts = importer[depth], imported[depth]
    if not depth or any(part.startswith("__") for part in parts):
        return False
    own, other = (ranks[part if part in ranks else "*"] for part in parts)
    return other > own


def test_no_layer_imports_a_later_one():
    offences = [
        f"{'.'.join(name)} imports {'.'.join(imported)}"
        for name, file in source_files().items()
        for imported in imports_of(file)
        if points_backwards(name, imported)
    ]
    assert offences == []


def test_the_order_is_checked_inside_packages_too():
    frame, items = ("codelist", "analysis", "core", "frame"), ("codelist", "analysis", "python", "items")
    assert points_backwards(frame, items) and not points_backwards(items, frame)


def test_every_sub_package_has_a_place_in_the_order():
    packages = {name[:-1] for name in source_files() if name[-1] == "__init__"} - {("codelist",)}
    assert [name for name in packages if name[-1] not in ORDER.get(".".join(name[:-1]), "").split()] == []


def test_no_folder_holds_too_many_modules():
    counts = Counter(name[:-1] for name in source_files())
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_files_share_a_name_only_if_they_share_a_subject():
    """A table of rules, its helpers and its lowerings are named after the family that they all cover."""
    files = source_files()
    families = {name[-1] for name in files if name[1] == "rules" and len(name) == 4}
    repeated = {stem for stem, count in Counter(name[-1] for name in files).items() if count > 1}
    assert repeated - families - SHARED_NAMES.keys() == set()
    assert SHARED_NAMES.keys() - repeated == set()


def test_each_package_says_where_to_start_reading():
    openings = {
        name[:-1]: ast.get_docstring(ast.parse(file.read_text(encoding="utf-8")))
        for name, file in source_files().items()
        if name[-1] == "__init__"
    }
    assert [name for name, text in openings.items() if not re.search(r"Start\swith", text)] == []


def test_every_helper_that_the_compiler_declares_is_defined():
    declared = [ref.name for ref in vars(helpers).values() if isinstance(ref, Ref)]
    defined = helper_definitions()
    assert declared
    assert [name for name in declared if name not in defined and f"compiled_{name}" not in defined] == []


def test_the_index_of_helpers_finds_what_the_parser_finds():
    parsed = set()
    for path, file in source_files().items():
        if path[1:3] == ("templates", "helpers"):
            for node in ast.parse(file.read_text(encoding="utf-8")).body:
                match node:
                    case ast.FunctionDef(name) | ast.ClassDef(name):
                        parsed.add((".".join(path), name))
                    case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)):
                        parsed.add((".".join(path), name))
    assert {(helper.module, helper.name) for helper in helper_definitions().values()} == parsed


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


def test_the_guards_are_asked_only_through_their_entry_points():
    entries = {"api_call", "quick_guard", "implied", "defaults", "assumptions", "build_check", "digests"}
    asked = {
        imported[2]
        for name, file in source_files().items()
        for imported in imports_of(file)
        if imported[:2] == ("codelist", "guards") and name[1] != "guards"
    }
    assert asked == entries
