"""write the modules that pyproject.toml lists"""

import sys
from argparse import ArgumentParser, Namespace

from codelist.cli.options import add_check_option


def add_arguments(parser: ArgumentParser) -> None:
    add_check_option(parser)
    parser.add_argument("--force", action="store_true", help="generate even the modules whose stamps hold")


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
            return reports.print_check(outputs, unlisted)
        changed = [each for each in outputs if not each.stored or each.stored.text != each.text]
        reports.print_warnings(changed)
        save(changed)
        for output in changed:
            print(f"wrote {output.path}")
        for path, stored in unlisted.items():
            if is_disposable(path, stored):
                remove(path)
                print(f"removed {path}")
            else:
                print(reports.orphan_finding(path, stored), file=sys.stderr)
    print(f"{reports.modules(len(changed))} written, {len(outputs) - len(changed)} up to date")
    return 0
