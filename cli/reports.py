"""Prints the findings and the progress of `diff` and `build`."""

import difflib
import shlex
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from codelist.project import header
from codelist.project.freshness import Output
from codelist.project.header import Stored
from codelist.project.options import BUILD
from codelist.project.outputs import is_disposable, is_untouched, leftovers, obstacle, remove

DIFFERENT = 1
_LONGEST_DIFFERENCE = 60
_QUIET_SECONDS = 1.0


class Progress:
    """Reports each target as it is generated: on a terminal, or once the run has turned out to be long."""

    def __init__(self) -> None:
        self._start = time.monotonic()

    def __call__(self, number: int, count: int, target: str) -> None:
        if sys.stderr.isatty() or time.monotonic() - self._start >= _QUIET_SECONDS:
            print(f"[{number}/{count}] generating {target}", file=sys.stderr, flush=True)


def modules(count: int) -> str:
    return f"{count} module" if count == 1 else f"{count} modules"


def counted(count: int, paths: Iterable[Path]) -> str:
    """Returns the count with its noun: "modules", or "files" if any of the paths is not a module's."""
    if all(path.suffix == ".py" for path in paths):
        return modules(count)
    return f"{count} file" if count == 1 else f"{count} files"


def print_warnings(outputs: Sequence[Output]) -> None:
    for problem in dict.fromkeys(problem for output in outputs for problem in output.warnings):
        note = "note: the derivative raises if it reaches this line\n"
        print(problem.render("warning"), note, sep="\n", file=sys.stderr)
    for problem in dict.fromkeys(problem for output in outputs for problem in output.severing_marks):
        print(problem.render("warning"), end="\n\n", file=sys.stderr)


def print_check(
    outputs: Sequence[Output], orphans: Mapping[Path, Stored], *, must_be_tracked: bool = False
) -> int:
    """Prints what `--check` found, and returns the exit status."""
    findings = [_finding(output) for output in outputs if not output.is_fresh]
    if must_be_tracked:
        findings += _untracked_findings(output for output in outputs if output.is_fresh)
    findings += [orphan_finding(path, stored) for path, stored in orphans.items()]
    unwanted = leftovers(outputs)
    findings += [_leftover_finding(path, module) for path, module in unwanted.items()]
    paths = [*(output.path for output in outputs), *orphans, *unwanted]
    for finding in findings:
        print(finding, end="\n\n")
    if findings:
        print(f"{len(findings)} of {counted(len(paths), paths)} failed the check")
        return DIFFERENT
    print(f"{counted(len(paths), paths)} up to date")
    return 0


def print_untracked(outputs: Iterable[Output]) -> int:
    """Prints the files that a commit would leave out, and returns the exit status."""
    findings = _untracked_findings(outputs)
    for finding in findings:
        print(f"\n{finding}")
    return DIFFERENT if findings else 0


def _untracked_findings(outputs: Iterable[Output]) -> list[str]:
    from codelist.project.tracking import untracked  # Only a hook should pay for importing `subprocess`.

    return [
        f"untracked: {path}\nhelp: to commit it, run: git add {shlex.quote(path.as_posix())}"
        for path in untracked(output.path for output in outputs)
    ]


def remove_leftovers(outputs: Sequence[Output]) -> None:
    """Removes the .c files that these modules no longer need, and reports those that were edited."""
    for path, module in leftovers(outputs).items():
        if is_untouched(path):
            remove(path)
            print(f"removed {path}")
        else:
            print(_leftover_finding(path, module), file=sys.stderr)


def _leftover_finding(path: Path, module: Output) -> str:
    way_out = f"to remove it, run: {module.options.command()}" if is_untouched(path) else "delete it"
    return f"orphaned: {path} holds kernels that {module.path} no longer needs\nhelp: {way_out}"


def orphan_finding(path: Path, stored: Stored) -> str:
    way_out = f"run '{BUILD}' to remove it" if is_disposable(path, stored) else "delete it"
    return (
        f"orphaned: {path} is a derivative of {stored.target} that no target asks for\n"
        f"help: {way_out}, or list it under [[tool.codelist.targets]]"
    )


def _finding(output: Output) -> str:
    stored, mend = output.stored, f"help: to regenerate it, run: {output.options.command()}"
    if stored is None:
        return f"missing: {output.path}\n{mend}"
    if output.is_foreign:
        problem = obstacle(output)
        return f"in the way: {problem.message}\nhelp: {problem.help}; then run: {output.options.command()}"
    state = "edited by hand" if stored.is_edited else "stale"
    return f"{state}: {output.path}\n{_difference(output.path, stored.text, output.text)}\n{mend}"


def _difference(path: Path, old: str, new: str) -> str:
    names = f"{path} (on disk)", f"{path} (regenerated)"
    lines = list(difflib.unified_diff(old.split("\n"), new.split("\n"), *names, n=2, lineterm=""))
    if len(lines) > _LONGEST_DIFFERENCE:
        lines[_LONGEST_DIFFERENCE:] = [f"... and {len(lines) - _LONGEST_DIFFERENCE} more lines"]
    if header.without_provenance(old) == header.without_provenance(new):
        lines.append("note: the code is the same, but a callee, an option or codelist itself has changed")
    return "\n".join(lines)
