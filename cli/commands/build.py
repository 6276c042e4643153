"""write the modules that pyproject.toml lists"""

import os
import sys
from argparse import SUPPRESS, ArgumentParser, Namespace

from codelist.cli.shared_arguments import add_check_option


def add_arguments(parser: ArgumentParser) -> None:
    add_check_option(parser)
    parser.add_argument("--force", action="store_true", help="generate even the modules whose stamps hold")
    parser.add_argument("--tracked", action="store_true", help="exit 1 if Git does not track a module")
    parser.add_argument("--rounds", type=int, default=8, help=SUPPRESS)


def run(arguments: Namespace) -> int:
    from contextlib import chdir

    from codelist.cli import reports
    from codelist.project.configuration import project_root, read_targets
    from codelist.project.freshness import Output, outputs_for
    from codelist.project.options import BUILD
    from codelist.project.outputs import is_disposable, orphans, remove, require_distinct, save

    def must_generate(output: Output) -> bool:
        # A module that `diff` wrote is adopted, so that it is found if its target is dropped later.
        is_adopted = not arguments.check and output.stored is not None and output.stored.command != BUILD
        return arguments.force or is_adopted

    root = project_root()
    with chdir(root):
        targets = read_targets(root)
        require_distinct(targets)
        outputs = outputs_for(targets, must_generate, reports.Progress())
        unlisted = orphans(outputs)
        if arguments.check:
            return reports.print_check(outputs, unlisted, must_be_tracked=arguments.tracked)
        changed = [each for each in outputs if not each.stored or each.stored.text != each.text]
        reports.print_warnings(changed)
        save(changed)
        for output in changed:
            print(f"wrote {output.path}")
        reports.remove_leftovers(outputs)
        for path, stored in unlisted.items():
            if is_disposable(path, stored):
                remove(path)
                print(f"removed {path}")
            else:
                print(reports.orphan_finding(path, stored), file=sys.stderr)
        how_many = reports.counted(len(changed), [output.path for output in outputs])
        print(f"{how_many} written, {len(outputs) - len(changed)} up to date", flush=True)
        written = {str(output.path.resolve()) for output in changed}
        is_behind = any(os.path.realpath(file) in written for each in outputs for file in each.sources)
        if is_behind:
            return _build_again(arguments.rounds - 1, must_be_tracked=arguments.tracked)
        return reports.print_untracked(outputs) if arguments.tracked else 0


def _build_again(rounds: int, *, must_be_tracked: bool) -> int:
    """In a new process, since this one has imported the old modules."""
    import subprocess

    from codelist.errors import refusal
    from codelist.ir.position import Problem

    if rounds <= 0:
        raise refusal(Problem("a target keeps changing with its own derivative", "do not call that from it"))
    print("building again, since a target uses a module that has just been written", flush=True)
    options = ["--rounds", str(rounds), *(["--tracked"] if must_be_tracked else [])]
    return subprocess.run([sys.executable, "-m", "codelist", "build", *options]).returncode
