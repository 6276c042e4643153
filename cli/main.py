"""Parses the command line, and runs the command.

Every import waits until `main` can catch Ctrl-C, and the compiler's until a command needs it.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from argparse import ArgumentParser, HelpFormatter
    from collections.abc import Sequence

INTERRUPTED = 130


def main(argv: "Sequence[str] | None" = None) -> int:
    """Runs one command line, and returns its exit status."""

    def command() -> int:
        arguments = _parser().parse_args(argv)
        return int(arguments.run(arguments))

    try:
        from codelist.cli.endings import run_to_the_end

        return run_to_the_end(command)
    except KeyboardInterrupt:
        return INTERRUPTED


def _parser() -> "ArgumentParser":
    import argparse
    import importlib
    import os

    from codelist import __version__
    from codelist.cli import commands

    parser = argparse.ArgumentParser(
        prog="codelist", description="Source-to-source automatic differentiation.", formatter_class=_formatter
    )
    parser.add_argument("--version", action="version", version=f"codelist {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    files = os.listdir(commands.__path__[0])  # pkgutil takes longer to import than all the rest.
    for name in sorted(
        file.removesuffix(".py") for file in files if file.endswith(".py") and file[0].isalpha()
    ):
        command = importlib.import_module(f"{commands.__name__}.{name}")
        subparser = choices.add_parser(name, help=command.__doc__, formatter_class=_formatter)
        subparser.set_defaults(run=command.run)
        command.add_arguments(subparser)
    return parser


def _formatter(prog: str) -> "HelpFormatter":
    """Returns a help formatter of the terminal's width.

    Left to find the width itself, argparse imports `shutil` and every compression library with it.
    """
    import argparse
    import os

    try:
        columns = os.get_terminal_size(1).columns
    except (OSError, ValueError):  # `isatty` is no test for this: on Windows it holds for NUL.
        columns = 0
    return argparse.HelpFormatter(prog, width=(columns or 100) - 2)
