"""compare the tangent, the adjoint and finite differences at a point"""

import sys
from argparse import ArgumentParser, Namespace

from codelist.cli.shared_arguments import (
    TARGET,
    add_backend_option,
    add_point_option,
    add_subject_options,
    subject_of,
)


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.add_argument("target", metavar="TARGET", help=TARGET)
    add_point_option(parser)
    add_backend_option(parser)
    parser.add_argument("--rtol", type=float, help="relative tolerance (default: 1e-6)")


def run(arguments: Namespace) -> int:
    from contextlib import redirect_stdout
    from dataclasses import replace

    from codelist.cli.points import bind_point, parse_point
    from codelist.cli.reports import DIFFERENT
    from codelist.driver.generate import Generator
    from codelist.jit.cache import Variant
    from codelist.jit.loading import load
    from codelist.project.commands import request_for
    from codelist.verify.comparison import TOLERANCE, compare

    point = parse_point(*arguments.at)
    _, request = request_for(replace(subject_of(arguments, arguments.target), backend=arguments.backend))
    with redirect_stdout(sys.stderr):  # The function may print.
        bound = bind_point(point, request)
        # These are the modules that `diff` writes, not ones specialised on the point.
        generator = Generator(request)
        tangent, adjoint = (
            load(Variant(module.text, {}, {}, c_source=module.c_source), request.function, {})
            for module in map(generator.module, ("tangent", "adjoint"))
        )
        tolerance = TOLERANCE if arguments.rtol is None else arguments.rtol
        comparison = compare(request.function, tangent.jvp, adjoint.vjp, bound, request.wrt, tolerance)
    print(comparison.report())
    return 0 if comparison.agrees else DIFFERENT
