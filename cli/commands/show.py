"""print the code list T1..Tn, its cost and its graph"""

from argparse import ArgumentParser, Namespace

from codelist.backends import BACKENDS
from codelist.cli.shared_arguments import TARGET, OnlyOne, add_subject_options, subject_of


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.epilog = "Here --wrt defaults to 'all'."
    parser.add_argument("target", nargs="?", metavar="TARGET", help=TARGET)
    parser.add_argument("--count", action="store_true", help="count the operations of function and gradient")
    parser.add_argument("--graph", metavar="FILE", help="draw the graph, as .svg, .png, .pdf, .dot or .mmd")
    parser.add_argument(
        "--stage",
        action=OnlyOne,
        metavar="NAME",
        help="print the code after that pass, with types and activity; or 'list'",
    )
    parser.add_argument(
        "--mode", action=OnlyOne, help="with --stage: the mode to follow (default: one that has the pass)"
    )
    parser.add_argument("--backend", choices=tuple(BACKENDS), help="with --stage: the back end to follow")
    parser.set_defaults(usage_error=parser.error)


def run(arguments: Namespace) -> int:
    from dataclasses import replace

    from codelist.cli.pictures import format_of, save_picture
    from codelist.driver.show_code_list import code_list_and_graph, cost_of
    from codelist.driver.show_stage import list_of_stages, stage_text
    from codelist.emit.drawing import FORMATS, drawn
    from codelist.project.commands import request_for

    if arguments.stage == "list":
        print(list_of_stages())
        return 0
    if arguments.target is None:
        arguments.usage_error("the following arguments are required: TARGET")
    if arguments.stage is None and (arguments.mode or arguments.backend):
        arguments.usage_error("--mode and --backend need --stage")
    form = "" if arguments.graph is None else format_of(arguments.graph, FORMATS)
    options = subject_of(arguments, arguments.target)
    _, request = request_for(replace(options, wrt=options.wrt or "all"))
    if arguments.stage is None:
        code_list, graph = code_list_and_graph(request, with_graph=bool(form))
    else:
        code_list = stage_text(request, arguments.stage, arguments.mode, arguments.backend)
        graph = code_list_and_graph(request, with_graph=True)[1] if form else None
    picture = drawn(graph, form) if graph else None
    print(code_list, end="")
    if arguments.count:
        print(f"\n{cost_of(request)}")
    if picture:
        save_picture(arguments.graph, picture)
    return 0
