"""print the value, the derivatives and the digits to trust at a point"""

from argparse import ArgumentParser, Namespace

from codelist.cli.shared_arguments import TARGET, add_point_option, add_subject_options


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.add_argument("target", metavar="TARGET", help=TARGET)
    add_point_option(parser)
    parser.add_argument("--errors", metavar="ERRORS", help="absolute errors of arguments, as in 'x=1e-6'")
    parser.add_argument("--hessian", action="store_true", help="print the second derivatives too")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    import contextlib
    import sys

    from codelist.cli.evaluation import evaluate
    from codelist.cli.points import parse_point
    from codelist.project.commands import request_for
    from codelist.project.options import Options

    point, errors = parse_point(arguments.at), parse_point(arguments.errors or "")
    options = Options(arguments.target, arguments.wrt, types=arguments.types, rules=arguments.rules)
    with contextlib.redirect_stdout(sys.stderr):  # What the function prints is no part of the report.
        _, request = request_for(options)
        report = evaluate(request, point, errors, hessian=arguments.hessian)
    print(report.as_json() if arguments.json else report.as_text())
    return 0
