"""Each pass, on small functions: the code that it is given, beside the code that it must leave.

The file `NAME.txt` holds the cases of the pass NAME. A case is written as

    [case what_it_shows] OPTIONS OF `codelist show`
    the source of a module with a function f
    [before]
    the code that the pass is given
    [after]
    the code that it leaves, or the word "unchanged"

To add a case, write its first line and its source. Then, or after changing a pass, run
`pytest tests/passes --update-passes` in one process, and read the difference.
"""

import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from codelist.backends.loops.listing import listing
from codelist.backends.loops.passes import LOOP_STAGES, watching
from codelist.driver.passes import ANALYSIS, PASSES, observing
from codelist.driver.show_stage import unit_text

FOLDER = Path(__file__).parent
IMPORTS = "import math; import numpy as np; from scipy import special\n"
CASE = re.compile(r"\[case (\w+)\] ?(.*?)\n(.*?)(?:\[before\]\n(.*?))?(?:\[after\]\n(.*))?", re.DOTALL)


@dataclass(frozen=True)
class Case:
    stage: str
    name: str
    options: str
    source: str
    before: str
    after: str

    def __str__(self):
        before = f"[before]\n{self.before}\n" if self.before else ""
        head = f"[case {self.name}] {self.options}".rstrip()
        return f"{head}\n{self.source}\n{before}[after]\n{self.after}\n"


def file_of(stage):
    return FOLDER / f"{stage}.txt"


def cases_of(stage):
    texts = re.split(r"^(?=\[case )", file_of(stage).read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]
    return [Case(stage, *(part.strip() for part in CASE.fullmatch(text).groups(""))) for text in texts]


CASES = [case for file in sorted(FOLDER.glob("*.txt")) for case in cases_of(file.stem)]


def as_found(case, write, command):
    """The case, with the code that the compiler has now."""
    seen = []

    def note(stage, unit):
        seen.append((stage, getattr(unit, "prepared", unit), unit_text(unit).strip()))

    def note_loops(stage, body):
        seen.append((stage, None, listing(body).strip()))

    write({"m.py": f"{IMPORTS}{case.source}\n"})
    with observing(note), watching(note_loops):
        status, printed = command("show", "m.f", "--stage", case.stage, *shlex.split(case.options))
    assert status == 0, printed
    after = printed.strip()
    end = next(k for k, (stage, _, text) in enumerate(seen) if (stage, text) == (case.stage, after))
    earlier = [text for _, prepared, text in seen[:end] if prepared is seen[end][1]]
    before = earlier[-1] if earlier else ""
    return replace(case, before=before, after="unchanged" if after == before else after)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.stage}-{case.name}")
def test_pass(case, write, command, request):
    found = as_found(case, write, command)
    if request.config.getoption("--update-passes"):
        cases = [found if each.name == case.name else each for each in cases_of(case.stage)]
        file_of(case.stage).write_text("\n".join(map(str, cases)), encoding="utf-8")
    else:
        assert str(found) == str(case)


def test_every_pass_has_several_cases():
    stages = [ANALYSIS, *(row.name for row in PASSES), *LOOP_STAGES]
    assert len(set(stages)) == len(stages)
    assert [stage for stage in stages if sum(case.stage == stage for case in CASES) < 2] == []
