"""Parses the command line. The compiler is imported only once a command needs it."""

import argparse
import importlib
import io
import pkgutil
import sys
from collections.abc import Sequence

from codelist import __version__
from codelist.cli import commands
from codelist.errors import CodelistError

REFUSED = 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="codelist", description="Source-to-source automatic differentiation."
    )
    parser.add_argument("--version", action="version", version=f"codelist {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    for found in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{found.name}")
        subparser = choices.add_parser(found.name, help=command.__doc__)
        subparser.set_defaults(run=command.run)
        command.add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # What is printed is Python source, whatever the locale.
    try:
        return int(arguments.run(arguments))
    except CodelistError as error:
        print(error, file=sys.stderr)
        return REFUSED
    except RecursionError:
        print(
            "error: the code is nested too deeply\nhelp: split the deepest expression or function",
            file=sys.stderr,
        )
        return REFUSED
