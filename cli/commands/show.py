"""print the code list T1..Tn"""

from argparse import ArgumentParser, Namespace

from codelist.cli.options import TARGET, add_subject_options


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_options(parser)
    parser.add_argument("target", metavar="TARGET", help=TARGET)


def run(arguments: Namespace) -> int:
    from codelist.project.commands import Options, code_list_of

    options = Options(arguments.target, arguments.wrt, types=arguments.types, rules=arguments.rules)
    print(code_list_of(options), end="")
    return 0
