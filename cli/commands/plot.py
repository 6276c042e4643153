"""draw f and f' over a range, or f' against f"""

from argparse import ArgumentParser, Namespace

from codelist.cli.shared_arguments import TARGET


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET", help=TARGET)
    parser.add_argument(
        "--range", required=True, metavar="x=LO:HI", help="the parameter to vary, and how far"
    )
    parser.add_argument("--at", default="", metavar="POINT", help="the other arguments, as in 'a=2, n=5'")
    parser.add_argument("--phase", action="store_true", help="draw the phase plane: f' against f")
    parser.add_argument("--points", type=int, default=501, metavar="N", help="default: 501")
    parser.add_argument("--rules", metavar="MODULE,...", help="modules that define @codelist.rule functions")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .png, .svg or .pdf file")


def run(arguments: Namespace) -> int:
    from codelist.cli.curves import parse_range, sample
    from codelist.cli.figures import FORMATS, figure_of
    from codelist.cli.pictures import format_of, save_picture
    from codelist.cli.points import parse_point
    from codelist.project.commands import request_for
    from codelist.project.options import Options

    form = format_of(arguments.output, FORMATS)
    name, grid = parse_range(arguments.range, arguments.points)
    _, request = request_for(Options(arguments.target, name, rules=arguments.rules))
    curves = sample(request, parse_point(arguments.at), grid)
    save_picture(arguments.output, figure_of(curves, form, phase=arguments.phase))
    return 0
