"""print the code list T1..Tn, its cost and its graph"""

from argparse import ArgumentParser, Namespace

from codelist.cli.options import TARGET, add_subject_options


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.epilog = "Here --wrt defaults to 'all'."
    parser.add_argument("target", metavar="TARGET", help=TARGET)
    parser.add_argument("--count", action="store_true", help="count the operations of function and gradient")
    parser.add_argument("--graph", metavar="FILE", help="draw the graph, as .svg, .png, .pdf, .dot or .mmd")


def run(arguments: Namespace) -> int:
    from codelist.cli.pictures import format_of, save_picture
    from codelist.driver.inspection import code_list_and_graph, cost_of
    from codelist.emit.drawing import FORMATS, drawn
    from codelist.project.commands import request_for
    from codelist.project.options import Options

    form = "" if arguments.graph is None else format_of(arguments.graph, FORMATS)
    options = Options(arguments.target, arguments.wrt or "all", types=arguments.types, rules=arguments.rules)
    _, request = request_for(options)
    code_list, graph = code_list_and_graph(request, with_graph=bool(form))
    picture = drawn(graph, form) if graph else None
    print(code_list, end="")
    if arguments.count:
        print(f"\n{cost_of(request)}")
    if picture:
        save_picture(arguments.graph, picture)
    return 0
