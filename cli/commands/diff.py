"""write derivative modules"""

from argparse import ArgumentParser, Namespace

from codelist.cli.shared_arguments import (
    TARGET,
    add_backend_option,
    add_check_option,
    add_list_option,
    add_subject_options,
    subject_of,
)


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.add_argument("targets", nargs="+", metavar="TARGET", help=TARGET)
    modes = "any of tangent, adjoint, jacobian, hessian, taylor and error (default: the first two)"
    add_list_option(parser, "--mode", "MODE,...", modes)
    add_backend_option(parser)
    parser.add_argument("--sparse", action="store_true", help="return Jacobians and Hessians as scipy.sparse")
    parser.add_argument("--batch", action="store_true", help="take arrays of points along a first axis")
    parser.add_argument("-o", "--output", default=".", metavar="DIR", help="default: here")
    parser.add_argument(
        "--name", metavar="STEM", help="start of the file names (default: the function's name)"
    )
    parser.add_argument("--stdout", action="store_true", help="print the modules instead of writing them")
    add_check_option(parser)
    parser.add_argument("--strict", action="store_true", help="refuse even what lies only on a branch")


def run(arguments: Namespace) -> int:
    from dataclasses import replace
    from pathlib import Path

    from codelist.cli import reports
    from codelist.errors import refusal
    from codelist.ir.position import Problem
    from codelist.project.freshness import outputs_for
    from codelist.project.options import DEFAULT_MODES, listed_names
    from codelist.project.outputs import require_distinct, save

    if arguments.check and arguments.stdout:
        raise refusal(Problem("--check compares files, and --stdout writes none", "leave one of them out"))
    modes = listed_names(arguments.mode) if arguments.mode else DEFAULT_MODES
    if not modes:
        raise refusal(Problem("--mode is empty", "name at least one mode, or leave the option out"))
    requests = [
        replace(
            subject_of(arguments, target),
            modes=modes,
            backend=arguments.backend,
            output=Path(arguments.output),
            name=arguments.name,
            strict=arguments.strict,
            sparse=arguments.sparse,
            batch=arguments.batch,
        )
        for target in dict.fromkeys(arguments.targets)
    ]
    if not arguments.stdout:
        require_distinct(requests)
    outputs = outputs_for(requests, lambda _: not arguments.check)
    if arguments.check:
        return reports.print_check(outputs, {})
    reports.print_warnings(outputs)
    if arguments.stdout:
        print("\n\n".join(output.text for output in outputs), end="")
        return 0
    save(outputs)
    for output in outputs:
        print(f"wrote {output.path}")
    reports.remove_leftovers(outputs)
    return 0
