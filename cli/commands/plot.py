"""draw f and f' over a range, or f' against f"""

from argparse import ArgumentParser, Namespace

from codelist.cli.shared_arguments import TARGET, OnlyOne, add_list_option, add_rules_option


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET", help=TARGET)
    parser.add_argument(
        "--range", action=OnlyOne, required=True, metavar="x=LO:HI", help="the parameter to vary, and how far"
    )
    add_list_option(parser, "--at", "POINT", "the other arguments, as in 'a=2, n=5'")
    parser.add_argument("--phase", action="store_true", help="draw the phase plane: f' against f")
    parser.add_argument("--points", type=int, default=501, metavar="N", help="default: 501")
    add_rules_option(parser)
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
    _, request = request_for(Options(arguments.target, name, rules=",".join(arguments.rules)))
    curves = sample(request, parse_point(*arguments.at), grid)
    save_picture(arguments.output, figure_of(curves, form, phase=arguments.phase))
    return 0
