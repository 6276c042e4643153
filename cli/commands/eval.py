"""print the value, the derivatives and the digits to trust at a point"""

from argparse import ArgumentParser, Namespace

from codelist.cli.shared_arguments import (
    TARGET,
    add_list_option,
    add_point_option,
    add_subject_options,
    subject_of,
)


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.add_argument("target", metavar="TARGET", help=TARGET)
    add_point_option(parser)
    add_list_option(parser, "--errors", "ERRORS", "absolute errors of arguments, as in 'x=1e-6'")
    parser.add_argument("--hessian", action="store_true", help="print the second derivatives too")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    import contextlib
    import sys

    from codelist.cli.evaluation import evaluate
    from codelist.cli.points import parse_point
    from codelist.project.commands import request_for

    point, errors = parse_point(*arguments.at), parse_point(*arguments.errors, option="--errors")
    with contextlib.redirect_stdout(sys.stderr):  # What the function prints is no part of the report.
        _, request = request_for(subject_of(arguments, arguments.target))
        report = evaluate(request, point, errors, hessian=arguments.hessian)
    print(report.as_json() if arguments.json else report.as_text())
    return 0
