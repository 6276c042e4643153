"""write derivative modules"""

from argparse import ArgumentParser, Namespace

from codelist.cli.shared_arguments import TARGET, add_backend_option, add_check_option, add_subject_options


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.add_argument("targets", nargs="+", metavar="TARGET", help=TARGET)
    parser.add_argument(
        "--mode",
        default="tangent,adjoint",
        help="any of tangent, adjoint, jacobian, hessian, taylor and error (default: the first two)",
    )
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
    from pathlib import Path

    from codelist.cli import reports
    from codelist.errors import refusal
    from codelist.ir.position import Problem
    from codelist.project.freshness import outputs_for
    from codelist.project.options import Options
    from codelist.project.outputs import require_distinct, save

    if arguments.check and arguments.stdout:
        raise refusal(Problem("--check compares files, and --stdout writes none", "leave one of them out"))
    modes = tuple(dict.fromkeys(mode.strip() for mode in arguments.mode.split(",")))
    requests = [
        Options(
            target,
            arguments.wrt,
            modes,
            arguments.types,
            arguments.backend,
            Path(arguments.output),
            arguments.name,
            arguments.strict,
            arguments.rules,
            arguments.sparse,
            arguments.batch,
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
