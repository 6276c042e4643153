"""The examples in the manual run, and say what is true.

Each page is followed from top to bottom in an empty directory. A block's fence says what is done with it:

    ```LANGUAGE file=NAME       is saved under that name
    ```LANGUAGE excerpt=NAME    must be a part of that file
    ```python                   is run, and must assert something
    ```pycon                    is run by doctest
    ```console                  has `$ codelist` lines, which must print what follows them, and exit 0
                                unless they end in `# exits N`

In shown output and in excerpts, `...` stands for any text.
"""

import doctest
import importlib
import re
import shlex
import sys
from contextlib import redirect_stderr
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: (\w+)=(\S+))?\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


def assert_shows(shown, found):
    is_match = doctest.OutputChecker().check_output(shown, found, doctest.ELLIPSIS)
    assert is_match, f"the page shows\n{shown}\nbut it is\n{found}"


def run_commands(block, command):
    assert block.startswith("$ ")
    for entry in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
        line, _, shown = entry.partition("\n")
        line, _, expected_status = line.partition("# exits ")
        program, *words = shlex.split(line)
        assert program == "codelist"
        with redirect_stderr(sys.stdout):  # In the order that a terminal shows.
            status, printed = command(*words)
        assert_shows(shown, printed)
        assert status == int(expected_status or 0)


def run_session(block, page):
    session = doctest.DocTestParser().get_doctest(block, {}, page.name, str(page), 0)
    report = []
    results = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
        session, out=report.append
    )
    assert results.attempted and not results.failed, "".join(report)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in text_of(page)], ids=lambda page: page.name
)
def test_examples(page, project, module_from, command):
    blocks = BLOCK.findall(text_of(page))
    assert 2 * len(blocks) == text_of(page).count("```")
    for language, role, name, block in blocks:
        importlib.invalidate_caches()
        match role or language:
            case "file":
                (project / name).write_text(block, encoding="utf-8")
            case "excerpt":
                assert_shows(f"...{block}...", text_of(project / name))
            case "python":
                assert "\nassert " in block or "check_derivatives(" in block
                module_from(block)
            case "pycon":
                run_session(block, page)
            case "console":
                run_commands(block, command)
            case other:
                assert other in ("toml", "yaml", "text", "")


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", text_of(page)))
        for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append((page.name, path, anchor))
    assert broken == []
