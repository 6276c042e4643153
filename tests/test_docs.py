"""The examples in the manual run, and say what is true."""

import re
from pathlib import Path

import pytest

from codelist.cli.main import main

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


EXAMPLES = [source for page in ("api", "matrices", "loops") for source in python_blocks(f"docs/{page}.md")]


@pytest.mark.parametrize("source", EXAMPLES, ids=lambda source: source.split()[-1][:12])
def test_api_examples(module_from, source):
    assert "\nassert " in source
    module_from(source)


def test_the_readme_shows_what_is_generated(project):
    function, shown = python_blocks("README.md")[:2]
    (project / "model.py").write_text(function)
    assert main(["diff", "model.f"]) == 0
    assert shown in (project / "f_adjoint.py").read_text()
